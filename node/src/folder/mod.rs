//! Files and folders on this machine, to and from an item's bytes.

mod pack;
mod unpack;

use std::time::{Duration, SystemTime};

use phera_wire::listing::Stamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub(crate) use self::pack::Survey;
pub(crate) use self::unpack::{Contents, finish_file};

/// Something in a folder that was left out.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Skipped {
    pub(crate) path: String,
    pub(crate) reason: String,
}

impl Skipped {
    fn new(path: &std::path::Path, reason: impl std::fmt::Display) -> Self {
        Self {
            path: path.to_string_lossy().into_owned(),
            reason: reason.to_string(),
        }
    }
}

/// Nothing, for a time that this system cannot represent.
fn system_time(stamp: Stamp) -> Option<SystemTime> {
    let whole = Duration::from_secs(stamp.seconds.unsigned_abs());
    let second = match stamp.seconds < 0 {
        true => SystemTime::UNIX_EPOCH.checked_sub(whole),
        false => SystemTime::UNIX_EPOCH.checked_add(whole),
    };
    second?.checked_add(Duration::from_nanos(stamp.nanos.into()))
}
