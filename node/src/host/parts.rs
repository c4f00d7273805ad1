//! Telling a reader where one part of a folder lies, so that the ledger can record the whole use at
//! once, and need record none for a path that is not there.

use std::sync::Arc;

use phera_net::IoContext;
use phera_wire::message::{FindPart, FoundPart, Part};
use phera_wire::{Error, Key, Layout, Manifest, Result, ViewReceipt};

use super::gate::Gate;
use super::slots::Slots;
use crate::catalog::Inventory;
use crate::state::Signer;
use crate::store::{Blob, Fault, FolderIndex, PartExtent, blocking, groups_of};

pub(crate) struct PartFinder {
    gate: Arc<Gate>,
    slots: Arc<Slots>,
    inventory: Arc<Inventory>,
    signer: Signer,
}

impl PartFinder {
    pub(crate) fn new(
        gate: &Arc<Gate>,
        slots: &Arc<Slots>,
        inventory: &Arc<Inventory>,
        signer: &Signer,
    ) -> Arc<Self> {
        Arc::new(Self {
            gate: gate.clone(),
            slots: slots.clone(),
            inventory: inventory.clone(),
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
        let blob = Arc::new(self.inventory.open_for_peer(&manifest)?);
        let extent = self.extent(&blob, &manifest, &find.part).await?;
        Ok(extent.map(|PartExtent { runs, size }| {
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

    pub(super) async fn extent(
        &self,
        blob: &Arc<Blob>,
        manifest: &Manifest,
        part: &Part,
    ) -> Result<Result<PartExtent>> {
        if !matches!(manifest.layout, Layout::Folder { .. }) {
            return Err(Error::bad_input("only a folder has parts"));
        }
        let (blob, folder, part) = (blob.clone(), manifest.clone(), part.clone());
        let finding = blocking(move || Ok(sound_index(&blob, &folder)?.extent(&folder, &part)));
        finding
            .await?
            .map_err(|fault| self.inventory.on_fault(manifest, fault))
    }
}

/// A damaged listing must not pass for one that lacks the path.
fn sound_index(blob: &Blob, manifest: &Manifest) -> Result<FolderIndex, Fault> {
    let listing = groups_of(0..manifest.listing_bytes());
    if !blob.sound_groups(listing.clone())?.contains_range(listing) {
        return Err(Fault::Corrupt);
    }
    let data = blob.data().try_clone().at("open", &blob.paths().data);
    data.and_then(|data| FolderIndex::read(data, manifest))
        .map_err(Fault::Disk)
}
