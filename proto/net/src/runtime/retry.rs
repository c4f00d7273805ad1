//! Trying again, and how long to wait in between.

use std::time::Duration;

use phera_wire::{Error, Result, random_bytes};
use tokio::time::{Instant, sleep};

/// A schedule of waits, to be named as a constant beside its use:
///
/// ```
/// # use std::time::Duration;
/// # use phera_net::runtime::Retry;
/// const REDIAL: Retry = Retry::doubling(Duration::from_millis(100), Duration::from_secs(2))
///     .jittered()
///     .for_at_most(Duration::from_secs(30));
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Retry {
    first: Duration,
    longest: Duration,
    is_jittered: bool,
    attempts: u32,
    patience: Duration,
}

impl Retry {
    pub const fn every(wait: Duration) -> Self {
        Self::doubling(wait, wait)
    }

    pub const fn doubling(first: Duration, longest: Duration) -> Self {
        Self {
            first,
            longest,
            is_jittered: false,
            attempts: u32::MAX,
            patience: Duration::MAX,
        }
    }

    /// Shortens each wait by up to half, so that members which failed together do not all return
    /// together.
    #[must_use]
    pub const fn jittered(mut self) -> Self {
        self.is_jittered = true;
        self
    }

    /// Gives up after this many attempts, counting the first.
    #[must_use]
    pub const fn attempts(mut self, attempts: u32) -> Self {
        self.attempts = attempts;
        self
    }

    /// Starts no attempt once this much time has passed. One that has started is not cut short.
    #[must_use]
    pub const fn for_at_most(mut self, patience: Duration) -> Self {
        self.patience = patience;
        self
    }

    /// Repeats `attempt` while it fails with an error that `is_worth_retrying`. When the schedule
    /// runs out, the last error is returned.
    pub async fn run<T, F: Future<Output = Result<T>>>(
        self,
        mut attempt: impl FnMut() -> F,
        is_worth_retrying: impl Fn(&Error) -> bool,
    ) -> Result<T> {
        let mut backoff = self.start();
        loop {
            match attempt().await {
                Err(error) if is_worth_retrying(&error) && backoff.wait().await => {}
                outcome => return outcome,
            }
        }
    }

    /// For a loop that keeps state of its own between attempts.
    pub fn start(self) -> Backoff {
        Backoff {
            schedule: self,
            next: self.first,
            failures: 0,
            began: Instant::now(),
        }
    }
}

/// How far a [`Retry`] has come.
#[derive(Debug)]
pub struct Backoff {
    schedule: Retry,
    next: Duration,
    failures: u32,
    began: Instant,
}

impl Backoff {
    /// Waits until the next attempt is due. Returns false, at once, if there is to be none.
    pub async fn wait(&mut self) -> bool {
        let Some(wait) = self.next_wait() else {
            return false;
        };
        sleep(wait).await;
        true
    }

    /// The same wait, for a caller that does the waiting itself.
    pub fn next_wait(&mut self) -> Option<Duration> {
        let Retry {
            longest,
            is_jittered,
            attempts,
            patience,
            ..
        } = self.schedule;
        let mut wait = self.next;
        self.next = wait.saturating_mul(2).min(longest);
        self.failures = self.failures.saturating_add(1);
        if is_jittered {
            wait -= wait / 2 / 255 * u32::from(random_bytes::<1>()[0]);
        }
        let is_in_time = self.began.elapsed().saturating_add(wait) <= patience;
        (self.failures < attempts && is_in_time).then_some(wait)
    }

    /// Starts the schedule afresh, after a success or some progress.
    pub fn reset(&mut self) {
        *self = self.schedule.start();
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    #[test]
    fn waits_double_up_to_the_longest_and_start_afresh_on_reset() {
        let mut backoff = Retry::doubling(SECOND, 5 * SECOND).attempts(6).start();
        let waits: Vec<_> = std::iter::from_fn(|| backoff.next_wait()).collect();
        assert_eq!(waits, [1, 2, 4, 5, 5].map(Duration::from_secs));
        backoff.reset();
        assert_eq!(backoff.next_wait(), Some(SECOND));
    }

    #[test]
    fn jitter_takes_off_up_to_half() {
        let mut backoff = Retry::every(SECOND).jittered().attempts(200).start();
        let waits: Vec<_> = std::iter::from_fn(|| backoff.next_wait()).collect();
        assert!(waits.iter().all(|it| (SECOND / 2..=SECOND).contains(it)));
        assert!(waits.iter().any(|it| *it != waits[0]));
    }

    #[test]
    fn no_attempt_is_due_after_the_patience() {
        let hour = 3600 * SECOND;
        let schedule = Retry::doubling(hour, 4 * hour).for_at_most(3 * hour);
        let mut backoff = schedule.start();
        let waits: Vec<_> = std::iter::from_fn(|| backoff.next_wait()).collect();
        assert_eq!(waits, [hour, 2 * hour]);
    }

    #[tokio::test]
    async fn only_errors_that_are_worth_it_are_retried() {
        let attempts_for = async |outcomes: &[Result<()>]| {
            let made = Cell::new(0);
            let attempt = || std::future::ready(outcomes[made.replace(made.get() + 1)].clone());
            let schedule = Retry::every(Duration::ZERO).attempts(3);
            let outcome = schedule.run(attempt, Error::is_transient).await;
            assert_eq!(outcome, outcomes[made.get() - 1]);
            made.get()
        };
        let busy = |words| Err(Error::unavailable(words));
        assert_eq!(attempts_for(&[busy("a"), Ok(())]).await, 2);
        assert_eq!(attempts_for(&[Err(Error::denied("no"))]).await, 1);
        assert_eq!(attempts_for(&["a", "b", "c", "d"].map(busy)).await, 3);
    }
}
