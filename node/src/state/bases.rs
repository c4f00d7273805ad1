//! Which version of each item this member last got or was told of. Its next `put` must follow that
//! one.

use std::ffi::OsString;
use std::path::Path;
use std::sync::Arc;

use phera_net::db::Db;
use phera_wire::{ItemName, Result};

use super::shared::{Edit, SharedState};
use super::tables;

/// How many places are remembered for one item.
const MAX_COPIES: usize = 32;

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

    /// The version that was last got into `location`, or else anywhere.
    pub(crate) fn get(&self, item: &ItemName, location: Option<&Path>) -> Result<Option<u64>> {
        let copies = self.db.get(&tables::COPIES, item)?.unwrap_or_default();
        let wanted = location.map(real_path);
        match copies
            .into_iter()
            .find(|(path, _)| Some(path) == wanted.as_ref())
        {
            Some((_, version)) => Ok(Some(version)),
            None => self.db.get(&tables::BASES, item),
        }
    }

    pub(crate) fn set(&self, item: &ItemName, location: Option<&Path>, version: u64) {
        let _cannot_fail = self.state.edit(|_| {
            let mut edit = Edit {
                may_stay_unsaved: true,
                ..Edit::default()
            };
            // Getting the same version again costs no write.
            if self.db.get(&tables::BASES, item).ok().flatten() != Some(version) {
                edit.batch.put(&tables::BASES, item, &version);
            }
            if let Some(location) = location.map(real_path) {
                let mut copies = self
                    .db
                    .get(&tables::COPIES, item)
                    .ok()
                    .flatten()
                    .unwrap_or_default();
                if copies.last() == Some(&(location.clone(), version)) {
                    return Ok(edit);
                }
                copies.retain(|(path, _)| *path != location && !is_deleted(path.as_ref()));
                copies.push((location, version));
                copies.drain(..copies.len().saturating_sub(MAX_COPIES));
                edit.batch.put(&tables::COPIES, item, &copies);
            }
            Ok(edit)
        });
    }
}

fn real_path(path: &Path) -> OsString {
    path.canonicalize().unwrap_or_else(|_| path.into()).into()
}

/// A daemon in a sandbox may not see the user's folders at all.
fn is_deleted(path: &Path) -> bool {
    path.parent().is_some_and(Path::exists) && path.try_exists().is_ok_and(|exists| !exists)
}
