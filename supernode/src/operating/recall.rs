//! Telling a node that was restored from a backup what it has signed since.

use phera_wire::message::{PAGE_BYTES, Recall, Recalled};
use phera_wire::{Key, Result};

use crate::state::State;

impl State {
    /// One page of what this supernode holds that `node` itself signed.
    pub(crate) fn recall(&self, node: Key, Recall { after }: &Recall) -> Result<Recalled> {
        let mut bearers = self.board.members_with(node);
        bearers.try_for_each(|member| self.trust.check_not_revoked(member))?;
        let managed = self.nodes.get(node);
        let announced = managed.iter().flat_map(|managed| &managed.items);
        let announced = announced.map(|id| &self.content.entry(id).item);
        let mut own: Vec<_> = announced
            .chain(self.board.items())
            .filter(|item| item.owner().key == node && Some(item.name()) > after.as_ref())
            .collect();
        own.sort_by_key(|item| item.name());
        own.dedup_by_key(|item| item.name());
        let mut bytes = 0;
        let page = own.into_iter().take_while(|item| {
            let has_room = bytes < PAGE_BYTES / 4;
            bytes += item.record_size();
            has_room
        });
        let records: Vec<_> = page.map(|item| item.dossier()).collect();
        // A large policy and a large record would not fit one frame.
        let policy = managed.filter(|_| records.is_empty());
        let policy = policy.and_then(|managed| managed.signed_policy.clone());
        Ok(Recalled { records, policy })
    }
}
