//! The values that attributes hold and conditions compare.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::mem::discriminant;
use std::sync::Arc;

use jiff::civil::{Date, Time};
use jiff::tz::Offset;
use jiff::{SignedDuration, Span, SpanRelativeTo, Timestamp};

use crate::datatype::Typed;
use crate::number::{is_long, order_exactly, order_long};
use crate::text::{nfc, printable};

/// An attribute's value, or a literal in a policy.
///
/// `==` and `Hash` tell whether two values are the same in type and content. The comparisons of
/// the policy language are looser: there, `1 == 1.0`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Value {
    Bool(bool),
    /// A whole number, or a size in bytes.
    Integer(i64),
    Decimal(f64),
    /// In NFC, which the `From` conversions see to.
    Text(Arc<str>),
    Duration(SignedDuration),
    Date(Date),
    Time(Time),
    Instant(Timestamp),
    /// Of a type that only XACML has.
    Typed(Arc<Typed>),
    /// A set, or what XACML calls a bag: order means nothing, and members are never sets.
    Set(Arc<[Value]>),
}

impl Value {
    pub fn as_text(&self) -> Option<&str> {
        match self {
            Self::Text(text) => Some(text),
            _ => None,
        }
    }

    /// Integers beyond 2^53 are rounded.
    pub fn as_number(&self) -> Option<f64> {
        match *self {
            Self::Integer(integer) => Some(integer as f64),
            Self::Decimal(decimal) => Some(decimal),
            _ => None,
        }
    }

    /// Also true of the text that keeps a whole number of over 64 bits.
    pub(crate) fn is_number(&self) -> bool {
        self.as_number().is_some() || self.as_text().is_some_and(is_long)
    }

    pub fn as_bool(&self) -> Option<bool> {
        match *self {
            Self::Bool(truth) => Some(truth),
            _ => None,
        }
    }

    /// The members of a set. Any other value stands for the set of itself.
    pub fn members(&self) -> &[Value] {
        match self {
            Self::Set(members) => members,
            single => std::slice::from_ref(single),
        }
    }

    /// The order of two values, if they are of kinds that the policy language can order.
    pub(crate) fn order(&self, other: &Self) -> Option<Ordering> {
        use Value::*;
        match (self, other) {
            (Text(left), Text(right)) => Some(left.cmp(right)),
            (Integer(left), Integer(right)) => Some(left.cmp(right)),
            (Decimal(left), Decimal(right)) => left.partial_cmp(right),
            (Integer(left), Decimal(right)) => order_exactly(*left, *right),
            (Decimal(left), Integer(right)) => order_exactly(*right, *left).map(Ordering::reverse),
            (Text(long), Integer(_) | Decimal(_)) if is_long(long) => order_long(long, other),
            (Integer(_) | Decimal(_), Text(_)) if other.is_number() => {
                other.order(self).map(Ordering::reverse)
            }
            (Duration(_), _) | (_, Duration(_)) => {
                Some(self.to_duration()?.cmp(&other.to_duration()?))
            }
            (Time(_), _) | (_, Time(_)) => Some(self.to_time()?.cmp(&other.to_time()?)),
            (Date(_) | Instant(_), _) | (_, Date(_) | Instant(_)) => {
                Some(self.to_instant()?.cmp(&other.to_instant()?))
            }
            _ => None,
        }
    }

    /// Whether two values are equal, if they are of kinds that the policy language can compare.
    pub(crate) fn equals(&self, other: &Self) -> Option<bool> {
        match (self, other) {
            (Self::Text(left), Self::Text(right)) => Some(left == right),
            (Self::Bool(left), Self::Bool(right)) => Some(left == right),
            (Self::Set(_), Self::Set(_)) => Some(self.covers(other) && other.covers(self)),
            _ => self.order(other).map(Ordering::is_eq),
        }
    }

    /// Whether `needle` is a member. `None` if it is a set, or can be compared with no member.
    pub(crate) fn contains(&self, needle: &Self) -> Option<bool> {
        if matches!(needle, Self::Set(_)) {
            return None;
        }
        let mut comparable = self.members().is_empty();
        for equal in self
            .members()
            .iter()
            .filter_map(|member| member.equals(needle))
        {
            if equal {
                return Some(true);
            }
            comparable = true;
        }
        comparable.then_some(false)
    }

    fn covers(&self, other: &Self) -> bool {
        other
            .members()
            .iter()
            .all(|member| self.contains(member) == Some(true))
    }

    // Certified attributes are only text, numbers and booleans, so text has to stand for dates,
    // times and durations when it meets one.

