//! The state machine. The ledger's state lives in memory; the last snapshot and the log rebuild it
//! at start.

use std::io::Cursor;
use std::sync::Arc;

use openraft::storage::RaftStateMachine;
use openraft::{
    AnyError, EmptyNode, Entry, EntryPayload, LogId, RaftSnapshotBuilder, RaftTypeConfig, Snapshot,
    SnapshotMeta, StorageIOError, StoredMembership,
};
use parking_lot::{RwLock, RwLockReadGuard};
use phera_net::db::{Batch, Db, Table};
use phera_wire::message::Written;
use serde_bytes::ByteBuf;
use tokio::sync::{Mutex, mpsc};

use super::storage::{Stored, persist};
use super::types::{LedgerRaftConfig, Types};
use crate::ledger::state::LedgerState;

const PARTS: Table<u32, ByteBuf> = Table::new("snapshot parts");
const PART_BYTES: usize = 1 << 20;

type Meta<C> = SnapshotMeta<<C as RaftTypeConfig>::NodeId, EmptyNode>;
type Saved<C> = Option<(Meta<C>, Vec<u8>)>;

#[derive(Clone)]
pub(in crate::ledger) struct Machine<C: LedgerRaftConfig = Types> {
    db: Arc<Db>,
    applied: Arc<RwLock<Applied<C>>>,
    /// What is on disk. Holding it orders the saves.
    snapshot: Arc<Mutex<Saved<C>>>,
    written: mpsc::UnboundedSender<Written>,
}

#[derive(Default)]
pub(in crate::ledger) struct Applied<C: LedgerRaftConfig> {
    pub(in crate::ledger) state: LedgerState,
    last: Option<LogId<C::NodeId>>,
    membership: StoredMembership<C::NodeId, EmptyNode>,
}

impl<C: LedgerRaftConfig> Machine<C> {
    /// The snapshot's description, and the number of its parts.
    const META: Table<(), (Meta<C>, u32)> = Table::new("snapshot");

    /// Whether the snapshot on disk includes this entry.
    pub(super) async fn has_saved(&self, index: u64) -> bool {
        let saved = self.snapshot.lock().await;
        saved
            .as_ref()
            .and_then(|(meta, _)| meta.last_log_id.as_ref())
            .is_some_and(|last| last.index >= index)
    }

    pub(super) fn load(
        db: Arc<Db>,
    ) -> phera_wire::Result<(Self, mpsc::UnboundedReceiver<Written>)> {
        let (mut applied, mut snapshot) = (Applied::default(), None);
        if let Some((meta, parts)) = db.get(&Self::META, &())? {
            let mut bytes = Vec::new();
            for part in 0..parts {
                let missing =
                    || phera_wire::Error::failed("a part of the ledger's snapshot is missing");
                bytes.extend(db.get(&PARTS, &part)?.ok_or_else(missing)?);
            }
            applied = Applied::from_snapshot(&meta, &bytes)
                .map_err(|error| error.context("the ledger's snapshot is damaged"))?;
            snapshot = Some((meta, bytes));
        }
        let (written, puts) = mpsc::unbounded_channel();
        Ok((
            Self {
                db,
                applied: Arc::new(RwLock::new(applied)),
                snapshot: Arc::new(Mutex::new(snapshot)),
                written,
            },
            puts,
        ))
    }

    pub(in crate::ledger) fn read(&self) -> RwLockReadGuard<'_, Applied<C>> {
        self.applied.read()
    }

    pub(in crate::ledger) fn close(&self) {
        self.db.close();
    }

    async fn save(&self, meta: &Meta<C>, bytes: &[u8]) {
        let mut saved = self.snapshot.lock().await;
        // A snapshot that was being built may finish after a newer one has been installed.
        if saved
            .as_ref()
            .is_some_and(|(newer, _)| newer.last_log_id > meta.last_log_id)
        {
            return;
        }
        let count = |bytes: &[u8]| bytes.len().div_ceil(PART_BYTES) as u32;
        let mut batch = Batch::default();
        (0..saved.as_ref().map_or(0, |(_, earlier)| count(earlier)))
            .for_each(|part| batch.delete(&PARTS, &part));
        (0..)
            .zip(bytes.chunks(PART_BYTES))
            .for_each(|(part, bytes)| batch.put(&PARTS, &part, &ByteBuf::from(bytes)));
        batch.put(&Self::META, &(), &(meta.clone(), count(bytes)));
        persist(&self.db, batch).await;
        *saved = Some((meta.clone(), bytes.to_vec()));
    }
}

