//! Which items have each term.

use std::borrow::{Borrow, Cow};
use std::collections::BTreeMap;
use std::ops::Bound::{Included, Unbounded};

use roaring::{MultiOps, RoaringBitmap};
use smol_str::SmolStr;

use super::ItemId;
use super::sought::{Dictionary, Ids};

/// Terms are kept in order, so that those with one beginning lie together.
#[derive(Default)]
pub(super) struct Postings<Term> {
    /// Most terms, such as a whole name, have one item, and a bitmap would take ten times the room.
    sole: BTreeMap<Term, ItemId>,
    shared: BTreeMap<Term, RoaringBitmap>,
}

impl<Term: Ord> Postings<Term> {
    pub(super) fn insert(&mut self, term: Term, id: ItemId) {
        if let Some(ids) = self.shared.get_mut(&term) {
            ids.insert(id);
        } else if let Some(first) = self.sole.remove(&term).filter(|first| *first != id) {
            self.shared.insert(term, [first, id].into_iter().collect());
        } else {
            self.sole.insert(term, id);
        }
    }

    pub(super) fn remove<T: Ord + ?Sized>(&mut self, term: &T, id: ItemId)
    where
        Term: Borrow<T>,
    {
        if let Some(ids) = self.shared.get_mut(term) {
            ids.remove(id);
            if ids.is_empty() {
                self.shared.remove(term);
            }
        } else if self.sole.get(term) == Some(&id) {
            self.sole.remove(term);
        }
    }

    pub(super) fn get<T: Ord + ?Sized>(&self, term: &T) -> Ids<'_>
    where
        Term: Borrow<T>,
    {
        let sole = || Cow::Owned(self.sole.get(term).into_iter().collect());
        self.shared.get(term).map_or_else(sole, Cow::Borrowed)
    }
}

impl Dictionary for Postings<SmolStr> {
    fn find(&self, letters: &str, is_beginning: bool) -> Ids<'_> {
        if !is_beginning {
            return self.get(letters);
        }
        let mut sole = Vec::from_iter(under(&self.sole, letters).copied());
        sole.sort_unstable();
        Cow::Owned(under(&self.shared, letters).union() | RoaringBitmap::from_iter(sole))
    }
}

fn under<'a, V>(terms: &'a BTreeMap<SmolStr, V>, letters: &str) -> impl Iterator<Item = &'a V> {
    let from = terms.range::<str, _>((Included(letters), Unbounded));
    from.map_while(move |(term, value)| term.starts_with(letters).then_some(value))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn they_agree_with_a_set_of_pairs(
            steps in prop::collection::vec((any::<bool>(), "[ab]{1,2}", 0..3u32), 0..40)
        ) {
            let (mut postings, mut model) = (Postings::<SmolStr>::default(), BTreeSet::new());
            for (is_insert, term, id) in steps {
                if is_insert {
                    postings.insert(term.as_str().into(), id);
                    model.insert((term.clone(), id));
                } else {
                    postings.remove(term.as_str(), id);
                    model.remove(&(term.clone(), id));
                }
                let of_term = model.iter().filter(|(known, _)| *known == term);
                let expected: RoaringBitmap = of_term.map(|(_, id)| *id).collect();
                prop_assert_eq!(postings.find(&term, false).into_owned(), expected);
                let beginning = model.iter().filter(|(known, _)| known.starts_with(&term));
                let expected: RoaringBitmap = beginning.map(|(_, id)| *id).collect();
                prop_assert_eq!(postings.find(&term, true).into_owned(), expected);
            }
        }
    }
}
