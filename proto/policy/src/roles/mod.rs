//! The roles that a network policy declares, and the rules that go with them.

mod cards;
mod hierarchy;
mod names;
mod reading;
mod separation;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use jiff::Timestamp;

pub(crate) use cards::CardRule;
pub use cards::{CardAction, CardEvent, CardKind};
pub(crate) use hierarchy::Hierarchy;
pub(crate) use reading::{NamedRole, ROLES};
pub use separation::Separation;

use crate::model::Expr;
use crate::request::{Action, Attributes, Request};
use crate::text::nfc;
use crate::value::Value;

/// Names of roles, in NFC.
pub type RoleSet = BTreeSet<String>;

/// What a network policy says about roles, and which of its switches are on. Cheap to clone.
#[derive(Clone, Debug, Default)]
pub struct Roles {
    declared: Arc<Declared>,
    thrown: Arc<RoleSet>,
    recent: Arc<reading::Recent>,
}

/// A role with several conditions holds if any of them does.
pub(crate) type Conditions = BTreeMap<String, Vec<Expr>>;

#[derive(Debug, Default)]
pub(crate) struct Declared {
    pub(crate) hierarchy: Hierarchy,
    pub(crate) assigned: Conditions,
    pub(crate) static_separations: Vec<Separation>,
    pub(crate) dynamic_separations: Vec<Separation>,
    pub(crate) of_items: Conditions,
    /// Has an entry for each switch too, perhaps with no condition.
    pub(crate) of_env: Conditions,
    pub(crate) switches: RoleSet,
    /// `None` leaves the default rules in force.
    pub(crate) cards: Option<Vec<CardRule>>,
}

impl From<Declared> for Roles {
    fn from(declared: Declared) -> Self {
        Self {
            declared: Arc::new(declared),
            ..Self::default()
        }
    }
}

impl Roles {
    /// Whether nothing is declared: no role of any kind, no separation and no `cards`.
    pub fn is_empty(&self) -> bool {
        let declared = &*self.declared;
        declared.hierarchy.len() == 0
            && declared.of_items.is_empty()
            && declared.of_env.is_empty()
            && declared.cards.is_none()
    }

    /// `member.roles` (direct) plus those that rules assign, plus all that those inherit.
    pub fn held(&self, member: &Attributes) -> RoleSet {
        let direct = member.get(ROLES).map(Value::members).unwrap_or_default();
        let request = Request::new(Action::Get, Timestamp::UNIX_EPOCH).subject(member);
        let assigned = self.declared.assigned.iter().filter(|(_, conditions)| {
            let holds = |condition: &Expr| condition.truth(&request) == Ok(true);
            conditions.iter().any(holds)
        });
        let direct = direct.iter().filter_map(Value::as_text);
        self.with_inherited(direct.chain(assigned.map(|(role, _)| role.as_str())))
    }

    /// Every role of members that the policy names, in no particular order.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        let hierarchy = &self.declared.hierarchy;
        (0..hierarchy.len()).map(|role| hierarchy.name(role))
    }

    /// These roles and all that they inherit.
    pub fn with_inherited(&self, roles: impl IntoIterator<Item = impl AsRef<str>>) -> RoleSet {
        self.declared.hierarchy.closure(role_set(roles))
    }

    /// What nobody may hold together.
    pub fn static_separations(&self) -> &[Separation] {
        &self.declared.static_separations
    }

    /// What nobody may have active together.
    pub fn dynamic_separations(&self) -> &[Separation] {
        &self.declared.dynamic_separations
    }

    /// The environment roles that an operator can turn on, in order of name.
    pub fn switches(&self) -> impl Iterator<Item = &str> {
        self.declared.switches.iter().map(String::as_str)
    }

    /// The same roles with exactly these switches on. A name that is not a switch does nothing.
    pub fn with_thrown(&self, switches: impl IntoIterator<Item = impl AsRef<str>>) -> Roles {
        Self {
            thrown: Arc::new(&role_set(switches) & &self.declared.switches),
            ..self.clone()
        }
    }

    /// What else happens when this happens to a card, each action once, in the order written.
    pub fn card_actions(&self, event: CardEvent, kind: CardKind) -> Vec<CardAction> {
        cards::actions(self.declared.cards.as_deref(), event, kind)
    }
}

fn role_set(names: impl IntoIterator<Item = impl AsRef<str>>) -> RoleSet {
    let names = names.into_iter();
    names.map(|name| nfc(name.as_ref()).into()).collect()
}
