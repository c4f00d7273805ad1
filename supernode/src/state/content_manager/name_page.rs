//! One page of a folder's file names, with an index of its own. It is built once and never changed,
//! so it lives in a few flat arrays.

use std::ops::Range;

use phera_wire::message::{DirectoryNames, MAX_NAMES_A_PAGE, PAGE_BYTES};
use phera_wire::{Error, Result};
use roaring::RoaringBitmap;
use smol_str::SmolStr;

use super::words::Words;

/// A position in `names`. A page has at most [`MAX_NAMES_A_PAGE`] files, and as many directories.
type NameId = u16;

pub(crate) struct NamePage {
    /// Each directory's path, and then the names of its files.
    names: Texts,
    /// Which of `names` are directories.
    directories: Box<[NameId]>,
    /// In order.
    terms: Texts,
    /// The names that have each term, one term after another.
    postings: Box<[NameId]>,
    posting_ends: Box<[u32]>,
}

impl NamePage {
    pub(crate) fn new(directories: &[DirectoryNames]) -> Result<Self> {
        let size: usize = directories.iter().map(DirectoryNames::size).sum();
        let files = || directories.iter().flat_map(DirectoryNames::files).count();
        if size > PAGE_BYTES || directories.len().max(files()) > MAX_NAMES_A_PAGE {
            return Err(Error::bad_input("the page of file names is too large"));
        }
        let (mut names, mut starts) = (Vec::new(), Vec::new());
        for directory in directories {
            starts.push(names.len() as NameId);
            names.push(directory.path.as_str());
            names.extend(directory.files());
        }
        let mut pairs = Vec::new();
        for (at, name) in (0..=NameId::MAX).zip(&names) {
            pairs.extend(Words::of(name).terms().map(|term| (SmolStr::new(term), at)));
        }
        pairs.sort_unstable();
        pairs.dedup();
        let by_term = || pairs.chunk_by(|a, b| a.0 == b.0);
        let posting_ends = by_term().scan(0, |end, group| {
            *end += group.len() as u32;
            Some(*end)
        });
        Ok(Self {
            names: Texts::new(names.into_iter()),
            directories: starts.into(),
            terms: Texts::new(by_term().map(|group| group[0].0.as_str())),
            postings: pairs.iter().map(|(_, at)| *at).collect(),
            posting_ends: posting_ends.collect(),
        })
    }

    pub(super) fn file_count(&self) -> usize {
        self.names.len() - self.directories.len()
    }

    pub(super) fn memory(&self) -> usize {
        size_of::<Self>()
            + self.names.memory()
            + size_of_val(&*self.directories)
            + self.terms.memory()
            + size_of_val(&*self.postings)
            + size_of_val(&*self.posting_ends)
    }

    /// In order.
    pub(super) fn terms(&self) -> impl Iterator<Item = &str> {
        (0..self.terms.len()).map(|at| self.terms.get(at))
    }

    pub(super) fn name(&self, at: u32) -> &str {
        self.names.get(at as usize)
    }

    /// The files among `names`, and those in the directories among them.
    pub(super) fn files_under(&self, names: &RoaringBitmap) -> RoaringBitmap {
        let mut files = names.clone();
        let mut rest = &*self.directories;
        // It leaps from one directory with any of the names to the next.
        while let Some(from) = rest.first()
            && let Some(name) = names.range(u32::from(*from)..).next()
        {
            let (passed, later) = rest.split_at(rest.partition_point(|at| u32::from(*at) <= name));
            if passed.last().is_some_and(|at| u32::from(*at) == name) {
                let end = later
                    .first()
                    .map_or(self.names.len() as u32, |at| u32::from(*at));
                files.remove(name);
                files.insert_range(name + 1..end);
            }
            rest = later;
        }
        files
    }

    pub(super) fn directory_of(&self, file: u32) -> u32 {
        let before = self.directories.partition_point(|at| u32::from(*at) < file);
        self.directories[before - 1].into()
    }

    pub(super) fn path(&self, file: u32) -> String {
        let directory = self.name(self.directory_of(file));
        let slash = if directory.is_empty() { "" } else { "/" };
        [directory, slash, self.name(file)].concat()
    }

    /// The names that have the term `letters`, or with `is_beginning` those of each term that starts so.
    pub(super) fn postings(&self, letters: &str, is_beginning: bool) -> &[NameId] {
        let from = self.terms.count_while(|term| term < letters);
        let to = (self.terms)
            .count_while(|term| term <= letters || is_beginning && term.starts_with(letters));
        &self.postings[span(&self.posting_ends, from..to)]
    }
}

/// A list of strings in two allocations.
struct Texts {
    joined: Box<str>,
    ends: Box<[u32]>,
}

impl Texts {
    fn new<'a>(texts: impl Iterator<Item = &'a str>) -> Self {
        let mut joined = String::new();
        let ends = texts.map(|text| {
            joined.push_str(text);
            joined.len() as u32
        });
        Self {
            ends: ends.collect(),
            joined: joined.into(),
        }
    }

    fn len(&self) -> usize {
        self.ends.len()
    }

    fn memory(&self) -> usize {
        self.joined.len() + size_of_val(&*self.ends)
    }

    fn get(&self, at: usize) -> &str {
        &self.joined[span(&self.ends, at..at + 1)]
    }

    /// By binary search, so those for which it `holds` must come first.
    fn count_while(&self, holds: impl Fn(&str) -> bool) -> usize {
        let (mut low, mut high) = (0, self.len());
        while low < high {
            let middle = low.midpoint(high);
            match holds(self.get(middle)) {
                true => low = middle + 1,
                false => high = middle,
            }
        }
        low
    }
}

/// Where these `pieces` lie together, given where each piece ends.
fn span(ends: &[u32], pieces: Range<usize>) -> Range<usize> {
    let start_of = |piece: usize| piece.checked_sub(1).map_or(0, |last| ends[last] as usize);
    start_of(pieces.start)..start_of(pieces.end)
}
