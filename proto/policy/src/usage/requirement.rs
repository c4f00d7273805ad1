//! The core form of a clause, and what it comes to for one request.

use std::sync::Arc;

use jiff::Timestamp;

use super::counter::group;
use super::guard::{Step, Term};
use super::{Change, Counter, Demand, Guard, Key, Moment, Period, Unit, Variable};
use crate::model::{Attribute, Comparison, Expr};
use crate::number::is_long;
use crate::request::Request;
use crate::value::Value;

#[derive(Debug)]
pub(crate) enum Requirement {
    Condition {
        proviso: Proviso,
        ongoing: bool,
    },
    Limit {
        id: String,
        by: Vec<Key>,
        most: u64,
        measure: Measure,
    },
    Accept {
        name: Arc<str>,
        text: Arc<str>,
    },
    Keep {
        name: Arc<str>,
        every_millis: u64,
    },
    Update {
        variable: Variable,
        operator: Operator,
        amount: Amount,
        moment: Moment,
    },
}

/// What a limit is a limit on.
#[derive(Clone, Debug)]
pub(crate) enum Measure {
    Quota(Unit, Period),
    Seats { evict_oldest: bool },
    Stored,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operator {
    Add,
    Subtract,
    Set,
}

#[derive(Clone, Debug)]
pub(crate) enum Amount {
    Fixed(i64),
    Attribute(Attribute),
}

/// A condition that may read the ledger. Every `not` has been pushed down into its tests, so an
/// unknown test can be taken as false.
#[derive(Debug)]
pub(crate) enum Proviso {
    Plain(Expr),
    Compare(Side, Comparison, Side),
    All(Vec<Proviso>),
    Any(Vec<Proviso>),
}

#[derive(Debug)]
pub(crate) enum Side {
    Ledger(Variable),
    Plain(Expr),
}

/// What a request leaves of a [`Proviso`].
enum Residue {
    Settled(bool),
    Open(Vec<Step>),
}

impl Requirement {
    /// `None` for a condition that simply holds.
    pub(crate) fn demand(&self, request: &Request, now: Timestamp) -> Option<Demand> {
        Some(match self {
            &Self::Condition {
                ref proviso,
                ongoing,
            } => {
                let mut request = *request;
                if ongoing {
                    request.now = now;
                }
                match proviso.residue(&request) {
                    Residue::Settled(true) => return None,
                    Residue::Settled(false) => Demand::Broken { ongoing },
                    Residue::Open(steps) => Demand::Guard {
                        guard: Guard(steps),
                        ongoing,
                    },
                }
            }
            Self::Limit {
                id,
                by,
                most,
                measure,
            } => match group(by, request) {
                Some(group) => measure.demand(
                    Counter {
                        id: id.clone(),
                        group,
                    },
                    *most,
                    now,
                ),
                None => Demand::Broken { ongoing: true },
            },
            Self::Accept { name, text } => Demand::Accept {
                name: name.to_string(),
                text: text.to_string(),
            },
            Self::Keep { name, every_millis } => Demand::Keep {
                name: name.to_string(),
                every_millis: *every_millis,
            },
            Self::Update {
                variable,
                operator,
                amount,
                moment,
            } => match amount.read(request) {
                Some(amount) => Demand::Update {
                    variable: variable.clone(),
                    change: match operator {
                        Operator::Add => Change::Add(amount),
                        Operator::Subtract => Change::Add(amount.saturating_neg()),
                        Operator::Set => Change::Set(amount),
                    },
                    moment: *moment,
                },
                None => Demand::Broken {
                    ongoing: *moment != Moment::Before,
                },
            },
        })
    }
}

impl Measure {
    fn demand(&self, counter: Counter, most: u64, now: Timestamp) -> Demand {
        match *self {
            Self::Quota(unit, ref period) => {
                let (from_millis, until_millis) = period.around(now);
                Demand::Quota {
                    counter,
                    unit,
                    most,
                    from_millis,
                    until_millis,
                }
            }
            Self::Seats { evict_oldest } => Demand::Seats {
                counter,
                most,
                evict_oldest,
            },
            Self::Stored => Demand::Stored { counter, most },
        }
    }
}

impl Amount {
    /// A negative attribute is refused: it would turn a price into a payment.
    fn read(&self, request: &Request) -> Option<i64> {
        let attribute = match self {
            Self::Fixed(amount) => return Some(*amount),
            Self::Attribute(attribute) => attribute.read(request)?,
        };
        let whole = match *attribute {
            Value::Integer(integer) => integer,
            Value::Decimal(decimal) => decimal as i64,
            _ => return None,
        };
        (whole >= 0 && attribute.equals(&whole.into())?).then_some(whole)
    }
}

impl Proviso {
    fn residue(&self, request: &Request) -> Residue {
        let (operands, neutral, join) = match self {
            Self::Plain(test) => return Residue::Settled(test.truth(request) == Ok(true)),
            Self::Compare(left, comparison, right) => {
                return match (left.term(request), right.term(request)) {
                    (Some(left), Some(right)) => {
                        Residue::Open(vec![Step::Compare(left, *comparison, right)])
                    }
                    _ => Residue::Settled(false),
                };
            }
            Self::All(operands) => (operands, true, Step::And),
            Self::Any(operands) => (operands, false, Step::Or),
        };
        let mut steps = Vec::new();
        for operand in operands {
            match operand.residue(request) {
                Residue::Settled(truth) if truth == neutral => {}
                decisive @ Residue::Settled(_) => return decisive,
                Residue::Open(first) if steps.is_empty() => steps = first,
                Residue::Open(more) => steps.extend(more.into_iter().chain([join.clone()])),
            }
        }
        if steps.is_empty() {
            Residue::Settled(neutral)
        } else {
            Residue::Open(steps)
        }
    }
}

impl Side {
    /// `None` unless it is a number.
    fn term(&self, request: &Request) -> Option<Term> {
        match self {
            Self::Ledger(variable) => Some(Term::Variable(variable.clone())),
            Self::Plain(expr) => match *expr.value(request).ok()? {
                Value::Integer(integer) => Some(Term::Integer(integer)),
                Value::Decimal(decimal) if !decimal.is_nan() => Some(Term::Decimal(decimal)),
                // It lies beyond all that the ledger can hold, so only its sign matters.
                Value::Text(ref long) if is_long(long) => {
                    Some(Term::Decimal(if long.starts_with('-') {
                        f64::MIN
                    } else {
                        f64::MAX
                    }))
                }
                _ => None,
            },
        }
    }
}
