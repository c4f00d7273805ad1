//! Sets of rows, handled 64 at a time.
//!
//! General compressed bitmaps store a few thousand members as a list and visit them one by one.
//! That is just our size, and working on whole words is what makes the index fast.

use std::iter;

const WIDTH: u32 = u64::BITS;

fn locate(bit: u32) -> (u32, u64) {
    (bit / WIDTH, 1 << (bit % WIDTH))
}

fn ones(index: u32, mut word: u64) -> impl Iterator<Item = u32> {
    iter::from_fn(move || {
        let lowest = (word != 0).then(|| word.trailing_zeros())?;
        word &= word - 1;
        Some(index * WIDTH + lowest)
    })
}

/// A set with a place for every row. Sets that are used together must have the same room.
#[derive(Clone, Debug, Default)]
pub(super) struct Bits(Vec<u64>);

impl Bits {
    pub(super) fn with_room_for(bits: usize) -> Self {
        Self(vec![0; bits.div_ceil(WIDTH as usize)])
    }

    pub(super) fn empty_like(other: &Self) -> Self {
        Self(vec![0; other.0.len()])
    }

    /// Grows as needed, also when `value` is false.
    pub(super) fn assign(&mut self, bit: u32, value: bool) {
        let (index, _) = locate(bit);
        self.0.resize(self.0.len().max(index as usize + 1), 0);
        if value {
            self.insert(bit);
        } else {
            self.remove(bit);
        }
    }

    /// Returns whether it is new.
    pub(super) fn insert(&mut self, bit: u32) -> bool {
        let (index, mask) = locate(bit);
        let before = self.0[index as usize];
        self.0[index as usize] |= mask;
        before & mask == 0
    }

    pub(super) fn remove(&mut self, bit: u32) {
        let (index, mask) = locate(bit);
        self.0[index as usize] &= !mask;
    }

    pub(super) fn contains(&self, bit: u32) -> bool {
        let (index, mask) = locate(bit);
        self.0[index as usize] & mask != 0
    }

    pub(super) fn intersect(&mut self, other: &Self) {
        self.0
            .iter_mut()
            .zip(&other.0)
            .for_each(|(word, other)| *word &= other);
    }

    pub(super) fn common<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = u32> + 'a {
        (0..)
            .zip(self.0.iter().zip(&other.0))
            .flat_map(|(index, (word, other))| ones(index, word & other))
    }

    pub(super) fn outside<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = u32> + 'a {
        (0..)
            .zip(self.0.iter().zip(&other.0))
            .flat_map(|(index, (word, other))| ones(index, word & !other))
    }

    pub(super) fn add(&mut self, rows: &SparseBits) {
        rows.0
            .iter()
            .for_each(|&(index, word)| self.0[index as usize] |= word);
    }

    pub(super) fn subtract(&mut self, rows: &SparseBits) {
        rows.0
            .iter()
            .for_each(|&(index, word)| self.0[index as usize] &= !word);
    }

    pub(super) fn meets(&self, rows: &SparseBits) -> bool {
        rows.0
            .iter()
            .any(|&(index, word)| self.0[index as usize] & word != 0)
    }

    pub(super) fn meets_within(&self, rows: &SparseBits, within: &Self) -> bool {
        rows.0
            .iter()
            .any(|&(index, word)| self.0[index as usize] & within.0[index as usize] & word != 0)
    }

    /// Of `rows`, keeps those that are in `marked` if `keep_marked`, or else those that are not.
    /// Leaves `marked`, which must hold nothing but `rows`, empty for its next use.
    pub(super) fn sift(&mut self, rows: &SparseBits, marked: &mut Self, keep_marked: bool) {
        let flip = if keep_marked { u64::MAX } else { 0 };
        for &(index, word) in &rows.0 {
            let marked = std::mem::take(&mut marked.0[index as usize]);
            self.0[index as usize] &= !(word & (marked ^ flip));
        }
    }
}

/// A set that keeps only its words that are not zero, in order.
#[derive(Clone, Debug, Default)]
pub(super) struct SparseBits(Vec<(u32, u64)>);

impl SparseBits {
    pub(super) fn insert(&mut self, bit: u32) {
        let (index, mask) = locate(bit);
        match self.find(index) {
            Ok(at) => self.0[at].1 |= mask,
            // Most sets stay at one word, and growing the usual way would reserve four.
            Err(_) if self.0.is_empty() => self.0 = vec![(index, mask)],
            Err(at) => self.0.insert(at, (index, mask)),
        }
    }

    pub(super) fn remove(&mut self, bit: u32) {
        let (index, mask) = locate(bit);
        if let Ok(at) = self.find(index) {
            self.0[at].1 &= !mask;
            if self.0[at].1 == 0 {
                self.0.remove(at);
            }
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = u32> {
        self.0.iter().flat_map(|&(index, word)| ones(index, word))
    }

    fn find(&self, index: u32) -> Result<usize, usize> {
        self.0.binary_search_by_key(&index, |&(index, _)| index)
    }
}
