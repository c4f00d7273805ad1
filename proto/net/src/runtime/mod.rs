//! What every other layer uses: the clock, background tasks, retries, rate limits, metrics and
//! printable text.

pub(crate) mod metrics;
pub(crate) mod text;

mod clock;
mod fair_share;
mod rate_limit;
mod retry;
mod tasks;
mod throughput;

use std::time::Duration;

use phera_wire::{Error, Result};

pub use self::clock::Clock;
pub use self::fair_share::has_fair_place;
pub use self::rate_limit::{Allowance, Allowances, RateLimiter};
pub use self::retry::{Backoff, Retry};
pub use self::tasks::{TaskState, TaskStatus, Tasks};
pub use self::throughput::Throughput;

/// Gives up on a peer after `patience`.
pub async fn within<T>(patience: Duration, work: impl Future<Output = Result<T>>) -> Result<T> {
    let timed = tokio::time::timeout(patience, work).await;
    timed.unwrap_or_else(|_| Err(no_answer(patience)))
}

pub(crate) fn no_answer(waited: Duration) -> Error {
    Error::unavailable(format_args!("no answer came within {waited:.0?}"))
}

/// Runs a command's asynchronous part.
pub fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build();
    runtime.map_err(Error::failed)?.block_on(work)
}
