//! A document that is read only if a schema or a view needs it, and the recipe for one view.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use phera_net::IoContext;
use phera_net::terminal::size;
use phera_policy::view::Target;
use phera_wire::{Bundle, Error, Layout, Redaction, Result};

use super::format::{self, MAX_DOCUMENT_BYTES};
use super::made::Made;
use crate::store::blocking;

/// A way to get a document's bytes. Most items are not documents, and are never read into memory.
#[derive(Clone)]
pub(crate) struct LazyDocument(Arc<dyn Fn() -> Result<Vec<u8>> + Send + Sync>);

impl LazyDocument {
    pub(crate) fn new(read: impl Fn() -> Result<Vec<u8>> + Send + Sync + 'static) -> Self {
        Self(Arc::new(read))
    }

    pub(crate) fn in_file(path: impl Into<PathBuf>, layout: Layout) -> Self {
        let path = path.into();
        Self::new(move || match layout {
            Layout::File { .. } => read_file(&path),
            Layout::Folder { .. } => Err(not_one_file()),
        })
    }

    /// Blocks while it reads.
    pub(crate) fn read(&self) -> Result<Vec<u8>> {
        self.0()
    }

    /// With no schema, checks only that it is well formed and within the limits.
    pub(crate) async fn validate(self, schema: Option<Arc<Bundle>>) -> Result<()> {
        blocking(move || format::validate(schema.as_deref(), &self.read()?)).await?
    }

    /// Validates it, and warns of each rule that misses it only because of a namespace.
    pub(crate) async fn review(
        self,
        schema: Option<Arc<Bundle>>,
        rules: Vec<Target>,
    ) -> Result<Vec<String>> {
        blocking(move || format::review(schema.as_deref(), &self.read()?, rules)).await?
    }
}

fn read_file(path: &Path) -> Result<Vec<u8>> {
    let found = path.metadata().at("read", path)?;
    if !found.is_file() {
        return Err(not_one_file());
    }
    check_document_size(found.len())?;
    let mut document = Vec::with_capacity(found.len() as usize);
    File::open(path)
        .and_then(|file| file.take(MAX_DOCUMENT_BYTES + 1).read_to_end(&mut document))
        .at("read", path)?;
    Ok(document)
}

pub(crate) fn check_document_size(bytes: u64) -> Result<()> {
    match bytes <= MAX_DOCUMENT_BYTES {
        true => Ok(()),
        false => Err(Error::bad_input(format_args!(
            "the document has {}, and schemas and views take {} MiB at most; split it",
            size(bytes),
            MAX_DOCUMENT_BYTES >> 20
        ))),
    }
}

pub(crate) fn not_one_file() -> Error {
    Error::bad_input("a schema or a `view` is for one XML file, and this is not one")
}

/// A redaction, together with the schemas that it names.
pub(crate) struct Recipe {
    pub(crate) redaction: Redaction,
    /// The document's own schema.
    pub(crate) schema: Option<Arc<Bundle>>,
    /// The schemas that the view must be valid against.
    pub(crate) outputs: Vec<Arc<Bundle>>,
}

impl Recipe {
    /// Makes the view. It blocks, and its errors may quote the document.
    pub(crate) fn apply(&self, document: &[u8]) -> Result<Made> {
        let made = format::make(self.schema.as_deref(), document, &self.redaction.hidden)?;
        let sent = match &made {
            Made::Original => document,
            Made::View(bytes) => bytes,
        };
        for output in &self.outputs {
            format::validate(Some(output), sent).map_err(|error| match error.is_transient() {
                true => error,
                false => Error::denied(format_args!(
                    "the view is not valid against {}: {error}",
                    output.root
                )),
            })?;
        }
        Ok(made)
    }
}
