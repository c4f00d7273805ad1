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
pub struct Allowance(Mutex<Debt>);

#[derive(Default)]
struct Debt {
    owed: Duration,
    reckoned: Time,
}

impl Allowance {
    /// Adds `cost` to the debt and returns that, unless it would then pass `most`.
    pub fn spend(&self, cost: Duration, most: Duration, now: Time) -> Option<Duration> {
        let Debt { owed, reckoned } = &mut *self.0.lock();
        // A clock that is set back pays nothing off, and adds nothing.
        *owed = owed.saturating_sub(now.since(std::mem::replace(reckoned, now)));
        (*owed + cost <= most).then(|| {
            *owed += cost;
            *owed
        })
    }
}

/// An allowance for each peer that has asked for something lately, strangers too.
pub struct Allowances {
    peers: Mutex<LruCache<Key, Allowance>>,
    longest_wait: Duration,
}

impl Allowances {
    /// A request that waits holds its memory, so `longest_wait` bounds what one peer can pin.
    pub fn new(longest_wait: Duration) -> Self {
        Self {
            peers: Mutex::new(LruCache::new(PEERS_REMEMBERED)),
            longest_wait,
        }
    }

    /// Holds a peer to about a core's worth of work. Past a burst it is made to wait, and past the
    /// longest wait it is refused.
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
        match self.spend(peer, cost, BURST + self.longest_wait, now) {
            Some(debt) => Ok(debt.saturating_sub(BURST)),
            None => Err(Error::unavailable("too many requests; slow down")),
        }
    }

    fn spend(&self, peer: Key, cost: Duration, most: Duration, now: Time) -> Option<Duration> {
        let mut peers = self.peers.lock();
        let allowance = peers.get_or_insert(peer, Allowance::default);
        allowance.spend(cost, most, now)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_busy_peer_waits_and_is_then_refused_while_others_are_not() {
        let (allowances, [eve, bob]) = (Allowances::new(2 * BURST), [Key([1; 32]), Key([2; 32])]);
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

    #[test]
    fn a_clock_that_is_set_back_neither_locks_a_peer_out_nor_forgives_it() {
        let allowance = Allowance::default();
        let spend = |at: i64| allowance.spend(BURST, 2 * BURST, Time::from_millis(at * 1000));
        assert_eq!(
            [spend(4000), spend(400), spend(400), spend(402)],
            [Some(BURST), Some(2 * BURST), None, Some(2 * BURST)]
        );
    }
}
