//! Makes the part of a document that a reader may see.
//!
//! This file is the seam: it speaks of schemas, documents and targets, and `xml` is the one format
//! behind it so far. Everything here blocks, and only [`gather`] touches the disk.

#[cfg(test)]
mod tests;
mod worker;
mod xml;

use std::path::Path;

use phera_policy::view::{Target, View};
use phera_wire::{Bundle, Error, Result};

/// A document is held in memory while its view is made.
pub(crate) const MAX_DOCUMENT_BYTES: u64 = 64 << 20;

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Made {
    /// Nothing was removed.
    Original,
    View(Vec<u8>),
}

/// Collects a schema and the local files that it refers to, and checks that they compile.
pub(crate) fn gather(root: &Path) -> Result<Bundle> {
    let root = root.to_owned();
    let bundle = worker::run(None, move |job| xml::gather(job, &root))?;
    check_bundle(&bundle).map(|()| bundle)
}

/// Checks that a schema compiles, seeing only its own files.
pub(crate) fn check_bundle(schema: &Bundle) -> Result<()> {
    worker::run(Some(schema), xml::check_schema)
}

/// Refuses a rule that could never match, since whatever it was meant for would be shown.
pub(crate) fn check_rules(schema: Option<&Bundle>, view: &View) -> Result<()> {
    let targets: Vec<_> = view.targets().cloned().collect();
    if view.requires_valid() && schema.is_none() {
        return Err(Error::bad_input(
            "`require valid` needs a schema; publish the document with `--schema`",
        ));
    }
    worker::run(schema, move |job| xml::check_rules(job, &targets))
}

/// With no schema, checks only that the document is well formed and within the limits.
pub(crate) fn validate(schema: Option<&Bundle>, document: &[u8]) -> Result<()> {
    let document = copy_within_limit(document)?;
    worker::run(schema, move |job| xml::validate(job, document))
}

/// Errors may quote the document, and so are not for a reader's eyes.
pub(crate) fn make(schema: Option<&Bundle>, document: &[u8], hidden: &[Target]) -> Result<Made> {
    let (document, hidden) = (copy_within_limit(document)?, hidden.to_vec());
    worker::run(schema, move |job| xml::make(job, document, &hidden))
}

fn copy_within_limit(document: &[u8]) -> Result<Vec<u8>> {
    if document.len() as u64 > MAX_DOCUMENT_BYTES {
        return Err(Error::bad_input(format_args!(
            "the document is larger than {} MiB, the limit for schemas and views; split it",
            MAX_DOCUMENT_BYTES >> 20
        )));
    }
    Ok(document.to_vec())
}
