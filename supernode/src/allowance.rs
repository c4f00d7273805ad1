//! How much work one peer may ask for.

use std::num::NonZeroUsize;
use std::time::Duration;

use lru::LruCache;
use parking_lot::Mutex;
use phera_wire::{Key, Time};

const PEERS_REMEMBERED: NonZeroUsize = NonZeroUsize::new(16_384).unwrap();

/// Work that has been asked for, and that time has not yet paid off.
#[derive(Default)]
pub(crate) struct Allowance {
    rested_at_micros: Mutex<i64>,
}

impl Allowance {
    /// Adds `cost` to the debt and returns that, unless it would then pass `most`.
    pub(crate) fn spend(&self, cost: Duration, most: Duration, now: Time) -> Option<Duration> {
        let now = now.millis().saturating_mul(1000);
        let mut rested_at = self.rested_at_micros.lock();
        // The cap keeps a clock that jumps back from becoming a debt.
        let debt =
            Duration::from_micros((*rested_at - now).try_into().unwrap_or(0)).min(most) + cost;
        (debt <= most).then(|| {
            *rested_at = now + debt.as_micros() as i64;
            debt
        })
    }
}

/// An allowance for each peer that has asked for something lately, strangers too.
pub(crate) struct Allowances(Mutex<LruCache<Key, Allowance>>);

impl Default for Allowances {
    fn default() -> Self {
        Self(Mutex::new(LruCache::new(PEERS_REMEMBERED)))
    }
}

impl Allowances {
    pub(crate) fn spend(
        &self,
        peer: Key,
        cost: Duration,
        most: Duration,
        now: Time,
    ) -> Option<Duration> {
        self.0
            .lock()
            .get_or_insert(peer, Allowance::default)
            .spend(cost, most, now)
    }
}
