//! Conditions that simplify themselves as they are joined.

use std::ops::Not;
use std::sync::Arc;

use crate::model::Expr;

/// Nobody can read a longer condition, and simplifying takes time by the square of this.
const MAX_PARTS: usize = 96;
/// How many levels are searched for a part that implies another.
const SEARCH_DEPTH: usize = 4;
/// Stands for whatever cannot be put in words.
const UNTOLD: &str = "they meet further conditions of the policy";

/// Something that may or may not be so. It is displayed as a clause that can follow "if".
#[derive(Clone, Debug, PartialEq)]
pub struct Condition(pub(super) Shape);

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Shape {
    Test(OpenTest),
    /// Only a real use can tell. It may go either way, and so may its opposite.
    Note(Arc<str>),
    All(Vec<Condition>),
    Any(Vec<Condition>),
}

/// The statement that a test comes out in one of some ways.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct OpenTest {
    pub(super) test: Arc<Expr>,
    pub(super) accepted: Outcomes,
    pub(super) possible: Outcomes,
}

/// A set of [`TRUE`], [`FALSE`] and [`UNKNOWN`].
pub(super) type Outcomes = u8;
pub(super) const TRUE: Outcomes = 1;
pub(super) const FALSE: Outcomes = 2;
pub(super) const UNKNOWN: Outcomes = 4;

impl Condition {
    pub const ALWAYS: Self = Self(Shape::All(Vec::new()));
    pub const NEVER: Self = Self(Shape::Any(Vec::new()));

    /// Something that no policy's test decides, in words such as "they use the card v1".
    pub fn note(clause: impl AsRef<str>) -> Self {
        Self(Shape::Note(clause.as_ref().into()))
    }

    pub fn all(parts: impl IntoIterator<Item = Self>) -> Self {
        Self::join(true, parts)
    }

    pub fn any(parts: impl IntoIterator<Item = Self>) -> Self {
        Self::join(false, parts)
    }

    pub fn is_always(&self) -> bool {
        self.is(true)
    }

    pub fn is_never(&self) -> bool {
        self.is(false)
    }

    /// Whether `other` plainly holds wherever this does. It errs towards false.
    pub fn implies(&self, other: &Self) -> bool {
        self.implies_within(other, SEARCH_DEPTH)
    }

    pub(super) fn untold() -> Self {
        Self::note(UNTOLD)
    }

    pub(super) fn constant(holds: bool) -> Self {
        if holds { Self::ALWAYS } else { Self::NEVER }
    }

    fn is(&self, holds: bool) -> bool {
        self.parts_if(holds).is_some_and(<[Self]>::is_empty)
    }

    /// Its parts, if it is a conjunction and `is_all`, or a disjunction and not.
    fn parts_if(&self, is_all: bool) -> Option<&[Self]> {
        match (&self.0, is_all) {
            (Shape::All(parts), true) | (Shape::Any(parts), false) => Some(parts),
            _ => None,
        }
    }

    /// Reads no further than the first part that settles it.
    pub(super) fn join(is_all: bool, parts: impl IntoIterator<Item = Self>) -> Self {
        let mut open = Vec::new();
        for part in parts {
            if part.is(!is_all) {
                return part;
            } else if !part.is(is_all) && open.last() != Some(&part) {
                open.push(part);
            }
        }
        if open.len() < 2 {
            return open.pop().unwrap_or(Self::constant(is_all));
        }
        if open.iter().map(Self::size).sum::<usize>() > MAX_PARTS {
            return Self::untold();
        }
        let nested = without_redundant(is_all, open).into_iter();
        let flat = nested.flat_map(|part| match part.parts_if(is_all) {
            Some(inner) => inner.to_vec(),
            None => vec![part],
        });
        let mut flat = without_redundant(is_all, flat.collect());
        if narrow_by_tests(is_all, &mut flat) || flat.len() < 2 {
            return Self::join(is_all, flat);
        }
        Self(if is_all {
            Shape::All(flat)
        } else {
            Shape::Any(flat)
        })
    }

