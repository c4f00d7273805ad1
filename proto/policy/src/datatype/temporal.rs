//! Times, dates and durations. One without a zone is in UTC, never in the machine's zone.

use std::sync::LazyLock;

use jiff::{SignedDuration, Timestamp, civil};
use oxsdatatypes::{Date, DateTime, DayTimeDuration, Decimal, Integer, Time, YearMonthDuration};

use super::{Content, DataType, Typed};
use crate::value::Value;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Temporal {
    Time(Time),
    Date(Date),
    DateTime(DateTime),
    DayTime(DayTimeDuration),
    YearMonth(YearMonthDuration),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Direction {
    Later,
    Earlier,
}

const SECONDS_A_DAY: i64 = 86_400;

impl Temporal {
    pub(crate) fn of(value: &Value) -> Option<Self> {
        match value {
            Value::Typed(typed) => match typed.content {
                Content::Temporal(temporal) => Some(temporal),
                _ => None,
            },
            _ => None,
        }
    }

    /// `None` beyond some thirty million years, which keeps all arithmetic far from overflow.
    pub(crate) fn into_value(self) -> Option<Value> {
        let farthest: i64 = match self {
            Self::YearMonth(_) => 400_000_000,
            _ => 1_000_000_000_000_000,
        };
        if self.magnitude()?.checked_abs()? > farthest.into() {
            return None;
        }
        let text = match self {
            Self::Time(time) => time.to_string(),
            Self::Date(date) => date.to_string(),
            Self::DateTime(moment) => moment.to_string(),
            Self::DayTime(duration) => duration.to_string(),
            Self::YearMonth(duration) => duration.to_string(),
        };
        Some(Typed::value(&text, Content::Temporal(self)))
    }

    pub(crate) fn data_type(self) -> DataType {
        match self {
            Self::Time(_) => DataType::Time,
            Self::Date(_) => DataType::Date,
            Self::DateTime(_) => DataType::DateTime,
            Self::DayTime(_) => DataType::DayTimeDuration,
            Self::YearMonth(_) => DataType::YearMonthDuration,
        }
    }

    /// What orders values of one type: months, or seconds since midnight or 1970 in UTC.
    pub(crate) fn magnitude(self) -> Option<Decimal> {
        static EPOCH: LazyLock<[DateTime; 2]> = LazyLock::new(|| {
            ["1970-01-01T00:00:00", "1970-01-01T00:00:00Z"]
                .map(|epoch| epoch.parse().expect("the epoch is well formed"))
        });
        match self {
            Self::Time(time) => seconds_in_utc(time, None),
            Self::Date(date) => Self::DateTime(date.try_into().ok()?).magnitude(),
            Self::DateTime(moment) => {
                // A moment with a zone cannot be subtracted from one without.
                let epoch = EPOCH[usize::from(moment.timezone_offset().is_some())];
                Some(moment.checked_sub(epoch)?.as_seconds())
            }
            Self::DayTime(duration) => Some(duration.as_seconds()),
            Self::YearMonth(duration) => Some((duration.years() * 12 + duration.months()).into()),
        }
    }

    /// As a value of the policy language, to the second below. That has no months.
    pub(crate) fn to_native(self) -> Option<Value> {
        let seconds = Integer::try_from(self.magnitude()?.checked_floor()?).ok()?;
        let elapsed = SignedDuration::from_secs(seconds.into());
        match self {
            Self::Time(_) => Some(Value::Time(civil::Time::midnight().wrapping_add(elapsed))),
            Self::Date(date) => {
                let year = date.year().try_into().ok()?;
                let date = civil::Date::new(year, date.month() as i8, date.day() as i8);
                date.ok().map(Value::Date)
            }
            Self::DateTime(_) => Timestamp::from_second(seconds.into())
                .ok()
                .map(Value::Instant),
            Self::DayTime(_) => Some(Value::Duration(elapsed)),
            Self::YearMonth(_) => None,
        }
    }

    /// A day that the month reached does not have becomes its last.
    pub(crate) fn shifted(self, direction: Direction, by: Self) -> Option<Self> {
        let by = match (direction, by) {
            (Direction::Earlier, Self::DayTime(by)) => Self::DayTime(by.checked_neg()?),
            (Direction::Earlier, Self::YearMonth(by)) => Self::YearMonth(by.checked_neg()?),
            _ => by,
        };
        match (self, by) {
            (Self::DateTime(moment), Self::DayTime(by)) => {
                moment.checked_add_day_time_duration(by).map(Self::DateTime)
            }
            (Self::DateTime(moment), Self::YearMonth(by)) => moment
                .checked_add_year_month_duration(by)
                .map(Self::DateTime),
            (Self::Date(date), Self::YearMonth(by)) => {
                date.checked_add_year_month_duration(by).map(Self::Date)
            }
            _ => None,
        }
    }
}

/// Since midnight in UTC, so below zero or above a day if the zone carries it across.
fn seconds_in_utc(time: Time, default_zone: Option<DayTimeDuration>) -> Option<Decimal> {
    let minutes = i64::from(time.hour()) * 60 + i64::from(time.minute());
    let zone = time.timezone().or(default_zone).unwrap_or_default();
    time.second()
        .checked_add(minutes * 60)?
        .checked_sub(zone.as_seconds())
}

/// The range includes both ends and may wrap past midnight. An end with no zone takes the time's.
pub(crate) fn time_in_range(time: Temporal, start: Temporal, end: Temporal) -> Option<bool> {
    let (Temporal::Time(time), Temporal::Time(start), Temporal::Time(end)) = (time, start, end)
    else {
        return None;
    };
    let seconds = |of| seconds_in_utc(of, time.timezone());
    let since_start = |of| {
        seconds(of)?
            .checked_sub(seconds(start)?)?
            .checked_rem_euclid(SECONDS_A_DAY)
    };
    Some(since_start(time)? <= since_start(end)?)
}
