//! A path as a [`Sink`]. The result appears there by one rename, so it is never seen half written.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use phera_net::{IoContext, sync_folder};
use phera_wire::{Error, Layout, Manifest, Result};
use rustix::fs::{Access, CWD, RenameFlags, renameat_with};

use super::unpack::{finish_file, unpack};
use crate::reports::Skipped;
use crate::service::sink::{FinishedFile, Sink};
use crate::store::FolderEntry;

/// What an unpacked folder is called until it is moved into place.
const UNPACKED: &str = "unpacked";

pub(super) struct PathSink {
    pub(super) output: PathBuf,
    pub(super) wants_folder: bool,
    /// Whether to replace a file that is already there.
    pub(super) force: bool,
}

impl Sink for PathSink {
    fn location(&self) -> Option<&Path> {
        Some(&self.output)
    }

    fn prepare(&self) -> Result<Option<&Path>> {
        check_destination(&self.output, self.force).map(Some)
    }

    fn check(&self, manifest: &Manifest) -> Result<()> {
        if self.wants_folder && matches!(manifest.layout, Layout::File { .. }) {
            let name = Path::new(manifest.item.path()).file_name();
            return Err(Error::bad_input(format_args!(
                "-o names the file itself, as in -o {}",
                self.output.join(name.unwrap_or_default()).display()
            )));
        }
        Ok(())
    }

    fn adopt_file(&mut self, it: FinishedFile<'_>) -> Result<()> {
        finish_file(it.file, it.executable, it.modified).at("write", it.path)?;
        move_into_place(it.path, &self.output, self.force)
    }

    fn unpack(&mut self, top: FolderEntry<'_>, scratch: &Path) -> Result<Vec<Skipped>> {
        let path = scratch.join(UNPACKED);
        let clear = || drop((fs::remove_dir_all(&path), fs::remove_file(&path)));
        // An interrupted get may have left one.
        clear();
        let skipped = unpack(top, scratch, UNPACKED).inspect_err(|_| clear())?;
        move_into_place(&path, &self.output, self.force).map(|()| skipped)
    }
}

/// Refuses now what [`move_into_place`] would refuse after the download. Returns the nearest folder
/// that exists.
fn check_destination(output: &Path, force: bool) -> Result<&Path> {
    match fs::symlink_metadata(output) {
        Ok(found)
            if found.is_dir()
                && !(force
                    && fs::read_dir(output).is_ok_and(|mut inside| inside.next().is_none())) =>
        {
            return Err(Error::bad_input(format_args!(
                "{} is a folder that already exists; -o names the file or folder to create",
                output.display()
            )));
        }
        Ok(found) if !(found.is_file() || found.is_symlink() || found.is_dir()) => {
            return Err(Error::bad_input(format_args!(
                "{} is a device or pipe; -o names a file to create",
                output.display()
            )));
        }
        Ok(_) if !force => return Err(exists(output)),
        Err(error) if error.kind() != io::ErrorKind::NotFound => {
            return Err(Error::bad_input(format_args!(
                "cannot write {}: {error}",
                output.display()
            )));
        }
        _ => {}
    }
    let folder = output
        .ancestors()
        .skip(1)
        .find(|folder| folder.is_dir())
        .unwrap_or(Path::new("/"));
    rustix::fs::access(folder, Access::WRITE_OK)
        .map_err(io::Error::from)
        .at("write in", folder)?;
    Ok(folder)
}

fn exists(output: &Path) -> Error {
    Error::bad_input(format_args!(
        "{} already exists; choose another path with -o, or replace it with --force",
        output.display()
    ))
}

fn move_into_place(finished: &Path, output: &Path, force: bool) -> Result<()> {
    let folder = output.parent().unwrap_or(Path::new("/"));
    fs::create_dir_all(folder).at("create", folder)?;
    let moved = match force {
        true => fs::rename(finished, output),
        false => rename_without_replacing(finished, output),
    };
    match moved {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Err(exists(output)),
        moved => moved.at("write", output).and_then(|()| sync_folder(folder)),
    }
}

fn rename_without_replacing(from: &Path, to: &Path) -> io::Result<()> {
    match renameat_with(CWD, from, CWD, to, RenameFlags::NOREPLACE) {
        // Some network disks lack that flag. There the check and the rename are two steps.
        Err(rustix::io::Errno::INVAL | rustix::io::Errno::NOSYS) => {
            match fs::symlink_metadata(to) {
                Ok(_) => Err(io::ErrorKind::AlreadyExists.into()),
                Err(_) => fs::rename(from, to),
            }
        }
        renamed => Ok(renamed?),
    }
}
