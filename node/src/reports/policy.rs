//! Reports on a policy that is not yet set.

use std::fmt::Display;

use schemars::JsonSchema;
use serde::Serialize;

#[derive(Serialize, JsonSchema)]
pub(crate) struct Review {
    pub(crate) valid: bool,
    pub(crate) blocks: Vec<String>,
    pub(crate) problems: Vec<Problem>,
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct Problem {
    /// `error` or `warning`.
    pub(crate) severity: &'static str,
    /// Counted from one. Null if it concerns the whole policy.
    pub(crate) line: Option<usize>,
    /// Counted in characters, from one.
    pub(crate) column: Option<usize>,
    pub(crate) message: String,
}

impl Problem {
    pub(crate) fn at(
        severity: &'static str,
        line: usize,
        column: usize,
        said: impl Display,
    ) -> Self {
        let (said, place) = (said.to_string(), format!("line {line}, column {column}: "));
        Self {
            severity,
            line: Some(line),
            column: Some(column),
            message: said.strip_prefix(&place).unwrap_or(&said).to_owned(),
        }
    }
}

/// What this node would decide now. Quotas, walls and other hosts may still refuse.
#[derive(Serialize, JsonSchema)]
pub(crate) struct Tried {
    pub(crate) permitted: bool,
    /// What `access` and this node's `serving` decided.
    pub(crate) reasons: Vec<String>,
    /// The usage clauses that would bind the reader.
    pub(crate) clauses: Vec<String>,
    /// The parts of a document that a `view` would hide from the reader.
    pub(crate) hidden: Vec<String>,
}
