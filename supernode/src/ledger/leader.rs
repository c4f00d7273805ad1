//! The leader's loop: decide a batch of operations, commit its changes, and only then reply.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use phera_wire::message::{Op, Outcome, PAGE_BYTES, Transact, Transacted};
use phera_wire::{Error, Key, Result, codec};
use tokio::sync::{Mutex, mpsc, oneshot};
use tokio::time::timeout;

use super::leaders_log::LeadersLog;
use super::raft::Proposal;
use super::replica::Replica;
use super::state::{Draft, Known};
use crate::state::SharedState;

/// How soon a lapsed lease is noticed when nothing else is going on.
const SWEEP_INTERVAL: Duration = Duration::from_millis(500);
/// Operations that wait for the leader. More are told to try again.
const QUEUE: usize = 4096;
const MAX_OP_BYTES: usize = PAGE_BYTES;

struct Job {
    op: Op,
    reply: oneshot::Sender<Transacted>,
}

/// Decides operations while this supernode leads, and points to the leader while it does not.
pub(crate) struct Leader {
    state: Arc<SharedState>,
    replica: Arc<Replica>,
    queue: mpsc::Sender<Job>,
    jobs: Mutex<mpsc::Receiver<Job>>,
    log: LeadersLog,
}

impl Leader {
    pub(crate) fn new(state: Arc<SharedState>, replica: Arc<Replica>) -> Self {
        let (queue, jobs) = mpsc::channel(QUEUE);
        Self {
            log: LeadersLog::new(state.clone()),
            state,
            replica,
            queue,
            jobs: Mutex::new(jobs),
        }
    }

    /// An operation from another supernode.
    pub(crate) async fn on_transact(&self, peer: Key, transact: &Transact) -> Result<Transacted> {
        self.check_may_transact(peer, &transact.op)?;
        self.submit(transact).await
    }

    /// A supernode may change only its own organisations' cards, and record only its own trail's
    /// checkpoints.
    fn check_may_transact(&self, peer: Key, op: &Op) -> Result<()> {
        let state = self.state.read();
        let trust = state.trust();
        match op {
            Op::Card(order) => {
                let asker = trust.supernode(peer, self.state.now())?;
                order.orgs.iter().try_for_each(|org| asker.check_org(org))
            }
            Op::Witness(head) => head.verify(peer, trust.network()).map(drop),
            _ => Ok(()),
        }
    }

    /// An operation from any supernode, this one included.
    pub(super) async fn submit(&self, transact: &Transact) -> Result<Transacted> {
        self.state.read().check_may_vote(self.state.now())?;
        if !self.replica.is_leading() {
            return Ok(self.not_leader());
        }
        if transact.policy_version > self.state.read().trust().policy_version() {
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
        self.queue
            .try_send(job)
            .map_err(|_| Error::unavailable("it is overloaded"))?;
        replied
            .await
            .map_err(|_| Error::unavailable("it is stopping"))
    }

    fn not_leader(&self) -> Transacted {
        Transacted::NotLeader(
            self.replica
                .leader()
                .filter(|leader| *leader != self.state.me()),
        )
    }

    pub(crate) async fn run(self: Arc<Self>) {
        let mut queue = self.jobs.lock().await;
        let mut waiting = VecDeque::new();
        loop {
            if waiting.is_empty() {
                waiting.extend(timeout(SWEEP_INTERVAL, queue.recv()).await.ok().flatten());
            }
            waiting.extend(
                std::iter::from_fn(|| queue.try_recv().ok())
                    .take(QUEUE.saturating_sub(waiting.len())),
            );
            // Drop the operations whose callers have given up, so that nobody is charged for them.
            waiting.retain(|job: &Job| !job.reply.is_closed());
            if !self.replica.is_leading() {
                waiting
                    .drain(..)
                    .for_each(|job| drop(job.reply.send(self.not_leader())));
            } else if !waiting.is_empty() || self.has_lapsed_rows() {
                self.commit_batch(&mut waiting).await;
            }
        }
    }

    fn has_lapsed_rows(&self) -> bool {
        let (now, steady_for) = (self.state.now(), self.log.steady_for());
        self.replica
            .machine
            .read()
            .state
            .has_lapsed_rows(now, steady_for)
    }

    /// Decides waiting operations, commits their changes as one entry, and replies. Refusals and
    /// reads wait for the commit too, since it proves that this is still the leader and that they
    /// were decided on the newest state.
    async fn commit_batch(&self, waiting: &mut VecDeque<Job>) {
        let (walls, roles) = {
            let state = self.state.read();
            let trust = state.trust();
            (trust.walls(), trust.roles().clone())
        };
        let (proposal, outcomes) = {
            let applied = self.replica.machine.read();
            let mut draft = Draft::new(
                &applied.state,
                walls.as_deref().map_err(Error::clone),
                &roles,
                &self.log,
                self.state.now(),
            );
            let mut outcomes = Vec::new();
            for job in waiting.iter() {
                outcomes.push(match job.op {
                    Op::Health => Ok(Outcome::Health(self.replica.health(applied.state.len()))),
                    _ => draft.decide(&job.op),
                });
                if draft.is_full() {
                    break;
                }
            }
            (
                Proposal {
                    based_on: applied.state.version(),
                    changes: draft.into_changes(),
                },
                outcomes,
            )
        };
        match self.replica.group.client_write(proposal).await {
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
}
