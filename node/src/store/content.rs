//! The content store: each version's bytes under its [`BlobId`].
//!
//! Bytes are synced and renamed into place before the database names them, and deleted after it
//! has stopped naming them. So a crash leaves at worst a stray file, which the next start removes
//! once it knows that it is not the database that has gone back.

use std::collections::{BTreeSet, HashSet};
use std::fs::{self, DirBuilder};
use std::io::Read;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use phera_net::terminal::size;
use phera_net::{Home, IoContext, Settings, sync_folder};
use phera_wire::{BlobId, Digest, Error, Key, Manifest, Result, random_bytes};

use super::blob::{Blob, BlobPaths, Fault};
use super::deletion::{Deletion, blob_named, blob_of_file, remove_own};
use super::disk::{free_space, link_or_copy};
use super::partials::{Partials, Workspace};

const MARKER: &str = "phera-store";
const FORMAT: u32 = 1;
/// How the names of staging workspaces begin.
const STAGING: &str = "publishing";

pub(crate) struct Store {
    root: PathBuf,
    incoming: Partials,
}

/// Bytes that are hashed and synced on the store's disk, and are not yet a version of any item.
/// They are deleted when this is dropped, unless they have been installed.
pub(crate) struct StagedBlob {
    pub(crate) workspace: Workspace,
    pub(crate) hash: Digest,
    pub(crate) size: u64,
}

impl Store {
    /// Where a node's store is.
    pub(crate) fn location(home: &Home, settings: &Settings) -> PathBuf {
        home.dir()
            .join(settings.store.as_deref().unwrap_or("store".as_ref()))
    }

    /// Whether a folder is some node's store. `has` says whether it has a file.
    pub(crate) fn is_store(has: impl Fn(&str) -> bool) -> bool {
        has(MARKER)
    }

    /// Opens the store of the node with this key. Only a node that holds nothing may start a new
    /// one.
    pub(crate) fn open(root: &Path, node: Key, may_create: bool) -> Result<Self> {
        let store = Self {
            root: root.to_owned(),
            incoming: Partials::new(root.join("incoming"), None),
        };
        let (marker, expected) = (root.join(MARKER), marking(node));
        let place = root.display();
        match fs::read(&marker) {
            Ok(found) if found == expected.as_bytes() && store.blobs().is_dir() => Ok(store),
            Ok(found)
                if found.starts_with(format!("format {FORMAT}\nnode ").as_bytes())
                    && found != expected.as_bytes() =>
            {
                Err(Error::failed(format_args!(
                    "the store at {place} is another node's; set `store` to a folder of this node's own"
                )))
            }
            Ok(_) => Err(Error::failed(format_args!(
                "the store at {place} is damaged, or comes from a newer phera; restore it, or upgrade"
            ))),
            Err(_) if may_create => {
                DirBuilder::new()
                    .recursive(true)
                    .mode(0o700)
                    .create(store.blobs())
                    .at("create", root)?;
                phera_net::write_private(&marker, expected.as_bytes())?;
                Ok(store)
            }
            Err(_) => Err(store.vanished()),
        }
    }

    /// Makes it the store of the node's new key.
    pub(crate) fn hand_to(&self, node: Key) -> Result<()> {
        phera_net::write_private(&self.root.join(MARKER), marking(node).as_bytes())
    }

    /// Refuses if the store's disk has gone, when every version would otherwise look damaged.
    pub(crate) fn check_present(&self) -> Result<()> {
        if self.root.join(MARKER).exists() {
            Ok(())
        } else {
            Err(self.vanished())
        }
    }

    fn vanished(&self) -> Error {
        Error::failed(format_args!(
            "the store at {} is missing, and this node's items are in it; mount its disk, or set \
             `store` in settings.toml to where it has moved",
            self.root.display()
        ))
    }

    pub(crate) fn root(&self) -> &Path {
        &self.root
    }

    pub(crate) fn blobs(&self) -> PathBuf {
        self.root.join("blobs")
    }

    /// Versions on their way in, and damaged ones that wait to be repaired.
    pub(crate) fn incoming(&self) -> &Partials {
        &self.incoming
    }

    pub(crate) fn paths(&self, blob: BlobId) -> BlobPaths {
        let [data, tree] =
            ["data", "tree"].map(|part| self.blobs().join(format!("{}.{part}", blob.0)));
        BlobPaths { data, tree }
    }

    pub(crate) fn free_space(&self) -> u64 {
        free_space(&self.root)
    }

    pub(crate) fn open_blob(&self, manifest: &Manifest) -> Result<Blob, Fault> {
        Blob::open(self.paths(manifest.blob()), manifest)
    }

    /// Whether its files exist and have the right length. Nothing is read.
    pub(crate) fn seems_whole(&self, manifest: &Manifest) -> bool {
        let paths = self.paths(manifest.blob());
        paths.tree.exists()
            && fs::metadata(paths.data).is_ok_and(|found| found.len() == manifest.stored_size())
    }

    pub(crate) fn workspace(&self, blob: BlobId) -> Result<Workspace> {
        self.check_present()?;
        self.incoming.claim(&blob.0.to_string())
    }

