//! Keeping the Raft group in step with the certificates that say who votes.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use openraft::{ChangeMembers, EmptyNode};
use phera_wire::message::Consensus;
use phera_wire::{Error, Key, Result};
use serde_bytes::ByteBuf;
use tokio::time::{sleep, timeout};

use super::raft;
use crate::daemon::Daemon;

const REVIEW_INTERVAL: Duration = Duration::from_millis(200);
const CHANGE_TIMEOUT: Duration = Duration::from_secs(10);
/// A learner this close to the end of the log can vote without holding up commits.
const CAUGHT_UP: u64 = 64;

impl Daemon {
    /// A Raft call is taken from a voter, or from one that is still handing over.
    pub(crate) async fn on_consensus(&self, peer: Key, message: &Consensus) -> Result<ByteBuf> {
        let is_seated = self
            .ledger
            .group
            .metrics()
            .borrow()
            .membership_config
            .voter_ids()
            .any(|voter| voter == peer);
        if !self.state().trust.supernode(peer, self.now())?.voter && !is_seated {
            return Err(Error::denied("only a voter takes part in the ledger"));
        }
        raft::serve(&self.ledger.group, peer, message).await
    }

    /// Who should vote, given those who do. A new voter is seated only while it is in reach, since
    /// an absent one could cost the majority.
    fn rightful_voters(&self, seated: &BTreeSet<Key>) -> BTreeSet<Key> {
        let (trust, now) = (&self.state().trust, self.now());
        let in_reach =
            |key: Key| key == self.me() || self.peers.get(key).is_some_and(|link| link.is_up());
        let certified = trust
            .active_supernodes(now)
            .filter(|known| known.voter)
            .map(|known| known.key());
        // One that this supernode has not yet heard of is left alone.
        let unknown = seated
            .iter()
            .copied()
            .filter(|key| trust.known_supernode(*key).is_none());
        certified
            .filter(|key| seated.contains(key) || in_reach(*key))
            .chain(unknown)
            .collect()
    }

    pub(super) async fn seat_voters(self: Arc<Self>) {
        loop {
            sleep(REVIEW_INTERVAL).await;
            if self.is_leading()
                && let Ok(Err(error)) = timeout(CHANGE_TIMEOUT, self.change_voters()).await
            {
                tracing::debug!("the ledger's voters are not yet changed: {error}");
            }
        }
    }

    /// Takes one step: a newcomer first learns the log, and then votes.
    async fn change_voters(&self) -> Result<()> {
        let (group, metrics) = (
            &self.ledger.group,
            self.ledger.group.metrics().borrow().clone(),
        );
        let membership = metrics.membership_config.membership();
        let (seated, learners): (BTreeSet<_>, BTreeSet<_>) = (
            membership.voter_ids().collect(),
            membership.learner_ids().collect(),
        );
        let rightful = self.rightful_voters(&seated);
        let is_caught_up = |key: &Key| {
            let matched = metrics.replication.as_ref().and_then(|all| *all.get(key)?);
            matched.is_some_and(|matched| {
                matched.index + CAUGHT_UP >= metrics.last_log_index.unwrap_or(0)
            })
        };
        let ready: BTreeSet<_> = rightful
            .iter()
            .copied()
            .filter(|key| seated.contains(key) || is_caught_up(key))
            .collect();
        let is_half_changed = membership.get_joint_config().len() > 1;

        let changed = if let Some(newcomer) = rightful
            .iter()
            .find(|key| !seated.contains(key) && !learners.contains(key))
        {
            group.add_learner(*newcomer, EmptyNode {}, false).await
        } else if !ready.is_empty() && (ready != seated || is_half_changed) {
            tracing::info!(
                "the ledger now has {}",
                phera_net::terminal::count(ready.len(), "voter")
            );
            group.change_membership(ready, false).await
        } else if !learners.is_subset(&rightful) {
            group
                .change_membership(ChangeMembers::RemoveNodes(&learners - &rightful), false)
                .await
        } else {
            return Ok(());
        };
        changed.map(drop).map_err(Error::unavailable)
    }

    /// Waits a while for the ledger's voters to be those that the certificates name.
    pub(crate) async fn await_voters(&self) {
        let settling = async {
            while self
                .ledger_health()
                .await
                .is_ok_and(|health| health.voters != self.rightful_voters(&health.voters))
            {
                sleep(REVIEW_INTERVAL).await;
            }
        };
        let _ = timeout(CHANGE_TIMEOUT, settling).await;
    }
}
