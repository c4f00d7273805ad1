//! The first-order functions. One operation serves every data type that has it.

use std::collections::HashSet;
use std::sync::Arc;

use super::Regexp;
use crate::datatype::{
    Content, DataType, Direction, Key, Temporal, is_xml_space, lexical, time_in_range,
};
use crate::model::{Comparison, Fault, Scratch};
use crate::value::Value;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Operation {
    Equal,
    Order(Comparison),

    /// Unlike `Expr::All` and `Expr::Any`, these two are unknown if any operand is.
    And,
    Or,
    Not,
    NOf,

    Arithmetic(Arithmetic),
    Abs,
    Round,
    Floor,
    ToInteger,
    ToDouble,

    Shift(Direction),
    TimeInRange,

    EqualIgnoringCase,
    Trim,
    LowerCase,
    Concatenate(DataType),
    StartsWith,
    EndsWith,
    Contains,
    Substring,
    Parse(DataType),
    Print,
    /// Holds the first operand compiled, if that is a literal.
    RegexpMatch(Option<Arc<Regexp>>),
    MailboxMatch,
    X500Match,

    OneAndOnly,
    BagSize,
    IsIn,
    Bag,
    Intersection,
    Union,
    Overlaps,
    Subset,
    SetEquals,
}

impl Operation {
    /// Takes time in proportion to its operands, and pays for them first.
    pub(super) fn call(&self, values: &[&Value], scratch: &Scratch) -> Result<Value, Fault> {
        for value in values {
            scratch.spend_on(value)?;
        }
        let result = match (self, values) {
            (Self::NOf, [wanted, tests @ ..]) => {
                let truth = |test: &&Value| test.as_bool().ok_or(Fault::Processing);
                n_of(wanted, tests.iter().map(truth))?
            }
            (Self::Parse(data_type), [Value::Text(text)]) => {
                data_type.parse(text).ok_or(Fault::Syntax)?
            }
            (Self::RegexpMatch(compiled), [Value::Text(pattern), subject]) => {
                let subject = lexical(subject);
                Value::Bool(match compiled {
                    Some(regexp) => regexp.is_match(&subject, scratch)?,
                    None => Regexp::metered(pattern, scratch)?.is_match(&subject, scratch)?,
                })
            }
            _ => (self.test(values).map(Value::Bool))
                .or_else(|| self.compute(values))
                .ok_or(Fault::Processing)?,
        };
        scratch.spend_on(&result).map(|()| result)
    }

    /// The operations that give a boolean.
    fn test(&self, values: &[&Value]) -> Option<bool> {
        use Value::{Bool, Decimal, Text, Typed};
        Some(match (self, values) {
            (Self::Equal, [left, right]) => Key::of(left) == Key::of(right),
            (Self::Order(comparison), [left, right]) => match (left, right) {
                (Typed(_), Typed(_)) => {
                    let magnitude = |value| Temporal::of(value)?.magnitude();
                    comparison.accepts(magnitude(left)?.cmp(&magnitude(right)?))
                }
                // NaN is neither above nor below anything.
                (Decimal(_), Decimal(_)) => comparison.holds(left, right).unwrap_or(false),
                _ => comparison.holds(left, right)?,
            },
            (Self::And, _) => !values.contains(&&Bool(false)),
            (Self::Or, _) => values.contains(&&Bool(true)),
            (Self::Not, [Bool(truth)]) => !truth,
            (Self::TimeInRange, [time, start, end]) => time_in_range(
                Temporal::of(time)?,
                Temporal::of(start)?,
                Temporal::of(end)?,
            )?,
            (Self::EqualIgnoringCase, [Text(left), Text(right)]) => {
                left.to_lowercase() == right.to_lowercase()
            }
            (Self::StartsWith, [Text(part), whole]) => lexical(whole).starts_with(&**part),
            (Self::EndsWith, [Text(part), whole]) => lexical(whole).ends_with(&**part),
            (Self::Contains, [Text(part), whole]) => lexical(whole).contains(&**part),
            (Self::MailboxMatch, [Text(pattern), Typed(name)]) => match &name.content {
                Content::Mailbox(mailbox) => mailbox.matches(pattern),
                _ => return None,
            },
            (Self::X500Match, [ancestor, name]) => match (Key::of(ancestor), Key::of(name)) {
                (Key::X500Name(ancestor), Key::X500Name(name)) => name.is_within(ancestor),
                _ => return None,
            },
            (Self::IsIn, [needle, bag]) => {
                let needle = Key::of(needle);
                bag.members().iter().any(|member| Key::of(member) == needle)
            }
            (Self::Overlaps, [left, right]) => !keys(left).is_disjoint(&keys(right)),
            (Self::Subset, [left, right]) => keys(left).is_subset(&keys(right)),
            (Self::SetEquals, [left, right]) => keys(left) == keys(right),
            _ => return None,
        })
    }

