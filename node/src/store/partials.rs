//! Private folders for unfinished work. What is in one is never mistaken for whole, since it
//! reaches its real place only by a rename.

use std::collections::HashSet;
use std::fs::{self, DirBuilder};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, symlink};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use phera_net::IoContext;
use phera_wire::{Error, Result};

use super::BlobPaths;

const CHERISHED: &str = "cherished";

pub(crate) struct Partials {
    folder: PathBuf,
    in_use: Arc<Mutex<HashSet<String>>>,
}

/// The sole use of one folder. Dropping it leaves the folder for a later attempt, if it is resumable.
pub(crate) struct Workspace {
    name: String,
    /// Its name among the partials, which is a link if the folder is on another disk.
    entry: PathBuf,
    folder: PathBuf,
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
    /// using that, a new one. It is put in `beside` if a rename could not reach there otherwise.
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
        let device = |path: &Path| fs::metadata(path).map(|found| found.dev()).ok();
        let elsewhere = beside.filter(|beside| device(beside) != device(&self.folder));
        let folder = elsewhere.map_or_else(
            || entry.clone(),
            |beside| beside.join(format!(".phera-{name}")),
        );
        let workspace = Workspace {
            name,
            entry,
            folder,
            is_resumable: is_first.into(),
            in_use: self.in_use.clone(),
        };

        if fs::read_link(&workspace.entry).ok().as_ref() != elsewhere.and(Some(&workspace.folder)) {
            remove(&workspace.entry);
            if elsewhere.is_some() {
                symlink(&workspace.folder, &workspace.entry).at("create", &workspace.entry)?;
            }
        }
        if let Err(error) = private().create(&workspace.folder) {
            let found = fs::symlink_metadata(&workspace.folder)
                .map_err(|_| error)
                .at("create", &workspace.folder)?;
            if !is_ours(&found) {
                return Err(Error::failed(format_args!(
                    "{} is in the way; remove it",
                    workspace.folder.display()
                )));
            }
        }
        Ok(workspace)
    }

    pub(crate) fn is_cherished(&self, name: &str) -> bool {
        self.folder.join(name).join(CHERISHED).exists()
    }

    /// Deletes a folder, unless it is in use.
    pub(crate) fn discard(&self, name: &str) {
        let in_use = self.in_use.lock();
        if !in_use.contains(name) {
            remove(&self.folder.join(name));
        }
    }

    /// Deletes the folders that have lain untouched for longer than `life` gives for their name.
    pub(crate) fn expire(&self, life: impl Fn(&str) -> Duration) {
        for entry in fs::read_dir(&self.folder).into_iter().flatten().flatten() {
            let name = entry.file_name().to_string_lossy().into_owned();
            let touched = [BlobPaths::within(&entry.path()).data, entry.path()]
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
    pub(crate) fn folder(&self) -> &Path {
        &self.folder
    }

    pub(crate) fn blob_paths(&self) -> BlobPaths {
        BlobPaths::within(&self.folder)
    }

    /// Marks what is here as possibly the only copy, which is worth keeping for longer.
    pub(crate) fn cherish(&self) {
        let _ = fs::File::create(self.folder.join(CHERISHED));
    }

    /// Makes the folder, and the names in it, durable.
    pub(crate) fn sync(&self) -> Result<()> {
        self.folder
            .ancestors()
            .take(3)
            .try_for_each(phera_net::sync_folder)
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

fn is_ours(found: &fs::Metadata) -> bool {
    found.is_dir()
        && found.uid() == rustix::process::geteuid().as_raw()
        && found.mode() & 0o022 == 0
}

fn remove(entry: &Path) {
    if let Ok(folder) = fs::read_link(entry)
        && fs::symlink_metadata(&folder).is_ok_and(|found| is_ours(&found))
    {
        let _ = fs::remove_dir_all(folder);
    }
    let _ = fs::remove_dir_all(entry);
}
