//! Copying a version from its other hosts into the store.

use std::sync::Arc;

use phera_net::control::Meter;
use phera_wire::message::Purpose;
use phera_wire::{Error, Item, Resources, Result};

use crate::catalog::Inventory;
use crate::fetch::{Downloader, Want, Wanted};
use crate::state::SharedState;
use crate::store::Store;

pub(crate) struct Copier {
    state: Arc<SharedState>,
    store: Arc<Store>,
    inventory: Arc<Inventory>,
    downloader: Arc<Downloader>,
}

impl Copier {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        store: &Arc<Store>,
        inventory: &Arc<Inventory>,
        downloader: &Arc<Downloader>,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            store: store.clone(),
            inventory: inventory.clone(),
            downloader: downloader.clone(),
        })
    }

    /// Returns once the node durably holds the version. The other hosts judge it by `resources`.
    pub(super) async fn copy(
        &self,
        item: &Arc<Item>,
        version: u64,
        resources: Resources,
        meter: Meter,
    ) -> Result<()> {
        let version = item
            .version(version)
            .ok_or_else(|| Error::not_found("the version is no longer kept"))?;
        let workspace = self.store.workspace(version.blob)?;
        let wanted = Wanted {
            want: Want::new(item.name().clone(), None, Purpose::Copy(resources)),
            manifest: &version.manifest,
            offers: Vec::new(),
            bytes_a_second: None,
            meter,
        };
        let mut download = self.downloader.open(wanted, &workspace)?;
        let fetching = download.fetch(Some(0..version.manifest.stored_size()));
        let fetched = fetching.await.inspect_err(|error| {
            // After a refusal or a full disk, a host deletes the part that it got. An owner keeps
            // it.
            if !error.is_transient() && !self.state.read().owns(item) {
                workspace.abandon();
            }
        })?;
        download.close();
        tokio::task::block_in_place(|| fetched.blob().sync())?;
        self.inventory.adopt(item, version.blob, &workspace)
    }
}
