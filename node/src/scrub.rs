//! Looking after the store: finding damage, mending it, and clearing what is left over.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use phera_net::control::Meter;
use phera_wire::message::{HostChoice, MAX_GROUPS, Purpose};
use phera_wire::{BlobId, Item, Manifest, Result};
use tokio::time::{sleep, timeout};

use crate::daemon::{Daemon, Edit};
use crate::publish::STAGING;
use crate::reports::{Damage, Scrubbed};
use crate::state::{self, Row, State};
use crate::store::{Blob, Fault};
use crate::transfer::{Want, blocking};

const TIDY_INTERVAL: Duration = Duration::from_secs(60);
const FIRST_RETRY: Duration = Duration::from_millis(100);
const LAST_RETRY: Duration = Duration::from_secs(30);
/// A scrub reads this many groups at a go, so that it stops promptly with the daemon.
const SCRUB_STEP: u32 = 64 * MAX_GROUPS;

impl Daemon {
    /// At start: squares the store with the catalog, after a crash or someone's tidying.
    pub(crate) fn take_stock(&self) -> Result<()> {
        for manifest in self
            .held_manifests()
            .iter()
            .filter(|manifest| !self.store.seems_whole(manifest))
        {
            self.report_damage(manifest);
        }
        let state = self.state();
        for (item, number) in self.lost_versions(&state) {
            item.version(number)
                .into_iter()
                .for_each(|version| self.store.set_aside(version.blob));
        }
        self.store
            .keep_only(state.catalog.rows().flat_map(|row| row.held.clone()))?;
        self.store.incoming.expire(|name| {
            if name.starts_with(STAGING) {
                Duration::ZERO
            } else {
                Duration::MAX
            }
        });
        drop(state);
        self.refresh_records()
    }

    fn held_manifests(&self) -> Vec<Manifest> {
        self.state()
            .catalog
            .rows()
            .flat_map(Row::held_versions)
            .map(|version| version.manifest.clone())
            .collect()
    }

    /// The versions of its own items that the node does not have.
    pub(crate) fn lost_versions(&self, state: &State) -> Vec<(Arc<Item>, u64)> {
        let own = state.catalog.rows().filter(|row| state.owns(&row.item));
        own.flat_map(|row| {
            let lost = row
                .item
                .versions()
                .iter()
                .filter(|version| !row.has(version));
            lost.map(|version| (row.item.clone(), version.manifest.version))
        })
        .collect()
    }

    /// Those of them that it once had. The others are puts, which it is still to fetch.
    pub(crate) fn damaged_versions(&self, state: &State) -> Vec<(Arc<Item>, u64)> {
        self.lost_versions(state)
            .into_iter()
            .filter(|(item, version)| *version <= item.signed_in())
            .collect()
    }

    /// Stops offering a version. The network then mends a replica, and this node its own copy.
    pub(crate) fn report_damage(&self, manifest: &Manifest) {
        let blob = manifest.blob();
        let without = |state: &State| {
            self.store.check_present()?;
            let Some(row) = state
                .catalog
                .get(&manifest.item)
                .filter(|row| row.held.contains(&blob))
            else {
                return Ok(Edit::default());
            };
            tracing::error!(
                "version {} of {} is damaged here",
                manifest.version,
                manifest.item
            );
            let held: Vec<_> = row
                .held
                .iter()
                .copied()
                .filter(|held| *held != blob)
                .collect();
            Ok(Edit {
                is_withdrawal: true,
                ..Edit::of(Row::new(row.item.clone(), &held))
            })
        };
        match self.edit_then(without, || self.store.set_aside(blob)) {
            Ok(()) => self.lost.notify_one(),
            Err(error) => tracing::error!("{error}"),
        }
    }

    /// Reads everything that the node holds against its hashes.
    pub(crate) async fn scrub(&self, meter: &Meter) -> Result<Scrubbed> {
        self.store.check_present()?;
        let manifests = self.held_manifests();
        let bytes = manifests.iter().map(Manifest::stored_size).sum();
        meter.start("checking", 0, bytes);
        let lost = self.damaged_versions(&self.state());
        let mut damaged: Vec<_> = lost
            .into_iter()
            .map(|(item, version)| Damage {
                item: item.name().clone(),
                version,
            })
            .collect();
        for manifest in &manifests {
            let is_held = || {
                self.state()
                    .catalog
                    .get(&manifest.item)
                    .is_some_and(|row| row.held.contains(&manifest.blob()))
            };
            match async { self.verify(self.store.open_blob(manifest)?, meter).await }.await {
                Err(Fault::Corrupt) if is_held() => {
                    self.report_damage(manifest);
                    damaged.push(Damage {
                        item: manifest.item.clone(),
                        version: manifest.version,
                    });
                }
                Err(Fault::Disk(error)) => return Err(error),
                _ => {}
            }
        }
        self.edit(|_| {
            let mut edit = Edit::default();
            edit.batch.put(&state::LAST_SCRUB, &(), &self.now());
            Ok(edit)
        })?;
        Ok(Scrubbed {
            versions: manifests.len(),
            bytes,
            damaged,
        })
    }

