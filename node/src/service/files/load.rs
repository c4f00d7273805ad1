//! A file or folder on disk as a [`Source`]. It follows no link, and notices if a file changes while
//! it is read.

use std::fs::{self, File, Metadata};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use phera_wire::{Error, Result};
use rustix::fs::Mode;

use super::chain::{FileChain, Fingerprint, READ_ONLY, is_executable, unreadable};
use super::not_kept::{NotKept, Stat};
use super::private::{check_not_private, check_outside_state};
use super::walk::walk;
use crate::reports::Omissions;
use crate::service::source::{Content, FileFacts, Form, Shape, Source};

pub(crate) struct PathSource {
    /// Absolute, and with no link in it.
    path: PathBuf,
    shape: Shape,
    exclude: Vec<String>,
    is_upload: bool,
}

impl PathSource {
    /// `exclude` are patterns for what to leave out of a folder.
    pub(crate) fn new(given: &Path, exclude: Vec<String>) -> Result<Self> {
        let source = Self::anywhere(given, exclude)?;
        check_outside_state(&source.path)?;
        Ok(source)
    }

    /// An upload waits in the node's own folder, under a name that means nothing to the user.
    pub(super) fn upload(path: &Path) -> Result<Self> {
        let source = Self::anywhere(path, Vec::new())?;
        check_not_private(&source.path, "the upload")?;
        Ok(Self {
            is_upload: true,
            ..source
        })
    }

    fn anywhere(given: &Path, exclude: Vec<String>) -> Result<Self> {
        let cannot_read =
            |error| Error::bad_input(format_args!("cannot read {}: {error}", given.display()));
        let path = given.canonicalize().map_err(cannot_read)?;
        let shape = match path.metadata().map_err(cannot_read)? {
            found if found.is_dir() => Shape::Folder,
            found if found.is_file() => Shape::File {
                size: Some(found.len()),
            },
            _ => {
                return Err(Error::bad_input(format_args!(
                    "{} is neither a file nor a folder; save its content to a file, and publish that",
                    given.display()
                )));
            }
        };
        Ok(Self {
            path,
            shape,
            exclude,
            is_upload: false,
        })
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    fn open_file(&self) -> Result<Content> {
        let failed = |error| unreadable(&self.path, error);
        let opened = rustix::fs::open(&self.path, READ_ONLY, Mode::empty());
        let file = File::from(opened.map_err(|it| failed(it.into()))?);
        let stat = Stat::of(&file).map_err(failed)?;
        let about = &stat.about;
        if is_made_as_it_is_read(about) {
            return Ok(Content::of_stream(file, None));
        }
        let (seen, mut not_kept) = (Fingerprint::of(about), NotKept::default());
        not_kept.note(&stat, Path::new(self.path.file_name().unwrap_or_default()));
        Ok(Content {
            form: Form::File(FileFacts {
                size: Some(seen.size),
                executable: is_executable(about),
                modified: seen.modified,
            }),
            omissions: Omissions {
                warnings: not_kept.warnings(),
                ..Omissions::default()
            },
            bytes: Box::new(FileChain::new(vec![(self.path.clone(), seen)])),
        })
    }
}

/// The size of a file in `/proc` or `/sys` says nothing of its content.
fn is_made_as_it_is_read(file: &Metadata) -> bool {
    let is_on = |folder| fs::metadata(folder).is_ok_and(|it| it.dev() == file.dev());
    file.blocks() == 0 && ["/proc/self", "/sys/kernel"].into_iter().any(is_on)
}

impl Source for PathSource {
    fn location(&self) -> Option<&Path> {
        (!self.is_upload).then_some(&self.path)
    }

    fn name(&self) -> String {
        self.location()
            .map_or_else(|| "the upload".into(), |it| it.display().to_string())
    }

    fn shape(&self) -> Shape {
        self.shape
    }

    fn open(&mut self) -> Result<Content> {
        match self.shape {
            Shape::Folder => walk(&self.path, &self.exclude),
            Shape::File { .. } => self.open_file(),
        }
    }
}
