//! The work that one search may do on file names. A step is about the work of reading one posting.

use std::cell::Cell;

pub(super) struct Steps(Cell<usize>);

/// There were too few steps left.
pub(super) struct Spent;

impl Steps {
    pub(super) fn new(steps: usize) -> Self {
        Self(Cell::new(steps))
    }

    pub(super) fn left(&self) -> usize {
        self.0.get()
    }

    /// Called before the work is done. Once it has failed, it always does.
    pub(super) fn spend(&self, steps: usize) -> Result<(), Spent> {
        self.0.set(self.left().saturating_sub(steps));
        (self.left() > 0).then_some(()).ok_or(Spent)
    }

    /// Lends `work` half of what is left, so that one costly folder cannot starve those after it.
    pub(super) fn with_half<T>(&self, work: impl FnOnce(&Self) -> T) -> T {
        let lent = self.left() / 2;
        let half = Self::new(lent);
        let outcome = work(&half);
        self.0.set(self.left() - lent + half.left());
        outcome
    }
}

pub(crate) struct Budget {
    /// For finding the paths that are shown.
    pub(super) finding: Steps,
    /// For counting the rest, which so never costs a path.
    pub(super) counting: Steps,
    pub(super) is_cut_short: bool,
}

impl Default for Budget {
    fn default() -> Self {
        Self::new(32_000_000)
    }
}

impl Budget {
    pub(super) fn new(steps: usize) -> Self {
        Self {
            finding: Steps::new(steps),
            counting: Steps::new(steps / 2),
            is_cut_short: false,
        }
    }

    /// Whether a path that would have been shown may have been missed.
    pub(crate) fn is_cut_short(&self) -> bool {
        self.is_cut_short
    }
}
