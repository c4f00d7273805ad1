//! How much work one peer may ask for.

use std::num::NonZeroUsize;
use std::time::Duration;

use lru::LruCache;
use parking_lot::Mutex;
use phera_wire::{Error, Key, Result, Time};

const PEERS_REMEMBERED: NonZeroUsize = NonZeroUsize::new(16_384).unwrap();
/// The work that a rested peer is given without waiting.
const BURST: Duration = Duration::from_secs(2);

/// Work that has been asked for, and that time has not yet paid off.
#[derive(Default)]
pub struct Allowance {
    rested_at_micros: Mutex<i64>,
}

impl Allowance {
    /// Adds `cost` to the debt and returns that, unless it would then pass `most`.
    pub fn spend(&self, cost: Duration, most: Duration, now: Time) -> Option<Duration> {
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
pub struct Allowances(Mutex<LruCache<Key, Allowance>>);

impl Default for Allowances {
    fn default() -> Self {
        Self(Mutex::new(LruCache::new(PEERS_REMEMBERED)))
    }
}

impl Allowances {
    /// Holds a peer to about a core's worth of work. Past a burst it is made to wait, and past three
    /// it is refused.
    pub async fn pace(&self, peer: Key, cost: Duration, now: Time) -> Result<()> {
        let delay = self.delay(peer, cost, now)?;
        if !delay.is_zero() {
            tokio::time::sleep(delay).await;
        }
        Ok(())
    }

    /// Adds work whose cost is known only once it is done.
    pub fn charge(&self, peer: Key, cost: Duration, now: Time) {
        self.spend(peer, cost, Duration::from_secs(3600), now);
    }

    fn delay(&self, peer: Key, cost: Duration, now: Time) -> Result<Duration> {
        match self.spend(peer, cost, 3 * BURST, now) {
            Some(debt) => Ok(debt.saturating_sub(BURST)),
            None => Err(Error::unavailable("too many requests; slow down")),
        }
    }

    fn spend(&self, peer: Key, cost: Duration, most: Duration, now: Time) -> Option<Duration> {
        let mut peers = self.0.lock();
        let allowance = peers.get_or_insert(peer, Allowance::default);
        allowance.spend(cost, most, now)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_busy_peer_waits_and_is_then_refused_while_others_are_not() {
        let (allowances, [eve, bob]) = (Allowances::default(), [Key([1; 32]), Key([2; 32])]);
        let wait = |peer, at: i64| {
            let delay = allowances.delay(peer, BURST, Time::from_millis(at * 1000));
            delay.map(|delay| delay.as_secs()).ok()
        };
        assert_eq!(
            [
                wait(eve, 100),
                wait(eve, 100),
                wait(eve, 100),
                wait(eve, 100)
            ],
            [Some(0), Some(2), Some(4), None]
        );
        assert_eq!(wait(bob, 100), Some(0));
        assert_eq!([wait(eve, 102), wait(eve, 110)], [Some(4), Some(0)]);
    }
}
