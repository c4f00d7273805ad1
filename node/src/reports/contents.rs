//! What a folder holds, and what was left out of it.

use std::fmt::{self, Display, Formatter};

use phera_net::terminal::{count, one_line, size};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Something in a folder that was left out.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Skipped {
    pub(crate) path: String,
    pub(crate) reason: String,
}

impl Skipped {
    pub(crate) fn new(path: &std::path::Path, reason: impl Display) -> Self {
        Self {
            path: path.to_string_lossy().into_owned(),
            reason: reason.to_string(),
        }
    }
}

/// All that a source has and its version lacks.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Omissions {
    pub(crate) skipped: Vec<Skipped>,
    /// What `--exclude` or a `.pheraignore` leaves out. A folder stands for all that is in it.
    pub(crate) excluded: Vec<String>,
    /// Whether something was skipped only because it could not be read.
    pub(crate) is_incomplete: bool,
    pub(crate) warnings: Vec<String>,
}

pub(super) fn extent(bytes: u64, files: Option<usize>) -> String {
    files.map_or(size(bytes).to_string(), |files| {
        format!("{}, {}", count(files, "file"), size(bytes))
    })
}

pub(super) fn write_skipped(f: &mut Formatter<'_>, skipped: &[Skipped]) -> fmt::Result {
    skipped
        .iter()
        .try_for_each(|left| writeln!(f, "skipped {}: {}", one_line(&left.path), left.reason))
}
