//! Who is attached and what they hold. The nodes are the source of truth, and announce changes.

use std::sync::Arc;
use std::time::Duration;

use phera_net::Settings;
use phera_wire::message::{Announce, Announced, Attach, Attached, Heartbeat, Holding, Pulse};
use phera_wire::{
    Addresses, BlobId, Dossier, Error, Item, ItemName, Key, Member, NodePolicy, Result, Signed,
    Time,
};

use crate::content_manager::ItemId;
use crate::nodes::{Node, NodeId, Presence};
use crate::state::{Effect, State};
use crate::store::{self, StoredNode};

/// Three missed heartbeats. A closed connection is noticed at once.
const SILENCE: Duration = Duration::from_secs(7);
/// Records carry policies, so their number alone does not bound what a node can make this grow.
const RECORD_BYTES_PER_NODE: usize = 1 << 30;

impl State {
    pub(crate) fn attach(
        &mut self,
        key: Key,
        attach: &Attach,
        settings: &Settings,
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
        // Only a supernode in service brings in a credential that the board does not have.
        if self.trust.supernode(presented.issuer().key(), now).is_ok() {
            self.learn_member(presented.clone())?;
        }
        // A node that was away may not know that its credential has been replaced.
        let member = self.board.member(presented.name(), key).cloned().ok_or_else(|| {
            Error::denied("the credential is unknown here, and its issuer is no longer in service; join again with a new ticket")
        })?;
        self.trust.check_current(&member, now)?;

        let load = self.nodes.load(key);
        if load as usize >= settings.max_nodes {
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
        self.owe(id);
        let node = &mut self.nodes[id];
        node.presence = Presence::Attaching(attach.attachment.clone());
        node.last_heard = now;
        // It may have served while it was away.
        node.note_grant(now);
        node.setbacks.clear();
        Ok(Attached {
            announced: node.announced,
            policy: node.signed_policy.clone(),
        })
    }

    pub(crate) fn announce(
        &mut self,
        key: Key,
        announce: &Announce,
        settings: &Settings,
        now: Time,
    ) -> Result<Announced> {
        let id = self.nodes.attached(key)?;
        self.nodes[id].last_heard = now;
        if let Some(policy) = &announce.policy {
            self.set_node_policy(id, policy, now)?;
        }
        if announce.after > self.nodes[id].announced {
            return Err(Error::stale(
                "the supernode missed earlier changes; attach again",
            ));
        }
        if announce.after == 0 {
            self.drop_holdings(id);
        }
        let mut announced = Announced::default();
        for holding in &announce.holdings {
            let name = holding.dossier.record.unverified()?.item;
            if let Err(error) = self.take_holding(id, &name, holding, settings) {
                announced.refused.push((name, error));
            }
        }
        self.nodes[id].announced = announce.through;
        self.save_node(id);
        Ok(announced)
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
        node.setbacks.retain(|_, setback| now < setback.until);
        if node.resources != beat.resources {
            if beat.resources.free.saturating_sub(node.resources.free) > node.resources.free / 8 {
                self.hosts_generation += 1;
            }
            node.resources = beat.resources;
            node.attributes = node.member.host_attributes(beat.resources);
        }
        let behind = node.owed.is_some();
        if !behind
            && let Presence::Attaching(attachment) =
                std::mem::replace(&mut node.presence, Presence::Live)
        {
            self.hosts_generation += 1;
            self.review_replicas(id, Effect::Review);
            // Only now may its earlier supernode forget it, or its replicas would seem lost.
            self.learn_attachment(&attachment)?;
        }
        Ok(Pulse { time: now, behind })
    }

    /// Stops offering a node, and keeps its holdings for when it returns.
    pub(crate) fn detach(&mut self, id: NodeId, now: Time) {
        let node = &mut self.nodes[id];
        if let Presence::Live = std::mem::replace(&mut node.presence, Presence::Absent) {
            node.last_live = now;
            self.review_replicas(id, Effect::ReviewAfterGrace);
        }
    }

    /// Detaches the nodes that have gone quiet, and forgets those that have moved elsewhere.
    pub(crate) fn sweep(&mut self, now: Time) {
        for id in self.nodes.ids() {
            let node = &self.nodes[id];
            if node.is_attached() {
                if now.since(node.last_heard) > SILENCE || now >= node.member.expires {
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

    pub(crate) fn forget_node(&mut self, id: NodeId) {
        self.drop_holdings(id);
        self.policies.remove_node(id);
        let key = self.nodes.remove(id).key();
        self.journal.delete(&store::NODES, &key);
        self.journal.delete(&store::NODE_POLICIES, &key);
    }

    /// Raises `effect` for each placed item that a node holds.
    pub(crate) fn review_replicas(&mut self, id: NodeId, effect: fn(ItemName) -> Effect) {
        let items = self.nodes[id]
            .items
            .iter()
            .filter_map(|item| self.content.entry(item).kept.placed());
        self.effects
            .extend(items.map(|item| effect(item.name().clone())));
    }

    fn add_node(&mut self, member: Arc<Member>, now: Time) -> NodeId {
        let id = self.nodes.insert(Node::new(member, now));
        self.policies.set_node(id, &self.nodes[id]);
        id
    }

    fn save_node(&mut self, id: NodeId) {
        let node = &self.nodes[id];
        let stored = StoredNode {
            passport: node.member.chain().clone(),
            announced: node.announced,
        };
        self.journal.put(&store::NODES, &node.key(), &stored);
    }

    pub(crate) fn set_node_member(&mut self, id: NodeId, member: Arc<Member>) {
        let node = &mut self.nodes[id];
        let has_changed = node.member.profile != member.profile;
        node.attributes = member.host_attributes(node.resources);
        node.member = member;
        self.save_node(id);
        if has_changed {
            self.on_terms_changed(id);
        }
    }

    pub(crate) fn set_node_policy(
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
        self.journal.put(&store::NODE_POLICIES, &node.key(), signed);
        self.on_terms_changed(id);
        Ok(())
    }

    /// A node's policy or attributes changed, and so perhaps what it may hold.
    fn on_terms_changed(&mut self, id: NodeId) {
        self.policies.set_node(id, &self.nodes[id]);
        self.nodes[id].setbacks.clear();
        self.hosts_generation += 1;
        self.review_replicas(id, Effect::Review);
    }

    fn take_holding(
        &mut self,
        id: NodeId,
        name: &ItemName,
        holding: &Holding,
        settings: &Settings,
    ) -> Result<()> {
        let item = match self.item(name) {
            Some(known) if known.is(&holding.dossier) => known,
            _ => self.trust.verify_item(&holding.dossier)?,
        };
        let node = &self.nodes[id];
        let is_owner = item.owner().key == node.key();
        if !is_owner && item.replication_spec().is_none() {
            return Err(Error::denied("its owner has not placed it"));
        }
        if is_owner && item.latest().is_some() && self.trust.is_replaced(item.owner()) {
            return Err(Error::stale(
                "it is signed under a credential that has since been replaced",
            ));
        }
        let is_known = self
            .content
            .id(name)
            .is_some_and(|known| node.items.contains(known));
        let growth = item.record_size().saturating_sub(
            self.item(name)
                .filter(|_| is_known)
                .map_or(0, |known| known.record_size()),
        );
        let is_full = !is_known && node.items.len() >= settings.max_items as u64
            || growth > 0 && node.record_bytes + growth > RECORD_BYTES_PER_NODE;
        if is_full && item.latest().is_some() && (is_owner || !holding.held.is_empty()) {
            return Err(Error::failed(
                "the node has as many items as its supernode allows (`max_items`); remove some, or \
                 publish small files together as a folder",
            ));
        }

        self.learn_item(item.clone())?;
        let newest = self.item(name).unwrap_or_else(|| item.clone());
        if !newest.is(&holding.dossier) {
            if self.board.item(name).is_none() || newest.owner().key != item.owner().key && is_owner
            {
                return Err(Error::denied(format_args!(
                    "revision {} of its record is in force, and cannot be rolled back or replaced \
                     by revision {} from this key",
                    newest.revision(),
                    item.revision()
                )));
            }
            self.nodes[id].rewind = true;
            self.owe(id);
        }
        if newest.replication_spec().is_some() {
            self.effects.push(Effect::Review(name.clone()));
        }
        let is_kept = |blob: &&BlobId| {
            newest
                .versions()
                .iter()
                .any(|version| version.blob == **blob)
        };
        let mut held: Vec<BlobId> = holding.held.iter().filter(is_kept).copied().collect();
        held.dedup();
        held.truncate(newest.versions().len());
        // An owner that has lost its bytes must still hear of changes, and be told from a stranger.
        if held.is_empty() && !(is_owner && newest.latest().is_some()) {
            self.content
                .id(name)
                .into_iter()
                .for_each(|item| self.drop_holding(id, item));
            // A former host is told no more than that.
            if !holding.held.is_empty() && newest.owner().key == item.owner().key {
                return Err(Error::not_found("none of those versions is kept any more"));
            }
        } else {
            let item = self
                .content
                .id(name)
                .unwrap_or_else(|| self.index_item(&newest));
            self.journal.put(
                &store::HOLDINGS,
                &(self.nodes[id].key(), name.clone()),
                &held,
            );
            self.add_holding(id, item, &held);
        }
        Ok(())
    }

    pub(crate) fn index_item(&mut self, item: &Arc<Item>) -> ItemId {
        if let Some(entry) = self.content.get(item.name()) {
            let earlier = entry.kept.item().record_size();
            for holder in &entry.holders {
                let bytes = &mut self.nodes[holder.node].record_bytes;
                *bytes = *bytes + item.record_size() - earlier;
            }
        }
        self.journal
            .put(&store::ITEMS, item.name(), &item.dossier());
        let id = self.content.put(item);
        self.policies.set_item(id, item);
        id
    }

    fn add_holding(&mut self, id: NodeId, item: ItemId, held: &[BlobId]) {
        self.content.set_holder(item, id, held);
        if self.nodes[id].items.insert(item) {
            self.nodes[id].record_bytes += self.content.entry(item).kept.item().record_size();
        }
    }

    fn drop_holding(&mut self, id: NodeId, item: ItemId) {
        let node = &mut self.nodes[id];
        if !node.items.remove(item) {
            return;
        }
        let record = self.content.entry(item).kept.item();
        node.record_bytes -= record.record_size();
        self.journal
            .delete(&store::HOLDINGS, &(node.key(), record.name().clone()));
        if self.content.remove_holder(item, id) {
            self.policies.remove_item(item);
            self.journal.delete(&store::ITEMS, record.name());
        }
    }

    fn drop_holdings(&mut self, id: NodeId) {
        self.nodes[id]
            .items
            .clone()
            .into_iter()
            .for_each(|item| self.drop_holding(id, item));
    }

    pub(crate) fn restore_node(&mut self, stored: &StoredNode, now: Time) -> Result<()> {
        let id = self.add_node(self.trust.verify_chain(&stored.passport)?, now);
        self.nodes[id].announced = stored.announced;
        Ok(())
    }

    pub(crate) fn restore_item(&mut self, dossier: &Dossier) -> Result<()> {
        let item = match self.board.item(&dossier.record.unverified()?.item) {
            Some(posted) => posted.clone(),
            None => self.trust.verify_item(dossier)?,
        };
        self.index_item(&item);
        self.journal = Default::default();
        Ok(())
    }

    pub(crate) fn restore_holding(
        &mut self,
        key: Key,
        name: &ItemName,
        held: Vec<BlobId>,
    ) -> Result<()> {
        let item = self
            .content
            .id(name)
            .ok_or_else(|| Error::failed(format_args!("{name} has no record")))?;
        self.add_holding(self.nodes.require(key)?, item, &held);
        Ok(())
    }
}
