//! Small files that are private to their owner, and that appear whole or not at all.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::Path;

use phera_wire::{Error, Result};

/// Makes a file whole or not at all, and never over another.
pub fn create_private(path: &Path, bytes: &[u8]) -> Result<()> {
    private_temporary(path, bytes)?
        .persist_noclobber(path)
        .map_err(|failure| failure.error)
        .at("write", path)?;
    sync_parent(path)
}

/// Reads a secret, unless others can read it too.
pub(crate) fn read_private(path: &Path, what: &str) -> Result<Vec<u8>> {
    let reading = format!("read the {what}");
    let bytes = fs::read(path).at(&reading, path)?;
    if fs::metadata(path).at(&reading, path)?.permissions().mode() & 0o077 != 0 {
        return Err(Error::failed(format_args!(
            "other users can read the {what}; run `chmod 600 {}`",
            path.display()
        )));
    }
    Ok(bytes)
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
        file.as_file().sync_all()?;
        Ok(file)
    };
    write().at("write", beside)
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
        .and_then(|folder| folder.sync_all())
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
