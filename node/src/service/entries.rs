//! The rows of `ls`, from a folder's index.

use std::os::unix::ffi::{OsStrExt, OsStringExt};

use data_encoding::HEXLOWER;
use jiff::Timestamp;
use phera_wire::listing::{Kind, MAX_LISTING_BYTES, Stamp};
use phera_wire::{Error, Layout, Manifest, Result};

use crate::reports::{EntryKind, ListedEntry};
use crate::store::FolderEntry;

/// `None` for a folder item.
pub(super) fn entry_of_file(manifest: &Manifest) -> Option<ListedEntry> {
    let Layout::File { modified, .. } = manifest.layout else {
        return None;
    };
    let name = manifest.item.path().rsplit('/').next()?;
    Some(row(
        name.as_bytes(),
        EntryKind::File,
        manifest.size,
        modified,
    ))
}

/// A file's own row, or those of what is in a folder. They are in order of name, each folder before
/// what is in it.
pub(super) fn entries_under(top: FolderEntry<'_>, is_recursive: bool) -> Result<Vec<ListedEntry>> {
    let mut walk = RowBuilder {
        rows: Vec::new(),
        path: top.path().into_os_string().into_vec(),
        path_bytes: 0,
        is_recursive,
    };
    match top.kind() {
        Kind::Folder => walk.add_children(top)?,
        Kind::File { .. } => walk.add(top)?,
    };
    Ok(walk.rows)
}

struct RowBuilder {
    rows: Vec<ListedEntry>,
    /// Of the entry that is being added.
    path: Vec<u8>,
    /// Each row repeats its folders' names, so a small listing could make rows without end.
    path_bytes: u64,
    is_recursive: bool,
}

impl RowBuilder {
    /// Returns the size of the files at or under it. It recurses as deep as the listing goes, which is
    /// capped.
    fn add(&mut self, entry: FolderEntry<'_>) -> Result<u64> {
        self.path_bytes += self.path.len() as u64;
        if self.path_bytes > MAX_LISTING_BYTES {
            return Err(Error::bad_input(
                "its paths are too many to list at once; list one folder inside it at a time",
            ));
        }
        let (kind, size) = match entry.kind() {
            Kind::File { size, .. } => (EntryKind::File, size),
            Kind::Folder => (EntryKind::Folder, 0),
        };
        let position = self.rows.len();
        self.rows
            .push(row(&self.path, kind, size, entry.modified()));
        if kind == EntryKind::Folder {
            self.rows[position].size = match self.is_recursive {
                true => self.add_children(entry)?,
                false => entry.file_ranges().iter().map(|it| it.end - it.start).sum(),
            };
        }
        Ok(self.rows[position].size)
    }

    fn add_children(&mut self, folder: FolderEntry<'_>) -> Result<u64> {
        let mut children = Vec::from_iter(folder.children());
        children.sort_by_key(|it| it.name());
        let (length, mut size) = (self.path.len(), 0);
        for child in children {
            self.path.extend((length > 0).then_some(b'/'));
            self.path.extend(child.name().as_bytes());
            size += self.add(child)?;
            self.path.truncate(length);
        }
        Ok(size)
    }
}

fn row(path: &[u8], kind: EntryKind, size: u64, modified: Stamp) -> ListedEntry {
    let nanos = i32::try_from(modified.nanos).ok();
    ListedEntry {
        path: String::from_utf8_lossy(path).into_owned(),
        path_bytes: str::from_utf8(path).is_err().then(|| HEXLOWER.encode(path)),
        kind,
        size,
        modified: nanos.and_then(|it| Timestamp::new(modified.seconds, it).ok()),
    }
}
