//! Taking back into the store the replicas that a host's database has forgotten, as after a restore.
//! One of them may be the last copy of a put.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use phera_net::runtime::Retry;
use phera_wire::message::{Identify, MAX_IDENTIFIED};
use phera_wire::{BlobId, Result};

use crate::catalog::Inventory;
use crate::state::SharedState;
use crate::store::Store;
use crate::uplink::Uplink;

const ASK_AGAIN: Retry = Retry::doubling(Duration::from_secs(1), Duration::from_secs(60));

pub(crate) struct Salvage {
    state: Arc<SharedState>,
    store: Arc<Store>,
    inventory: Arc<Inventory>,
    uplink: Arc<Uplink>,
}

impl Salvage {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        store: &Arc<Store>,
        inventory: &Arc<Inventory>,
        uplink: &Arc<Uplink>,
    ) -> Self {
        Self {
            state: state.clone(),
            store: store.clone(),
            inventory: inventory.clone(),
            uplink: uplink.clone(),
        }
    }

    /// Runs once a start, for what has been set aside as perhaps an only copy.
    pub(crate) async fn run(self) {
        let mut backoff = ASK_AGAIN.start();
        for blobs in self.store.only_copies().chunks(MAX_IDENTIFIED) {
            let mut unknown = BTreeSet::from_iter(blobs.iter().copied());
            while !unknown.is_empty() {
                match self.take_back_some(&mut unknown).await {
                    Ok(true) => {}
                    Err(error) if error.is_transient() && backoff.wait().await => {}
                    Ok(false) | Err(_) => break,
                }
            }
        }
    }

    /// Takes out of `unknown` what the supernode can name, and says whether there was any.
    async fn take_back_some(&self, unknown: &mut BTreeSet<BlobId>) -> Result<bool> {
        let call = Identify::new(unknown.iter().copied().collect());
        let dossiers = self.uplink.request_extended(&call).await?;
        for dossier in dossiers.unwrap_or_default() {
            let item = self.state.read().trust.verify_item(&dossier)?;
            for version in item.versions().iter().filter(|it| unknown.remove(&it.blob)) {
                if self.inventory.take_back(&item, &version.manifest).await {
                    self.state.signals().schema_named.raise();
                }
            }
        }
        Ok(unknown.len() < call.blobs.len())
    }
}