impl<C: LedgerRaftConfig> Applied<C> {
    fn from_snapshot(meta: &Meta<C>, bytes: &[u8]) -> phera_wire::Result<Self> {
        Ok(Self {
            state: LedgerState::decode(bytes)?,
            last: meta.last_log_id.clone(),
            membership: meta.last_membership.clone(),
        })
    }
}

impl<C: LedgerRaftConfig> RaftSnapshotBuilder<C> for Machine<C> {
    async fn build_snapshot(&mut self) -> Stored<C, Snapshot<C>> {
        let (meta, bytes) = {
            let Applied {
                state,
                last,
                membership,
            } = &*self.read();
            let snapshot_id = format!(
                "{}-{:x}",
                last.as_ref().map_or(0, |last| last.index),
                u64::from_le_bytes(phera_wire::random_bytes())
            );
            (
                SnapshotMeta {
                    last_log_id: last.clone(),
                    last_membership: membership.clone(),
                    snapshot_id,
                },
                state.encode(),
            )
        };
        self.save(&meta, &bytes).await;
        Ok(Snapshot {
            meta,
            snapshot: Box::new(Cursor::new(bytes)),
        })
    }
}

impl<C: LedgerRaftConfig> RaftStateMachine<C> for Machine<C> {
    type SnapshotBuilder = Self;

    async fn applied_state(
        &mut self,
    ) -> Stored<
        C,
        (
            Option<LogId<C::NodeId>>,
            StoredMembership<C::NodeId, EmptyNode>,
        ),
    > {
        let applied = self.read();
        Ok((applied.last.clone(), applied.membership.clone()))
    }

    /// Replies whether each proposal was decided in the state that it is applied to.
    async fn apply<I>(&mut self, entries: I) -> Stored<C, Vec<bool>>
    where
        I: IntoIterator<Item = Entry<C>> + Send,
    {
        let mut applied = self.applied.write();
        let apply = |entry: Entry<C>| {
            applied.last = Some(entry.log_id.clone());
            match entry.payload {
                EntryPayload::Blank => {}
                EntryPayload::Membership(membership) => {
                    applied.membership = StoredMembership::new(Some(entry.log_id), membership)
                }
                EntryPayload::Normal(proposal) if proposal.based_on != applied.state.version() => {
                    return false;
                }
                EntryPayload::Normal(proposal) => {
                    proposal
                        .changes
                        .puts()
                        .for_each(|written| drop(self.written.send(written.clone())));
                    applied.state.apply(proposal.changes);
                }
            }
            true
        };
        Ok(entries.into_iter().map(apply).collect())
    }

    async fn get_snapshot_builder(&mut self) -> Self {
        self.clone()
    }

    async fn begin_receiving_snapshot(&mut self) -> Stored<C, Box<Cursor<Vec<u8>>>> {
        Ok(Box::default())
    }

    async fn install_snapshot(
        &mut self,
        meta: &Meta<C>,
        snapshot: Box<Cursor<Vec<u8>>>,
    ) -> Stored<C, ()> {
        let applied = Applied::from_snapshot(meta, snapshot.get_ref()).map_err(|error| {
            StorageIOError::read_snapshot(Some(meta.signature()), AnyError::new(&error))
        })?;
        self.save(meta, snapshot.get_ref()).await;
        *self.applied.write() = applied;
        Ok(())
    }

    async fn get_current_snapshot(&mut self) -> Stored<C, Option<Snapshot<C>>> {
        let saved = self.snapshot.lock().await.clone();
        Ok(saved.map(|(meta, bytes)| Snapshot {
            meta,
            snapshot: Box::new(Cursor::new(bytes)),
        }))
    }
}
