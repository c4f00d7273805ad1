//! The Raft log: on disk before it is acknowledged, and in memory for reading.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::ops::RangeBounds;
use std::sync::Arc;
use std::time::Duration;

use openraft::storage::{LogFlushed, RaftLogStorage};
use openraft::{Entry, LogId, LogState, RaftLogReader, Vote};
use parking_lot::Mutex;
use phera_net::db::{Batch, Db, Table};

use super::machine::Machine;
use super::storage::{Stored, persist};
use super::types::{LedgerRaftConfig, Types};

const SNAPSHOT_POLL: Duration = Duration::from_millis(10);

#[derive(Clone)]
pub(super) struct Log<C: LedgerRaftConfig = Types> {
    db: Arc<Db>,
    kept: Arc<Mutex<Kept<C>>>,
    snapshots: Option<Machine<C>>,
}

struct Kept<C: LedgerRaftConfig> {
    entries: BTreeMap<u64, Entry<C>>,
    vote: Option<Vote<C::NodeId>>,
    purged: Option<LogId<C::NodeId>>,
}

impl<C: LedgerRaftConfig> Log<C> {
    const ENTRIES: Table<u64, Entry<C>> = Table::new("log");
    const VOTE: Table<(), Vote<C::NodeId>> = Table::new("vote");
    const PURGED: Table<(), LogId<C::NodeId>> = Table::new("purged");

    pub(super) fn load(db: Arc<Db>) -> phera_wire::Result<Self> {
        let mut kept = Kept {
            entries: BTreeMap::new(),
            vote: db.get(&Self::VOTE, &())?,
            purged: db.get(&Self::PURGED, &())?,
        };
        db.scan(&Self::ENTRIES, |index, entry| {
            kept.entries.insert(index, entry);
            Ok(())
        })?;
        Ok(Self {
            db,
            snapshots: None,
            kept: Arc::new(Mutex::new(kept)),
        })
    }

    /// Makes each purge wait until `machine` has saved a snapshot that covers it. `openraft` purges
    /// while it is still installing a snapshot, and a crash in between would lose those entries.
    pub(super) fn purging_behind(self, machine: Machine<C>) -> Self {
        Self {
            snapshots: Some(machine),
            ..self
        }
    }

    pub(super) fn last_id(&self) -> Option<LogId<C::NodeId>> {
        let kept = self.kept.lock();
        let last = kept.entries.last_key_value();
        last.map(|(_, entry)| entry.log_id.clone())
            .or(kept.purged.clone())
    }

    fn remove(&self, range: impl RangeBounds<u64>) -> Batch {
        let mut batch = Batch::default();
        self.kept
            .lock()
            .entries
            .extract_if(range, |_, _| true)
            .for_each(|(index, _)| batch.delete(&Self::ENTRIES, &index));
        batch
    }
}

impl<C: LedgerRaftConfig> RaftLogReader<C> for Log<C> {
    async fn try_get_log_entries<R: RangeBounds<u64> + Clone + Debug + Send>(
        &mut self,
        range: R,
    ) -> Stored<C, Vec<Entry<C>>> {
        Ok(self
            .kept
            .lock()
            .entries
            .range(range)
            .map(|(_, entry)| entry.clone())
            .collect())
    }
}

impl<C: LedgerRaftConfig> RaftLogStorage<C> for Log<C> {
    type LogReader = Self;

    async fn get_log_state(&mut self) -> Stored<C, LogState<C>> {
        let last_purged_log_id = self.kept.lock().purged.clone();
        Ok(LogState {
            last_log_id: self.last_id(),
            last_purged_log_id,
        })
    }

    async fn get_log_reader(&mut self) -> Self {
        self.clone()
    }

    async fn save_vote(&mut self, vote: &Vote<C::NodeId>) -> Stored<C, ()> {
        let mut batch = Batch::default();
        batch.put(&Self::VOTE, &(), vote);
        persist(&self.db, batch).await;
        self.kept.lock().vote = Some(vote.clone());
        Ok(())
    }

    async fn read_vote(&mut self) -> Stored<C, Option<Vote<C::NodeId>>> {
        Ok(self.kept.lock().vote.clone())
    }

    async fn append<I>(&mut self, entries: I, flushed: LogFlushed<C>) -> Stored<C, ()>
    where
        I: IntoIterator<Item = Entry<C>> + Send,
    {
        let mut batch = Batch::default();
        for entry in entries {
            batch.put(&Self::ENTRIES, &entry.log_id.index, &entry);
            self.kept.lock().entries.insert(entry.log_id.index, entry);
        }
        persist(&self.db, batch).await;
        flushed.log_io_completed(Ok(()));
        Ok(())
    }

    async fn truncate(&mut self, from: LogId<C::NodeId>) -> Stored<C, ()> {
        persist(&self.db, self.remove(from.index..)).await;
        Ok(())
    }

    async fn purge(&mut self, through: LogId<C::NodeId>) -> Stored<C, ()> {
        while let Some(machine) = &self.snapshots
            && !machine.has_saved(through.index).await
        {
            tokio::time::sleep(SNAPSHOT_POLL).await;
        }
        let mut batch = self.remove(..=through.index);
        batch.put(&Self::PURGED, &(), &through);
        self.kept.lock().purged = Some(through);
        persist(&self.db, batch).await;
        Ok(())
    }
}
