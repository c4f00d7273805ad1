//! The one way to change the node's state: save the change, apply it, then delete unwanted bytes.

use std::sync::Arc;

use parking_lot::{Mutex, RwLock, RwLockReadGuard};
use phera_net::Clock;
use phera_net::db::{Batch, Db};
use phera_wire::{BlobId, Error, ItemName, Manifest, NodePolicy, Result, Signed, Version};
use tokio::sync::watch;

use super::contact::OutOfTouch;
use super::holdings::Row;
use super::node::State;
use super::signal::Signals;
use super::tables;
use crate::store::{Deletion, Fate, Reason, Store, fate};

pub(crate) struct SharedState {
    state: RwLock<State>,
    db: Arc<Db>,
    store: Arc<Store>,
    clock: Clock,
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
    /// New or changed rows of pinned versions. One that holds nothing is dropped.
    pub(crate) pinned: Vec<Row>,
    /// Pinned versions whose numbers have been given to other bytes.
    pub(crate) contested: Vec<BlobId>,
    /// The bytes to delete, beside those that the new records drop.
    pub(crate) deletions: Vec<Deletion>,
    /// It puts in force a policy that the node's user has just set.
    pub(crate) is_users_policy: bool,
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

    /// Takes these versions of `row` to their fates, and returns the row of those that stay in it.
    fn dispose<'a>(
        &mut self,
        state: &State,
        row: &Row,
        versions: impl Iterator<Item = &'a Version>,
        reason: Reason<'_>,
    ) -> Row {
        let (mut leaving, mut pinning) = (Vec::new(), Vec::new());
        for version in versions {
            match fate(&row.item, version, reason) {
                Fate::Delete(deletion) => self.deletions.push(deletion),
                Fate::Pin => pinning.extend(row.has(version).then_some(version.blob)),
                Fate::Contest => {
                    pinning.extend(row.has(version).then_some(version.blob));
                    self.contested
                        .extend(row.has(version).then_some(version.blob));
                }
                Fate::Keep => continue,
            }
            leaving.push(version.blob);
        }
        if !pinning.is_empty() {
            self.pinned.push(state.pinned.with(row, &pinning));
        }
        row.without(&leaving)
    }

    /// Disposes of the versions that the new records no longer name.
    fn dispose_of_dropped(&mut self, state: &State) {
        for by in Vec::from_iter(self.rows.iter().map(|row| row.item.clone())) {
            let Some(earlier) = state.holdings.get(by.name()) else {
                continue;
            };
            let is_dropped = |old: &&Version| by.versions().iter().all(|it| it.blob != old.blob);
            let dropped = earlier.item.versions().iter().filter(is_dropped);
            self.dispose(
                state,
                earlier,
                dropped,
                Reason::Superseded {
                    by: &by,
                    is_heir: false,
                },
            );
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
    pub(crate) fn new(state: State, db: &Arc<Db>, store: &Arc<Store>, clock: Clock) -> Arc<Self> {
        Arc::new(Self {
            state: RwLock::new(state),
            db: db.clone(),
            store: store.clone(),
            clock,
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

    /// The newest versions of one of its items that have been removed since the last was published.
    pub(crate) fn retracted(&self, item: &ItemName) -> Result<Vec<Manifest>> {
        Ok(self.db.get(&tables::RETRACTED, item)?.unwrap_or_default())
    }

    /// The version that is kept because every later one lacks files that could not be read.
    pub(crate) fn last_complete(&self, item: &ItemName) -> Option<u64> {
        self.db.get(&tables::LAST_COMPLETE, item).ok().flatten()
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
            let (edit, alone) = {
                let state = self.state.read();
                let mut edit = prepare(&state)?;
                edit.dispose_of_dropped(&state);
                state.holdings.record(&edit.rows, &mut edit.batch);
                state
                    .pinned
                    .record(&edit.rows, (&edit.pinned, &edit.contested), &mut edit.batch);
                let alone = state.out_of_touch.as_ref();
                let alone = alone.and_then(|it| {
                    it.record(
                        &edit.rows,
                        edit.is_users_policy,
                        self.clock.now(),
                        &mut edit.batch,
                    )
                });
                (edit, alone)
            };
            if edit.batch.is_empty() && edit.also.is_none() && edit.deletions.is_empty() {
                return Ok(());
            }
            match self.db.commit(&edit.batch) {
                Err(error) if edit.may_stay_unsaved => tracing::error!("{error}"),
                saved => saved?,
            }
            let concerns_pinned = {
                let state = &mut *self.state.write();
                if let Some((out_of_touch, addendum)) = state.out_of_touch.as_mut().zip(alone) {
                    out_of_touch.apply(addendum);
                }
                edit.also.into_iter().for_each(|change| change(state));
                let pins = edit.pinned.iter().any(|row| !row.held.is_empty());
                state.pinned.apply(edit.pinned, edit.contested);
                let has_pinned = |row: &Row| state.pinned.of(row.item.name()).next().is_some();
                let concerns_pinned = pins || edit.rows.iter().any(has_pinned);
                state.holdings.apply(edit.rows, state.me.key);
                concerns_pinned
            };
            if !edit.is_quiet {
                self.changed.send_replace(());
                self.signals.edited.raise();
            }
            if concerns_pinned {
                self.signals.custody_changed.raise();
            }
            edit.deletions
                .into_iter()
                .for_each(|it| self.store.delete(it));
            then();
            Ok(())
        })
    }

    /// Notes that what it changes from here on is unknown to any supernode.
    pub(crate) fn lose_touch(&self) {
        let _editing = self.editing.lock();
        let state = &mut *self.state.write();
        let changes = state.holdings.last_change();
        state
            .out_of_touch
            .get_or_insert_with(|| OutOfTouch::since(changes));
    }

    /// Notes that the state is known to be the node's newest.
    pub(crate) fn regain_touch(&self) {
        let _cannot_fail = self.edit(|state| {
            let mut edit = Edit {
                also: Some(Box::new(|state| state.out_of_touch = None)),
                may_stay_unsaved: true,
                is_quiet: true,
                ..Edit::default()
            };
            state
                .out_of_touch
                .iter()
                .for_each(|it| it.erase(&mut edit.batch));
            Ok(edit)
        });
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
        // Only a node whose state has gone back is behind its supernode. A policy that its user has
        // set since then is the latest word.
        self.edit(|state| match &theirs.signed {
            Some(signed)
                if policy_version >= state.policy.claim.version
                    && state.policy.signed != theirs.signed
                    && state.policy_set_alone().is_none() =>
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

    /// Gives up the hosted versions of an item that `choose` picks, as far as `reason` allows.
    pub(crate) fn give_up(
        &self,
        name: &ItemName,
        reason: Reason<'_>,
        choose: impl FnOnce(&Row) -> Result<Vec<u64>>,
    ) -> Result<()> {
        self.edit(|state| match state.holdings.get(name) {
            Some(row) if state.owns(&row.item) => {
                Err(Error::denied("an owner's copy is never trimmed"))
            }
            Some(row) if !row.held.is_empty() => {
                let (chosen, mut edit) = (choose(row)?, Edit::default());
                let versions = chosen.iter().filter_map(|number| row.item.version(*number));
                let left = edit.dispose(state, row, versions, reason);
                edit.rows.extend((left.held != row.held).then_some(left));
                Ok(edit)
            }
            _ => Ok(Edit::default()),
        })
    }
}
