//! Checking the store against its hashes now and then, and clearing out old unfinished work.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use phera_net::Clock;
use phera_net::control::Meter;
use phera_net::db::Db;
use phera_wire::{Manifest, Result};
use tokio::time::sleep;

use super::inventory::Inventory;
use super::verify::verify;
use crate::reports::{Damage, Scrubbed};
use crate::state::{Edit, SharedState, tables};
use crate::store::{Fault, Partials, Store};

/// How often unfinished work is looked over, at the least and at the most.
const LONGEST_TIDY_INTERVAL: Duration = Duration::from_secs(60);
const SHORTEST_TIDY_INTERVAL: Duration = Duration::from_secs(1);

pub(crate) struct ScrubSettings {
    pub(crate) scrub_interval: Duration,
    pub(crate) keep_partial: Duration,
    pub(crate) repair_grace: Duration,
}

pub(crate) struct Scrubber {
    state: Arc<SharedState>,
    db: Arc<Db>,
    store: Arc<Store>,
    inventory: Arc<Inventory>,
    /// Unfinished gets.
    downloads: Arc<Partials>,
    clock: Clock,
    settings: ScrubSettings,
}

impl Scrubber {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        db: &Arc<Db>,
        store: &Arc<Store>,
        inventory: &Arc<Inventory>,
        downloads: &Arc<Partials>,
        clock: Clock,
        settings: ScrubSettings,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            db: db.clone(),
            store: store.clone(),
            inventory: inventory.clone(),
            downloads: downloads.clone(),
            clock,
            settings,
        })
    }

    pub(crate) async fn run(self: Arc<Self>) {
        let (interval, grace) = (self.settings.scrub_interval, self.settings.repair_grace);
        let mut last_scrub = self
            .db
            .get(&tables::LAST_SCRUB, &())
            .ok()
            .flatten()
            .unwrap_or_default();
        loop {
            if self.clock.now().distance(last_scrub) >= interval {
                last_scrub = self.clock.now();
                if let Err(error) = self.scrub(&Meter::default()).await {
                    tracing::error!("cannot scrub the store: {error}");
                }
            }
            tokio::task::block_in_place(|| self.expire_partials());
            let soonest = grace.min(self.settings.keep_partial);
            let pause = soonest.clamp(SHORTEST_TIDY_INTERVAL, LONGEST_TIDY_INTERVAL);
            sleep(pause.min(interval)).await;
        }
    }

    /// Reads everything that the node holds against its hashes.
    pub(crate) async fn scrub(&self, meter: &Meter) -> Result<Scrubbed> {
        self.store.check_present()?;
        let manifests = self.inventory.held_manifests();
        let bytes = manifests.iter().map(Manifest::stored_size).sum();
        meter.start("checking", 0, bytes);
        let missing = self.state.read().damaged_versions();
        let mut damaged: Vec<_> = missing
            .into_iter()
            .map(|(item, version)| Damage {
                item: item.name().clone(),
                version,
            })
            .collect();
        for manifest in &manifests {
            match async { verify(self.store.open_blob(manifest)?, meter).await }.await {
                Err(Fault::Corrupt) if self.state.read().holds(manifest) => {
                    self.inventory.report_damage(manifest);
                    damaged.push(Damage {
                        item: manifest.item.clone(),
                        version: manifest.version,
                    });
                }
                Err(Fault::Disk(error)) => return Err(error),
                _ => {}
            }
        }
        self.state.edit(|_| {
            let mut edit = Edit::default();
            edit.batch.put(&tables::LAST_SCRUB, &(), &self.clock.now());
            Ok(edit)
        })?;
        Ok(Scrubbed {
            versions: manifests.len(),
            bytes,
            damaged,
        })
    }

    /// Deletes old unfinished work. What is left of the node's own damaged versions is kept for
    /// good. What may be an only copy is kept for `keep_partial`, as an unfinished get is. A
    /// replica that broke off is kept for `repair_grace`, by when the network has made one
    /// elsewhere.
    fn expire_partials(&self) {
        let keep = self.settings.keep_partial;
        self.downloads.expire(|_| keep);
        let missing = self.state.read().missing_versions();
        let own = missing
            .iter()
            .filter_map(|(item, number)| Some(item.version(*number)?.blob.0.to_string()));
        let (own, incoming): (HashSet<_>, _) = (own.collect(), self.store.incoming());
        incoming.expire(|name| match own.contains(name) {
            true => Duration::MAX,
            false if incoming.may_be_only_copy(name) => keep,
            false => self.settings.repair_grace,
        });
    }
}
