//! Both ends of a sink that is in a command's process.

use std::ffi::OsString;
use std::fs::File;
use std::io;
use std::os::fd::AsFd;

use phera_net::control::SideChannel;
use phera_wire::listing::Stamp;
use phera_wire::{Error, ItemName, Layout, Result};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::chunks::interrupted;
use crate::reports::Skipped;
use crate::service::sink::{Destination, FinishedFile, Leftovers, Sink, StagingPlan};
use crate::store::{Bookmark, FolderEntry, FolderIndex};

/// `AdoptFile` and `Unpack` come with the download's data file. The answer to `Stage` says whether it
/// comes with two files.
#[derive(Serialize, Deserialize)]
enum SinkCall {
    Check(ItemName, Layout),
    Stage(StagingPlan),
    AdoptFile {
        path: OsString,
        executable: bool,
        modified: Stamp,
    },
    Unpack(Bookmark),
    Tidy(Leftovers),
}

/// The command's end. It returns once the daemon has closed the channel.
pub(crate) fn answer_for_sink(channel: &SideChannel, sink: &mut impl Sink) -> io::Result<()> {
    loop {
        let (question, mut files) = channel.receive()?;
        let data = files.pop().ok_or_else(out_of_files);
        match question {
            SinkCall::Check(item, layout) => channel.send(&sink.check(&item, layout), &[])?,
            SinkCall::Stage(plan) => {
                let lent = sink.stage(&plan);
                let files = Vec::from_iter(lent.iter().flatten().flatten().map(AsFd::as_fd));
                channel.send(&lent.as_ref().map(Option::is_some), &files)?
            }
            SinkCall::AdoptFile {
                path,
                executable,
                modified,
            } => {
                let adopted = data.and_then(|file| {
                    sink.adopt_file(FinishedFile {
                        file: &file,
                        path: path.as_ref(),
                        executable,
                        modified,
                    })
                });
                channel.send(&adopted, &[])?
            }
            SinkCall::Unpack(bookmark) => {
                let unpacked = data.and_then(|data| {
                    let index = FolderIndex::reopen(&data, bookmark)?;
                    let top = index.at(bookmark);
                    sink.unpack(
                        top.ok_or_else(|| Error::failed("the listing has changed on disk"))?,
                        &data,
                    )
                });
                channel.send(&unpacked, &[])?
            }
            SinkCall::Tidy(leftovers) => {
                channel.send(&Result::<_>::Ok(sink.tidy(leftovers)), &[])?
            }
        }
    }
}

/// The system drops a file that its receiver has no room for.
fn out_of_files() -> Error {
    Error::unavailable("too many files are open; try again")
}

/// The daemon's end.
pub(super) struct RemoteSink {
    destination: Option<Destination>,
    channel: SideChannel,
}

impl RemoteSink {
    pub(super) fn new(destination: Option<Destination>, channel: SideChannel) -> Self {
        Self {
            destination,
            channel,
        }
    }

    fn ask<T: DeserializeOwned>(
        &self,
        question: SinkCall,
        data: Option<&File>,
    ) -> Result<(T, Vec<File>)> {
        let asked = self
            .channel
            .send(&question, data.map(AsFd::as_fd).as_slice());
        let answered = asked.and_then(|()| self.channel.receive::<Result<T>>());
        let (answer, files) = answered.map_err(interrupted)?;
        Ok((answer?, files))
    }
}

impl Sink for RemoteSink {
    fn destination(&self) -> Option<&Destination> {
        self.destination.as_ref()
    }

    fn check(&mut self, item: &ItemName, layout: Layout) -> Result<()> {
        self.ask::<()>(SinkCall::Check(item.clone(), layout), None)
            .map(drop)
    }

    fn stage(&mut self, plan: &StagingPlan) -> Result<Option<[File; 2]>> {
        let (has_lent, files): (bool, _) = self.ask(SinkCall::Stage(plan.clone()), None)?;
        let lent = has_lent.then(|| files.try_into().map_err(|_| out_of_files()));
        lent.transpose()
    }

    fn adopt_file(&mut self, it: FinishedFile<'_>) -> Result<()> {
        let question = SinkCall::AdoptFile {
            path: it.path.into(),
            executable: it.executable,
            modified: it.modified,
        };
        self.ask::<()>(question, Some(it.file)).map(drop)
    }

    fn unpack(&mut self, top: FolderEntry<'_>, data: &File) -> Result<Vec<Skipped>> {
        Ok(self.ask(SinkCall::Unpack(top.bookmark()), Some(data))?.0)
    }

    fn tidy(&mut self, leftovers: Leftovers) -> Vec<OsString> {
        let gone = self.ask(SinkCall::Tidy(leftovers), None);
        gone.map(|(gone, _)| gone).unwrap_or_default()
    }
}
