//! What one clause demands of one use.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Counter, Guard};

/// A usage clause that binds a request.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Clause {
    /// The rule that it follows, as [`RuleRef`](crate::RuleRef) displays it.
    pub rule: String,
    /// As written, with white space folded and comments dropped.
    pub text: String,
    pub demand: Demand,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Demand {
    /// A condition is false or unknown whatever the ledger holds, or an attribute cannot serve as
    /// an amount or a group. `ongoing` is false only for `require` and for `before` updates.
    Broken { ongoing: bool },
    /// What is left of a condition once all but the ledger is known.
    Guard { guard: Guard, ongoing: bool },
    /// At most so much in the period that includes `from_millis` and leaves out `until_millis`,
    /// both counted from the Unix epoch.
    Quota {
        counter: Counter,
        unit: Unit,
        most: u64,
        from_millis: i64,
        until_millis: i64,
    },
    /// At most so many uses at once.
    Seats {
        counter: Counter,
        most: u64,
        evict_oldest: bool,
    },
    /// At most so many bytes on the host.
    Stored { counter: Counter, most: u64 },
    /// The reader must have accepted these terms.
    Accept { name: String, text: String },
    /// The reader must confirm this at least so often.
    Keep { name: String, every_millis: u64 },
    Update {
        variable: Variable,
        change: Change,
        moment: Moment,
    },
}

/// What a quota counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Unit {
    Bytes,
    Uses,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Change {
    Add(i64),
    Set(i64),
}

/// When an update is made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Moment {
    Before,
    PerBytes(u64),
    EveryMillis(u64),
    After,
}

/// A mutable attribute: a whole number that the ledger keeps for each subject, or each item.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Variable {
    pub of: Bearer,
    pub name: String,
    /// Its value until it is first updated.
    pub initial: i64,
}

/// What has a mutable attribute.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Bearer {
    Subject,
    Item,
}

impl fmt::Display for Bearer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Subject => "subject",
            Self::Item => "item",
        })
    }
}
