//! Cuts time into the periods of a quota, with no gaps and no overlaps.

use jiff::civil::{Date, Time};
use jiff::tz::{AmbiguousOffset, Offset};
use jiff::{Timestamp, ToSpan};

use crate::model::Zone;

const SECOND: i64 = 1000;
const HOUR: i64 = 3600 * SECOND;
const DAY: i64 = 24 * HOUR;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Length {
    /// Positive, and counted on the local clock from the start of 1970.
    Millis(i64),
    Week,
    Month,
    Year,
}

impl Length {
    pub(crate) const NAMED: [(&str, Self); 7] = [
        ("second", Self::Millis(SECOND)),
        ("minute", Self::Millis(60 * SECOND)),
        ("hour", Self::Millis(HOUR)),
        ("day", Self::Millis(DAY)),
        ("week", Self::Week),
        ("month", Self::Month),
        ("year", Self::Year),
    ];

    /// The period around a reading of the local clock, as two more readings.
    fn around(self, local: i64) -> (i64, i64) {
        const FIRST_MONDAY: i64 = 4 * DAY;
        let even = |length: i64, origin: i64| {
            let start = local - (local - origin).rem_euclid(length);
            (start, start.saturating_add(length))
        };
        let date = Offset::UTC.to_datetime(instant(local)).date();
        let calendar = |first: Date, months: i32| {
            let next = first.checked_add(months.months()).ok();
            (
                midnight(first).unwrap_or(i64::MIN),
                next.and_then(midnight).unwrap_or(i64::MAX),
            )
        };
        match self {
            Self::Millis(length) => even(length, 0),
            Self::Week => even(7 * DAY, FIRST_MONDAY),
            Self::Month => calendar(date.first_of_month(), 1),
            Self::Year => calendar(date.first_of_year(), 12),
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Period {
    pub(crate) length: Length,
    pub(crate) zone: Zone,
}

impl Period {
    /// Part of a counter's id, so it must never change.
    pub(crate) fn spelling(&self) -> String {
        let zone = self.zone.rules().iana_name().unwrap_or("UTC");
        match self.length {
            Length::Millis(length) => format!("{length}ms {zone}"),
            Length::Week => format!("week {zone}"),
            Length::Month => format!("month {zone}"),
            Length::Year => format!("year {zone}"),
        }
    }

    /// The start and the end of the period that holds `now`, in Unix milliseconds.
    pub(super) fn around(&self, now: Timestamp) -> (i64, i64) {
        let now = now.as_nanosecond().div_euclid(1_000_000) as i64;
        let rules = self.zone.rules();
        // Offsets change on whole seconds.
        let second = now - now.rem_euclid(SECOND);
        let offset = millis(rules.to_offset(instant(second)));
        let (mut start, mut end) = self.length.around(now + offset);

        // An hour that the clock repeats is a new hour, but not a new day.
        if matches!(self.length, Length::Millis(..=HOUR)) {
            let changed = rules.preceding(instant(second + SECOND)).next();
            let changes = rules.following(instant(second)).next();
            let changed = changed.map_or(i64::MIN, |at| at.timestamp().as_millisecond());
            let changes = changes.map_or(i64::MAX, |at| at.timestamp().as_millisecond());
            return (changed.max(start - offset), changes.min(end - offset));
        }
        // A clock that was put back may have been in a later period already.
        while self.first_reaches(end) <= now {
            let next = self.length.around(end);
            if next.1 <= end {
                break;
            }
            (start, end) = next;
        }
        (self.first_reaches(start), self.first_reaches(end))
    }

    /// When the local clock first shows this reading, or jumps over it.
    fn first_reaches(&self, local: i64) -> i64 {
        let rules = self.zone.rules();
        let reading = Offset::UTC.to_datetime(instant(local));
        let at = |offset| local.saturating_sub(millis(offset));
        match rules.to_ambiguous_timestamp(reading).offset() {
            AmbiguousOffset::Unambiguous { offset } => at(offset),
            AmbiguousOffset::Fold { before, .. } => at(before),
            AmbiguousOffset::Gap { before, after } => rules
                .following(instant(at(after)))
                .next()
                .map_or(at(before), |jump| jump.timestamp().as_millisecond()),
        }
    }
}

fn millis(offset: Offset) -> i64 {
    i64::from(offset.seconds()) * SECOND
}

/// The nearest instant that can be represented.
fn instant(millis: i64) -> Timestamp {
    let nearest = if millis < 0 {
        Timestamp::MIN
    } else {
        Timestamp::MAX
    };
    Timestamp::from_millisecond(millis).unwrap_or(nearest)
}

fn midnight(date: Date) -> Option<i64> {
    let start = Offset::UTC.to_timestamp(date.to_datetime(Time::midnight()));
    Some(start.ok()?.as_millisecond())
}
