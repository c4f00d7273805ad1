//! The leader's loop: decide a batch of operations, commit its changes, and only then reply.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use phera_wire::message::{Health, Op, Outcome, PAGE_BYTES, Transact, Transacted};
use phera_wire::{Error, Key, Result, codec};
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

use super::book::Draft;
use super::raft::Proposal;
use crate::daemon::Daemon;

/// How soon a lapsed lease is noticed when nothing else is going on.
const SWEEP_INTERVAL: Duration = Duration::from_millis(500);
/// A leader that no majority has answered for this long does not try.
const QUORUM_SILENCE_MILLIS: u64 = 3000;
const MAX_OP_BYTES: usize = PAGE_BYTES;

pub(super) struct Job {
    op: Op,
    reply: oneshot::Sender<Transacted>,
}

impl Daemon {
    /// A supernode changes only its own organisations' cards, and has only its own trail witnessed.
    pub(crate) fn check_may_transact(&self, peer: Key, op: &Op) -> Result<()> {
        let trust = &self.state().trust;
        match op {
            Op::Card(order) => {
                let asker = trust.supernode(peer, self.now())?;
                order.orgs.iter().try_for_each(|org| asker.check_org(org))
            }
            Op::Witness(head) => head.verify(peer, trust.network()).map(drop),
            _ => Ok(()),
        }
    }

    /// An operation from any supernode, this one included.
    pub(crate) async fn on_transact(&self, transact: &Transact) -> Result<Transacted> {
        if !self.is_leading() {
            return Ok(self.not_leader());
        }
        if transact.policy_version > self.state().trust.policy_version() {
            return Err(Error::unavailable(
                "its leader does not yet have the network's newest policy",
            ));
        }
        if codec::encode(&transact.op).len() > MAX_OP_BYTES {
            return Ok(Transacted::Done(Err(Error::bad_input(
                "the request is too large for the ledger",
            ))));
        }
        let (reply, replied) = oneshot::channel();
        let job = Job {
            op: transact.op.clone(),
            reply,
        };
        self.ledger
            .queue
            .try_send(job)
            .map_err(|_| Error::unavailable("it is overloaded"))?;
        replied
            .await
            .map_err(|_| Error::unavailable("it is stopping"))
    }

    pub(super) fn is_leading(&self) -> bool {
        let metrics = self.ledger.group.metrics();
        let metrics = metrics.borrow();
        let is_alone = metrics
            .membership_config
            .voter_ids()
            .all(|voter| voter == metrics.id);
        metrics.state.is_leader()
            && (is_alone
                || metrics
                    .millis_since_quorum_ack
                    .is_some_and(|silence| silence < QUORUM_SILENCE_MILLIS))
    }

    fn not_leader(&self) -> Transacted {
        Transacted::NotLeader(
            self.ledger
                .group
                .metrics()
                .borrow()
                .current_leader
                .filter(|leader| *leader != self.me()),
        )
    }

    pub(super) async fn lead(self: Arc<Self>, mut queue: mpsc::Receiver<Job>) {
        let mut waiting = VecDeque::new();
        loop {
            if waiting.is_empty() {
                waiting.extend(timeout(SWEEP_INTERVAL, queue.recv()).await.ok().flatten());
            }
            waiting.extend(
                std::iter::from_fn(|| queue.try_recv().ok())
                    .take(super::QUEUE.saturating_sub(waiting.len())),
            );
            // Nobody is charged for a request that has been given up.
            waiting.retain(|job: &Job| !job.reply.is_closed());
            if !self.is_leading() {
                waiting
                    .drain(..)
                    .for_each(|job| drop(job.reply.send(self.not_leader())));
            } else if !waiting.is_empty()
                || self.ledger.machine.read().book.has_lapsed_rows(self.now())
            {
                self.commit_batch(&mut waiting).await;
            }
        }
    }

    /// Refusals and reads wait for the commit too: it proves that this is still the leader, and
    /// that the book they were decided on was the newest.
    async fn commit_batch(&self, waiting: &mut VecDeque<Job>) {
        let (walls, roles) = {
            let trust = &self.state().trust;
            (trust.walls(), trust.roles().clone())
        };
        let (proposal, outcomes) = {
            let applied = self.ledger.machine.read();
            let mut draft = Draft::new(
                &applied.book,
                walls.as_deref().map_err(Error::clone),
                &roles,
                self.now(),
            );
            let mut outcomes = Vec::new();
            for job in waiting.iter() {
                outcomes.push(match job.op {
                    Op::Health => Ok(Outcome::Health(self.health(applied.book.len()))),
                    _ => draft.decide(&job.op),
                });
                if draft.is_full() {
                    break;
                }
            }
            (
                Proposal {
                    based_on: applied.book.version(),
                    changes: draft.into_changes(),
                },
                outcomes,
            )
        };
        match self.ledger.group.client_write(proposal).await {
            Ok(committed) if committed.data => {
                waiting
                    .drain(..outcomes.len())
                    .zip(outcomes)
                    .for_each(|(job, outcome)| drop(job.reply.send(Transacted::Done(outcome))));
            }
            // An earlier leader's entries came first. The batch is decided again, after them.
            Ok(_) => {}
            Err(_) => waiting
                .drain(..)
                .for_each(|job| drop(job.reply.send(self.not_leader()))),
        }
    }

    fn health(&self, rows: usize) -> Health {
        let metrics = self.ledger.group.metrics().borrow().clone();
        let purged = metrics.purged.map_or(0, |purged| purged.index + 1);
        Health {
            leader: metrics.id,
            voters: metrics.membership_config.voter_ids().collect(),
            rows: rows as u64,
            log_entries: metrics
                .last_log_index
                .map_or(0, |last| (last + 1).saturating_sub(purged)),
        }
    }
}
