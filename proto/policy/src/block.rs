//! The six questions that a policy can answer.

use std::fmt;
use std::str::FromStr;

use crate::suggest::{UnknownName, by_name};

/// What a policy decides, and so who writes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Block {
    /// The owner's: who may list, get or put the item.
    Access,
    /// The owner's: which hosts may hold a replica.
    Placement,
    /// The host's: whose data, and which, it stores.
    Hosting,
    /// The host's: whom it serves.
    Serving,
    /// The reader's: which hosts it takes data from.
    Sources,
    /// The owner's: which hosts may serve the item with no supernode in reach.
    Offline,
}

impl Block {
    pub const ALL: [Self; 6] = [
        Self::Access,
        Self::Placement,
        Self::Hosting,
        Self::Serving,
        Self::Sources,
        Self::Offline,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Access => "access",
            Self::Placement => "placement",
            Self::Hosting => "hosting",
            Self::Serving => "serving",
            Self::Sources => "sources",
            Self::Offline => "offline",
        }
    }
}

impl fmt::Display for Block {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Block {
    type Err = UnknownName;

    fn from_str(word: &str) -> Result<Self, UnknownName> {
        by_name("block", word, &Self::ALL, Self::name)
    }
}
