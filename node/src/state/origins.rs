//! Which file or folder each of the node's items was last published from.

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Arc;

use phera_net::db::Db;
use phera_wire::{ItemName, Result};

use super::shared::{Edit, SharedState};
use super::tables;

pub(crate) struct Origins {
    state: Arc<SharedState>,
    db: Arc<Db>,
}

impl Origins {
    pub(crate) fn new(state: &Arc<SharedState>, db: &Arc<Db>) -> Self {
        Self {
            state: state.clone(),
            db: db.clone(),
        }
    }

    /// The item's last origin, if it is known and is none of `paths`.
    pub(crate) fn other_than(
        &self,
        item: &ItemName,
        paths: &[OsString],
    ) -> Result<Option<PathBuf>> {
        let known = self.db.get(&tables::ORIGINS, item)?.unwrap_or_default();
        let is_same = known.iter().any(|path| paths.contains(path));
        Ok(known.first().filter(|_| !is_same).map(PathBuf::from))
    }

    /// `paths` all lead to one place, and the first is the real one.
    pub(crate) fn set(&self, item: &ItemName, paths: Vec<OsString>) {
        let known = self.db.get(&tables::ORIGINS, item).ok().flatten();
        if paths.is_empty() || known.as_ref() == Some(&paths) {
            return;
        }
        let _cannot_fail = self.state.edit(|_| {
            let mut edit = Edit {
                may_stay_unsaved: true,
                ..Edit::default()
            };
            edit.batch.put(&tables::ORIGINS, item, &paths);
            Ok(edit)
        });
    }
}
