//! Reading files that must stay as they were when their folder was listed.

use std::fs::{File, Metadata};
use std::io::{self, Read};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use phera_wire::listing::Stamp;
use phera_wire::{Error, Result};
use rustix::fs::{CWD, Mode, OFlags};
use rustix::io::Errno;

use crate::service::stamp::system_time;

/// File times move in steps of up to this much. A write within one step of the last would leave
/// them unchanged, and so go unnoticed.
const TIMESTAMP_TICK: Duration = Duration::from_millis(25);

/// If a link or a pipe has taken a file's place, that is neither followed nor waited on.
pub(super) const READ_ONLY: OFlags = OFlags::RDONLY
    .union(OFlags::NOFOLLOW)
    .union(OFlags::NONBLOCK)
    .union(OFlags::NOCTTY)
    .union(OFlags::CLOEXEC);

/// Enough of a file's state to tell that it has been written to or replaced.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Fingerprint {
    inode: (u64, u64),
    pub(super) size: u64,
    pub(super) modified: Stamp,
    changed: Stamp,
}

impl Fingerprint {
    pub(super) fn of(found: &Metadata) -> Self {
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
pub(super) struct FileChain {
    waiting: std::vec::IntoIter<(PathBuf, Fingerprint)>,
    current: Option<(io::Take<File>, PathBuf, Fingerprint)>,
}

impl FileChain {
    pub(super) fn new(files: Vec<(PathBuf, Fingerprint)>) -> Self {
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

/// Opens a file if it is still as it was seen.
fn open_unchanged(path: &Path, seen: Fingerprint) -> Result<File> {
    let file = File::from(
        open_through_no_link(path, READ_ONLY).map_err(|error| match error {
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

pub(super) fn is_executable(found: &Metadata) -> bool {
    found.mode() & 0o100 != 0
}

pub(super) fn changed(path: &Path) -> Error {
    Error::stale(format_args!(
        "{} keeps changing while it is read; publish it again once nothing is writing to it",
        path.display()
    ))
}

pub(super) fn unreadable(path: &Path, error: io::Error) -> Error {
    match error.kind() {
        io::ErrorKind::NotFound => changed(path),
        _ => Error::bad_input(format_args!("cannot read {}: {error}", path.display())),
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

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
