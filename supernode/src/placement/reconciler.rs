//! The reconciler: it reviews each item that is due, and orders the copies and deletions that bring
//! its replicas in line with its replication spec.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use phera_wire::message::{Order, Replication, Tend};
use phera_wire::{Error, Item, ItemName, Key, Result, Time};
use tokio::task::JoinSet;

use super::copies::ordered_item;
use super::orders::Orders;
use super::schedule::{ReviewOutcome, Schedule, is_responsible};
use super::survey::{Surveyed, Surveyor};
use crate::peers::{Freshness, Link, Links};
use crate::reports::Shortfall;
use crate::state::SharedState;

const REVIEWS_AT_ONCE: usize = 16;
/// How soon it notices that a review has come due.
const TICK: Duration = Duration::from_millis(250);
/// Catches what raises no event, such as a rule on the time of day.
const FULL_REVIEW_INTERVAL: Duration = Duration::from_secs(3600);

pub(crate) struct Reconciler {
    state: Arc<SharedState>,
    links: Arc<Links>,
    freshness: Arc<Freshness>,
    schedule: Arc<Schedule>,
    surveyor: Surveyor,
    orders: Orders,
    repair_grace: Duration,
}

impl Reconciler {
    pub(crate) fn new(
        state: Arc<SharedState>,
        links: Arc<Links>,
        freshness: Arc<Freshness>,
        schedule: Arc<Schedule>,
        surveyor: Surveyor,
        orders: Orders,
        repair_grace: Duration,
    ) -> Self {
        Self {
            state,
            links,
            freshness,
            schedule,
            surveyor,
            orders,
            repair_grace,
        }
    }

    pub(crate) async fn run(self: Arc<Self>) {
        let mut reviews = JoinSet::new();
        let mut under_review: HashMap<tokio::task::Id, ItemName> = HashMap::new();
        let (mut hosts_seen, mut next_full_review) = (0, self.state.now());
        loop {
            let now = self.state.now();
            if now >= next_full_review {
                self.schedule.review_all(now);
                next_full_review = now + FULL_REVIEW_INTERVAL;
            }
            self.update_schedule(&mut hosts_seen, now);
            let is_busy = |item: &ItemName| under_review.values().any(|busy| busy == item);
            for item in self
                .schedule
                .take_due(now, REVIEWS_AT_ONCE - reviews.len(), is_busy)
            {
                let task = reviews.spawn(self.clone().review(item.clone()));
                under_review.insert(task.id(), item);
            }
            tokio::select! {
                Some(ended) = reviews.join_next_with_id() => {
                    let crashed = ReviewOutcome::Unsettled { within: None };
                    let (task, outcome) = ended.unwrap_or_else(|crash| (crash.id(), crashed));
                    if let Some(item) = under_review.remove(&task) {
                        self.schedule.follow_up(item, outcome, self.state.now());
                    }
                }
                () = self.schedule.item_added() => {}
                () = tokio::time::sleep(TICK) => {}
            }
        }
    }

    /// Schedules the reviews that changes among the supernodes and hosts call for. `hosts_seen` is
    /// the hosts' generation at the last call.
    fn update_schedule(&self, hosts_seen: &mut u64, now: Time) {
        // A lost supernode's hosts may have gone with it, and others take over its items.
        for lost_at in self.links.take_losses() {
            self.schedule.review_all(lost_at + self.repair_grace);
        }
        let state = self.state.read();
        if self.schedule.take_full_review(now) {
            let placed = state
                .notices()
                .items()
                .filter(|item| item.latest().is_some());
            for item in placed.filter(|item| is_responsible(state.me(), &self.links, item)) {
                self.schedule.review(item.name().clone(), now);
            }
        }
        for link in self.links.all().iter().filter(|link| link.is_up()) {
            self.schedule.confirm_with(&link.name, now);
        }
        let hosts = state
            .hosts_generation()
            .wrapping_add(self.links.hosts_generation());
        if std::mem::replace(hosts_seen, hosts) != hosts {
            self.schedule.retry_unsettled(now);
        }
    }

