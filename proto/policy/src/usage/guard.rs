//! A condition on mutable attributes alone.

use serde::{Deserialize, Serialize};

use super::Variable;
use crate::model::Comparison;
use crate::value::Value;

/// A program in postfix order, so that decoding and running one needs no recursion.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Guard(pub(super) Vec<Step>);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Step {
    Compare(Term, Comparison, Term),
    And,
    Or,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Term {
    Variable(Variable),
    Integer(i64),
    Decimal(f64),
}

impl Guard {
    /// False if the program is malformed.
    pub fn holds(&self, value_of: impl Fn(&Variable) -> i64) -> bool {
        self.run(value_of).unwrap_or(false)
    }

    fn run(&self, value_of: impl Fn(&Variable) -> i64) -> Option<bool> {
        let value = |term: &Term| match term {
            Term::Variable(variable) => Value::Integer(value_of(variable)),
            Term::Integer(integer) => Value::Integer(*integer),
            Term::Decimal(decimal) => Value::Decimal(*decimal),
        };
        let mut stack: Vec<bool> = Vec::new();
        for step in &self.0 {
            let truth = match step {
                Step::Compare(left, how, right) => how.holds(&value(left), &value(right))?,
                Step::And => stack.pop()? & stack.pop()?,
                Step::Or => stack.pop()? | stack.pop()?,
            };
            stack.push(truth);
        }
        stack.pop().filter(|_| stack.is_empty())
    }
}
