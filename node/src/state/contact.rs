//! What the node has changed since it was last in touch with a supernode.
//!
//! Its folder may have been put back to an earlier state before any start. Once it finds that out,
//! this tells the changes that it made on top of that state from the state itself.

use std::collections::BTreeMap;

use phera_net::db::{Batch, Db};
use phera_wire::{ItemName, Result, Time};

use super::holdings::Row;
use super::tables::{Checkpoint, LAST_IN_TOUCH, SIGNED_ALONE, SignedAlone};

pub(crate) struct OutOfTouch {
    pub(crate) checkpoint: Checkpoint,
    signed_alone: BTreeMap<ItemName, SignedAlone>,
    /// The changes before this were announced after all, by a state that is forgotten.
    announced_until: Time,
    is_saved: bool,
}

/// What one edit adds to [`OutOfTouch`].
pub(super) struct Addendum(Checkpoint, Vec<(ItemName, SignedAlone)>);

impl OutOfTouch {
    pub(super) fn since(changes: u64) -> Self {
        let policy_set = None;
        Self {
            checkpoint: Checkpoint {
                changes,
                policy_set,
            },
            signed_alone: BTreeMap::new(),
            announced_until: Time::default(),
            is_saved: false,
        }
    }

    /// Every start is out of touch.
    pub(super) fn load(db: &Db, changes: u64) -> Result<Self> {
        let mut loaded = Self::since(changes);
        if let Some(checkpoint) = db.get(&LAST_IN_TOUCH, &())? {
            (loaded.checkpoint, loaded.is_saved) = (checkpoint, true);
        }
        db.scan(&SIGNED_ALONE, |item, entry| {
            loaded.signed_alone.insert(item, entry);
            Ok(())
        })?;
        Ok(loaded)
    }

    /// Adds to `batch` what [`Self::apply`] will do.
    pub(super) fn record(
        &self,
        rows: &[Row],
        is_users_policy: bool,
        now: Time,
        batch: &mut Batch,
    ) -> Option<Addendum> {
        if rows.is_empty() && !is_users_policy {
            return None;
        }
        let checkpoint = Checkpoint {
            policy_set: is_users_policy
                .then_some(now)
                .or(self.checkpoint.policy_set),
            ..self.checkpoint
        };
        batch.put(&LAST_IN_TOUCH, &(), &checkpoint);
        let mut signed = Vec::new();
        for (name, started_from) in rows
            .iter()
            .filter_map(|it| Some((it.item.name(), it.signed_over?)))
        {
            let fresh = SignedAlone {
                started_from,
                first: now,
                last: now,
            };
            let entry = SignedAlone {
                last: now,
                ..*self.signed_alone.get(name).unwrap_or(&fresh)
            };
            batch.put(&SIGNED_ALONE, name, &entry);
            signed.push((name.clone(), entry));
        }
        Some(Addendum(checkpoint, signed))
    }

    pub(super) fn apply(&mut self, Addendum(checkpoint, signed): Addendum) {
        (self.checkpoint, self.is_saved) = (checkpoint, true);
        self.signed_alone.extend(signed);
    }

    pub(crate) fn forget_before(&mut self, attached: Time) {
        self.checkpoint.policy_set.take_if(|at| *at < attached);
        self.announced_until = attached;
    }

    /// The revision from which the node has changed an item on its own, if it has. It is 0 only for
    /// an item that no supernode can have heard of.
    pub(super) fn started_from(&self, item: &ItemName) -> Option<u64> {
        let entry = self
            .signed_alone
            .get(item)
            .filter(|it| it.last >= self.announced_until)?;
        Some(
            entry
                .started_from
                .max((entry.first < self.announced_until).into()),
        )
    }

    pub(crate) fn erase(&self, batch: &mut Batch) {
        if self.is_saved {
            batch.delete(&LAST_IN_TOUCH, &());
            self.signed_alone
                .keys()
                .for_each(|item| batch.delete(&SIGNED_ALONE, item));
        }
    }
}
