//! Private folders for unfinished work. What is in one is never mistaken for whole, since it
//! reaches its real place only by a rename.

use std::collections::HashSet;
use std::fs::{self, DirBuilder, File};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, symlink};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use phera_net::IoContext;
use phera_wire::{Error, Result};
use rustix::fs::{Mode, OFlags};

use super::blob::BlobPaths;
use super::deletion::remove_own;

const ONLY_COPY_MARKER: &str = "cherished";
const OPEN_FILES: &str = "/proc/self/fd";

pub(crate) struct Partials {
    folder: PathBuf,
    in_use: Arc<Mutex<HashSet<String>>>,
}

/// One folder, which no other task uses while this exists. Dropping it leaves the folder for a
/// later attempt, unless it has been abandoned.
pub(crate) struct Workspace {
    name: String,
    /// Its path among the partials. That is a link if the folder itself is on another disk.
    entry: PathBuf,
    folder: PathBuf,
    /// The open folder, if other users could swap its path for a link. `folder` then leads through
    /// this descriptor.
    pinned: Option<File>,
    is_resumable: std::sync::atomic::AtomicBool,
    in_use: Arc<Mutex<HashSet<String>>>,
}

impl Partials {
    pub(crate) fn new(folder: PathBuf) -> Self {
        Self {
            folder,
            in_use: Arc::default(),
        }
    }

    /// The folder called `name`, with whatever an earlier attempt left in it. If another task is
    /// using that, it is a new one. If `beside` is on another disk, the folder is made in there, so
    /// that its result can be moved into place by a rename.
    pub(crate) fn claim(&self, name: &str, beside: Option<&Path>) -> Result<Workspace> {
        let private = || {
            let mut builder = DirBuilder::new();
            builder.mode(0o700);
            builder
        };
        let _already_there = private().create(&self.folder);
        let (name, is_first) = {
            let mut in_use = self.in_use.lock();
            let mut names = (0..).map(|n| {
                (
                    if n == 0 {
                        name.to_owned()
                    } else {
                        format!("{name}-{n}")
                    },
                    n == 0,
                )
            });
            names
                .find(|(name, _)| in_use.insert(name.clone()))
                .expect("the names never run out")
        };
        let entry = self.folder.join(&name);
        let elsewhere = beside.filter(|beside| mount_of(beside) != mount_of(&self.folder));
        let folder = elsewhere.map_or_else(
            || entry.clone(),
            |beside| beside.join(format!(".phera-{name}")),
        );
        let mut workspace = Workspace {
            name,
            entry,
            folder,
            pinned: None,
            is_resumable: is_first.into(),
            in_use: self.in_use.clone(),
        };

        if fs::read_link(&workspace.entry).ok().as_ref() != elsewhere.and(Some(&workspace.folder)) {
            remove(&workspace.entry);
            if elsewhere.is_some() {
                symlink(&workspace.folder, &workspace.entry).at("create", &workspace.entry)?;
            }
        }
        let made = private().create(&workspace.folder);
        if let Err(error) = made {
            let found = fs::symlink_metadata(&workspace.folder).map_err(|_| error);
            if !is_ours(&found.at("create", &workspace.folder)?) {
                return Err(in_the_way(&workspace.folder));
            }
        }
        if elsewhere.is_some_and(is_within_others_reach) && Path::new(OPEN_FILES).exists() {
            workspace.pin()?;
        }
        Ok(workspace)
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }

    pub(crate) fn has(&self, name: &str) -> bool {
        self.path(name).exists()
    }

    pub(crate) fn may_be_only_copy(&self, name: &str) -> bool {
        self.folder.join(name).join(ONLY_COPY_MARKER).exists()
    }

    /// Deletes a folder, unless it is in use.
    pub(crate) fn discard(&self, name: &str) {
        let in_use = self.in_use.lock();
        if !in_use.contains(name) {
            remove(&self.folder.join(name));
        }
    }

    /// The name and path of each folder.
    pub(crate) fn folders(&self) -> impl Iterator<Item = (String, PathBuf)> {
        let entries = fs::read_dir(&self.folder).into_iter().flatten().flatten();
        entries.map(|it| (it.file_name().to_string_lossy().into_owned(), it.path()))
    }

    /// Deletes the folders that have lain untouched for longer than `life` gives for their name.
    pub(crate) fn expire(&self, life: impl Fn(&str) -> Duration) {
        for (name, folder) in self.folders() {
            let touched = [BlobPaths::within(&folder).data, folder]
                .map(|path| fs::metadata(path).and_then(|found| found.modified()).ok());
            let age = touched
                .into_iter()
                .max()
                .flatten()
                .map_or(Duration::MAX, |at| at.elapsed().unwrap_or_default());
            if age >= life(&name) {
                self.discard(&name);
            }
        }
    }
}

