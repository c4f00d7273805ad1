//! Items' bytes on this node's disk: finished versions, and the folders of unfinished ones.

mod blob;
mod content;
mod deletion;
mod disk;
mod folder;
mod index_cache;
mod part;
mod partials;
pub(crate) mod sparse;
pub(crate) mod staging;

pub(crate) use self::blob::{Blob, BlobRoot, Fault, groups_of};
pub(crate) use self::content::{StagedBlob, Store};
pub(crate) use self::deletion::{Deletion, Fate, OwnersVersions, Reason, fate};
pub(crate) use self::disk::{blocking, free_space_beside, link_or_copy};
pub(crate) use self::folder::{Bookmark, FolderEntry, FolderIndex};
pub(crate) use self::index_cache::IndexCache;
pub(crate) use self::part::{PartExtent, not_a_file};
pub(crate) use self::partials::{Partials, Workspace};
