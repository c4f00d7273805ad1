//! The functions of XACML (3.0, appendix A.3). Their operands were type-checked at load.

mod operation;
mod regexp;
mod regexp_syntax;

pub(crate) use operation::{Arithmetic, Operation};
pub(crate) use regexp::{Regexp, RegexpError};

use super::expr::junction;
use super::{Expr, Fault, Scratch};
use crate::request::Request;
use crate::value::Value;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Quantifier {
    Any,
    All,
}

/// An operation, and the way in which it meets its operands.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Standard {
    Call(Operation),
    /// A test of combinations of members, with one quantifier for each operand. A single value
    /// is a bag of one, so this covers `Match` and every `any-of` and `all-of`.
    Quantify(Operation, Box<[Quantifier]>),
    /// The results for each member of the bag, which is the operand at this position.
    Map(Operation, usize),
    /// Voids the whole decision.
    Abandon,
}

impl Standard {
    pub(super) fn apply(&self, operands: &[Expr], request: &Request) -> Result<Value, Fault> {
        Scratch::with(request, |request, scratch| {
            if let (Self::Call(Operation::NOf), [wanted, tests @ ..]) = (self, operands) {
                let truths = tests.iter().map(|test| test.truth(request));
                return operation::n_of(&*wanted.value(request)?, truths);
            }
            let mut values = Vec::with_capacity(operands.len());
            for operand in operands {
                values.push(operand.value(request)?);
            }
            self.apply_to(values.iter().map(|value| &**value).collect(), scratch)
        })
    }

    fn apply_to(&self, mut values: Vec<&Value>, scratch: &Scratch) -> Result<Value, Fault> {
        match self {
            Self::Call(operation) => operation.call(&values, scratch),
            Self::Quantify(test, quantifiers) => {
                quantify(test, quantifiers, &mut values, scratch).map(Value::Bool)
            }
            Self::Map(operation, position) => {
                let bag = values[*position];
                let results = bag.members().iter().map(|member| {
                    values[*position] = member;
                    operation.call(&values, scratch)
                });
                results.collect()
            }
            Self::Abandon => scratch.spend(usize::MAX).and(Err(Fault::Processing)),
        }
    }
}

/// The quantifiers are those of the last values, which are still bags.
fn quantify(
    test: &Operation,
    quantifiers: &[Quantifier],
    values: &mut [&Value],
    scratch: &Scratch,
) -> Result<bool, Fault> {
    let Some((&quantifier, inner)) = quantifiers.split_first() else {
        let result = test.call(values, scratch)?;
        return result.as_bool().ok_or(Fault::Processing);
    };
    let position = values.len() - quantifiers.len();
    let bag = values[position];
    // Paid in advance, so that the loops end even if the test is never reached.
    scratch.spend(size_of_val(bag.members()))?;
    let truths = bag.members().iter().map(|member| {
        values[position] = member;
        quantify(test, inner, values, scratch)
    });
    let truth = junction(quantifier == Quantifier::All, truths);
    values[position] = bag;
    truth
}