    async fn review(self: Arc<Self>, name: ItemName) -> ReviewOutcome {
        self.freshness.ready().await;
        let Some(item) = self.state.read().placed(&name) else {
            self.schedule.set_shortfall(&name, None);
            return ReviewOutcome::InOrder { silent: Vec::new() };
        };
        let Ok(surveyed) = self.surveyor.confirmed(item, self.repair_grace).await else {
            return ReviewOutcome::Unsettled { within: None };
        };
        self.schedule
            .set_shortfall(&name, Shortfall::of(&name, surveyed.report()));
        self.act(&surveyed).await;
        let plan = surveyed.plan();
        match plan.short.is_none() && plan.release.is_empty() {
            true => ReviewOutcome::InOrder {
                silent: surveyed.silent.clone(),
            },
            false => ReviewOutcome::Unsettled {
                within: plan.grace_left.into_iter().chain(surveyed.unseen_for).min(),
            },
        }
    }

    async fn act(&self, surveyed: &Surveyed) {
        let (plan, item) = (surveyed.plan(), &surveyed.item);
        let copies = plan.copy_to.iter().map(|site| (*site, true));
        let releases = plan.release.iter().map(|site| (*site, false));
        let orders = copies.chain(releases).map(|(site, keep)| async move {
            let order = Order {
                item: item.name().clone(),
                revision: item.revision(),
                version: item.last_version(),
                host: site.key,
                keep,
            };
            if let Err(error) = self.orders.give(site.supernode, order).await {
                let (item, host) = (item.name(), &site.name);
                tracing::debug!("the order for {item} at {host} was not carried out: {error}");
            }
        });
        join_all(orders).await;
    }

    /// An order from another supernode. A deletion is carried out only if this one's plan agrees.
    pub(crate) async fn on_order(&self, from: &Link, order: &Order) -> Result<()> {
        self.freshness.ready().await;
        let item = ordered_item(&self.state.read(), order)?;
        if !from.can_enforce(&item) {
            let (name, item) = (&from.name, item.name());
            let refusal = format!("supernode {name} cannot read the policy of {item}; upgrade it");
            tracing::debug!("refused an order: {refusal}");
            return Err(Error::denied(refusal));
        }
        if order.keep {
            return self.orders.assign(order);
        }
        let surveyed = self.surveyor.survey(item, self.repair_grace).await?;
        if !surveyed
            .plan()
            .release
            .iter()
            .any(|site| site.key == order.host)
        {
            return Err(Error::denied(
                "by this supernode's own survey, the replica is still needed",
            ));
        }
        self.orders.release(order).await
    }

    /// A node asks how an item's replicas stand, or to have them placed now.
    pub(crate) async fn on_tend(&self, node: Key, tend: &Tend) -> Result<Replication> {
        self.freshness.ready().await;
        let item = self.requested_item(node, tend)?;
        let grace = match tend {
            Tend::Status(_) | Tend::Refresh(_) => self.repair_grace,
            Tend::DryRun(_) | Tend::Place(_) => Duration::ZERO,
        };
        if let Tend::Status(_) | Tend::DryRun(_) = tend {
            return Ok(self.surveyor.survey(item, grace).await?.report());
        }
        let surveyed = self.surveyor.confirmed(item, grace).await?;
        self.freshness.check_in_touch(self.state.now())?;
        self.act(&surveyed).await;
        Ok(surveyed.report())
    }

    /// The reply shows how the owner's and the hosts' policies decide. So only the item's owner may
    /// ask, or for its status one of its hosts.
    fn requested_item(&self, node: Key, tend: &Tend) -> Result<Arc<Item>> {
        let state = self.state.read();
        state.nodes().attached(node)?;
        let item = match tend {
            Tend::DryRun(dossier) => Some(state.trust().verify_item(dossier)?),
            Tend::Status(name) | Tend::Refresh(name) | Tend::Place(name) => state.item(name),
        };
        let is_host = matches!(tend, Tend::Status(name) if state.holds(node, name));
        item.filter(|item| (is_host || item.owner().key == node) && item.latest().is_some())
            .ok_or_else(|| Error::not_found("the supernode knows no such item of this node's"))
    }
}
