//! The content manager: which of this supernode's nodes have which items, with an inverted index.

mod postings;
mod terms;

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::sync::Arc;

use phera_policy::Value;
use phera_wire::{BlobId, Item, ItemName, KeptItem, MemberName, Packer, Version};
use roaring::RoaringBitmap;

use self::postings::Postings;
use self::terms::Term;
use super::nodes::NodeId;
use super::slab::Slab;

pub(crate) type ItemId = u32;

/// Walking the names in order beats sorting the matches once more than one item in this many
/// matches.
const DENSE_MATCH: u64 = 16;

pub(crate) struct IndexedItem {
    pub(crate) kept: KeptItem,
    pub(crate) holders: Box<[Holder]>,
}

impl IndexedItem {
    /// Ordered as the item's name is.
    fn name(&self) -> (&MemberName, &str) {
        (self.kept.owner().name(), self.kept.path())
    }

    fn replace_holder(&mut self, node: NodeId, new: Option<Holder>) {
        let earlier = std::mem::take(&mut self.holders).into_iter();
        let others = earlier.filter(|holder| holder.node != node);
        let mut holders: Vec<_> = others.collect();
        holders.reserve_exact(new.iter().len());
        holders.extend(new);
        self.holders = holders.into();
    }
}

pub(crate) struct Holder {
    pub(crate) node: NodeId,
    pub(crate) held: Box<[BlobId]>,
}

impl Holder {
    pub(crate) fn has(&self, version: &Version) -> bool {
        self.held.contains(&version.blob)
    }
}

#[derive(Default)]
pub(crate) struct ContentManager {
    entries: Slab<IndexedItem>,
    /// By owner, and then by path.
    ids: BTreeMap<MemberName, BTreeMap<Box<str>, ItemId>>,
    postings: Postings,
    packer: Packer,
}

impl ContentManager {
    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(crate) fn id(&self, name: &ItemName) -> Option<ItemId> {
        self.ids.get(name.owner())?.get(name.path()).copied()
    }

    pub(crate) fn entry(&self, id: ItemId) -> &IndexedItem {
        &self.entries[id]
    }

    pub(crate) fn get(&self, name: &ItemName) -> Option<&IndexedItem> {
        self.id(name).map(|id| self.entry(id))
    }

    /// Adds an item, or replaces its record and keeps its holders.
    pub(crate) fn put(&mut self, item: &Arc<Item>) -> ItemId {
        let (name, kept) = (item.name(), self.packer.keep(item));
        let id = match self.id(name) {
            Some(id) => {
                let earlier = std::mem::replace(&mut self.entries[id].kept, kept);
                self.unindex(id, &earlier.item());
                id
            }
            None => {
                let holders = Box::default();
                let id = self.entries.insert(IndexedItem { kept, holders });
                let paths = self.ids.entry(name.owner().clone()).or_default();
                paths.insert(name.path().into(), id);
                id
            }
        };
        for term in terms_of(item) {
            self.postings.insert(&term, id);
        }
        id
    }

    pub(crate) fn set_holder(&mut self, id: ItemId, node: NodeId, held: &[BlobId]) {
        let held = held.into();
        self.entries[id].replace_holder(node, Some(Holder { node, held }));
    }

    /// Removes a holder, and the item with its last one. Returns whether the item is gone.
    pub(crate) fn remove_holder(&mut self, id: ItemId, node: NodeId) -> bool {
        self.entries[id].replace_holder(node, None);
        let is_gone = self.entries[id].holders.is_empty();
        if is_gone {
            let item = self.entries.remove(id).kept.item();
            let name = item.name();
            if let Some(paths) = self.ids.get_mut(name.owner()) {
                paths.remove(name.path());
                if paths.is_empty() {
                    self.ids.remove(name.owner());
                }
            }
            self.unindex(id, &item);
        }
        is_gone
    }

    fn unindex(&mut self, id: ItemId, item: &Item) {
        for term in terms_of(item) {
            self.postings.remove(&term, id);
        }
    }

    /// The items that have all the `words`, may meet the `equalities` and are `wanted`, in order of
    /// name, starting after `after`. `wanted` is applied before sorting, since sorting must read
    /// each item's name.
    pub(crate) fn find<'a>(
        &'a self,
        words: &[String],
        equalities: &[(String, Value)],
        after: Option<&'a ItemName>,
        wanted: impl Fn(&ItemId) -> bool + 'a,
    ) -> Box<dyn Iterator<Item = ItemId> + 'a> {
        match self.matches(words, equalities) {
            None => Box::new(self.in_order(after).filter(wanted)),
            Some(matches) if matches.len() * DENSE_MATCH > self.len() as u64 => {
                let in_order = self.in_order(after);
                Box::new(in_order.filter(move |id| matches.contains(*id) && wanted(id)))
            }
            Some(matches) => {
                let after = after.map(|name| (name.owner(), name.path()));
                let ids = matches.iter().filter(wanted);
                let named = ids.map(|id| (self.entries[id].name(), id));
                let mut named: Vec<_> = named.filter(|(name, _)| Some(*name) > after).collect();
                named.sort_unstable();
                Box::new(named.into_iter().map(|(_, id)| id))
            }
        }
    }

    fn in_order<'a>(&'a self, after: Option<&'a ItemName>) -> impl Iterator<Item = ItemId> + 'a {
        let first = after.map_or(Unbounded, |name| Included(name.owner()));
        let owners = self.ids.range::<MemberName, _>((first, Unbounded));
        owners.flat_map(move |(owner, paths)| {
            let after = after.filter(|name| name.owner() == owner);
            let first = after.map_or(Unbounded, |name| Excluded(name.path()));
            paths.range::<str, _>((first, Unbounded)).map(|(_, id)| *id)
        })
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
        let mut lists = lists.into_iter();
        let shortest = lists.next()?.into_owned();
        Some(lists.fold(shortest, |matches, list| matches & &*list))
    }
}

fn terms_of(item: &Item) -> Vec<Term> {
    item.latest()
        .map_or_else(Vec::new, |version| terms::of_item(&version.manifest))
}
