//! Tests of one value against constants, which can be answered by looking that value up.

use std::cmp::Ordering;
use std::slice;

use super::Fixed;
use crate::model::{Comparison, Expr, Function, Input, meaning};
use crate::request::Request;
use crate::value::Value;

/// A family of values that all compare with each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Kind {
    Bool,
    Number,
    Text,
    Duration,
    Time,
    Instant,
}

impl Kind {
    fn of(value: &Value) -> Option<Self> {
        match value {
            Value::Bool(_) => Some(Self::Bool),
            Value::Integer(_) | Value::Decimal(_) => Some(Self::Number),
            // A long number compares with both numbers and text.
            Value::Text(_) => (!value.is_number()).then_some(Self::Text),
            Value::Duration(_) => Some(Self::Duration),
            Value::Time(_) => Some(Self::Time),
            Value::Date(_) | Value::Instant(_) => Some(Self::Instant),
            _ => None,
        }
    }

    /// Whether [`key`](Self::key) tells how the value compares with every constant of this kind.
    /// It does not for a date against text, since the text is then read as a date.
    fn has_key_for(self, value: &Value) -> bool {
        match Self::of(value) {
            Some(Self::Duration | Self::Time | Self::Instant) => self != Self::Text,
            Some(Self::Bool | Self::Number | Self::Text) => true,
            None => matches!(value, Value::Set(_)),
        }
    }

    /// The one spelling shared by all values that are equal to this. `None` if it is not comparable.
    fn key(self, value: &Value) -> Option<Value> {
        match (self, value) {
            (Self::Bool, Value::Bool(_))
            | (Self::Number, Value::Integer(_))
            | (Self::Text, Value::Text(_)) => Some(value.clone()),
            (Self::Number, Value::Decimal(decimal)) => {
                let whole = Value::Integer(*decimal as i64);
                Some(if whole.equals(value)? {
                    whole
                } else {
                    value.clone()
                })
            }
            (Self::Duration, _) => value.to_duration().map(Value::Duration),
            (Self::Time, _) => value.to_time().map(Value::Time),
            (Self::Instant, _) => value.to_instant().map(Value::Instant),
            _ => None,
        }
    }
}

/// What to read from a request, and as what.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Probe {
    pub(crate) input: Expr,
    pub(crate) kind: Kind,
    /// Whether each member of a set is a key. Otherwise a set is a value of the wrong type.
    pub(crate) of_members: bool,
    /// Whether the constants were text. A value that has no key may then still compare with some.
    pub(crate) is_spelt: bool,
}

/// What a probe found.
pub(crate) enum Keys {
    One(Value),
    Many(Vec<Value>),
    /// Every test on the probe is unknown.
    Unknown,
    /// The tests have to be evaluated one by one.
    Unsuitable,
}

impl Keys {
    pub(crate) fn known(&self) -> Option<&[Value]> {
        match self {
            Self::One(key) => Some(slice::from_ref(key)),
            Self::Many(keys) => Some(keys),
            Self::Unknown | Self::Unsuitable => None,
        }
    }
}

impl Probe {
    pub(crate) fn read(&self, request: &Request) -> Keys {
        let Ok(value) = self.input.value(request) else {
            return Keys::Unknown;
        };
        let values = if self.of_members {
            value.members()
        } else {
            slice::from_ref(&*value)
        };
        if !values.iter().all(|value| self.kind.has_key_for(value)) {
            return Keys::Unsuitable;
        }
        if let [value] = values {
            return match self.kind.key(value) {
                Some(key) => Keys::One(key),
                None if self.is_spelt => Keys::Unsuitable,
                None => Keys::Unknown,
            };
        }
        let keys: Vec<_> = values
            .iter()
            .filter_map(|value| self.kind.key(value))
            .collect();
        if keys.is_empty() && !values.is_empty() {
            Keys::Unknown
        } else {
            Keys::Many(keys)
        }
    }
}

/// A place between the values of a kind: just before `key`, or just after it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Cut {
    key: Value,
    is_after: bool,
}

impl Cut {
    pub(crate) fn is_below(&self, key: &Value) -> bool {
        order(&self.key, key)
            .then(self.is_after.cmp(&false))
            .is_le()
    }

