//! Which items have each term.

use std::borrow::Cow;
use std::collections::HashMap;

use phera_wire::Digest;
use roaring::RoaringBitmap;

use super::ItemId;

/// Stands for a term in less room than its text. Nobody can find a second term with a given one.
type Mark = [u8; 12];

fn mark(term: &str) -> Mark {
    let digest = Digest::of("term", term).0;
    std::array::from_fn(|at| digest[at])
}

#[derive(Default)]
pub(super) struct Postings {
    /// Most terms, such as a whole name, have one item, and a bitmap would take ten times the room.
    sole: HashMap<Mark, ItemId>,
    shared: HashMap<Mark, RoaringBitmap>,
}

impl Postings {
    pub(super) fn insert(&mut self, term: &str, id: ItemId) {
        let mark = mark(term);
        if let Some(ids) = self.shared.get_mut(&mark) {
            ids.insert(id);
        } else if let Some(first) = self.sole.remove(&mark) {
            self.shared.insert(mark, [first, id].into_iter().collect());
        } else {
            self.sole.insert(mark, id);
        }
    }

    pub(super) fn remove(&mut self, term: &str, id: ItemId) {
        let mark = mark(term);
        if let Some(ids) = self.shared.get_mut(&mark) {
            ids.remove(id);
            if ids.is_empty() {
                self.shared.remove(&mark);
            }
        } else if self.sole.get(&mark) == Some(&id) {
            self.sole.remove(&mark);
        }
    }

    pub(super) fn get(&self, term: &str) -> Option<Cow<'_, RoaringBitmap>> {
        let mark = mark(term);
        let sole = || Some(Cow::Owned([*self.sole.get(&mark)?].into_iter().collect()));
        self.shared.get(&mark).map(Cow::Borrowed).or_else(sole)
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
