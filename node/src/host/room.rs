//! Setting room aside for a version before its bytes come.

use std::sync::Arc;

use phera_wire::message::Upload;
use phera_wire::{Error, Item, Manifest, Result, Version};

use super::gate::Gate;
use crate::state::{Capacity, Reservation, SharedState};
use crate::store::Store;

pub(crate) struct Room {
    state: Arc<SharedState>,
    capacity: Arc<Capacity>,
    store: Arc<Store>,
    gate: Arc<Gate>,
}

impl Room {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        capacity: &Arc<Capacity>,
        store: &Arc<Store>,
        gate: &Arc<Gate>,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            capacity: capacity.clone(),
            store: store.clone(),
            gate: gate.clone(),
        })
    }

    /// If only the item's earlier versions are in the way, they are deleted.
    pub(super) fn reserve_for_replica(
        &self,
        item: &Arc<Item>,
        version: Version,
    ) -> Result<Reservation<'_>> {
        self.capacity.reserve(item, version, |version, coming| {
            let fits = |keeps_earlier| {
                self.gate
                    .enforce(|it| it.check_room((item, version), coming, keeps_earlier))
            };
            fits(true).or_else(|_| {
                fits(false)?;
                self.state.delete_replica(item.name(), |_| Ok(()))
            })
        })
    }

    /// Nothing is deleted for a put, since it may still fail. A put to one of the node's own items
    /// counts against no limit, and need only fit the disk.
    pub(super) fn reserve_for_put(
        &self,
        upload: &Upload,
        manifest: &Manifest,
    ) -> Result<Option<Reservation<'_>>> {
        let item = self.state.read().item(&manifest.item);
        match item.filter(|item| !self.state.read().owns(item)) {
            Some(item) => {
                let version = item.draft(&upload.manifest, manifest.clone());
                let reserved = self.capacity.reserve(&item, version, |version, coming| {
                    self.gate
                        .enforce(|it| it.check_room((&item, version), coming, true))
                });
                reserved.map(Some)
            }
            None if manifest.stored_size() > self.store.free_space() => {
                Err(Error::failed("not enough room"))
            }
            None => Ok(None),
        }
    }
}
