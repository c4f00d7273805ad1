//! Numbers that are too large for a float to tell apart.
//!
//! A whole number is an `i64` if it fits. A longer one is kept as the text of its digits, which
//! every release stores unchanged, and which compares with numbers as the number that it spells.

use std::cmp::Ordering;

use crate::text::printable;
use crate::value::Value;

/// From here on a float has no room for a half.
pub(crate) const COARSE: f64 = (1_u64 << 52) as f64;

/// A number that would have to be rounded to another whole number.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "{0} has more digits than a number can hold; give a whole number of this size as text, which keeps every digit"
)]
pub struct InexactNumber(String);

/// Reads a number in JSON's spelling as a [`Value::Integer`] or a [`Value::Decimal`].
/// Two different whole numbers never give equal values.
pub fn exact_number(numeral: &str) -> Result<Value, InexactNumber> {
    let inexact = || InexactNumber(printable(numeral));
    if let Ok(integer) = numeral.parse() {
        return Ok(Value::Integer(integer));
    }
    let decimal: f64 = numeral.parse().map_err(|_| inexact())?;
    if decimal.abs() < COARSE {
        return Ok(Value::Decimal(decimal));
    }
    if let Some(integer) = whole_digits(numeral).and_then(|digits| digits.parse().ok()) {
        return Ok(Value::Integer(integer));
    }
    // A measurement such as 6.022e23 is as exact as it was written.
    let reads_back = whole_digits(numeral) == Some(decimal.to_string());
    match reads_back && numeral.contains(['e', 'E']) {
        true => Ok(Value::Decimal(decimal)),
        false => Err(inexact()),
    }
}

/// The plain digits of a numeral with a point or an exponent, if it is whole and not zero.
pub(crate) fn whole_digits(numeral: &str) -> Option<String> {
    /// No float has more.
    const MOST_ZEROS: usize = 309;
    let (sign, unsigned) = numeral.split_at(usize::from(numeral.starts_with('-')));
    let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits = format!("{whole}{fraction}");
    let kept = digits.trim_end_matches('0');
    let zeros = whole.len().checked_add_signed(exponent.parse().ok()?)?;
    let zeros = zeros.checked_sub(kept.len())?;
    let kept = kept.trim_start_matches('0');
    (!kept.is_empty() && zeros <= MOST_ZEROS).then(|| format!("{sign}{kept}{}", "0".repeat(zeros)))
}

/// Whether the text is a whole number, with no leading zero.
pub(crate) fn is_whole(text: &str) -> bool {
    let digits = text.strip_prefix('-').unwrap_or(text);
    let starts_well = digits.starts_with(|first| first != '0') || text == "0";
    starts_well && digits.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether the text is a whole number that does not fit in 64 bits.
pub(crate) fn is_long(text: &str) -> bool {
    text.len() > 18 && is_whole(text) && text.parse::<i64>().is_err()
}

/// Both must be [whole](is_whole).
pub(crate) fn order_whole(left: &str, right: &str) -> Ordering {
    let by_size = (left.len(), left).cmp(&(right.len(), right));
    match (left.starts_with('-'), right.starts_with('-')) {
        (false, false) => by_size,
        (true, true) => by_size.reverse(),
        (left, right) => right.cmp(&left),
    }
}

/// The order of a [long](is_long) number against a number of another type.
pub(crate) fn order_long(long: &str, other: &Value) -> Option<Ordering> {
    match *other {
        Value::Integer(integer) => Some(order_whole(long, &integer.to_string())),
        // Rounding moves only a float that is far smaller than any long number.
        Value::Decimal(decimal) if decimal.is_finite() => {
            Some(order_whole(long, &format!("{decimal:.0}")))
        }
        Value::Decimal(decimal) => 0.0.partial_cmp(&decimal),
        _ => None,
    }
}

/// Converting either side to the other's type could round it.
pub(crate) fn order_exactly(integer: i64, decimal: f64) -> Option<Ordering> {
    let fraction = 0.0
        .partial_cmp(&(decimal - decimal.trunc()))
        .unwrap_or(Ordering::Equal);
    (!decimal.is_nan()).then(|| i128::from(integer).cmp(&(decimal as i128)).then(fraction))
}
