//! Which items have each term.

use std::borrow::Cow;
use std::collections::HashMap;

use phera_wire::Digest;
use roaring::RoaringBitmap;

use super::ItemId;

/// A term's hash, which takes less room than its text. It is long enough that nobody can find a
/// second term that collides with a given one.
type TermHash = [u8; 12];

fn term_hash(term: &str) -> TermHash {
    let digest = Digest::of("term", term).0;
    std::array::from_fn(|at| digest[at])
}

#[derive(Default)]
pub(super) struct Postings {
    /// Most terms, such as a whole name, have one item, and a bitmap would take ten times the room.
    sole: HashMap<TermHash, ItemId>,
    shared: HashMap<TermHash, RoaringBitmap>,
}

impl Postings {
    pub(super) fn insert(&mut self, term: &str, id: ItemId) {
        let hash = term_hash(term);
        if let Some(ids) = self.shared.get_mut(&hash) {
            ids.insert(id);
        } else if let Some(first) = self.sole.remove(&hash) {
            self.shared.insert(hash, [first, id].into_iter().collect());
        } else {
            self.sole.insert(hash, id);
        }
    }

    pub(super) fn remove(&mut self, term: &str, id: ItemId) {
        let hash = term_hash(term);
        if let Some(ids) = self.shared.get_mut(&hash) {
            ids.remove(id);
            if ids.is_empty() {
                self.shared.remove(&hash);
            }
        } else if self.sole.get(&hash) == Some(&id) {
            self.sole.remove(&hash);
        }
    }

    pub(super) fn get(&self, term: &str) -> Option<Cow<'_, RoaringBitmap>> {
        let hash = term_hash(term);
        let sole = || Some(Cow::Owned([*self.sole.get(&hash)?].into_iter().collect()));
        self.shared.get(&hash).map(Cow::Borrowed).or_else(sole)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn they_agree_with_a_set_of_pairs(
            steps in prop::collection::vec((any::<bool>(), "[ab]", 0..3u32), 0..40)
        ) {
            let (mut postings, mut model) = (Postings::default(), BTreeSet::new());
            for (is_insert, term, id) in steps {
                if is_insert {
                    postings.insert(&term, id);
                    model.insert((term.clone(), id));
                } else {
                    postings.remove(&term, id);
                    model.remove(&(term.clone(), id));
                }
                let of_term = model.iter().filter(|(known, _)| *known == term);
                let expected: RoaringBitmap = of_term.map(|(_, id)| *id).collect();
                let expected = Some(expected).filter(|ids| !ids.is_empty());
                prop_assert_eq!(postings.get(&term).map(Cow::into_owned), expected);
            }
        }
    }
}
