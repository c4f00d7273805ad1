//! Replicating the ledger's state with `openraft`.

mod election;
mod log;
mod machine;
mod network;
mod storage;
mod types;

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use openraft::{Config, SnapshotPolicy};
use phera_net::Overlay;
use phera_net::db::{Batch, Db, Table};
use phera_wire::message::Written;
use phera_wire::{Error, Key, Result};

use tokio::sync::mpsc;

pub(super) use self::election::Elections;
pub(super) use self::machine::Machine;
pub(super) use self::network::serve;
pub(super) use self::types::{Group, Proposal};

const HEARTBEAT_MILLIS: u64 = 500;
/// `openraft` times a whole chunk. The call itself gives up much sooner, if it stalls.
const SNAPSHOT_TIMEOUT_MILLIS: u64 = 3_600_000;

const IS_FOUNDER: Table<(), bool> = Table::new("founder mark");

pub(super) fn create(path: &Path, is_founder: bool) -> Result<()> {
    let mut rows = Batch::default();
    rows.put(&IS_FOUNDER, &(), &is_founder);
    Db::create(path, rows)
}

pub(super) async fn start(
    path: &Path,
    me: Key,
    overlay: Overlay,
    snapshot_every: u64,
) -> Result<(Group, Elections, Machine, mpsc::UnboundedReceiver<Written>)> {
    let db = Arc::new(Db::open(path)?);
    let (machine, written) = Machine::load(db.clone())?;

    let lease_millis = election::LEASE.as_millis() as u64;
    let config = Config {
        heartbeat_interval: HEARTBEAT_MILLIS,
        // With its own elections off, these are only the wait for a vote, and the leader's lease.
        enable_elect: false,
        election_timeout_min: lease_millis - 1,
        election_timeout_max: lease_millis,
        install_snapshot_timeout: SNAPSHOT_TIMEOUT_MILLIS,
        snapshot_policy: SnapshotPolicy::LogsSinceLast(snapshot_every),
        max_in_snapshot_log_to_keep: snapshot_every / 4,
        snapshot_max_chunk_size: 256 << 10,
        ..Config::default()
    };
    let config = Arc::new(config.validate().map_err(Error::failed)?);
    let log = log::Log::load(db.clone())?.purging_behind(machine.clone());
    let starting = Group::new(
        me,
        config,
        network::Network(overlay.clone()),
        log.clone(),
        machine.clone(),
    );
    let group = starting
        .await
        .map_err(|error| Error::failed(error).context(path.display()))?;
    if db.require(&IS_FOUNDER)? && !group.is_initialized().await.map_err(Error::failed)? {
        group
            .initialize(BTreeSet::from([me]))
            .await
            .map_err(Error::failed)?;
    }
    let elections = Elections::new(group.clone(), log, overlay);
    Ok((group, elections, machine, written))
}

#[cfg(test)]
mod tests {
    use openraft::testing::{StoreBuilder, Suite};
    use openraft::{EmptyNode, StorageError};
    use std::io::Cursor;

    use super::*;

    struct Fresh;

    impl StoreBuilder<Numbered, log::Log<Numbered>, Machine<Numbered>, tempfile::TempDir> for Fresh {
        async fn build(
            &self,
        ) -> Result<(tempfile::TempDir, log::Log<Numbered>, Machine<Numbered>), StorageError<u64>>
        {
            let folder = tempfile::tempdir().unwrap();
            create(&folder.path().join("ledger"), false).unwrap();
            let db = Arc::new(Db::open(&folder.path().join("ledger")).unwrap());
            Ok((
                folder,
                log::Log::load(db.clone()).unwrap(),
                Machine::load(db).unwrap().0,
            ))
        }
    }

    // The suite makes its members from numbers.
    openraft::declare_raft_types!(Numbered: D = Proposal, R = bool, NodeId = u64, Node = EmptyNode);

    #[test]
    fn the_storage_passes_openrafts_suite() {
        Suite::test_all(Fresh).unwrap();
    }
}
