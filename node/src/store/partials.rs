//! Private folders for unfinished work. What is in one is never mistaken for whole, since it
//! reaches its real place only by a rename.

use std::collections::HashSet;
use std::fs::{self, DirBuilder, File};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;
use phera_net::IoContext;
use phera_wire::{Error, Manifest, Result};

use super::blob::{self, Blob, BlobPaths};
use super::deletion::{is_workspace_name, remove_own};
use super::staging::{FolderId, StagingNotes, age};

const ONLY_COPY_MARKER: &str = "cherished";

#[derive(Clone)]
pub(crate) struct Partials {
    folder: PathBuf,
    /// Only gets have staging folders.
    staging: Option<Arc<StagingNotes>>,
    in_use: Arc<Mutex<HashSet<String>>>,
}

/// One folder, which no other task uses while this exists. Dropping it leaves the folder for a
/// later attempt, unless it has been abandoned.
pub(crate) struct Workspace {
    name: String,
    folder: PathBuf,
    /// The staging folder and the open files in it, if the blob is kept there and not here.
    lent: Option<(PathBuf, [File; 2])>,
    is_new: bool,
    is_resumable: AtomicBool,
    partials: Partials,
}

impl Partials {
    pub(crate) fn new(folder: PathBuf, staging: Option<Arc<StagingNotes>>) -> Self {
        let partials = Self {
            folder,
            staging,
            in_use: Arc::default(),
        };
        partials.take_in_linked_folders();
        partials
    }

    /// The first release kept a get onto another disk wholly there, and only a link here. Its blob
    /// stays there, as in a staging folder.
    fn take_in_linked_folders(&self) {
        let Some(staging) = &self.staging else {
            return;
        };
        for (name, entry) in self.folders().filter(|(name, _)| is_workspace_name(name)) {
            let Ok(elsewhere) = fs::read_link(&entry) else {
                continue;
            };
            if staging.note(&name, &elsewhere, None).is_ok() {
                remove_own(&entry);
                let _or_it_starts_anew = make_private(&entry);
                let _or_it_counts_anew = fs::copy(elsewhere.join("usage"), entry.join("usage"));
            }
        }
    }

    /// The folder called `name`, with whatever an earlier attempt left in it. If another task is
    /// using that, it is a new one.
    pub(crate) fn claim(&self, name: &str) -> Result<Workspace> {
        let _already_there = make_private(&self.folder);
        let free_name = {
            let mut in_use = self.in_use.lock();
            let others = (1..).map(|n| format!("{name}-{n}"));
            let mut names = [name.to_owned()].into_iter().chain(others);
            names
                .find(|name| in_use.insert(name.clone()))
                .expect("the names never run out")
        };
        let mut workspace = Workspace {
            folder: self.path(&free_name),
            lent: None,
            is_new: true,
            is_resumable: (free_name == name).into(),
            name: free_name,
            partials: self.clone(),
        };
        if let Err(error) = make_private(&workspace.folder) {
            let found = fs::symlink_metadata(&workspace.folder).map_err(|_| error);
            if !found.at("create", &workspace.folder)?.is_dir() {
                return Err(Error::failed(format_args!(
                    "{} is in the way; remove it",
                    workspace.folder.display()
                )));
            }
            workspace.is_new = false;
        }
        Ok(workspace)
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }

    pub(crate) fn has(&self, name: &str) -> bool {
        self.path(name).exists()
    }

    /// Whether its blob is in a staging folder that is not in `near`.
    pub(crate) fn is_kept_elsewhere_than(&self, name: &str, near: Option<&Path>) -> bool {
        let staging = self.staging.as_ref().and_then(|it| it.of(name));
        staging.is_some_and(|it| it.parent() != near)
            && !BlobPaths::within(&self.path(name)).data.exists()
    }

    pub(crate) fn may_be_only_copy(&self, name: &str) -> bool {
        self.folder.join(name).join(ONLY_COPY_MARKER).exists()
    }

    /// Deletes a folder, unless it is in use.
    pub(crate) fn discard(&self, name: &str) {
        let in_use = self.in_use.lock();
        if !in_use.contains(name) {
            self.remove(name);
        }
    }

    fn remove(&self, name: &str) {
        self.staging.iter().for_each(|it| it.release(name));
        remove_own(&self.path(name));
    }

