//! This supernode's member of the Raft group. Every supernode has one, since any may be made a
//! voter.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use openraft::{EmptyNode, RaftMetrics};
use phera_net::metrics::Exposition;
use phera_net::{Home, Overlay};
use phera_wire::message::{Health, Written};
use phera_wire::{Error, Key, Result};
use tokio::sync::{Mutex, mpsc, watch};

use super::raft::{self, Elections, Group, Machine};

/// A leader that no majority has answered for this long stops taking operations.
const QUORUM_SILENCE: Duration = Duration::from_secs(3);

pub(crate) struct Replica {
    pub(super) group: Group,
    pub(super) machine: Machine,
    pub(super) elections: Elections,
    /// The puts in the entries that have been applied here.
    puts: Mutex<mpsc::UnboundedReceiver<Written>>,
}

fn path(home: &Home) -> PathBuf {
    home.path("ledger.redb")
}

impl Replica {
    pub(crate) fn create(home: &Home, is_founder: bool) -> Result<()> {
        raft::create(&path(home), is_founder)
    }

    pub(crate) async fn open(
        home: &Home,
        me: Key,
        overlay: Overlay,
        snapshot_every: u64,
    ) -> Result<Self> {
        let (group, elections, machine, puts) =
            raft::start(&path(home), me, overlay, snapshot_every).await?;
        Ok(Self {
            elections,
            group,
            machine,
            puts: Mutex::new(puts),
        })
    }

    pub(crate) async fn hold_elections(self: Arc<Self>) {
        self.elections.run().await;
    }

    pub(crate) fn close(&self) {
        self.machine.close();
    }

    /// Resolves if Raft's own task ends, by a fatal error or a panic, and says why.
    pub(crate) async fn stopped(&self) -> Error {
        let mut metrics = self.metrics();
        // A panic reports nothing, but drops the sender.
        let failed = metrics.wait_for(|it| it.running_state.is_err()).await;
        let cause = failed.ok().and_then(|it| it.running_state.clone().err());
        let cause = cause.map_or("it panicked".into(), |fatal| fatal.to_string());
        Error::failed(format_args!("the ledger's Raft has stopped: {cause}"))
    }

    pub(super) async fn next_put(&self) -> Option<Written> {
        self.puts.lock().await.recv().await
    }

    pub(super) fn metrics(&self) -> watch::Receiver<RaftMetrics<Key, EmptyNode>> {
        self.group.metrics()
    }

    /// Who leads, as far as this supernode knows without asking.
    pub(super) fn leader(&self) -> Option<Key> {
        self.metrics().borrow().current_leader
    }

    pub(super) fn is_leading(&self) -> bool {
        let metrics = self.metrics();
        let metrics = metrics.borrow();
        let is_alone = metrics
            .membership_config
            .voter_ids()
            .all(|voter| voter == metrics.id);
        let silence = metrics.millis_since_quorum_ack.map(Duration::from_millis);
        let voters = metrics.membership_config.voter_ids();
        metrics.state.is_leader()
            && (is_alone
                || silence.is_some_and(|it| it < self.elections.stretch(QUORUM_SILENCE, voters)))
    }

    /// The leader's answer to a question about the ledger's health.
    pub(super) fn health(&self, rows: usize) -> Health {
        let metrics = self.metrics().borrow().clone();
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

    pub(crate) fn measure(&self, out: &mut Exposition) {
        let raft = self.metrics().borrow().clone();
        let leads = raft.current_leader == Some(raft.id);
        out.gauge("ledger_is_leader", "Whether it leads the ledger", leads);
        out.gauge("ledger_term", "Rises with each election", raft.current_term);
        let applied = raft.last_applied.map_or(0, |entry| entry.index);
        out.gauge("ledger_applied", "The last entry applied here", applied);
    }
}
