//! A path as a [`Source`]. It follows no link, and notices if a file changes while it is read.

use std::fs::{self, File, Metadata};
use std::io::{self, Read};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use phera_net::IoContext;
use phera_wire::listing::{Entry, Kind, MAX_DEPTH, MAX_ENTRIES, Stamp};
use phera_wire::{Error, Result};
use rustix::fs::{CWD, Mode, OFlags};
use rustix::io::Errno;
use walkdir::WalkDir;

use super::stamp::system_time;
use crate::reports::Skipped;
use crate::service::source::{Content, Shape, Source};

/// File times move in steps of up to this much. A write within one step of the last would leave
/// them unchanged, and so go unnoticed.
const TIMESTAMP_TICK: Duration = Duration::from_millis(25);

pub(super) struct PathSource {
    /// Absolute, and with no link in it.
    pub(super) path: PathBuf,
    /// Folders that must not be published.
    pub(super) private: Vec<PathBuf>,
}

impl Source for PathSource {
    fn location(&self) -> Option<&Path> {
        Some(&self.path)
    }

    fn name(&self) -> String {
        self.path.display().to_string()
    }

    fn shape(&self) -> Result<Shape> {
        Ok(match self.path.metadata().at("read", &self.path)? {
            found if found.is_file() => Shape::File {
                size: Some(found.len()),
            },
            _ => Shape::Folder,
        })
    }

    fn open(&mut self) -> Result<Content> {
        let Self { path, private } = &*self;
        let top = fs::symlink_metadata(path).map_err(|error| unreadable(path, error))?;
        if private.iter().any(|folder| path.starts_with(folder)) {
            return Err(Error::bad_input(format_args!(
                "{} is inside this node's own folder, which holds its private key; publish a copy from elsewhere",
                path.display()
            )));
        }
        if top.is_dir() {
            return open_folder(path, private);
        }
        if !top.is_file() {
            return Err(Error::bad_input(format_args!(
                "{} is neither a file nor a folder; save its content to a file, and publish that",
                path.display()
            )));
        }
        let seen = Fingerprint::of(&top);
        Ok(Content::File {
            size: Some(seen.size),
            executable: is_executable(&top),
            modified: seen.modified,
            bytes: Box::new(FileChain::new(vec![(path.clone(), seen)])),
        })
    }
}

fn open_folder(top: &Path, private: &[PathBuf]) -> Result<Content> {
    let (mut entries, mut files, mut skipped) = (Vec::new(), Vec::new(), Vec::new());
    // The position of the folder that the walk is in, at each depth.
    let mut ancestors: Vec<u32> = Vec::new();
    let mut walk = WalkDir::new(top).sort_by_file_name().into_iter();
    while let Some(found) = walk.next() {
        let found = found.map_err(|error| {
            let path = error.path().unwrap_or(top).to_owned();
            unreadable(&path, error.into())
        })?;
        let (path, depth) = (found.path(), found.depth());
        let about = fs::symlink_metadata(path).map_err(|error| unreadable(path, error))?;
        let mut skip =
            |reason| skipped.push(Skipped::new(path.strip_prefix(top).unwrap_or(path), reason));
        let seen = Fingerprint::of(&about);
        let kind = if about.is_symlink() {
            skip("it is a link, and links are not followed");
            continue;
        } else if private.iter().any(|folder| folder == path) {
            skip("it is this node's own folder");
            walk.skip_current_dir();
            continue;
        } else if about.is_dir() != found.file_type().is_dir() {
            return Err(changed(path));
        } else if about.is_dir() {
            Kind::Folder
        } else if about.is_file() {
            files.push((path.to_owned(), seen));
            Kind::File {
                size: seen.size,
                executable: is_executable(&about),
            }
        } else {
            skip("it is a device, socket or pipe");
            continue;
        };
        if entries.len() == MAX_ENTRIES || depth > MAX_DEPTH.into() {
            return Err(Error::bad_input(format_args!(
                "{} holds more than {MAX_ENTRIES} names or {MAX_DEPTH} levels; publish it in parts",
                top.display()
            )));
        }
        ancestors.truncate(depth);
        let name = if depth == 0 {
            Vec::new()
        } else {
            found.file_name().as_bytes().to_vec()
        };
        let parent = ancestors.last().copied().unwrap_or(0);
        ancestors.push(entries.len() as u32);
        entries.push(Entry {
            parent,
            name,
            kind,
            modified: seen.modified,
        });
    }
    Ok(Content::Folder {
        entries,
        skipped,
        bytes: Box::new(FileChain::new(files)),
    })
}

/// Enough of a file's state to tell that it has been written to or replaced.
#[derive(Clone, Copy, PartialEq)]
struct Fingerprint {
    inode: (u64, u64),
    size: u64,
    modified: Stamp,
    changed: Stamp,
}

