//! Addresses of supernodes that the node has from elsewhere than their signed listings. They need
//! no trust, since the handshake shows who answers.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use phera_net::db::{Batch, Db};
use phera_net::{Overlay, address};
use phera_wire::{Key, Result};

use crate::state::tables::ADDRESS_HINTS;

/// For each supernode. The oldest make way.
const MOST_KEPT: usize = 4;

pub(crate) struct AddressHints {
    db: Arc<Db>,
    overlay: Overlay,
    hints: Mutex<HashMap<Key, Vec<String>>>,
}

impl AddressHints {
    pub(crate) fn load(db: &Arc<Db>, overlay: &Overlay) -> Result<Arc<Self>> {
        let hints = Self::stored(db)?;
        for (supernode, addresses) in &hints {
            overlay.set_extra_addresses(*supernode, addresses);
        }
        Ok(Arc::new(Self {
            db: db.clone(),
            overlay: overlay.clone(),
            hints: Mutex::new(hints),
        }))
    }

    pub(crate) fn stored(db: &Db) -> Result<HashMap<Key, Vec<String>>> {
        let mut hints = HashMap::new();
        db.scan(&ADDRESS_HINTS, |supernode, addresses| {
            hints.insert(supernode, addresses);
            Ok(())
        })?;
        Ok(hints)
    }

    pub(crate) fn all(&self) -> HashMap<Key, Vec<String>> {
        self.hints.lock().clone()
    }

    /// It is in use at once, even if it cannot be saved.
    pub(super) fn add(&self, supernode: Key, address: &str) -> Result<()> {
        let mut hints = self.hints.lock();
        let known = hints.entry(supernode).or_default();
        if known.iter().any(|it| it == address) {
            return Ok(());
        }
        known.insert(0, address.into());
        known.truncate(MOST_KEPT);
        self.overlay.set_extra_addresses(supernode, known);
        let mut batch = Batch::default();
        batch.put(&ADDRESS_HINTS, &supernode, known);
        self.db.commit(&batch)
    }

    /// A supernode does not list loopback. One on this machine is still there when the machine moves.
    pub(super) fn note_listed(&self, supernode: Key, listed: &[String]) {
        for address in address::on_loopback(listed).iter().take(2) {
            let _or_it_is_noted_at_the_next_start = self.add(supernode, address);
        }
    }
}
