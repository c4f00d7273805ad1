//! What a policy answers.

use std::fmt;
use std::sync::Arc;

use crate::text::printable;
use crate::value::Value;

/// The four decisions of XACML. Only `Permit` lets a request through.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Decision {
    Permit,
    Deny,
    /// No rule applied.
    NotApplicable,
    /// A rule that matters could not be decided.
    Indeterminate,
}

impl fmt::Display for Decision {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Permit => "permit",
            Self::Deny => "deny",
            Self::NotApplicable => "not-applicable",
            Self::Indeterminate => "indeterminate",
        })
    }
}

/// XACML's status code: why a decision is indeterminate. Displays as its URI.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Status {
    Ok,
    MissingAttribute,
    /// A value was malformed.
    SyntaxError,
    /// A value had the wrong type, a function failed, or the decision took too much work.
    ProcessingError,
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = match self {
            Self::Ok => "ok",
            Self::MissingAttribute => "missing-attribute",
            Self::SyntaxError => "syntax-error",
            Self::ProcessingError => "processing-error",
        };
        write!(f, "urn:oasis:names:tc:xacml:1.0:status:{name}")
    }
}

/// A decision, with its reason and whatever comes with it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outcome {
    pub decision: Decision,
    pub status: Status,
    /// The rule that decided, or that could not be decided. `None` if no rule had a say.
    pub rule: Option<RuleRef>,
    /// What must be done for the decision to stand.
    pub obligations: Vec<Duty>,
    /// What may be done, or ignored.
    pub advice: Vec<Duty>,
    /// The usage clauses that bind the request, as written. Only
    /// [`RequestFile::evaluate`](crate::RequestFile::evaluate) gives them.
    pub clauses: Vec<String>,
}

impl Outcome {
    /// A permit with obligations lets nothing through, since we can discharge none.
    pub fn permits(&self) -> bool {
        self.decision == Decision::Permit && self.obligations.is_empty()
    }

    pub(crate) fn of_malformed_request() -> Self {
        Self {
            decision: Decision::Indeterminate,
            status: Status::SyntaxError,
            rule: None,
            obligations: Vec::new(),
            advice: Vec::new(),
            clauses: Vec::new(),
        }
    }
}

/// An obligation, or a piece of advice.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Duty {
    pub id: String,
    /// Named arguments. A name may repeat.
    pub assignments: Vec<(String, Value)>,
}

/// Where to find a rule in its source.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct RuleRef {
    pub name: Option<Arc<str>>,
    /// Among the rules of its block, from one.
    pub position: usize,
    pub line: usize,
}

impl fmt::Display for RuleRef {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.name {
            Some(name) => write!(f, "rule \"{}\" (line {})", printable(name), self.line),
            None => write!(f, "rule {} (line {})", self.position, self.line),
        }
    }
}
