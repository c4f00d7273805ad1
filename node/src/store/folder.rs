//! Finding the files in a folder item, whose bytes are a listing and then each file's content.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::{Component, Path};

use phera_policy::nfc;
use phera_wire::listing::{self, Entry, Kind, Stamp};
use phera_wire::{Error, Manifest, Result};

/// A checked listing, with where each file's bytes are.
pub(crate) struct FolderIndex {
    data: File,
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

impl FolderIndex {
    /// Reads the listing from the start of `data`, which has been verified that far.
    pub(crate) fn read(data: File, manifest: &Manifest) -> Result<Self> {
        let mut bytes = vec![0; manifest.listing_bytes() as usize];
        data.read_exact_at(&mut bytes, 0).map_err(Error::failed)?;
        let entries = listing::decode(&bytes, manifest.size).map_err(Error::failed)?;
        Ok(Self::new(data, entries, manifest.listing_bytes()))
    }

    /// The first file's bytes are at `start` in `data`.
    pub(crate) fn new(data: File, entries: Vec<Entry>, start: u64) -> Self {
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
            data,
            entries,
            offsets,
            children,
        }
    }

    /// The entry at `path`. A name that differs only in how its accents are composed is found too.
    pub(crate) fn find(&self, path: &Path) -> Option<FolderEntry<'_>> {
        let top = FolderEntry {
            index: self,
            position: 0,
        };
        path.components().try_fold(top, |folder, part| {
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

    /// Writes a file's content. Into another file, the kernel does the copying.
    pub(crate) fn copy_to(self, writer: &mut impl Write) -> io::Result<()> {
        let mut data = &self.index.data;
        data.seek(SeekFrom::Start(self.index.offsets[self.position]))?;
        io::copy(&mut data.take(self.entry().size()), writer).map(drop)
    }
}
