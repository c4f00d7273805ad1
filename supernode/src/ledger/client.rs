//! Getting an operation to the ledger's leader, from any supernode.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use phera_net::metrics::{Exposition, Latency, OUTCOMES, Tally, outcome};
use phera_net::operating::doctor::Check;
use phera_net::runtime::Retry;
use phera_net::terminal::count;
use phera_net::{Overlay, within};
use phera_wire::message::{AllWalls, Health, Op, Outcome, Transact, Transacted};
use phera_wire::{Error, Key, Loan, MemberName, Result, Taint, Time, Token};
use tokio::time::timeout;

use super::leader::Leader;
use super::replica::Replica;
use crate::peers::Links;
use crate::reports::LedgerReport;
use crate::state::SharedState;

/// How long an operation looks for a leader. It is less than a query waits for its answer, and a
/// reader's two tries together outlast an election. Both waits are stretched for the farthest voter.
const PATIENCE: Duration = Duration::from_millis(3500);
const CALL_TIMEOUT: Duration = Duration::from_secs(2);
/// Between rounds in which no voter answered as the leader.
const FIND_LEADER: Retry = Retry::every(Duration::from_millis(100));

pub(crate) fn unexpected<T>(_: Outcome) -> Result<T> {
    Err(Error::failed(
        "the ledger answered another kind of question",
    ))
}

/// How the other parts use the ledger.
pub(crate) struct Ledger {
    state: Arc<SharedState>,
    links: Arc<Links>,
    overlay: Overlay,
    replica: Arc<Replica>,
    leader: Arc<Leader>,
    /// Who last answered as the leader.
    leader_hint: Mutex<Option<Key>>,
    operations: Tally,
    latency: Latency,
}

impl Ledger {
    pub(crate) fn new(
        state: Arc<SharedState>,
        links: Arc<Links>,
        overlay: Overlay,
        replica: Arc<Replica>,
        leader: Arc<Leader>,
    ) -> Self {
        Self {
            state,
            links,
            overlay,
            replica,
            leader,
            leader_hint: Mutex::default(),
            operations: Tally::new("outcome", OUTCOMES),
            latency: Latency::default(),
        }
    }

    /// Returns once a majority of the voters has recorded the outcome.
    pub(crate) async fn transact(&self, op: Op) -> Result<Outcome> {
        let began = Instant::now();
        let result = self.put_to_leader(op).await;
        self.operations.add(outcome(&result), 1);
        self.latency.observe(began.elapsed());
        result
    }

    /// How long operations may take, if a query that waits `query_timeout` is to hear of them.
    pub(crate) fn patience_within(&self, query_timeout: Duration) -> Duration {
        self.stretch(PATIENCE.min(query_timeout.mul_f32(0.7)))
    }

    async fn put_to_leader(&self, op: Op) -> Result<Outcome> {
        let transact = Transact {
            op,
            policy_version: self.state.read().trust().policy_version(),
        };
        let mut trouble = None;
        let asking = async {
            let mut backoff = FIND_LEADER.start();
            loop {
                for voter in self.likely_leaders() {
                    match self.ask_voter(voter, &transact).await {
                        Ok(Transacted::Done(outcome)) => {
                            *self.leader_hint.lock() = Some(voter);
                            return outcome;
                        }
                        Ok(Transacted::NotLeader(Some(leader))) => {
                            *self.leader_hint.lock() = Some(leader)
                        }
                        Ok(Transacted::NotLeader(None)) => {}
                        Err(error) => {
                            self.leader_hint.lock().take_if(|hint| *hint == voter);
                            trouble = Some(error);
                        }
                    }
                }
                backoff.wait().await;
            }
        };
        timeout(self.stretch(PATIENCE), asking)
            .await
            .unwrap_or_else(|_| {
                let cause = trouble
                    .map_or("no majority of its voters is in reach".into(), |error| {
                        error.message
                    });
                Err(Error::unavailable(format_args!(
                    "this needs the ledger, which is unavailable ({cause}); try again later"
                )))
            })
    }

    pub(crate) async fn health(&self) -> Result<Health> {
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

    pub(crate) async fn loans(
        &self,
        tokens: Vec<Token>,
        span: RangeInclusive<Time>,
    ) -> Result<BTreeMap<Token, Vec<Loan>>> {
        match self.transact(Op::Loans { tokens, span }).await? {
            Outcome::Loans(loans) => Ok(loans),
            other => unexpected(other),
        }
    }

    pub(crate) async fn report(&self) -> Result<LedgerReport> {
        let Health {
            leader,
            voters,
            rows,
            log_entries,
        } = self.health().await?;
        let state = self.state.read();
        let trust = state.trust();
        let name = |key: Key| {
            trust
                .known_supernode(key)
                .map_or_else(|| key.to_string(), |known| known.name.to_string())
        };
        let mut voters: Vec<_> = voters.into_iter().map(name).collect();
        voters.sort();
        Ok(LedgerReport {
            leader: name(leader),
            voters,
            rows,
            log_entries,
        })
    }

    pub(crate) async fn walls(&self) -> Result<AllWalls> {
        match self.transact(Op::Walls).await? {
            Outcome::Walls(walls) => Ok(walls),
            other => unexpected(other),
        }
    }

    /// What `doctor` says about it.
    pub(crate) async fn diagnose(&self) -> Check {
        match self.health().await.map(|health| health.voters.len()) {
            Ok(voters) if voters.is_multiple_of(2) => Check::warning(
                "ledger",
                format_args!("its {voters} voters survive no more losses than one fewer would"),
                "use one, three or five, with `phera-supernode certify NAME --voter`",
            ),
            Ok(voters) => Check::ok(
                "ledger",
                format_args!("it answers, with {}", count(voters, "voter")),
            ),
            Err(_) => Check::failed(
                "ledger",
                "no majority of its voters answers, so whatever needs a quota or a wall is refused",
                "start the voters that are down, or restore the links to them",
            ),
        }
    }

    pub(crate) fn measure(&self, out: &mut Exposition) {
        let help = "Operations that it put to the ledger";
        out.tally("ledger_operations", help, &self.operations);
        out.latency(
            "ledger_duration_seconds",
            "How long those took",
            &self.latency,
        );
    }

    /// Whom to ask, the likeliest leader first. Only certified voters, and those whom they name,
    /// are asked.
    fn likely_leaders(&self) -> Vec<Key> {
        let own_view = self.replica.leader();
        let mut keys: Vec<Key> = own_view
            .into_iter()
            .chain(*self.leader_hint.lock())
            .collect();
        let state = self.state.read();
        for voter in state
            .trust()
            .active_supernodes(self.state.now())
            .filter(|known| known.voter)
        {
            keys.extend((!keys.contains(&voter.key())).then(|| voter.key()));
        }
        keys.dedup();
        keys
    }

    fn stretch(&self, patience: Duration) -> Duration {
        self.replica
            .elections
            .stretch(patience, self.likely_leaders().into_iter())
    }

    async fn ask_voter(&self, voter: Key, transact: &Transact) -> Result<Transacted> {
        let patience = self.stretch(CALL_TIMEOUT);
        if voter == self.state.me() {
            return within(patience, self.leader.submit(transact)).await;
        }
        match self.links.get(voter).filter(|link| link.is_up()) {
            Some(link) => {
                link.while_up(self.overlay.call_within(patience, voter, transact.clone()))
                    .await
            }
            None => Ok(Transacted::NotLeader(None)),
        }
    }
}
