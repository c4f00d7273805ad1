//! Having one of this supernode's own hosts take or give up a replica.

use std::sync::Arc;
use std::time::{Duration, Instant};

use phera_net::{CALL_TIMEOUT, within};
use phera_wire::message::{
    Assign, CopyProgress, GROUP_BYTES, MAX_STRANGER_FRAME, Op, Order, Release, Stock,
};
use phera_wire::{
    Error, Grant, GrantAction, Item, ItemName, Key, PolicyVersions, Result, Signed, random_bytes,
};

use crate::daemon::Daemon;
use crate::nodes::Setback;
use crate::query_evaluator::Siting;

/// More wait for a later review. Each takes a stream, and a few mebibytes at the host.
const COPIES_PER_HOST: usize = 16;
/// Long enough to check a large partial copy, or to sync a finished one.
const STALL: Duration = Duration::from_secs(300);
/// How long a host that failed to copy an item is passed over for it.
const SETBACK: Duration = Duration::from_secs(10);

impl Daemon {
    /// An order from another supernode.
    pub(crate) async fn on_order(self: &Arc<Self>, order: &Order) -> Result<()> {
        self.ready().await;
        if order.keep {
            return self.assign(order);
        }
        let picture = self
            .picture(self.ordered_item(order)?, self.settings.repair_grace.0)
            .await?;
        if !picture
            .plan()
            .release
            .iter()
            .any(|site| site.key == order.host)
        {
            return Err(Error::denied(
                "by this supernode's own survey, the replica is still needed",
            ));
        }
        self.release(order).await
    }

    fn ordered_item(&self, order: &Order) -> Result<Arc<Item>> {
        let item = self.placed(&order.item).filter(|item| {
            (item.revision(), item.last_version()) == (order.revision, order.version)
        });
        item.ok_or_else(|| Error::stale("the item has changed since the order was given"))
    }

    /// Checks the policies, signs a grant, and sets the host copying.
    pub(super) fn assign(self: &Arc<Self>, order: &Order) -> Result<()> {
        self.check_in_touch(self.now())?;
        let item = self.ordered_item(order)?;
        let grant = self.update(|state, now| {
            let id = state.nodes.attached(order.host)?;
            let siting = Siting::new(state, &item, now)
                .filter(|_| item.wanted() > 0 && item.owner().key != order.host);
            let (Some(siting), Some(latest)) = (siting, item.latest()) else {
                return Err(Error::denied("its owner wants no replica there"));
            };
            if matches!(siting.stock(id), Stock::Newest | Stock::Copying { .. }) {
                return Ok(None);
            }
            if let Some(objection) = siting.objection(id) {
                return Err(Error::denied(objection.reason()));
            }
            drop(siting);
            let host = &mut state.nodes[id];
            if !host.is_live() || host.copies.len() >= COPIES_PER_HOST {
                return Err(Error::unavailable("the host is busy"));
            }
            host.copies.insert(order.item.clone(), 0);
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
                    network: state.trust.stamp_for(None),
                },
                leg: None,
                began: now,
                issued: now,
                expires: now + self.settings.grant_life.0,
            };
            Ok(Some(Signed::new(
                &grant,
                &self.identity,
                state.trust.network(),
            )))
        })?;
        if let Some(grant) = grant {
            tokio::spawn(self.clone().see_through(
                order.clone(),
                Assign {
                    grant,
                    dossier: item.dossier(),
                },
            ));
        }
        Ok(())
    }

    async fn see_through(self: Arc<Self>, order: Order, assign: Assign) {
        let copying = async {
            self.record_hosting(&order).await?;
            self.update(|state, _| {
                let host = state.nodes.get_mut(order.host);
                host.map(|host| host.cleared_copies.insert(order.item.clone()))
            });
            self.follow_copy(order.host, &order.item, assign).await
        };
        let outcome = copying.await;
        self.update(|state, now| {
            let Some(host) = state.nodes.get_mut(order.host) else {
                return;
            };
            host.copies.remove(&order.item);
            host.cleared_copies.remove(&order.item);
            match outcome {
                Ok(()) => tracing::info!("{} now holds {}", host.member.name(), order.item),
                Err(error) => {
                    tracing::info!(
                        "{} could not copy {}: {error}",
                        host.member.name(),
                        order.item
                    );
                    let setback = Setback {
                        revision: order.revision,
                        until: now + SETBACK,
                        reason: error.message,
                    };
                    host.setbacks.insert(order.item.clone(), setback);
                }
            }
        });
        self.keeper.review(order.item, self.now());
    }

    /// Has the ledger decide whether a host may take a dataset's information, so that two
    /// competitors' replicas cannot race onto it.
    async fn record_hosting(&self, order: &Order) -> Result<()> {
        let item = self.ordered_item(order)?;
        let (host, taint) = {
            let state = self.state();
            let host = state.nodes[state.nodes.attached(order.host)?]
                .member
                .name()
                .clone();
            (
                host,
                item.latest()
                    .map(|latest| state.trust.taint(latest))
                    .unwrap_or_default(),
            )
        };
        if taint.is_clean() {
            Ok(())
        } else {
            self.transact(Op::Store { host, taint }).await.map(drop)
        }
    }

    async fn follow_copy(
        self: &Arc<Self>,
        host: Key,
        item: &ItemName,
        assign: Assign,
    ) -> Result<()> {
        let size = self
            .placed(item)
            .and_then(|item| Some(item.latest()?.manifest.stored_size()))
            .unwrap_or(0);
        let ((), mut channel) = within(CALL_TIMEOUT, self.overlay.converse(host, assign)).await?;
        channel.limit_frames(MAX_STRANGER_FRAME);
        let (mut best, mut last_progress) = (0, Instant::now());
        while let CopyProgress::Fetched(bytes) =
            within(CALL_TIMEOUT, channel.receive_reply()).await?
        {
            if bytes.min(size) >= best + GROUP_BYTES {
                (best, last_progress) = (bytes.min(size), Instant::now());
            } else if last_progress.elapsed() > STALL {
                return Err(Error::unavailable("its copy has stopped advancing"));
            }
            self.update(|state, _| {
                let id = state.nodes.attached(host)?;
                state.nodes[id].copies.insert(item.clone(), bytes);
                Ok::<_, Error>(())
            })?;
        }
        Ok(())
    }

    pub(super) async fn release(&self, order: &Order) -> Result<()> {
        self.check_in_touch(self.now())?;
        let item = self.ordered_item(order)?;
        self.state().nodes.attached(order.host)?;
        self.overlay
            .call(
                order.host,
                Release {
                    item: item.name().clone(),
                    revision: order.revision,
                    version: order.version,
                },
            )
            .await
    }
}
