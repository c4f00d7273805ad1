//! The tables of the node's database. Their names and types are part of the stored format.

use std::ffi::OsString;

use phera_net::db::Table;
use phera_wire::message::Holding;
use phera_wire::{
    Attachment, BulletinNotice, Bundle, CredentialChain, Digest, ItemName, Key, Label, Listing,
    MemberName, NetworkPolicy, NodePolicy, OfflineTable, RevocationNotice, Schema, Signed, Time,
    Topic,
};

pub(crate) const ROOT: Table<(), Key> = Table::new("root key");
pub(crate) const CREDENTIAL_CHAIN: Table<(), CredentialChain> = Table::new("passport");
pub(crate) const POLICY: Table<(), Signed<NodePolicy>> = Table::new("policy");
pub(crate) const ATTACHMENT: Table<(), Attachment> = Table::new("attachment");
pub(crate) const LAST_SCRUB: Table<(), Time> = Table::new("last scrub");
pub(crate) const SUPERNODES: Table<Key, Listing> = Table::new("supernodes");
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
/// The items that it owns or has hosted, each with the number of its latest change.
pub(crate) const ITEMS: Table<ItemName, (u64, Holding)> = Table::new("items");
/// The items of its former key that it is still to publish again. Only `rekey` writes here, so
/// nothing that a peer says can make the node sign for an item.
pub(crate) const INHERITED: Table<ItemName, Holding> = Table::new("inherited");
