//! Where a get's result goes.

use std::ffi::OsString;
use std::fs::File;
use std::path::Path;
use std::time::Duration;

use phera_wire::listing::Stamp;
use phera_wire::{ItemName, Layout, Result};
use serde::{Deserialize, Serialize};

use crate::reports::Skipped;
use crate::store::FolderEntry;
use crate::store::staging::FolderId;

/// Takes a get's result once all of it has been verified. Its methods may block.
pub(crate) trait Sink: Send {
    /// Where on this machine the result goes, if it has a lasting place.
    fn destination(&self) -> Option<&Destination> {
        None
    }

    /// Called once the version is known. A refusal here costs no use.
    fn check(&mut self, _item: &ItemName, _layout: Layout) -> Result<()> {
        Ok(())
    }

    /// Called before the download, if there is a destination. It may lend a data file and a tree file
    /// in its staging folder, so that the result can be moved into place without a copy.
    fn stage(&mut self, _plan: &StagingPlan) -> Result<Option<[File; 2]>> {
        Ok(None)
    }

    /// Takes an item that is a single file.
    fn adopt_file(&mut self, file: FinishedFile<'_>) -> Result<()>;

    /// Takes a folder item, or one file or folder in it, from the item's `data`. Returns what it left
    /// out.
    fn unpack(&mut self, top: FolderEntry<'_>, data: &File) -> Result<Vec<Skipped>>;

    /// Called last, however the get has ended. Returns those of the leftovers that are now gone.
    fn tidy(&mut self, _leftovers: Leftovers) -> Vec<OsString> {
        Vec::new()
    }
}

/// Both paths are absolute.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Destination {
    pub(crate) path: OsString,
    /// The nearest folder above it that exists.
    pub(crate) near: OsString,
    pub(crate) near_id: Option<FolderId>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct StagingPlan {
    /// The folder in which the sink may prepare the result. An earlier attempt may have made it.
    pub(crate) folder: OsString,
    /// The length of the data file.
    pub(crate) size: u64,
    /// Whether most of that length may stay unwritten.
    pub(crate) is_part: bool,
    pub(crate) is_folder_item: bool,
    /// Whether files that the sink lends would be used.
    pub(crate) wants_files: bool,
}

/// A finished download. The sink may read it, or keep it by renaming it.
pub(crate) struct FinishedFile<'a> {
    pub(crate) file: &'a File,
    pub(crate) path: &'a Path,
    pub(crate) executable: bool,
    pub(crate) modified: Stamp,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Leftovers {
    /// Staging folders that no get needs, and that the daemon cannot reach.
    pub(crate) folders: Vec<OsString>,
    /// Any other staging folder is of no use either, once it is this old.
    pub(crate) keep_partial: Duration,
}
