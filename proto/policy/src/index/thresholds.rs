//! Finds every row whose bound lies below a value, without visiting them all.

use super::bits::{Bits, SparseBits};
use super::table::RowId;
use crate::logic::Cut;
use crate::value::Value;

/// A look-up visits part of one bucket and an update touches every bucket, so this many keeps both
/// near the cost of one pass over a set of rows, and memory linear.
const BUCKETS: usize = 32;

const SMALLEST_BUCKET: usize = 8;

type Entry = (Cut, RowId);

/// Bounds in order, in buckets that each know the rows of all the buckets before them.
#[derive(Debug, Default)]
pub(super) struct Thresholds {
    buckets: Vec<Bucket>,
    len: usize,
}

#[derive(Debug, Default)]
struct Bucket {
    earlier: SparseBits,
    /// Sorted, and never empty between updates.
    entries: Vec<Entry>,
}

impl Thresholds {
    /// A row has at most one bound here.
    pub(super) fn insert(&mut self, cut: &Cut, row: RowId) {
        if self.buckets.is_empty() {
            self.buckets.push(Bucket::default());
        }
        let (at, position) = self.locate(cut, row);
        self.buckets[at]
            .entries
            .insert(position, (cut.clone(), row));
        self.buckets[at + 1..]
            .iter_mut()
            .for_each(|later| later.earlier.insert(row));
        self.len += 1;
        if self.buckets[at].entries.len() > 2 * self.ideal_bucket() {
            self.split(at);
            self.merge_small_buckets();
        }
    }

    pub(super) fn remove(&mut self, cut: &Cut, row: RowId) {
        let (at, position) = self.locate(cut, row);
        self.buckets[at].entries.remove(position);
        self.buckets[at + 1..]
            .iter_mut()
            .for_each(|later| later.earlier.remove(row));
        self.len -= 1;
        if self.buckets[at].entries.is_empty() {
            self.buckets.remove(at);
        }
    }

    pub(super) fn mark_below(&self, key: &Value, marked: &mut Bits) {
        let started = self
            .buckets
            .partition_point(|bucket| bucket.entries[0].0.is_below(key));
        if let Some(Bucket { earlier, entries }) = self.buckets[..started].last() {
            marked.add(earlier);
            for &(_, row) in &entries[..entries.partition_point(|(cut, _)| cut.is_below(key))] {
                marked.insert(row);
            }
        }
    }

    /// The bucket and the place in it where an entry is, or belongs.
    fn locate(&self, cut: &Cut, row: RowId) -> (usize, usize) {
        let precedes = |entry: &Entry| entry.0.order(cut).then(entry.1.cmp(&row)).is_lt();
        let passed = self
            .buckets
            .partition_point(|bucket| bucket.entries.last().is_some_and(precedes));
        let at = passed.min(self.buckets.len() - 1);
        (at, self.buckets[at].entries.partition_point(precedes))
    }

    fn ideal_bucket(&self) -> usize {
        (self.len / BUCKETS).max(SMALLEST_BUCKET)
    }

    fn split(&mut self, at: usize) {
        let bucket = &mut self.buckets[at];
        let entries = bucket.entries.split_off(bucket.entries.len() / 2);
        let mut earlier = bucket.earlier.clone();
        bucket
            .entries
            .iter()
            .for_each(|&(_, row)| earlier.insert(row));
        bucket.entries.shrink_to_fit();
        self.buckets.insert(at + 1, Bucket { earlier, entries });
    }

    fn merge_small_buckets(&mut self) {
        let ideal = self.ideal_bucket();
        self.buckets.dedup_by(|later, kept| {
            let fits = kept.entries.len() + later.entries.len() <= ideal;
            if fits {
                kept.entries.append(&mut later.entries);
            }
            fits
        });
    }
}
