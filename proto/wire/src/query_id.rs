//! The short name by which logs follow one query, from its asker through the supernodes to a host.

use std::fmt;

use data_encoding::HEXLOWER;

use crate::message::{Inquiry, Locate, Purpose, Question, Stage};
use crate::{Grant, random_bytes};

/// The start of an inquiry's hash. It is for reading logs, and decides nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct QueryId([u8; 8]);

impl QueryId {
    pub fn of(inquiry: &Inquiry) -> Self {
        let hash = inquiry.id().0;
        Self(std::array::from_fn(|at| hash[at]))
    }

    /// The query that a grant answered.
    pub fn behind(grant: &Grant) -> Self {
        Self(std::array::from_fn(|at| grant.id[8 + at]))
    }

    /// An id for a new grant, which ends with this one.
    pub fn grant_id(self) -> [u8; 16] {
        let mut id = random_bytes::<16>();
        id[8..].copy_from_slice(&self.0);
        id
    }
}

impl fmt::Display for QueryId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&HEXLOWER.encode(&self.0))
    }
}

impl Question {
    /// What logs and metrics call it. They never show what was asked for.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Search(_) => "search",
            Self::Survey(_) => "survey",
            Self::Locate(Locate {
                stage: Stage::Renewing(_),
                ..
            }) => "renew",
            Self::Locate(Locate { purpose, .. }) => match purpose {
                Purpose::Explain => "explain",
                Purpose::Get => "get",
                Purpose::Copy(_) => "copy",
                Purpose::Put { .. } => "put",
            },
        }
    }

    pub const KINDS: &[&str] = &["search", "explain", "get", "put", "copy", "renew", "survey"];
}
