//! Which items are due for a review, and when.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::Duration;

use parking_lot::Mutex;
use phera_net::runtime::{Backoff, Retry};
use phera_wire::{Item, ItemName, Key, MemberName, Time};
use tokio::sync::Notify;

use crate::peers::Links;
use crate::query_evaluator::rank;
use crate::reports::Shortfall;

const FIRST_RETRY: Duration = Duration::from_secs(1);
const LAST_RETRY: Duration = Duration::from_secs(60);
const REVIEW_AGAIN: Retry = Retry::doubling(FIRST_RETRY, LAST_RETRY);

/// Whether `me` ranks first for the item, among the live supernodes that can read its policies.
pub(crate) fn is_responsible(me: Key, links: &Links, item: &Item) -> bool {
    let (mine, links) = (rank(item.name(), me), links.all());
    let mut others = links
        .iter()
        .filter(|link| link.is_up() && link.can_enforce(item));
    others.all(|link| mine < rank(item.name(), link.key))
}

pub(super) enum ReviewOutcome {
    /// Nothing is left to do, as far as could be seen without these silent supernodes.
    InOrder { silent: Vec<MemberName> },
    /// Review it again soon, and within this time if one is given.
    Unsettled { within: Option<Duration> },
}

#[derive(Default)]
pub(crate) struct Schedule {
    agenda: Mutex<Agenda>,
    added: Notify,
}

#[derive(Default)]
struct Agenda {
    due: HashMap<ItemName, Time>,
    /// Items that were found out of order, with the wait before their next review.
    unsettled: HashMap<ItemName, Backoff>,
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
}

impl Schedule {
    /// Has an item reviewed at `at`, if not before.
    pub(crate) fn review(&self, item: ItemName, at: Time) {
        self.agenda.lock().add(item, at);
        self.added.notify_one();
    }

    /// Goes back to short waits for an item that is unsettled. The first orders under a new record
    /// are often refused, by supernodes that have yet to read it.
    pub(crate) fn start_afresh(&self, item: &ItemName) {
        if let Some(backoff) = self.agenda.lock().unsettled.get_mut(item) {
            backoff.reset();
        }
    }

    /// Has every item that this supernode is then responsible for reviewed at `at`.
    pub(crate) fn review_all(&self, at: Time) {
        self.agenda.lock().full_reviews.push(at);
    }

    /// How many items are being repaired.
    pub(crate) fn unsettled(&self) -> usize {
        self.agenda.lock().unsettled.len()
    }

    pub(crate) fn shortfalls(&self) -> Vec<Shortfall> {
        self.agenda.lock().short.values().cloned().collect()
    }

    pub(super) fn set_shortfall(&self, item: &ItemName, shortfall: Option<Shortfall>) {
        let short = &mut self.agenda.lock().short;
        match shortfall {
            Some(shortfall) => short.insert(item.clone(), shortfall),
            None => short.remove(item),
        };
    }

    pub(super) async fn item_added(&self) {
        self.added.notified().await;
    }

    /// Whether a review of all items has come due since the last call.
    pub(super) fn take_full_review(&self, now: Time) -> bool {
        let full_reviews = &mut self.agenda.lock().full_reviews;
        full_reviews.extract_if(.., |at| *at <= now).count() > 0
    }

    /// Removes and returns up to `most` items that are due and not busy.
    pub(super) fn take_due(
        &self,
        now: Time,
        most: usize,
        is_busy: impl Fn(&ItemName) -> bool,
    ) -> Vec<ItemName> {
        let due = &mut self.agenda.lock().due;
        let ready = due.extract_if(|item, at| *at <= now && !is_busy(item));
        ready.take(most).map(|(item, _)| item).collect()
    }

    /// Makes every unsettled item due, for when a host may have become eligible.
    pub(super) fn retry_unsettled(&self, now: Time) {
        let mut agenda = self.agenda.lock();
        let items: Vec<_> = agenda.unsettled.keys().cloned().collect();
        items.into_iter().for_each(|item| agenda.add(item, now));
    }

    /// Looks again at the items that were settled while this supernode was silent, since its return
    /// raises no other event. The wait keeps one that is up but never answers from causing a spin.
    pub(super) fn confirm_with(&self, supernode: &MemberName, now: Time) {
        let mut agenda = self.agenda.lock();
        for item in agenda.unconfirmed.remove(supernode).unwrap_or_default() {
            agenda.add(item, now + FIRST_RETRY);
        }
    }

    pub(super) fn follow_up(&self, item: ItemName, outcome: ReviewOutcome, now: Time) {
        let mut agenda = self.agenda.lock();
        match outcome {
            ReviewOutcome::InOrder { silent } => {
                agenda.unsettled.remove(&item);
                for supernode in silent {
                    agenda
                        .unconfirmed
                        .entry(supernode)
                        .or_default()
                        .insert(item.clone());
                }
            }
            ReviewOutcome::Unsettled { within } => {
                let backoff = agenda
                    .unsettled
                    .entry(item.clone())
                    .or_insert_with(|| REVIEW_AGAIN.start());
                let wait = backoff
                    .next_wait()
                    .into_iter()
                    .chain(within)
                    .min()
                    .unwrap_or(LAST_RETRY);
                agenda.add(item, now + wait);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn item() -> ItemName {
        "alice@a/x".parse().unwrap()
    }

    fn take_due_time(schedule: &Schedule) -> Option<Time> {
        schedule.agenda.lock().due.remove(&item())
    }

    #[test]
    fn an_item_that_was_settled_without_a_supernode_is_reviewed_once_when_that_returns() {
        let [sn2, sn3]: [MemberName; 2] = ["sn2@b", "sn3@c"].map(|name| name.parse().unwrap());
        let (schedule, now, silent) = (Schedule::default(), Time::default(), vec![sn2.clone()]);
        schedule.follow_up(item(), ReviewOutcome::InOrder { silent }, now);
        schedule.confirm_with(&sn3, now);
        assert_eq!(take_due_time(&schedule), None);
        schedule.confirm_with(&sn2, now);
        assert_eq!(take_due_time(&schedule), Some(now + FIRST_RETRY));
        schedule.confirm_with(&sn2, now);
        assert_eq!(take_due_time(&schedule), None);
    }

    #[test]
    fn an_unsettled_item_waits_longer_each_time_but_never_past_its_deadline() {
        let (schedule, now) = (Schedule::default(), Time::default());
        let wait = |within| {
            schedule.follow_up(item(), ReviewOutcome::Unsettled { within }, now);
            take_due_time(&schedule).unwrap().since(now).as_secs()
        };
        assert_eq!([None; 8].map(wait), [1, 2, 4, 8, 16, 32, 60, 60]);
        assert_eq!(wait(Some(Duration::from_secs(5))), 5);
        schedule.start_afresh(&item());
        assert_eq!([None; 2].map(wait), [1, 2]);
        schedule.follow_up(item(), ReviewOutcome::InOrder { silent: Vec::new() }, now);
        assert_eq!(wait(None), 1);
    }
}
