//! Having a host take or give up a replica. An order is carried out by the host's own supernode.

use std::sync::Arc;
use std::time::Duration;

use phera_net::runtime::has_fair_place;
use phera_net::{CALL_TIMEOUT, Overlay};
use phera_wire::message::{Assign, Call, Order, Release, Stock};
use phera_wire::{Error, Grant, GrantAction, Key, PolicyVersions, Result, random_bytes};

use super::copies::{Copies, ordered_item};
use crate::peers::Freshness;
use crate::query_evaluator::HostJudge;
use crate::state::{SharedState, Signer};

/// They are shared between owners, and more wait for a later review. Each takes a stream, and a few
/// mebibytes at the host.
const COPIES_PER_HOST: usize = 32;

pub(crate) struct Orders {
    state: Arc<SharedState>,
    freshness: Arc<Freshness>,
    overlay: Overlay,
    copies: Arc<Copies>,
    signer: Signer,
    grant_life: Duration,
}

impl Orders {
    pub(crate) fn new(
        state: Arc<SharedState>,
        freshness: Arc<Freshness>,
        overlay: Overlay,
        copies: Arc<Copies>,
        signer: Signer,
        grant_life: Duration,
    ) -> Self {
        Self {
            state,
            freshness,
            overlay,
            copies,
            signer,
            grant_life,
        }
    }

    /// Carries out an order, or sends it to the `supernode` that manages its host.
    pub(super) async fn give(&self, supernode: Key, order: Order) -> Result<()> {
        match (supernode == self.state.me(), order.keep) {
            (true, true) => self.assign(&order),
            (true, false) => self.release(&order).await,
            (false, _) => self.tell(supernode, order).await,
        }
    }

    /// Checks the policies, signs a grant, and sets the host copying.
    pub(super) fn assign(&self, order: &Order) -> Result<()> {
        self.freshness.check_in_touch(self.state.now())?;
        let item = ordered_item(&self.state.read(), order)?;
        let grant = self.state.update(|state, now| {
            let id = state.nodes().attached(order.host)?;
            let judge = HostJudge::new(state, &item, now)
                .filter(|_| item.wanted() > 0 && item.owner().key != order.host);
            let (Some(judge), Some(latest)) = (judge, item.latest()) else {
                return Err(Error::denied("its owner wants no replica there"));
            };
            if matches!(judge.stock(id), Stock::Newest | Stock::Copying { .. }) {
                return Ok(None);
            }
            if let Some(objection) = judge.objection(id) {
                return Err(Error::denied(objection.reason()));
            }
            drop(judge);
            let host = &state.nodes()[id];
            let own = host
                .copies
                .keys()
                .filter(|it| it.owner() == order.item.owner());
            if !host.is_live() || !has_fair_place(own.count(), host.copies.len(), COPIES_PER_HOST) {
                return Err(Error::unavailable("the host is busy"));
            }

            let grant = Grant {
                id: random_bytes(),
                subject: item.owner().key,
                acting: Default::default(),
                borrower: None,
                action: GrantAction::Place,
                item: order.item.clone(),
                version: latest.manifest.version,
                veil: None,
                host: order.host,
                policies: PolicyVersions {
                    item: item.revision(),
                    host: host.policy_version,
                    subject: 0,
                    network: state.trust().stamp_for(None),
                },
                leg: None,
                began: now,
                issued: now,
                expires: now + self.grant_life,
            };
            state.set_copy_progress(order.host, &order.item, 0)?;
            Ok(Some(self.signer.sign(&grant)))
        })?;
        if let Some(grant) = grant {
            let dossier = item.dossier();
            self.copies.start(order.clone(), Assign { grant, dossier });
        }
        Ok(())
    }

    pub(super) async fn release(&self, order: &Order) -> Result<()> {
        self.freshness.check_in_touch(self.state.now())?;
        let item = ordered_item(&self.state.read(), order)?;
        self.state.read().nodes().attached(order.host)?;
        let release = Release {
            item: item.name().clone(),
            revision: order.revision,
            version: order.version,
        };
        self.tell(order.host, release).await
    }

    /// Few reviews run at once, so no peer may draw its answer out.
    async fn tell<C: Call>(&self, peer: Key, call: C) -> Result<C::Reply> {
        let calling = self.overlay.call(peer, call);
        self.overlay.within(CALL_TIMEOUT, &[peer], calling).await
    }
}
