//! Holding transfers to a rate.

use std::time::Duration;

use phera_wire::message::{GROUP_BYTES, MAX_GROUPS};
use tokio::sync::Mutex;
use tokio::time::{Instant, sleep_until};

/// Time lost to other work can be made up, up to this much.
const SLACK: Duration = Duration::from_millis(50);

/// A rate that any number of transfers share.
pub(crate) struct Pace {
    bytes_a_second: Option<u64>,
    paid_until: Mutex<Instant>,
}

impl Pace {
    pub(crate) fn new(bytes_a_second: Option<u64>) -> Self {
        Self {
            bytes_a_second: bytes_a_second.map(|rate| rate.max(1)),
            paid_until: Mutex::new(Instant::now()),
        }
    }

    /// How many groups to move at a time: a tenth of a second's worth, so that the flow is even.
    pub(crate) fn step(&self) -> u32 {
        self.bytes_a_second.map_or(MAX_GROUPS, |rate| {
            (rate / 10 / GROUP_BYTES).clamp(1, MAX_GROUPS.into()) as u32
        })
    }

    /// Waits until `bytes` more are within the rate.
    pub(crate) async fn admit(&self, bytes: u64) {
        let Some(rate) = self.bytes_a_second else {
            return;
        };
        // Waiters queue for the lock, and one that gives up is charged nothing.
        let mut paid_until = self.paid_until.lock().await;
        let earliest = Instant::now().checked_sub(SLACK).unwrap_or(*paid_until);
        let turn = earliest.max(*paid_until) + Duration::from_secs_f64(bytes as f64 / rate as f64);
        sleep_until(turn).await;
        *paid_until = turn;
    }
}