    /// Copies bytes in and hashes them. With no `length`, `source` is read to its end.
    pub(crate) fn stage(&self, source: impl Read, length: Option<u64>) -> Result<StagedBlob> {
        let workspace = self
            .incoming
            .claim(&format!("{STAGING}-{}", Digest(random_bytes())))?;
        workspace.abandon();
        let paths = workspace.blob_paths();
        let (hash, size) = match length {
            Some(length) => (Blob::ingest(&paths, source.take(length), length)?, length),
            None => {
                let free = self.free_space();
                let (hash, size) = Blob::ingest_to_end(&paths, source.take(free + 1))?;
                if size > free {
                    return Err(self.too_full(size, free));
                }
                (hash, size)
            }
        };
        Ok(StagedBlob {
            workspace,
            hash,
            size,
        })
    }

    pub(crate) fn check_room_for(&self, needed: u64) -> Result<()> {
        match self.free_space() {
            free if needed > free => Err(self.too_full(needed, free)),
            _ => Ok(()),
        }
    }

    fn too_full(&self, needed: u64, free: u64) -> Error {
        Error::failed(format_args!(
            "the disk is full: the node's own copy needs {}, and {} has {} free; free some space and try again",
            size(needed),
            self.root.display(),
            size(free)
        ))
    }

    /// Deletes what an earlier run had staged, since nothing can resume it.
    pub(crate) fn clear_staging(&self) {
        self.incoming
            .expire(|name| match name.starts_with(STAGING) {
                true => Duration::ZERO,
                false => Duration::MAX,
            });
    }

    /// Moves synced files into the store.
    pub(crate) fn install(&self, from: &Workspace, blob: BlobId) -> Result<()> {
        move_blob(&from.blob_paths(), &self.paths(blob))?;
        from.abandon();
        sync_folder(&self.blobs())
    }

    /// Moves a damaged version to `incoming`, so that a repair fetches only its bad groups.
    pub(crate) fn set_aside(&self, blob: BlobId) {
        if let Ok(workspace) = self.workspace(blob) {
            workspace.mark_as_only_copy();
            let _partly_missing = move_blob(&self.paths(blob), &workspace.blob_paths());
        }
    }

    pub(crate) fn delete(&self, deletion: Deletion) {
        let BlobPaths { data, tree } = self.paths(deletion.blob());
        [data, tree].iter().for_each(|path| remove_own(path));
        self.incoming.discard(&deletion.blob().0.to_string());
    }

    /// Gives the bytes that lie in `folder` as `old` a further place in the store, as `new`.
    pub(crate) fn install_twin(&self, folder: &Path, old: BlobId, new: BlobId) -> Result<()> {
        let workspace = self.workspace(new)?;
        let BlobPaths { data, tree } = workspace.blob_paths();
        for (part, path) in [("data", data), ("tree", tree)] {
            let file = format!("{}.{part}", old.0);
            link_or_copy(&folder.join(&file), workspace.folder())?;
            fs::rename(workspace.folder().join(file), &path).at("write", &path)?;
        }
        self.install(&workspace, new)
    }

    /// Deletes the blobs in a folder whose twins are in the store, and the folder if that empties it.
    pub(crate) fn clear_twins(folder: &Path) {
        let entries = fs::read_dir(folder).into_iter().flatten().flatten();
        entries.for_each(|entry| remove_own(&entry.path()));
        let _only_if_empty = fs::remove_dir(folder);
    }

    /// Sets aside every blob but these, and returns the ones that it did.
    pub(crate) fn keep_only(
        &self,
        blobs: impl Iterator<Item = BlobId>,
    ) -> Result<BTreeSet<BlobId>> {
        let kept: HashSet<BlobId> = blobs.collect();
        let entries = fs::read_dir(self.blobs())
            .at("read", &self.blobs())?
            .flatten();
        let found = entries.filter_map(|it| blob_of_file(it.file_name().to_str()?));
        let strays: BTreeSet<_> = found.filter(|blob| !kept.contains(blob)).collect();
        strays.iter().for_each(|blob| self.set_aside(*blob));
        Ok(strays)
    }

    /// What has been set aside as perhaps an only copy.
    pub(crate) fn only_copies(&self) -> Vec<BlobId> {
        let names = self.incoming.folders().map(|(name, _)| name);
        let marked = names.filter(|name| self.incoming.may_be_only_copy(name));
        marked.filter_map(|name| blob_named(&name)).collect()
    }

    /// Takes the store's path out of an error that another member will read.
    pub(crate) fn without_paths(&self, error: Error) -> Error {
        let message = error
            .message
            .replace(&*self.root.to_string_lossy(), "its store");
        Error::new(error.kind, message)
    }
}

fn marking(node: Key) -> String {
    format!("format {FORMAT}\nnode {node}\n")
}

fn move_blob(from: &BlobPaths, to: &BlobPaths) -> Result<()> {
    let tree = fs::rename(&from.tree, &to.tree).at("move", &from.tree);
    fs::rename(&from.data, &to.data)
        .at("move", &from.data)
        .and(tree)
}
