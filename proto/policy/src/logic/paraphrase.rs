//! Restates XACML's simple comparisons in the terms of the policy language, to look them up.

use crate::datatype::DataType;
use crate::model::{Comparison, Expr, Function, Operation, Quantifier, Standard};
use crate::value::Value;

/// A test that has the same truth wherever this one is not unknown, and is cheap enough to run
/// outside its policy's meter.
pub(super) fn paraphrase(test: &Expr) -> Option<Expr> {
    let Expr::Apply(function, operands) = test else {
        return None;
    };
    let [left, right] = &**operands else {
        return None;
    };
    let plain = match function {
        Function::In | Function::Standard(Standard::Call(Operation::IsIn)) => Function::In,
        Function::Standard(Standard::Quantify(Operation::Equal, quantifiers))
            if quantifiers[1] == Quantifier::Any =>
        {
            Function::In
        }
        Function::Standard(Standard::Call(Operation::Equal)) => {
            Function::Compare(Comparison::Equal)
        }
        Function::Standard(Standard::Call(Operation::Order(comparison))) => {
            Function::Compare(*comparison)
        }
        _ => return None,
    };
    let fits = is_single(left)
        && if plain == Function::In {
            is_bag(right)
        } else {
            is_single(right)
        };
    fits.then(|| Expr::Apply(plain, operands.clone()))
}

// The two languages compare strings, integers and booleans alike. They differ on NaN, time zones
// and the types that only XACML has.

fn is_single(operand: &Expr) -> bool {
    match operand {
        Expr::Literal(value) => is_plain(value),
        Expr::Apply(Function::Standard(Standard::Call(Operation::OneAndOnly)), bag) => {
            bag.iter().all(is_bag)
        }
        _ => false,
    }
}

fn is_bag(operand: &Expr) -> bool {
    match operand {
        Expr::Literal(Value::Set(members)) => members.iter().all(is_plain),
        Expr::Designator(designator) => matches!(
            designator.data_type,
            DataType::String | DataType::Integer | DataType::Boolean
        ),
        _ => false,
    }
}

fn is_plain(value: &Value) -> bool {
    matches!(value, Value::Text(_) | Value::Integer(_) | Value::Bool(_))
}
