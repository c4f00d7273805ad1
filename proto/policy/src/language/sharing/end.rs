//! When a share ends.

use std::fmt;

use jiff::Timestamp;
use jiff::civil::{Date, Time};
use jiff::tz::TimeZone;

use super::source::{Refusal, quote};
use crate::language::syntax::{Operand, Predicate, Test};
use crate::model::{Comparison, Reading, Zone};
use crate::value::Value;

/// The end of a day in some time zone, or an instant.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct End {
    /// The first instant at which the share no longer holds.
    at: Timestamp,
    last_day: Option<(Date, Zone)>,
}

impl End {
    /// Reads a day, which is included, or an instant with its offset. The day is that of `zone`, an
    /// IANA name, or else of this machine.
    pub fn parse(text: &str, zone: Option<&str>, local: &TimeZone) -> Result<Self, Refusal> {
        let malformed = || {
            Refusal::new(format_args!(
                "{text:?} is not a date; write the last day as year, month and day, such as 2027-03-31, \
                 or an instant, such as 2027-03-31T17:00:00+02:00"
            ))
        };
        if text.len() != "2027-03-31".len() {
            return text.parse().map(Self::instant).map_err(|_| malformed());
        }
        let day: Date = text.parse().map_err(|_| malformed())?;
        let zone = match zone {
            Some(name) => Some(Zone::named(name).ok_or_else(|| unknown_zone(name))?),
            None if local.iana_name() == Some("Etc/UTC") => Some(Zone::UTC),
            None => local.iana_name().and_then(Zone::named),
        };
        let end = match zone {
            Some(zone) => Self::of_day(day, zone),
            // A policy can speak only of a zone that has a name.
            None => midnight_after(day, local).map(Self::instant),
        };
        end.ok_or_else(|| Refusal::new(format_args!("{day} is too far away; leave out --until")))
    }

    fn instant(at: Timestamp) -> Self {
        Self { at, last_day: None }
    }

    fn of_day(day: Date, zone: Zone) -> Option<Self> {
        Some(Self {
            at: midnight_after(day, zone.rules())?,
            last_day: Some((day, zone)),
        })
    }

    pub fn has_passed(&self, now: Timestamp) -> bool {
        now >= self.at
    }

    /// With [`Self::zone`], what [`Self::parse`] reads as this end on any machine.
    pub fn spelling(&self) -> String {
        match &self.last_day {
            Some((day, _)) => day.to_string(),
            None => self.at.to_string(),
        }
    }

    /// The zone of its last day, unless it is an instant.
    pub fn zone(&self) -> Option<&str> {
        self.last_day.as_ref()?.1.rules().iana_name()
    }

    /// The test that holds until then.
    pub(super) fn test(&self) -> String {
        let end = self.spelling();
        match self.zone() {
            None => format!("env.now < {end}"),
            Some("UTC") => format!("env.date <= {end}"),
            Some(zone) => format!("env.date <= {end} tz {}", quote(zone)),
        }
    }

    /// The reverse of [`Self::test`].
    pub(super) fn of_test(test: &Test) -> Option<Self> {
        let (Operand::Env(reading), Predicate::Compare(how, bound)) =
            (&test.operand.node, &test.predicate)
        else {
            return None;
        };
        match (reading, how, &bound.node) {
            (Reading::Now, Comparison::Less, Operand::Literal(Value::Instant(at))) => {
                Some(Self::instant(*at))
            }
            (Reading::Date, Comparison::AtMost, Operand::Literal(Value::Date(day))) => {
                let zone = test.zone.as_ref().map(|it| it.node.clone());
                Self::of_day(*day, zone.unwrap_or(Zone::UTC))
            }
            _ => None,
        }
    }
}

impl fmt::Display for End {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let end = self.spelling();
        match self.zone() {
            None => f.write_str(&end),
            Some("UTC") => write!(f, "the end of {end} (UTC)"),
            Some(zone) => write!(f, "the end of {end} in {zone} ({})", self.at),
        }
    }
}

fn midnight_after(day: Date, zone: &TimeZone) -> Option<Timestamp> {
    let midnight = day.tomorrow().ok()?.to_datetime(Time::midnight());
    zone.to_timestamp(midnight).ok()
}

fn unknown_zone(name: &str) -> Refusal {
    let meant = Zone::closest_name(name).unwrap_or_else(|| "Europe/Rome".into());
    Refusal::new(format_args!(
        "{name:?} is not a time zone; use an IANA name, such as {meant:?}"
    ))
}
