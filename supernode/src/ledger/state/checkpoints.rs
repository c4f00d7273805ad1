//! Checkpoints of the supernodes' audit trails, kept where no one supernode can rewrite them.

use phera_wire::audit::Head;
use phera_wire::{Key, Result, Signed};

use super::Draft;
use super::rows::{CheckpointDays, CheckpointsOf};

const HOUR_MILLIS: i64 = 3600 * 1000;
/// As long as a trail is kept by default.
const DAYS_KEPT: i64 = 400;

impl Draft<'_> {
    /// Keeps the first head of each hour. None is ever replaced.
    pub(super) fn keep_checkpoint(&mut self, signed: &Signed<Head>) -> Result<()> {
        // Refuses one that is oversized or malformed. Its signature was checked on submission.
        signed.peek()?;
        let (supernode, hour) = (signed.signer(), self.now.millis() / HOUR_MILLIS);
        let key = CheckpointsOf {
            supernode,
            day: hour / 24,
        };
        let mut hours = self.get(&key).unwrap_or_default();
        if hours.insert(hour, signed.clone()).is_some() {
            return Ok(());
        }
        let mut days = self.get(&CheckpointDays { supernode }).unwrap_or_default();
        let mut kept = days.split_off(&(key.day - DAYS_KEPT));
        days.into_iter()
            .for_each(|day| self.delete(CheckpointsOf { supernode, day }));
        kept.insert(key.day);
        self.put(CheckpointDays { supernode }, kept);
        self.put(key, hours);
        Ok(())
    }

    pub(super) fn checkpoints(&self, supernode: Key) -> Vec<Signed<Head>> {
        let days = self
            .get(&CheckpointDays { supernode })
            .into_iter()
            .flatten();
        let days = days.filter_map(|day| self.get(&CheckpointsOf { supernode, day }));
        days.flat_map(|hours| hours.into_values()).collect()
    }
}
