//! Finding the files in a folder item, whose bytes are a listing and then each file's content.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::{Component, Path, PathBuf};

use phera_policy::nfc;
use phera_wire::listing::{self, Entry, Kind, Stamp};
use phera_wire::{Error, Manifest, Result};
use serde::{Deserialize, Serialize};

use super::sparse;

/// A checked listing, with where each file's bytes are.
pub(crate) struct FolderIndex {
    entries: Vec<Entry>,
    offsets: Vec<u64>,
    children: Vec<Vec<usize>>,
}

/// One file or folder of a [`FolderIndex`].
#[derive(Clone, Copy)]
pub(crate) struct FolderEntry<'a> {
    index: &'a FolderIndex,
    position: usize,
}

/// With the item's bytes, all that another process needs to find an entry again.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Bookmark {
    listing_bytes: u64,
    size: u64,
    position: usize,
}

impl FolderIndex {
    /// Reads the listing from the start of `data`, which has been verified that far.
    pub(crate) fn read(data: &File, manifest: &Manifest) -> Result<Self> {
        Self::read_listing(data, manifest.listing_bytes(), manifest.size)
    }

    /// Reads the index that `bookmark` was made in.
    pub(crate) fn reopen(data: &File, bookmark: Bookmark) -> Result<Self> {
        Self::read_listing(data, bookmark.listing_bytes, bookmark.size)
    }

    fn read_listing(data: &File, listing_bytes: u64, size: u64) -> Result<Self> {
        let mut bytes = vec![0; listing_bytes as usize];
        data.read_exact_at(&mut bytes, 0).map_err(Error::failed)?;
        Self::decode(&bytes, size)
    }

    /// For the verified listing of a folder whose files add up to `size`.
    pub(crate) fn decode(listing: &[u8], size: u64) -> Result<Self> {
        let entries = listing::decode(listing, size).map_err(Error::failed)?;
        Ok(Self::new(entries, listing.len() as u64))
    }

    /// About how much memory it takes.
    pub(super) fn footprint(&self) -> u64 {
        self.offsets[0] + 128 * self.entries.len() as u64
    }

    pub(crate) fn at(&self, Bookmark { position, .. }: Bookmark) -> Option<FolderEntry<'_>> {
        let index = self;
        (position < self.entries.len()).then_some(FolderEntry { index, position })
    }

    /// The first file's bytes are at `start` in the item.
    pub(crate) fn new(entries: Vec<Entry>, start: u64) -> Self {
        let (mut offsets, mut next) = (Vec::with_capacity(entries.len()), start);
        let mut children = vec![Vec::new(); entries.len()];
        for (position, entry) in entries.iter().enumerate() {
            offsets.push(next);
            next += entry.size();
            if position > 0 {
                children[entry.parent as usize].push(position);
            }
        }
        Self {
            entries,
            offsets,
            children,
        }
    }

    pub(crate) fn top(&self) -> FolderEntry<'_> {
        FolderEntry {
            index: self,
            position: 0,
        }
    }

    /// The entry at `path`. A name that differs only in how its accents are composed is found too.
    pub(crate) fn find(&self, path: &Path) -> Option<FolderEntry<'_>> {
        path.components().try_fold(self.top(), |folder, part| {
            let Component::Normal(name) = part else {
                return matches!(part, Component::CurDir | Component::RootDir).then_some(folder);
            };
            let composed = |name: &OsStr| name.to_str().map(|name| nfc(name).into_owned());
            let exact = folder.children().find(|child| child.name() == name);
            exact.or_else(|| {
                let wanted = composed(name)?;
                folder
                    .children()
                    .find(|child| composed(child.name()).as_ref() == Some(&wanted))
            })
        })
    }
}

impl<'a> FolderEntry<'a> {
    fn entry(self) -> &'a Entry {
        &self.index.entries[self.position]
    }

    pub(crate) fn name(self) -> &'a OsStr {
        OsStr::from_bytes(&self.entry().name)
    }

    /// From the top of the item, as the listing spells it.
    pub(crate) fn path(self) -> PathBuf {
        let parent = |it: &Self| {
            let position = it.entry().parent as usize;
            (it.position > 0).then_some(Self { position, ..self })
        };
        let upwards = Vec::from_iter(std::iter::successors(Some(self), parent));
        upwards.into_iter().rev().skip(1).map(Self::name).collect()
    }

    pub(crate) fn kind(self) -> Kind {
        self.entry().kind
    }

    pub(crate) fn modified(self) -> Stamp {
        self.entry().modified
    }

    pub(crate) fn children(self) -> impl Iterator<Item = Self> {
        let positions = self.index.children[self.position].iter();
        positions.map(move |&position| Self { position, ..self })
    }

    /// Where its content is in the item's bytes, if it is a file.
    pub(crate) fn bytes(self) -> Option<Range<u64>> {
        let start = self.index.offsets[self.position];
        (self.kind() != Kind::Folder).then(|| start..start + self.entry().size())
    }

    /// The same for every file at or under it.
    pub(crate) fn file_ranges(self) -> Vec<Range<u64>> {
        let (mut ranges, mut pending) = (Vec::new(), vec![self]);
        while let Some(entry) = pending.pop() {
            pending.extend(entry.children());
            ranges.extend(entry.bytes());
        }
        ranges
    }

    /// Fills a new file with this one's content, from the item's `data`.
    pub(crate) fn copy(self, data: &File, to: &File) -> io::Result<()> {
        sparse::copy(data, self.bytes().unwrap_or_default(), to)
    }

    pub(crate) fn bookmark(self) -> Bookmark {
        Bookmark {
            listing_bytes: self.index.offsets[0],
            size: self.index.entries.iter().map(Entry::size).sum(),
            position: self.position,
        }
    }
}
