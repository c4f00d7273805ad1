//! What the rest of the node asks of a document format. It speaks only of schemas, documents and
//! targets; XML is the one format behind it. Everything here blocks, and only [`gather`] touches
//! the disk.

use std::path::{Path, PathBuf};

use phera_policy::view::{Target, View};
use phera_wire::{Bundle, Error, Result};

use super::made::Made;
use super::task::{Outcome, Task};
use super::{worker, xml};

/// A document is held in memory while its view is made.
pub(crate) const MAX_DOCUMENT_BYTES: u64 = 64 << 20;

#[derive(Debug)]
pub(crate) struct Gathered {
    pub(crate) bundle: Bundle,
    pub(crate) warnings: Vec<String>,
}

/// Collects a schema and the local files that it refers to, and checks that they compile. URLs are
/// looked up in these XML catalogs, and then in the usual ones. It is for the command line, not the
/// daemon.
pub(crate) fn gather(root: &Path, catalogs: &[PathBuf]) -> Result<Gathered> {
    let (root, named) = (root.to_owned(), catalogs.to_vec());
    let listed = std::env::var("XML_CATALOG_FILES").ok();
    worker::contained(worker::MAX_TIME, move || {
        let mut catalogs = xml::Catalogs::new(&named, listed.as_deref())?;
        xml::gather(&root, &mut catalogs, |bundle| {
            check_bundle(&bundle).map(|warnings| Gathered { bundle, warnings })
        })
    })
}

/// Checks that a schema compiles, seeing only its own files, and warns of what was let pass.
pub(crate) fn check_bundle(schema: &Bundle) -> Result<Vec<String>> {
    let task = Task::Check(Some(schema.clone()), Vec::new());
    run(task, &[]).map(|it| it.warnings)
}

/// Refuses a rule that could never match, since whatever it was meant for would be shown.
pub(crate) fn check_rules(schema: Option<&Bundle>, view: &View) -> Result<()> {
    if view.requires_valid() && schema.is_none() {
        return Err(Error::bad_input(
            "`require valid` needs a schema; publish the document with `--schema`",
        ));
    }
    let task = Task::Check(schema.cloned(), view.targets().cloned().collect());
    run(task, &[]).map(drop)
}

/// With no schema, checks only that the document is well formed and within the limits.
pub(crate) fn validate(schema: Option<&Bundle>, document: &[u8]) -> Result<()> {
    make(schema, document, &[]).map(drop)
}

/// Validates a document, and warns of each rule that misses it only because of a namespace. The
/// warnings name parts of the document, and so are for its owner.
pub(crate) fn review(
    schema: Option<&Bundle>,
    document: &[u8],
    rules: Vec<Target>,
) -> Result<Vec<String>> {
    run(Task::Review(schema.cloned(), rules), document).map(|it| it.warnings)
}

/// Errors may quote the document, and so are not for a reader's eyes.
pub(crate) fn make(schema: Option<&Bundle>, document: &[u8], hidden: &[Target]) -> Result<Made> {
    run(Task::Make(schema.cloned(), hidden.to_vec()), document).map(|it| it.made)
}

fn run(task: Task, document: &[u8]) -> Result<Outcome> {
    if document.len() as u64 > MAX_DOCUMENT_BYTES {
        return Err(Error::bad_input(format_args!(
            "the document is larger than {} MiB, the limit for schemas and views; split it",
            MAX_DOCUMENT_BYTES >> 20
        )));
    }
    // A unit test's executable cannot be a worker.
    if cfg!(test) {
        let document = document.to_vec();
        return worker::contained(worker::MAX_TIME, move || task.perform(document));
    }
    worker::run(&task, document)
}
