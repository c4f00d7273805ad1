//! The members, items and cards that steps can name.

use std::fmt::{self, Display, Formatter};

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Org {
    A,
    B,
    /// A partner, for which the founder vouches until it has a supernode of its own.
    C,
}

impl Org {
    pub(super) fn name(self) -> &'static str {
        ["a", "b", "c"][self as usize]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Who {
    /// The founder and only voter. It keeps the root key.
    Sn1,
    Sn2,
    /// Joins during a run, if at all.
    Sn3,
    Ann,
    Bob,
    Cy,
    Di,
}

pub(super) const SUPERNODES: [Who; 3] = [Who::Sn1, Who::Sn2, Who::Sn3];
pub(super) const NODES: [Who; 4] = [Who::Ann, Who::Bob, Who::Cy, Who::Di];
/// The node that keeps a table for serving offline.
pub(super) const STATION: Who = Who::Bob;
pub(super) const KEEP_VERSIONS: usize = 3;
pub(super) const FIRST_CREDIT: i64 = 2;

impl Who {
    pub(super) fn all() -> impl Iterator<Item = Self> {
        SUPERNODES.into_iter().chain(NODES)
    }

    pub(super) fn name(self) -> &'static str {
        ["sn1", "sn2", "sn3", "ann", "bob", "cy", "di"][self as usize]
    }

    pub(super) fn org(self) -> Org {
        match self {
            Self::Sn1 | Self::Ann | Self::Bob => Org::A,
            Self::Sn2 | Self::Cy => Org::B,
            Self::Sn3 | Self::Di => Org::C,
        }
    }

    pub(super) fn is_node(self) -> bool {
        NODES.contains(&self)
    }
}

impl Display for Who {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}@{}", self.name(), self.org().name())
    }
}

/// Whom an item is shared with.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Party {
    Member(Who),
    Organisation(Org),
}

impl Party {
    pub(super) fn includes(self, who: Who) -> bool {
        self == Self::Member(who) || self == Self::Organisation(who.org())
    }
}

impl Display for Party {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Member(who) => who.fmt(f),
            Self::Organisation(org) => write!(f, "@{}", org.name()),
        }
    }
}

/// Every version has two parts, `a` and `b`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Shape {
    /// An XML file, of which a view hides `b`.
    Doc,
    /// A folder with a file for each part.
    Dir,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct ItemId {
    pub(super) owner: Who,
    pub(super) shape: Shape,
}

impl ItemId {
    pub(super) fn path(self) -> &'static str {
        ["doc", "dir"][self.shape as usize]
    }
}

impl Display for ItemId {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.owner, self.path())
    }
}

/// Every card carries the role `staff`, and is lent only within its organisation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct CardId {
    pub(super) org: Org,
    pub(super) spare: bool,
}

impl CardId {
    pub(super) fn name(self) -> &'static str {
        if self.spare { "spare" } else { "visitor" }
    }
}

impl Display for CardId {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}@{}", self.name(), self.org.name())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Dataset {
    Left,
    Right,
}

pub(super) const DATASETS: [Dataset; 2] = [Dataset::Left, Dataset::Right];

impl Dataset {
    pub(super) fn name(self) -> &'static str {
        ["left", "right"][self as usize]
    }
}

/// What one version's bytes repeat, and no other's. Steps name versions by it, so that a step keeps
/// its meaning when others are left out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Marker(pub(super) u16);

impl Marker {
    /// Odd ones are large enough to be interrupted. Even ones cross the network in one piece.
    pub(super) fn is_large(self) -> bool {
        self.0 % 2 == 1
    }

    pub(super) fn part_size(self) -> u64 {
        if self.is_large() { 192 << 10 } else { 2 << 10 }
    }
}

impl Display for Marker {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "m{}", self.0)
    }
}
