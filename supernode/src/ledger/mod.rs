//! The ledger: what has already happened, agreed among the voters.
//!
//! - `book` holds the rows, and decides each operation. It does no I/O.
//! - `raft` replicates changes to the rows, with `openraft`.
//! - `leader` takes operations in batches, and `client` gets one to the leader from anywhere.
//! - `voters` keeps the Raft group in step with the certificates.
//! - `desk` turns what nodes ask into operations.
//!
//! The leader decides, and the log carries only the resulting changes, each batch conditional on the
//! state that it was decided in. So voters need not evaluate alike, and one fsync serves many grants.

mod book;
mod client;
mod desk;
mod leader;
mod raft;
mod voters;

use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::Mutex;
use phera_net::Home;
use phera_wire::message::Written;
use phera_wire::{Error, Key, Result};
use tokio::sync::mpsc;

pub(crate) use self::client::unexpected;
use self::leader::Job;
use self::raft::{Group, Machine};
use crate::daemon::Daemon;

/// Operations that wait for the leader. More are told to try again.
const QUEUE: usize = 4096;

pub(crate) struct Ledger {
    group: Group,
    machine: Machine,
    queue: mpsc::Sender<Job>,
    /// Who last answered as the leader.
    leader_hint: Mutex<Option<Key>>,
}

pub(crate) struct Progress {
    pub(crate) leader: Option<Key>,
    pub(crate) term: u64,
    pub(crate) applied: u64,
}

/// The ends of the ledger's channels that its tasks take.
pub(crate) struct Tasks {
    jobs: mpsc::Receiver<Job>,
    written: mpsc::UnboundedReceiver<Written>,
}

fn path(home: &Home) -> PathBuf {
    home.path("ledger.redb")
}

impl Ledger {
    /// Every supernode has a ledger file, since any may be made a voter.
    pub(crate) fn create(home: &Home, is_founder: bool) -> Result<()> {
        raft::create(&path(home), is_founder)
    }

    pub(crate) async fn open(
        home: &Home,
        me: Key,
        overlay: phera_net::Overlay,
        snapshot_every: u64,
    ) -> Result<(Self, Tasks)> {
        let (group, machine, written) =
            raft::start(&path(home), me, overlay, snapshot_every).await?;
        let (queue, jobs) = mpsc::channel(QUEUE);
        Ok((
            Self {
                group,
                machine,
                queue,
                leader_hint: Mutex::default(),
            },
            Tasks { jobs, written },
        ))
    }

    /// What this supernode knows without asking the leader.
    pub(crate) fn progress(&self) -> Progress {
        let raft = self.group.metrics().borrow().clone();
        Progress {
            leader: raft.current_leader,
            term: raft.current_term,
            applied: raft.last_applied.map_or(0, |entry| entry.index),
        }
    }

    pub(crate) fn close(&self) {
        self.machine.close();
    }
}

impl Daemon {
    pub(crate) fn run_ledger(self: &Arc<Self>, Tasks { jobs, mut written }: Tasks) {
        tokio::spawn(self.clone().lead(jobs));
        tokio::spawn(self.clone().seat_voters());
        // Every voter posts a put, in case the supernode that committed it dies first.
        let daemon = self.clone();
        tokio::spawn(async move {
            while let Some(written) = written.recv().await {
                let _: Result<_, Error> = daemon.post_written(&written);
            }
        });
    }
}
