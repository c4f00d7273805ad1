//! The versions that a host keeps although their items' present records do not name them: a put that
//! the owner has not heard of, or what a former key of the owner's published.

use std::collections::{BTreeMap, BTreeSet};

use phera_net::db::{Batch, Db};
use phera_wire::{BlobId, ItemName, Key, Result, Trust};

use super::holdings::Row;
use super::tables::{CONTESTED, PINNED};

type RecordId = (ItemName, Key, u64);

/// Each row has the record that named its versions, which is the proof that they belong.
#[derive(Default)]
pub(crate) struct Pinned {
    rows: BTreeMap<RecordId, Row>,
    contested: BTreeSet<BlobId>,
}

fn origin(row: &Row) -> RecordId {
    let item = &row.item;
    (item.name().clone(), item.owner().key, item.revision())
}

impl Pinned {
    pub(super) fn load(db: &Db, trust: &Trust) -> Result<Self> {
        let mut rows = BTreeMap::new();
        db.scan(&PINNED, |origin, holding| {
            rows.insert(
                origin,
                Row::new(trust.verify_item(&holding.dossier)?, &holding.held),
            );
            Ok(())
        })?;
        let mut contested = BTreeSet::new();
        db.scan(&CONTESTED, |blob, ()| {
            contested.insert(blob);
            Ok(())
        })?;
        Ok(Self { rows, contested })
    }

    pub(crate) fn rows(&self) -> impl Iterator<Item = &Row> + Clone {
        self.rows.values()
    }

    pub(crate) fn of<'a>(&'a self, item: &'a ItemName) -> impl Iterator<Item = &'a Row> {
        let from_here = self.rows.range((item.clone(), Key([0; 32]), 0)..);
        from_here
            .take_while(move |((name, ..), _)| name == item)
            .map(|(_, row)| row)
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.rows()
            .flat_map(Row::held_versions)
            .map(|it| it.footprint)
            .sum()
    }

    /// The row that pins these versions of `from` beside any that are pinned already.
    pub(crate) fn with(&self, from: &Row, blobs: &[BlobId]) -> Row {
        let known = self.rows.get(&origin(from));
        let held = [blobs, known.map_or(&[], |it| &it.held)].concat();
        // Under one record, the dossier with more puts has all of the other's.
        let longer = known.filter(|it| it.item.last_version() > from.item.last_version());
        Row::new(longer.unwrap_or(from).item.clone(), &held)
    }

    pub(crate) fn is_contested(&self, blob: BlobId) -> bool {
        self.contested.contains(&blob)
    }

    /// Adds to `batch` what [`Self::apply`] will do. The pins of the `changed` items are written
    /// again, since a full disk may have kept an earlier edit from saving them.
    pub(super) fn record(
        &self,
        changed: &[Row],
        (rows, contested): (&[Row], &[BlobId]),
        batch: &mut Batch,
    ) {
        contested
            .iter()
            .for_each(|blob| batch.put(&CONTESTED, blob, &()));
        let rows = changed
            .iter()
            .flat_map(|it| self.of(it.item.name()))
            .chain(rows);
        for row in rows {
            match row.held.is_empty() {
                true => batch.delete(&PINNED, &origin(row)),
                false => batch.put(&PINNED, &origin(row), &row.holding()),
            }
        }
    }

    pub(super) fn apply(&mut self, rows: Vec<Row>, contested: Vec<BlobId>) {
        self.contested.extend(contested);
        for row in rows {
            match row.held.is_empty() {
                true => self.rows.remove(&origin(&row)),
                false => self.rows.insert(origin(&row), row),
            };
        }
    }
}
