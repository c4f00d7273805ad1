//! Cards, and the person for whom a request is made.

use super::{Model, Tri};
use crate::chaos::model::cast::{CardId, Who};
use crate::chaos::model::step::{Asker, CardEvent};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct CardState {
    pub(crate) borrower: Option<Who>,
    pub(crate) suspended: bool,
    pub(crate) lost: bool,
    pub(crate) retired: bool,
    /// The ledger may have forgotten its loan, or its borrower was revoked. It can still be
    /// withdrawn, and stays withdrawn.
    pub(crate) in_doubt: bool,
}

impl CardState {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self { retired: true, .. } => "retired",
            Self { lost: true, .. } => "lost",
            Self {
                suspended: true, ..
            } => "suspended",
            Self {
                borrower: Some(_), ..
            } => "lent",
            _ => "ready",
        }
    }
}

/// Whom the policies see.
pub(crate) struct Person {
    pub(crate) name: Who,
    pub(crate) staff: Tri,
    /// Whether its credential or card is good for a request.
    pub(crate) valid: Tri,
}

impl Model {
    pub(crate) fn person(&self, asker: Asker) -> Person {
        let node = &self.members[&asker.node];
        let is_assigned = self.network.staff == Some(asker.node.org());
        let (name, staff, valid) = match asker.card.and_then(|card| self.cards.get(&card)) {
            None => (
                asker.node,
                Tri::from(node.staff || is_assigned),
                !node.suspended,
            ),
            Some(card) => {
                let sure = if card.in_doubt { Tri::Maybe } else { Tri::Yes };
                (
                    card.borrower.unwrap_or(asker.node),
                    Tri::Yes,
                    sure.and(card.name() == "lent"),
                )
            }
        };
        let is_revoked = node.revoked || self.members[&name].revoked;
        Person {
            name,
            staff,
            valid: valid.and(!is_revoked).and(staff.or(!asker.as_staff)),
        }
    }

    pub(super) fn allows_card(&self, id: CardId, event: CardEvent) -> bool {
        let Some(card) = self.cards.get(&id) else {
            return event == CardEvent::Create;
        };
        match (event, card.name()) {
            (CardEvent::Create, _) | (_, "retired") => false,
            (CardEvent::Retire, _) => true,
            (_, "lost") => false,
            (CardEvent::Lost, _) => true,
            _ if card.in_doubt => false,
            (CardEvent::Lend(to), state) => {
                let is_free = self.cards.values().all(|other| other.borrower != Some(to));
                state == "ready" && to.org() == id.org && !self.members[&to].revoked && is_free
            }
            (CardEvent::Return, _) => card.borrower.is_some(),
            (CardEvent::Suspend, _) => !card.suspended,
            (CardEvent::Resume, _) => card.suspended,
        }
    }

    pub(super) fn apply_card(&mut self, id: CardId, event: CardEvent) {
        let old = self.cards.get(&id).copied().unwrap_or_default();
        let new = match event {
            CardEvent::Create | CardEvent::Return => CardState::default(),
            CardEvent::Lend(to) => CardState {
                borrower: Some(to),
                ..old
            },
            CardEvent::Suspend => CardState {
                suspended: true,
                ..old
            },
            CardEvent::Resume => CardState {
                suspended: false,
                ..old
            },
            CardEvent::Lost => CardState {
                lost: true,
                ..CardState::default()
            },
            CardEvent::Retire => CardState {
                retired: true,
                ..CardState::default()
            },
        };
        self.cards.insert(id, new);
        // The default card rules: a spare stands in for its borrower's credential.
        if let Some(member) = old
            .borrower
            .xor(new.borrower)
            .filter(|_| id.spare && !old.in_doubt)
        {
            self.member(member).suspended = new.borrower.is_some().into();
        }
    }
}
