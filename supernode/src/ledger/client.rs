//! Getting an operation to the ledger's leader, from any supernode.

use std::time::Duration;

use phera_net::within;
use phera_wire::message::{Health, Op, Outcome, Transact, Transacted};
use phera_wire::{Error, Key, MemberName, Result, Taint};
use tokio::time::{sleep, timeout};

use crate::daemon::Daemon;

/// Within the time that a query waits for an answer. A reader tries twice, which spans an election.
const PATIENCE: Duration = Duration::from_millis(3500);
const CALL_TIMEOUT: Duration = Duration::from_secs(2);
const RETRY: Duration = Duration::from_millis(100);

pub(crate) fn unexpected<T>(_: Outcome) -> Result<T> {
    Err(Error::failed(
        "the ledger answered another kind of question",
    ))
}

impl Daemon {
    /// Returns once a majority of the voters has recorded the outcome.
    pub(crate) async fn transact(&self, op: Op) -> Result<Outcome> {
        let began = std::time::Instant::now();
        self.metrics.transacted(began, self.put_to_leader(op).await)
    }

    async fn put_to_leader(&self, op: Op) -> Result<Outcome> {
        let transact = Transact {
            op,
            policy_version: self.state().trust.policy_version(),
        };
        let mut trouble = None;
        let asking = async {
            loop {
                for voter in self.likely_leaders() {
                    match self.ask_voter(voter, &transact).await {
                        Ok(Transacted::Done(outcome)) => {
                            *self.ledger.leader_hint.lock() = Some(voter);
                            return outcome;
                        }
                        Ok(Transacted::NotLeader(Some(leader))) => {
                            *self.ledger.leader_hint.lock() = Some(leader)
                        }
                        Ok(Transacted::NotLeader(None)) => {}
                        Err(error) => {
                            self.ledger
                                .leader_hint
                                .lock()
                                .take_if(|hint| *hint == voter);
                            trouble = Some(error);
                        }
                    }
                }
                sleep(RETRY).await;
            }
        };
        timeout(PATIENCE, asking).await.unwrap_or_else(|_| {
            let cause = trouble.map_or("no majority of its voters is in reach".into(), |error| {
                error.message
            });
            Err(Error::unavailable(format_args!(
                "this needs the ledger, which is unavailable ({cause}); try again later"
            )))
        })
    }

    pub(crate) async fn ledger_health(&self) -> Result<Health> {
        match self.transact(Op::Health).await? {
            Outcome::Health(health) => Ok(health),
            other => unexpected(other),
        }
    }

    /// Those of `hosts` that a wall keeps from storing such data, each with the reason.
    pub(crate) async fn hosts_walled_off(
        &self,
        hosts: Vec<MemberName>,
        taint: Taint,
    ) -> Result<Vec<(MemberName, String)>> {
        match self.transact(Op::MayStore { hosts, taint }).await? {
            Outcome::Refusals(refusals) => Ok(refusals),
            other => unexpected(other),
        }
    }

    /// Only voters, and whom they point to, are believed.
    fn likely_leaders(&self) -> Vec<Key> {
        let own_view = self.ledger.group.metrics().borrow().current_leader;
        let mut keys: Vec<Key> = own_view
            .into_iter()
            .chain(*self.ledger.leader_hint.lock())
            .collect();
        let state = self.state();
        for voter in state
            .trust
            .active_supernodes(self.now())
            .filter(|known| known.voter)
        {
            keys.extend((!keys.contains(&voter.key())).then(|| voter.key()));
        }
        keys.dedup();
        keys
    }

    async fn ask_voter(&self, voter: Key, transact: &Transact) -> Result<Transacted> {
        if voter == self.me() {
            return within(CALL_TIMEOUT, self.on_transact(transact)).await;
        }
        match self.peers.get(voter).filter(|link| link.is_up()) {
            Some(link) => {
                link.while_up(
                    self.overlay
                        .call_within(CALL_TIMEOUT, voter, transact.clone()),
                )
                .await
            }
            None => Ok(Transacted::NotLeader(None)),
        }
    }
}
