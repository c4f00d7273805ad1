//! Giving up versions that this host should not hold, without losing the last copy of any.

use std::sync::Arc;
use std::time::Duration;

use phera_wire::message::OwnersCopies;
use phera_wire::{BlobId, ItemName, Result};
use tokio::time::{sleep, timeout};

use super::gate::Gate;
use crate::state::{Row, SharedState};
use crate::store::{OwnersVersions, Reason};
use crate::uplink::Uplink;

/// Lets a burst of changes cost one look through the replicas.
const DEBOUNCE: Duration = Duration::from_secs(1);
/// Catches what raises no change here, such as an owner's fetching a version.
const PRUNE_INTERVAL: Duration = Duration::from_secs(60);

pub(crate) struct Surplus {
    state: Arc<SharedState>,
    gate: Arc<Gate>,
    uplink: Arc<Uplink>,
}

impl Surplus {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        gate: &Arc<Gate>,
        uplink: &Arc<Uplink>,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            gate: gate.clone(),
            uplink: uplink.clone(),
        })
    }

    /// Deletes the versions that `choose` picks, if they are known to be elsewhere. A survey has
    /// found that of the `secured` one.
    pub(super) async fn give_up(
        &self,
        item: &ItemName,
        secured: Option<BlobId>,
        choose: impl FnOnce(&Row) -> Result<Vec<u64>>,
    ) -> Result<()> {
        let is_in_doubt = |row: &Row| row.held.iter().any(|it| Some(*it) != secured);
        let must_ask = self
            .state
            .read()
            .holdings
            .get(item)
            .is_some_and(is_in_doubt);
        let mut owners = OwnersVersions::OutOfReach;
        if must_ask
            && let Ok(answer) = self
                .uplink
                .request_extended(&OwnersCopies::new(item.clone()))
                .await
        {
            owners = answer
                .flatten()
                .map_or(OwnersVersions::SignedIn, OwnersVersions::Known);
        }
        let owners = &owners;
        self.state
            .give_up(item, Reason::Surplus { secured, owners }, choose)
    }

    /// The Scope gate at a host. Supernodes place an item by its newest version, so the host itself
    /// holds each earlier one to the same policies and limits.
    pub(crate) async fn keep_pruning(self: Arc<Self>) {
        let mut changes = self.state.changes();
        loop {
            sleep(DEBOUNCE).await;
            changes.mark_unchanged();
            for item in self.items_with_earlier_versions() {
                let unwanted = self.gate.enforce(|it| it.unwanted_versions(&item));
                if !unwanted.is_empty() && self.uplink.session().await.is_ok() {
                    let _or_at_the_next_look = self.give_up(&item, None, |_| Ok(unwanted)).await;
                }
            }
            let _ = timeout(PRUNE_INTERVAL, changes.changed()).await;
        }
    }

    fn items_with_earlier_versions(&self) -> Vec<ItemName> {
        let state = self.state.read();
        let is_earlier =
            |row: &Row, blob: &BlobId| row.item.latest().is_some_and(|it| it.blob != *blob);
        let hosted = state.holdings.rows().filter(|row| !state.owns(&row.item));
        hosted
            .filter(|row| row.held.iter().any(|blob| is_earlier(row, blob)))
            .map(|row| row.item.name().clone())
            .collect()
    }
}
