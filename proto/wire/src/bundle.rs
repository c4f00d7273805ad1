//! An XML Schema with every file that it includes, imports or redefines.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

/// Whoever loads it sees these files and no others.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Bundle {
    /// The key of the root schema in `files`.
    pub root: String,
    /// By relative path, with `/` between folders.
    pub files: BTreeMap<String, ByteBuf>,
}
