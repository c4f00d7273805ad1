//! What is phera's own, and so is never published: any member's, and under any name.

use std::ffi::OsStr;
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
    for folder in path.ancestors() {
        let has = |name: &str| folder.join(name).is_file();
        if let Some(kind) = folder_kind(folder.file_name().unwrap_or_default(), has) {
            return Err(Error::bad_input(format_args!(
                "{} is {kind}, so nothing in it is published; publish a copy from elsewhere",
                folder.display()
            )));
        }
    }
    Ok(())
}
