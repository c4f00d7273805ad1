//! Replicating the book with `openraft`.

mod log;
mod machine;
mod network;

use std::collections::BTreeSet;
use std::io::Cursor;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use openraft::{Config, EmptyNode, SnapshotPolicy};
use phera_net::Overlay;
use phera_net::db::{Batch, Db, Table};
use phera_wire::message::Written;
use phera_wire::{Error, Key, Result};
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;

pub(super) use self::machine::Machine;
pub(super) use self::network::serve;
use super::book::Changes;

const IS_FOUNDER: Table<(), bool> = Table::new("founder mark");

/// One log entry: the changes that a batch of operations made to the book in one state.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Proposal {
    pub(super) based_on: u64,
    pub(super) changes: Changes,
}

openraft::declare_raft_types!(
    pub(super) Types: D = Proposal, R = bool, NodeId = Key, Node = EmptyNode
);

pub(super) type Group = openraft::Raft<Types>;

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
) -> Result<(Group, Machine, mpsc::UnboundedReceiver<Written>)> {
    let db = Arc::new(Db::open(path)?);
    let (machine, written) = Machine::load(db.clone())?;
    // The defaults suit one quiet room. The heartbeat is also how long an append may take.
    let config = Config {
        heartbeat_interval: 500,
        election_timeout_min: 1200,
        election_timeout_max: 2000,
        install_snapshot_timeout: 60_000,
        snapshot_policy: SnapshotPolicy::LogsSinceLast(snapshot_every),
        max_in_snapshot_log_to_keep: snapshot_every / 4,
        snapshot_max_chunk_size: 1 << 20,
        ..Config::default()
    };
    let config = Arc::new(config.validate().map_err(Error::failed)?);
    let starting = Group::new(
        me,
        config,
        network::Network(overlay),
        log::Log::load(db.clone())?.purging_behind(machine.clone()),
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
    Ok((group, machine, written))
}

/// Raft stops for good at a storage error, so a full disk is waited out instead.
async fn persist(db: &Arc<Db>, batch: Batch) {
    let batch = Arc::new(batch);
    for attempt in 0.. {
        let (db, batch) = (db.clone(), batch.clone());
        match tokio::task::spawn_blocking(move || db.commit(&batch)).await {
            Ok(Ok(())) => return,
            Ok(Err(error)) if attempt == 0 => tracing::error!("the ledger waits: {error}"),
            _ => {}
        }
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
}

#[cfg(test)]
mod tests {
    use openraft::StorageError;
    use openraft::testing::{StoreBuilder, Suite};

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