impl Workspace {
    /// Reaches the folder through a descriptor from here on, whatever becomes of its name.
    fn pin(&mut self) -> Result<()> {
        let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
        let opened = rustix::fs::open(&self.folder, flags, Mode::empty());
        let opened = File::from(opened.map_err(|_| in_the_way(&self.folder))?);
        let path = Path::new(OPEN_FILES).join(opened.as_raw_fd().to_string());
        // The folder must be this user's. Some disks give every file one fixed owner, so the
        // comparison is with the owner of a file that was just made there.
        let probe = tempfile::tempfile_in(&path).at("write in", &self.folder)?;
        let owner = |file: &File| file.metadata().map(|it| it.uid()).at("read", &self.folder);
        if owner(&probe)? != owner(&opened)? {
            return Err(in_the_way(&self.folder));
        }
        (self.folder, self.pinned) = (path, Some(opened));
        Ok(())
    }

    pub(crate) fn folder(&self) -> &Path {
        &self.folder
    }

    pub(crate) fn blob_paths(&self) -> BlobPaths {
        BlobPaths::within(&self.folder)
    }

    /// Marks what is here as possibly the only copy, which is worth keeping for longer.
    pub(crate) fn mark_as_only_copy(&self) {
        let _ = fs::File::create(self.folder.join(ONLY_COPY_MARKER));
    }

    /// Makes the folder, and the names in it, durable.
    pub(crate) fn sync(&self) -> Result<()> {
        self.folder
            .ancestors()
            .take(3)
            .try_for_each(phera_net::sync_folder)
    }

    /// It is not if another task had the name that was asked for, or it has been abandoned.
    pub(crate) fn is_resumable(&self) -> bool {
        self.is_resumable.load(std::sync::atomic::Ordering::Relaxed)
    }

    /// Has the folder deleted when this is dropped.
    pub(crate) fn abandon(&self) {
        self.is_resumable
            .store(false, std::sync::atomic::Ordering::Relaxed);
    }
}

impl Drop for Workspace {
    fn drop(&mut self) {
        if !*self.is_resumable.get_mut() {
            remove(&self.entry);
        }
        self.in_use.lock().remove(&self.name);
    }
}

fn in_the_way(folder: &Path) -> Error {
    Error::failed(format_args!(
        "{} is in the way; remove it",
        folder.display()
    ))
}

/// Identifies the mount that a path is on. A rename cannot cross mounts even on one disk, and
/// systemd makes such mounts for a service.
fn mount_of(path: &Path) -> Option<(u64, u64)> {
    #[cfg(target_os = "linux")]
    let mount = {
        use rustix::fs::{AtFlags, CWD, StatxFlags, statx};
        statx(CWD, path, AtFlags::empty(), StatxFlags::MNT_ID).map_or(0, |it| it.stx_mnt_id)
    };
    #[cfg(not(target_os = "linux"))]
    let mount = 0;
    Some((fs::metadata(path).ok()?.dev(), mount))
}

/// Whether another user could rename something on the way into `folder`.
fn is_within_others_reach(folder: &Path) -> bool {
    let me = rustix::process::geteuid().as_raw();
    let mut on_the_way = folder.ancestors().flat_map(fs::metadata);
    on_the_way.any(|found| {
        let is_sticky = found.mode() & 0o1000 != 0;
        ![0, me].contains(&found.uid()) || found.mode() & 0o022 != 0 && !is_sticky
    })
}

fn is_ours(found: &fs::Metadata) -> bool {
    found.is_dir()
        && found.uid() == rustix::process::geteuid().as_raw()
        && found.mode() & 0o022 == 0
}

fn remove(entry: &Path) {
    if let Ok(folder) = fs::read_link(entry)
        && fs::symlink_metadata(&folder).is_ok_and(|found| is_ours(&found))
    {
        remove_own(&folder);
    }
    remove_own(entry);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pinned_folder_is_not_swapped_for_a_link() {
        let top = tempfile::tempdir().unwrap();
        let [partials, moved, private] = ["p", "moved", "private"].map(|it| top.path().join(it));
        let mut workspace = Partials::new(partials.clone()).claim("w", None).unwrap();
        workspace.pin().unwrap();
        fs::create_dir(&private).unwrap();
        fs::rename(partials.join("w"), &moved).unwrap();
        symlink(&private, partials.join("w")).unwrap();
        fs::write(workspace.folder().join("data"), "x").unwrap();
        assert!(moved.join("data").exists() && !private.join("data").exists());
    }
}
