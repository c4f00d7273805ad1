//! The heads of supernodes' audit trails, kept where their own keepers cannot rewrite them.

use phera_wire::audit::Head;
use phera_wire::{Key, Result, Signed};

use super::Draft;
use super::rows::{WitnessOf, WitnessedDays};

const HOUR_MILLIS: i64 = 3600 * 1000;
/// As long as a trail is kept by default.
const DAYS_KEPT: i64 = 400;

impl Draft<'_> {
    /// Keeps the first head of each hour. None is ever replaced.
    pub(super) fn witness(&mut self, signed: &Signed<Head>) -> Result<()> {
        signed.unverified()?;
        let (keeper, hour) = (signed.signer(), self.now.millis() / HOUR_MILLIS);
        let key = WitnessOf {
            keeper,
            day: hour / 24,
        };
        let mut hours = self.get(&key).unwrap_or_default();
        if hours.insert(hour, signed.clone()).is_some() {
            return Ok(());
        }
        let mut days = self.get(&WitnessedDays { keeper }).unwrap_or_default();
        let mut kept = days.split_off(&(key.day - DAYS_KEPT));
        days.into_iter()
            .for_each(|day| self.delete(WitnessOf { keeper, day }));
        kept.insert(key.day);
        self.put(WitnessedDays { keeper }, kept);
        self.put(key, hours);
        Ok(())
    }

    pub(super) fn witnessed(&self, keeper: Key) -> Vec<Signed<Head>> {
        let days = self.get(&WitnessedDays { keeper }).into_iter().flatten();
        let days = days.filter_map(|day| self.get(&WitnessOf { keeper, day }));
        days.flat_map(|hours| hours.into_values()).collect()
    }
}
