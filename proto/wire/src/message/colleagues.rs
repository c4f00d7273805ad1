//! What a node may ask about other members, so that its user can check a policy.

use serde::{Deserialize, Serialize};

use crate::{Label, codec};

pub const MAX_CHECKED_ROLES: usize = 1024;

/// Asks for the credential of a member of the caller's own organisation, which is why it names
/// none. The inner error says why that member can get nothing.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Colleague {
    pub name: Label,
}

/// Asks which of these roles nobody holds, and are one slip away from a role that somebody does.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CheckRoles {
    #[serde(deserialize_with = "codec::at_most::<MAX_CHECKED_ROLES, String, _, _>")]
    pub roles: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MisspeltRole {
    pub written: String,
    /// Absent if only other organisations have the role that it resembles.
    pub meant: Option<String>,
}

constructors! {
    Colleague { name: Label }
    CheckRoles { roles: Vec<String> }
    MisspeltRole { written: String, meant: Option<String> }
}
