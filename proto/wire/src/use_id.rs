//! The id that ties together the audit events of one command.

use std::fmt;

use data_encoding::HEXLOWER;
use serde::{Deserialize, Serialize};

use crate::message::Query;
use crate::{Grant, QueryId, random_bytes};

/// The asker chooses it, and begins the nonce of each of the command's queries with it. Supernodes
/// copy it into their grants, from which hosts read it. It groups events, and decides nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct UseId([u8; 8]);

impl UseId {
    pub fn random() -> Self {
        Self(random_bytes())
    }

    pub fn of_query(query: &Query) -> Self {
        Self(std::array::from_fn(|at| query.nonce[at]))
    }

    pub fn of_grant(grant: &Grant) -> Self {
        Self(std::array::from_fn(|at| grant.id[at]))
    }

    /// A fresh nonce for a query that is part of this use.
    pub fn nonce(self) -> [u8; 16] {
        self.leading(random_bytes())
    }

    /// An id for a grant that answers `query`.
    pub fn grant_id(self, query: QueryId) -> [u8; 16] {
        self.leading(query.grant_id())
    }

    fn leading(self, mut id: [u8; 16]) -> [u8; 16] {
        id[..8].copy_from_slice(&self.0);
        id
    }
}

impl fmt::Display for UseId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&HEXLOWER.encode(&self.0))
    }
}

impl From<UseId> for String {
    fn from(id: UseId) -> Self {
        id.to_string()
    }
}

impl TryFrom<String> for UseId {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let bytes = HEXLOWER.decode(text.as_bytes()).unwrap_or_default();
        let bytes = bytes.try_into().map_err(|_| "a use is 16 hex digits")?;
        Ok(Self(bytes))
    }
}
