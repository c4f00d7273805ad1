//! The functions that expressions apply.

use std::cmp::Ordering;

use super::{Expr, Fault, Pattern};
use crate::request::Request;
use crate::value::Value;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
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
            Self::Less => left.order(right).map(Ordering::is_lt),
            Self::AtMost => left.order(right).map(Ordering::is_le),
            Self::Greater => left.order(right).map(Ordering::is_gt),
            Self::AtLeast => left.order(right).map(Ordering::is_ge),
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
    Compare(Comparison),
    /// Whether the first operand is a member of the second.
    In,
    Like(Pattern),
}

impl Function {
    /// Takes the operands unevaluated, so that a function may stop before it has read them all.
    pub(crate) fn apply(&self, operands: &[Expr], request: &Request) -> Result<Value, Fault> {
        let truth = match (self, operands) {
            (Self::Compare(comparison), [left, right]) => {
                comparison.holds(&*left.value(request)?, &*right.value(request)?)
            }
            (Self::In, [needle, set]) => {
                let needle = needle.value(request)?;
                set.value(request)?.contains(&needle)
            }
            (Self::Like(pattern), [text]) => text
                .value(request)?
                .as_text()
                .map(|text| pattern.matches(text)),
            _ => None,
        };
        truth.map(Value::Bool).ok_or(Fault::Processing)
    }
}