    /// A date is the instant at which it starts in UTC.
    pub(crate) fn to_instant(&self) -> Option<Timestamp> {
        let start_of = |date: Date| {
            Offset::UTC
                .to_timestamp(date.to_datetime(Time::midnight()))
                .ok()
        };
        match self {
            Self::Instant(instant) => Some(*instant),
            Self::Date(date) => start_of(*date),
            Self::Text(text) if text.len() == "2026-03-01".len() => start_of(text.parse().ok()?),
            Self::Text(text) => text.parse().ok(),
            _ => None,
        }
    }

    pub(crate) fn to_time(&self) -> Option<Time> {
        let is_clock_face = |text: &str| {
            text.contains(':')
                && text
                    .bytes()
                    .all(|byte| matches!(byte, b'0'..=b'9' | b':' | b'.'))
        };
        match self {
            Self::Time(time) => Some(*time),
            Self::Text(text) if is_clock_face(text) && text.find(':') == Some(1) => {
                format!("0{text}").parse().ok()
            }
            Self::Text(text) if is_clock_face(text) => text.parse().ok(),
            _ => None,
        }
    }

    pub(crate) fn to_duration(&self) -> Option<SignedDuration> {
        match self {
            Self::Duration(duration) => Some(*duration),
            Self::Text(text) => match text.parse::<Span>() {
                Ok(span) => span.to_duration(SpanRelativeTo::days_are_24_hours()).ok(),
                Err(_) => fractional_days(text),
            },
            _ => None,
        }
    }
}

/// `1.5d` or `0.5 weeks`, which a literal may be, although a [`Span`] has only whole days.
fn fractional_days(text: &str) -> Option<SignedDuration> {
    let amount = text.trim_end_matches(|c: char| c.is_ascii_lowercase());
    let hours = match &text[amount.len()..] {
        "d" | "day" | "days" => 24,
        "w" | "week" | "weeks" => 7 * 24,
        _ => return None,
    };
    let amount = Some(amount).filter(|it| it.contains('.') && !it.contains(char::is_alphabetic))?;
    let in_hours: SignedDuration = format!("{amount}h").parse().ok()?;
    in_hours.checked_mul(hours)
}

impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        use Value::*;
        match (self, other) {
            (Bool(left), Bool(right)) => left == right,
            (Integer(left), Integer(right)) => left == right,
            (Decimal(left), Decimal(right)) => left.to_bits() == right.to_bits(),
            (Text(left), Text(right)) => left == right,
            (Duration(left), Duration(right)) => left == right,
            (Date(left), Date(right)) => left == right,
            (Time(left), Time(right)) => left == right,
            (Instant(left), Instant(right)) => left == right,
            (Typed(left), Typed(right)) => left == right,
            (Set(left), Set(right)) => left == right,
            _ => false,
        }
    }
}

impl Eq for Value {}

impl Hash for Value {
    fn hash<H: Hasher>(&self, state: &mut H) {
        discriminant(self).hash(state);
        match self {
            Self::Bool(truth) => truth.hash(state),
            Self::Integer(integer) => integer.hash(state),
            Self::Decimal(decimal) => decimal.to_bits().hash(state),
            Self::Text(text) => text.hash(state),
            Self::Duration(duration) => duration.hash(state),
            Self::Date(date) => date.hash(state),
            Self::Time(time) => time.hash(state),
            Self::Instant(instant) => instant.hash(state),
            Self::Typed(typed) => typed.hash(state),
            Self::Set(members) => members.hash(state),
        }
    }
}

/// Text is shown without quotes, and with control characters escaped.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bool(truth) => truth.fmt(f),
            Self::Integer(integer) => integer.fmt(f),
            Self::Decimal(decimal) => decimal.fmt(f),
            Self::Text(text) => printable(text).fmt(f),
            Self::Duration(duration) => write!(f, "{duration:#}"),
            Self::Date(date) => date.fmt(f),
            Self::Time(time) => time.fmt(f),
            Self::Instant(instant) => instant.fmt(f),
            Self::Typed(typed) => printable(typed.text()).fmt(f),
            Self::Set(members) => {
                let members: Vec<_> = members.iter().map(Self::to_string).collect();
                write!(f, "[{}]", members.join(", "))
            }
        }
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(nfc(text).into())
    }
}

impl From<String> for Value {
    fn from(text: String) -> Self {
        text.as_str().into()
    }
}

impl From<i64> for Value {
    fn from(integer: i64) -> Self {
        Self::Integer(integer)
    }
}

impl From<f64> for Value {
    fn from(decimal: f64) -> Self {
        Self::Decimal(decimal)
    }
}

impl From<bool> for Value {
    fn from(truth: bool) -> Self {
        Self::Bool(truth)
    }
}

/// Makes a set. Members that are themselves sets are flattened into it.
impl FromIterator<Value> for Value {
    fn from_iter<I: IntoIterator<Item = Value>>(values: I) -> Self {
        let mut members = Vec::new();
        for value in values {
            members.extend_from_slice(value.members());
        }
        Self::Set(members.into())
    }
}
