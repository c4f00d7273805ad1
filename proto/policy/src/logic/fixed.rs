//! The entities that are the same in every request to one policy.

use std::borrow::Cow;

use jiff::Timestamp;

use crate::model::{Expr, Group, Input};
use crate::request::{Action, Attributes, Entity, Request};
use crate::value::Value;

/// A host reports these itself, and they change far too often to be built into an index.
pub(crate) const HOST_FIGURES: [&str; 3] = ["free", "capacity", "used"];

/// The entities that a policy is always asked with, whatever a request gives in their place.
#[derive(Clone, Copy, Debug)]
pub struct Fixed<'a>(Request<'a>);

impl Default for Fixed<'_> {
    fn default() -> Self {
        Self(Request::new(Action::Get, Timestamp::UNIX_EPOCH))
    }
}

impl<'a> Fixed<'a> {
    pub fn subject(self, attributes: &'a Attributes) -> Self {
        Self(self.0.subject(attributes))
    }

    /// What depends on the roles of a fixed owner, host or item stays open.
    pub fn owner(self, attributes: &'a Attributes) -> Self {
        Self(self.0.owner(attributes))
    }

    /// What depends on this host's `free`, `capacity` or `used` stays open.
    pub fn host(self, attributes: &'a Attributes) -> Self {
        Self(self.0.host(attributes))
    }

    pub fn item(self, attributes: &'a Attributes) -> Self {
        Self(self.0.item(attributes))
    }

    pub(crate) fn has(&self, entity: Entity) -> bool {
        self.0.entity(entity).is_some()
    }

    pub(crate) fn value(&self, input: Input) -> Option<&'a Value> {
        match input {
            Input::Attribute(entity, name) => self.0.entity(entity)?.get(name),
            Input::Action | Input::Clock | Input::Roles | Input::AnyAttribute(_) => None,
        }
    }

    /// The truth of a test that reads only what is fixed, and the action.
    pub(crate) fn truth(&self, test: &Expr, action: Action) -> Option<bool> {
        let mut request = self.0;
        request.action = action;
        test.truth(&request).ok()
    }

    /// The value of an expression that reads only what is fixed.
    pub(crate) fn constant(&self, expr: &Expr) -> Option<Value> {
        expr.value(&self.0).ok().map(Cow::into_owned)
    }

    pub(crate) fn reads(&self, expr: &Expr) -> Reads {
        let mut reads = Reads::default();
        expr.for_each_input(&mut |input| self.note(input, &mut reads));
        reads
    }

    pub(crate) fn note(&self, input: Input, reads: &mut Reads) {
        match input {
            Input::Action => reads.action = true,
            Input::Clock | Input::Roles => reads.varying = true,
            Input::Attribute(entity, _) | Input::AnyAttribute(entity) if !self.has(entity) => {
                reads.entities[entity as usize] = true
            }
            Input::Attribute(Entity::Host, name) if HOST_FIGURES.contains(&name) => {
                reads.open = true
            }
            // To keep a copy of the entity would give every item a plan of its own.
            Input::AnyAttribute(_) => reads.open = true,
            Input::Attribute(..) => reads.fixed = true,
        }
    }

    /// Copies the fixed attributes that a policy reads.
    pub(crate) fn pin_for(&self, group: &Group) -> Pinned {
        let mut pinned = Pinned::default();
        group.for_each_input(&mut |input| self.pin(input, &mut pinned));
        pinned
    }

    pub(crate) fn pin(&self, input: Input, pinned: &mut Pinned) {
        let (Input::Attribute(entity, _) | Input::AnyAttribute(entity)) = input else {
            return;
        };
        let Some(attributes) = self.0.entity(entity) else {
            return;
        };
        let at = pinned
            .entities
            .iter()
            .position(|(pinned, _)| *pinned == entity)
            .unwrap_or_else(|| {
                pinned.entities.push((entity, Attributes::default()));
                pinned.entities.len() - 1
            });
        let copy = &mut pinned.entities[at].1;
        match (input, self.value(input)) {
            (Input::Attribute(_, name), Some(value)) => copy.insert(name, value.clone()),
            (Input::AnyAttribute(_), _) if copy != attributes => copy.clone_from(attributes),
            _ => {}
        }
    }
}

/// What an expression reads, sorted by when it becomes known.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Reads {
    /// Attributes of fixed entities.
    pub(crate) fixed: bool,
    /// The figures of a fixed host, or the roles of a fixed entity, which no request can supply.
    pub(crate) open: bool,
    pub(crate) action: bool,
    /// The clock or the network's roles, which come with each request.
    varying: bool,
    /// Which entities that are not fixed.
    entities: [bool; Entity::ALL.len()],
}

impl Reads {
    /// Whether the value is known ahead of any request, at least for each action.
    pub(crate) fn is_settled(&self) -> bool {
        !self.open && !self.varying && !self.entities.contains(&true)
    }

    pub(crate) fn is_given_by(&self, request: &Request) -> bool {
        Entity::ALL
            .iter()
            .all(|&entity| !self.entities[entity as usize] || request.entity(entity).is_some())
    }
}

/// Parts of a request that are replaced before something is evaluated.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Pinned {
    pub(crate) action: Option<Action>,
    entities: Vec<(Entity, Attributes)>,
}

impl Pinned {
    pub(crate) fn apply<'a>(&'a self, request: &Request<'a>) -> Request<'a> {
        let mut request = *request;
        request.action = self.action.unwrap_or(request.action);
        self.entities
            .iter()
            .fold(request, |request, (entity, attributes)| {
                request.with(*entity, attributes)
            })
    }
}
