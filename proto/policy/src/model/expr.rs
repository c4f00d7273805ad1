//! Expressions, and the three-valued logic that joins them.

use std::borrow::Cow;
use std::sync::Arc;

use super::{Clock, Designator, Function, Variable};
use crate::request::{Action, Entity, Request};
use crate::roles::{NamedRole, ROLES};
use crate::value::Value;

/// Why an expression is unknown. These are XACML's status codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Fault {
    MissingAttribute,
    /// A value had the wrong type, or a function failed.
    Processing,
    /// Text was not a value of the type that it claimed.
    Syntax,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Attribute {
    pub(crate) entity: Entity,
    pub(crate) name: Arc<str>,
}

impl Attribute {
    pub(crate) fn read<'a>(&self, request: &Request<'a>) -> Option<Cow<'a, Value>> {
        if self.is_network_roles() {
            return request.roles_of(self.entity);
        }
        let value = request.entity(self.entity)?.get(&self.name);
        value.map(Cow::Borrowed)
    }

    /// Whether this is a set of roles that the network policy has a say in.
    pub(crate) fn is_network_roles(&self) -> bool {
        self.entity != Entity::Subject && &*self.name == ROLES
    }

    /// Whether this is `item.roles` or `env.roles`, whose members abbreviate conditions.
    pub(crate) fn is_named_roles(&self) -> bool {
        matches!(self.entity, Entity::Item | Entity::Env) && self.is_network_roles()
    }
}

/// Equal expressions have equal values in every request, whichever policy they are from.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Expr {
    Literal(Value),
    /// Unknown if the attribute is missing.
    Attribute(Attribute),
    Has(Attribute),
    Clock(Clock),
    Role(NamedRole),
    /// Always a set, which may be empty.
    Designator(Arc<Designator>),
    Variable(Variable),
    /// Whether this is the action that was asked for.
    Action(Action),
    Not(Box<Expr>),
    /// False if any operand is, else unknown if any is. XACML's `AllOf` and `Target`.
    All(Box<[Expr]>),
    /// True if any operand is, else unknown if any is. XACML's `AnyOf`.
    Any(Box<[Expr]>),
    Apply(Function, Box<[Expr]>),
}

impl Expr {
    pub(crate) const TRUE: Self = Self::Literal(Value::Bool(true));

    /// The conjunction, kept flat.
    pub(crate) fn all(operands: impl IntoIterator<Item = Self>) -> Self {
        Self::junction(true, operands)
    }

    /// The disjunction, kept flat.
    pub(crate) fn any(operands: impl IntoIterator<Item = Self>) -> Self {
        Self::junction(false, operands)
    }

    /// `neutral` is the operand that changes nothing: true in a conjunction.
    fn junction(neutral: bool, operands: impl IntoIterator<Item = Self>) -> Self {
        let mut flat = Vec::new();
        for operand in operands {
            match operand {
                Self::All(nested) if neutral => flat.extend(nested),
                Self::Any(nested) if !neutral => flat.extend(nested),
                Self::Literal(Value::Bool(truth)) if truth == neutral => {}
                other => flat.push(other),
            }
        }
        match flat.len() {
            0 => Self::Literal(Value::Bool(neutral)),
            1 => flat.remove(0),
            _ if neutral => Self::All(flat.into()),
            _ => Self::Any(flat.into()),
        }
    }

    pub(crate) fn value<'a>(&'a self, request: &Request<'a>) -> Result<Cow<'a, Value>, Fault> {
        match self {
            Self::Literal(value) => Ok(Cow::Borrowed(value)),
            Self::Attribute(attribute) => attribute.read(request).ok_or(Fault::MissingAttribute),
            Self::Clock(clock) => Ok(Cow::Owned(clock.read(request.now))),
            Self::Designator(designator) => designator.bag(request).map(Cow::Owned),
            Self::Variable(variable) => variable.value(request).map(Cow::Owned),
            Self::Apply(function, operands) => function.apply(operands, request).map(Cow::Owned),
            Self::Has(_)
            | Self::Role(_)
            | Self::Action(_)
            | Self::Not(_)
            | Self::All(_)
            | Self::Any(_) => self
                .truth(request)
                .map(|truth| Cow::Owned(Value::Bool(truth))),
        }
    }

    /// The value as a condition. Anything but a boolean is unknown.
    pub(crate) fn truth(&self, request: &Request) -> Result<bool, Fault> {
        match self {
            Self::Has(attribute) => Ok(attribute.read(request).is_some()),
            Self::Role(role) => role.truth(request),
            Self::Action(action) => Ok(*action == request.action),
            Self::Not(operand) => operand.truth(request).map(|truth| !truth),
            Self::All(operands) => junction_truth(true, operands, request),
            Self::Any(operands) => junction_truth(false, operands, request),
            Self::Literal(_)
            | Self::Attribute(_)
            | Self::Clock(_)
            | Self::Designator(_)
            | Self::Variable(_)
            | Self::Apply(..) => self.value(request)?.as_bool().ok_or(Fault::Processing),
        }
    }
}

fn junction_truth(neutral: bool, operands: &[Expr], request: &Request) -> Result<bool, Fault> {
    junction(
        neutral,
        operands.iter().map(|operand| operand.truth(request)),
    )
}

/// Stops at the first truth that is not `neutral`, which outweighs any that are unknown.
pub(crate) fn junction(
    neutral: bool,
    truths: impl Iterator<Item = Result<bool, Fault>>,
) -> Result<bool, Fault> {
    let mut so_far = Ok(neutral);
    for truth in truths {
        match truth {
            Ok(truth) if truth != neutral => return Ok(truth),
            truth => so_far = so_far.and(truth),
        }
    }
    so_far
}
