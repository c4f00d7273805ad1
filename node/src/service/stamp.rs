//! The times in a listing, as this system's.

use std::time::{Duration, SystemTime};

use phera_wire::listing::Stamp;

/// `None` for a time that this system cannot represent.
pub(super) fn system_time(stamp: Stamp) -> Option<SystemTime> {
    let whole = Duration::from_secs(stamp.seconds.unsigned_abs());
    let second = match stamp.seconds < 0 {
        true => SystemTime::UNIX_EPOCH.checked_sub(whole),
        false => SystemTime::UNIX_EPOCH.checked_add(whole),
    };
    second?.checked_add(Duration::from_nanos(stamp.nanos.into()))
}

/// For a time since 1970.
pub(super) fn stamp_of(time: SystemTime) -> Stamp {
    let since = time.duration_since(SystemTime::UNIX_EPOCH);
    since.map_or_else(
        |_| Stamp::default(),
        |since| Stamp {
            seconds: since.as_secs() as i64,
            nanos: since.subsec_nanos(),
        },
    )
}
