//! Checking stored bytes against their hash.

use std::sync::Arc;

use phera_net::control::Meter;
use phera_wire::message::MAX_GROUPS;

use crate::store::{Blob, Fault, blocking};

/// A check reads this many groups at a go, so that it stops promptly with the daemon.
const STEP: u32 = 64 * MAX_GROUPS;

/// Reads a whole blob against its hash.
pub(super) async fn verify(blob: Blob, meter: &Meter) -> Result<(), Fault> {
    let blob = Arc::new(blob);
    for start in blob.groups().step_by(STEP as usize) {
        let (reading, groups) = (
            blob.clone(),
            start..blob.groups().end.min(start.saturating_add(STEP)),
        );
        let wanted = groups.clone();
        let sound = blocking(move || reading.sound_groups(wanted))
            .await
            .map_err(Fault::Disk)??;
        if !sound.contains_range(groups) {
            return Err(Fault::Corrupt);
        }
        meter.advance(blob.bytes_in(&sound));
    }
    Ok(())
}