    /// Both cuts must be of one kind.
    pub(crate) fn order(&self, other: &Self) -> Ordering {
        order(&self.key, &other.key).then(self.is_after.cmp(&other.is_after))
    }
}

/// Total among the keys of one kind.
fn order(left: &Value, right: &Value) -> Ordering {
    left.order(right)
        .or_else(|| left.as_bool().partial_cmp(&right.as_bool()))
        .unwrap_or(Ordering::Equal)
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Wanted {
    /// Sorted, and never empty.
    OneOf(Box<[Value]>),
    Above(Cut),
}

impl Wanted {
    pub(crate) fn includes(&self, key: &Value) -> bool {
        match self {
            Self::OneOf(keys) => keys.binary_search_by(|member| order(member, key)).is_ok(),
            Self::Above(cut) => cut.is_below(key),
        }
    }

    fn constants(&self) -> &[Value] {
        match self {
            Self::OneOf(keys) => keys,
            Self::Above(cut) => slice::from_ref(&cut.key),
        }
    }

    /// Whether a constant is text that could also be read as a date, a time or a duration.
    pub(crate) fn has_ambiguous_text(&self) -> bool {
        let constants = self.constants();
        let other_kinds = [Kind::Duration, Kind::Time, Kind::Instant];
        let mut texts = constants
            .iter()
            .filter(|constant| constant.as_text().is_some());
        texts.any(|text| other_kinds.iter().any(|kind| kind.key(text).is_some()))
    }
}

/// True if the probe finds a wanted key, false if it finds none, unknown if the probe is.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Lookup {
    pub(crate) probe: Probe,
    pub(crate) wanted: Wanted,
    /// The bound as it was written, if the probe `is_spelt`.
    spelling: Option<Value>,
}

impl Lookup {
    /// The look-up that a test amounts to, and whether the test is its negation.
    pub(crate) fn recognise(test: &Expr, fixed: &Fixed) -> Option<(Self, bool)> {
        let is_input = |expr: &Expr| {
            let reads = fixed.reads(expr);
            !reads.fixed && !reads.open && !reads.action
        };
        let constant = |expr: &Expr| {
            let reads = fixed.reads(expr);
            (reads.is_settled() && !reads.action)
                .then(|| fixed.constant(expr))
                .flatten()
        };
        let (function, left, right) = match test {
            Expr::Attribute(_) | Expr::Has(_) if is_input(test) => {
                return Self::comparing(test, Comparison::Equal, &Value::Bool(true));
            }
            Expr::Apply(function, operands) if operands.len() == 2 => {
                (function, &operands[0], &operands[1])
            }
            _ => return None,
        };
        match (function, constant(left), constant(right)) {
            (&Function::Compare(comparison), None, Some(bound)) if is_input(left) => {
                Self::comparing(left, comparison, &bound)
            }
            (&Function::Compare(comparison), Some(bound), None) if is_input(right) => {
                Self::comparing(right, mirrored(comparison), &bound)
            }
            (&Function::CompareMeanings(comparison), None, Some(bound)) if is_input(left) => {
                Self::comparing_meanings(left, comparison, bound)
            }
            (&Function::CompareMeanings(comparison), Some(bound), None) if is_input(right) => {
                Self::comparing_meanings(right, mirrored(comparison), bound)
            }
            (Function::In, None, Some(set)) if is_input(left) => {
                Some((Self::one_of(left, false, set.members())?, false))
            }
            (Function::In, Some(member), None) if is_input(right) => {
                Some((Self::one_of(right, true, &[member])?, false))
            }
            _ => None,
        }
    }

    fn comparing_meanings(input: &Expr, how: Comparison, bound: Value) -> Option<(Self, bool)> {
        if bound.as_text().is_none()
            || !how.needs_order() && meaning::spelt_instant(&bound).is_none()
        {
            return Self::comparing(input, how, &bound);
        }
        let kinds = [Kind::Time, Kind::Instant, Kind::Duration];
        let key = kinds.iter().find_map(|kind| kind.key(&bound));
        let (mut lookup, is_negated) =
            Self::comparing(input, how, &key.filter(|_| how.needs_order())?)?;
        lookup.probe.is_spelt = true;
        lookup.spelling = Some(bound);
        Some((lookup, is_negated))
    }

