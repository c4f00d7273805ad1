//! What is phera's own, and so is never published: any member's, and under any name.

use std::ffi::OsStr;
use std::fmt::Display;
use std::path::Path;

use phera_net::Home;
use phera_wire::{Error, Result};

use crate::store::Store;
use crate::store::staging::is_staging_name;

/// What a folder is, if it is phera's. `has` says whether it holds a file of some name.
pub(super) fn folder_kind(name: &OsStr, has: impl Fn(&str) -> bool) -> Option<&'static str> {
    if is_staging_name(name) {
        Some("an unfinished get")
    } else if Home::is_state_folder(&has) {
        Some("a member's own folder, which holds its private key")
    } else if Store::is_store(&has) {
        Some("a node's store, which holds others' items")
    } else {
        None
    }
}

/// `path` has no link in it.
pub(super) fn check_outside_state(path: &Path) -> Result<()> {
    let mut folders = path.ancestors();
    folders.try_for_each(|folder| check_not_private(folder, folder.display()))
}

pub(super) fn check_not_private(folder: &Path, shown_as: impl Display) -> Result<()> {
    let has = |name: &str| folder.join(name).is_file();
    match folder_kind(folder.file_name().unwrap_or_default(), has) {
        None => Ok(()),
        Some(kind) => Err(Error::bad_input(format_args!(
            "{shown_as} is {kind}, so nothing in it is published; publish a copy from elsewhere"
        ))),
    }
}
