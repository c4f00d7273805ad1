//! The nodes that are attached here: their arrival, heartbeats, policies and departure.

use std::sync::Arc;
use std::time::Duration;

use phera_wire::message::{Attach, Attached, Heartbeat, Pulse};
use phera_wire::{
    Addresses, Error, ItemName, Key, Member, NodePolicy, ReleaseInfo, Result, Signed, Time,
};

use super::model::{Effect, State};
use super::nodes::{Node, NodeId, Presence};
use super::tables::{self, StoredNode};

/// Three missed heartbeats. A closed connection is noticed at once.
const SILENCE: Duration = Duration::from_secs(7);

impl State {
    pub(crate) fn attach(
        &mut self,
        key: Key,
        attach: &Attach,
        release: &Arc<ReleaseInfo>,
        now: Time,
    ) -> Result<Attached> {
        let me = self
            .trust
            .supernode(self.me, now)
            .map_err(Error::unavailable)?;
        attach
            .time
            .check_clock(now, format_args!("supernode {}", me.name))?;
        let presented = self.trust.verify_chain(&attach.passport)?;
        if presented.key != key {
            return Err(Error::denied("the credential belongs to another key"));
        }
        let attachment = attach.attachment.verify(key, self.trust.network())?;
        if attachment.supernode != self.me {
            return Err(Error::denied("the attachment names another supernode"));
        }
        // A credential that the log lacks is accepted only while its issuer is in service.
        // Otherwise a retired supernode's key could still enrol members.
        if self.trust.supernode(presented.issuer().key(), now).is_ok() {
            self.learn_member(presented.clone())?;
        }
        // A node that was away may not know that its credential has been replaced.
        let member = self.notices.member(presented.name(), key).cloned().ok_or_else(|| {
            Error::denied("the credential is unknown here, and its issuer is no longer in service; join again with a new ticket")
        })?;
        self.trust.check_current(&member, now)?;

        let load = self.nodes.load(key);
        if load as usize >= self.limits.nodes {
            return Err(Error::unavailable(
                "it manages as many nodes as its `max_nodes` allows",
            ));
        }
        if attach.load_limit.is_some_and(|limit| load > limit) {
            return Err(Error::stale("another supernode is now less loaded"));
        }
        let id = self
            .nodes
            .id(key)
            .unwrap_or_else(|| self.add_node(member.clone(), now));
        self.detach(id, now);
        self.set_node_member(id, member);
        self.mark_unread(id);
        let node = &mut self.nodes[id];
        node.release = release.clone();
        (node.serial, node.read_to) = (attachment.serial, 0);
        node.presence = Presence::Attaching(attach.attachment.clone());
        node.last_heard = now;
        // It may have served while it was away, so it counts as having audit records to collect.
        node.note_grant(now);
        node.failed_copies.clear();
        Ok(Attached {
            announced: node.announced,
            policy: node.signed_policy.clone(),
        })
    }

    pub(crate) fn heartbeat(&mut self, key: Key, beat: &Heartbeat, now: Time) -> Result<Pulse> {
        self.trust
            .supernode(self.me, now)
            .map_err(Error::unavailable)?;
        let id = self.nodes.attached(key)?;
        self.trust.check_current(&self.nodes[id].member, now)?;
        Addresses::check(&beat.addresses)?;
        let node = &mut self.nodes[id];
        node.last_heard = now;
        node.addresses.clone_from(&beat.addresses);
        let forgiven = node.failed_copies.extract_if(|_, it| now >= it.until);
        self.effects
            .extend(forgiven.map(|(item, _)| Effect::Review(item)));
        if node.resources != beat.resources {
            if beat.resources.free.saturating_sub(node.resources.free) > node.resources.free / 8 {
                self.hosts_generation += 1;
            }
            node.resources = beat.resources;
            node.attributes = node.member.host_attributes(beat.resources);
        }
        let behind = node.unread_until.is_some();
        if !behind
            && let Presence::Attaching(attachment) =
                std::mem::replace(&mut node.presence, Presence::Live)
        {
            self.hosts_generation += 1;
            self.review_replicas(id, Effect::Review);
            self.check_replica_reports(id);
            // Posting the attachment makes its earlier supernode forget it. Doing that before it is
            // live here would make its replicas seem lost.
            self.learn_attachment(&attachment)?;
        }
        Ok(Pulse { time: now, behind })
    }

    pub(crate) fn disconnect(&mut self, node: Key, now: Time) {
        if let Some(id) = self.nodes.id(node) {
            self.detach(id, now);
        }
    }