    fn size(&self) -> usize {
        match &self.0 {
            Shape::Test(_) | Shape::Note(_) => 1,
            Shape::All(parts) | Shape::Any(parts) => parts.iter().map(Self::size).sum(),
        }
    }

    fn implies_within(&self, other: &Self, depth: usize) -> bool {
        let implies = |one: &Self, other: &Self| depth > 0 && one.implies_within(other, depth - 1);
        match (&self.0, &other.0) {
            _ if self == other => true,
            (Shape::Test(one), Shape::Test(other)) => other.given(one) == Some(true),
            (Shape::Any(parts), _) => parts.iter().all(|part| implies(part, other)),
            (_, Shape::All(parts)) => parts.iter().all(|part| implies(self, part)),
            _ => {
                let mine = self.parts_if(true).unwrap_or_default();
                let theirs = other.parts_if(false).unwrap_or_default();
                mine.iter().any(|part| implies(part, other))
                    || theirs.iter().any(|part| implies(self, part))
            }
        }
    }

    /// What it comes to where `known` holds, if that is any simpler.
    fn given(&self, known: &OpenTest) -> Option<Self> {
        let (is_all, parts) = match &self.0 {
            Shape::Test(test) => return test.given(known).map(Self::constant),
            Shape::Note(_) => return None,
            Shape::All(parts) => (true, parts),
            Shape::Any(parts) => (false, parts),
        };
        let simpler: Vec<_> = parts.iter().map(|part| part.given(known)).collect();
        simpler.iter().any(Option::is_some).then(|| {
            let pairs = simpler.into_iter().zip(parts);
            Self::join(is_all, pairs.map(|(new, old)| new.unwrap_or(old.clone())))
        })
    }
}

/// Drops each part that adds nothing to another.
fn without_redundant(is_all: bool, parts: Vec<Condition>) -> Vec<Condition> {
    let covers = |one: &Condition, other: &Condition| match is_all {
        true => one.implies(other),
        false => other.implies(one),
    };
    let mut kept: Vec<Condition> = Vec::new();
    for part in parts {
        if !kept.iter().any(|earlier| covers(earlier, &part)) {
            kept.retain(|earlier| !covers(&part, earlier));
            kept.push(part);
        }
    }
    kept
}

/// A part matters only where the tests beside it have not settled the whole, so it may assume that.
/// Returns whether any part became simpler.
fn narrow_by_tests(is_all: bool, parts: &mut [Condition]) -> bool {
    let mut is_simpler = false;
    for at in 0..parts.len() {
        let known = match &parts[at].0 {
            Shape::Test(test) if is_all => test.clone(),
            Shape::Test(test) => test.opposite(),
            _ => continue,
        };
        for other in (0..parts.len()).filter(|other| *other != at) {
            if let Some(simpler) = parts[other].given(&known) {
                (parts[other], is_simpler) = (simpler, true);
            }
        }
    }
    is_simpler
}

impl OpenTest {
    fn opposite(&self) -> Self {
        Self {
            accepted: self.possible & !self.accepted,
            ..self.clone()
        }
    }

    /// Whether it holds where `known` does, if that settles it.
    fn given(&self, known: &Self) -> Option<bool> {
        let common = self.accepted & known.accepted;
        let is_settled = self.test == known.test && [0, known.accepted].contains(&common);
        is_settled.then_some(common != 0)
    }
}

impl Not for &Condition {
    type Output = Condition;

    fn not(self) -> Condition {
        match &self.0 {
            Shape::Test(test) => Condition(Shape::Test(test.opposite())),
            Shape::Note(_) => Condition::untold(),
            Shape::All(parts) => Condition::any(parts.iter().map(Not::not)),
            Shape::Any(parts) => Condition::all(parts.iter().map(Not::not)),
        }
    }
}
