//! Instants as they travel, and how far clocks may differ.

use std::fmt;
use std::ops::{Add, Sub};
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use crate::{Error, Result};

/// How far two members' clocks may differ before they refuse to work together.
pub const CLOCK_TOLERANCE: Duration = Duration::from_secs(30);

/// Milliseconds since 1970, UTC. Arithmetic saturates, since peers choose the values.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Time(i64);

impl Time {
    pub const fn from_millis(millis: i64) -> Self {
        Self(millis)
    }

    pub const fn millis(self) -> i64 {
        self.0
    }

    /// The serial that follows `last` at this time. It keeps up with the clock, so that it also
    /// outranks one that was given across a partition, or has been forgotten in a restore.
    pub fn serial_after(self, last: u64) -> u64 {
        last.saturating_add(1).max(self.0.unsigned_abs())
    }

    pub fn timestamp(self) -> Timestamp {
        let nearest = if self.0 < 0 {
            Timestamp::MIN
        } else {
            Timestamp::MAX
        };
        Timestamp::from_millisecond(self.0).unwrap_or(nearest)
    }

    /// The time that has passed since `earlier`, or zero if it is not earlier.
    pub fn since(self, earlier: Time) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0).try_into().unwrap_or(0))
    }

    /// How far apart the two are. An age is measured with this, so that a time from a clock that has
    /// since been put back does not pass for recent.
    pub fn distance(self, other: Time) -> Duration {
        Duration::from_millis(self.0.abs_diff(other.0))
    }

    /// Whether only a wrong clock could have read this by `now`.
    pub fn is_far_after(self, now: Time) -> bool {
        self > now + CLOCK_TOLERANCE
    }

    /// Refuses the reading `theirs`, of the clock of `whom`, if it is far from this one.
    pub fn check_clock(self, theirs: Time, whom: impl fmt::Display) -> Result<()> {
        let gap = self.distance(theirs);
        if gap <= CLOCK_TOLERANCE {
            return Ok(());
        }
        let gap = SignedDuration::from_secs(gap.as_secs().try_into().unwrap_or(i64::MAX));
        Err(Error::unavailable(format_args!(
            "the clocks are {gap:#} apart: {whom} says {theirs}, against {self}; set both \
             machines' clocks, for example with NTP"
        )))
    }
}

impl Add<Duration> for Time {
    type Output = Time;

    fn add(self, span: Duration) -> Time {
        Time(
            self.0
                .saturating_add(span.as_millis().try_into().unwrap_or(i64::MAX)),
        )
    }
}

impl Sub<Duration> for Time {
    type Output = Time;

    fn sub(self, span: Duration) -> Time {
        Time(
            self.0
                .saturating_sub(span.as_millis().try_into().unwrap_or(i64::MAX)),
        )
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.0}", self.timestamp())
    }
}
