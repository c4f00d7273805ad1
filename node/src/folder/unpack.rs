//! Turning a folder item's bytes back into files.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::{Component, Path, PathBuf};

use phera_net::IoContext;
use phera_policy::nfc;
use phera_wire::listing::{self, Entry, Kind, Stamp};
use phera_wire::{Error, Manifest, Result};
use rustix::fs::{Mode, OFlags, mkdirat, openat};

use super::{Skipped, system_time};

/// A checked listing, with where each file's bytes are.
pub(crate) struct Contents {
    entries: Vec<Entry>,
    offsets: Vec<u64>,
    children: Vec<Vec<usize>>,
}

impl Contents {
    /// Reads the listing from the start of `data`, which has been verified that far.
    pub(crate) fn read(data: &File, manifest: &Manifest) -> Result<Self> {
        let mut bytes = vec![0; manifest.listing_bytes() as usize];
        data.read_exact_at(&mut bytes, 0).map_err(Error::failed)?;
        let entries = listing::decode(&bytes, manifest.size).map_err(Error::failed)?;
        let (mut offsets, mut next) = (Vec::with_capacity(entries.len()), manifest.listing_bytes());
        let mut children = vec![Vec::new(); entries.len()];
        for (index, entry) in entries.iter().enumerate() {
            offsets.push(next);
            next += entry.size();
            if index > 0 {
                children[entry.parent as usize].push(index);
            }
        }
        Ok(Self {
            entries,
            offsets,
            children,
        })
    }

    /// The entry at `path`. A name that differs only in how its accents are composed is found too.
    pub(crate) fn find(&self, path: &Path) -> Option<usize> {
        path.components().try_fold(0, |folder, part| {
            let Component::Normal(name) = part else {
                return matches!(part, Component::CurDir | Component::RootDir).then_some(folder);
            };
            let composed =
                |name: &[u8]| str::from_utf8(name).ok().map(|name| nfc(name).into_owned());
            let children = || self.children[folder].iter().copied();
            children()
                .find(|child| self.entries[*child].name == name.as_bytes())
                .or_else(|| {
                    let wanted = composed(name.as_bytes())?;
                    children().find(|child| {
                        composed(&self.entries[*child].name).as_ref() == Some(&wanted)
                    })
                })
        })
    }

    /// Where the bytes of each file at or under `top` are.
    pub(crate) fn ranges(&self, top: usize) -> Vec<Range<u64>> {
        let (mut ranges, mut pending) = (Vec::new(), vec![top]);
        while let Some(index) = pending.pop() {
            pending.extend(&self.children[index]);
            if self.entries[index].kind != Kind::Folder {
                ranges.push(self.offsets[index]..self.offsets[index] + self.entries[index].size());
            }
        }
        ranges
    }

    /// Writes the entry `top` as `name` in `folder`, and syncs it. Nothing is ever opened unless it
    /// was just created, so nothing is overwritten and no link is followed.
    pub(crate) fn unpack(
        &self,
        data: &File,
        top: usize,
        folder: &Path,
        name: &str,
    ) -> Result<Vec<Skipped>> {
        let parent = File::open(folder).at("open", folder)?;
        let mut unpacker = Unpacker {
            contents: self,
            data,
            path: PathBuf::new(),
            skipped: Vec::new(),
        };
        let written = unpacker.write(top, &parent, name.as_ref());
        written
            .and_then(|()| sync_all_in(&parent))
            .at("write", &folder.join(name).join(&unpacker.path))?;
        Ok(unpacker.skipped)
    }
}

struct Unpacker<'a> {
    contents: &'a Contents,
    data: &'a File,
    /// Where it is, from the top.
    path: PathBuf,
    skipped: Vec<Skipped>,
}

impl Unpacker<'_> {
    /// Recurses as deep as the listing goes, which is capped.
    fn write(&mut self, index: usize, parent: &File, name: &OsStr) -> io::Result<()> {
        let entry = &self.contents.entries[index];
        let flags = OFlags::NOFOLLOW | OFlags::CLOEXEC;
        let made = match entry.kind {
            Kind::File { size, executable } => {
                let mode = Mode::from_raw_mode(if executable { 0o777 } else { 0o666 });
                let mut file = File::from(openat(
                    parent,
                    name,
                    flags | OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL,
                    mode,
                )?);
                self.data
                    .seek(SeekFrom::Start(self.contents.offsets[index]))?;
                io::copy(&mut self.data.take(size), &mut file)?;
                file
            }
            Kind::Folder => {
                mkdirat(parent, name, Mode::from_raw_mode(0o777))?;
                let folder = File::from(openat(
                    parent,
                    name,
                    flags | OFlags::RDONLY | OFlags::DIRECTORY,
                    Mode::empty(),
                )?);
                for child in &self.contents.children[index] {
                    self.write_child(*child, &folder)?;
                }
                folder
            }
        };
        set_modified(&made, entry.modified);
        if cfg!(target_os = "linux") {
            Ok(())
        } else {
            made.sync_all()
        }
    }

    fn write_child(&mut self, index: usize, folder: &File) -> io::Result<()> {
        let name = OsStr::from_bytes(&self.contents.entries[index].name);
        self.path.push(name);
        if let Err(error) = self.write(index, folder, name) {
            let is_bad_name = matches!(
                error.kind(),
                io::ErrorKind::InvalidFilename | io::ErrorKind::InvalidInput
            ) || error.raw_os_error()
                == Some(rustix::io::Errno::ILSEQ.raw_os_error());
            let reason = match error.kind() {
                io::ErrorKind::AlreadyExists => "on this disk its name collides with another's",
                _ if is_bad_name => "this disk does not allow its name",
                _ => return Err(error),
            };
            self.skipped.push(Skipped::new(&self.path, reason));
        }
        self.path.pop();
        Ok(())
    }
}

/// One call for the whole disk is far quicker than one for each small file.
#[cfg(target_os = "linux")]
fn sync_all_in(folder: &File) -> io::Result<()> {
    Ok(rustix::fs::syncfs(folder)?)
}

#[cfg(not(target_os = "linux"))]
fn sync_all_in(folder: &File) -> io::Result<()> {
    folder.sync_all()
}

/// Gives a single file its run bit and time, and syncs it.
pub(crate) fn finish_file(file: &File, executable: bool, modified: Stamp) -> io::Result<()> {
    if executable {
        let mode = file.metadata()?.permissions().mode();
        // Some disks have no such bit, and the bytes matter more.
        let _ = file.set_permissions(PermissionsExt::from_mode(mode | (mode & 0o444) >> 2));
    }
    set_modified(file, modified);
    file.sync_all()
}

fn set_modified(file: &File, stamp: Stamp) {
    let _unrepresentable = system_time(stamp).map(|time| file.set_modified(time));
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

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
        let contents = Contents {
            entries: vec![
                entry(b"", Kind::Folder),
                entry(b"a", file),
                entry(b"a", file),
                entry(&[b'x'; 600], file),
                entry(b"b", file),
            ],
            offsets: vec![0, 0, 1, 2, 3],
            children: vec![vec![1, 2, 3, 4], vec![], vec![], vec![], vec![]],
        };
        let (mut data, folder) = (tempfile::tempfile().unwrap(), tempfile::tempdir().unwrap());
        data.write_all(b"1234").unwrap();

        let skipped = contents.unpack(&data, 0, folder.path(), "out").unwrap();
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
