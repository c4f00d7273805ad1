//! Setting room aside for a version before its bytes come.

use std::sync::Arc;

use phera_wire::message::Upload;
use phera_wire::{Error, Item, Manifest, Result};

use super::gate::Gate;
use super::surplus::Surplus;
use crate::state::{Capacity, Reservation, SharedState};
use crate::store::Store;

pub(crate) struct Room {
    state: Arc<SharedState>,
    capacity: Arc<Capacity>,
    store: Arc<Store>,
    gate: Arc<Gate>,
    surplus: Arc<Surplus>,
}

impl Room {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        capacity: &Arc<Capacity>,
        store: &Arc<Store>,
        gate: &Arc<Gate>,
        surplus: &Arc<Surplus>,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            capacity: capacity.clone(),
            store: store.clone(),
            gate: gate.clone(),
            surplus: surplus.clone(),
        })
    }

    /// Sets room aside for an item's newest version. If only its earlier ones are in the way, those
    /// that its owner has are deleted.
    pub(super) async fn reserve_for_replica(&self, item: &Arc<Item>) -> Result<Reservation<'_>> {
        let latest = item
            .latest()
            .ok_or_else(|| Error::not_found("it has been removed"))?;
        let reserve = |keeps_earlier| {
            let draft = item.draft(&latest.edition.manifest, latest.manifest.clone());
            self.capacity.reserve(item, draft, |version, coming| {
                self.gate
                    .enforce(|it| it.check_room((item, version), coming, keeps_earlier))
            })
        };
        if let Ok(reserved) = reserve(true) {
            return Ok(reserved);
        }
        drop(reserve(false)?);
        self.surplus
            .give_up(item.name(), None, |row| Ok(row.numbers()))
            .await?;
        reserve(true)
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
