//! Finding the items and the files that a search's words match.

use std::borrow::Cow;
use std::cell::LazyCell;
use std::ops::Bound::{Excluded, Included, Unbounded};

use phera_policy::Value;
use phera_wire::message::Hit;
use phera_wire::{ItemName, MemberName};
use roaring::RoaringBitmap;

use super::file_index::Folder;
use super::sought::{Matches, Sought, SoughtWord};
use super::words::Words;
use super::{ContentManager, FileSearch, ItemId, terms};

/// Walking the names in order beats sorting the matches once more than one item in this many
/// matches.
const DENSE_MATCH: u64 = 16;
/// How many of a search's beginnings narrow the folders to look in. Each may read many stems.
const NARROWING_BEGINNINGS: usize = 4;

/// A search's words, looked up.
pub(crate) struct Lookup<'a> {
    content: &'a ContentManager,
    words: Vec<(&'a SoughtWord, Matches<'a>)>,
    /// `None` if there is nothing to narrow by.
    candidates: Option<RoaringBitmap>,
}

/// How one item matches.
pub(crate) struct Match<'a> {
    /// The positions of the words that its own name and attributes have, and of those that they lack.
    own: Vec<usize>,
    lacking: Vec<usize>,
    folder: Option<&'a Folder>,
}

impl ContentManager {
    pub(crate) fn look_up<'a>(
        &'a self,
        sought: &'a Sought,
        equalities: &[(String, Value)],
    ) -> Lookup<'a> {
        let mut lookup = Lookup {
            content: self,
            words: Vec::new(),
            candidates: sought.is_hopeless.then(RoaringBitmap::new),
        };
        for (name, value) in equalities {
            if let Some(term) = terms::of_equality(name, value) {
                lookup.narrow(&self.equalities.get(&term));
            }
        }
        let (mut beginnings, all_folders) = (0, LazyCell::new(|| self.files.all()));
        for word in &sought.words {
            if lookup.candidates.as_ref().is_some_and(|it| it.is_empty()) {
                break;
            }
            beginnings += usize::from(word.is_beginning);
            let folders = match beginnings > NARROWING_BEGINNINGS {
                true => RoaringBitmap::clone(&all_folders),
                false => self.files.candidates(word),
            };
            let matches = word.look_up(&self.words);
            let ids = match folders.is_empty() {
                true => matches.all(),
                false => Cow::Owned(folders | &*matches.all()),
            };
            lookup.narrow(&ids);
            drop(ids);
            lookup.words.push((word, matches));
        }
        lookup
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
}

impl Lookup<'_> {
    fn narrow(&mut self, ids: &RoaringBitmap) {
        let narrowed = self.candidates.as_ref().map(|earlier| earlier & ids);
        self.candidates = Some(narrowed.unwrap_or_else(|| ids.clone()));
    }

    /// The items that may match and are `wanted`, in order of name, starting after `after`. `wanted`
    /// is applied before sorting, since sorting must read each item's name.
    pub(crate) fn candidates<'a>(
        &'a self,
        after: Option<&'a ItemName>,
        wanted: impl Fn(&ItemId) -> bool + 'a,
    ) -> Box<dyn Iterator<Item = ItemId> + 'a> {
        let content = self.content;
        match &self.candidates {
            None => Box::new(content.in_order(after).filter(wanted)),
            Some(matches) if matches.len() * DENSE_MATCH > content.len() as u64 => {
                let in_order = content.in_order(after);
                Box::new(in_order.filter(move |id| matches.contains(*id) && wanted(id)))
            }
            Some(matches) => {
                let after = after.map(|name| (name.owner(), name.path()));
                let ids = matches.iter().filter(wanted);
                let named = ids.map(|id| (content.entries[id].name(), id));
                let mut named: Vec<_> = named.filter(|(name, _)| Some(*name) > after).collect();
                named.sort_unstable();
                Box::new(named.into_iter().map(|(_, id)| id))
            }
        }
    }

    /// How a candidate matches. `hit` describes its newest version.
    pub(crate) fn examine(&self, id: ItemId, hit: &Hit) -> Match<'_> {
        let texts = LazyCell::new(|| {
            Vec::from_iter(terms::texts(&hit.item, &hit.attrs).map(|it| Words::of(&it)))
        });
        let (mut own, mut lacking) = (Vec::new(), Vec::new());
        for (at, (word, matches)) in self.words.iter().enumerate() {
            let has_it = matches.certain.contains(id)
                || matches.possible.contains(id) && texts.iter().any(|it| word.is_in(it));
            if has_it { &mut own } else { &mut lacking }.push(at);
        }
        let folder = self.content.files.folder(id);
        Match {
            own,
            lacking,
            folder: folder.filter(|_| !self.words.is_empty()),
        }
    }
}

impl Match<'_> {
    /// Whether the item has all the words without its files.
    pub(crate) fn is_whole(&self) -> bool {
        self.lacking.is_empty()
    }

    pub(crate) fn may_have_files(&self) -> bool {
        self.folder.is_some()
    }

    /// The search for the files whose paths have the words that the item lacks, and at least one.
    pub(crate) fn into_file_search(self) -> Option<FileSearch> {
        let needs_all = !self.is_whole();
        Some(FileSearch {
            pages: self.folder?.pages.clone(),
            words: if needs_all { self.lacking } else { self.own },
            needs_all,
        })
    }
}