    /// The other operations. `None` if there is no result, as on overflow.
    fn compute(&self, values: &[&Value]) -> Option<Value> {
        use Value::{Decimal, Integer, Text};
        Some(match (self, values) {
            (Self::Arithmetic(operator), [first, rest @ ..]) => rest
                .iter()
                .try_fold((*first).clone(), |left, right| operator.apply(&left, right))?,
            (Self::Abs, [Integer(integer)]) => Integer(integer.checked_abs()?),
            (Self::Abs, [Decimal(double)]) => Decimal(double.abs()),
            (Self::Round, [Decimal(double)]) => Decimal(double.round_ties_even()),
            (Self::Floor, [Decimal(double)]) => Decimal(double.floor()),
            (Self::ToInteger, [Decimal(double)]) if !double.is_nan() => {
                Integer(i64::try_from(*double as i128).ok()?)
            }
            (Self::ToDouble, [Integer(integer)]) => Decimal(*integer as f64),
            (Self::Shift(direction), [moment, duration]) => Temporal::of(moment)?
                .shifted(*direction, Temporal::of(duration)?)?
                .into_value()?,
            (Self::Trim, [Text(text)]) => text.trim_matches(is_xml_space).into(),
            (Self::LowerCase, [Text(text)]) => text.to_lowercase().into(),
            (Self::Concatenate(result), _) => {
                result.parse(&values.iter().map(|part| lexical(part)).collect::<String>())?
            }
            (Self::Substring, [whole, Integer(start), Integer(end)]) => {
                substring(&lexical(whole), *start, *end)?.into()
            }
            (Self::Print, [value]) => (*lexical(value)).into(),
            (Self::OneAndOnly, [bag]) => match bag.members() {
                [only] => only.clone(),
                _ => return None,
            },
            (Self::BagSize, [bag]) => Integer(bag.members().len().try_into().ok()?),
            (Self::Bag, _) => values.iter().copied().cloned().collect(),
            (Self::Intersection, [left, right]) => {
                let mut unclaimed = keys(right);
                let members = left.members().iter();
                let shared = members.filter(|member| unclaimed.remove(&Key::of(member)));
                shared.cloned().collect()
            }
            (Self::Union, _) => {
                let mut seen = HashSet::new();
                let members = values.iter().flat_map(|bag| bag.members());
                let distinct = members.filter(|member| seen.insert(Key::of(member)));
                distinct.cloned().collect()
            }
            _ => return None,
        })
    }
}

impl Arithmetic {
    fn apply(self, left: &Value, right: &Value) -> Option<Value> {
        match (left, right) {
            (&Value::Integer(left), &Value::Integer(right)) => match self {
                Self::Add => left.checked_add(right),
                Self::Subtract => left.checked_sub(right),
                Self::Multiply => left.checked_mul(right),
                Self::Divide => left.checked_div(right),
                Self::Remainder => left.checked_rem(right),
            }
            .map(Value::Integer),
            (&Value::Decimal(left), &Value::Decimal(right)) => match self {
                Self::Add => Some(left + right),
                Self::Subtract => Some(left - right),
                Self::Multiply => Some(left * right),
                Self::Divide => (right != 0.0).then(|| left / right),
                Self::Remainder => None,
            }
            .map(Value::Decimal),
            _ => None,
        }
    }
}

fn keys(bag: &Value) -> HashSet<Key<'_>> {
    bag.members().iter().map(Key::of).collect()
}

/// Positions count characters from zero, and an end of -1 is the end of the text.
fn substring(text: &str, start: i64, end: i64) -> Option<&str> {
    let offset = |position: i64| {
        let starts = text.char_indices().map(|(offset, _)| offset);
        starts.chain([text.len()]).nth(position.try_into().ok()?)
    };
    let end = if end == -1 { text.len() } else { offset(end)? };
    text.get(offset(start)?..end)
}

/// Whether enough tests are true. Unknown only if the unknown ones could tip it.
pub(super) fn n_of(
    wanted: &Value,
    mut truths: impl ExactSizeIterator<Item = Result<bool, Fault>>,
) -> Result<Value, Fault> {
    let mut lacking = match *wanted {
        Value::Integer(wanted) => usize::try_from(wanted).ok(),
        _ => None,
    }
    .filter(|&wanted| wanted <= truths.len())
    .ok_or(Fault::Processing)?;
    let mut faults = Vec::new();
    while lacking > 0 && lacking <= truths.len() + faults.len() {
        match truths.next() {
            Some(Ok(truth)) => lacking -= usize::from(truth),
            Some(Err(fault)) => faults.push(fault),
            None => return Err(faults[0]),
        }
    }
    Ok(Value::Bool(lacking == 0))
}
