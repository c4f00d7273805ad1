//! Making, moving and trimming replicas.

use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Dossier, Grant, ItemName, Key, MemberName, Resources, Signed};

/// The most hosts that are named as passed over. The rest are only counted.
pub const MAX_PASSED_OVER: usize = 200;

/// A node's question about an item's replicas.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[expect(
    clippy::large_enum_variant,
    reason = "a message is made once, and never kept in bulk"
)]
pub enum Tend {
    /// Report, and change nothing.
    Status(ItemName),
    /// Report what this record, which is not announced, would lead to.
    DryRun(Dossier),
    /// Bring the replicas in line with the replication spec, as the network does by itself.
    Refresh(ItemName),
    /// The same, without waiting for absent hosts to come back.
    Place(ItemName),
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Replication {
    pub wanted: u32,
    pub version: u64,
    /// Online hosts, other than the owner, that have the newest version durably.
    pub hosts: Vec<MemberName>,
    /// Hosts that are fetching it, with the bytes that they have.
    pub copying: Vec<(MemberName, u64)>,
    /// Hosts that are to fetch it next.
    pub chosen: Vec<MemberName>,
    /// Hosts that are to give it up next.
    pub leaving: Vec<MemberName>,
    pub offline: Vec<MemberName>,
    pub passed_over: Vec<PassedOver>,
    pub more_passed_over: u32,
    /// Why the replication spec is not met, if it is not.
    pub short: Option<String>,
    pub silent: Vec<MemberName>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PassedOver {
    pub host: MemberName,
    pub reason: String,
}

/// One supernode's view of an item's present and possible hosts.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Survey {
    pub sites: Vec<Site>,
    pub passed_over: Vec<PassedOver>,
    pub more_passed_over: u32,
}

/// A node that has some of the item, or that could take it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Site {
    pub key: Key,
    pub name: MemberName,
    pub supernode: Key,
    pub resources: Resources,
    pub stock: Stock,
    /// How long it has been offline, if it is.
    pub absent: Option<Duration>,
    pub objection: Option<Objection>,
    /// Its value of the attribute that replicas are spread over.
    pub spread_value: Option<String>,
}

/// Why a node should not hold an item.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Objection {
    /// A policy refuses, so a replica there is deleted even if none can take its place.
    Forbidden(String),
    /// It lacks room, say, or does not suit the replication spec. A replica there stays until it is
    /// replaced.
    Unfit(String),
}

impl Objection {
    pub fn reason(&self) -> &str {
        let (Self::Forbidden(reason) | Self::Unfit(reason)) = self;
        reason
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Stock {
    Newest,
    Copying {
        bytes: u64,
    },
    /// Only earlier versions.
    Older,
    Nothing,
}

/// Asks the supernode of `host` to have it take or give up a replica. That supernode decides anew,
/// and deletes nothing without a survey of its own.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Order {
    pub item: ItemName,
    pub revision: u64,
    pub version: u64,
    pub host: Key,
    pub keep: bool,
}

/// Has a host fetch a replica. After its reply it sends `Result<CopyProgress>` frames, and it stops
/// copying if the stream closes.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Assign {
    pub grant: Signed<Grant>,
    pub dossier: Dossier,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum CopyProgress {
    Fetched(u64),
    /// It is on disk, synced and announced.
    Stored,
}

/// Has a host delete its replica.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Release {
    pub item: ItemName,
    pub revision: u64,
    /// The newest version when the deletion was decided. A later one may exist only at this host.
    pub version: u64,
}
