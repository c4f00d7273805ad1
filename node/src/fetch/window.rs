//! The verified groups that a pipe has fetched and not yet passed on. They are only in memory.

use std::collections::BTreeMap;
use std::ops::Range;

use bytes::Bytes;
use parking_lot::Mutex;
use phera_wire::message::GROUP_BYTES;
use phera_wire::random_bytes;

use crate::store::{BlobRoot, Fault};

pub(super) struct Window {
    root: BlobRoot,
    held: Mutex<Leaves>,
    usage_id: [u8; 16],
}

#[derive(Default)]
struct Leaves {
    /// By where each starts. They do not overlap.
    leaves: BTreeMap<u64, Bytes>,
    /// Nothing before this is wanted any more.
    position: u64,
}

impl Window {
    pub(super) fn new(root: BlobRoot) -> Self {
        Self {
            root,
            held: Mutex::default(),
            usage_id: random_bytes(),
        }
    }

    pub(super) fn usage_id(&self) -> [u8; 16] {
        self.usage_id
    }

    /// Verifies a piece, and only then keeps it.
    pub(super) fn write(&self, groups: Range<u32>, encoded: &[u8]) -> Result<(), Fault> {
        let mut start = u64::from(groups.start) * GROUP_BYTES;
        let piece = self.root.verify(groups, encoded)?;
        let held = &mut *self.held.lock();
        for leaf in piece.leaves {
            let end = start + leaf.len() as u64;
            if end > held.position {
                held.leaves.insert(start, leaf);
            }
            start = end;
        }
        Ok(())
    }

    /// As many of the first of these bytes as are here. It forgets all that lie before them.
    pub(super) fn take(&self, bytes: Range<u64>) -> Vec<u8> {
        let held = &mut *self.held.lock();
        held.position = bytes.start;
        while let Some(first) = held.leaves.first_entry()
            && first.key() + first.get().len() as u64 <= bytes.start
        {
            first.remove();
        }
        let mut taken = Vec::new();
        for (&start, leaf) in held.leaves.range(..bytes.end) {
            let Some(skipped) = (bytes.start + taken.len() as u64).checked_sub(start) else {
                break;
            };
            let length = (bytes.end - start).min(leaf.len() as u64);
            taken.extend_from_slice(&leaf[skipped as usize..length as usize]);
        }
        taken
    }
}
