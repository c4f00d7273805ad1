//! One machine's line to the rest of the network.

use std::time::{Duration, Instant};

/// How much a line holds back before it drops packets, as a router's buffer does.
const QUEUE: Duration = Duration::from_millis(100);

/// The same in both directions. A path has the delay and the loss of both its lines.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Line {
    kilobits: Option<u32>,
    round_trip: Duration,
    loss: f64,
}

impl Line {
    /// No limit, delay or loss.
    pub const IDEAL: Self = Self {
        kilobits: None,
        round_trip: Duration::ZERO,
        loss: 0.0,
    };

    /// A line of so many kilobits a second, which adds so many milliseconds to a round trip.
    pub const fn new(kilobits: u32, round_trip_millis: u64) -> Self {
        Self {
            kilobits: Some(kilobits),
            round_trip: Duration::from_millis(round_trip_millis),
            loss: 0.0,
        }
    }

    #[must_use]
    pub const fn losing(mut self, percent: u8) -> Self {
        self.loss = percent as f64 / 100.0;
        self
    }
}

/// One direction of a line.
pub(super) struct Queue {
    free_at: Instant,
}

impl Queue {
    pub(super) fn new() -> Self {
        let free_at = Instant::now();
        Self { free_at }
    }

    /// When a packet that enters at `now` comes out, unless it is dropped. `luck` is from 0 to 1.
    pub(super) fn pass(
        &mut self,
        line: Line,
        bytes: usize,
        now: Instant,
        luck: f64,
    ) -> Option<Instant> {
        if luck < line.loss {
            return None;
        }
        let Some(kilobits) = line.kilobits else {
            return Some(now + line.round_trip / 2);
        };
        if self.free_at > now + QUEUE {
            return None;
        }
        let sending = Duration::from_millis(8 * bytes as u64) / kilobits.max(1);
        self.free_at = self.free_at.max(now) + sending;
        Some(self.free_at + line.round_trip / 2)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn packets_are_spaced_delayed_and_dropped() {
        let (mut queue, line) = (Queue::new(), Line::new(200, 800).losing(2));
        let now = Instant::now();
        let mut millis = |luck| Some((queue.pass(line, 1000, now, luck)? - now).as_millis());
        assert_eq!(
            [0.5, 0.01, 0.5, 0.5, 0.5].map(&mut millis),
            [Some(440), None, Some(480), Some(520), None]
        );
    }
}
