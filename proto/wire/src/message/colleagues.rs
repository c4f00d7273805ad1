//! What a node may ask about other members, so that its user can share with them and check a policy.

use serde::{Deserialize, Serialize};

use crate::{CredentialChain, Label, MemberName, codec};

pub const MAX_CHECKED_ROLES: usize = 1024;
/// The most entries in one page of the directory.
pub const MAX_DIRECTORY_PAGE: usize = 4096;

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

/// Asks for the names of the network's members, in order. Revoked members, supernodes and those who
/// are only invited are left out.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ListNames {
    pub after: Option<MemberName>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NamePage {
    #[serde(deserialize_with = "codec::at_most::<MAX_DIRECTORY_PAGE, MemberName, _, _>")]
    pub names: Vec<MemberName>,
    pub more: bool,
}

/// Asks for the credentials of the caller's own organisation, in order of name.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ListColleagues {
    pub after: Option<Label>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ColleaguePage {
    #[serde(deserialize_with = "codec::at_most::<MAX_DIRECTORY_PAGE, CredentialChain, _, _>")]
    pub credentials: Vec<CredentialChain>,
    pub more: bool,
}

constructors! {
    ListNames { after: Option<MemberName> }
    NamePage { names: Vec<MemberName>, more: bool }
    ListColleagues { after: Option<Label> }
    ColleaguePage { credentials: Vec<CredentialChain>, more: bool }
    Colleague { name: Label }
    CheckRoles { roles: Vec<String> }
    MisspeltRole { written: String, meant: Option<String> }
}
