//! Virtual users: a key with roles and no person, and the history of who had it.

use std::collections::BTreeSet;
use std::fmt;

use phera_policy::Attributes;
use phera_policy::roles::CardKind;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Attrs, Certificate, Claim, Key, Label, MemberName, Profile, Signed, Time};

/// What a supernode signs once, when it makes a card.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Card {
    /// Its id, and the organisation that it belongs to. Members' names are a separate set.
    pub name: MemberName,
    pub key: Key,
    pub kind: CardKind,
    pub roles: BTreeSet<Label>,
}

impl Claim for Card {
    const PURPOSE: &'static str = "card";
}

impl Card {
    /// The card's roles as the profile of a member called `name`, for checking against what its
    /// issuer may vouch for.
    pub fn profile_of(&self, name: &MemberName) -> Profile {
        Profile {
            name: name.clone(),
            attrs: Attrs::default(),
            roles: self.roles.clone(),
        }
    }

    /// The card's attributes when it does not act as its borrower. The colon keeps its name apart
    /// from every member's.
    pub(crate) fn attributes(&self) -> Attributes {
        let mut attributes = self.profile_of(&self.name).to_attributes();
        attributes.insert("name", format!("card:{}", self.name.name).into());
        attributes
    }
}

/// A card with its issuer's certificate: enough for anyone who knows the root to check it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CardPapers {
    pub card: Signed<Card>,
    pub issuer: Certificate,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum CardState {
    Ready,
    Lent,
    Suspended,
    Lost,
    Retired,
}

impl CardState {
    /// Whether a host with no supernode in reach may honour it. It cannot know of a later loan.
    pub fn is_in_service(self) -> bool {
        matches!(self, Self::Ready | Self::Lent)
    }

    /// Whether the card can never be used again.
    pub fn is_final(self) -> bool {
        matches!(self, Self::Lost | Self::Retired)
    }
}

impl fmt::Display for CardState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Ready => "ready",
            Self::Lent => "lent",
            Self::Suspended => "suspended",
            Self::Lost => "lost",
            Self::Retired => "retired",
        })
    }
}

/// The member that has a card. It includes the key, so that a loan does not pass to whoever is later
/// given the name.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Borrower {
    pub name: MemberName,
    pub key: Key,
}

/// Signed by a card's key: for a moment, this node speaks for the card.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Presentation {
    pub papers: CardPapers,
    pub bearer: Key,
    pub expires: Time,
}

impl Claim for Presentation {
    const PURPOSE: &'static str = "card presentation";
}

/// A card or credential that somebody showed to be let in.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Token {
    Card(MemberName),
    /// A member's own credential.
    Credential(MemberName),
}

impl Token {
    pub fn name(&self) -> &MemberName {
        let (Self::Card(name) | Self::Credential(name)) = self;
        name
    }
}

/// A stretch of time for which a member had a token. While it was suspended, the loan is invalid.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Loan {
    pub member: MemberName,
    pub begin: Time,
    /// Absent while it lasts.
    pub end: Option<Time>,
    pub is_valid: bool,
}

impl Loan {
    pub fn covers(&self, time: Time) -> bool {
        self.begin <= time && self.end.is_none_or(|end| time < end)
    }
}
