//! Whom an item is shared with, and whether a condition is about them.

use std::fmt;

use crate::language::lower::lower_test;
use crate::language::syntax::{Condition, Operand, Predicate, Spanned, Test};
use crate::model::Comparison;
use crate::request::{Action, Attributes, Entity, Request};
use crate::text::nfc;

/// A member, `bob@vu`, or a whole organisation, `@vu`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Who {
    name: Option<String>,
    org: String,
}

impl Who {
    pub fn member(name: &str, org: &str) -> Self {
        Self {
            name: Some(nfc(name).into()),
            ..Self::organisation(org)
        }
    }

    pub fn organisation(org: &str) -> Self {
        Self {
            name: None,
            org: nfc(org).into(),
        }
    }

    pub(super) fn read(text: &str) -> Option<Self> {
        Some(match text.split_once('@')? {
            ("", org) => Self::organisation(org),
            (name, org) => Self::member(name, org),
        })
    }

    /// The attributes of a subject that say that it is this one.
    pub(super) fn attributes(&self) -> impl Iterator<Item = (&'static str, &str)> {
        let name = self.name.as_deref().map(|name| ("name", name));
        name.into_iter().chain([("org", &*self.org)])
    }

    /// Whether some member is both this and `other`.
    pub(super) fn overlaps(&self, other: &Self) -> bool {
        let names = self.name.as_ref().zip(other.name.as_ref());
        self.org == other.org && names.is_none_or(|(one, other)| one == other)
    }

    /// Whether `condition` can hold for nobody else.
    pub(super) fn is_required_by(&self, condition: &Condition) -> bool {
        self.attributes().all(|it| requires(condition, it))
    }

    /// Whether `condition` is true of them, for an item of `owner`. `None` if names do not settle it.
    pub(super) fn meets(&self, condition: Option<&Condition>, owner: &Self) -> Option<bool> {
        let [subject, owner] = [self, owner]
            .map(|it| Attributes::from_iter(it.attributes().map(|(key, text)| (key, text.into()))));
        let request = Request::new(Action::Get, jiff::Timestamp::UNIX_EPOCH);
        let request = request.subject(&subject).owner(&owner);
        condition.map_or(Some(true), |it| truth(it, &request))
    }
}

impl fmt::Display for Who {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}@{}", self.name.as_deref().unwrap_or(""), self.org)
    }
}

fn requires(condition: &Condition, wanted: (&str, &str)) -> bool {
    match condition {
        Condition::Test(test) => equality(test) == Some(wanted),
        Condition::Not(_) => false,
        Condition::And(parts) => parts.iter().any(|it| requires(it, wanted)),
        Condition::Or(parts) => parts.iter().all(|it| requires(it, wanted)),
    }
}

/// The two sides of `subject.NAME == "TEXT"`.
fn equality(test: &Test) -> Option<(&str, &str)> {
    let Predicate::Compare(Comparison::Equal, other) = &test.predicate else {
        return None;
    };
    match (&test.operand.node, &other.node) {
        (Operand::Attribute(read), Operand::Literal(value)) if read.entity == Entity::Subject => {
            Some((&read.name, value.as_text()?))
        }
        _ => None,
    }
}

/// `None` if it depends on something that `request` leaves out, or on the time.
fn truth(condition: &Condition, request: &Request) -> Option<bool> {
    let is_known = |operand: &Spanned<Operand>| match &operand.node {
        Operand::Literal(_) => true,
        Operand::Attribute(it) => {
            (request.entity(it.entity)).is_some_and(|attributes| attributes.get(&it.name).is_some())
        }
        Operand::Env(_) | Operand::Ledger(_) => false,
    };
    let (parts, decisive) = match condition {
        Condition::Test(test) if test.operands().all(is_known) => {
            return lower_test(test).truth(request).ok();
        }
        Condition::Test(_) => return None,
        Condition::Not(part) => return truth(part, request).map(|it| !it),
        Condition::And(parts) => (parts, false),
        Condition::Or(parts) => (parts, true),
    };
    let truths = Vec::from_iter(parts.iter().map(|it| truth(it, request)));
    match truths.contains(&Some(decisive)) {
        true => Some(decisive),
        false => (!truths.contains(&None)).then_some(!decisive),
    }
}
