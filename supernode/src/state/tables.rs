//! The supernode's tables. Rows are positional, so no field may be added or moved without a
//! migration.

use std::collections::BTreeSet;

use phera_net::db::Table;
use phera_wire::audit::Head;
use phera_wire::message::TrailPosition;
use phera_wire::{
    BlobId, CredentialChain, Dossier, ItemName, Key, NodePolicy, Notice, ReleaseReport,
    ReplicaReport, Signed, Succession, Time,
};
use serde::{Deserialize, Serialize};

use super::invitations::Invitation;
use super::notice_log::Slot;

pub(crate) const ROOT: Table<(), Key> = Table::new("root key");
/// When it was last in touch with a majority of the voters.
pub(crate) const LAST_CONTACT: Table<(), Time> = Table::new("last contact");
pub(super) const NOTICES: Table<Slot, Notice> = Table::new("notices");
/// By the public half of the ticket's secret.
pub(super) const INVITATIONS: Table<Key, Invitation> = Table::new("invitations");
pub(super) const NODES: Table<Key, StoredNode> = Table::new("nodes");
pub(super) const NODE_POLICIES: Table<Key, Signed<NodePolicy>> = Table::new("node policies");
pub(super) const ITEMS: Table<ItemName, Dossier> = Table::new("items");
pub(super) const HOLDINGS: Table<(Key, ItemName), Vec<BlobId>> = Table::new("holdings");
/// By the member that each is about. Added in format 2.
pub(super) const RELEASE_REPORTS: Table<Key, Signed<ReleaseReport>> = Table::new("release reports");
/// By heir. Added in format 2, as are the next five.
pub(super) const SUCCESSIONS: Table<Key, Signed<Succession>> = Table::new("successions");
pub(super) const REPLICA_REPORTS: Table<(Key, ItemName), Signed<ReplicaReport>> =
    Table::new("replica reports");
pub(super) const FIRST_SEEN: Table<Key, Time> = Table::new("first seen");
pub(super) const TRAIL_STARTS: Table<Key, TrailPosition> = Table::new("trail starts");
pub(super) const POLICY_FLOOR: Table<(), u64> = Table::new("policy floor");
pub(crate) const RESTORED_ALONE: Table<(), RestoredAlone> = Table::new("restored alone");
/// How far each node's audit trail had come when it last deposited here.
pub(crate) const DEPOSITS: Table<Key, Deposited> = Table::new("deposits");

#[derive(Serialize, Deserialize)]
pub(crate) struct StoredNode {
    pub(crate) chain: CredentialChain,
    pub(crate) announced: u64,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Deposited {
    pub(crate) last: Head,
    /// If the node's trail has forked, the end of the branch that it abandoned.
    pub(crate) abandoned: Option<Head>,
}

/// It was restored from a backup in which it was the only voter.
#[derive(Serialize, Deserialize)]
pub(crate) struct RestoredAlone {
    pub(crate) at: Time,
    pub(crate) forgotten_voters: BTreeSet<Key>,
}
