//! The functions that expressions apply.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

use super::{Expr, Fault, Operation, Pattern, Standard, meaning};
use crate::request::Request;
use crate::value::Value;

/// Guards carry these between peers, so the order of the variants is fixed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Comparison {
    Equal,
    NotEqual,
    Less,
    AtMost,
    Greater,
    AtLeast,
}

impl Comparison {
    /// `None` if the values cannot be compared in this way.
    pub(crate) fn holds(self, left: &Value, right: &Value) -> Option<bool> {
        match self {
            Self::Equal => left.equals(right),
            Self::NotEqual => left.equals(right).map(|equal| !equal),
            _ => left.order(right).map(|order| self.accepts(order)),
        }
    }

    pub(super) fn accepts(self, order: Ordering) -> bool {
        match self {
            Self::Equal => order.is_eq(),
            Self::NotEqual => order.is_ne(),
            Self::Less => order.is_lt(),
            Self::AtMost => order.is_le(),
            Self::Greater => order.is_gt(),
            Self::AtLeast => order.is_ge(),
        }
    }

    /// The comparison that is true where this one is false.
    pub(crate) fn opposite(self) -> Self {
        match self {
            Self::Equal => Self::NotEqual,
            Self::NotEqual => Self::Equal,
            Self::Less => Self::AtLeast,
            Self::AtMost => Self::Greater,
            Self::Greater => Self::AtMost,
            Self::AtLeast => Self::Less,
        }
    }

    pub(crate) fn needs_order(self) -> bool {
        !matches!(self, Self::Equal | Self::NotEqual)
    }
}

/// A function's result depends on its operands and on nothing else in the request. The index
/// relies on that when it folds constants and shares equal expressions.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Function {
    /// Two texts are compared as they are spelt.
    Compare(Comparison),
    /// Two texts are compared by their [`meaning`], if they have one.
    CompareMeanings(Comparison),
    /// Whether the first operand is a member of the second.
    In,
    Like(Pattern),
    /// Whether the first operand is the unit that the second names, or one below it.
    Within,
    /// One of XACML's.
    Standard(Standard),
}

impl Function {
    /// How it compares its two operands, if that is all that it does.
    pub(crate) fn comparison(&self) -> Option<Comparison> {
        match self {
            Self::Compare(how) | Self::CompareMeanings(how) => Some(*how),
            Self::Standard(Standard::Call(Operation::Order(how))) => Some(*how),
            Self::Standard(Standard::Call(Operation::Equal)) => Some(Comparison::Equal),
            _ => None,
        }
    }

    /// Takes the operands unevaluated, so that a function may stop before it has read them all.
    pub(crate) fn apply(&self, operands: &[Expr], request: &Request) -> Result<Value, Fault> {
        let truth = match (self, operands) {
            (Self::Compare(comparison), [left, right]) => {
                comparison.holds(&*left.value(request)?, &*right.value(request)?)
            }
            (Self::CompareMeanings(comparison), [left, right]) => {
                meaning::holds(*comparison, &*left.value(request)?, &*right.value(request)?)
            }
            (Self::In, [needle, set]) => {
                let needle = needle.value(request)?;
                set.value(request)?.contains(&needle)
            }
            (Self::Like(pattern), [text]) => text
                .value(request)?
                .as_text()
                .map(|text| pattern.matches(text)),
            (Self::Within, [units, wholes]) => {
                within(&*units.value(request)?, &*wholes.value(request)?)
            }
            (Self::Standard(standard), _) => return standard.apply(operands, request),
            _ => None,
        };
        truth.map(Value::Bool).ok_or(Fault::Processing)
    }
}

/// On either side, any member of a set will do. `None` if a side has members but names no unit.
fn within(units: &Value, wholes: &Value) -> Option<bool> {
    fn paths(value: &Value) -> Option<impl Iterator<Item = &str> + Clone> {
        let texts = value.members().iter().filter_map(Value::as_text);
        let paths = texts.map(|text| text.trim_end_matches('/'));
        let paths = paths.filter(|path| !path.is_empty());
        (value.members().is_empty() || paths.clone().next().is_some()).then_some(paths)
    }
    let (mut units, wholes) = (paths(units)?, paths(wholes)?);
    Some(units.any(|unit| {
        let mut rests = wholes.clone().filter_map(|whole| unit.strip_prefix(whole));
        rests.any(|rest| rest.is_empty() || rest.starts_with('/'))
    }))
}
