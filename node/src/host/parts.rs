//! Telling a reader where one part of a folder lies, so that the ledger can record the whole use at
//! once, and need record none for a path that is not there.

use std::sync::Arc;

use phera_wire::message::{FindPart, FoundPart, Part};
use phera_wire::{Error, Key, Layout, Manifest, Result, ViewReceipt};
use tokio::sync::Mutex;

use super::gate::Gate;
use super::slots::Slots;
use crate::catalog::Inventory;
use crate::state::Signer;
use crate::store::{Blob, Fault, FolderIndex, IndexCache, PartExtent, blocking, groups_of};

pub(crate) struct PartFinder {
    gate: Arc<Gate>,
    slots: Arc<Slots>,
    inventory: Arc<Inventory>,
    indexes: Arc<IndexCache>,
    /// Held while a listing is decoded, so that many requests cannot multiply its memory.
    decoding: Mutex<()>,
    signer: Signer,
}

impl PartFinder {
    pub(crate) fn new(
        gate: &Arc<Gate>,
        slots: &Arc<Slots>,
        inventory: &Arc<Inventory>,
        indexes: &Arc<IndexCache>,
        signer: &Signer,
    ) -> Arc<Self> {
        Arc::new(Self {
            gate: gate.clone(),
            slots: slots.clone(),
            inventory: inventory.clone(),
            indexes: indexes.clone(),
            decoding: Mutex::new(()),
            signer: signer.clone(),
        })
    }

    /// The inner error says why the folder has no such part.
    pub(crate) async fn find(&self, peer: Key, find: &FindPart) -> Result<Result<FoundPart>> {
        let grantor = self.gate.grantor().await?;
        let pass = self
            .gate
            .enforce(|it| it.admit_render(grantor, peer, &find.render))?;
        let _slot = self.slots.take(peer).await?;
        let allowed = self.gate.enforce(|it| it.check(&pass))?;
        if allowed.redaction.is_some() {
            return Err(Error::denied("you may see only a view of it"));
        }
        let manifest = allowed.manifest;
        if !matches!(manifest.layout, Layout::Folder { .. }) {
            return Err(Error::bad_input("only a folder has a listing and paths"));
        }
        let blob = Arc::new(self.inventory.open_for_peer(&manifest)?);
        let extent = self.extent(&blob, &manifest, &find.part).await?;
        Ok(extent.map(|PartExtent { runs, size, .. }| {
            let receipt = self.signer.sign(&ViewReceipt {
                veil: find.part.digest(),
                reader: peer,
                size,
                item: manifest.item,
                version: manifest.version,
                hash: manifest.hash,
            });
            FoundPart::new(runs, receipt)
        }))
    }

    /// What a transfer of this part may send. A reader who names no part of the folder is sent its
    /// listing, which proves that to it.
    pub(super) async fn to_send(
        &self,
        blob: &Arc<Blob>,
        manifest: &Manifest,
        part: &Part,
    ) -> Result<PartExtent> {
        if !matches!(manifest.layout, Layout::Folder { .. }) {
            return PartExtent::of_file(blob.root().size(), part);
        }
        let extent = self.extent(blob, manifest, part).await?;
        Ok(extent.unwrap_or_else(|_| PartExtent::of_listing(manifest)))
    }

    async fn extent(
        &self,
        blob: &Arc<Blob>,
        manifest: &Manifest,
        part: &Part,
    ) -> Result<Result<PartExtent>> {
        if *part == Part::Listing {
            return Ok(Ok(PartExtent::of_listing(manifest)));
        }
        let index = self.index(blob, manifest).await?;
        let (folder, part) = (manifest.clone(), part.clone());
        blocking(move || index.extent(&folder, &part)).await
    }

    async fn index(&self, blob: &Arc<Blob>, manifest: &Manifest) -> Result<Arc<FolderIndex>> {
        if let Some(index) = self.indexes.get(manifest) {
            return Ok(index);
        }
        let _one_at_a_time = self.decoding.lock().await;
        if let Some(index) = self.indexes.get(manifest) {
            return Ok(index);
        }
        let (blob, folder) = (blob.clone(), manifest.clone());
        let index = blocking(move || sound_index(&blob, &folder)).await?;
        let index = index.map_err(|fault| self.inventory.on_fault(manifest, fault))?;
        Ok(self.indexes.keep(manifest, index))
    }
}

/// A damaged listing must not pass for one that lacks the path.
pub(super) fn sound_index(blob: &Blob, manifest: &Manifest) -> Result<FolderIndex, Fault> {
    let listing = groups_of(0..manifest.listing_bytes());
    if !blob.sound_groups(listing.clone())?.contains_range(listing) {
        return Err(Fault::Corrupt);
    }
    FolderIndex::read(blob.data(), manifest).map_err(Fault::Disk)
}
