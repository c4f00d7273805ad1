//! The file names of the folders whose owners want them found. They are kept in memory alone, and
//! the folders' hosts send them again after a restart.

use std::collections::HashMap;
use std::sync::Arc;

use phera_net::terminal::size;
use phera_wire::message::check_indexable;
use phera_wire::{BlobId, Error, Key, Result};
use roaring::RoaringBitmap;
use smol_str::SmolStr;

use super::ItemId;
use super::name_page::NamePage;
use super::postings::Postings;
use super::sought::{Dictionary, Ids, SoughtWord};

/// How many characters of each term say which folders are worth looking in.
const STEM_CHARS: usize = 4;
/// About what one takes in [`Stems`].
const BYTES_A_STEM: usize = 48;

/// What file names may take of a supernode's memory. A page that would pass a cap is refused.
#[derive(Clone, Copy)]
pub(super) struct NameCaps {
    pub(super) files_a_node: usize,
    pub(super) bytes_a_node: usize,
    pub(super) bytes_in_all: usize,
}

impl Default for NameCaps {
    fn default() -> Self {
        Self {
            files_a_node: 4_000_000,
            bytes_a_node: 256 << 20,
            bytes_in_all: 2 << 30,
        }
    }
}

#[derive(Clone, Copy, Default)]
struct Load {
    files: usize,
    bytes: usize,
}

/// The names in one version.
pub(crate) struct Folder {
    /// The node that sent them, against whose caps they count.
    pub(crate) sender: Key,
    pub(crate) is_whole: bool,
    pub(super) pages: Vec<Arc<NamePage>>,
    load: Load,
}

#[derive(Default)]
pub(crate) struct FileIndex {
    /// The newest version of each item whose file names are to be found.
    indexed: HashMap<ItemId, BlobId>,
    folders: HashMap<ItemId, Folder>,
    stems: Stems,
    loads: HashMap<Key, Load>,
    bytes: usize,
    pub(super) caps: NameCaps,
}

impl FileIndex {
    /// Says which version's names an item is to have, if any. Those of any other version go.
    pub(super) fn expect(&mut self, id: ItemId, version: Option<BlobId>) {
        let earlier = match version {
            Some(blob) => self.indexed.insert(id, blob),
            None => self.indexed.remove(&id),
        };
        if earlier != version {
            self.forget(id);
        }
    }

    pub(crate) fn expected(&self, id: ItemId) -> Option<BlobId> {
        self.indexed.get(&id).copied()
    }

    pub(crate) fn folder(&self, id: ItemId) -> Option<&Folder> {
        self.folders.get(&id)
    }

    /// Whether `sender` has sent just the pages before this one.
    pub(crate) fn is_next(&self, id: ItemId, sender: Key, number: u32) -> bool {
        self.folder(id).is_some_and(|folder| {
            (folder.sender, folder.pages.len(), folder.is_whole) == (sender, number as usize, false)
        })
    }

    /// A page that is refused takes the folder's earlier ones with it.
    pub(crate) fn add(
        &mut self,
        id: ItemId,
        sender: Key,
        page: NamePage,
        is_last: bool,
    ) -> Result<()> {
        let stems = stems_of(&page);
        let added = Load {
            files: page.file_count(),
            bytes: page.memory() + stems.len() * BYTES_A_STEM,
        };
        self.check_room(id, sender, added)
            .inspect_err(|_| self.forget(id))?;
        for stem in stems {
            self.stems.0.insert(stem.into(), id);
        }
        let folder = self.folders.entry(id).or_insert_with(|| Folder {
            sender,
            is_whole: false,
            pages: Vec::new(),
            load: Load::default(),
        });
        folder.pages.push(Arc::new(page));
        folder.is_whole = is_last;
        for load in [&mut folder.load, self.loads.entry(sender).or_default()] {
            load.files += added.files;
            load.bytes += added.bytes;
        }
        self.bytes += added.bytes;
        Ok(())
    }

    fn check_room(&self, id: ItemId, sender: Key, added: Load) -> Result<()> {
        check_indexable(self.folder(id).map_or(0, |it| it.load.files) + added.files)?;
        let (load, caps) = (self.loads.get(&sender).copied(), self.caps);
        let Load { files, bytes } = load.unwrap_or_default();
        if files + added.files > caps.files_a_node || bytes + added.bytes > caps.bytes_a_node {
            return Err(Error::failed(format_args!(
                "a supernode keeps the names of at most {} files for one node, in {}; publish \
                 another folder again with --no-index-files",
                caps.files_a_node,
                size(caps.bytes_a_node as u64)
            )));
        }
        if self.bytes + added.bytes > caps.bytes_in_all {
            return Err(Error::failed(format_args!(
                "the supernode has used its {} for file names; ask its operator, or attach to another",
                size(caps.bytes_in_all as u64)
            )));
        }
        Ok(())
    }

    pub(crate) fn forget(&mut self, id: ItemId) {
        let Some(folder) = self.folders.remove(&id) else {
            return;
        };
        for stem in folder.pages.iter().flat_map(|page| stems_of(page)) {
            self.stems.0.remove(stem, id);
        }
        self.bytes -= folder.load.bytes;
        if let Some(load) = self.loads.get_mut(&folder.sender) {
            load.files -= folder.load.files;
            load.bytes -= folder.load.bytes;
            if load.bytes == 0 {
                self.loads.remove(&folder.sender);
            }
        }
    }

    /// About how much memory the names take.
    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(super) fn all(&self) -> RoaringBitmap {
        self.folders.keys().collect()
    }

    /// The folders that may have a file with this word.
    pub(super) fn candidates(&self, word: &SoughtWord) -> RoaringBitmap {
        match self.folders.is_empty() {
            true => RoaringBitmap::new(),
            false => word.look_up(&self.stems).all().into_owned(),
        }
    }
}

/// Which folders have a term with each stem, so that a search need not look in them all.
#[derive(Default)]
struct Stems(Postings<SmolStr>);

impl Dictionary for Stems {
    fn find(&self, letters: &str, is_beginning: bool) -> Ids<'_> {
        self.0.find(stem(letters), is_beginning)
    }
}

fn stem(term: &str) -> &str {
    let end = term.char_indices().nth(STEM_CHARS);
    end.map_or(term, |(end, _)| &term[..end])
}

fn stems_of(page: &NamePage) -> Vec<&str> {
    let mut stems = Vec::from_iter(page.terms().map(stem));
    stems.dedup();
    stems
}
