//! The result of applying a redaction to a document.

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Made {
    /// Nothing was removed.
    Original,
    View(Vec<u8>),
}
