//! Where a get's result goes.

use std::fs::File;
use std::path::Path;

use phera_wire::listing::Stamp;
use phera_wire::{Manifest, Result};

use crate::reports::Skipped;
use crate::store::FolderEntry;

/// Takes a get's result once all of it has been verified. Its methods may block.
pub(crate) trait Sink: Send {
    /// Called before the network is asked. It may refuse, and may name a folder: the download is
    /// then kept on that folder's disk, so that the result can be moved there without a copy.
    fn prepare(&self) -> Result<Option<&Path>> {
        Ok(None)
    }

    /// Where on this machine the result goes, if it has a lasting place.
    fn location(&self) -> Option<&Path> {
        None
    }

    /// Called once the version is known. A refusal here costs no use.
    fn check(&self, _manifest: &Manifest) -> Result<()> {
        Ok(())
    }

    /// Takes an item that is a single file.
    fn adopt_file(&mut self, file: FinishedFile<'_>) -> Result<()>;

    /// Takes a folder item, or one file or folder in it, and returns what it left out. `scratch` is
    /// a private folder beside the download, and is deleted afterwards.
    fn unpack(&mut self, top: FolderEntry<'_>, scratch: &Path) -> Result<Vec<Skipped>>;
}

/// A finished download. The sink may read it, or keep it by renaming it.
pub(crate) struct FinishedFile<'a> {
    pub(crate) file: &'a File,
    pub(crate) path: &'a Path,
    pub(crate) executable: bool,
    pub(crate) modified: Stamp,
}
