//! Where a path inside a folder item, or a range of one file, lies in the item's bytes.

use std::ffi::OsStr;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use phera_wire::message::{GROUP_BYTES, MAX_RUNS, Part};
use phera_wire::{Error, ItemName, Manifest, Result};
use roaring::RoaringBitmap;

use super::{FolderEntry, FolderIndex, groups_of};

pub(crate) struct PartExtent {
    /// The groups that a reader needs, which include the listing's.
    pub(crate) runs: Vec<Range<u32>>,
    /// What the reader is charged for.
    pub(crate) size: u64,
}

impl FolderIndex {
    pub(crate) fn entry_at(&self, item: &ItemName, part: &Part) -> Result<FolderEntry<'_>> {
        let path = Path::new(OsStr::from_bytes(&part.path));
        self.find(path)
            .ok_or_else(|| Error::not_found(format_args!("{item} has no {}", path.display())))
    }

    pub(crate) fn bytes_of(&self, item: &ItemName, part: &Part) -> Result<Vec<Range<u64>>> {
        let entry = self.entry_at(item, part)?;
        match &part.range {
            None => Ok(entry.file_ranges()),
            Some(range) => {
                let file = entry.bytes().ok_or_else(|| not_a_file(item))?;
                Ok(vec![narrow(&file, range)?])
            }
        }
    }

    pub(crate) fn extent(&self, manifest: &Manifest, part: &Part) -> Result<PartExtent> {
        let mut size = 0;
        let mut groups = RoaringBitmap::from_iter(groups_of(0..manifest.listing_bytes()));
        for bytes in self.bytes_of(&manifest.item, part)? {
            let its_groups = groups_of(bytes.clone());
            // A range costs whole groups, or a reader could take each group for the price of a byte.
            size += match part.range {
                Some(_) => its_groups.len() as u64 * GROUP_BYTES,
                None => bytes.end - bytes.start,
            };
            groups.insert_range(its_groups);
        }
        let mut runs: Vec<Range<u32>> = Vec::new();
        for group in groups {
            let is_full = runs.len() == MAX_RUNS;
            match runs.last_mut().filter(|run| run.end == group || is_full) {
                Some(run) => run.end = group + 1,
                None => runs.push(group..group + 1),
            }
        }
        Ok(PartExtent { runs, size })
    }
}

pub(crate) fn not_a_file(item: &ItemName) -> Error {
    Error::bad_input(format_args!(
        "that is a folder; name one file inside {item}"
    ))
}

/// Where a `range` of a file lies in the item's bytes. One that passes the file's end is cut short.
pub(crate) fn narrow(file: &Range<u64>, range: &Range<u64>) -> Result<Range<u64>> {
    let size = file.end - file.start;
    if range.start > range.end.min(size) {
        return Err(Error::bad_input(format_args!(
            "the range from {} to {} is not within the file's {size} bytes",
            range.start, range.end
        )));
    }
    Ok(file.start + range.start..file.start + range.end.min(size))
}
