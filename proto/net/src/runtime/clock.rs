//! The daemons' only reading of the wall clock.

use jiff::{SignedDuration, Timestamp};
use phera_wire::Time;

#[derive(Clone, Copy, Debug, Default)]
pub struct Clock {
    offset_millis: i64,
}

impl Clock {
    /// A clock that runs ahead of the machine's, or behind it if `offset` is negative.
    pub fn offset_by(offset: SignedDuration) -> Self {
        Self {
            offset_millis: offset.as_millis().try_into().unwrap_or(0),
        }
    }

    pub fn now(self) -> Time {
        Time::from_millis(
            Timestamp::now()
                .as_millisecond()
                .saturating_add(self.offset_millis),
        )
    }
}
