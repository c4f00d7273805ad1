//! When to stand for election. `openraft` would do so on a fixed timer, and raise its term each
//! time. A voter that returned from a partition would then depose a healthy leader, so here it first
//! asks whether it would win (the pre-vote of Ongaro's thesis, section 9.6).

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use openraft::LogId;
use parking_lot::Mutex;
use phera_net::Overlay;
use phera_wire::message::PreVote;
use phera_wire::{Key, Result, codec, random_bytes};
use tokio::time::{Instant, sleep};

use super::log::Log;
use super::types::Group;

/// For how long after a leader's last word a voter refuses to vote for another.
pub(super) const LEASE: Duration = Duration::from_secs(3);
/// A voter that has stood waits this long for the votes.
const CANDIDACY: Duration = Duration::from_millis(1200);
const PRE_VOTE_TIMEOUT: Duration = Duration::from_secs(1);
/// Time for a leader to be heard, once voters are back in reach.
const REUNION: Duration = Duration::from_millis(1500);
/// Longer than a voter of the first release waits between two candidacies.
const RIVALRY: Duration = Duration::from_secs(8);
const SHORTEST_PAUSE: Duration = Duration::from_millis(100);

pub(in crate::ledger) struct Elections {
    group: Group,
    log: Log,
    overlay: Overlay,
    /// The leader that was last heard, and when.
    last_word: Mutex<(Option<Key>, Instant)>,
    /// Each other voter's latest candidacy.
    rivals: Mutex<BTreeMap<Key, Candidacy>>,
}

struct Candidacy {
    last_entry: Option<LogId<Key>>,
    at: Instant,
}

enum Poll {
    /// It rests on voters of the first release, which cannot say and are counted in favour.
    Presumed,
    Won,
    Lost,
    /// Too few answered.
    Alone,
}

impl Elections {
    pub(super) fn new(group: Group, log: Log, overlay: Overlay) -> Self {
        Self {
            group,
            log,
            overlay,
            last_word: Mutex::new((None, Instant::now())),
            rivals: Mutex::default(),
        }
    }

    pub(super) fn note_word_from(&self, peer: Key) {
        *self.last_word.lock() = (Some(peer), Instant::now());
    }

    pub(super) fn note_candidacy(&self, voter: Key, last_entry: Option<LogId<Key>>) {
        let at = Instant::now();
        self.rivals
            .lock()
            .insert(voter, Candidacy { last_entry, at });
    }

    /// Such a voter would refuse its vote. To stand anyway would raise the term each time before it
    /// could stand again, and neither would ever win.
    fn is_behind_rival(&self, voter: Key) -> bool {
        let (ours, recent) = (self.log.last_id(), self.overlay.stretch(voter, RIVALRY));
        let rivals = self.rivals.lock();
        rivals
            .get(&voter)
            .is_some_and(|it| it.last_entry > ours && it.at.elapsed() < recent)
    }

    /// `patience`, stretched for the farthest voter.
    pub(in crate::ledger) fn stretch(
        &self,
        patience: Duration,
        voters: impl Iterator<Item = Key>,
    ) -> Duration {
        let stretched = voters.map(|voter| self.overlay.stretch(voter, patience));
        stretched.max().unwrap_or(patience)
    }

    fn has_leader(&self) -> bool {
        let (from, at) = *self.last_word.lock();
        self.group.metrics().borrow().state.is_leader()
            || at.elapsed() < self.stretch(LEASE, from.into_iter())
    }

    /// Whether a leader leads, or a voter that could win has just stood. To stand then would depose it.
    fn is_seat_taken(&self) -> bool {
        let ours = self.log.last_id();
        self.has_leader()
            || self.rivals.lock().iter().any(|(voter, it)| {
                it.last_entry >= ours && it.at.elapsed() < self.overlay.stretch(*voter, CANDIDACY)
            })
    }

    pub(in crate::ledger) async fn run(&self) {
        let mut was_alone = false;
        loop {
            let metrics = self.group.metrics().borrow().clone();
            let membership = metrics.membership_config.membership();
            let voters = BTreeSet::from_iter(membership.voter_ids());
            let should_stand = if !voters.contains(&metrics.id) || metrics.state.is_leader() {
                false
            } else if voters.len() == 1 {
                true
            } else if self.is_seat_taken() {
                was_alone = false;
                false
            } else {
                let poll = self.poll(metrics.id, membership.get_joint_config()).await;
                let was_alone = std::mem::replace(&mut was_alone, matches!(poll, Poll::Alone));
                if was_alone && matches!(poll, Poll::Presumed) {
                    sleep(self.stretch(REUNION, voters.iter().copied())).await;
                }
                matches!(poll, Poll::Won | Poll::Presumed) && !self.is_seat_taken()
            };
            if should_stand {
                let _its_end_is_noticed_elsewhere = self.group.trigger().elect().await;
                sleep(self.stretch(CANDIDACY, voters.into_iter())).await;
            }
            // Voters that lost their leader together should not all stand together.
            sleep(SHORTEST_PAUSE + Duration::from_millis(random_bytes::<1>()[0].into())).await;
        }
    }

    /// While the voters are being changed, it takes a majority of each of two `sets`.
    async fn poll(&self, me: Key, sets: &[BTreeSet<Key>]) -> Poll {
        let call = &PreVote::new(codec::encode(&self.log.last_id()));
        let others = BTreeSet::from_iter(sets.iter().flatten().filter(|it| **it != me));
        let ask = async |voter: &Key| {
            let answer = self.overlay.call_extended(PRE_VOTE_TIMEOUT, *voter, call);
            (
                *voter,
                self.overlay
                    .within(PRE_VOTE_TIMEOUT, &[*voter], answer)
                    .await,
            )
        };
        let mut answers: FuturesUnordered<_> = others.into_iter().map(ask).collect();
        let is_majority = |of: &BTreeSet<Key>| {
            sets.iter()
                .all(|set| 2 * set.intersection(of).count() > set.len())
        };
        let [mut granting, mut presumed, mut answering] = [(); 3].map(|()| BTreeSet::from([me]));
        while let Some((voter, answer)) = answers.next().await {
            let Ok(answer) = answer else { continue };
            answering.insert(voter);
            let may_grant = answer.unwrap_or_else(|| !self.is_behind_rival(voter));
            presumed.extend(may_grant.then_some(voter));
            granting.extend((answer == Some(true)).then_some(voter));
            if is_majority(&granting) {
                return Poll::Won;
            }
        }
        match (is_majority(&presumed), is_majority(&answering)) {
            (true, _) => Poll::Presumed,
            (false, true) => Poll::Lost,
            (false, false) => Poll::Alone,
        }
    }

    /// Whether this voter would vote for the asker now.
    pub(in crate::ledger) fn on_pre_vote(&self, call: &PreVote) -> Result<bool> {
        let theirs: Option<LogId<Key>> = codec::decode(&call.last_entry)?;
        Ok(!self.is_seat_taken() && theirs >= self.log.last_id())
    }
}
