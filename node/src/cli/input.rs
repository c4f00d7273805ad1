//! Reading the arguments that several commands share.

use std::path::{Path, PathBuf};

use phera_net::terminal::note;
use phera_policy::nfc;
use phera_wire::{Attrs, Error, Result};

pub(super) fn optional_attrs(pairs: &[String]) -> Result<Option<Attrs>> {
    (!pairs.is_empty())
        .then(|| Attrs::from_pairs(pairs))
        .transpose()
}

pub(super) fn composed(text: &str) -> String {
    nfc(text).into_owned()
}

/// The real path of what is to be published or put.
pub(super) fn source(given: &Path) -> Result<PathBuf> {
    let path = given.canonicalize().map_err(|error| {
        Error::bad_input(format_args!("cannot read {}: {error}", given.display()))
    })?;
    if given.components().as_path().is_symlink() {
        note(format_args!(
            "note: {} is a link, so {} is published",
            given.display(),
            path.display()
        ));
    }
    Ok(path)
}
