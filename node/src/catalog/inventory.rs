//! Keeping the store and the state in agreement about which versions the node holds.

use std::collections::BTreeSet;
use std::sync::Arc;

use phera_net::control::Meter;
use phera_wire::{BlobId, Error, Item, Manifest, Result};

use super::verify::verify;
use crate::state::{Edit, Records, Row, SharedState, State};
use crate::store::{Blob, Deletion, Fault, Store, Workspace};

pub(crate) struct Inventory {
    state: Arc<SharedState>,
    records: Arc<Records>,
    store: Arc<Store>,
}

impl Inventory {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        records: &Arc<Records>,
        store: &Arc<Store>,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            records: records.clone(),
            store: store.clone(),
        })
    }

    /// At the start: finds the versions whose files have gone, and sets aside and returns the files
    /// that no record names.
    pub(crate) fn reconcile(&self) -> Result<BTreeSet<BlobId>> {
        for manifest in self.held_manifests() {
            if !self.store.seems_whole(&manifest) {
                self.report_damage(&manifest);
            }
        }
        let state = self.state.read();
        for (item, number) in state.missing_versions() {
            if let Some(version) = item.version(number) {
                self.store.set_aside(version.blob);
            }
        }
        let rows = state.holdings.rows().chain(state.pinned.rows());
        let strays = self
            .store
            .keep_only(rows.flat_map(|row| row.held.clone()))?;
        self.store.clear_staging();
        Ok(strays)
    }

    /// Deletes the files that a crash left. Had the database gone back instead, they could be the
    /// last copies of what it has forgotten.
    pub(crate) fn delete_strays(&self, mut strays: BTreeSet<BlobId>) {
        let _cannot_fail = self.state.edit(|state| {
            let rows = state.holdings.rows().chain(state.pinned.rows());
            for version in rows.flat_map(|row| row.item.versions()) {
                strays.remove(&version.blob);
            }
            Ok(Edit {
                deletions: strays
                    .into_iter()
                    .map(Deletion::of_unacknowledged)
                    .collect(),
                is_quiet: true,
                ..Edit::default()
            })
        });
    }

    pub(super) fn held_manifests(&self) -> Vec<Manifest> {
        self.state
            .read()
            .holdings
            .rows()
            .flat_map(Row::held_versions)
            .map(|version| version.manifest.clone())
            .collect()
    }

    /// Moves a version's whole, synced bytes into the store, and records that the node holds it.
    pub(crate) fn adopt(&self, item: &Arc<Item>, blob: BlobId, from: &Workspace) -> Result<()> {
        self.state.edit(|state| {
            // A newer record may have arrived meanwhile.
            let known = state.holdings.get(item.name());
            let newest = known.map_or_else(
                || item.clone(),
                |row| {
                    state
                        .trust
                        .merge(item, &row.item)
                        .unwrap_or_else(|| row.item.clone())
                },
            );
            let held: Vec<_> = known
                .iter()
                .flat_map(|row| &row.held)
                .copied()
                .chain([blob])
                .collect();
            let row = Row::new(newest, &held);
            if item
                .puts_overlooked_by(&row.item)
                .any(|put| put.blob == blob)
            {
                self.store.install(from, blob)?;
                let pinned = vec![state.pinned.with(&Row::new(item.clone(), &[]), &[blob])];
                return Ok(Edit {
                    pinned,
                    ..Edit::default()
                });
            }
            if !row.held.contains(&blob) {
                from.abandon();
                return Err(Error::stale(
                    "the version was removed while it was being copied",
                ));
            }
            self.store.install(from, blob)?;
            Ok(Edit::of(row))
        })?;
        self.records.sign_in(item.name())
    }

    /// Adopts a version that has been set aside, if it is sound. What is damaged stays where it is, for
    /// a repair to build on. Returns whether its files were there to be read.
    pub(crate) async fn take_back(&self, item: &Arc<Item>, manifest: &Manifest) -> bool {
        let Ok(workspace) = self.store.workspace(manifest.blob()) else {
            return false;
        };
        let Ok(blob) = Blob::open(workspace.blob_paths(), manifest) else {
            return false;
        };
        if verify(blob, &Meter::default()).await.is_ok()
            && let Err(error) = self.adopt(item, manifest.blob(), &workspace)
        {
            let (number, item) = (manifest.version, &manifest.item);
            tracing::warn!("cannot take in version {number} of {item}: {error}");
        }
        true
    }

    /// Opens a version for another member.
    pub(crate) fn open_for_peer(&self, manifest: &Manifest) -> Result<Blob> {
        self.store
            .open_blob(manifest)
            .map_err(|fault| self.on_fault(manifest, fault))
    }

    /// Turns a failed read into an error that a peer may see. A damaged version is also withdrawn.
    pub(crate) fn on_fault(&self, manifest: &Manifest, fault: Fault) -> Error {
        match fault {
            Fault::Corrupt => {
                self.report_damage(manifest);
                Error::failed("the host's copy is damaged")
            }
            Fault::Disk(error) => {
                tracing::error!("{error}");
                Error::unavailable("the host cannot read its disk")
            }
        }
    }

    /// Stops offering a version. The network then repairs a replica, and an owner its own copy.
    pub(super) fn report_damage(&self, manifest: &Manifest) {
        let blob = manifest.blob();
        let without = |state: &State| {
            self.store.check_present()?;
            let Some(row) = state
                .holdings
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
                may_stay_unsaved: true,
                ..Edit::of(Row::new(row.item.clone(), &held))
            })
        };
        match self.state.edit_then(without, || self.store.set_aside(blob)) {
            Ok(()) => self.state.signals().version_missing.raise(),
            Err(error) => tracing::error!("{error}"),
        }
    }
}
