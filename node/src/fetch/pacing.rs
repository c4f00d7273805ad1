//! Sizing a transfer's pieces, and how many are in flight, to the line.

use std::time::Instant;

use phera_net::runtime::Throughput;
use phera_wire::message::{GROUP_BYTES, MAX_GROUPS};

/// What a line is taken to carry in a second, until it has shown what it does.
const FIRST_GUESS: u64 = 128 << 10;
const SMALLEST_WINDOW: u64 = 2 * GROUP_BYTES;
/// Three times what 100 Mbit/s has in flight at 300 ms.
const LARGEST_WINDOW: u64 = 12 << 20;

pub(crate) struct Pacing(Throughput);

impl Pacing {
    pub(crate) fn new(now: Instant) -> Self {
        Self(Throughput::starting_at(FIRST_GUESS, now))
    }

    pub(crate) fn note(&mut self, groups: usize, now: Instant) {
        self.0.add(groups as u64 * GROUP_BYTES, now);
    }

    /// Half a second's worth, since the first release gives up on a piece that takes eight.
    pub(crate) fn groups_a_piece(&self, now: Instant) -> u32 {
        (self.0.recent(now) / 2 / GROUP_BYTES).clamp(1, MAX_GROUPS.into()) as u32
    }

    /// How many bytes to have asked for: two seconds' worth. That fills a line of any usual round
    /// trip. More would only queue, ahead of heartbeats, and arrive after a withdrawal.
    pub(super) fn window(&self, now: Instant) -> u64 {
        (SMALLEST_WINDOW + 2 * self.0.recent(now)).min(LARGEST_WINDOW)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    fn after_a_minute_at(groups_a_second: u32) -> (u32, u64) {
        let mut now = Instant::now();
        let mut pacing = Pacing::new(now);
        for _ in 0..60 * groups_a_second {
            now += Duration::from_secs(1) / groups_a_second;
            pacing.note(1, now);
        }
        (pacing.groups_a_piece(now), pacing.window(now))
    }

    #[test]
    fn pieces_and_the_window_follow_the_line() {
        let (piece, window) = after_a_minute_at(2);
        assert!(piece == 1 && window < 8 * GROUP_BYTES);
        assert_eq!(after_a_minute_at(800), (MAX_GROUPS, LARGEST_WINDOW));
    }
}
