//! Listing a folder, and deciding what of it is published.

use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use phera_wire::listing::{Entry, Kind, MAX_DEPTH, MAX_ENTRIES};
use phera_wire::{Error, Result};
use rustix::fs::{CWD, FileType};
use rustix::io::Errno;

use super::chain::{FileChain, Fingerprint, changed, is_executable, unreadable};
use super::examine::{Examined, OpenFolder, examine, examine_files, open_folder};
use super::exclusions::{Exclusions, IGNORE_FILE, near_misses};
use super::not_kept::{NotKept, Stat};
use crate::reports::{Omissions, Skipped};
use crate::service::source::{Content, Form};

pub(super) fn walk(top: &Path, exclude: &[String]) -> Result<Content> {
    let mut walk = Walk {
        top,
        exclusions: Exclusions::new(exclude, top)?,
        entries: Vec::new(),
        files: Vec::new(),
        omissions: Omissions::default(),
        unreadable: Vec::new(),
        not_kept: NotKept::default(),
    };
    let opened = open_folder(CWD, top.as_os_str());
    walk.add_folder(0, Path::new(""), opened.map_err(|it| unreadable(top, it))?)?;

    let mut omissions = walk.omissions;
    omissions.excluded.sort();
    if let [first, others @ ..] = &walk.unreadable[..] {
        omissions.is_incomplete = true;
        omissions.warnings.push(format!(
            "cannot read {}{}: permission denied, so this version is incomplete; --exclude leaves a \
             path out on purpose",
            top.join(first).display(),
            if others.is_empty() { String::new() } else { format!(" and {} more", others.len()) }
        ));
    }
    if !exclude.is_empty() {
        let published = Vec::from_iter(walk.files.iter().flat_map(|it| it.0.strip_prefix(top)));
        let misses = near_misses(exclude, &omissions.excluded, &published);
        omissions.warnings.extend(misses);
    }
    omissions.warnings.extend(walk.not_kept.warnings());
    Ok(Content {
        form: Form::Folder(walk.entries),
        omissions,
        bytes: Box::new(FileChain::new(walk.files)),
    })
}

/// Its paths are relative to `top`, except those of `files`.
struct Walk<'a> {
    top: &'a Path,
    exclusions: Exclusions,
    entries: Vec<Entry>,
    files: Vec<(PathBuf, Fingerprint)>,
    omissions: Omissions,
    unreadable: Vec<PathBuf>,
    not_kept: NotKept,
}

impl Walk<'_> {
    /// Recurses as deep as the folder goes, which is capped.
    fn add_folder(&mut self, parent: u32, path: &Path, opened: OpenFolder) -> Result<()> {
        let OpenFolder {
            folder,
            stat,
            mut children,
        } = opened;
        let position = self.add(parent, path, &stat, Kind::Folder)?;
        if children.iter().any(|(name, _)| name == IGNORE_FILE) {
            let file = self.top.join(path).join(IGNORE_FILE);
            self.exclusions.read(&file, path)?;
        }
        children.retain(|(name, kind)| {
            let path = path.join(name);
            let is_excluded = self
                .exclusions
                .excludes(&path, *kind == FileType::Directory);
            self.omissions
                .excluded
                .extend(is_excluded.then(|| path.display().to_string()));
            !is_excluded
        });
        for ((name, kind), early) in children.iter().zip(examine_files(&folder, &children)) {
            let path = path.join(name);
            match early.unwrap_or_else(|| examine(&folder, name, *kind)) {
                Ok(Examined::Folder(inner)) => self.add_folder(position, &path, inner)?,
                Ok(Examined::File(stat)) => self.add_file(position, &path, &stat)?,
                Ok(Examined::Skipped(reason)) => self.skip(&path, reason),
                Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
                    self.skip(&path, "permission denied".into());
                    self.unreadable.push(path);
                }
                Err(error) if error.raw_os_error() == Some(Errno::LOOP.raw_os_error()) => {
                    return Err(changed(&self.top.join(path)));
                }
                Err(error) => return Err(unreadable(&self.top.join(path), error)),
            }
        }
        self.exclusions.leave(path);
        Ok(())
    }

    fn add_file(&mut self, parent: u32, path: &Path, stat: &Stat) -> Result<()> {
        let about = &stat.about;
        let kind = Kind::File {
            size: about.len(),
            executable: is_executable(about),
        };
        self.files
            .push((self.top.join(path), Fingerprint::of(about)));
        self.add(parent, path, stat, kind).map(drop)
    }

    /// Returns the entry's position.
    fn add(&mut self, parent: u32, path: &Path, stat: &Stat, kind: Kind) -> Result<u32> {
        let depth = path.as_os_str().as_bytes().split(|it| *it == b'/').count();
        if self.entries.len() == MAX_ENTRIES || depth > MAX_DEPTH.into() {
            return Err(Error::bad_input(format_args!(
                "{} holds more than {MAX_ENTRIES} names or {MAX_DEPTH} levels; publish it in parts",
                self.top.display()
            )));
        }
        let name = path.file_name();
        self.not_kept.note(stat, name.map_or(self.top, |_| path));
        self.entries.push(Entry {
            parent,
            name: name.unwrap_or_default().as_bytes().to_vec(),
            kind,
            modified: Fingerprint::of(&stat.about).modified,
        });
        Ok(self.entries.len() as u32 - 1)
    }

    fn skip(&mut self, path: &Path, reason: String) {
        self.omissions.skipped.push(Skipped::new(path, reason));
    }
}
