//! The Deletion gate. The store deletes a version only when handed a [`Deletion`], and only [`fate`]
//! makes one for a version that was ever acknowledged. Whatever else is cleared away goes through
//! [`remove_own`], which refuses what phera did not make.

use std::fs;
use std::path::Path;

use phera_wire::{BlobId, Digest, Item, Version};

/// Leave to delete one version's bytes.
#[derive(Debug, PartialEq)]
pub(crate) struct Deletion(BlobId);

impl Deletion {
    /// For bytes that no record names, in a state that is known to be the newest.
    pub(crate) fn of_unacknowledged(blob: BlobId) -> Self {
        Self(blob)
    }

    pub(crate) fn blob(&self) -> BlobId {
        self.0
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Reason<'a> {
    /// A later record of the item does not name these bytes. `is_heir` says that it is signed by
    /// another key, for which the version's own has signed.
    Superseded { by: &'a Item, is_heir: bool },
    /// The supernode says that a later record does not, and has not shown it.
    SaidToBeSuperseded,
    /// This host should not, or need not, hold it. A survey found the `secured` version elsewhere.
    Surplus {
        secured: Option<BlobId>,
        owners: &'a OwnersVersions,
    },
    /// This host's own user asked for just that.
    ClearedByUser,
}

/// Which versions an item's owner has on its own disk.
#[derive(Debug)]
pub(crate) enum OwnersVersions {
    Known(Vec<BlobId>),
    /// A supernode of the first release cannot tell. An owner fetches what it signs in.
    SignedIn,
    OutOfReach,
}

#[derive(Debug, PartialEq)]
pub(crate) enum Fate {
    Delete(Deletion),

    /// It may be the last copy, and stays outside the record until someone with the right decides.
    Pin,
    /// The same, but its number has been given to other bytes, so no later record can speak for it.
    Contest,
    /// It may be the last copy, and is served as before.
    Keep,
}

/// What becomes of a version of `item` that there is a `reason` to delete.
pub(crate) fn fate(item: &Item, version: &Version, reason: Reason<'_>) -> Fate {
    let (number, delete) = (
        version.manifest.version,
        Fate::Delete(Deletion(version.blob)),
    );
    let is_signed_in = number <= item.signed_in();
    match reason {
        Reason::Superseded { by, is_heir } if is_heir || by.owner().key == item.owner().key => {
            match by.version(number) {
                Some(other) if other.manifest.hash != version.manifest.hash => Fate::Contest,
                _ if by.overlooks(number) => Fate::Pin,
                _ => delete,
            }
        }
        // A dishonest supernode can give the owner's name to a key of its own.
        Reason::Superseded { .. } => Fate::Pin,
        Reason::SaidToBeSuperseded if is_signed_in => delete,
        Reason::SaidToBeSuperseded => Fate::Pin,
        Reason::Surplus { secured, owners } => {
            let is_elsewhere = secured == Some(version.blob)
                || match owners {
                    OwnersVersions::Known(held) => held.contains(&version.blob),
                    OwnersVersions::SignedIn => is_signed_in,
                    OwnersVersions::OutOfReach => false,
                };
            if is_elsewhere { delete } else { Fate::Keep }
        }
        Reason::ClearedByUser => delete,
    }
}

/// Deletes a blob's file or a workspace. The store or the state folder may be one that held a user's
/// files already, so anything else is left alone, and so is a workspace with anything else in it.
pub(super) fn remove_own(path: &Path) {
    let Ok(found) = fs::symlink_metadata(path) else {
        return;
    };
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let _already_gone = match found.is_dir() {
        true if is_workspace_name(&name) && holds_only_work(path) => fs::remove_dir_all(path),
        false if found.is_symlink() && is_workspace_name(&name) => fs::remove_file(path),
        false if found.is_file() && is_blob_name(&name) => fs::remove_file(path),
        _ => return tracing::debug!("left {} alone, since phera did not make it", path.display()),
    };
}

fn is_digest(text: &str) -> bool {
    text.len() == 64
        && text
            .bytes()
            .all(|it| matches!(it, b'0'..=b'9' | b'a'..=b'f'))
}

fn is_blob_name(name: &str) -> bool {
    blob_of_file(name).is_some()
}

pub(super) fn blob_of_file(name: &str) -> Option<BlobId> {
    match name.split_once('.')? {
        (id, "data" | "tree") => blob_named(id),
        _ => None,
    }
}

pub(super) fn blob_named(id: &str) -> Option<BlobId> {
    let bytes = data_encoding::HEXLOWER.decode(id.as_bytes()).ok()?;
    Some(BlobId(Digest(bytes.try_into().ok()?)))
}

/// A digest, perhaps with words before it and a number after.
pub(super) fn is_workspace_name(name: &str) -> bool {
    let is_known = |part| matches!(part, ".phera" | "publishing" | "reading");
    let mut parts = name.split('-').skip_while(|part| is_known(*part));
    parts.next().is_some_and(is_digest) && parts.all(|part| part.parse::<u32>().is_ok())
}

fn holds_only_work(folder: &Path) -> bool {
    const NAMES: [&str; 6] = ["data", "tree", "usage", "wanted", "cherished", "unpacked"];
    let is_work = |name: &str| {
        NAMES.contains(&name)
            || is_blob_name(name)
            || name.strip_prefix("usage-").is_some_and(is_digest)
    };
    let mut entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries.all(|entry| entry.file_name().to_str().is_some_and(is_work))
}