    async fn verify(&self, blob: Blob, meter: &Meter) -> Result<(), Fault> {
        let blob = Arc::new(blob);
        for start in blob.groups().step_by(SCRUB_STEP as usize) {
            let (reading, groups) = (
                blob.clone(),
                start..blob.groups().end.min(start.saturating_add(SCRUB_STEP)),
            );
            let wanted = groups.clone();
            let sound = blocking(move || reading.sound_groups(wanted))
                .await
                .map_err(Fault::Disk)??;
            if !sound.contains_range(groups) {
                return Err(Fault::Corrupt);
            }
            meter.advance(blob.bytes_in(&sound));
        }
        Ok(())
    }

    pub(crate) async fn look_after_store(self: Arc<Self>) {
        let (interval, grace) = (self.settings.scrub_interval.0, self.settings.repair_grace.0);
        let mut last_scrub = self
            .db
            .get(&state::LAST_SCRUB, &())
            .ok()
            .flatten()
            .unwrap_or_default();
        loop {
            if self.now().since(last_scrub) >= interval {
                last_scrub = self.now();
                if let Err(error) = self.scrub(&Meter::default()).await {
                    tracing::error!("cannot scrub the store: {error}");
                }
            }
            tokio::task::block_in_place(|| self.expire_partials());
            sleep(
                TIDY_INTERVAL
                    .min(interval)
                    .min(grace.max(Duration::from_secs(1))),
            )
            .await;
        }
    }

    /// What remains of its own damaged versions is kept for good, and of a damaged replica for as
    /// long as an unfinished get. A copy that was broken off has been made elsewhere by then.
    fn expire_partials(&self) {
        let keep = self.settings.keep_partial.0;
        self.downloads.expire(|_| keep);
        let lost = self.lost_versions(&self.state());
        let own = lost
            .iter()
            .filter_map(|(item, number)| Some(item.version(*number)?.blob.0.to_string()));
        let (own, incoming): (HashSet<_>, _) = (own.collect(), &self.store.incoming);
        incoming.expire(|name| match own.contains(name) {
            true => Duration::MAX,
            false if incoming.is_cherished(name) => keep,
            false => self.settings.repair_grace.0,
        });
    }

    /// Takes in the puts that the ledger recorded after this host had stopped waiting, or had died.
    async fn adopt_committed_puts(&self, examined: &mut HashSet<BlobId>) {
        let awaited: Vec<(Arc<Item>, Manifest)> = {
            let state = self.state();
            let shared = state
                .catalog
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
                    .incoming
                    .is_cherished(&version.blob.0.to_string())
            });
            here.map(|(row, version)| (row.item.clone(), version.manifest.clone()))
                .collect()
        };
        for (item, manifest) in awaited {
            let Ok(workspace) = self.store.workspace(manifest.blob()) else {
                continue;
            };
            if let Ok(blob) = Blob::open(workspace.blob_paths(), &manifest)
                && examined.insert(manifest.blob())
                && self.verify(blob, &Meter::default()).await.is_ok()
                && let Err(error) = self.adopt(&item, manifest.blob(), &workspace)
            {
                tracing::warn!(
                    "cannot take in version {} of {}: {error}",
                    manifest.version,
                    manifest.item
                );
            }
        }
    }

    /// Fetches the versions of its own items that it lacks: damaged ones, and others' puts.
    pub(crate) async fn restore_lost_versions(self: Arc<Self>) {
        let (mut retry, mut tried) = (FIRST_RETRY, HashSet::new());
        let mut examined = HashSet::new();
        loop {
            self.adopt_committed_puts(&mut examined).await;
            let lost = self.lost_versions(&self.state());
            for (item, version) in &lost {
                let figures = self.resources();
                let want = Want::new(item.name().clone(), Some(*version), Purpose::Copy(figures));
                // The first try may find the bytes sound after all. Later ones need a host.
                let is_first = tried.insert((item.name().clone(), *version));
                if (is_first
                    || self
                        .sources(&want, HostChoice::Except(Vec::new()))
                        .await
                        .is_ok())
                    && self
                        .fetch_into_store(item, *version, figures, Meter::default())
                        .await
                        .is_ok()
                {
                    tracing::info!("restored version {version} of {}", item.name());
                    tried.remove(&(item.name().clone(), *version));
                }
            }
            let wait = if lost.is_empty() {
                Duration::from_secs(3600)
            } else {
                retry
            };
            retry = match timeout(wait, self.lost.notified()).await {
                Ok(()) => FIRST_RETRY,
                Err(_) => LAST_RETRY.min(retry * 2),
            };
        }
    }
}
