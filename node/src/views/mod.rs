//! Validating documents, and making the part of one that a reader may see.

mod document;
mod format;
mod made;
mod task;
#[cfg(test)]
mod tests;
pub(crate) mod worker;
mod xml;

pub(crate) use self::document::{LazyDocument, Recipe, check_document_size, not_one_file};
pub(crate) use self::format::{MAX_DOCUMENT_BYTES, check_bundle, check_rules, gather};
pub(crate) use self::made::Made;
