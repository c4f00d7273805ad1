//! The [`State`] type, and the look-ups that the other parts make in it.

use std::collections::HashMap;
use std::sync::Arc;

use phera_net::Settings;
use phera_net::db::{Batch, Table};
use phera_wire::message::TrailPosition;
use phera_wire::{
    Attachment, Checked, Error, Item, ItemName, Key, Member, MemberName, NodePolicy, Notice,
    Profile, Result, Signed, Time, Trust,
};
use serde::Serialize;

use super::content_manager::ContentManager;
use super::invitations::Invitation;
use super::nodes::Nodes;
use super::notice_log::{NoticeLog, Slot};
use super::policy_manager::PolicyManager;
use super::tables;

/// Work that a change of the state makes for another part.
#[derive(Debug, PartialEq)]
pub(crate) enum Effect {
    /// A supernode joined, moved, was recertified or left.
    SupernodesChanged,
    /// The network's walls, roles or switches changed, and so perhaps where replicas may be.
    RulesChanged,
    /// Whether this key is a member, and so may use the relay.
    Membership(Key, bool),
    /// This key is new here, and has a name that another key has had.
    NameReused(Key),
    /// Something happened here to a replica of this item.
    Review(ItemName),
    /// A host of this item went away, and may yet come back.
    ReviewAfterGrace(ItemName),
    /// A placed item has a new record. Every supernode sees this, so only one need act.
    RecordChanged(ItemName),
    /// The log may be wrong about whether this node holds this item.
    Holding(Key, ItemName),
}

/// The settings that cap what nodes can make the state hold or do.
#[derive(Clone, Copy)]
pub(crate) struct NodeLimits {
    pub(super) nodes: usize,
    pub(super) items_per_node: usize,
    pub(super) requests_per_second: u32,
}

impl From<&Settings> for NodeLimits {
    fn from(settings: &Settings) -> Self {
        Self {
            nodes: settings.max_nodes,
            items_per_node: settings.max_items,
            requests_per_second: settings.max_requests_per_second,
        }
    }
}

impl Default for NodeLimits {
    fn default() -> Self {
        Self::from(&Settings::default())
    }
}

pub(crate) struct State {
    pub(super) me: Key,
    pub(super) limits: NodeLimits,
    pub(super) trust: Trust,
    pub(super) notices: NoticeLog,
    /// The position in the log of the last notice that every node must read.
    pub(super) last_for_everyone: u64,
    /// The date of the first credential that was seen for each key.
    pub(super) first_seen: HashMap<Key, Time>,
    /// How far this supernode's trail had come when a key took a name that another had had.
    pub(super) trail_starts: HashMap<Key, TrailPosition>,
    /// The policies of nodes that have moved away, in case they have done so from a backup.
    pub(super) former_policies: HashMap<Key, Signed<NodePolicy>>,
    /// The version of the network policy that a restore may have given out already.
    pub(super) policy_floor: u64,
    pub(super) restored_alone: Option<tables::RestoredAlone>,
    /// The highest version under which two different network policies have been seen.
    pub(super) contested_policy: Option<u64>,
    /// By the public half of the ticket's secret.
    pub(super) invitations: HashMap<Key, Invitation>,
    pub(super) nodes: Nodes,
    pub(super) content: ContentManager,
    pub(super) policies: PolicyManager,
    pub(super) hosts_generation: u64,
    pub(super) moves: u64,
    /// Revoked nodes that have not yet been told so.
    pub(super) expelled: Vec<Key>,
    /// Rows that are still to be written to the database.
    pub(super) journal: Batch,
    pub(super) effects: Vec<Effect>,
}

impl State {
    pub(crate) fn new(root: Key, me: Key, limits: NodeLimits) -> Self {
        Self {
            me,
            limits,
            trust: Trust::new(root),
            notices: NoticeLog::new(),
            last_for_everyone: 0,
            first_seen: HashMap::new(),
            trail_starts: HashMap::new(),
            former_policies: HashMap::new(),
            policy_floor: 0,
            restored_alone: None,
            contested_policy: None,
            invitations: HashMap::new(),
            nodes: Nodes::default(),
            content: ContentManager::default(),
            policies: PolicyManager::default(),
            hosts_generation: 0,
            moves: 0,
            expelled: Vec::new(),
            journal: Batch::default(),
            effects: Vec::new(),
        }
    }

