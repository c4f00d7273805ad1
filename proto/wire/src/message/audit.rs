//! Handing in a host's trail, and reading the network's.

use serde::{Deserialize, Serialize};

use crate::audit::{Event, Stretch};
use crate::{Claim, CredentialChain, ItemName, Key, MemberName, Signed, Time};

/// Hands in a node's records that no supernode has yet. The reply means that they are on disk.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Deposit(pub Vec<Stretch>);

/// Asks a node to deposit its records at once.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Collect;

/// Asks where the calling node's trail ended at its last deposit here, and where it ended before the
/// last deposit that contradicted earlier ones.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LastDeposit;

/// A place in one member's files.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct TrailPosition {
    pub segment: u64,
    pub offset: u64,
}

/// A place in the network's trail, which is every supernode's in the order of their keys.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct TrailCursor {
    pub supernode: Key,
    pub position: TrailPosition,
    /// How many pages that supernode has given.
    pub pages: u32,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct TrailFilter {
    pub member: Option<MemberName>,
    pub item: Option<ItemName>,
    pub host: Option<MemberName>,
    pub since: Option<Time>,
    pub until: Option<Time>,
    /// Only the uses that reconciliation joins to loans.
    pub only_tokens: bool,
}

impl TrailFilter {
    pub fn matches(&self, event: &Event) -> bool {
        let is = |wanted: &Option<MemberName>, found: [Option<&MemberName>; 2]| {
            wanted.is_none() || found.contains(&wanted.as_ref())
        };
        is(&self.member, [Some(&event.subject), event.card.as_ref()])
            && is(&self.host, [event.host.as_ref(), Some(&event.recorder)])
            && (self.item.is_none() || self.item == event.item)
            && self.since.is_none_or(|since| since <= event.when())
            && self.until.is_none_or(|until| event.when() < until)
            && (!self.only_tokens || event.token().is_some())
    }
}

/// Signed by an owner: for a moment, this supernode may collect the events on its items.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Warrant {
    pub via: Key,
    pub asked: Time,
}

impl Claim for Warrant {
    const PURPOSE: &'static str = "audit warrant";
}

/// A node is answered from every supernode in turn, and a supernode from the one that it calls.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ReadTrail {
    pub filter: TrailFilter,
    pub cursor: TrailCursor,
    /// Absent when an operator asks.
    pub owner: Option<(Signed<Warrant>, CredentialChain)>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct TrailPage {
    /// Each is an [`Event`], as JSON.
    pub events: Vec<String>,
    pub next: Option<TrailCursor>,
    /// The supernodes whose events are missing.
    pub silent: Vec<MemberName>,
}
