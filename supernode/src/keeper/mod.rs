//! The keeper: it holds the network to each owner's wish for replicas.
//!
//! A supernode reviews an item when something happens to one of its own hosts, and keeps at it
//! until the item is in order. What no host's supernode can see, such as another supernode's death,
//! falls to the live supernode that ranks first for the item.

mod orders;
mod plan;
mod review;
mod shortfall;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use phera_wire::{ItemName, MemberName, Time};
use tokio::sync::Notify;
use tokio::task::JoinSet;

pub(crate) use self::plan::rank;
pub(crate) use self::shortfall::{Shortfall, Shortfalls};
use crate::daemon::Daemon;

const REVIEWS_AT_ONCE: usize = 16;
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LAST_RETRY: Duration = Duration::from_secs(60);
/// Catches what raises no event, such as a rule on the time of day.
const FULL_REVIEW_INTERVAL: Duration = Duration::from_secs(3600);

#[derive(Default)]
pub(crate) struct Keeper {
    agenda: Mutex<Agenda>,
    wake: Notify,
}

#[derive(Default)]
struct Agenda {
    due: HashMap<ItemName, Time>,
    /// Items that were found out of order, with the wait before their next review.
    unsettled: HashMap<ItemName, Duration>,
    /// Items that seemed in order while a supernode was silent, whose hosts may hold more replicas.
    unconfirmed: BTreeMap<MemberName, HashSet<ItemName>>,
    short: BTreeMap<ItemName, Shortfall>,
    full_reviews: Vec<Time>,
}

impl Agenda {
    fn add(&mut self, item: ItemName, at: Time) {
        self.due
            .entry(item)
            .and_modify(|due| *due = at.min(*due))
            .or_insert(at);
    }

    fn settle(&mut self, item: &ItemName, silent: &[MemberName]) {
        self.unsettled.remove(item);
        for supernode in silent {
            let items = self.unconfirmed.entry(supernode.clone()).or_default();
            items.insert(item.clone());
        }
    }

    /// Looks again at what was settled without a supernode that is now up. Its return raises no
    /// event at its hosts, and the wait keeps one that is up but never answers from causing a spin.
    fn confirm_with(&mut self, supernode: &MemberName, now: Time) {
        for item in self.unconfirmed.remove(supernode).unwrap_or_default() {
            self.add(item, now + FIRST_RETRY);
        }
    }
}

impl Keeper {
    /// Has an item reviewed at `at`, if not before.
    pub(crate) fn review(&self, item: ItemName, at: Time) {
        self.agenda.lock().add(item, at);
        self.wake.notify_one();
    }

    /// Has every item that this supernode then looks after reviewed at `at`.
    pub(crate) fn review_all(&self, at: Time) {
        self.agenda.lock().full_reviews.push(at);
    }

    pub(crate) fn unsettled(&self) -> usize {
        self.agenda.lock().unsettled.len()
    }
}

/// What a review found.
enum Finding {
    /// As far as could be seen without these supernodes, which were silent.
    InOrder(Vec<MemberName>),
    /// Try again soon, and no later than this if it is given.
    Unsettled(Option<Duration>),
}

impl Daemon {
    /// Whether this is the live supernode that ranks first for the item.
    pub(crate) fn looks_after(&self, item: &ItemName) -> bool {
        let mine = rank(item, self.me());
        self.peers
            .all()
            .iter()
            .all(|link| !link.is_up() || mine < rank(item, link.key))
    }

    pub(crate) async fn keep_replicas(self: Arc<Self>) {
        let mut reviews = JoinSet::new();
        let mut in_hand: HashMap<tokio::task::Id, ItemName> = HashMap::new();
        let (mut generation, mut next_full_review) = (0, self.now());
        loop {
            let now = self.now();
            if now >= next_full_review {
                self.keeper.review_all(now);
                next_full_review = now + FULL_REVIEW_INTERVAL;
            }
            self.fill_agenda(&mut generation, now);
            {
                let is_ready = |item: &ItemName, due: &mut Time| {
                    *due <= now && !in_hand.values().any(|busy| busy == item)
                };
                let room = REVIEWS_AT_ONCE - reviews.len();
                let ready: Vec<_> = self
                    .keeper
                    .agenda
                    .lock()
                    .due
                    .extract_if(is_ready)
                    .take(room)
                    .collect();
                for (item, _) in ready {
                    in_hand.insert(reviews.spawn(self.clone().review(item.clone())).id(), item);
                }
            }
            tokio::select! {
                Some(ended) = reviews.join_next_with_id() => {
                    let (task, finding) = ended.unwrap_or_else(|crash| (crash.id(), Finding::Unsettled(None)));
                    in_hand.remove(&task).into_iter().for_each(|item| self.follow_up(item, &finding));
                }
                () = self.keeper.wake.notified() => {}
                () = tokio::time::sleep(Duration::from_millis(250)) => {}
            }
        }
    }

    fn fill_agenda(&self, generation: &mut u64, now: Time) {
        let state = self.state();
        let mut items = Vec::new();
        if self
            .keeper
            .agenda
            .lock()
            .full_reviews
            .extract_if(.., |at| *at <= now)
            .count()
            > 0
        {
            let placed = state
                .board
                .items()
                .filter(|item| item.latest().is_some())
                .map(|item| item.name());
            items.extend(placed.filter(|item| self.looks_after(item)).cloned());
        }
        let hosts = state
            .hosts_generation
            .wrapping_add(self.peers.hosts_generation());
        let mut up = self.peers.all();
        up.retain(|link| link.is_up());
        let mut agenda = self.keeper.agenda.lock();
        for link in up {
            agenda.confirm_with(&link.name, now);
        }
        if std::mem::replace(generation, hosts) != hosts {
            items.extend(agenda.unsettled.keys().cloned());
        }
        items.into_iter().for_each(|item| agenda.add(item, now));
    }

    fn follow_up(&self, item: ItemName, finding: &Finding) {
        let mut agenda = self.keeper.agenda.lock();
        match finding {
            Finding::InOrder(silent) => agenda.settle(&item, silent),
            Finding::Unsettled(deadline) => {
                let retry = agenda
                    .unsettled
                    .entry(item.clone())
                    .and_modify(|wait| *wait = LAST_RETRY.min(*wait * 2));
                let wait = (*retry.or_insert(FIRST_RETRY)).min(deadline.unwrap_or(LAST_RETRY));
                agenda.add(item, self.now() + wait);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_item_that_was_settled_without_a_supernode_is_reviewed_once_when_that_returns() {
        let [sn2, sn3]: [MemberName; 2] = ["sn2@b", "sn3@c"].map(|name| name.parse().unwrap());
        let item: ItemName = "alice@a/x".parse().unwrap();
        let (mut agenda, now) = (Agenda::default(), Time::default());
        agenda.settle(&item, std::slice::from_ref(&sn2));
        agenda.confirm_with(&sn3, now);
        assert!(agenda.due.is_empty());
        agenda.confirm_with(&sn2, now);
        assert_eq!(agenda.due.remove(&item), Some(now + FIRST_RETRY));
        agenda.confirm_with(&sn2, now);
        assert!(agenda.due.is_empty());
    }
}
