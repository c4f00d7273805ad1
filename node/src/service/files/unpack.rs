//! Turning a folder item's bytes back into files.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use phera_net::{IoContext, sync_file};
use phera_wire::Result;
use phera_wire::listing::{Kind, Stamp};
use rustix::fs::{Mode, OFlags, mkdirat, openat};
use rustix::io::Errno;

use crate::reports::Skipped;
use crate::service::stamp::system_time;
use crate::store::FolderEntry;

/// Writes `top` as `name` in `folder`, syncs what is in it, and returns it still open. Nothing is ever
/// opened unless it was just created, so nothing is overwritten and no link is followed.
pub(super) fn unpack(
    (top, data): (FolderEntry<'_>, &File),
    folder: &File,
    name: &str,
    shown_as: &Path,
) -> Result<(File, Vec<Skipped>)> {
    let mut unpacker = Unpacker {
        data,
        path: PathBuf::new(),
        skipped: Vec::new(),
    };
    let written = create(top, folder, name.as_ref()).and_then(|made| unpacker.fill(top, made));
    let synced = written.and_then(|made| match top.kind() {
        Kind::Folder => sync_all_in(folder).map(|()| made),
        Kind::File { .. } => Ok(made),
    });
    let failed_at: PathBuf = shown_as.join(&unpacker.path).components().collect();
    Ok((synced.at("write", &failed_at)?, unpacker.skipped))
}

struct Unpacker<'a> {
    data: &'a File,
    /// The entry that is being written, from the top.
    path: PathBuf,
    skipped: Vec<Skipped>,
}

impl Unpacker<'_> {
    /// Recurses as deep as the listing goes, which is capped.
    fn fill(&mut self, entry: FolderEntry<'_>, made: File) -> io::Result<File> {
        if entry.kind() != Kind::Folder {
            entry.copy(self.data, &made)?;
        }
        for child in entry.children() {
            self.path.push(child.name());
            match create(child, &made, child.name()) {
                Ok(created) => drop(self.fill(child, created)?),
                Err(error) => self
                    .skipped
                    .push(Skipped::new(&self.path, fault_of_name(error)?)),
            }
            self.path.pop();
        }
        set_modified(&made, entry.modified());
        if !cfg!(target_os = "linux") {
            sync_file(&made)?;
        }
        Ok(made)
    }
}

fn create(entry: FolderEntry<'_>, parent: &File, name: &OsStr) -> io::Result<File> {
    let flags = OFlags::NOFOLLOW | OFlags::CLOEXEC;
    let created = match entry.kind() {
        Kind::File { executable, .. } => {
            let mode = Mode::from_raw_mode(new_file_mode(executable) as _);
            openat(
                parent,
                name,
                flags | OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL,
                mode,
            )
        }
        Kind::Folder => {
            mkdirat(parent, name, Mode::from_raw_mode(0o777))?;
            openat(
                parent,
                name,
                flags | OFlags::RDONLY | OFlags::DIRECTORY,
                Mode::empty(),
            )
        }
    };
    Ok(created?.into())
}

/// Why a name could not be made in a folder that was just made, if the name is to blame.
fn fault_of_name(error: io::Error) -> io::Result<&'static str> {
    match Errno::from_io_error(&error) {
        Some(Errno::EXIST) => Ok("on this disk its name collides with another's"),
        // The last two are what FUSE's drivers for exFAT and FAT say.
        Some(Errno::NAMETOOLONG | Errno::INVAL | Errno::ILSEQ | Errno::NOENT | Errno::PERM) => {
            Ok("this disk does not allow its name")
        }
        _ => Err(error),
    }
}

/// One call for the whole disk is far quicker than one for each small file.
#[cfg(target_os = "linux")]
fn sync_all_in(folder: &File) -> io::Result<()> {
    Ok(rustix::fs::syncfs(folder)?)
}

#[cfg(not(target_os = "linux"))]
fn sync_all_in(folder: &File) -> io::Result<()> {
    sync_file(folder)
}

/// Before the umask is applied.
pub(super) fn new_file_mode(executable: bool) -> u32 {
    if executable { 0o777 } else { 0o666 }
}

pub(super) fn set_modified(file: &File, stamp: Stamp) {
    let _unrepresentable = system_time(stamp).map(|time| file.set_modified(time));
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use phera_wire::listing::Entry;

    use super::*;
    use crate::store::FolderIndex;

    /// No checked listing repeats a name, but two names can be one on a disk that ignores case.
    #[test]
    fn a_name_that_collides_or_is_too_long_is_reported_and_overwrites_nothing() {
        let entry = |name: &[u8], kind| Entry {
            parent: 0,
            name: name.to_vec(),
            kind,
            modified: Stamp::default(),
        };
        let file = Kind::File {
            size: 1,
            executable: false,
        };
        let entries = vec![
            entry(b"", Kind::Folder),
            entry(b"a", file),
            entry(b"a", file),
            entry(&[b'x'; 600], file),
            entry(b"b", file),
        ];
        let (mut data, folder) = (tempfile::tempfile().unwrap(), tempfile::tempdir().unwrap());
        data.write_all(b"1234").unwrap();

        let index = FolderIndex::new(entries, 0);
        let (top, parent) = (
            index.find("".as_ref()).unwrap(),
            File::open(&folder).unwrap(),
        );
        let (_, skipped) = unpack((top, &data), &parent, "out", "out".as_ref()).unwrap();
        assert_eq!(
            ["a", "b"].map(|name| std::fs::read(folder.path().join("out").join(name)).unwrap()),
            [b"1", b"4"]
        );
        assert!(
            skipped[0].reason.contains("collides") && skipped[1].reason.contains("does not allow"),
            "{skipped:?}"
        );
    }
}
