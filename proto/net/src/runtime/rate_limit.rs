//! Rate limits. Each is one leaky bucket: work adds the time that it takes at the permitted rate
//! to a debt, and the passing of time pays that off.

use std::num::NonZeroUsize;
use std::time::Duration;

use lru::LruCache;
use parking_lot::Mutex;
use phera_wire::{Error, Key, Result, Time};

const PEERS_REMEMBERED: NonZeroUsize = NonZeroUsize::new(16_384).unwrap();
/// The work that a rested peer is given without waiting.
const PEER_BURST: Duration = Duration::from_secs(2);
/// The most that a peer can owe for work that has already been done.
const LARGEST_DEBT: Duration = Duration::from_secs(3600);

/// The bucket: work that has been asked for, and that time has not yet paid off.
#[derive(Debug, Default)]
pub struct Allowance(Mutex<Debt>);

#[derive(Debug, Default)]
struct Debt {
    owed: Duration,
    as_of: Time,
}

impl Allowance {
    /// Adds `cost` to the debt and returns that, unless it would then pass `most`.
    pub fn spend(&self, cost: Duration, most: Duration, now: Time) -> Option<Duration> {
        let Debt { owed, as_of } = &mut *self.0.lock();
        // A clock that is set back pays nothing off, and adds nothing.
        *owed = owed.saturating_sub(now.since(std::mem::replace(as_of, now)));
        let total = owed.saturating_add(cost);
        (total <= most).then(|| {
            *owed = total;
            total
        })
    }

    fn refund(&self, cost: Duration) {
        let owed = &mut self.0.lock().owed;
        *owed = owed.saturating_sub(cost);
    }
}

/// So many units a second, such as requests or bytes, shared by any number of callers.
#[derive(Debug)]
pub struct RateLimiter {
    per_second: u64,
    burst: Duration,
    bucket: Allowance,
    queue: tokio::sync::Mutex<()>,
}

impl RateLimiter {
    /// After a rest, `burst`'s worth of units pass at once.
    pub fn new(per_second: u64, burst: Duration) -> Self {
        Self {
            per_second: per_second.max(1),
            burst,
            bucket: Allowance::default(),
            queue: tokio::sync::Mutex::default(),
        }
    }

    pub fn per_second(&self) -> u64 {
        self.per_second
    }

    /// Takes `units` if they are within the rate now.
    pub fn try_acquire(&self, units: u64, now: Time) -> bool {
        let spent = self.bucket.spend(self.cost(units), self.burst, now);
        spent.is_some()
    }

    /// Waits until `units` more are within the rate. Callers are served in turn, and one that gives
    /// up is charged nothing.
    pub async fn acquire(&self, units: u64, clock: super::Clock) {
        let _turn = self.queue.lock().await;
        let cost = self.cost(units);
        let debt = self.bucket.spend(cost, Duration::MAX, clock.now());
        let wait = debt.unwrap_or_default().saturating_sub(self.burst);
        if !wait.is_zero() {
            let mut refund = Refund(&self.bucket, cost);
            tokio::time::sleep(wait).await;
            refund.1 = Duration::ZERO;
        }
    }

    fn cost(&self, units: u64) -> Duration {
        let nanos = u128::from(units) * 1_000_000_000 / u128::from(self.per_second);
        Duration::from_nanos(nanos.try_into().unwrap_or(u64::MAX))
    }
}

struct Refund<'a>(&'a Allowance, Duration);

impl Drop for Refund<'_> {
    fn drop(&mut self) {
        self.0.refund(self.1);
    }
}

/// A bucket for each peer that has asked for something lately, strangers too.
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
        self.spend(peer, cost, LARGEST_DEBT, now);
    }

    fn delay(&self, peer: Key, cost: Duration, now: Time) -> Result<Duration> {
        match self.spend(peer, cost, PEER_BURST + self.longest_wait, now) {
            Some(debt) => Ok(debt.saturating_sub(PEER_BURST)),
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
    use futures::FutureExt;

    use super::*;
    use crate::runtime::Clock;

    #[test]
    fn a_busy_peer_waits_and_is_then_refused_while_others_are_not() {
        let (allowances, [eve, bob]) = (
            Allowances::new(2 * PEER_BURST),
            [Key([1; 32]), Key([2; 32])],
        );
        let wait = |peer, at: i64| {
            let delay = allowances.delay(peer, PEER_BURST, Time::from_millis(at * 1000));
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
        let spend =
            |at: i64| allowance.spend(PEER_BURST, 2 * PEER_BURST, Time::from_millis(at * 1000));
        assert_eq!(
            [spend(4000), spend(400), spend(400), spend(402)],
            [
                Some(PEER_BURST),
                Some(2 * PEER_BURST),
                None,
                Some(2 * PEER_BURST)
            ]
        );
    }

    #[test]
    fn a_burst_passes_and_the_rest_follows_the_rate() {
        let limiter = RateLimiter::new(10, Duration::from_secs(1));
        let passing = |at| {
            let attempts = 0..100;
            let passed = attempts.filter(|_| limiter.try_acquire(1, Time::from_millis(at)));
            passed.count()
        };
        assert_eq!([5000, 5000, 5300, 99_000].map(passing), [10, 0, 3, 10]);
    }

    #[tokio::test]
    async fn a_caller_that_gives_up_waiting_is_charged_nothing() {
        let (limiter, clock) = (RateLimiter::new(1, LARGEST_DEBT), Clock::default());
        assert_eq!(limiter.acquire(1 << 20, clock).now_or_never(), None);
        assert_eq!(limiter.acquire(3000, clock).now_or_never(), Some(()));
        assert_eq!(limiter.acquire(3000, clock).now_or_never(), None);
    }
}
