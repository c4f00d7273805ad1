//! Getting seals for versions that were published before the network had datasets.
//!
//! A seal is a supernode's word on which datasets a version may hold. A version without one is
//! taken to hold whatever its owner has read since, and cannot be read without the ledger.

use std::sync::Arc;
use std::time::Duration;

use phera_net::runtime::Retry;
use phera_wire::message::Declare;
use phera_wire::{ItemName, ItemRecord, Manifest, Result, Signed};

use crate::state::{Edit, Records, SharedState};
use crate::uplink::Uplink;

const RESEAL: Retry = Retry::every(Duration::from_secs(2));

pub(crate) struct Sealer {
    state: Arc<SharedState>,
    records: Arc<Records>,
    uplink: Arc<Uplink>,
}

impl Sealer {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        records: &Arc<Records>,
        uplink: &Arc<Uplink>,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            records: records.clone(),
            uplink: uplink.clone(),
        })
    }

    pub(crate) async fn run(self: Arc<Self>) {
        let mut backoff = RESEAL.start();
        loop {
            let mut is_done = true;
            for (name, manifest) in self.unsealed() {
                is_done &= self.seal(&name, manifest).await.is_ok();
            }
            if is_done {
                self.state.signals().trust_changed.raised().await;
            } else {
                backoff.wait().await;
            }
        }
    }

    fn unsealed(&self) -> Vec<(ItemName, Signed<Manifest>)> {
        let state = self.state.read();
        if !state.trust.has_walls() {
            return Vec::new();
        }
        let versions = state.own_items().flat_map(|row| row.item.versions());
        versions
            .filter(|it| it.manifest.writer.is_none() && state.trust.seal(it).is_none())
            .map(|it| (it.manifest.item.clone(), it.edition.manifest.clone()))
            .collect()
    }

    async fn seal(&self, name: &ItemName, manifest: Signed<Manifest>) -> Result<()> {
        let seal = self
            .uplink
            .request(Declare {
                manifest: manifest.clone(),
                sanitised: false,
                leg: None,
            })
            .await?;

        let attach = |record: &mut ItemRecord| {
            record
                .versions
                .iter_mut()
                .filter(|kept| kept.manifest == manifest)
                .for_each(|kept| kept.seal = Some(seal.clone()));
            Ok(())
        };
        self.state
            .edit(|state| self.records.revised(state, name, attach).map(Edit::of))
    }
}
