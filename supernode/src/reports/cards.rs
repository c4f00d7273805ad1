//! What the commands on cards and switches print.

use std::fmt::{self, Display, Formatter};

use jiff::Timestamp;
use phera_net::terminal::{Report, list, table, unreached_warning};
use phera_wire::{Borrower, Bulletin, Card, CardState, Checked, Label, Loan, MemberName, News};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// A card as an operator of `own_org` names it.
pub(crate) fn card_id(name: &MemberName, own_org: &Label) -> String {
    match name.org == *own_org {
        true => name.name.to_string(),
        false => name.to_string(),
    }
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
pub(crate) struct CardRow {
    pub(crate) card: String,
    pub(crate) kind: String,
    pub(crate) state: CardState,
    pub(crate) roles: Vec<Label>,
    /// Who has it.
    pub(crate) member: Option<MemberName>,
}

impl CardRow {
    pub(crate) fn new(card: &Card, state: CardState, to: Option<&Borrower>, org: &Label) -> Self {
        Self {
            card: card_id(&card.name, org),
            kind: card.kind.to_string(),
            state,
            roles: card.roles.iter().cloned().collect(),
            member: to.map(|borrower| borrower.name.clone()),
        }
    }
}

impl Display for CardRow {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "card {} is {}", self.card, self.state)?;
        match (&self.member, self.state) {
            (Some(member), CardState::Lent) => write!(f, " to {member}"),
            (Some(member), _) => write!(f, ", in the hands of {member}"),
            (None, _) => Ok(()),
        }
    }
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Cards {
    pub(crate) cards: Vec<CardRow>,
}

impl Display for Cards {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if self.cards.is_empty() {
            return f
                .write_str("No cards yet. `phera-supernode card create ID -o FILE` makes one.");
        }
        let rows = self.cards.iter().map(|row| {
            let (id, kind) = (row.card.clone(), row.kind.clone());
            [
                id,
                kind,
                row.state.to_string(),
                list(&row.member),
                list(&row.roles),
            ]
        });
        table(f, ["CARD", "KIND", "STATE", "BORROWER", "ROLES"], rows)
    }
}

impl Report for Cards {}

/// A change, and what the linked rules made follow from it.
#[derive(Default, Serialize, Deserialize, JsonSchema)]
pub(crate) struct CardChanged {
    #[serde(flatten)]
    pub(crate) card: Option<CardRow>,
    pub(crate) other_cards: Vec<CardRow>,
    pub(crate) suspended: Vec<MemberName>,
    pub(crate) restored: Vec<MemberName>,
    pub(crate) unreached: Vec<MemberName>,
}

impl CardChanged {
    /// From bulletins that the notice log has accepted.
    pub(crate) fn new(bulletins: &[Bulletin], own_org: &Label) -> Self {
        let mut changed = Self::default();
        for Bulletin { news, .. } in bulletins {
            match news {
                News::Card {
                    papers,
                    state,
                    borrower,
                } => {
                    let row = |card| CardRow::new(&card, *state, borrower.as_ref(), own_org);
                    let row = papers
                        .card
                        .already_checked(Checked::OnArrival)
                        .ok()
                        .map(row);
                    match changed.card {
                        None => changed.card = row,
                        Some(_) => changed.other_cards.extend(row),
                    }
                }
                News::Credential {
                    member,
                    is_suspended: true,
                } => changed.suspended.push(member.clone()),
                News::Credential { member, .. } => changed.restored.push(member.clone()),
                News::Switch { .. } => {}
            }
        }
        changed
    }
}

impl Display for CardChanged {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let cards = self
            .card
            .iter()
            .chain(&self.other_cards)
            .map(ToString::to_string);
        let suspended = self
            .suspended
            .iter()
            .map(|it| format!("the credential of {it} is suspended"));
        let restored = self
            .restored
            .iter()
            .map(|it| format!("the credential of {it} is in force"));
        f.write_str(
            &cards
                .chain(suspended)
                .chain(restored)
                .collect::<Vec<_>>()
                .join("; "),
        )
    }
}

impl Report for CardChanged {
    fn warnings(&self) -> Vec<String> {
        unreached_warning(&self.unreached)
    }
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct LoanRow {
    member: MemberName,
    #[schemars(with = "String")]
    begin: Timestamp,
    #[schemars(with = "Option<String>")]
    end: Option<Timestamp>,
    valid: bool,
}

impl From<Loan> for LoanRow {
    fn from(loan: Loan) -> Self {
        Self {
            member: loan.member,
            begin: loan.begin.timestamp(),
            end: loan.end.map(|end| end.timestamp()),
            valid: loan.is_valid,
        }
    }
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Loans {
    /// Oldest first.
    pub(crate) loans: Vec<LoanRow>,
}

impl Display for Loans {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if self.loans.is_empty() {
            return f.write_str("It has never been lent.");
        }
        let rows = self.loans.iter().map(|loan| {
            [
                loan.member.to_string(),
                format!("{:.0}", loan.begin),
                loan.end.map(|end| format!("{end:.0}")).unwrap_or_default(),
                if loan.valid { "lent" } else { "suspended" }.into(),
            ]
        });
        table(f, ["BORROWER", "FROM", "UNTIL", "STATE"], rows)
    }
}

impl Report for Loans {}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct SwitchRow {
    pub(crate) switch: String,
    pub(crate) on: bool,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Switches {
    pub(crate) switches: Vec<SwitchRow>,
}

impl Display for Switches {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if self.switches.is_empty() {
            return f.write_str(
                "No switches. The network policy declares one with `env role \"NAME\" switch`.",
            );
        }
        let position = |on| if on { "on" } else { "off" }.to_owned();
        let rows = self
            .switches
            .iter()
            .map(|row| [row.switch.clone(), position(row.on)]);
        table(f, ["SWITCH", "POSITION"], rows)
    }
}

impl Report for Switches {}
