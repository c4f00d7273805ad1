//! Reports on `share` and `unshare`.

use std::fmt::{self, Display, Formatter};

use phera_net::terminal::{PARTLY_DONE, Report};
use phera_policy::sharing::SharedRule;
use phera_wire::{ItemName, MemberName};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// A change of whom an item is shared with, which is in force.
#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Reshared {
    pub(crate) item: ItemName,
    /// Of its policy, as `policy show` counts.
    pub(crate) version: u64,
    pub(crate) changes: Vec<String>,
    pub(crate) warnings: Vec<String>,
    pub(crate) unreached: Vec<MemberName>,
}

impl Display for Reshared {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        (self.changes.iter()).try_for_each(|change| writeln!(f, "{}: {change}", self.item))
    }
}

impl Report for Reshared {
    fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Unshared {
    #[serde(flatten)]
    pub(crate) change: Reshared,
    /// Those of them whom another rule does or may still let in.
    pub(crate) still: Vec<StillPermitted>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct StillPermitted {
    pub(crate) who: String,
    pub(crate) rule: String,
    /// What that depends on. Null if it is certain.
    pub(crate) condition: Option<String>,
}

impl Display for Unshared {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.change.fmt(f)
    }
}

impl Report for Unshared {
    fn warnings(&self) -> Vec<String> {
        self.change.warnings()
    }

    fn exit_code(&self) -> u8 {
        if self.still.is_empty() {
            0
        } else {
            PARTLY_DONE
        }
    }
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct Shares {
    pub(crate) shares: Vec<ShareRow>,
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct ShareRow {
    /// `bob@vu`, or `@vu`.
    who: String,
    put: bool,
    role: Option<String>,
    /// Its last day, or else the instant at which it ends.
    until: Option<String>,
    /// The time zone of that day.
    zone: Option<String>,
    /// The name of its rule.
    rule: String,
    /// Whether that rule has been changed by hand, and so may say more than this does.
    edited: bool,
}

impl From<SharedRule> for ShareRow {
    fn from(rule: SharedRule) -> Self {
        let (share, end) = (&rule.share, rule.share.until.as_ref());
        Self {
            who: share.who.to_string(),
            put: share.put,
            role: share.role.clone(),
            until: end.map(|it| it.spelling()),
            zone: end.and_then(|it| it.zone()).map(String::from),
            rule: share.rule_name(),
            edited: rule.is_edited,
        }
    }
}
