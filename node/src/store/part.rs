//! Where a part of a version lies in its bytes.

use std::ffi::OsStr;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use phera_wire::audit::Portion;
use phera_wire::message::{GROUP_BYTES, MAX_RUNS, Part};
use phera_wire::{ByteRange, Error, ItemName, Manifest, Result};
use roaring::RoaringBitmap;

use super::{FolderEntry, FolderIndex, groups_of};

pub(crate) struct PartExtent {
    /// The groups that a reader needs, which include a folder's listing.
    pub(crate) runs: Vec<Range<u32>>,
    /// What the reader is charged for.
    pub(crate) size: u64,
    /// What the audit trail calls it. A listing has no name.
    pub(crate) portion: Option<Portion>,
}

impl PartExtent {
    pub(crate) fn of_listing(manifest: &Manifest) -> Self {
        Self {
            runs: vec![groups_of(0..manifest.listing_bytes())],
            size: 0,
            portion: None,
        }
    }

    /// For an item that is a single file of this size.
    pub(crate) fn of_file(size: u64, part: &Part) -> Result<Self> {
        let (Some([]), Some(range)) = (part.path(), part.range()) else {
            return Err(Error::bad_input("only a folder has a listing and paths"));
        };
        let bytes = range.within(size)?;
        Ok(Self {
            runs: vec![groups_of(bytes.clone())],
            size: price_of_range(&bytes, size),
            portion: Some(Portion::new("", Some(bytes))),
        })
    }
}

/// A range costs whole groups, or a reader could take each group for the price of a byte.
fn price_of_range(bytes: &Range<u64>, file_size: u64) -> u64 {
    (groups_of(bytes.clone()).len() as u64 * GROUP_BYTES).min(file_size)
}

impl FolderIndex {
    pub(crate) fn entry_at(&self, item: &ItemName, path: &[u8]) -> Result<FolderEntry<'_>> {
        let path = Path::new(OsStr::from_bytes(path));
        self.find(path).ok_or_else(|| {
            Error::not_found(format_args!(
                "{item} has no {}; `phera-node ls {item}` shows what it has",
                path.display()
            ))
        })
    }

    /// Where the wanted bytes of the part's files are. The listing's are not among them.
    pub(crate) fn bytes_of(&self, item: &ItemName, part: &Part) -> Result<Vec<Range<u64>>> {
        let Some(path) = part.path() else {
            return Ok(Vec::new());
        };
        match part.range() {
            None => Ok(self.entry_at(item, path)?.file_ranges()),
            Some(range) => Ok(vec![self.range_of_file(item, path, range)?]),
        }
    }

    /// Where a range of the file at `path` is in the item's bytes.
    pub(crate) fn range_of_file(
        &self,
        item: &ItemName,
        path: &[u8],
        range: ByteRange,
    ) -> Result<Range<u64>> {
        let file = self.entry_at(item, path)?.bytes();
        let file = file.ok_or_else(|| not_a_file(item, path))?;
        let bytes = range.within(file.end - file.start)?;
        Ok(file.start + bytes.start..file.start + bytes.end)
    }

    pub(crate) fn extent(&self, manifest: &Manifest, part: &Part) -> Result<PartExtent> {
        let Some(path) = part.path() else {
            return Ok(PartExtent::of_listing(manifest));
        };
        let entry = self.entry_at(&manifest.item, path)?;
        let file = entry.bytes().unwrap_or_default();
        let (mut size, mut in_file) = (0, None);
        let mut groups = RoaringBitmap::from_iter(groups_of(0..manifest.listing_bytes()));
        for bytes in self.bytes_of(&manifest.item, part)? {
            if part.range().is_some_and(|it| it != ByteRange::ALL) {
                size = price_of_range(&bytes, file.end - file.start);
                in_file = Some(bytes.start - file.start..bytes.end - file.start);
            } else {
                size += bytes.end - bytes.start;
            }
            groups.insert_range(groups_of(bytes));
        }
        Ok(PartExtent {
            runs: runs_of(groups),
            size,
            portion: Some(Portion::new(&entry.path().to_string_lossy(), in_file)),
        })
    }
}

fn runs_of(groups: RoaringBitmap) -> Vec<Range<u32>> {
    let mut runs: Vec<Range<u32>> = Vec::new();
    for group in groups {
        let is_full = runs.len() == MAX_RUNS;
        match runs.last_mut().filter(|run| run.end == group || is_full) {
            Some(run) => run.end = group + 1,
            None => runs.push(group..group + 1),
        }
    }
    runs
}

pub(crate) fn not_a_file(item: &ItemName, path: &[u8]) -> Error {
    let name = match path {
        [] => item.to_string(),
        _ => format!("{item}/{}", String::from_utf8_lossy(path)),
    };
    Error::bad_input(format_args!(
        "{name} is a folder; name one file inside it, which `phera-node ls` shows, or save it with \
         `get -o PATH`"
    ))
}
