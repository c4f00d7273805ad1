//! The content store: each version's bytes under its [`BlobId`].
//!
//! Bytes are synced and renamed into place before the database names them, and deleted after it
//! has stopped naming them. So a crash leaves at worst a stray file, which the next start removes.

mod blob;
mod partials;

use std::collections::HashSet;
use std::fs::{self, DirBuilder};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use phera_net::{IoContext, sync_folder};
use phera_wire::{BlobId, Error, Key, Manifest, Result};

pub(crate) use self::blob::{Blob, BlobPaths, Fault, groups_of};
pub(crate) use self::partials::{Partials, Workspace};

const MARKER: &str = "phera-store";
const FORMAT: u32 = 1;

pub(crate) struct Store {
    root: PathBuf,
    /// Versions on their way in, and damaged ones on their way to being mended.
    pub(crate) incoming: Partials,
}

impl Store {
    /// Opens the store of the node with this key. Only a node that holds nothing may start a new one.
    pub(crate) fn open(root: &Path, node: Key, may_create: bool) -> Result<Self> {
        let store = Self {
            root: root.to_owned(),
            incoming: Partials::new(root.join("incoming")),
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

    /// A quick look, without reading it.
    pub(crate) fn seems_whole(&self, manifest: &Manifest) -> bool {
        let paths = self.paths(manifest.blob());
        paths.tree.exists()
            && fs::metadata(paths.data).is_ok_and(|found| found.len() == manifest.stored_size())
    }

    pub(crate) fn workspace(&self, blob: BlobId) -> Result<Workspace> {
        self.check_present()?;
        self.incoming.claim(&blob.0.to_string(), None)
    }

    /// Moves synced files into the store.
    pub(crate) fn install(&self, from: &Workspace, blob: BlobId) -> Result<()> {
        move_blob(&from.blob_paths(), &self.paths(blob))?;
        from.abandon();
        sync_folder(&self.blobs())
    }

    /// Moves a damaged version to where it is mended, so that only its bad groups are fetched again.
    pub(crate) fn set_aside(&self, blob: BlobId) {
        if let Ok(workspace) = self.workspace(blob) {
            workspace.cherish();
            let _partly_missing = move_blob(&self.paths(blob), &workspace.blob_paths());
        }
    }

    pub(crate) fn delete(&self, blob: BlobId) {
        let BlobPaths { data, tree } = self.paths(blob);
        let _already_gone = (fs::remove_file(data), fs::remove_file(tree));
        self.incoming.discard(&blob.0.to_string());
    }

    /// Deletes the files of every blob but these.
    pub(crate) fn keep_only(&self, blobs: impl Iterator<Item = BlobId>) -> Result<()> {
        let kept: HashSet<String> = blobs.map(|blob| blob.0.to_string()).collect();
        for entry in fs::read_dir(self.blobs())
            .at("read", &self.blobs())?
            .flatten()
        {
            let path = entry.path();
            if !path
                .file_stem()
                .and_then(|stem| stem.to_str())
                .is_some_and(|stem| kept.contains(stem))
            {
                let _ = fs::remove_file(path);
            }
        }
        Ok(())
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

/// What can be written under `path`, less a margin for the hash trees and the database.
pub(crate) fn free_space(path: &Path) -> u64 {
    let available =
        rustix::fs::statvfs(path).map_or(0, |disk| disk.f_bavail.saturating_mul(disk.f_frsize));
    (available - available / 200).saturating_sub(256 << 10)
}
