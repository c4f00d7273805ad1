//! The Acceptance gate at a supernode. A put is judged once, under the record that was in force when
//! it was acknowledged. If a later record would not permit it, the earlier one is kept as its proof,
//! and is shown to the owner until the owner has signed the put in.

use std::sync::Arc;

use phera_wire::message::{MAX_FRAME, PAGE_BYTES, Sequel};
use phera_wire::{Dossier, Error, Item, Key, Result, codec};

use super::notice_log::{Slot, StoredNotice};
use super::{State, tables};

impl State {
    /// `present` is the record in force, and `others` are what it was chosen from.
    pub(super) fn keep_overlooked_puts(
        &mut self,
        present: &Item,
        others: [&Arc<Item>; 2],
    ) -> Result<()> {
        let overlooked = |earlier: &Item| earlier.puts_overlooked_by(present).count();
        let kept = self.notices.overlooked(present.name());
        let settled = kept.filter(|(_, earlier)| overlooked(earlier) == 0);
        for slot in Vec::from_iter(settled.map(|(slot, _)| slot.clone())) {
            self.notices.withdraw(&slot);
            self.journal.delete(&tables::NOTICES, &slot);
        }

        for earlier in others {
            let owner = earlier.owner().key;
            let slot = Slot::Overlooked {
                item: earlier.name().clone(),
                revision: earlier.revision(),
                owner,
            };
            let kept = self
                .notices
                .overlooked(present.name())
                .find(|it| *it.0 == slot);
            if overlooked(earlier) > kept.map_or(0, |(_, kept)| overlooked(kept)) {
                self.post(slot, StoredNotice::Overlooked(earlier.clone()))?;
                self.nodes
                    .id(owner)
                    .into_iter()
                    .for_each(|id| self.mark_unread(id));
            }
        }
        Ok(())
    }

    /// Learns from a member's dossier of a placed item, and says what has become of that item.
    pub(crate) fn follow_up(&mut self, caller: Key, dossier: &Dossier) -> Result<Sequel> {
        if !self.is_member(caller) {
            return Err(Error::denied("only members of the network may ask that"));
        }
        let shown = self.trust.verify_item(dossier)?;
        // A revoked key can still sign, so nothing more is learnt on its word. Its heir may have only
        // a record from before the item was placed.
        if self.trust.check_not_revoked(shown.owner()).is_ok() {
            if shown.replication_spec().is_none() {
                return Err(Error::denied("its owner has not placed it"));
            }
            self.learn_item(shown.clone())?;
        }
        let Some(present) = self.notices.item(shown.name()) else {
            return Ok(Sequel::default());
        };
        let lineage = self.successions(present.owner().key);
        // Anyone can sign a record for a name that it once had, and must not see the next holder's.
        let is_host = self.holds(caller, shown.name());
        let is_same_member = shown.owner().key == present.owner().key
            || lineage.iter().any(|it| it.signer() == shown.owner().key);
        if !is_same_member && !is_host {
            return Ok(Sequel::default());
        }
        let earlier = self.notices.overlooked(shown.name()).map(|(_, it)| it);
        let mut room = MAX_FRAME - PAGE_BYTES / 4;
        let fits = |dossier: &Dossier| {
            let left = room.checked_sub(codec::encode(dossier).len());
            left.inspect(|left| room = *left).is_some()
        };
        let dossiers = [present].into_iter().chain(earlier).map(|it| it.dossier());
        Ok(Sequel::new(dossiers.take_while(fits).collect(), lineage))
    }
}
