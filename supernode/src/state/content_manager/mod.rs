//! The content manager: which of this supernode's nodes have which items, with an inverted index.
//!
//! - `words` splits and folds a text, and `terms` says what an item is indexed under in `postings`.
//! - `file_index` holds the file names of folders, each as some `name_page`s.
//! - `sought` reads a search's words, and `finding` looks them up in both.
//! - `file_search` then matches one folder's files, within the search's `budget`.

mod budget;
mod file_index;
mod file_search;
mod finding;
mod name_page;
mod postings;
mod sought;
mod terms;
#[cfg(test)]
mod tests;
mod words;

use std::collections::BTreeMap;
use std::sync::Arc;

use phera_wire::{BlobId, Item, ItemName, KeptItem, MemberName, Packer, Version};
use smol_str::SmolStr;

pub(crate) use self::budget::Budget;
use self::file_index::FileIndex;
pub(crate) use self::file_search::FileSearch;
pub(crate) use self::name_page::NamePage;
use self::postings::Postings;
pub(crate) use self::sought::Sought;
use self::terms::Equality;
use super::nodes::NodeId;
use super::slab::Slab;

pub(crate) type ItemId = u32;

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
    words: Postings<SmolStr>,
    equalities: Postings<Equality>,
    files: FileIndex,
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

    pub(crate) fn files(&self) -> &FileIndex {
        &self.files
    }

    pub(super) fn files_mut(&mut self) -> &mut FileIndex {
        &mut self.files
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
        self.index(id, item);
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
            self.files.expect(id, None);
        }
        is_gone
    }

    fn index(&mut self, id: ItemId, item: &Item) {
        let indexed = item.latest().filter(|it| it.manifest.indexes_files());
        self.files.expect(id, indexed.map(|it| it.blob));
        if let Some(Version { manifest, .. }) = item.latest() {
            for word in terms::words(manifest) {
                self.words.insert(word, id);
            }
            terms::equalities(manifest).for_each(|term| self.equalities.insert(term, id));
        }
    }

    /// Leaves its file names, which a new record of the same version keeps.
    fn unindex(&mut self, id: ItemId, item: &Item) {
        if let Some(Version { manifest, .. }) = item.latest() {
            for word in terms::words(manifest) {
                self.words.remove(&word, id);
            }
            terms::equalities(manifest).for_each(|term| self.equalities.remove(&term, id));
        }
    }
}
