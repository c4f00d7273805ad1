//! Comparing what a network did with the model. Nothing here does I/O.

mod answers;
mod daemons;
mod disks;
mod records;
mod replies;
mod sharing;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;

use serde::Serialize;
use serde_json::Value;

pub(super) use self::daemons::{on_clone, on_daemon};
pub(super) use self::disks::{Disks, Sighting, holdings, on_disks};
pub(super) use self::replies::{happened, on_reply, on_withdrawal};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Check {
    Permission,
    Sight,
    Availability,
    Withdrawal,
    Content,
    Disk,
    Durability,
    Replicas,
    Numbering,
    Meters,

    Walls,
    Audit,
    Unreached,
    Clone,
    Answers,
    Liveness,
}

impl Check {
    /// Whether the model still describes the network after such a breach.
    pub(super) fn lets_the_run_go_on(self) -> bool {
        use Check::*;
        matches!(
            self,
            Sight | Disk | Replicas | Audit | Unreached | Clone | Answers
        )
    }
}

#[derive(Clone, Debug, Serialize)]
pub(super) struct Breach {
    pub(super) check: Check,
    pub(super) what: String,
}

impl Breach {
    pub(super) fn new(check: Check, what: impl Display) -> Self {
        Self {
            check,
            what: what.to_string(),
        }
    }
}

/// Adds a breach unless the condition holds.
macro_rules! require {
    ($found:ident, $holds:expr, $check:ident, $($what:tt)+) => {
        if !$holds {
            $found.push($crate::chaos::model::judge::Breach::new(
                $crate::chaos::model::judge::Check::$check,
                format_args!($($what)+),
            ));
        }
    };
}
use require;

/// What came of a command.
#[derive(Clone, Debug, Default)]
pub(super) struct Reply {
    /// The exit code, or -1 if a signal ended it.
    pub(super) code: i32,
    pub(super) json: Value,
    /// Its error, if it failed.
    pub(super) complaint: String,
    /// What a get left at its destination, by name. A single file has the empty name.
    pub(super) files: BTreeMap<String, String>,
}

impl Reply {
    pub(super) fn is_done(&self) -> bool {
        matches!(self.code, 0 | 6)
    }

    fn is_conflict(&self) -> bool {
        self.json["error"]["kind"] == "conflict"
    }

    pub(super) fn says_try_again(&self) -> bool {
        self.code == 5 && !self.is_conflict()
    }

    fn is_refusal(&self) -> bool {
        matches!(self.code, 3 | 4) || self.is_conflict()
    }
}

pub(super) fn rows(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

/// The row of a list whose `field` is `name`, or else null.
pub(super) fn row_of<'a>(list: &'a Value, field: &str, name: impl Display) -> &'a Value {
    let name = name.to_string();
    rows(list)
        .iter()
        .find(|row| row[field] == name)
        .unwrap_or(&Value::Null)
}

fn names(list: &Value) -> BTreeSet<&str> {
    rows(list).iter().filter_map(Value::as_str).collect()
}
