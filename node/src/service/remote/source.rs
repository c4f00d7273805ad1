//! Both ends of a source that is in a command's process.

use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;

use phera_net::control::SideChannel;
use phera_wire::{Result, listing};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::chunks::{self, Chunks, interrupted};
use crate::reports::{Findings, Omissions};
use crate::service::intake::{total_size, unreadable};
use crate::service::source::{Content, FileFacts, Form, Shape, Source, SourceFacts};

#[derive(Serialize, Deserialize)]
enum SourceCall {
    Confirm(Findings),
    Open,
    /// The bytes of what was last opened.
    Read,
}

#[derive(Serialize, Deserialize)]
enum Outline {
    File(FileFacts),
    /// Its listing follows, as chunks.
    Folder {
        size: u64,
    },
}

/// The command's end. It returns once the daemon has closed the channel.
pub(crate) fn answer_for_source(
    channel: &SideChannel,
    source: &mut dyn Source,
    mut confirm: impl FnMut(&Findings) -> Result<()>,
) -> io::Result<()> {
    let mut bytes: Box<dyn Read> = Box::new(io::empty());
    loop {
        match channel.receive()?.0 {
            SourceCall::Confirm(findings) => channel.send(&confirm(&findings), &[])?,
            SourceCall::Read => chunks::send(channel, &mut bytes)?,
            SourceCall::Open => match source.open() {
                Err(error) => channel.send(&Result::<()>::Err(error), &[])?,
                Ok(content) => {
                    describe(channel, content.form, content.omissions)?;
                    bytes = content.bytes;
                }
            },
        }
    }
}

fn describe(channel: &SideChannel, form: Form, omissions: Omissions) -> io::Result<()> {
    let send = |opened| channel.send(&Result::<_>::Ok((opened, omissions)), &[]);
    match form {
        Form::File(file) => send(Outline::File(file)),
        Form::Folder(entries) => {
            send(Outline::Folder {
                size: total_size(&entries),
            })?;
            chunks::send(channel, &mut &listing::encode(&entries)[..])
        }
    }
}

/// The daemon's end.
pub(super) struct RemoteSource {
    facts: SourceFacts,
    channel: Arc<SideChannel>,
}

impl RemoteSource {
    pub(super) fn new(facts: SourceFacts, channel: SideChannel) -> Self {
        Self {
            facts,
            channel: channel.into(),
        }
    }

    fn ask<T: DeserializeOwned>(&self, question: SourceCall) -> Result<T> {
        let asked = self.channel.send(&question, &[]);
        asked
            .and_then(|()| self.channel.receive())
            .map_err(interrupted)?
            .0
    }
}

impl Source for RemoteSource {
    fn name(&self) -> String {
        self.facts.name.clone()
    }

    fn location(&self) -> Option<&Path> {
        self.facts.location.as_deref().map(Path::new)
    }

    fn shape(&self) -> Shape {
        self.facts.shape
    }

    fn confirm(&mut self, findings: &Findings) -> Result<()> {
        self.ask(SourceCall::Confirm(findings.clone()))
    }

    fn open(&mut self) -> Result<Content> {
        let (opened, omissions) = self.ask(SourceCall::Open)?;
        let form = match opened {
            Outline::File(file) => Form::File(file),
            Outline::Folder { size } => {
                let mut listed = Vec::new();
                let read = Chunks::new(self.channel.clone()).read_to_end(&mut listed);
                read.map_err(unreadable)?;
                Form::Folder(listing::decode(&listed, size)?)
            }
        };
        let bytes = Box::new(AskedFor {
            unasked: Some(self.channel.clone()),
            chunks: Chunks::new(self.channel.clone()),
        });
        Ok(Content {
            form,
            omissions,
            bytes,
        })
    }
}

/// Bytes that the command reads only if the daemon does.
struct AskedFor {
    unasked: Option<Arc<SideChannel>>,
    chunks: Chunks,
}

impl Read for AskedFor {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if let Some(channel) = self.unasked.take() {
            let asked = channel.send(&SourceCall::Read, &[]);
            asked.map_err(|error| io::Error::other(interrupted(error)))?;
        }
        self.chunks.read(buffer)
    }
}
