//! What `audit reconcile` reports.

use jiff::Timestamp;
use phera_wire::message::TrailCursor;
use phera_wire::{ItemName, MemberName};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Trouble {
    /// Nobody had the card.
    Unassigned,
    /// More than one member had.
    Ambiguous,
    /// It was suspended.
    Invalid,
}

impl Trouble {
    /// Its name, and what it means.
    pub(crate) fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::Unassigned => ("unassigned", "while it was lent to nobody"),
            Self::Ambiguous => ("ambiguous", "while it was lent to several members"),
            Self::Invalid => ("invalid", "while it was suspended"),
        }
    }
}

/// Where and when a token was used, and for what.
#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Use {
    /// A card's id, or a member's name for its own credential.
    pub(crate) card: String,
    pub(crate) item: Option<ItemName>,
    #[schemars(with = "String")]
    pub(crate) time: Timestamp,
    pub(crate) host: MemberName,
    pub(crate) offline: bool,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Attributed {
    pub(crate) member: MemberName,
    #[serde(flatten)]
    pub(crate) used: Use,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Incident {
    pub(crate) kind: Trouble,
    /// Those whose loans cover the time.
    pub(crate) members: Vec<MemberName>,
    #[serde(flatten)]
    pub(crate) used: Use,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Reconciled {
    pub(crate) attributed: Vec<Attributed>,
    pub(crate) incidents: Vec<Incident>,
    pub(crate) next: Option<TrailCursor>,
    pub(crate) silent: Vec<MemberName>,
}
