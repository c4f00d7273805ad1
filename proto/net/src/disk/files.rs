//! Small files that are private to their owner, and that appear whole or not at all.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::Path;

use phera_wire::{Error, Result};

/// Makes a file whole or not at all, and never over another.
pub fn create_private(path: &Path, bytes: &[u8]) -> Result<()> {
    place_new(private_temporary(path, bytes)?, path).at("write", path)
}

/// Gives a finished draft a name that nothing has, on any kind of disk.
pub(super) fn place_new(draft: tempfile::NamedTempFile, path: &Path) -> io::Result<()> {
    match draft.persist_noclobber(path) {
        Ok(_) => {}
        Err(_) if path.symlink_metadata().is_ok() => {
            return Err(io::ErrorKind::AlreadyExists.into());
        }
        // Some disks have neither hard links nor a rename that refuses to replace.
        Err(failure) => drop(failure.file.persist(path)?),
    }
    match File::open(parent_of(path)) {
        // A drop folder may be written, and not read.
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => Ok(()),
        folder => sync_file(&folder?),
    }
}

/// A pipe cannot be synced, nor can a folder on some network shares, and that is no failure.
pub fn sync_file(file: &File) -> io::Result<()> {
    use io::ErrorKind::{InvalidInput, Unsupported};
    match file.sync_all() {
        Err(error) if matches!(error.kind(), InvalidInput | Unsupported) => Ok(()),
        synced => synced,
    }
}

/// Reads a secret, unless others can read it too.
pub(crate) fn read_private(path: &Path, what: &str) -> Result<Vec<u8>> {
    let bytes = fs::read(path).at(&format!("read the {what}"), path)?;
    check_private(path, what).map(|()| bytes)
}

pub(super) fn check_private(path: &Path, what: &str) -> Result<()> {
    let metadata = fs::metadata(path).at(&format!("read the {what}"), path)?;
    if metadata.permissions().mode() & 0o077 != 0 {
        return Err(Error::failed(format_args!(
            "other users can read the {what}; run `chmod 600 {}`",
            path.display()
        )));
    }
    Ok(())
}

/// Replaces a file whole or not at all.
pub fn write_private(path: &Path, bytes: &[u8]) -> Result<()> {
    private_temporary(path, bytes)?
        .persist(path)
        .map_err(|failure| failure.error)
        .at("write", path)?;
    sync_parent(path)
}

fn private_temporary(beside: &Path, bytes: &[u8]) -> Result<tempfile::NamedTempFile> {
    let write = || {
        let mut file = tempfile::NamedTempFile::new_in(parent_of(beside))?;
        file.write_all(bytes)?;
        sync_file(file.as_file())?;
        Ok(file)
    };
    write().at("write", beside)
}

/// The descriptor of this process that a path leads to, as `/dev/stdout` does.
pub fn descriptor_behind(path: &Path) -> Option<u32> {
    /// As many as the system follows.
    const MAX_LINKS: usize = 40;
    let descriptors = fs::canonicalize("/dev/fd").or_else(|_| fs::canonicalize("/proc/self/fd"));
    let (descriptors, mut path) = (descriptors.ok()?, std::path::absolute(path).ok()?);
    for _ in 0..MAX_LINKS {
        let folder = path.parent()?.canonicalize().ok()?;
        if folder == descriptors {
            return path.file_name()?.to_str()?.parse().ok();
        }
        path = folder.join(fs::read_link(&path).ok()?);
    }
    None
}

pub(crate) fn parent_of(path: &Path) -> &Path {
    path.parent()
        .filter(|parent| *parent != Path::new(""))
        .unwrap_or(Path::new("."))
}

fn sync_parent(path: &Path) -> Result<()> {
    sync_folder(parent_of(path))
}

/// Makes the names in a folder durable.
pub fn sync_folder(folder: &Path) -> Result<()> {
    File::open(folder)
        .and_then(|folder| sync_file(&folder))
        .at("sync", folder)
}

/// Makes a file that only this user can read. It fails if anything, even a link, is in its place.
pub(crate) fn open_new_private(path: &Path) -> io::Result<File> {
    let mut options = File::options();
    options.write(true).create_new(true).mode(0o600).open(path)
}

/// Words an I/O failure for the user.
pub trait IoContext<T> {
    fn at(self, action: &str, path: &Path) -> Result<T>;
}

impl<T> IoContext<T> for io::Result<T> {
    fn at(self, action: &str, path: &Path) -> Result<T> {
        self.map_err(|error| {
            let path = path.display();
            match error.kind() {
                io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => {
                    Error::failed(format_args!(
                        "cannot {action} {path}: the disk is full; free some space and try again"
                    ))
                }
                _ => Error::failed(format_args!("cannot {action} {path}: {error}")),
            }
        })
    }
}
