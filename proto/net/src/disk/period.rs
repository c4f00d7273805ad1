//! Lengths of time as people write them.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use jiff::{SignedDuration, Span, SpanRelativeTo};
use phera_wire::{Error, Result};
use serde::{Deserialize, Deserializer};

use super::user_file::as_text;

/// A length of time as people write it: `90s`, `10m`, `2h 30m`, `7d`.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
#[serde(into = "String")]
pub struct Period(pub Duration);

impl FromStr for Period {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let period = parse_period(text)?.try_into();
        period
            .map(Self)
            .map_err(|_| Error::bad_input(format_args!("{text:?} must not be negative")))
    }
}

impl<'de> Deserialize<'de> for Period {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        as_text(input)?.parse().map_err(serde::de::Error::custom)
    }
}

impl From<Period> for String {
    fn from(period: Period) -> String {
        period.to_string()
    }
}

impl fmt::Display for Period {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{:#}",
            SignedDuration::try_from(self.0).unwrap_or(SignedDuration::MAX)
        )
    }
}

fn parse_period(text: &str) -> Result<SignedDuration> {
    let span = text.trim().parse::<Span>();
    span.and_then(|span| span.to_duration(SpanRelativeTo::days_are_24_hours())).map_err(|_| {
        Error::bad_input(format_args!(
            "{text:?} is not a length of time: write one such as \"90s\", \"10m\", \"12h\" or \"7d\""
        ))
    })
}

pub(super) fn signed_period<'de, D: Deserializer<'de>>(
    input: D,
) -> Result<SignedDuration, D::Error> {
    parse_period(&as_text(input)?).map_err(serde::de::Error::custom)
}
