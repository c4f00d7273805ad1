//! What is inside a folder item.

use std::fmt::{self, Display, Formatter};

use jiff::Timestamp;
use phera_net::terminal::{Report, one_line, size};
use phera_wire::ItemName;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Listed {
    pub(crate) item: ItemName,
    pub(crate) version: u64,
    pub(crate) entries: Vec<ListedEntry>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct ListedEntry {
    /// From the top of the item.
    pub(crate) path: String,
    /// The path's bytes in hex, if they are not UTF-8 and so `path` is only near them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) path_bytes: Option<String>,
    pub(crate) kind: EntryKind,
    /// For a folder, that of all the files under it.
    pub(crate) size: u64,
    /// Absent if it is beyond the year 9999.
    #[schemars(with = "Option<String>")]
    pub(crate) modified: Option<Timestamp>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum EntryKind {
    File,
    Folder,
}

/// The path comes last, so that the columns need no measuring.
impl Display for Listed {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if self.entries.is_empty() {
            return f.write_str("The folder is empty.");
        }
        writeln!(f, "{:>9}  {:20}  PATH", "SIZE", "MODIFIED")?;
        for entry in &self.entries {
            let modified = entry.modified.map(|it| format!("{it:.0}"));
            let slash = if entry.kind == EntryKind::Folder {
                "/"
            } else {
                ""
            };
            writeln!(
                f,
                "{:>9}  {:20}  {}{slash}",
                size(entry.size).to_string(),
                modified.unwrap_or_default(),
                one_line(&entry.path)
            )?;
        }
        Ok(())
    }
}

impl Report for Listed {}
