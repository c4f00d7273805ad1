//! All the tests on one probe, decided together.

use std::cmp::Reverse;
use std::collections::HashMap;

use super::bits::{Bits, SparseBits};
use super::table::RowId;
use super::thresholds::Thresholds;
use crate::logic::{Literal, Reads, Wanted};
use crate::value::Value;

/// Columns are consulted in ascending order of this; see [`Column::rank`].
pub(super) type Rank = (bool, Reverse<usize>);

#[derive(Debug)]
pub(super) struct Column {
    pub(super) reads: Reads,
    /// The rows with a test here. The column matters only while one of them is alive.
    pub(super) rows: SparseBits,
    row_count: usize,
    lanes: Vec<Lane>,
}

/// Tests of one shape, at most one from each row, so that a row's fate hangs on a single bit.
#[derive(Debug)]
struct Lane {
    shape: Shape,
    /// Tells apart the lanes of a row that has several tests of this shape.
    repeat: usize,
    rows: SparseBits,
    by_key: HashMap<Value, SparseBits>,
    by_bound: Thresholds,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Shape {
    is_range: bool,
    truth: bool,
    or_unknown: bool,
}

/// The tests that one row has in one column.
pub(super) type Tests<'a> = [(Literal, &'a Wanted)];

/// Assigns each test its lane.
fn lanes_of<'a>(tests: &'a Tests) -> impl Iterator<Item = (Shape, usize, &'a Wanted)> {
    let shape_of = |&(
        Literal {
            truth, or_unknown, ..
        },
        wanted,
    ): &(Literal, &Wanted)| Shape {
        is_range: matches!(wanted, Wanted::Above(_)),
        truth,
        or_unknown,
    };
    tests.iter().enumerate().map(move |(at, test)| {
        let shape = shape_of(test);
        (
            shape,
            tests[..at]
                .iter()
                .filter(|earlier| shape_of(earlier) == shape)
                .count(),
            test.1,
        )
    })
}

impl Column {
    pub(super) fn new(reads: Reads) -> Self {
        Self {
            reads,
            rows: SparseBits::default(),
            row_count: 0,
            lanes: Vec::new(),
        }
    }

    /// Columns that demand a key come first, since keys exclude each other and so end the most
    /// rows. Then the more rows the earlier: a column whose rows are all among another's matters
    /// only under that one, and this puts it later, at any depth.
    pub(super) fn rank(&self) -> Rank {
        let demands_key = self
            .lanes
            .iter()
            .any(|lane| lane.shape.truth && !lane.shape.is_range);
        (!demands_key, Reverse(self.row_count))
    }

    pub(super) fn insert(&mut self, row: RowId, tests: &Tests) {
        self.rows.insert(row);
        self.row_count += 1;
        for (shape, repeat, wanted) in lanes_of(tests) {
            let at = self.find_lane(shape, repeat).unwrap_or_else(|| {
                let (rows, by_key, by_bound) = Default::default();
                self.lanes.push(Lane {
                    shape,
                    repeat,
                    rows,
                    by_key,
                    by_bound,
                });
                self.lanes.len() - 1
            });
            self.lanes[at].insert(row, wanted);
        }
    }

    /// Takes the same tests that the row was inserted with.
    pub(super) fn remove(&mut self, row: RowId, tests: &Tests) {
        self.rows.remove(row);
        self.row_count -= 1;
        for (shape, repeat, wanted) in lanes_of(tests) {
            let at = self
                .find_lane(shape, repeat)
                .expect("a lane lasts as long as its rows");
            self.lanes[at].remove(row, wanted);
        }
        self.lanes.retain(|lane| !lane.rows.is_empty());
    }

    /// Ends the rows whose tests fail on what the probe found, which is `None` if it is unknown.
    /// `scratch` is empty before and after.
    pub(super) fn sift(&self, keys: Option<&[Value]>, alive: &mut Bits, scratch: &mut Bits) {
        for lane in &self.lanes {
            match keys {
                Some(keys) => {
                    keys.iter().for_each(|key| lane.mark_wanting(key, scratch));
                    alive.sift(&lane.rows, scratch, lane.shape.truth);
                }
                None if lane.shape.or_unknown => {}
                None => alive.subtract(&lane.rows),
            }
        }
    }

    fn find_lane(&self, shape: Shape, repeat: usize) -> Option<usize> {
        self.lanes
            .iter()
            .position(|lane| lane.shape == shape && lane.repeat == repeat)
    }
}

impl Lane {
    fn insert(&mut self, row: RowId, wanted: &Wanted) {
        self.rows.insert(row);
        match wanted {
            Wanted::OneOf(keys) => keys
                .iter()
                .for_each(|key| self.by_key.entry(key.clone()).or_default().insert(row)),
            Wanted::Above(cut) => self.by_bound.insert(cut, row),
        }
    }

    fn remove(&mut self, row: RowId, wanted: &Wanted) {
        self.rows.remove(row);
        match wanted {
            Wanted::OneOf(keys) => {
                for key in keys {
                    let rows = self
                        .by_key
                        .get_mut(key)
                        .expect("a key lasts as long as its rows");
                    rows.remove(row);
                    if rows.is_empty() {
                        self.by_key.remove(key);
                    }
                }
            }
            Wanted::Above(cut) => self.by_bound.remove(cut, row),
        }
    }

    fn mark_wanting(&self, key: &Value, marked: &mut Bits) {
        if self.shape.is_range {
            self.by_bound.mark_below(key, marked);
        } else if let Some(rows) = self.by_key.get(key) {
            marked.add(rows);
        }
    }
}
