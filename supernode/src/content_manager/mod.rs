//! The content manager: which of this supernode's nodes have which items, with an inverted index.

mod terms;

use std::collections::{BTreeMap, HashMap};
use std::ops::Bound;
use std::sync::Arc;

use phera_policy::Value;
use phera_wire::{BlobId, Item, ItemName, Version};
use roaring::RoaringBitmap;

use self::terms::Term;
use crate::nodes::NodeId;
use crate::slab::Slab;

pub(crate) type ItemId = u32;

/// Walking the names in order beats sorting the matches once more than one item in this many matches.
const DENSE_MATCH: u64 = 16;

pub(crate) struct Entry {
    pub(crate) item: Arc<Item>,
    pub(crate) holders: Vec<Holder>,
}

pub(crate) struct Holder {
    pub(crate) node: NodeId,
    pub(crate) held: Vec<BlobId>,
}

impl Holder {
    pub(crate) fn has(&self, version: &Version) -> bool {
        self.held.contains(&version.blob)
    }
}

#[derive(Default)]
pub(crate) struct ContentManager {
    entries: Slab<Entry>,
    ids: BTreeMap<ItemName, ItemId>,
    postings: HashMap<Term, RoaringBitmap>,
}

impl ContentManager {
    pub(crate) fn len(&self) -> usize {
        self.ids.len()
    }

    pub(crate) fn id(&self, name: &ItemName) -> Option<ItemId> {
        self.ids.get(name).copied()
    }

    pub(crate) fn entry(&self, id: ItemId) -> &Entry {
        &self.entries[id]
    }

    pub(crate) fn get(&self, name: &ItemName) -> Option<&Entry> {
        self.id(name).map(|id| self.entry(id))
    }

    /// Adds an item, or replaces its record and keeps its holders.
    pub(crate) fn put(&mut self, item: Arc<Item>) -> ItemId {
        let id = match self.id(item.name()) {
            Some(id) => {
                let earlier = std::mem::replace(&mut self.entries[id].item, item.clone());
                self.unindex(id, &earlier);
                id
            }
            None => {
                let id = self.entries.insert(Entry {
                    item: item.clone(),
                    holders: Vec::new(),
                });
                self.ids.insert(item.name().clone(), id);
                id
            }
        };
        for term in terms_of(&item) {
            self.postings.entry(term).or_default().insert(id);
        }
        id
    }

    pub(crate) fn set_holder(&mut self, id: ItemId, node: NodeId, held: Vec<BlobId>) {
        let holders = &mut self.entries[id].holders;
        holders.retain(|holder| holder.node != node);
        holders.reserve_exact(1);
        holders.push(Holder { node, held });
    }

    /// Removes a holder, and the item with its last one. Returns whether the item is gone.
    pub(crate) fn remove_holder(&mut self, id: ItemId, node: NodeId) -> bool {
        self.entries[id]
            .holders
            .retain(|holder| holder.node != node);
        let is_gone = self.entries[id].holders.is_empty();
        if is_gone {
            let item = self.entries.remove(id).item;
            self.ids.remove(item.name());
            self.unindex(id, &item);
        }
        is_gone
    }

    fn unindex(&mut self, id: ItemId, item: &Item) {
        for term in terms_of(item) {
            if let Some(ids) = self.postings.get_mut(&term) {
                ids.remove(id);
                if ids.is_empty() {
                    self.postings.remove(&term);
                }
            }
        }
    }

    /// The items after `after`, by name, that have all the `words` and may meet the `equalities`.
    pub(crate) fn find<'a>(
        &'a self,
        words: &[String],
        equalities: &[(String, Value)],
        after: Option<&'a ItemName>,
    ) -> Box<dyn Iterator<Item = ItemId> + 'a> {
        let in_order = self.ids.range((
            after.map_or(Bound::Unbounded, Bound::Excluded),
            Bound::Unbounded,
        ));
        let in_order = in_order.map(|(_, id)| *id);
        match self.matches(words, equalities) {
            None => Box::new(in_order),
            Some(matches) if matches.len() * DENSE_MATCH > self.len() as u64 => {
                Box::new(in_order.filter(move |id| matches.contains(*id)))
            }
            Some(matches) => {
                let named = matches.iter().map(|id| (self.entries[id].item.name(), id));
                let mut named: Vec<_> = named.filter(|(name, _)| Some(*name) > after).collect();
                named.sort_unstable();
                Box::new(named.into_iter().map(|(_, id)| id))
            }
        }
    }

    /// The items that have every term, or `None` if there is no term to narrow by.
    fn matches(&self, words: &[String], equalities: &[(String, Value)]) -> Option<RoaringBitmap> {
        let of_words: Vec<_> = words
            .iter()
            .filter(|word| !word.trim().is_empty())
            .map(|word| terms::of_word(word))
            .collect();
        if of_words.iter().any(Vec::is_empty) {
            return Some(RoaringBitmap::new());
        }
        let of_equalities = equalities
            .iter()
            .filter_map(|(name, value)| terms::of_equality(name, value));
        let lists: Option<Vec<_>> = of_words
            .into_iter()
            .flatten()
            .chain(of_equalities)
            .map(|term| self.postings.get(&term))
            .collect();
        let Some(mut lists) = lists else {
            return Some(RoaringBitmap::new());
        };
        lists.sort_unstable_by_key(|list| list.len());
        let (shortest, rest) = lists.split_first()?;
        Some(
            rest.iter()
                .fold((*shortest).clone(), |matches, list| matches & *list),
        )
    }
}

fn terms_of(item: &Item) -> Vec<Term> {
    item.latest()
        .map_or_else(Vec::new, |version| terms::of_item(&version.manifest))
}
