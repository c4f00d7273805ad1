//! Cards in the ledger, and at hosts that have no supernode in reach.

use std::collections::BTreeSet;

use phera_policy::roles::{CardEvent, RoleSet};
use serde::{Deserialize, Serialize};

use crate::{
    Acting, Borrower, CardPapers, CredentialChain, Grant, ItemName, Label, MemberName, Signed,
    TableKind,
};

/// One change to a card, with all that the linked rules make follow from it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CardOrder {
    /// Makes a retry count once.
    pub id: [u8; 16],
    /// The organisations that the asking supernode vouches for. No other's cards or credentials are
    /// touched.
    pub orgs: BTreeSet<Label>,
    pub change: CardChange,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum CardChange {
    Create(Box<CardPapers>),
    Lend {
        /// If absent, a spare that matches the borrower's roles.
        card: Option<MemberName>,
        to: Borrower,
        /// The roles in the borrower's credential; `held` is all that it holds. Both include
        /// inherited roles.
        direct: RoleSet,
        held: RoleSet,
    },
    /// Any event but lending.
    Report {
        card: MemberName,
        event: CardEvent,
    },
    /// Lifts a suspension, whatever caused it.
    Restore(MemberName),
}

/// A host asks for a fresh table of what it may serve offline.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Tabulate(pub TableKind);

/// Asks a host that has no supernode in reach for an offer, with a grant of its own signing.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Visit {
    pub item: ItemName,
    /// The newest that it has, if absent.
    pub version: Option<u64>,
    pub passport: CredentialChain,
    pub acting: Acting,
    pub renewing: Option<Signed<Grant>>,
}
