//! Listing a folder, and deciding what of it is published.

use std::ffi::{OsStr, OsString};
use std::fs::{File, Metadata};
use std::io::{self, Read};
use std::os::fd::AsFd;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use phera_net::secret_kind;
use phera_wire::listing::{Entry, Kind, MAX_DEPTH, MAX_ENTRIES};
use phera_wire::{Error, Result};
use rustix::fs::{AtFlags, CWD, Dir, FileType, Mode, openat, statat};
use rustix::io::Errno;

use super::chain::{FileChain, Fingerprint, READ_ONLY, changed, is_executable, unreadable};
use super::exclusions::{Exclusions, IGNORE_FILE, near_misses};
use super::not_kept::NotKept;
use super::private::folder_kind;
use crate::reports::{Omissions, Skipped};
use crate::service::source::{Content, Form, SECRET_PREFIX_BYTES};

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
    let opened = open(CWD, top.as_os_str(), FileType::Directory);
    let (folder, about) = opened.map_err(|it| unreadable(top, it))?;
    let names = names_in(&folder).map_err(|it| unreadable(top, it))?;
    walk.add_folder(0, Path::new(""), (&folder, &about), names)?;

    let mut omissions = walk.omissions;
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

/// A folder's names, in order.
type Children = Vec<(OsString, FileType)>;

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

/// What a name in a folder turns out to be.
enum Examined {
    File(File, Metadata),
    Folder(File, Metadata, Children),
    Skipped(String),
}

impl Walk<'_> {
    /// Recurses as deep as the folder goes, which is capped.
    fn add_folder(
        &mut self,
        parent: u32,
        path: &Path,
        folder: (&File, &Metadata),
        names: Children,
    ) -> Result<()> {
        let position = self.add(parent, path, folder, Kind::Folder)?;
        if names.iter().any(|(name, _)| name == IGNORE_FILE) {
            let file = self.top.join(path).join(IGNORE_FILE);
            self.exclusions.read(&file, path)?;
        }
        for (name, kind) in names {
            let path = path.join(&name);
            if self.exclusions.excludes(&path, kind == FileType::Directory) {
                self.omissions.excluded.push(path.display().to_string());
                continue;
            }
            match examine(folder.0, &name, kind) {
                Ok(Examined::Folder(inner, about, names)) => {
                    self.add_folder(position, &path, (&inner, &about), names)?
                }
                Ok(Examined::File(file, about)) => self.add_file(position, &path, &file, &about)?,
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

    fn add_file(&mut self, parent: u32, path: &Path, file: &File, about: &Metadata) -> Result<()> {
        let kind = Kind::File {
            size: about.len(),
            executable: is_executable(about),
        };
        self.files
            .push((self.top.join(path), Fingerprint::of(about)));
        self.add(parent, path, (file, about), kind).map(drop)
    }

    /// Returns the entry's position.
    fn add(
        &mut self,
        parent: u32,
        path: &Path,
        (file, about): (&File, &Metadata),
        kind: Kind,
    ) -> Result<u32> {
        let depth = path.as_os_str().as_bytes().split(|it| *it == b'/').count();
        if self.entries.len() == MAX_ENTRIES || depth > MAX_DEPTH.into() {
            return Err(Error::bad_input(format_args!(
                "{} holds more than {MAX_ENTRIES} names or {MAX_DEPTH} levels; publish it in parts",
                self.top.display()
            )));
        }
        let name = path.file_name();
        self.not_kept
            .note(file, about, name.map_or(self.top, |_| path));
        self.entries.push(Entry {
            parent,
            name: name.unwrap_or_default().as_bytes().to_vec(),
            kind,
            modified: Fingerprint::of(about).modified,
        });
        Ok(self.entries.len() as u32 - 1)
    }

    fn skip(&mut self, path: &Path, reason: String) {
        self.omissions.skipped.push(Skipped::new(path, reason));
    }
}

fn examine(folder: &File, name: &OsStr, kind: FileType) -> io::Result<Examined> {
    const SPECIAL: &str = "a device, socket or pipe";
    let skipped = |what: &str| Ok(Examined::Skipped(format!("it is {what}")));
    match kind {
        FileType::Symlink => skipped("a link, and links are not followed"),
        FileType::Directory => {
            let (inner, about) = open(folder, name, kind)?;
            let names = names_in(&inner)?;
            let has = |wanted: &str| {
                let at = names.binary_search_by(|(name, _)| name.as_os_str().cmp(wanted.as_ref()));
                at.is_ok_and(|at| names[at].1 != FileType::Directory)
            };
            match folder_kind(name, has) {
                Some(kind) => skipped(kind),
                None => Ok(Examined::Folder(inner, about, names)),
            }
        }
        FileType::RegularFile => {
            let (file, about) = open(folder, name, kind)?;
            // A container hides a file by mounting a device on it.
            if !about.is_file() {
                return skipped(SPECIAL);
            }
            let length = about.len().min(SECRET_PREFIX_BYTES as u64);
            let mut first = Vec::with_capacity(SECRET_PREFIX_BYTES);
            (&file).take(length).read_to_end(&mut first)?;
            match secret_kind(&first) {
                Some(kind) => skipped(kind),
                None => Ok(Examined::File(file, about)),
            }
        }
        _ => skipped(SPECIAL),
    }
}

/// A file that has become a folder, or the reverse, counts as having gone.
fn open(folder: impl AsFd, name: &OsStr, kind: FileType) -> io::Result<(File, Metadata)> {
    let file = File::from(openat(folder, name, READ_ONLY, Mode::empty())?);
    let about = file.metadata()?;
    match about.is_dir() == (kind == FileType::Directory) {
        true => Ok((file, about)),
        false => Err(io::ErrorKind::NotFound.into()),
    }
}

fn names_in(folder: &File) -> io::Result<Children> {
    let mut names = Children::new();
    for entry in Dir::read_from(folder)? {
        let entry = entry?;
        let (name, mut kind) = (entry.file_name(), entry.file_type());
        // Some disks do not say.
        if kind == FileType::Unknown {
            let found = statat(folder, name, AtFlags::SYMLINK_NOFOLLOW)?;
            kind = FileType::from_raw_mode(found.st_mode);
        }
        if name != c"." && name != c".." {
            names.push((OsString::from_vec(name.to_bytes().to_vec()), kind));
        }
    }
    names.sort_by(|(one, _), (other, _)| one.cmp(other));
    Ok(names)
}
