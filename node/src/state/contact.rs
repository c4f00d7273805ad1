//! What the node has changed since it was last in touch with a supernode.
//!
//! Its folder may have been put back to an earlier state before any start. Once it finds that out,
//! this tells the changes that it made on top of that state from the state itself.

use std::collections::BTreeMap;

use phera_net::db::{Batch, Db};
use phera_wire::{ItemName, Result, Time};

use super::holdings::Row;
use super::tables::{Checkpoint, LAST_IN_TOUCH, SIGNED_ALONE};

pub(crate) struct OutOfTouch {
    pub(crate) checkpoint: Checkpoint,
    /// For each item that it has signed since, the revision that it started from.
    pub(crate) signed_alone: BTreeMap<ItemName, u64>,
    is_saved: bool,
}

/// What one edit adds to [`OutOfTouch`].
pub(super) struct Addendum(Checkpoint, Vec<(ItemName, u64)>);

impl OutOfTouch {
    pub(super) fn since(changes: u64) -> Self {
        let policy_set = None;
        Self {
            checkpoint: Checkpoint {
                changes,
                policy_set,
            },
            signed_alone: BTreeMap::new(),
            is_saved: false,
        }
    }

    /// Every start is out of touch.
    pub(super) fn load(db: &Db, changes: u64) -> Result<Self> {
        let mut loaded = Self::since(changes);
        if let Some(checkpoint) = db.get(&LAST_IN_TOUCH, &())? {
            (loaded.checkpoint, loaded.is_saved) = (checkpoint, true);
        }
        db.scan(&SIGNED_ALONE, |item, revision| {
            loaded.signed_alone.insert(item, revision);
            Ok(())
        })?;
        Ok(loaded)
    }

    /// Adds to `batch` what [`Self::apply`] will do.
    pub(super) fn record(
        &self,
        rows: &[Row],
        policy_set: Option<Time>,
        batch: &mut Batch,
    ) -> Option<Addendum> {
        if rows.is_empty() && policy_set.is_none() {
            return None;
        }
        let checkpoint = Checkpoint {
            policy_set: policy_set.or(self.checkpoint.policy_set),
            ..self.checkpoint
        };
        batch.put(&LAST_IN_TOUCH, &(), &checkpoint);
        let mut first = Vec::new();
        for row in rows
            .iter()
            .filter(|it| !self.signed_alone.contains_key(it.item.name()))
        {
            if let Some(revision) = row.signed_over {
                batch.put(&SIGNED_ALONE, row.item.name(), &revision);
                first.push((row.item.name().clone(), revision));
            }
        }
        Some(Addendum(checkpoint, first))
    }

    pub(super) fn apply(&mut self, Addendum(checkpoint, first): Addendum) {
        (self.checkpoint, self.is_saved) = (checkpoint, true);
        self.signed_alone.extend(first);
    }

    pub(super) fn erase(&self, batch: &mut Batch) {
        if self.is_saved {
            batch.delete(&LAST_IN_TOUCH, &());
            self.signed_alone
                .keys()
                .for_each(|item| batch.delete(&SIGNED_ALONE, item));
        }
    }
}
