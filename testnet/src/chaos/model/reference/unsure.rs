//! Values that the promises may leave open.

use std::fmt::{self, Display, Formatter};
use std::ops::{AddAssign, Not};

use crate::chaos::model::cast::Dataset;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Tri {
    #[default]
    No,
    Maybe,
    Yes,
}

impl Tri {
    pub(crate) fn and(self, other: impl Into<Self>) -> Self {
        self.min(other.into())
    }

    pub(crate) fn or(self, other: impl Into<Self>) -> Self {
        self.max(other.into())
    }

    /// It is one of the two.
    pub(crate) fn either(self, other: Self) -> Self {
        if self == other { self } else { Self::Maybe }
    }

    pub(crate) fn admits(self, seen: bool) -> bool {
        self != Self::from(!seen)
    }
}

impl From<bool> for Tri {
    fn from(holds: bool) -> Self {
        if holds { Self::Yes } else { Self::No }
    }
}

impl Not for Tri {
    type Output = Self;

    fn not(self) -> Self {
        [Self::Yes, Self::Maybe, Self::No][self as usize]
    }
}

/// A number from `least` to `most`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Span {
    pub(crate) least: i64,
    pub(crate) most: i64,
}

impl Span {
    pub(crate) fn exactly(number: i64) -> Self {
        Self {
            least: number,
            most: number,
        }
    }

    /// This much if `happened`, and otherwise nothing.
    pub(crate) fn when(self, happened: Tri) -> Self {
        match happened {
            Tri::Yes => self,
            Tri::Maybe => self.either(Self::default()),
            Tri::No => Self::default(),
        }
    }

    pub(crate) fn either(self, other: Self) -> Self {
        Self {
            least: self.least.min(other.least),
            most: self.most.max(other.most),
        }
    }

    pub(crate) fn admits(self, seen: i64) -> bool {
        (self.least..=self.most).contains(&seen)
    }

    pub(crate) fn at_most(self, limit: i64) -> Tri {
        Tri::from(self.least <= limit).either((self.most <= limit).into())
    }
}

impl AddAssign for Span {
    fn add_assign(&mut self, more: Self) {
        self.least += more.least;
        self.most += more.most;
    }
}

impl Display for Span {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self.least == self.most {
            true => write!(f, "{}", self.least),
            false => write!(f, "{} to {}", self.least, self.most),
        }
    }
}

/// For each dataset, whether something holds its information.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Wall(pub(crate) [Tri; 2]);

impl Wall {
    pub(crate) fn of(dataset: Option<Dataset>) -> Self {
        Self([Dataset::Left, Dataset::Right].map(|each| (Some(each) == dataset).into()))
    }

    pub(crate) fn join(self, other: Self) -> Self {
        Self([0, 1].map(|at| self.0[at].or(other.0[at])))
    }

    pub(crate) fn either(self, other: Self) -> Self {
        Self([0, 1].map(|at| self.0[at].either(other.0[at])))
    }

    pub(crate) fn when(self, happened: Tri) -> Self {
        Self(self.0.map(|holds| holds.and(happened)))
    }

    pub(crate) fn holds_any(self) -> Tri {
        self.0[0].or(self.0[1])
    }

    pub(crate) fn holds_both(self) -> Tri {
        self.0[0].and(self.0[1])
    }
}
