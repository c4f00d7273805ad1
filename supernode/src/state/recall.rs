//! The Freshness gate at a supernode: telling a node whose state has gone back what it has signed
//! since, and learning from nodes what this supernode has itself forgotten.

use std::collections::BTreeSet;
use std::sync::Arc;

use phera_wire::message::{LastSeen, PAGE_BYTES, Recall, RecallFormer, Recalled, Remind};
use phera_wire::{
    BlobId, Dossier, Error, Item, ItemName, Key, NodePolicy, Notice, Result, Signed, Succession,
    Time,
};

use super::model::State;
use super::nodes::Node;
use super::notice_log::Slot;

impl State {
    /// A key may ask after itself, or after another that has had its name.
    pub(crate) fn last_seen(&self, caller: Key, node: Key) -> LastSeen {
        if !self.are_namesakes(caller, node) {
            return LastSeen::default();
        }
        let attachment = match self.notices.plain(&Slot::Attachment(node)) {
            Some(Notice::Attachment(signed)) => Some(signed.clone()),
            _ => None,
        };
        let elsewhere = self.attachment(node).filter(|at| at.supernode != self.me);
        let managed = self.nodes.get(node);
        LastSeen::new(
            attachment,
            elsewhere.and_then(|at| self.trust.listing(at.supernode)),
            managed.is_some_and(Node::is_live),
            managed.map_or(0, |it| it.announced),
        )
    }

    pub(super) fn are_namesakes(&self, one: Key, other: Key) -> bool {
        let mut names = self.notices.members_with(one).map(|it| it.name());
        names.any(|name| self.notices.member(name, other).is_some())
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

    /// One page of what this supernode holds that `node` itself signed.
    pub(crate) fn recall(&self, node: Key, Recall { after }: &Recall) -> Result<Recalled> {
        let mut bearers = self.notices.members_with(node);
        bearers.try_for_each(|member| self.trust.check_not_revoked(member))?;
        let records = self.records_of(node, after.as_ref());
        // The policy goes on a last page of its own, since it and a large record would not fit one
        // frame.
        let managed = self.nodes.get(node).filter(|_| records.is_empty());
        let policy = managed.and_then(|managed| managed.signed_policy.clone());
        Ok(Recalled { records, policy })
    }

    /// The same for the key that has signed for `heir`. Only its placed items outlast its revocation.
    pub(crate) fn recall_former(&self, heir: Key, call: &RecallFormer) -> Result<Vec<Dossier>> {
        let former = call.succession.signer();
        let is_heir = call.succession.verify(former, self.trust.network())?.heir == heir;
        if !is_heir || !self.is_member(heir) || !self.are_namesakes(heir, former) {
            return Err(Error::denied(
                "only a member's own former key can sign for it",
            ));
        }
        Ok(self.records_of(former, call.after.as_ref()))
    }

    /// The records that name some of `blobs`, of the items that `host` has had a replica of.
    pub(crate) fn identify(&self, host: Key, blobs: &[BlobId]) -> Vec<Dossier> {
        let blobs: BTreeSet<_> = blobs.iter().collect();
        let records = self.notices.replica_reports(host).flat_map(|report| {
            let earlier = self
                .notices
                .overlooked(&report.item)
                .map(|(_, it)| it.clone());
            self.placed(&report.item).into_iter().chain(earlier)
        });
        first_page(records.filter(|item| item.versions().iter().any(|it| blobs.contains(&it.blob))))
    }

    fn records_of(&self, node: Key, after: Option<&ItemName>) -> Vec<Dossier> {
        let managed = self.nodes.get(node);
        let announced = managed.iter().flat_map(|managed| &managed.items);
        let announced = announced.map(|id| &self.content.entry(id).kept);
        let announced = announced.map(|kept| (kept.owner(), kept.path()));
        let posted = self
            .notices
            .items()
            .map(|it| (it.owner(), it.name().path()));
        let after = after.map(|name| (name.owner(), name.path()));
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
        first_page(own)
    }
}

fn first_page(items: impl Iterator<Item = Arc<Item>>) -> Vec<Dossier> {
    let mut bytes = 0;
    let page = items.take_while(|item| {
        let has_room = bytes < PAGE_BYTES / 4;
        bytes += item.record_size();
        has_room
    });
    page.map(|item| item.dossier()).collect()
}