    fn comparing(input: &Expr, comparison: Comparison, bound: &Value) -> Option<(Self, bool)> {
        let above = |is_after| {
            let kind = Kind::of(bound).filter(|&kind| kind != Kind::Bool)?;
            let probe = Probe {
                input: input.clone(),
                kind,
                of_members: false,
                is_spelt: false,
            };
            Some(Self {
                probe,
                wanted: Wanted::Above(Cut {
                    key: kind.key(bound)?,
                    is_after,
                }),
                spelling: None,
            })
        };
        let equal = || Self::one_of(input, false, slice::from_ref(bound));
        Some(match comparison {
            Comparison::Equal => (equal()?, false),
            Comparison::NotEqual => (equal()?, true),
            Comparison::AtLeast => (above(false)?, false),
            Comparison::Less => (above(false)?, true),
            Comparison::Greater => (above(true)?, false),
            Comparison::AtMost => (above(true)?, true),
        })
    }

    /// `None` unless the constants are all of one kind.
    fn one_of(input: &Expr, of_members: bool, constants: &[Value]) -> Option<Self> {
        let kind = Kind::of(constants.first()?)?;
        let key = |constant| {
            kind.key(constant)
                .filter(|_| Kind::of(constant) == Some(kind))
        };
        let mut keys = constants.iter().map(key).collect::<Option<Vec<_>>>()?;
        keys.sort_by(order);
        keys.dedup();
        let probe = Probe {
            input: input.clone(),
            kind,
            of_members,
            is_spelt: false,
        };
        Some(Self {
            probe,
            wanted: Wanted::OneOf(keys.into()),
            spelling: None,
        })
    }

    /// One for each constant, and more for long text, which has to be hashed and compared.
    pub(super) fn weight(&self) -> usize {
        const BYTES_PER_UNIT: usize = 64;
        let constants = self.wanted.constants();
        let mut bytes: usize = constants
            .iter()
            .filter_map(Value::as_text)
            .map(str::len)
            .sum();
        self.probe.input.for_each_input(&mut |input| {
            if let Input::Attribute(_, name) = input {
                bytes += name.len();
            }
        });
        constants.len() + bytes / BYTES_PER_UNIT
    }

    /// An expression that reads the same and names the same values. Its truth may differ.
    pub(crate) fn as_expression(&self) -> Expr {
        let constants = Expr::Literal(self.wanted.constants().iter().cloned().collect());
        let input = self.probe.input.clone();
        let operands = match self.probe.of_members {
            true => [constants, input],
            false => [input, constants],
        };
        Expr::Apply(Function::In, operands.into())
    }

    /// Decides this one test without a table.
    pub(crate) fn truth(&self, request: &Request) -> Option<bool> {
        let value = self.probe.input.value(request).ok()?;
        match &self.wanted {
            Wanted::OneOf(keys) if self.probe.of_members => value.contains(&keys[0]),
            Wanted::OneOf(_) if self.probe.kind.has_key_for(&value) => {
                Some(self.wanted.includes(&self.probe.kind.key(&value)?))
            }
            Wanted::OneOf(keys) => keys
                .iter()
                .filter_map(|key| key.equals(&value))
                .reduce(|a, b| a || b),
            Wanted::Above(Cut { key, is_after }) => {
                let order = match &self.spelling {
                    Some(bound) => meaning::order(bound, &value),
                    None => key.order(&value),
                };
                Some(order?.then(is_after.cmp(&false)).is_le())
            }
        }
    }
}

/// The comparison that holds with the operands swapped.
fn mirrored(comparison: Comparison) -> Comparison {
    match comparison {
        Comparison::Equal | Comparison::NotEqual => comparison,
        Comparison::Less => Comparison::Greater,
        Comparison::AtMost => Comparison::AtLeast,
        Comparison::Greater => Comparison::Less,
        Comparison::AtLeast => Comparison::AtMost,
    }
}