    /// This supernode's key.
    pub(crate) fn me(&self) -> Key {
        self.me
    }

    /// Grows whenever a node is heard to have changed supernodes.
    pub(crate) fn moves(&self) -> u64 {
        self.moves
    }

    pub(crate) fn trust(&self) -> &Trust {
        &self.trust
    }

    pub(crate) fn notices(&self) -> &NoticeLog {
        &self.notices
    }

    pub(crate) fn nodes(&self) -> &Nodes {
        &self.nodes
    }

    pub(crate) fn content(&self) -> &ContentManager {
        &self.content
    }

    pub(crate) fn policies(&self) -> &PolicyManager {
        &self.policies
    }

    /// Rises whenever a host here may have become eligible for a replica.
    pub(crate) fn hosts_generation(&self) -> u64 {
        self.hosts_generation
    }

    /// The member that has this name now.
    pub(crate) fn current_member(&self, name: &MemberName) -> Result<&Arc<Member>> {
        let mut keys = self.notices.members_named(name);
        keys.find(|member| self.trust.check_not_revoked(member).is_ok())
            .ok_or_else(|| no_such_member(name))
    }

    /// Where a node last said that it is attached.
    pub(crate) fn attachment(&self, node: Key) -> Option<Attachment> {
        match self.notices.plain(&Slot::Attachment(node))? {
            Notice::Attachment(signed) => signed.already_checked(Checked::OnArrival).ok(),
            _ => None,
        }
    }

    /// The newest record of an item that is known here.
    pub(crate) fn item(&self, name: &ItemName) -> Option<Arc<Item>> {
        self.content
            .get(name)
            .map(|entry| entry.kept.item())
            .or_else(|| self.notices.item(name).cloned())
    }

    pub(crate) fn holds(&self, node: Key, item: &ItemName) -> bool {
        self.nodes
            .get(node)
            .zip(self.content.id(item))
            .is_some_and(|(node, id)| node.items.contains(id))
    }

    /// The newest record of a placed item, unless it is removed or its owner is revoked.
    pub(crate) fn placed(&self, name: &ItemName) -> Option<Arc<Item>> {
        let item = self.notices.item(name)?;
        let is_kept = item.latest().is_some() && self.trust.check_not_revoked(item.owner()).is_ok();
        is_kept.then(|| item.clone())
    }

    pub(crate) fn invitation(&self, ticket: Key) -> Option<&Invitation> {
        self.invitations.get(&ticket)
    }

    pub(crate) fn invitations(&self) -> impl Iterator<Item = &Invitation> {
        self.invitations.values()
    }

    /// The nodes whose tickets can still be used.
    pub(crate) fn invited_profiles(&self, now: Time) -> impl Iterator<Item = &Profile> {
        self.invitations()
            .filter_map(move |invitation| invitation.open_profile(now))
    }

    pub(crate) fn put_invitation(&mut self, ticket: Key, invitation: Invitation) {
        self.journal.put(&tables::INVITATIONS, &ticket, &invitation);
        self.invitations.insert(ticket, invitation);
    }

    /// Returns how many were discarded.
    pub(crate) fn discard_invitations(&mut self, unwanted: impl Fn(&Invitation) -> bool) -> usize {
        let discarded = self.invitations.extract_if(|_, it| unwanted(it));
        discarded
            .map(|(ticket, _)| self.journal.delete(&tables::INVITATIONS, &ticket))
            .count()
    }

    /// Has another part's row written with the next save.
    pub(crate) fn put_row<K: Serialize, V: Serialize>(
        &mut self,
        table: &Table<K, V>,
        key: &K,
        value: &V,
    ) {
        self.journal.put(table, key, value);
    }

    pub(crate) fn take_journal(&mut self) -> Batch {
        std::mem::take(&mut self.journal)
    }

    pub(crate) fn take_effects(&mut self) -> Vec<Effect> {
        std::mem::take(&mut self.effects)
    }

    pub(crate) fn take_expelled(&mut self) -> Vec<Key> {
        std::mem::take(&mut self.expelled)
    }
}

pub(crate) fn no_such_member(name: &MemberName) -> Error {
    Error::not_found(format_args!(
        "{name} is not a member; `phera-supernode members` lists them"
    ))
}