    /// The name and path of each folder.
    pub(crate) fn folders(&self) -> impl Iterator<Item = (String, PathBuf)> {
        let entries = fs::read_dir(&self.folder).into_iter().flatten().flatten();
        entries.map(|it| (it.file_name().to_string_lossy().into_owned(), it.path()))
    }

    /// Deletes the folders that have lain untouched for longer than `life` gives for their name.
    pub(crate) fn expire(&self, life: impl Fn(&str) -> Duration) {
        for (name, folder) in self.folders() {
            if age(&folder) >= life(&name) {
                self.discard(&name);
            }
        }
        if let Some(staging) = &self.staging {
            let strays = staging.workspaces().into_iter().filter(|it| !self.has(it));
            strays.for_each(|name| self.discard(&name));
            staging.sweep();
        }
    }
}

impl Workspace {
    /// Notes a staging folder for it inside `near`, and returns its path. `afresh` gives up the one
    /// of an earlier attempt.
    pub(crate) fn staging_folder(
        &self,
        (near, id): (&Path, Option<FolderId>),
        afresh: bool,
    ) -> Result<PathBuf> {
        let notes = self.partials.staging.as_ref();
        let notes = notes.ok_or_else(|| Error::failed("only a get has a staging folder"))?;
        if afresh {
            notes.release(&self.name);
        }
        notes.assign(&self.name, near, id)
    }

    /// Keeps the blob in these files of its staging folder, and drops the one that was here.
    pub(crate) fn keep_blob_in(&mut self, staging: PathBuf, files: [File; 2]) {
        let BlobPaths { data, tree } = self.blob_paths();
        let _none_there = [data, tree].map(fs::remove_file);
        self.lent = Some((staging, files));
    }

    /// Opens its blob for filling in, and keeps whatever is there.
    pub(crate) fn open_partial(&self, manifest: &Manifest) -> Result<Blob> {
        let Some((staging, [data, tree])) = &self.lent else {
            let paths = self.blob_paths();
            return Blob::open_partial(paths.clone(), blob::create(&paths)?, manifest);
        };
        let [data, tree] = [data, tree].map(|file| file.try_clone().at("open", staging));
        Blob::open_partial(BlobPaths::within(staging), [data?, tree?], manifest)
    }

    /// Whether no earlier attempt has left anything.
    pub(crate) fn is_new(&self) -> bool {
        self.is_new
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
        self.is_resumable.load(Ordering::Relaxed)
    }

    /// Has the folder deleted when this is dropped.
    pub(crate) fn abandon(&self) {
        self.is_resumable.store(false, Ordering::Relaxed);
    }
}

impl Drop for Workspace {
    fn drop(&mut self) {
        // Its age is told from this folder, so writing elsewhere must show here.
        if self.lent.take().is_some() {
            let _or_it_goes_sooner =
                File::open(&self.folder).and_then(|it| it.set_modified(SystemTime::now()));
        }
        if !*self.is_resumable.get_mut() {
            self.partials.remove(&self.name);
        }
        self.partials.in_use.lock().remove(&self.name);
    }
}

fn make_private(folder: &Path) -> std::io::Result<()> {
    DirBuilder::new().mode(0o700).create(folder)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_get_that_the_first_release_left_on_another_disk_goes_on_there() {
        let (top, name) = (tempfile::tempdir().unwrap(), "ab".repeat(32));
        let [folder, usb] = ["partial", "usb"].map(|it| top.path().join(it));
        let elsewhere = usb.join(format!(".phera-{name}"));
        fs::create_dir_all(&elsewhere).unwrap();
        fs::write(elsewhere.join("usage"), "the use's id").unwrap();
        fs::create_dir(&folder).unwrap();
        std::os::unix::fs::symlink(&elsewhere, folder.join(&name)).unwrap();

        let notes = Arc::new(StagingNotes::new(top.path().join("staging")));
        let workspace = Partials::new(folder, Some(notes)).claim(&name).unwrap();
        assert_eq!(
            workspace.staging_folder((&usb, None), false).unwrap(),
            elsewhere
        );
        let usage = fs::read(workspace.folder().join("usage")).unwrap();
        assert_eq!(usage, b"the use's id");
        workspace.abandon();
        drop(workspace);
        assert!(!elsewhere.exists());
    }
}
