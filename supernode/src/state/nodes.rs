//! The nodes that this supernode manages.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use phera_net::runtime::RateLimiter;
use phera_policy::Attributes;
use phera_wire::{
    Attachment, Error, ItemName, Key, Member, NodePolicy, ReleaseInfo, Requirements, Resources,
    Result, Rules, Signed, Time, Trust,
};
use roaring::RoaringBitmap;

use super::slab::Slab;

pub(crate) type NodeId = u32;

/// A node that has been quiet may make this much time's worth of requests at once.
const REQUEST_BURST: Duration = Duration::from_secs(1);

#[derive(Clone, Debug)]
pub(crate) enum Presence {
    Absent,
    /// Connected, but not offered to anyone until it has caught up.
    Attaching(Signed<Attachment>),
    Live,
}

/// A copy that a host could not make, which keeps it from being chosen again at once.
pub(crate) struct FailedCopy {
    pub(crate) revision: u64,
    pub(crate) until: Time,
    pub(crate) reason: String,
}

pub(crate) struct Node {
    pub(crate) member: Arc<Member>,
    /// What policies see of it as `host`.
    pub(crate) attributes: Attributes,
    pub(crate) resources: Resources,
    pub(crate) addresses: Vec<String>,
    /// What it said that it runs when it attached. Until then, what was last reported of it.
    pub(crate) release: Arc<ReleaseInfo>,

    pub(crate) signed_policy: Option<Signed<NodePolicy>>,
    pub(crate) policy_version: u64,
    pub(crate) rules: Rules,

    pub(crate) presence: Presence,
    pub(crate) last_heard: Time,
    /// When it was last live, or else when this supernode first knew of it.
    pub(crate) last_live: Time,

    /// The node numbers its changes. This is the last that has been applied here.
    pub(crate) announced: u64,
    pub(crate) items: RoaringBitmap,
    pub(crate) record_bytes: usize,
    /// The replicas that it is fetching, with the bytes that it has.
    pub(crate) copies: HashMap<ItemName, u64>,
    /// The items in `copies` for which it may be given grants, since the ledger found no wall in
    /// the way.
    pub(crate) cleared_copies: HashSet<ItemName>,
    pub(crate) failed_copies: HashMap<ItemName, FailedCopy>,

    /// The position in the notice log that it must read up to, if it has not yet.
    pub(crate) unread_until: Option<u64>,
    /// The position up to which it has acknowledged the log.
    pub(crate) read_to: u64,
    /// That of the attachment under which it last attached here.
    pub(crate) serial: u64,
    /// It announced an outdated record, so its next read starts the notice log again.
    pub(crate) must_reread: bool,
    /// The items whose changes some member may lack. Kept only for a node of the first release.
    pub(crate) undelivered: Vec<ItemName>,
    requests: RateLimiter,
    last_grant_millis: AtomicI64,
}

impl Node {
    pub(crate) fn new(member: Arc<Member>, requests_per_second: u32, now: Time) -> Self {
        Self {
            attributes: member.host_attributes(Resources::default()),
            member,
            resources: Resources::default(),
            addresses: Vec::new(),
            release: ReleaseInfo::first().clone(),
            signed_policy: None,
            policy_version: 0,
            rules: Rules::default(),
            presence: Presence::Absent,
            last_heard: now,
            last_live: now,
            announced: 0,
            items: RoaringBitmap::new(),
            record_bytes: 0,
            copies: HashMap::new(),
            cleared_copies: Default::default(),
            failed_copies: HashMap::new(),
            unread_until: None,
            read_to: 0,
            serial: 0,
            must_reread: false,
            undelivered: Vec::new(),
            requests: RateLimiter::new(requests_per_second.into(), REQUEST_BURST),
            last_grant_millis: AtomicI64::new(now.millis()),
        }
    }

    pub(crate) fn key(&self) -> Key {
        self.member.key
    }

    pub(crate) fn is_live(&self) -> bool {
        matches!(self.presence, Presence::Live)
    }

