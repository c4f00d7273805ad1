//! The smallest tests, which all the policies of an index share.

use std::sync::Arc;

use super::{Lookup, Pinned, Reads};
use crate::interner::Interner;
use crate::model::{Expr, Group};
use crate::request::Request;

pub(crate) type AtomId = u32;

pub(crate) type Atoms = Interner<Atom, Profile>;

/// What is worked out once about an atom.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Profile {
    pub(crate) reads: Reads,
    /// What it costs to enter it in a row or to reason about it, where an ordinary test costs one.
    pub(crate) weight: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Atom {
    Lookup(Lookup),
    /// A test that can only be evaluated.
    Opaque(Expr, Pinned),
    /// Whether a policy that has no translation permits.
    Policy(Arc<Group>, Pinned),
}

impl Atom {
    /// `None` is unknown.
    pub(crate) fn truth(&self, request: &Request) -> Option<bool> {
        match self {
            Self::Lookup(lookup) => lookup.truth(request),
            Self::Opaque(test, pinned) => test.truth(&pinned.apply(request)).ok(),
            Self::Policy(root, pinned) => Some(root.evaluate(&pinned.apply(request)).permits()),
        }
    }

    pub(super) fn profile(&self, reads: Reads) -> Profile {
        Profile {
            reads,
            weight: self.as_lookup().map_or(1, Lookup::weight),
        }
    }

    pub(crate) fn as_lookup(&self) -> Option<&Lookup> {
        match self {
            Self::Lookup(lookup) => Some(lookup),
            Self::Opaque(..) | Self::Policy(..) => None,
        }
    }
}
