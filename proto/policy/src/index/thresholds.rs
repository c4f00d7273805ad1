//! Finds every row whose bound lies below a value, without visiting them all.

use super::bits::{Bits, SparseBits};
use super::table::RowId;
use crate::logic::Cut;
use crate::value::Value;

/// A look-up visits part of one bucket and an update touches every bucket, so this many keeps both
/// near the cost of one pass over a set of rows, and memory linear.
const BUCKETS: usize = 32;

const SMALLEST_BUCKET: usize = 8;

/// Bounds in order, in buckets that each know the rows of all the buckets before them.
#[derive(Debug, Default)]
pub(super) struct Thresholds {
    buckets: Vec<Bucket>,
    len: usize,
}

#[derive(Debug, Default)]
struct Bucket {
    earlier: SparseBits,
    /// Sorted, then by row, and never empty between updates.
    cuts: Vec<Cut>,
    /// The row of each cut. Kept apart from the cuts, since a look-up reads many rows and few cuts.
    rows: Vec<RowId>,
}

impl Thresholds {
    /// A row has at most one bound here.
    pub(super) fn insert(&mut self, cut: &Cut, row: RowId) {
        if self.buckets.is_empty() {
            self.buckets.push(Bucket::default());
        }
        let (at, position) = self.locate(cut, row);
        self.buckets[at].cuts.insert(position, cut.clone());
        self.buckets[at].rows.insert(position, row);
        self.buckets[at + 1..]
            .iter_mut()
            .for_each(|later| later.earlier.insert(row));
        self.len += 1;
        if self.buckets[at].rows.len() > 2 * self.ideal_bucket() {
            self.split(at);
            self.merge_small_buckets();
        }
    }

    pub(super) fn remove(&mut self, cut: &Cut, row: RowId) {
        let (at, position) = self.locate(cut, row);
        self.buckets[at].cuts.remove(position);
        self.buckets[at].rows.remove(position);
        self.buckets[at + 1..]
            .iter_mut()
            .for_each(|later| later.earlier.remove(row));
        self.len -= 1;
        if self.buckets[at].rows.is_empty() {
            self.buckets.remove(at);
        }
    }

    pub(super) fn mark_below(&self, key: &Value, marked: &mut Bits) {
        let started = self
            .buckets
            .partition_point(|bucket| bucket.cuts[0].is_below(key));
        if let Some(Bucket {
            earlier,
            cuts,
            rows,
        }) = self.buckets[..started].last()
        {
            marked.add(earlier);
            for &row in &rows[..cuts.partition_point(|cut| cut.is_below(key))] {
                marked.insert(row);
            }
        }
    }

    /// The bucket and the place in it where a bound is, or belongs.
    fn locate(&self, cut: &Cut, row: RowId) -> (usize, usize) {
        let is_passed = |bucket: &Bucket| {
            let last = bucket.cuts.last().zip(bucket.rows.last());
            last.is_some_and(|(last_cut, last_row)| {
                last_cut.order(cut).then(last_row.cmp(&row)).is_lt()
            })
        };
        let at = self
            .buckets
            .partition_point(is_passed)
            .min(self.buckets.len() - 1);
        let Bucket { cuts, rows, .. } = &self.buckets[at];
        let start = cuts.partition_point(|other| other.order(cut).is_lt());
        let equal = cuts[start..].partition_point(|other| other.order(cut).is_eq());
        (
            at,
            start + rows[start..][..equal].partition_point(|&other| other < row),
        )
    }

    fn ideal_bucket(&self) -> usize {
        (self.len / BUCKETS).max(SMALLEST_BUCKET)
    }

    fn split(&mut self, at: usize) {
        let bucket = &mut self.buckets[at];
        let half = bucket.rows.len() / 2;
        let (cuts, rows) = (bucket.cuts.split_off(half), bucket.rows.split_off(half));
        let mut earlier = bucket.earlier.clone();
        bucket.rows.iter().for_each(|&row| earlier.insert(row));
        bucket.cuts.shrink_to_fit();
        self.buckets.insert(
            at + 1,
            Bucket {
                earlier,
                cuts,
                rows,
            },
        );
    }

    fn merge_small_buckets(&mut self) {
        let ideal = self.ideal_bucket();
        self.buckets.dedup_by(|later, kept| {
            let fits = kept.rows.len() + later.rows.len() <= ideal;
            if fits {
                kept.cuts.append(&mut later.cuts);
                kept.rows.append(&mut later.rows);
            }
            fits
        });
    }
}
