//! The one way to change the node's state: save the change, apply it, then delete unwanted bytes.

use std::sync::Arc;

use parking_lot::{Mutex, RwLock, RwLockReadGuard};
use phera_net::db::{Batch, Db};
use phera_wire::{Error, Item, ItemName, NodePolicy, Result, Signed};
use tokio::sync::watch;

use super::holdings::Row;
use super::node::State;
use super::signal::Signals;
use super::tables;
use crate::store::Store;

pub(crate) struct SharedState {
    state: RwLock<State>,
    db: Arc<Db>,
    store: Arc<Store>,
    /// Held from reading the state to applying a change that was made from it.
    editing: Mutex<()>,
    changed: watch::Sender<()>,
    signals: Signals,
}

type Effect = Box<dyn FnOnce(&mut State)>;

/// A change to the state.
#[derive(Default)]
pub(crate) struct Edit {
    /// New or changed items.
    pub(crate) rows: Vec<Row>,
    /// Whatever else changes in the database.
    pub(crate) batch: Batch,
    /// Whatever else changes in memory.
    pub(crate) also: Option<Effect>,
    /// It takes effect even if it cannot be saved. A full disk must not hold back a revocation, and
    /// after a restart the node hears of that again before it serves anyone.
    pub(crate) may_stay_unsaved: bool,
    /// It wakes nothing that waits for changes.
    pub(crate) is_quiet: bool,
}

impl Edit {
    pub(crate) fn of(row: Row) -> Self {
        Self {
            rows: vec![row],
            ..Self::default()
        }
    }

    pub(crate) fn items(&self) -> Vec<ItemName> {
        self.rows
            .iter()
            .map(|row| row.item.name().clone())
            .collect()
    }
}

impl SharedState {
    pub(crate) fn new(state: State, db: &Arc<Db>, store: &Arc<Store>) -> Arc<Self> {
        Arc::new(Self {
            state: RwLock::new(state),
            db: db.clone(),
            store: store.clone(),
            editing: Mutex::default(),
            changed: watch::Sender::new(()),
            signals: Signals::default(),
        })
    }

    pub(crate) fn read(&self) -> RwLockReadGuard<'_, State> {
        self.state.read()
    }

    /// Ticks whenever something changes that could end a running transfer.
    pub(crate) fn changes(&self) -> watch::Receiver<()> {
        self.changed.subscribe()
    }

    pub(crate) fn signals(&self) -> &Signals {
        &self.signals
    }

    /// Reads an item's name as a user types it. With no owner, it is one of this node's.
    pub(crate) fn item_name(&self, text: &str) -> Result<ItemName> {
        ItemName::resolve(text.trim_end_matches('/'), self.state.read().me.name())
    }

    /// Makes a change durable, then applies it, then deletes the bytes that it leaves unwanted.
    pub(crate) fn edit(&self, prepare: impl FnOnce(&State) -> Result<Edit>) -> Result<()> {
        self.edit_then(prepare, || ())
    }

    /// The same, with a last step that runs before any other edit can.
    pub(crate) fn edit_then(
        &self,
        prepare: impl FnOnce(&State) -> Result<Edit>,
        then: impl FnOnce(),
    ) -> Result<()> {
        tokio::task::block_in_place(|| {
            let _editing = self.editing.lock();
            let Edit {
                rows,
                mut batch,
                also,
                may_stay_unsaved,
                is_quiet,
            } = prepare(&self.state.read())?;
            self.state.read().holdings.record(&rows, &mut batch);
            if batch.is_empty() && also.is_none() {
                return Ok(());
            }
            match self.db.commit(&batch) {
                Err(error) if may_stay_unsaved => tracing::error!("{error}"),
                saved => saved?,
            }
            let unwanted = {
                let state = &mut *self.state.write();
                also.into_iter().for_each(|change| change(state));
                state.holdings.apply(rows, state.me.key)
            };
            if !is_quiet {
                self.changed.send_replace(());
                self.signals.edited.raise();
            }
            for (blob, by_its_owner) in unwanted {
                // A dishonest supernode can give the owner's name to a new key. So bytes that
                // another key drops are only set aside.
                if by_its_owner {
                    self.store.delete(blob)
                } else {
                    self.store.set_aside(blob)
                }
            }
            then();
            Ok(())
        })
    }

    /// Changes the state in memory alone. The caller saves the change, if it is one to keep.
    pub(crate) fn learn<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let outcome = change(&mut self.state.write());
        self.changed.send_replace(());
        outcome
    }

    /// Takes a supernode's copy of this node's policy if it is newer, and returns the copy's
    /// version.
    pub(crate) fn adopt_policy(&self, copy: Option<Signed<NodePolicy>>) -> Result<u64> {
        let theirs = copy
            .map(|signed| self.state.read().read_policy(signed))
            .transpose()?
            .unwrap_or_default();
        let policy_version = theirs.claim.version;
        // Only a node that was restored from a backup is behind its supernode.
        self.edit(|state| match &theirs.signed {
            Some(signed)
                if policy_version >= state.policy.claim.version
                    && state.policy.signed != theirs.signed =>
            {
                let mut edit = Edit::default();
                edit.batch.put(&tables::POLICY, &(), signed);
                let theirs = theirs.clone();
                Ok(Edit {
                    also: Some(Box::new(|state| state.policy = theirs)),
                    ..edit
                })
            }
            _ => Ok(Edit::default()),
        })?;
        Ok(policy_version)
    }

    /// Deletes every version that it hosts of an item, if `check` agrees.
    pub(crate) fn delete_replica(
        &self,
        name: &ItemName,
        check: impl FnOnce(&Item) -> Result<()>,
    ) -> Result<()> {
        let Some(item) = self
            .state
            .read()
            .holdings
            .get(name)
            .map(|row| row.item.clone())
        else {
            return Ok(());
        };
        let emptied = |state: &State| match state.holdings.get(name) {
            Some(row) if state.owns(&row.item) => {
                Err(Error::denied("an owner's copy is never trimmed"))
            }
            Some(row) if !row.held.is_empty() => {
                check(&row.item).map(|()| Edit::of(Row::new(row.item.clone(), &[])))
            }
            _ => Ok(Edit::default()),
        };
        self.edit_then(emptied, || {
            item.versions()
                .iter()
                .for_each(|version| self.store.delete(version.blob))
        })
    }
}
