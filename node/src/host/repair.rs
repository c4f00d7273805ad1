//! Getting the versions that the node should hold and does not: damaged ones, and others' puts.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use phera_net::control::Meter;
use phera_net::runtime::Retry;
use phera_wire::message::Purpose;
use phera_wire::{BlobId, Item, Manifest};
use tokio::time::timeout;

use super::copier::Copier;
use crate::catalog::Inventory;
use crate::fetch::{Locator, Want, any_host};
use crate::state::{Capacity, SharedState};
use crate::store::Store;

const REFETCH: Retry = Retry::doubling(Duration::from_millis(100), Duration::from_secs(30));
/// How often it looks when nothing is missing, and nothing signals that something may be.
const IDLE_INTERVAL: Duration = Duration::from_secs(3600);

pub(crate) struct Repair {
    state: Arc<SharedState>,
    store: Arc<Store>,
    capacity: Arc<Capacity>,
    inventory: Arc<Inventory>,
    locator: Arc<Locator>,
    copier: Arc<Copier>,
}

impl Repair {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        store: &Arc<Store>,
        capacity: &Arc<Capacity>,
        inventory: &Arc<Inventory>,
        locator: &Arc<Locator>,
        copier: &Arc<Copier>,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            store: store.clone(),
            capacity: capacity.clone(),
            inventory: inventory.clone(),
            locator: locator.clone(),
            copier: copier.clone(),
        })
    }

    pub(crate) async fn run(self: Arc<Self>) {
        let mut backoff = REFETCH.start();
        let (mut tried, mut examined) = (HashSet::new(), HashSet::new());
        loop {
            self.adopt_committed_puts(&mut examined).await;
            let missing = self.state.read().missing_versions();
            for (item, version) in &missing {
                let key = (item.name().clone(), *version);
                if self
                    .restore(item, *version, tried.insert(key.clone()))
                    .await
                {
                    tracing::info!("restored version {version} of {}", item.name());
                    tried.remove(&key);
                }
            }
            let wait = backoff.next_wait().filter(|_| !missing.is_empty());
            let signal = self.state.signals().version_missing.raised();
            if timeout(wait.unwrap_or(IDLE_INTERVAL), signal).await.is_ok() {
                backoff.reset();
            }
        }
    }

    /// A first try goes ahead with no host, since the bytes that were set aside may prove sound.
    /// Reading them again is costly, so later tries wait until there is a host.
    async fn restore(&self, item: &Arc<Item>, version: u64, is_first_try: bool) -> bool {
        let resources = self.capacity.resources();
        let want = Want::new(item.name().clone(), Some(version), Purpose::Copy(resources));
        if !is_first_try && self.locator.find_hosts(&want, any_host()).await.is_err() {
            return false;
        }
        self.copier
            .copy(item, version, resources, Meter::default())
            .await
            .is_ok()
    }

    /// Adopts the puts whose bytes came here, and that the ledger recorded only after this host had
    /// stopped waiting for its answer, or had died.
    async fn adopt_committed_puts(&self, examined: &mut HashSet<BlobId>) {
        let awaited: Vec<(Arc<Item>, Manifest)> = {
            let state = self.state.read();
            let shared = state
                .holdings
                .rows()
                .filter(|row| row.item.is_shared() && !row.held.is_empty());
            let missing = shared.flat_map(|row| {
                row.item
                    .versions()
                    .iter()
                    .filter(|version| !row.has(version))
                    .map(move |version| (row, version))
            });
            let here = missing.filter(|(_, version)| {
                self.store
                    .incoming()
                    .may_be_only_copy(&version.blob.0.to_string())
            });
            here.map(|(row, version)| (row.item.clone(), version.manifest.clone()))
                .collect()
        };
        for (item, manifest) in awaited {
            let blob = manifest.blob();
            if !examined.contains(&blob) && self.inventory.take_back(&item, &manifest).await {
                examined.insert(blob);
            }
        }
    }
}
