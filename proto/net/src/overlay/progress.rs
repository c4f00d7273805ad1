//! Giving up on work that has stopped advancing, however long the whole of it takes.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use phera_wire::Result;
use tokio::time::{Instant, sleep_until};

use super::distance::Distance;
use crate::runtime::no_answer;

/// What a byte earns. A peer that trickles under 1 KB a second runs out of time in the end.
const TIME_A_BYTE: Duration = Duration::from_millis(1);
/// Earlier speed pays for a trickle only this long.
const MOST_CREDIT: Duration = Duration::from_secs(16);
const BUSY_FOR: Duration = Duration::from_secs(3);

tokio::task_local! {
    /// The innermost [`unless_stalled`] around the work that is being polled.
    static WATCH: Arc<Watch>;
}

struct Watch {
    outer: Option<Arc<Watch>>,
    seen: Mutex<Seen>,
}

struct Seen {
    /// When the wait counts from. Progress moves it on, up to the present.
    since: Instant,
    /// Earned, and not yet used to move `since`.
    credit: Duration,
    peer: Option<Arc<Distance>>,
}

/// Runs an exchange with a peer, and gives up once it has made no progress for `patience`, plus an
/// allowance for that peer's round trip. Progress is a step of a dial, or bytes on a stream, that
/// `work` itself waits for.
///
/// A loop that retries quick failures always makes progress, and a peer can draw a long message out
/// for hours. Where that would hold up others, use [`Overlay::within`](super::Overlay::within).
pub async fn unless_stalled<T>(
    patience: Duration,
    work: impl Future<Output = Result<T>>,
) -> Result<T> {
    let watch = Arc::new(Watch {
        outer: WATCH.try_with(Arc::clone).ok(),
        seen: Mutex::new(Seen {
            since: Instant::now(),
            credit: Duration::ZERO,
            peer: None,
        }),
    });
    tokio::select! {
        biased;
        outcome = WATCH.scope(watch.clone(), work) => outcome,
        waited = watch.stalled(patience) => Err(no_answer(waited)),
    }
}

impl Watch {
    async fn stalled(&self, patience: Duration) -> Duration {
        loop {
            let (since, wait) = {
                let seen = self.seen.lock();
                let stretched = seen.peer.as_ref().map(|peer| peer.stretch(patience));
                (seen.since, stretched.unwrap_or(patience))
            };
            match since.checked_add(wait) {
                Some(deadline) if deadline <= Instant::now() => return wait,
                Some(deadline) => sleep_until(deadline).await,
                None => std::future::pending().await,
            }
        }
    }
}

fn tell(update: impl Fn(&mut Seen)) {
    let _nobody_watches = WATCH.try_with(|innermost| {
        std::iter::successors(Some(innermost), |watch| watch.outer.as_ref())
            .for_each(|watch| update(&mut watch.seen.lock()));
    });
}

/// The work is waiting for this peer.
pub(super) fn note_peer(peer: &Arc<Distance>) {
    tell(|seen| seen.peer = Some(peer.clone()));
}

pub(super) fn note_bytes(bytes: usize) {
    let (earned, now) = (TIME_A_BYTE * bytes as u32, Instant::now());
    tell(|seen| {
        // Many streams share a slow line, and none of them is to blame for its own small share.
        let last_bulk = seen.peer.as_ref().and_then(|peer| peer.last_bulk());
        if last_bulk.is_some_and(|at| at.elapsed() < BUSY_FOR) {
            seen.since = now;
        }
        let (credit, waited) = (seen.credit + earned, now - seen.since);
        seen.since += credit.min(waited);
        seen.credit = credit.saturating_sub(waited).min(MOST_CREDIT);
    });
}

/// One of a bounded number of steps is done.
pub(super) fn note_step() {
    tell(|seen| seen.since = Instant::now());
}

#[cfg(test)]
mod tests {
    use tokio::time::sleep;

    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    async fn receive(bytes_a_second: usize, seconds: u32) -> Result<()> {
        for _ in 0..seconds {
            sleep(SECOND).await;
            note_bytes(bytes_a_second);
        }
        Ok(())
    }

    #[tokio::test(start_paused = true)]
    async fn slow_work_goes_on_and_a_trickle_does_not() {
        let nested =
            |rate| unless_stalled(4 * SECOND, unless_stalled(3 * SECOND, receive(rate, 600)));
        assert!(nested(2000).await.is_ok());
        assert!(nested(100).await.is_err());
    }

    #[tokio::test(start_paused = true)]
    async fn earlier_speed_buys_only_a_short_trickle() {
        let began = Instant::now();
        let stalling = async {
            receive(1 << 20, 10).await?;
            receive(1, 600).await
        };
        assert!(unless_stalled(4 * SECOND, stalling).await.is_err());
        assert!(began.elapsed() < 15 * SECOND + MOST_CREDIT);
    }

    #[tokio::test(start_paused = true)]
    async fn a_far_peer_is_given_longer() {
        let answer_in_eight_seconds = |round_trip| async move {
            let peer = Arc::new(Distance::default());
            peer.note_round_trip(round_trip);
            note_peer(&peer);
            sleep(8 * SECOND).await;
            Ok(())
        };
        let call = |round_trip| unless_stalled(4 * SECOND, answer_in_eight_seconds(round_trip));
        assert!(call(SECOND).await.is_ok());
        assert!(call(SECOND / 100).await.is_err());
    }
}