    pub(crate) fn is_attached(&self) -> bool {
        !matches!(self.presence, Presence::Absent)
    }

    /// Whether it can be trusted with an item whose policies have these requirements.
    pub(crate) fn check_can_enforce(&self, required: &Requirements) -> Result<()> {
        let name = self.member.name();
        if required.check_readable().is_err() {
            return Err(Error::denied(format_args!(
                "the supernode of {name} cannot read the owner's policy; upgrade it"
            )));
        }
        self.release.check(required, name)
    }

    /// The same, and whether it can read the network policy, without which it serves nobody.
    pub(crate) fn check_can_serve(&self, required: &Requirements, trust: &Trust) -> Result<()> {
        self.check_can_enforce(required)?;
        self.release.check(trust.requirements(), self.member.name())
    }

    pub(crate) fn absence(&self, now: Time) -> Option<Duration> {
        (!self.is_live()).then(|| now.since(self.last_live))
    }

    pub(crate) fn note_grant(&self, now: Time) {
        self.last_grant_millis
            .store(now.millis(), Ordering::Relaxed);
    }

    /// When it was last offered to a reader, or else when this supernode first knew of it.
    pub(crate) fn last_grant(&self) -> Time {
        Time::from_millis(self.last_grant_millis.load(Ordering::Relaxed))
    }

    /// Counts one request against `max_requests_per_second`.
    pub(crate) fn spend_request(&self, now: Time) -> Result<()> {
        match self.requests.try_acquire(1, now) {
            true => Ok(()),
            false => Err(Error::unavailable(format_args!(
                "more than {} requests a second; slow down",
                self.requests.per_second()
            ))),
        }
    }
}

#[derive(Default)]
pub(crate) struct Nodes {
    slab: Slab<Node>,
    ids: HashMap<Key, NodeId>,
}

impl Nodes {
    pub(crate) fn insert(&mut self, node: Node) -> NodeId {
        let key = node.key();
        let id = self.slab.insert(node);
        self.ids.insert(key, id);
        id
    }

    pub(crate) fn remove(&mut self, id: NodeId) -> Node {
        let node = self.slab.remove(id);
        self.ids.remove(&node.key());
        node
    }

    pub(crate) fn id(&self, key: Key) -> Option<NodeId> {
        self.ids.get(&key).copied()
    }

    pub(crate) fn get(&self, key: Key) -> Option<&Node> {
        self.id(key).map(|id| &self.slab[id])
    }

    pub(crate) fn get_mut(&mut self, key: Key) -> Option<&mut Node> {
        self.id(key).map(|id| &mut self.slab[id])
    }

    pub(crate) fn require(&self, key: Key) -> Result<NodeId> {
        self.id(key).ok_or_else(not_attached)
    }

    /// The node with this key, if it is attached now.
    pub(crate) fn attached(&self, key: Key) -> Result<NodeId> {
        self.id(key)
            .filter(|id| self.slab[*id].is_attached())
            .ok_or_else(not_attached)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (NodeId, &Node)> {
        self.slab.iter()
    }

    pub(crate) fn live(&self) -> impl Iterator<Item = &Node> {
        self.iter()
            .map(|(_, node)| node)
            .filter(|node| node.is_live())
    }

    pub(crate) fn ids(&self) -> Vec<NodeId> {
        self.iter().map(|(id, _)| id).collect()
    }

    /// How many nodes other than `caller` are attached.
    pub(crate) fn load(&self, caller: Key) -> u32 {
        self.iter()
            .filter(|(_, node)| node.is_attached() && node.key() != caller)
            .count() as u32
    }
}

fn not_attached() -> Error {
    Error::stale("this node is not attached to the supernode; it must attach first")
}

impl std::ops::Index<NodeId> for Nodes {
    type Output = Node;

    fn index(&self, id: NodeId) -> &Node {
        &self.slab[id]
    }
}

impl std::ops::IndexMut<NodeId> for Nodes {
    fn index_mut(&mut self, id: NodeId) -> &mut Node {
        &mut self.slab[id]
    }
}
