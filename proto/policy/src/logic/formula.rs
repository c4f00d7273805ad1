//! Two-valued formulas, with negation only at the leaves.

use std::ops::Not;

use super::AtomId;
use crate::request::Action;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Actions(u8);

impl Actions {
    pub(crate) const NONE: Self = Self(0);
    pub(crate) const ALL: Self = Self((1 << Action::ALL.len()) - 1);

    pub(crate) fn such_that(mut included: impl FnMut(Action) -> bool) -> Self {
        Self(
            Action::ALL
                .iter()
                .map(|&action| u8::from(included(action)) << action as u8)
                .sum(),
        )
    }

    pub(crate) fn contains(self, action: Action) -> bool {
        self.0 & (1 << action as u8) != 0
    }
}

/// The statement that an atom has a given truth.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Literal {
    pub(crate) atom: AtomId,
    pub(crate) truth: bool,
    /// Whether the statement also holds when the atom is unknown.
    pub(crate) or_unknown: bool,
}

impl Literal {
    pub(crate) fn accepts(self, truth: Option<bool>) -> bool {
        truth.map_or(self.or_unknown, |truth| truth == self.truth)
    }
}

/// Built through [`Formula::all`] and [`Formula::any`], it is flat, sorted and free of constants,
/// so that conditions which differ only in their order come out equal.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Formula {
    /// The action is one of these. With none or all of them, this is false or true.
    Actions(Actions),
    /// Depends on a fixed host's figures or a fixed entity's roles, so only the caller can tell.
    Open,
    Literal(Literal),
    All(Vec<Formula>),
    Any(Vec<Formula>),
}

impl Formula {
    pub(crate) const FALSE: Self = Self::Actions(Actions::NONE);
    pub(crate) const TRUE: Self = Self::Actions(Actions::ALL);

    pub(crate) fn all(operands: impl IntoIterator<Item = Self>) -> Self {
        Self::junction(true, operands)
    }

    pub(crate) fn any(operands: impl IntoIterator<Item = Self>) -> Self {
        Self::junction(false, operands)
    }

    pub(crate) fn junction(is_all: bool, operands: impl IntoIterator<Item = Self>) -> Self {
        let (neutral, absorbing) = if is_all {
            (Actions::ALL, Actions::NONE)
        } else {
            (Actions::NONE, Actions::ALL)
        };
        let mut actions = neutral;
        let mut flat = Vec::new();
        let mut add = |operand| match operand {
            Self::Actions(more) if is_all => actions.0 &= more.0,
            Self::Actions(more) => actions.0 |= more.0,
            other => flat.push(other),
        };
        for operand in operands {
            match operand {
                Self::All(nested) if is_all => nested.into_iter().for_each(&mut add),
                Self::Any(nested) if !is_all => nested.into_iter().for_each(&mut add),
                other => add(other),
            }
        }
        if actions == absorbing || flat.is_empty() {
            return Self::Actions(actions);
        }
        if actions != neutral {
            flat.push(Self::Actions(actions));
        }
        flat.sort_unstable();
        flat.dedup();
        match flat.len() {
            1 => flat.remove(0),
            _ if is_all => Self::All(flat),
            _ => Self::Any(flat),
        }
    }

    pub(crate) fn into_conjuncts(self) -> Vec<Self> {
        match self {
            Self::All(conjuncts) => conjuncts,
            single => vec![single],
        }
    }

    pub(crate) fn for_each_literal(&self, visit: &mut impl FnMut(Literal)) {
        match self {
            Self::Actions(_) | Self::Open => {}
            Self::Literal(literal) => visit(*literal),
            Self::All(operands) | Self::Any(operands) => operands
                .iter()
                .for_each(|operand| operand.for_each_literal(visit)),
        }
    }

    /// The number of leaves.
    pub(crate) fn size(&self) -> usize {
        match self {
            Self::Actions(_) | Self::Open | Self::Literal(_) => 1,
            Self::All(operands) | Self::Any(operands) => operands.iter().map(Self::size).sum(),
        }
    }
}

impl Not for Formula {
    type Output = Self;

    fn not(self) -> Self {
        match self {
            Self::Actions(actions) => Self::Actions(Actions(Actions::ALL.0 & !actions.0)),
            Self::Open => Self::Open,
            Self::Literal(Literal {
                atom,
                truth,
                or_unknown,
            }) => Self::Literal(Literal {
                atom,
                truth: !truth,
                or_unknown: !or_unknown,
            }),
            Self::All(operands) => Self::any(operands.into_iter().map(Self::not)),
            Self::Any(operands) => Self::all(operands.into_iter().map(Self::not)),
        }
    }
}
