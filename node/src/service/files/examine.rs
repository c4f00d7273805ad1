//! Finding out what the names in a folder are, and which of them are phera's own.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{self, Read};
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStringExt;
use std::sync::LazyLock;

use phera_net::{SECRET_PREFIX_BYTES, secret_kind};
use rustix::fs::{AtFlags, Dir, FileType, Mode, openat, statat};

use super::chain::READ_ONLY;
use super::not_kept::Stat;
use super::private::folder_kind;

/// Fewer are examined sooner than a thread starts.
const FILES_A_THREAD: usize = 32;
static THREADS: LazyLock<usize> =
    LazyLock::new(|| std::thread::available_parallelism().map_or(1, |it| it.get().min(8)));

/// A folder's names, in order.
type Children = Vec<(OsString, FileType)>;

pub(super) struct OpenFolder {
    pub(super) folder: File,
    pub(super) stat: Stat,
    pub(super) children: Children,
}

pub(super) enum Examined {
    File(Stat),
    Folder(OpenFolder),
    Skipped(String),
}

/// For each of `children`, what it is, unless it is a folder. Every file must be opened before the
/// first byte is sent, so several threads share that work.
pub(super) fn examine_files(
    folder: &File,
    children: &Children,
) -> Vec<Option<io::Result<Examined>>> {
    let examine_all = |share: &[(OsString, FileType)]| {
        let one = |(name, kind): &(OsString, _)| {
            (*kind != FileType::Directory).then(|| examine(folder, name, *kind))
        };
        Vec::from_iter(share.iter().map(one))
    };
    let mut shares = children.chunks(children.len().div_ceil(*THREADS).max(FILES_A_THREAD));
    let own = shares.next().unwrap_or_default();
    std::thread::scope(|scope| {
        let others = Vec::from_iter(shares.map(|it| scope.spawn(move || examine_all(it))));
        let mut all = examine_all(own);
        for thread in others {
            all.extend(
                thread
                    .join()
                    .unwrap_or_else(|it| std::panic::resume_unwind(it)),
            );
        }
        all
    })
}

pub(super) fn examine(folder: &File, name: &OsStr, kind: FileType) -> io::Result<Examined> {
    const SPECIAL: &str = "a device, socket or pipe";
    let skipped = |what: &str| Ok(Examined::Skipped(format!("it is {what}")));
    match kind {
        FileType::Symlink => skipped("a link, and links are not followed"),
        FileType::Directory => {
            let inner = open_folder(folder, name)?;
            let has = |wanted: &str| {
                let names = &inner.children;
                let at = names.binary_search_by(|(name, _)| name.as_os_str().cmp(wanted.as_ref()));
                at.is_ok_and(|at| names[at].1 != FileType::Directory)
            };
            match folder_kind(name, has) {
                Some(kind) => skipped(kind),
                None => Ok(Examined::Folder(inner)),
            }
        }
        FileType::RegularFile => {
            let (file, stat) = open(folder, name, kind)?;
            // A container hides a file by mounting a device on it.
            if !stat.about.is_file() {
                return skipped(SPECIAL);
            }
            let length = stat.about.len().min(SECRET_PREFIX_BYTES as u64);
            let mut first = Vec::with_capacity(SECRET_PREFIX_BYTES);
            file.take(length).read_to_end(&mut first)?;
            secret_kind(&first).map_or(Ok(Examined::File(stat)), skipped)
        }
        _ => skipped(SPECIAL),
    }
}

pub(super) fn open_folder(parent: impl AsFd, name: &OsStr) -> io::Result<OpenFolder> {
    let (folder, stat) = open(parent, name, FileType::Directory)?;
    let children = names_in(&folder)?;
    Ok(OpenFolder {
        folder,
        stat,
        children,
    })
}

/// A file that has become a folder, or the reverse, counts as having gone.
fn open(folder: impl AsFd, name: &OsStr, kind: FileType) -> io::Result<(File, Stat)> {
    let file = File::from(openat(folder, name, READ_ONLY, Mode::empty())?);
    let stat = Stat::of(&file)?;
    match stat.about.is_dir() == (kind == FileType::Directory) {
        true => Ok((file, stat)),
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
