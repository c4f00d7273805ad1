//! Keeping the Raft group in step with the certificates that say who votes.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use openraft::{ChangeMembers, EmptyNode};
use phera_wire::message::{Consensus, PreVote};
use phera_wire::{Error, Key, Result};
use serde_bytes::ByteBuf;
use tokio::time::{sleep, timeout};

use super::client::Ledger;
use super::raft;
use super::replica::Replica;
use crate::peers::Links;
use crate::state::SharedState;

const REVIEW_INTERVAL: Duration = Duration::from_millis(200);
const CHANGE_TIMEOUT: Duration = Duration::from_secs(10);
/// A learner this close to the end of the log can vote without holding up commits.
const CAUGHT_UP: u64 = 64;

pub(crate) struct Voters {
    state: Arc<SharedState>,
    links: Arc<Links>,
    replica: Arc<Replica>,
    ledger: Arc<Ledger>,
}

impl Voters {
    pub(crate) fn new(
        state: Arc<SharedState>,
        links: Arc<Links>,
        replica: Arc<Replica>,
        ledger: Arc<Ledger>,
    ) -> Self {
        Self {
            state,
            links,
            replica,
            ledger,
        }
    }

    pub(crate) async fn on_consensus(&self, peer: Key, message: &Consensus) -> Result<ByteBuf> {
        self.check_takes_part(peer)?;
        raft::serve(&self.replica.group, &self.replica.elections, peer, message).await
    }

    pub(crate) fn on_pre_vote(&self, peer: Key, call: &PreVote) -> Result<bool> {
        self.check_takes_part(peer)?;
        self.replica.elections.on_pre_vote(call)
    }

    /// A Raft call is taken from a certified voter, or from a former one that is still in the group
    /// and must vote for its own removal.
    fn check_takes_part(&self, peer: Key) -> Result<()> {
        self.check_may_vote()?;
        let is_voting = self
            .replica
            .group
            .metrics()
            .borrow()
            .membership_config
            .voter_ids()
            .any(|voter| voter == peer);
        if !self
            .state
            .read()
            .trust()
            .supernode(peer, self.state.now())?
            .voter
            && !is_voting
        {
            return Err(Error::denied("only a voter takes part in the ledger"));
        }
        Ok(())
    }

    fn check_may_vote(&self) -> Result<()> {
        self.state.read().check_may_vote(self.state.now())
    }

    /// Who should vote, given those who do now. A new voter is added only while it is in reach,
    /// since an absent one could cost the majority.
    fn wanted_voters(&self, current: &BTreeSet<Key>) -> BTreeSet<Key> {
        let state = self.state.read();
        let (trust, now) = (state.trust(), self.state.now());
        let in_reach = |key: Key| {
            key == self.state.me() || self.links.get(key).is_some_and(|link| link.is_up())
        };
        let certified = trust
            .active_supernodes(now)
            .filter(|known| known.voter)
            .map(|known| known.key());
        // A voter whose certificate has not reached this supernode yet keeps its place.
        let unknown = current
            .iter()
            .copied()
            .filter(|key| trust.known_supernode(*key).is_none());
        certified
            .filter(|key| current.contains(key) || in_reach(*key))
            .chain(unknown)
            .collect()
    }

    pub(crate) async fn keep_in_step(self: Arc<Self>) {
        loop {
            sleep(REVIEW_INTERVAL).await;
            if self.replica.is_leading()
                && self.check_may_vote().is_ok()
                && let Ok(Err(error)) = timeout(CHANGE_TIMEOUT, self.change_voters()).await
            {
                tracing::debug!("the ledger's voters are not yet changed: {error}");
            }
        }
    }

    /// Takes one step: a newcomer first learns the log, and then votes.
    async fn change_voters(&self) -> Result<()> {
        let (group, metrics) = (
            &self.replica.group,
            self.replica.group.metrics().borrow().clone(),
        );
        let membership = metrics.membership_config.membership();
        let (current, learners): (BTreeSet<_>, BTreeSet<_>) = (
            membership.voter_ids().collect(),
            membership.learner_ids().collect(),
        );
        let wanted = self.wanted_voters(&current);
        let is_caught_up = |key: &Key| {
            let matched = metrics.replication.as_ref().and_then(|all| *all.get(key)?);
            matched.is_some_and(|matched| {
                matched.index + CAUGHT_UP >= metrics.last_log_index.unwrap_or(0)
            })
        };
        let ready: BTreeSet<_> = wanted
            .iter()
            .copied()
            .filter(|key| current.contains(key) || is_caught_up(key))
            .collect();
        let is_half_changed = membership.get_joint_config().len() > 1;

        let changed = if let Some(newcomer) = wanted
            .iter()
            .find(|key| !current.contains(key) && !learners.contains(key))
        {
            group.add_learner(*newcomer, EmptyNode {}, false).await
        } else if !ready.is_empty() && (ready != current || is_half_changed) {
            tracing::info!(
                "the ledger now has {}",
                phera_net::terminal::count(ready.len(), "voter")
            );
            group.change_membership(ready, false).await
        } else if !learners.is_subset(&wanted) {
            group
                .change_membership(ChangeMembers::RemoveNodes(&learners - &wanted), false)
                .await
        } else {
            return Ok(());
        };
        changed.map(drop).map_err(Error::unavailable)
    }

    /// Waits a while for the ledger's voters to be those that the certificates name.
    pub(crate) async fn settled(&self) {
        let settling = async {
            while self
                .ledger
                .health()
                .await
                .is_ok_and(|health| health.voters != self.wanted_voters(&health.voters))
            {
                sleep(REVIEW_INTERVAL).await;
            }
        };
        let _ = timeout(CHANGE_TIMEOUT, settling).await;
    }
}
