//! The private folder beside a destination, in which a get's result is made ready.
//!
//! What is made in it gets the mode, group and access list that it would get at the destination, and
//! reaches the destination by one rename.

use std::fs::{self, DirBuilder, File};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use phera_net::IoContext;
use phera_wire::{Error, ErrorKind, Result};
use rustix::fs::{
    AtFlags, CWD, Mode, OFlags, RenameFlags, openat, renameat, renameat_with, unlinkat,
};
use rustix::io::Errno;

use crate::store::staging::{age, is_staging_name, remove};

/// What the result is called until it is moved into place.
pub(super) const RESULT: &str = "unpacked";
const BLOB_FILES: [&str; 2] = ["data", "tree"];
/// A get does not wait for all of a huge folder to be listed.
const MAX_NAMES_SWEPT: usize = 20_000;

pub(super) struct StagingFolder {
    path: PathBuf,
    /// Other users may be able to swap its path for a link, so it is reached through this. Its lock
    /// tells others that it is in use.
    folder: File,
}

impl StagingFolder {
    /// Makes it, or opens that of an earlier attempt. The error is a conflict if that is another user's.
    pub(super) fn open(path: &Path) -> Result<Self> {
        let is_old = match DirBuilder::new().mode(0o700).create(path) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => true,
            made => made
                .at("write in", path.parent().unwrap_or(path))
                .map(|()| false)?,
        };
        let opened = Self::open_own(path);
        opened.map_err(|error| match is_old {
            true => Error::new(ErrorKind::Conflict, error.message),
            false => error,
        })
    }

    fn open_own(path: &Path) -> Result<Self> {
        let folder = open_folder(path).at("open", path)?;
        let _some_disks_have_no_locks = folder.try_lock();
        let owner = folder.metadata().at("open", path)?.uid();
        let staging = Self {
            path: path.into(),
            folder,
        };
        if owner != rustix::process::geteuid().as_raw() {
            // Some disks give every file one fixed owner.
            let probe = staging.create_result(0o600)?.metadata();
            if probe.at("open", path)?.uid() != owner {
                return Err(Error::failed(format_args!(
                    "{} is another user's; remove it",
                    path.display()
                )));
            }
        }
        staging.clear_result();
        Ok(staging)
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    pub(super) fn as_file(&self) -> &File {
        &self.folder
    }

    /// The data and tree files of a download, with whatever an earlier attempt wrote.
    pub(super) fn open_blob(&self, size: u64) -> io::Result<[File; 2]> {
        let [data, tree] = BLOB_FILES.map(|name| self.open_file(name, OFlags::RDWR, 0o600));
        let data = data?;
        data.set_len(size)?;
        Ok([data, tree?])
    }

    pub(super) fn has_blob(&self) -> bool {
        self.path.join(BLOB_FILES[0]).exists()
    }

    pub(super) fn clear_blob(&self) {
        let _none_there = BLOB_FILES.map(|name| unlinkat(&self.folder, name, AtFlags::empty()));
    }

    /// A new, empty result. The umask, or the folder's default access list, applies to `mode`.
    pub(super) fn create_result(&self, mode: u32) -> Result<File> {
        self.clear_result();
        let created = self.open_file(RESULT, OFlags::WRONLY | OFlags::EXCL, mode);
        created.at("write in", &self.path)
    }

    /// Makes the file at `from` the result, if it is on this disk.
    pub(super) fn take_as_result(&self, from: &Path) -> io::Result<()> {
        self.clear_result();
        match from.strip_prefix(&self.path) {
            Ok(name) => Ok(renameat(&self.folder, name, &self.folder, RESULT)?),
            Err(_) => Ok(renameat(CWD, from, &self.folder, RESULT)?),
        }
    }

    pub(super) fn clear_result(&self) {
        if unlinkat(&self.folder, RESULT, AtFlags::empty()).is_err_and(|it| it != Errno::NOENT) {
            let _or_making_it_fails = fs::remove_dir_all(self.path.join(RESULT));
        }
    }

    /// Fails with `AlreadyExists` if something is there, unless `replace` is set.
    pub(super) fn move_result(&self, to: &Path, replace: bool) -> io::Result<()> {
        if !replace {
            match renameat_with(&self.folder, RESULT, CWD, to, RenameFlags::NOREPLACE) {
                // Many disks lack that flag. There the check and the rename are two steps.
                Err(error) if error != Errno::EXIST && to.symlink_metadata().is_err() => {}
                Err(_) => return Err(io::ErrorKind::AlreadyExists.into()),
                Ok(()) => return Ok(()),
            }
        }
        Ok(renameat(&self.folder, RESULT, CWD, to)?)
    }

    fn open_file(&self, name: &str, flags: OFlags, mode: u32) -> io::Result<File> {
        let flags = flags | OFlags::CREATE | OFlags::NOFOLLOW | OFlags::CLOEXEC;
        Ok(openat(&self.folder, name, flags, Mode::from_raw_mode(mode as _))?.into())
    }
}

fn open_folder(path: &Path) -> io::Result<File> {
    let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    Ok(rustix::fs::open(path, flags, Mode::empty())?.into())
}

/// Deletes the old staging folders in `near`. No daemon may know of them: their disk may come from
/// another machine, or their folder have been moved.
pub(super) fn sweep(near: &Path, older_than: Duration) {
    let entries = fs::read_dir(near).into_iter().flatten().flatten();
    let folders = entries
        .take(MAX_NAMES_SWEPT)
        .filter(|it| is_staging_name(&it.file_name()));
    for path in folders
        .map(|it| it.path())
        .filter(|it| age(it) >= older_than)
    {
        let lock = open_folder(&path).map(|it| it.try_lock());
        if !matches!(lock, Ok(Err(fs::TryLockError::WouldBlock))) {
            remove(&path);
        }
    }
}

/// Identifies the mount that a path is on. A rename cannot cross mounts even on one disk, and
/// systemd makes such mounts for a service.
pub(super) fn mount_of(path: &Path) -> Option<(u64, u64)> {
    #[cfg(target_os = "linux")]
    let mount = {
        use rustix::fs::{StatxFlags, statx};
        statx(CWD, path, AtFlags::empty(), StatxFlags::MNT_ID).map_or(0, |it| it.stx_mnt_id)
    };
    #[cfg(not(target_os = "linux"))]
    let mount = 0;
    Some((fs::metadata(path).ok()?.dev(), mount))
}
