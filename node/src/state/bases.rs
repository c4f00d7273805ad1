//! Which version of each shared item this member last got. Its next `put` must follow that one.

use std::sync::Arc;

use phera_net::db::Db;
use phera_wire::{ItemName, Result};

use super::shared::{Edit, SharedState};
use super::tables;

pub(crate) struct BaseVersions {
    state: Arc<SharedState>,
    db: Arc<Db>,
}

impl BaseVersions {
    pub(crate) fn new(state: &Arc<SharedState>, db: &Arc<Db>) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            db: db.clone(),
        })
    }

    pub(crate) fn get(&self, item: &ItemName) -> Result<Option<u64>> {
        self.db.get(&tables::BASES, item)
    }

    /// With no version, the next put may follow any.
    pub(crate) fn set(&self, item: &ItemName, version: Option<u64>) {
        let mut edit = Edit {
            may_stay_unsaved: true,
            ..Edit::default()
        };
        match version {
            Some(version) => edit.batch.put(&tables::BASES, item, &version),
            None => edit.batch.delete(&tables::BASES, item),
        }
        let _cannot_fail = self.state.edit(|_| Ok(edit));
    }
}