    /// Stops offering a node, and keeps its holdings for when it returns.
    pub(super) fn detach(&mut self, id: NodeId, now: Time) {
        let node = &mut self.nodes[id];
        if let Presence::Live = std::mem::replace(&mut node.presence, Presence::Absent) {
            node.last_live = now;
            self.review_replicas(id, Effect::ReviewAfterGrace);
        }
    }

    /// Detaches the nodes that have gone quiet, and forgets those that have moved elsewhere.
    /// `is_overdue` judges a quiet node by its line, given how long it has been quiet and how long
    /// that may be on a local network.
    pub(crate) fn sweep(
        &mut self,
        now: Time,
        is_overdue: impl Fn(Key, Duration, Duration) -> bool,
    ) {
        for id in self.nodes.ids() {
            let node = &self.nodes[id];
            if node.is_attached() {
                let quiet = now.distance(node.last_heard);
                if quiet > SILENCE && is_overdue(node.key(), quiet, SILENCE)
                    || now >= node.member.expires
                {
                    self.detach(id, now);
                }
            } else if self
                .attachment(node.key())
                .is_some_and(|now_at| now_at.supernode != self.me)
            {
                self.forget_node(id);
            }
        }
    }

    pub(super) fn forget_node(&mut self, id: NodeId) {
        self.drop_holdings(id);
        self.policies.remove_node(id);
        let node = self.nodes.remove(id);
        let key = node.key();
        self.journal.delete(&tables::NODES, &key);
        match node.signed_policy.filter(|_| self.is_member(key)) {
            Some(policy) => self.former_policies.extend([(key, policy)]),
            None => self.journal.delete(&tables::NODE_POLICIES, &key),
        }
    }

    /// Raises `effect` for each placed item that a node holds.
    pub(super) fn review_replicas(&mut self, id: NodeId, effect: fn(ItemName) -> Effect) {
        let items = self.nodes[id]
            .items
            .iter()
            .filter_map(|item| self.content.entry(item).kept.placed());
        self.effects
            .extend(items.map(|item| effect(item.name().clone())));
    }

    pub(super) fn add_node(&mut self, member: Arc<Member>, now: Time) -> NodeId {
        let mut node = Node::new(member, self.limits.requests_per_second, now);
        if let Some(reported) = self.release_of(node.key()) {
            node.release = reported.clone();
        }
        if self.former_policies.remove(&node.key()).is_some() {
            self.journal.delete(&tables::NODE_POLICIES, &node.key());
        }
        let id = self.nodes.insert(node);
        self.policies.set_node(id, &self.nodes[id]);
        id
    }

    pub(super) fn save_node(&mut self, id: NodeId) {
        let node = &self.nodes[id];
        let stored = StoredNode {
            chain: node.member.chain().clone(),
            announced: node.announced,
        };
        self.journal.put(&tables::NODES, &node.key(), &stored);
    }

    pub(super) fn set_node_member(&mut self, id: NodeId, member: Arc<Member>) {
        let node = &mut self.nodes[id];
        let has_changed = node.member.profile != member.profile;
        node.attributes = member.host_attributes(node.resources);
        node.member = member;
        self.save_node(id);
        if has_changed {
            self.on_terms_changed(id);
        }
    }

    pub(super) fn set_node_policy(
        &mut self,
        id: NodeId,
        signed: &Signed<NodePolicy>,
        now: Time,
    ) -> Result<()> {
        let node = &mut self.nodes[id];
        if node.signed_policy.as_ref() == Some(signed) {
            return Ok(());
        }
        let policy = signed.verify(node.key(), self.trust.network())?;
        policy.policy.check_size()?;
        if policy.version <= node.policy_version {
            return Err(Error::denied(format_args!(
                "the policy is version {}, and version {} is in force; a policy cannot be rolled back",
                policy.version, node.policy_version
            )));
        }
        (node.policy_version, node.rules) = (policy.version, self.trust.rules(&policy.policy));
        node.signed_policy = Some(signed.clone());
        node.last_heard = now;
        self.journal
            .put(&tables::NODE_POLICIES, &node.key(), signed);
        self.on_terms_changed(id);
        Ok(())
    }

    /// A node's policy or attributes changed, and so perhaps what it may hold.
    fn on_terms_changed(&mut self, id: NodeId) {
        self.policies.set_node(id, &self.nodes[id]);
        self.nodes[id].failed_copies.clear();
        self.hosts_generation += 1;
        self.review_replicas(id, Effect::Review);
    }
}
