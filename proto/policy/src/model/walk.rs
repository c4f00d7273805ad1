//! Visiting every part of an expression.

use std::collections::HashSet;

use super::{Attribute, Expr, Function, Live, Operation, Standard};
use crate::value::Value;

impl Expr {
    /// These expressions and all that they are made of, with each variable's definition once.
    pub(crate) fn parts_of<'a>(roots: impl IntoIterator<Item = &'a Expr>) -> Vec<&'a Expr> {
        let (mut parts, mut seen) = (Vec::from_iter(roots), HashSet::new());
        let mut next = 0;
        while let Some(&part) = parts.get(next) {
            match part {
                Self::Not(operand) => parts.push(operand),
                Self::All(operands) | Self::Any(operands) | Self::Apply(_, operands) => {
                    parts.extend(operands)
                }
                Self::Variable(variable)
                    if seen.insert(std::ptr::from_ref(variable.definition())) =>
                {
                    parts.push(variable.definition())
                }
                _ => {}
            }
            next += 1;
        }
        parts
    }

    /// What this is, behind XACML's variables and `one-and-only`.
    fn unwrapped(&self) -> &Expr {
        match self {
            Self::Variable(variable) => variable.definition().unwrapped(),
            Self::Apply(Function::Standard(Standard::Call(Operation::OneAndOnly)), bag) => {
                bag.first().map_or(self, Self::unwrapped)
            }
            _ => self,
        }
    }

    /// The part of a request that this reads, if it does nothing more.
    pub(crate) fn as_reading(&self) -> Option<Live> {
        match self.unwrapped() {
            Self::Attribute(attribute) => Some(Live::Attribute(attribute.clone())),
            Self::Designator(designator) => designator.live.clone(),
            _ => None,
        }
    }

    /// The attribute in which this looks for a member.
    pub(crate) fn searched_set(&self) -> Option<Attribute> {
        use Operation::{IsIn, Overlaps, Subset};
        use Standard::{Call, Quantify};
        let Self::Apply(
            Function::In | Function::Standard(Call(IsIn | Overlaps | Subset) | Quantify(..)),
            operands,
        ) = self
        else {
            return None;
        };
        match operands.last()?.as_reading()? {
            Live::Attribute(attribute) => Some(attribute),
            _ => None,
        }
    }

    /// The values that are written out, if this is a literal or a bag.
    pub(crate) fn written_values(&self) -> Vec<&Value> {
        fn members(expr: &Expr) -> &[Value] {
            match expr.unwrapped() {
                Expr::Literal(value) => value.members(),
                _ => &[],
            }
        }
        match self.unwrapped() {
            Self::Apply(Function::Standard(Standard::Call(Operation::Bag)), operands) => {
                operands.iter().flat_map(members).collect()
            }
            other => members(other).iter().collect(),
        }
    }
}
