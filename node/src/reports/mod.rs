//! What the node's commands print, as JSON and as text. The JSON fields are an interface: add to
//! them, and never rename or remove one.

mod access;
mod contents;
mod in_force;
mod items;
mod listed;
mod node;
mod offline;
mod policy;
mod publishing;
mod replicas;
mod schemas;
mod search;
mod shares;
mod slips;
mod upgrades;
mod usage;
mod warnings;

pub(crate) use phera_net::terminal::Done;

pub(crate) use self::access::{
    FoundMembers, ItemAccess, MemberAccess, Reach, ReachedItem, ReaderRow, Right,
};
pub(crate) use self::contents::{Omissions, Skipped};
pub(crate) use self::in_force::{AppliedBlock, ShownPolicy, Supplier};
pub(crate) use self::items::{Damage, Got, Held, HeldItem, Scrubbed, Versions};
pub(crate) use self::listed::{EntryKind, Listed, ListedEntry};
pub(crate) use self::node::{Checked, Evaluated, Joined, Reconnected, Status};
pub(crate) use self::offline::OfflineStatus;
pub(crate) use self::policy::{Problem, Review, Tried};
pub(crate) use self::publishing::{Published, WouldPublish};
pub(crate) use self::replicas::{Mode, Replicas};
pub(crate) use self::schemas::{Previewed, SchemaRow, Schemas};
pub(crate) use self::search::{Explained, Found, FoundItem};
pub(crate) use self::shares::{Reshared, Shares, StillPermitted, Unshared};
pub(crate) use self::slips::{Findings, OpenedFor, Opening, Rehearsed, some_items};
pub(crate) use self::upgrades::{NeedsUpgrade, PolicyInForce};
pub(crate) use self::usage::{Adjusted, ShownTerms, StoredRow, Usage};
