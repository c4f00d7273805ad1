//! The heads of supernodes' audit trails, kept where their own keepers cannot rewrite them.

use phera_wire::audit::Head;
use phera_wire::{Result, Signed};

use super::Draft;
use super::rows::{WitnessOf, WitnessedDays};

const DAY_MILLIS: i64 = 24 * 3600 * 1000;
/// As long as a trail is kept by default.
const DAYS_KEPT: i64 = 400;

impl Draft<'_> {
    /// Keeps the first and the furthest head of each day, and returns all that are kept.
    pub(super) fn witness(&mut self, signed: &Signed<Head>) -> Result<Vec<Signed<Head>>> {
        let (keeper, today) = (signed.signer(), self.now.millis() / DAY_MILLIS);
        let mut days = self.get(&WitnessedDays { keeper }).unwrap_or_default();
        let kept = days.split_off(&(today - DAYS_KEPT));
        for day in std::mem::replace(&mut days, kept) {
            self.delete(WitnessOf { keeper, day });
        }
        let earlier = days
            .iter()
            .filter_map(|day| self.get(&WitnessOf { keeper, day: *day }));
        let earlier = earlier.flatten().collect();
        let key = WitnessOf { keeper, day: today };
        match self.get(&key) {
            Some([_, last]) if last.unverified()?.count >= signed.unverified()?.count => {}
            Some([first, _]) => self.put(key, [first, signed.clone()]),
            None => {
                days.insert(today);
                self.put(WitnessedDays { keeper }, days);
                self.put(key, [signed.clone(), signed.clone()]);
            }
        }
        Ok(earlier)
    }
}
