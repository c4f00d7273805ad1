//! How much room the node has for other members' items.

use std::sync::Arc;

use parking_lot::Mutex;
use phera_wire::{Item, Resources, Result, Version};

use super::shared::SharedState;
use crate::store::Store;

type Incoming = (Arc<Item>, Arc<Version>);

pub(crate) struct Capacity {
    state: Arc<SharedState>,
    store: Arc<Store>,
    /// The `capacity` setting. Without it, the disk is the limit.
    limit: Option<u64>,
    /// The versions that are on their way here.
    incoming: Mutex<Vec<Incoming>>,
    /// Held from checking for room to taking it, or two versions could both find it free.
    reserving: Mutex<()>,
}

/// Room that is set aside for a version until this is dropped.
pub(crate) struct Reservation<'a> {
    capacity: &'a Capacity,
    version: Arc<Version>,
}

impl Capacity {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        store: &Arc<Store>,
        limit: Option<u64>,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            store: store.clone(),
            limit,
            incoming: Mutex::default(),
            reserving: Mutex::default(),
        })
    }

    pub(crate) fn resources(&self) -> Resources {
        let reserved = self
            .incoming
            .lock()
            .iter()
            .map(|(_, it)| it.footprint)
            .sum();
        let stored = {
            let state = self.state.read();
            state.holdings.bytes_for_others() + state.pinned.bytes()
        };
        let used = stored.saturating_add(reserved);
        let on_disk = self.store.free_space().saturating_sub(reserved);
        let capacity = self.limit.unwrap_or(used.saturating_add(on_disk));
        Resources {
            free: on_disk.min(capacity.saturating_sub(used)),
            capacity,
            used,
        }
    }

    /// Sets room aside if `check` finds that the version fits beside those already on their way.
    pub(crate) fn reserve(
        &self,
        item: &Arc<Item>,
        version: Version,
        check: impl FnOnce(&Version, &[Incoming]) -> Result<()>,
    ) -> Result<Reservation<'_>> {
        let _one_at_a_time = self.reserving.lock();
        let incoming = self.incoming.lock().clone();
        check(&version, &incoming)?;
        let version = Arc::new(version);
        self.incoming.lock().push((item.clone(), version.clone()));
        Ok(Reservation {
            capacity: self,
            version,
        })
    }
}

impl Reservation<'_> {
    pub(crate) fn version(&self) -> Arc<Version> {
        self.version.clone()
    }
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        let mut incoming = self.capacity.incoming.lock();
        incoming.retain(|(_, version)| !Arc::ptr_eq(version, &self.version));
    }
}
