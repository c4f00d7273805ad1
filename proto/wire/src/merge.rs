//! Making one record of an item out of two.

use std::sync::Arc;

use crate::{Addition, Checked, Item, Member, Trust};

impl Trust {
    /// What is known of an item once `new` is heard, if that is more than `old`. Revisions only
    /// rise, and no writer's version is lost to a record that was signed without knowing of it.
    /// An item stays with the key that published it until that key is revoked, so a supernode cannot
    /// quietly stand in for an owner.
    pub fn merge(&self, new: &Arc<Item>, old: &Arc<Item>) -> Option<Arc<Item>> {
        if new.owner().key != old.owner().key {
            let is_heir = self.check_not_revoked(old.owner()).is_err()
                && self.check_not_revoked(new.owner()).is_ok();
            return is_heir.then(|| new.clone());
        }
        let (base, other) = if new.revision() > old.revision() {
            (new, old)
        } else {
            (old, new)
        };
        let number = |addition: &Addition| {
            addition
                .edition
                .manifest
                .already_checked(Checked::OnArrival)
                .map_or(0, |manifest| manifest.version)
        };
        let mut merged = base.clone();
        if other
            .additions()
            .iter()
            .any(|addition| base.version(number(addition)).is_none())
        {
            let mut dossier = base.dossier();
            dossier.additions.extend_from_slice(other.additions());
            dossier.additions.sort_by_cached_key(number);
            dossier.additions.dedup_by_key(|addition| number(addition));
            merged = self.verify_item(&dossier).unwrap_or(merged);
        }
        if self.is_handed_over(other.owner(), merged.owner()) {
            let (mut dossier, owner) = (merged.dossier(), other.owner().chain());
            dossier.owner = owner.clone();
            merged = self.verify_item(&dossier).unwrap_or(merged);
        }
        let is_more = merged.revision() > old.revision()
            || merged.additions().len() > old.additions().len()
            || self.is_handed_over(merged.owner(), old.owner());
        is_more.then_some(merged)
    }

    /// Whether `new` is another supernode's later word for the same profile. An item then rests on
    /// that, so that it outlasts the first one's authority even while its owner is away.
    fn is_handed_over(&self, new: &Member, old: &Member) -> bool {
        new.issuer().key() != old.issuer().key()
            && new.profile == old.profile
            && self.prefers(new, old)
    }
}
