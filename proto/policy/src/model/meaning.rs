//! Compares texts by what they spell.
//!
//! Certified attributes are only text, numbers and booleans. So when two of them hold durations or
//! instants, no typed literal is there to say how the text is to be read.

use std::cmp::Ordering;

use jiff::{SignedDuration, Span, SpanRelativeTo};

use super::Comparison;
use crate::number::{is_long, is_whole, order_whole};
use crate::value::Value;

/// Whether the value is text that spells a time, an instant, a duration or a long number.
pub(crate) fn has_meaning(value: &Value) -> bool {
    // Failing to parse is slow, and most text is ruled out by its first character.
    let may_parse =
        |text: &&str| text.starts_with(|c: char| c.is_ascii_digit() || "+-Pp".contains(c));
    value.as_text().filter(may_parse).is_some_and(|text| {
        is_long(text)
            || value.to_time().is_some()
            || value.to_instant().is_some()
            || Length::of(value).is_some()
    })
}

/// Like [`Comparison::holds`], except between two texts.
pub(crate) fn holds(comparison: Comparison, left: &Value, right: &Value) -> Option<bool> {
    if comparison.needs_order() {
        return order(left, right).map(|order| comparison.accepts(order));
    }
    // `1w` and `7d` may be two wards, but nothing else is spelt like an instant.
    match spelt_instant(left).is_some_and(|left| Some(left) == spelt_instant(right)) {
        true => Some(comparison == Comparison::Equal),
        false => comparison.holds(left, right),
    }
}

pub(crate) fn spelt_instant(value: &Value) -> Option<jiff::Timestamp> {
    let text = value.as_text()?;
    let may_parse = text.len() >= "2026-03-01".len() && text.as_bytes()[0].is_ascii_digit();
    may_parse.then(|| value.to_instant())?
}

/// `None` if one text has a meaning that the other lacks, as `30d` has against `forever`.
pub(crate) fn order(left: &Value, right: &Value) -> Option<Ordering> {
    let (Value::Text(left_text), Value::Text(right_text)) = (left, right) else {
        return left.order(right);
    };
    if !has_meaning(left) && !has_meaning(right) {
        return Some(left_text.cmp(right_text));
    }
    if let Some((left, right)) = left.to_time().zip(right.to_time()) {
        return Some(left.cmp(&right));
    }
    if let Some((left, right)) = left.to_instant().zip(right.to_instant()) {
        return Some(left.cmp(&right));
    }
    if let Some((left, right)) = Length::of(left).zip(Length::of(right)) {
        return left.order(&right);
    }
    if is_whole(left_text) && is_whole(right_text) {
        return Some(order_whole(left_text, right_text));
    }
    // `2026-03` and `2026-03-01.csv` sort among dates as they are spelt.
    (starts_with_year(left_text) && starts_with_year(right_text)).then(|| left_text.cmp(right_text))
}

fn starts_with_year(text: &str) -> bool {
    let year = text.split('-').next().unwrap_or_default();
    year.len() == 4 && year.bytes().all(|byte| byte.is_ascii_digit())
}

/// A duration that may count months, whose length is not fixed.
struct Length {
    months: i64,
    rest: SignedDuration,
}

impl Length {
    fn of(value: &Value) -> Option<Self> {
        if let Some(rest) = value.to_duration() {
            return Some(Self { months: 0, rest });
        }
        let span: Span = value.as_text()?.parse().ok()?;
        let rest = span.years(0).months(0);
        Some(Self {
            months: i64::from(span.get_years()) * 12 + i64::from(span.get_months()),
            rest: rest.to_duration(SpanRelativeTo::days_are_24_hours()).ok()?,
        })
    }

    /// `None` if it depends on the day from which they are counted, as for `1mo` and `30d`.
    fn order(&self, other: &Self) -> Option<Ordering> {
        let months = self.months - other.months;
        let shortfall = other.rest.checked_sub(self.rest)?;
        let [least, most] = [(365, 28), (366, 31)].map(|(year, month)| {
            let days = months / 12 * year + months % 12 * month;
            SignedDuration::from_hours(days * 24).cmp(&shortfall)
        });
        (least == most).then_some(least)
    }
}
