//! The items that the node owns or has hosted, and which of their versions it holds.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use phera_net::db::Batch;
use phera_wire::message::{Holding, PAGE_BYTES};
use phera_wire::{BlobId, Error, Item, ItemName, Key, Version};

use super::tables::ITEMS;

/// An item that the node owns or has hosted. The record stays after the bytes have gone, so that an
/// older one cannot be passed off as new.
#[derive(Clone)]
pub(crate) struct Row {
    pub(crate) item: Arc<Item>,
    pub(crate) held: Vec<BlobId>,
    /// The revision that its record follows, if this node has just signed it.
    pub(super) signed_over: Option<u64>,
}

impl Row {
    /// The row under a new record, without the versions that this no longer keeps.
    pub(crate) fn new(item: Arc<Item>, held: &[BlobId]) -> Self {
        let held = item
            .versions()
            .iter()
            .map(|version| version.blob)
            .filter(|blob| held.contains(blob))
            .collect();
        Self {
            item,
            held,
            signed_over: None,
        }
    }

    /// The same record, without these versions' bytes.
    pub(crate) fn without(&self, blobs: &[BlobId]) -> Self {
        let held = self.held.iter().filter(|it| !blobs.contains(it));
        Self::new(self.item.clone(), &Vec::from_iter(held.copied()))
    }

    pub(crate) fn has(&self, version: &Version) -> bool {
        self.held.contains(&version.blob)
    }

    pub(crate) fn held_versions(&self) -> impl Iterator<Item = &Version> + Clone {
        self.item
            .versions()
            .iter()
            .filter(|version| self.has(version))
    }

    /// The numbers of all the versions that its record keeps.
    pub(crate) fn numbers(&self) -> Vec<u64> {
        let versions = self.item.versions().iter();
        versions.map(|it| it.manifest.version).collect()
    }

    pub(crate) fn holding(&self) -> Holding {
        Holding {
            dossier: self.item.dossier(),
            held: self.held.clone(),
        }
    }

    pub(crate) fn bytes_for_others(&self, me: Key) -> u64 {
        let versions = self.held_versions().filter(|_| self.item.owner().key != me);
        versions.map(|version| version.footprint).sum()
    }
}

/// The rows, with their changes numbered so that a supernode can be told only what it lacks.
#[derive(Default)]
pub(crate) struct Holdings {
    rows: BTreeMap<ItemName, (u64, Row)>,
    changes: BTreeMap<u64, ItemName>,
    bytes_for_others: u64,
    /// Why the supernode did not take in an item, for those that it did not.
    pub(crate) refusals: HashMap<ItemName, Error>,
}

impl Holdings {
    pub(crate) fn get(&self, name: &ItemName) -> Option<&Row> {
        self.rows.get(name).map(|(_, row)| row)
    }

    pub(crate) fn rows(&self) -> impl Iterator<Item = &Row> + Clone {
        self.rows.values().map(|(_, row)| row)
    }

    pub(crate) fn bytes_for_others(&self) -> u64 {
        self.bytes_for_others
    }

    pub(crate) fn last_change(&self) -> u64 {
        self.changes
            .last_key_value()
            .map_or(0, |(change, _)| *change)
    }

    /// Adds to `batch` what [`Self::apply`] will do.
    pub(super) fn record(&self, rows: &[Row], batch: &mut Batch) {
        for (change, row) in (self.last_change() + 1..).zip(rows) {
            batch.put(&ITEMS, row.item.name(), &(change, row.holding()));
        }
    }

    pub(super) fn apply(&mut self, rows: Vec<Row>, me: Key) {
        for (change, row) in (self.last_change() + 1..).zip(rows) {
            let signed_over = None;
            self.insert(Row { signed_over, ..row }, change, me);
        }
    }

    pub(super) fn insert(&mut self, row: Row, change: u64, me: Key) {
        let name = row.item.name().clone();
        self.refusals.remove(&name);
        self.bytes_for_others += row.bytes_for_others(me);
        if let Some((earlier, replaced)) = self.rows.insert(name.clone(), (change, row)) {
            self.changes.remove(&earlier);
            self.bytes_for_others -= replaced.bytes_for_others(me);
        }
        self.changes.insert(change, name);
    }

    pub(crate) fn changed_after(&self, change: u64) -> impl Iterator<Item = &Row> {
        let names = self.changes.range(change + 1..);
        names.filter_map(|(_, name)| self.get(name))
    }

    /// One page of the rows changed since `after`, and the number of the last of them.
    pub(crate) fn changed_since(&self, after: u64, room: usize) -> (Vec<Holding>, u64) {
        let (mut holdings, mut through, mut bytes) = (Vec::new(), after, 0);
        for (change, name) in self.changes.range(after + 1..) {
            let holding = self.rows[name].1.holding();
            bytes += phera_wire::codec::encode(&holding).len();
            holdings.push(holding);
            through = *change;
            if bytes >= room.min(PAGE_BYTES / 4) {
                break;
            }
        }
        (holdings, through)
    }
}
