//! Where the bytes of a `publish`, a `put` or a `preview` come from.

use std::ffi::OsString;
use std::io::Read;
use std::path::Path;
use std::time::SystemTime;

use phera_wire::listing::{Entry, Stamp};
use phera_wire::{Error, Result};
use serde::{Deserialize, Serialize};

use super::stamp::stamp_of;
use crate::reports::{Findings, Omissions};

/// A file or a folder to be read. Its methods may block.
pub(crate) trait Source: Send + 'static {
    /// What messages call it.
    fn name(&self) -> String;

    /// Where on this machine it is, if it has a lasting place.
    fn location(&self) -> Option<&Path> {
        None
    }

    /// What can be told without reading it, so that it can be refused early.
    fn shape(&self) -> Shape;

    /// Called before it is read, if going on opens the item or looks like a slip. A user
    /// who is there to ask may stop it.
    fn confirm(&mut self, _findings: &Findings) -> Result<()> {
        Ok(())
    }

    /// Starts reading. If that or the reading fails with a stale [`Error`], this is called again.
    fn open(&mut self) -> Result<Content>;
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum Shape {
    File { size: Option<u64> },
    Folder,
}

/// What a source can say without being asked.
#[derive(Serialize, Deserialize)]
pub(crate) struct SourceFacts {
    pub(crate) name: String,
    pub(crate) location: Option<OsString>,
    pub(crate) shape: Shape,
}

impl SourceFacts {
    pub(crate) fn of(source: &dyn Source) -> Self {
        Self {
            name: source.name(),
            location: source.location().map(Into::into),
            shape: source.shape(),
        }
    }
}

pub(crate) struct Content {
    pub(crate) form: Form,
    pub(crate) omissions: Omissions,
    /// For a folder, the content of each of its files, in the order of its entries.
    pub(crate) bytes: Box<dyn Read>,
}

pub(crate) enum Form {
    File(FileFacts),
    /// The top folder first, and each folder before what is in it.
    Folder(Vec<Entry>),
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct FileFacts {
    /// If absent, the file is read to its end.
    pub(crate) size: Option<u64>,
    pub(crate) executable: bool,
    pub(crate) modified: Stamp,
}

impl Content {
    /// Bytes that are no file on a disk, such as a pipe's.
    pub(crate) fn of_stream(bytes: impl Read + 'static, size: Option<u64>) -> Self {
        Self {
            form: Form::File(FileFacts {
                size,
                executable: false,
                modified: stamp_of(SystemTime::now()),
            }),
            omissions: Omissions::default(),
            bytes: Box::new(bytes),
        }
    }
}

/// For a source that can be read only once.
pub(crate) fn already_read() -> Error {
    Error::failed("the input cannot be read twice; send it again")
}
