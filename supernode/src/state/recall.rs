//! The Freshness gate at a supernode: telling a node whose state has gone back what it has signed
//! since, and learning from nodes what this supernode has itself forgotten.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use phera_wire::message::{LastSeen, PAGE_BYTES, Recall, Recalled, Remind};
use phera_wire::{
    Error, ItemName, Key, Member, NetworkPolicy, NodePolicy, Notice, Result, Signed, Succession,
    Time,
};

use super::model::State;
use super::nodes::Node;
use super::notice_log::Slot;
use super::tables;

impl State {
    /// A key may ask after itself, or after another that has had its name.
    pub(crate) fn last_seen(&self, caller: Key, node: Key) -> LastSeen {
        let is_namesake = |it: &Arc<Member>| self.notices.member(it.name(), node).is_some();
        if !self.notices.members_with(caller).any(is_namesake) {
            return LastSeen::default();
        }
        let attachment = match self.notices.plain(&Slot::Attachment(node)) {
            Some(Notice::Attachment(signed)) => Some(signed.clone()),
            _ => None,
        };
        let managed = self.nodes.get(node);
        LastSeen::new(
            attachment,
            managed.is_some_and(Node::is_live),
            managed.map_or(0, |it| it.announced),
        )
    }

    /// Refuses a session whose key has since attached again, which its own daemon would not do.
    pub(crate) fn check_latest_session(&self, node: Key, serial: u64) -> Result<()> {
        match self.nodes[self.nodes.attached(node)?].serial > serial {
            true => Err(Error::stale("this key has attached again since")),
            false => Ok(()),
        }
    }

    /// A node's policy as it was when the node was last managed here.
    pub(crate) fn former_policy(&self, node: Key) -> Option<Signed<NodePolicy>> {
        let managed = self
            .nodes
            .get(node)
            .and_then(|it| it.signed_policy.as_ref());
        let policy = managed.or(self.former_policies.get(&node));
        policy.filter(|_| self.is_member(node)).cloned()
    }

    /// Learns what a node knows and the log lacks. A notice that is refused does not affect the rest.
    pub(crate) fn take_reminder(&mut self, node: Key, remind: &Remind, now: Time) {
        for notice in &remind.notices {
            let checked = self.trust.check_reminder(notice, now);
            if let Err(error) = checked.and_then(|()| self.learn(notice, now)) {
                tracing::debug!("ignored a notice from a node: {error}");
            }
        }
        // A revoked key must not be able to make a stranger its heir, so only the heir hands that in.
        let network = self.trust.network();
        let lineage = Succession::lineage(node, &remind.successions, network);
        let is_its_own = |it: &&Signed<Succession>| {
            it.verify(it.signer(), network)
                .is_ok_and(|it| lineage.contains(&it.heir))
        };
        for signed in remind.successions.iter().filter(is_its_own) {
            if let Err(error) = self.learn_succession(signed) {
                tracing::debug!("ignored a succession: {error}");
            }
        }
    }

    /// Notes a network policy that is not the one known here under its version.
    pub(super) fn note_rival_policy(&mut self, signed: &Signed<NetworkPolicy>) -> Result<()> {
        let version = signed
            .verify(self.trust.root(), self.trust.network())?
            .version;
        let known = self.notices.plain(&Slot::NetworkPolicy(version));
        if matches!(known, Some(Notice::NetworkPolicy(known)) if known != signed) {
            self.contested_policy = self.contested_policy.max(Some(version));
        }
        Ok(())
    }

    /// Refuses while members hold different network policies under the newest version.
    pub(crate) fn check_policy_agreed(&self) -> Result<()> {
        match self
            .contested_policy
            .filter(|it| *it == self.trust.policy_version())
        {
            None => Ok(()),
            Some(version) => Err(Error::failed(format_args!(
                "members hold two different network policies as version {version}, as after a \
                 rollback; run `phera-supernode policy set` again"
            ))),
        }
    }

    /// The version after which the next network policy is numbered.
    pub(crate) fn last_policy_version(&self) -> u64 {
        self.trust.policy_version().max(self.policy_floor)
    }

    /// Skips the versions that may have been given out in this much forgotten time, at one a second.
    pub(crate) fn skip_policy_versions(&mut self, forgotten: Duration) {
        self.policy_floor = self
            .last_policy_version()
            .saturating_add(forgotten.as_secs() + 1);
        self.journal
            .put(&tables::POLICY_FLOOR, &(), &self.policy_floor);
    }

    /// One page of what this supernode holds that `node` itself signed.
    pub(crate) fn recall(&self, node: Key, Recall { after }: &Recall) -> Result<Recalled> {
        let mut bearers = self.notices.members_with(node);
        bearers.try_for_each(|member| self.trust.check_not_revoked(member))?;
        let managed = self.nodes.get(node);
        let announced = managed.iter().flat_map(|managed| &managed.items);
        let announced = announced.map(|id| &self.content.entry(id).kept);
        let announced = announced.map(|kept| (kept.owner(), kept.path()));
        let posted = self
            .notices
            .items()
            .map(|it| (it.owner(), it.name().path()));
        let after = after.as_ref().map(|name| (name.owner(), name.path()));
        // Names alone are sorted, so that only the items on the page are unpacked.
        let names: BTreeSet<_> = announced
            .chain(posted)
            .filter(|(owner, _)| owner.key == node)
            .map(|(owner, path)| (owner.name(), path))
            .filter(|name| Some(*name) > after)
            .collect();
        let own = names
            .into_iter()
            .filter_map(|(owner, path)| self.item(&ItemName::new(owner.clone(), path).ok()?))
            .filter(|item| item.owner().key == node);
        let mut bytes = 0;
        let page = own.take_while(|item| {
            let has_room = bytes < PAGE_BYTES / 4;
            bytes += item.record_size();
            has_room
        });
        let records: Vec<_> = page.map(|item| item.dossier()).collect();
        // The policy goes on a last page of its own, since it and a large record would not fit one
        // frame.
        let policy = managed.filter(|_| records.is_empty());
        let policy = policy.and_then(|managed| managed.signed_policy.clone());
        Ok(Recalled { records, policy })
    }
}
