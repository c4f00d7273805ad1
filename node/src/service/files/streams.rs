//! Standard streams, pipes and devices, which are read and written from start to end.

use std::fs::{self, File};
use std::io::{self, Seek};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use phera_net::descriptor_behind;
use phera_wire::{Error, Result};

use super::private::check_outside_state;
use crate::service::source::{Content, Shape, Source, already_read};

#[derive(Clone, PartialEq)]
pub(crate) enum Stream {
    /// Input or output, whichever it is used as.
    Standard,
    StandardError,
    /// One of this process's other descriptors, such as a shell's `<(...)`.
    Descriptor(PathBuf),
    /// A named pipe or a device.
    Special(PathBuf),
}

impl Stream {
    /// `None` for a path that names an ordinary file or folder, or nothing.
    pub(crate) fn at(path: &Path) -> Option<Self> {
        if path == Path::new("-") {
            return Some(Self::Standard);
        }
        let kind = fs::metadata(path).ok()?.file_type();
        match descriptor_behind(path) {
            _ if kind.is_dir() => None,
            Some(0 | 1) => Some(Self::Standard),
            Some(2) => Some(Self::StandardError),
            Some(_) => Some(Self::Descriptor(path.into())),
            None => (!kind.is_file()).then(|| Self::Special(path.into())),
        }
    }

    /// A pipe's other end is waited for. A disk is written over only with `force`.
    pub(crate) fn open_for_writing(&self, force: bool) -> Result<File> {
        let is_disk = |path| fs::metadata(path).is_ok_and(|it| it.file_type().is_block_device());
        let opened = match self {
            Self::Standard => duplicate(io::stdout()),
            Self::StandardError => duplicate(io::stderr()),
            Self::Special(path) if is_disk(path) && !force => {
                return Err(Error::bad_input(format_args!(
                    "{} is a disk; add --force to write over it",
                    path.display()
                )));
            }
            Self::Special(path) => File::options().write(true).open(path),
            // The shell has emptied a file already, if that was wanted.
            Self::Descriptor(path) => File::options().append(true).open(path),
        };
        opened.map_err(|error| {
            Error::bad_input(format_args!(
                "cannot write {}: {error}",
                self.name("output")
            ))
        })
    }

    pub(crate) fn name(&self, direction: &str) -> String {
        match self {
            Self::Standard => format!("standard {direction}"),
            Self::StandardError => "standard error".into(),
            Self::Descriptor(path) | Self::Special(path) => path.display().to_string(),
        }
    }
}

/// Opening it again by name would fail for a socket, or for another user's pipe.
fn duplicate(stream: impl AsFd) -> io::Result<File> {
    stream.as_fd().try_clone_to_owned().map(File::from)
}

pub(crate) struct StreamSource {
    name: String,
    file: Option<File>,
    size: Option<u64>,
}

impl StreamSource {
    /// A pipe's other end is waited for.
    pub(crate) fn open(stream: &Stream) -> Result<Self> {
        let name = stream.name("input");
        let opened = match stream {
            Stream::Standard => duplicate(io::stdin()),
            Stream::StandardError => duplicate(io::stderr()),
            Stream::Descriptor(path) | Stream::Special(path) => File::open(path),
        };
        let mut file =
            opened.map_err(|it| Error::bad_input(format_args!("cannot read {name}: {it}")))?;
        if let Ok(redirected) = fs::canonicalize(format!("/proc/self/fd/{}", file.as_raw_fd())) {
            check_outside_state(&redirected)?;
        }
        // A file that the shell has redirected has a size, and so is hashed while it is copied.
        let about = file
            .metadata()
            .ok()
            .filter(|it| it.is_file() && it.len() > 0);
        let size = about.and_then(|it| it.len().checked_sub(file.stream_position().ok()?));
        Ok(Self {
            name,
            file: Some(file),
            size,
        })
    }
}

impl Source for StreamSource {
    fn name(&self) -> String {
        self.name.clone()
    }

    fn shape(&self) -> Shape {
        Shape::File { size: self.size }
    }

    fn open(&mut self) -> Result<Content> {
        let file = self.file.take().ok_or_else(already_read)?;
        Ok(Content::of_stream(file, self.size))
    }
}
