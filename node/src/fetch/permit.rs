//! The Use gate: the only way from a download on disk to its bytes.
//!
//! What lies in a workspace may have come to another person, or under a permission that has since
//! ended. So a reader gets none of it until a host has sent something to this very command. By then
//! the policies have been asked, the ledger has charged the use, and the trail has its event.

use std::ops::Range;
use std::sync::Arc;

use phera_wire::{Error, Result};

use super::assembly::Assembly;
use super::partial_file::PartialFile;
use crate::store::{Blob, FolderIndex};
use crate::views::{LazyDocument, check_document_size};

/// Fetched bytes that may be handed over.
pub(crate) struct Permitted {
    assembly: Arc<Assembly>,
    file: Arc<PartialFile>,
}

impl Permitted {
    pub(super) fn of(assembly: &Arc<Assembly>, file: &Arc<PartialFile>) -> Result<Self> {
        match assembly.is_permitted() {
            true => Ok(Self {
                assembly: assembly.clone(),
                file: file.clone(),
            }),
            false => Err(Error::unavailable(
                "no host has permitted this use; try again",
            )),
        }
    }

    pub(crate) fn blob(&self) -> &Blob {
        self.file.blob()
    }

    /// Reads a folder's listing, which has been fetched.
    pub(crate) fn index(&self) -> Result<FolderIndex> {
        let (data, manifest) = (self.blob().data(), self.assembly.manifest());
        tokio::task::block_in_place(|| FolderIndex::read(data, manifest))
    }

    /// Bytes that have been fetched, to be checked against a schema.
    pub(crate) fn document(&self, bytes: Range<u64>) -> LazyDocument {
        let file = self.file.clone();
        LazyDocument::new(move || {
            check_document_size(bytes.end - bytes.start)?;
            file.read(bytes.clone())
        })
    }
}
