//! The tables of the node's database. Their names and types are part of the stored format.

use std::ffi::OsString;

use phera_net::db::Table;
use phera_wire::message::{Holding, VersionSummary};
use phera_wire::{
    Attachment, BlobId, BulletinNotice, Bundle, CredentialChain, Digest, ItemName, Key, Label,
    Listing, Manifest, MemberName, NetworkPolicy, NodePolicy, OfflineTable, RevocationNotice,
    Schema, Signed, Succession, Time, Topic,
};
use serde::{Deserialize, Serialize};

pub(crate) const ROOT: Table<(), Key> = Table::new("root key");
pub(crate) const CREDENTIAL_CHAIN: Table<(), CredentialChain> = Table::new("passport");
pub(crate) const POLICY: Table<(), Signed<NodePolicy>> = Table::new("policy");
pub(crate) const ATTACHMENT: Table<(), Attachment> = Table::new("attachment");
pub(crate) const LAST_SCRUB: Table<(), Time> = Table::new("last scrub");
pub(crate) const SUPERNODES: Table<Key, Listing> = Table::new("supernodes");
/// Where else to try each supernode, the newest first.
pub(crate) const ADDRESS_HINTS: Table<Key, Vec<String>> = Table::new("address hints");
pub(crate) const REVOCATIONS: Table<(Key, MemberName, u8), RevocationNotice> =
    Table::new("revocations");
pub(crate) const NETWORK_POLICIES: Table<u64, Signed<NetworkPolicy>> =
    Table::new("network policies");
pub(crate) const BULLETINS: Table<Topic, BulletinNotice> = Table::new("bulletins");
pub(crate) const OFFLINE_TABLE: Table<(), Signed<OfflineTable>> = Table::new("offline table");
pub(crate) const SCHEMAS: Table<Label, Schema> = Table::new("schemas");
/// The files of its own schemas, and of those that its replicas need.
pub(crate) const BUNDLES: Table<Digest, Signed<Bundle>> = Table::new("bundles");
/// The version of each shared item that this member last got.
pub(crate) const BASES: Table<ItemName, u64> = Table::new("bases");
/// The same for each place on this machine that it was got into.
pub(crate) const COPIES: Table<ItemName, Vec<(OsString, u64)>> = Table::new("copies");
/// Where on this machine each of its items was last published from: the real path, and as typed.
pub(crate) const ORIGINS: Table<ItemName, Vec<OsString>> = Table::new("origins");
/// The last version that had all of its source's files, for an item whose newer ones do not.
pub(crate) const LAST_COMPLETE: Table<ItemName, u64> = Table::new("last complete");
/// The items that it owns or has hosted, each with the number of its latest change.
pub(crate) const ITEMS: Table<ItemName, (u64, Holding)> = Table::new("items");
/// The items of its former key that it is still to publish again. Only `rekey` writes here, so
/// nothing that a peer says can make the node sign for an item.
pub(crate) const INHERITED: Table<ItemName, Holding> = Table::new("inherited");
/// The versions that it holds outside their items' present records, each with the record that named
/// it. By item, owner's key and revision.
pub(crate) const PINNED: Table<(ItemName, Key, u64), Holding> = Table::new("pinned");
/// The newest versions that have been removed since each item was last published. The next one must
/// not lose their dataset, or silently go back on their attributes.
pub(crate) const RETRACTED: Table<ItemName, Vec<Manifest>> = Table::new("retracted");
/// The pinned versions whose numbers their owners have given to other bytes.
pub(crate) const CONTESTED: Table<BlobId, ()> = Table::new("contested");
/// What its former keys have signed for the next, by former key.
pub(crate) const SUCCESSIONS: Table<Key, Signed<Succession>> = Table::new("successions");
/// The versions that hosts keep for a former key which did not sign for this one.
pub(crate) const LEFT_BEHIND: Table<ItemName, Vec<VersionSummary>> = Table::new("left behind");
/// Present once the node has changed something while out of touch, until it is back in touch.
pub(crate) const LAST_IN_TOUCH: Table<(), Checkpoint> = Table::new("last in touch");
/// The items that it has signed meanwhile.
pub(crate) const SIGNED_ALONE: Table<ItemName, SignedAlone> = Table::new("signed alone");
pub(crate) const POLICY_AWAITED: Table<(), AwaitedPolicy> = Table::new("policy awaited");

/// How far the node had come when it lost touch with its supernode.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Checkpoint {
    pub(crate) changes: u64,
    /// When its user has set its policy since.
    pub(crate) policy_set: Option<Time>,
}

/// The node's state went back while the one supernode that has its newest policy was out of reach.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct AwaitedPolicy {
    pub(crate) from: Key,
    /// The version that it went back to, and the one that it has made do with.
    pub(crate) went_back_to: u64,
    pub(crate) in_force: u64,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct SignedAlone {
    /// The revision that it started from, which is 0 for a new item.
    pub(crate) started_from: u64,
    pub(crate) first: Time,
    pub(crate) last: Time,
}
