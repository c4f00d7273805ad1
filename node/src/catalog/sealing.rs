//! The Scope gate at an owner: every kept version has a seal that names all its item's datasets.
//!
//! A seal is a supernode's word on which datasets a version may hold. A version that was published
//! before the network had datasets has none, is taken to hold whatever its owner has read since, and
//! cannot be read without the ledger. One from before its item joined a dataset is inside that only
//! for members of this release, and only while a later version is kept.

use std::sync::Arc;
use std::time::Duration;

use phera_net::runtime::Retry;
use phera_wire::message::{Declare, Reseal};
use phera_wire::{ItemName, ItemRecord, Result, Sealed, Version};

use crate::state::{Edit, Records, SharedState, State};
use crate::uplink::Uplink;

const RESEAL: Retry = Retry::doubling(Duration::from_secs(2), Duration::from_secs(60));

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
            for name in self.items_to_seal() {
                is_done &= self.seal(&name).await.is_ok();
            }
            let signal = self.state.signals().seal_missing.raised();
            if is_done {
                backoff.reset();
                signal.await;
            } else {
                tokio::select! { () = signal => {}, _ = backoff.wait() => {} }
            }
        }
    }

    fn items_to_seal(&self) -> Vec<ItemName> {
        let state = self.state.read();
        let own = state.own_items().map(|row| &row.item);
        let is_wanting = |it: &Version| is_unsealed(&state, it) || !it.joined_since().is_empty();
        own.filter(|item| item.versions().iter().any(is_wanting))
            .map(|item| item.name().clone())
            .collect()
    }

    /// Gets the seals that an item's versions lack, and saves them without announcing them.
    pub(super) async fn seal(&self, name: &ItemName) -> Result<()> {
        let item = self.state.read().own_item(name)?.item.clone();
        let mut outcome = Ok(());
        for version in item.versions() {
            let seal = match self.new_seal(version).await {
                Ok(Some(seal)) => seal,
                Err(error) if error.is_transient() => return Err(error),
                other => {
                    outcome = outcome.and(other.map(drop));
                    continue;
                }
            };
            let attach = |record: &mut ItemRecord| {
                let same = record
                    .versions
                    .iter_mut()
                    .filter(|it| **it == version.edition);
                same.for_each(|kept| kept.seal = Some(seal.clone()));
                Ok(())
            };
            self.state
                .edit(|state| self.records.revised(state, name, attach).map(Edit::of))?;
        }
        outcome
    }

    async fn new_seal(&self, version: &Version) -> Result<Option<Sealed>> {
        let (mut edition, joins) = (version.edition.clone(), version.joined_since());
        if is_unsealed(&self.state.read(), version) {
            let declare = Declare {
                manifest: edition.manifest.clone(),
                sanitised: false,
                leg: None,
            };
            edition.seal = Some(self.uplink.request(declare).await?);
        }
        if !joins.is_empty() {
            let reseal = Reseal::new(edition.clone(), joins.clone());
            edition.seal = self
                .uplink
                .request_extended(&reseal)
                .await?
                .or(edition.seal);
        }
        Ok(edition
            .seal
            .filter(|it| Some(it) != version.edition.seal.as_ref()))
    }
}

fn is_unsealed(state: &State, version: &Version) -> bool {
    state.trust.has_walls()
        && version.manifest.writer.is_none()
        && state.trust.seal(version).is_none()
}
