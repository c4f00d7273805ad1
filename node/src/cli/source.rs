//! What `publish`, `put` and `preview` read, which they do in this process.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use phera_net::control::SideChannel;
use phera_net::terminal::note;
use phera_wire::Result;
use serde::de::DeserializeOwned;

use super::client::{Client, daemon_too_old};
use crate::reports::{Findings, Omissions};
use crate::service::files::{PathSource, Stream, StreamSource};
use crate::service::open_unless_secret;
use crate::service::remote::{FileCommand, answer_for_source};
use crate::service::source::{Source, SourceFacts};

/// A path as the user gave it, and the patterns to leave out of it.
pub(super) struct Input {
    pub(super) given: PathBuf,
    pub(super) exclude: Vec<String>,
}

impl Input {
    /// The last part of the path. A descriptor has no name of its own.
    pub(super) fn name(&self) -> Option<String> {
        if Stream::at(&self.given).is_some_and(|it| !matches!(it, Stream::Special(_))) {
            return None;
        }
        let real = || self.given.canonicalize().ok()?.file_name().map(Into::into);
        let name = self.given.file_name().map(OsString::from).or_else(real);
        name?.into_string().ok()
    }

    /// Runs a transfer of it. `confirm` is given what looks like a slip, and may stop it. The report
    /// is absent if the daemon is of the first release.
    pub(super) fn send<R: DeserializeOwned>(
        &self,
        client: &Client<'_>,
        transfer: impl FnOnce(SourceFacts) -> FileCommand,
        confirm: impl FnMut(&Findings) -> Result<()> + Send + 'static,
    ) -> Result<Option<R>> {
        let mut source = self.open()?;
        if let Some(real) = source.location().filter(|_| is_link(&self.given)) {
            let (link, real) = (self.given.display(), real.display());
            note(format_args!("note: {link} is a link, so {real} is read"));
        }
        let transfer = transfer(SourceFacts::of(&*source));
        let help = move |channel: &SideChannel| answer_for_source(channel, &mut *source, confirm);
        // The helper is not waited for: after a refusal it may still be waiting on a pipe.
        client.transfer(transfer, help)?.0
    }

    /// The path for a daemon of the first release to open, if that would leave nothing more out than
    /// this one does.
    pub(super) fn for_first_release(&self) -> Result<(OsString, Omissions)> {
        if Stream::at(&self.given).is_some() {
            return Err(daemon_too_old());
        }
        let mut source = PathSource::new(&self.given, self.exclude.clone())?;
        let omissions = open_unless_secret(&mut source)?.omissions;
        match omissions.skipped.is_empty() && omissions.excluded.is_empty() {
            true => Ok((source.path().into(), omissions)),
            false => Err(daemon_too_old()),
        }
    }

    fn open(&self) -> Result<Box<dyn Source>> {
        Ok(match Stream::at(&self.given) {
            Some(stream) => Box::new(StreamSource::open(&stream)?),
            None => Box::new(PathSource::new(&self.given, self.exclude.clone())?),
        })
    }
}

fn is_link(path: &Path) -> bool {
    path.components().as_path().is_symlink()
}
