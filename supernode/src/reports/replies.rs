//! What the daemon tells the command line on the way to a report. The two may be of different
//! releases, so each keeps its shape as JSON.

use phera_wire::{Key, Listing, MemberName, Profile, Time};
use serde::{Deserialize, Serialize};

/// What the root key's holder needs to know in order to sign.
#[derive(Serialize, Deserialize)]
pub(crate) struct Overview {
    pub(crate) root: Key,
    pub(crate) me: Key,
    /// Those that have not been dismissed.
    pub(crate) supernodes: Vec<Listing>,
    pub(crate) retired: Vec<(MemberName, Key)>,
    pub(crate) policy_version: u64,
    /// The members' roles that the network policy names.
    #[serde(default)]
    pub(crate) policy_roles: Vec<String>,
    pub(crate) now: Time,
}

#[derive(Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct TicketIssued {
    pub(crate) expires: Time,
}

/// Every key that has had one name.
#[derive(Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct MemberKeys {
    pub(crate) keys: Vec<Key>,
}

#[derive(Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Posted {
    /// The members that do not have the notices yet.
    pub(crate) unreached: Vec<MemberName>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum ImportStep {
    Invite,
    Amend,
    /// It is a member, or is invited, on just these terms.
    Keep,
}

type ImportPair = (Vec<(ImportStep, Profile)>, Vec<MemberName>);

#[derive(Clone, Serialize, Deserialize)]
#[serde(from = "ImportPair", into = "ImportPair")]
pub(crate) struct ImportPlan {
    /// One for each row of the file.
    pub(crate) steps: Vec<(ImportStep, Profile)>,
    pub(crate) unreached: Vec<MemberName>,
}

impl From<ImportPair> for ImportPlan {
    fn from((steps, unreached): ImportPair) -> Self {
        Self { steps, unreached }
    }
}

impl From<ImportPlan> for ImportPair {
    fn from(plan: ImportPlan) -> Self {
        (plan.steps, plan.unreached)
    }
}
