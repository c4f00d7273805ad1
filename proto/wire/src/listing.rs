//! The table of contents at the start of a folder item.
//!
//! Entries name their parent by position and carry one path component each, so no listing that
//! decodes can describe a path outside the folder. There is no entry for a link.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};

use crate::{Error, Result, codec};

/// A reader holds the listing in memory. This is room for several million files.
pub const MAX_LISTING_BYTES: u64 = 256 << 20;
pub const MAX_ENTRIES: usize = 4_000_000;
pub const MAX_DEPTH: u16 = 512;
const MAX_NAME_BYTES: usize = 1024;

/// A modification time, to the nanosecond.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stamp {
    pub seconds: i64,
    pub nanos: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Kind {
    Folder,
    File { size: u64, executable: bool },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    /// The position of the folder that holds it. The first entry is the top, and has no name.
    pub parent: u32,
    #[serde(with = "serde_bytes")]
    pub name: Vec<u8>,
    pub kind: Kind,
    pub modified: Stamp,
}

impl Entry {
    pub fn size(&self) -> u64 {
        match self.kind {
            Kind::Folder => 0,
            Kind::File { size, .. } => size,
        }
    }
}

pub fn encode(entries: &[Entry]) -> Vec<u8> {
    entries.iter().flat_map(codec::encode).collect()
}

/// Reads a listing whose files must add up to `size` bytes.
pub fn decode(mut bytes: &[u8], size: u64) -> Result<Vec<Entry>> {
    let mut entries = Vec::new();
    while !bytes.is_empty() {
        if entries.len() == MAX_ENTRIES {
            return Err(unsafe_listing("it has too many entries"));
        }
        let (entry, rest) = codec::decode_prefix(bytes)?;
        entries.push(entry);
        bytes = rest;
    }
    check(&entries, size)?;
    Ok(entries)
}

fn check(entries: &[Entry], size: u64) -> Result<()> {
    let Some((
        Entry {
            kind: Kind::Folder,
            parent: 0,
            ..
        },
        rest,
    )) = entries.split_first()
    else {
        return Err(unsafe_listing("it does not start with the top folder"));
    };
    let mut depths = vec![0];
    let mut seen = HashSet::new();
    for entry in rest {
        let parent = entry.parent as usize;
        let shown = || String::from_utf8_lossy(&entry.name);
        let is_component = !matches!(&entry.name[..], b"" | b"." | b"..")
            && entry.name.len() <= MAX_NAME_BYTES
            && !entry.name.iter().any(|byte| matches!(byte, b'/' | 0));
        if !is_component {
            return Err(unsafe_listing(format_args!(
                "{:?} is not a plain file name",
                shown()
            )));
        }
        match depths.get(parent) {
            Some(&depth) if entries[parent].kind == Kind::Folder && depth < MAX_DEPTH => {
                depths.push(depth + 1);
            }
            _ => {
                return Err(unsafe_listing(format_args!(
                    "{:?} is in no usable folder",
                    shown()
                )));
            }
        }
        if !seen.insert((parent, &entry.name)) {
            return Err(unsafe_listing(format_args!("{:?} is there twice", shown())));
        }
    }
    match entries
        .iter()
        .try_fold(0u64, |sum, entry| sum.checked_add(entry.size()))
    {
        Some(total) if total == size => Ok(()),
        _ => Err(unsafe_listing("its files do not add up to the item's size")),
    }
}

fn unsafe_listing(fault: impl std::fmt::Display) -> Error {
    Error::failed(format_args!(
        "the folder's listing is refused, since {fault}; ask its owner to publish it again"
    ))
}
