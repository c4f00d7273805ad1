//! Telling a node that was restored from a backup what it has signed since.

use std::collections::BTreeSet;

use phera_wire::message::{PAGE_BYTES, Recall, Recalled};
use phera_wire::{ItemName, Key, Result};

use super::model::State;

impl State {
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
