//! The rules that link one change to a card with others.

use std::fmt;

use serde::{Deserialize, Serialize};

/// What happens to a card.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum CardEvent {
    Lend,
    Return,
    Suspend,
    Resume,
    Lost,
    Retire,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum CardKind {
    /// Stands in for a member's own credential.
    Spare,
    Visitor,
}

/// What follows from an event. The credential and the other cards are the borrower's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum CardAction {
    SuspendCredential,
    RestoreCredential,
    ReturnOthers,
    SuspendOthers,
    ResumeOthers,
    RetireCard,
}

impl CardEvent {
    pub(crate) const ALL: [Self; 6] = [
        Self::Lend,
        Self::Return,
        Self::Suspend,
        Self::Resume,
        Self::Lost,
        Self::Retire,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Lend => "lend",
            Self::Return => "return",
            Self::Suspend => "suspend",
            Self::Resume => "resume",
            Self::Lost => "lost",
            Self::Retire => "retire",
        }
    }
}

impl CardKind {
    pub(crate) const ALL: [Self; 2] = [Self::Spare, Self::Visitor];

    pub fn name(self) -> &'static str {
        match self {
            Self::Spare => "spare",
            Self::Visitor => "visitor",
        }
    }
}

impl CardAction {
    pub(crate) const ALL: [Self; 6] = [
        Self::SuspendCredential,
        Self::RestoreCredential,
        Self::ReturnOthers,
        Self::SuspendOthers,
        Self::ResumeOthers,
        Self::RetireCard,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::SuspendCredential => "suspend credential",
            Self::RestoreCredential => "restore credential",
            Self::ReturnOthers => "return others",
            Self::SuspendOthers => "suspend others",
            Self::ResumeOthers => "resume others",
            Self::RetireCard => "retire card",
        }
    }
}

impl fmt::Display for CardEvent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl fmt::Display for CardKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl fmt::Display for CardAction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// One action of one `on` line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct CardRule {
    pub(crate) event: CardEvent,
    /// `None` covers both kinds.
    pub(crate) kind: Option<CardKind>,
    pub(crate) action: CardAction,
}

const DEFAULTS: [CardRule; 5] = [
    for_spare(CardEvent::Lend, CardAction::SuspendCredential),
    for_spare(CardEvent::Lend, CardAction::ReturnOthers),
    for_spare(CardEvent::Return, CardAction::RestoreCredential),
    for_spare(CardEvent::Lost, CardAction::RestoreCredential),
    for_spare(CardEvent::Retire, CardAction::RestoreCredential),
];

const fn for_spare(event: CardEvent, action: CardAction) -> CardRule {
    CardRule {
        event,
        kind: Some(CardKind::Spare),
        action,
    }
}

pub(super) fn actions(
    written: Option<&[CardRule]>,
    event: CardEvent,
    kind: CardKind,
) -> Vec<CardAction> {
    let mut actions = Vec::new();
    for rule in written.unwrap_or(&DEFAULTS) {
        let applies = rule.event == event && rule.kind.is_none_or(|only| only == kind);
        if applies && !actions.contains(&rule.action) {
            actions.push(rule.action);
        }
    }
    actions
}
