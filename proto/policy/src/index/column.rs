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
    test_sets: Vec<TestSet>,
}

/// Tests of one shape, at most one from each row, so that one bit says whether a row passes.
#[derive(Debug)]
struct TestSet {
    shape: Shape,
    /// Tells apart the test sets of a row that has several tests of this shape.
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

/// Assigns each test its test set.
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
            test_sets: Vec::new(),
        }
    }

    /// Orders the columns. Those that demand a key come first, since keys exclude each other and so
    /// rule out the most rows. Among equals, more rows come first, which puts a column after any
    /// other that covers all its rows.
    pub(super) fn rank(&self) -> Rank {
        let demands_key = self
            .test_sets
            .iter()
            .any(|set| set.shape.truth && !set.shape.is_range);
        (!demands_key, Reverse(self.row_count))
    }

    pub(super) fn insert(&mut self, row: RowId, tests: &Tests) {
        self.rows.insert(row);
        self.row_count += 1;
        for (shape, repeat, wanted) in lanes_of(tests) {
            let at = self.find_set(shape, repeat).unwrap_or_else(|| {
                let (rows, by_key, by_bound) = Default::default();
                self.test_sets.push(TestSet {
                    shape,
                    repeat,
                    rows,
                    by_key,
                    by_bound,
                });
                self.test_sets.len() - 1
            });
            self.test_sets[at].insert(row, wanted);
        }
    }

    /// Takes the same tests that the row was inserted with.
    pub(super) fn remove(&mut self, row: RowId, tests: &Tests) {
        self.rows.remove(row);
        self.row_count -= 1;
        for (shape, repeat, wanted) in lanes_of(tests) {
            let at = self
                .find_set(shape, repeat)
                .expect("a test set lasts as long as its rows");
            self.test_sets[at].remove(row, wanted);
        }
        self.test_sets.retain(|set| !set.rows.is_empty());
    }

    /// Clears the rows whose tests fail on what the probe found, which is `None` if it is unknown.
    /// `scratch` is empty before and after.
    pub(super) fn sift(&self, keys: Option<&[Value]>, alive: &mut Bits, scratch: &mut Bits) {
        for set in &self.test_sets {
            match keys {
                Some(keys) => {
                    keys.iter().for_each(|key| set.mark_wanting(key, scratch));
                    alive.sift(&set.rows, scratch, set.shape.truth);
                }
                None if set.shape.or_unknown => {}
                None => alive.subtract(&set.rows),
            }
        }
    }

    fn find_set(&self, shape: Shape, repeat: usize) -> Option<usize> {
        self.test_sets
            .iter()
            .position(|set| set.shape == shape && set.repeat == repeat)
    }
}

impl TestSet {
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