impl Fingerprint {
    fn of(found: &Metadata) -> Self {
        let stamp = |seconds, nanos: i64| Stamp {
            seconds,
            nanos: nanos as u32,
        };
        Self {
            inode: (found.dev(), found.ino()),
            size: found.len(),
            modified: stamp(found.mtime(), found.mtime_nsec()),
            changed: stamp(found.ctime(), found.ctime_nsec()),
        }
    }
}

/// Reads files one after another. It fails, with a stale [`Error`], if one has changed since its
/// fingerprint was taken.
struct FileChain {
    waiting: std::vec::IntoIter<(PathBuf, Fingerprint)>,
    current: Option<(io::Take<File>, PathBuf, Fingerprint)>,
}

impl FileChain {
    fn new(files: Vec<(PathBuf, Fingerprint)>) -> Self {
        let changes = files
            .iter()
            .filter_map(|(_, seen)| system_time(seen.changed));
        let age = changes
            .max()
            .and_then(|newest| SystemTime::now().duration_since(newest).ok());
        if age.is_some_and(|age| age < TIMESTAMP_TICK) {
            std::thread::sleep(TIMESTAMP_TICK);
        }
        Self {
            waiting: files.into_iter(),
            current: None,
        }
    }

    /// Fills as much of `buffer` as there is, so that small files are written in large pieces.
    fn fill(&mut self, buffer: &mut [u8]) -> Result<usize> {
        let mut filled = 0;
        while filled < buffer.len() {
            let Some((file, path, seen)) = &mut self.current else {
                let Some((path, seen)) = self.waiting.find(|(_, seen)| seen.size > 0) else {
                    break;
                };
                let file = open_unchanged(&path, seen)?;
                self.current = Some((file.take(seen.size), path, seen));
                continue;
            };
            let length = file
                .read(&mut buffer[filled..])
                .map_err(|error| unreadable(path, error))?;
            filled += length;
            if length == 0 || file.limit() == 0 {
                if file.limit() > 0 || !is_as_seen(file.get_ref(), *seen) {
                    return Err(changed(path));
                }
                self.current = None;
            }
        }
        Ok(filled)
    }
}

impl Read for FileChain {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.fill(buffer).map_err(io::Error::other)
    }
}

/// Opens a file if it is still as it was seen. If a link or a pipe has taken its place, that is
/// neither followed nor waited on.
fn open_unchanged(path: &Path, seen: Fingerprint) -> Result<File> {
    let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
    let file = File::from(
        open_through_no_link(path, flags).map_err(|error| match error {
            Errno::LOOP => changed(path),
            _ => unreadable(path, error.into()),
        })?,
    );
    if is_as_seen(&file, seen) {
        Ok(file)
    } else {
        Err(changed(path))
    }
}

/// Follows no link anywhere in the path, since another user could swap a folder on the way for a
/// link to this node's key.
fn open_through_no_link(path: &Path, flags: OFlags) -> rustix::io::Result<OwnedFd> {
    #[cfg(target_os = "linux")]
    match rustix::fs::openat2(
        CWD,
        path,
        flags,
        Mode::empty(),
        rustix::fs::ResolveFlags::NO_SYMLINKS,
    ) {
        // An old kernel, or a container that filters the call.
        Err(Errno::NOSYS | Errno::PERM) => {}
        opened => return opened,
    }
    let (mut parts, mut folder) = (path.iter().peekable(), None::<OwnedFd>);
    while let Some(part) = parts.next() {
        let flags = match parts.peek() {
            Some(_) => flags | OFlags::DIRECTORY,
            None => flags,
        };
        let within = folder.as_ref().map_or(CWD, AsFd::as_fd);
        folder = Some(rustix::fs::openat(within, part, flags, Mode::empty())?);
    }
    folder.ok_or(Errno::NOENT)
}

fn is_as_seen(file: &File, seen: Fingerprint) -> bool {
    file.metadata()
        .is_ok_and(|now| Fingerprint::of(&now) == seen)
}

fn is_executable(found: &Metadata) -> bool {
    found.mode() & 0o100 != 0
}

fn changed(path: &Path) -> Error {
    Error::stale(format_args!(
        "{} keeps changing while it is read; publish it again once nothing is writing to it",
        path.display()
    ))
}

fn unreadable(path: &Path, error: io::Error) -> Error {
    match error.kind() {
        io::ErrorKind::NotFound => changed(path),
        _ => Error::bad_input(format_args!("cannot read {}: {error}", path.display())),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_is_not_opened_through_a_link_to_its_folder() {
        let top = tempfile::tempdir().unwrap();
        let top = top.path().canonicalize().unwrap();
        fs::create_dir(top.join("private")).unwrap();
        fs::write(top.join("private/key"), "secret").unwrap();
        std::os::unix::fs::symlink("private", top.join("swapped")).unwrap();
        let seen = Fingerprint::of(&top.join("swapped/key").symlink_metadata().unwrap());
        assert!(open_unchanged(&top.join("private/key"), seen).is_ok());
        assert!(open_unchanged(&top.join("swapped/key"), seen).is_err());
    }
}
