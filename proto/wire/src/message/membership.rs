//! Joining, attaching and keeping up to date.

use serde::{Deserialize, Serialize};

use crate::{
    Addresses, Attachment, BlobId, Certificate, CredentialChain, Dossier, Error, ItemName, Key,
    Listing, MemberName, NodePolicy, Notice, Redemption, Resources, Signed, Time,
};

/// Spends a ticket. Repeating it with the same key is harmless, so a lost reply loses nothing.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Enrol {
    pub redemption: Signed<Redemption>,
    /// Where a joining supernode will listen.
    pub addresses: Option<Signed<Addresses>>,
    pub time: Time,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Enrolled {
    pub root: Key,
    pub standing: Standing,
    pub supernodes: Vec<Listing>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Standing {
    Node(CredentialChain),
    Supernode(Certificate),
}

/// Asks for a fresh credential for the calling key.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Renew {
    pub name: MemberName,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Probe;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Load {
    /// Attached nodes, not counting the caller.
    pub nodes: u32,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Attach {
    pub passport: CredentialChain,
    pub attachment: Signed<Attachment>,
    /// Refuse if more nodes than this are attached, so that nodes which choose at the same moment
    /// do not all pick one supernode.
    pub load_limit: Option<u32>,
    pub time: Time,
}

/// What the supernode remembers of the node, which then announces only the rest.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Attached {
    pub announced: u64,
    pub policy: Option<Signed<NodePolicy>>,
}

/// An item that a node owns or hosts, and the versions of it that it has whole.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Holding {
    pub dossier: Dossier,
    pub held: Vec<BlobId>,
}

/// The changes that a node numbered above `after` and up to `through`. With `after` zero, the
/// supernode first forgets what it knew of the node's holdings.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Announce {
    pub policy: Option<Signed<NodePolicy>>,
    pub holdings: Vec<Holding>,
    pub after: u64,
    pub through: u64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Announced {
    /// Holdings that were not taken in.
    pub refused: Vec<(ItemName, Error)>,
    /// Members that could not be told, and will catch up before they serve again.
    pub unreached: Vec<MemberName>,
}

/// Keeps a node attached. The first one, sent once the node has caught up, makes it searchable.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Heartbeat {
    pub resources: Resources,
    pub addresses: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Pulse {
    pub time: Time,
    /// Whether there are [`Updates`] to fetch.
    pub behind: bool,
}

/// A place in one supernode's notice log. The epoch is new each time that supernode starts,
/// and a cursor from another epoch reads from the beginning.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cursor {
    pub epoch: u64,
    pub position: u64,
}

/// Asks for the notices after `cursor` that concern the calling node.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Updates {
    pub cursor: Cursor,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Page {
    pub notices: Vec<Notice>,
    pub cursor: Cursor,
    pub more: bool,
}

/// One supernode's regular call on another: a sign of life, and a request for its notices.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Meet {
    pub listing: Listing,
    pub cursor: Cursor,
    pub time: Time,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Met {
    pub page: Page,
    /// Changes whenever a host there may have become eligible for something.
    pub hosts_generation: u64,
}

/// "Fetch my notices now." The reply means that they have taken effect.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Poke;

/// Asks for the newest records that the calling node has itself signed, by name, after this one.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Recall {
    pub after: Option<ItemName>,
}

/// The last page has no records, and has the node's policy if this supernode manages it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Recalled {
    pub records: Vec<Dossier>,
    pub policy: Option<Signed<NodePolicy>>,
}
