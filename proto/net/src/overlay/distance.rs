//! What is measured of the way to each peer, over all connections to it.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use phera_wire::Key;

use crate::runtime::Throughput;

/// Enough for TCP to send one packet three times.
const ROUND_TRIPS_ALLOWED: u32 = 6;
/// A peer can seem as far as it likes, so it can add at most this many times a wait to that wait.
const MOST_STRETCH: u32 = 4;
/// More bytes a second than handshakes and heartbeats come to.
const BULK: u64 = 6 << 10;
/// Peers that are no longer connected are forgotten when there are this many.
const REMEMBERED: usize = 4096;

pub(super) struct Distance(Mutex<Figures>);

struct Figures {
    round_trip: Duration,
    sent: Throughput,
    received: Throughput,
    last_bulk: Option<Instant>,
    went_silent: Option<Instant>,
}

impl Default for Distance {
    fn default() -> Self {
        Self(Mutex::new(Figures {
            round_trip: Duration::ZERO,
            sent: Throughput::starting_at(0, Instant::now()),
            received: Throughput::starting_at(0, Instant::now()),
            last_bulk: None,
            went_silent: None,
        }))
    }
}

impl Distance {
    /// The estimate rises at once and falls slowly, since a wait that is too short fails a call.
    pub(super) fn note_round_trip(&self, took: Duration) {
        let estimate = &mut self.0.lock().round_trip;
        *estimate = took + estimate.saturating_sub(took) * 3 / 4;
    }

    /// A round trip that is still under way has taken this long.
    pub(super) fn note_at_least(&self, so_far: Duration) {
        let estimate = &mut self.0.lock().round_trip;
        *estimate = so_far.max(*estimate);
    }

    /// It includes the time that a message spends behind others.
    pub(super) fn round_trip(&self) -> Duration {
        self.0.lock().round_trip
    }

    /// How long to wait on this line for what takes at most `patience` on a local network.
    pub(super) fn stretch(&self, patience: Duration) -> Duration {
        let allowance = self.round_trip() * ROUND_TRIPS_ALLOWED;
        patience.saturating_add(allowance.min(patience.saturating_mul(MOST_STRETCH)))
    }

    pub(super) fn note_sent(&self, bytes: usize, now: Instant) {
        self.0.lock().sent.add(bytes as u64, now);
    }

    /// Bytes from the peer show that it is alive, and with those sent to it, that it is busy.
    pub(super) fn note_received(&self, bytes: usize, now: Instant) {
        let figures = &mut *self.0.lock();
        figures.received.add(bytes as u64, now);
        if figures.received.recent(now) + figures.sent.recent(now) > BULK {
            figures.last_bulk = Some(now);
        }
    }

    pub(super) fn last_bulk(&self) -> Option<Instant> {
        self.0.lock().last_bulk
    }

    pub(super) fn sent_lately(&self, now: Instant) -> u64 {
        self.0.lock().sent.recent(now)
    }

    pub(super) fn note_silence(&self, now: Instant) {
        self.0.lock().went_silent = Some(now);
    }

    /// When a connection was last dropped for its silence.
    pub(super) fn went_silent(&self) -> Option<Instant> {
        self.0.lock().went_silent
    }
}

#[derive(Clone, Default)]
pub(super) struct Distances(Arc<Mutex<Known>>);

#[derive(Default)]
struct Known {
    peers: HashMap<Key, Arc<Distance>>,
    /// How many were in use when the others were last forgotten.
    in_use: usize,
}

impl Distances {
    pub(super) fn to(&self, peer: Key) -> Arc<Distance> {
        let Known { peers, in_use } = &mut *self.0.lock();
        if peers.len() >= *in_use + REMEMBERED {
            peers.retain(|_, distance| Arc::strong_count(distance) > 1);
            *in_use = peers.len();
        }
        peers.entry(peer).or_default().clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    #[test]
    fn a_wait_grows_with_the_round_trip_up_to_five_times_itself() {
        let distance = Distance::default();
        assert_eq!(distance.stretch(4 * SECOND), 4 * SECOND);
        distance.note_round_trip(SECOND);
        assert_eq!(distance.stretch(4 * SECOND), 10 * SECOND);
        distance.note_round_trip(Duration::ZERO);
        assert_eq!(distance.round_trip(), SECOND * 3 / 4);
        distance.note_at_least(3600 * SECOND);
        assert_eq!(distance.stretch(4 * SECOND), 20 * SECOND);
    }

    #[test]
    fn strangers_cannot_make_it_grow_or_forget_a_connected_peer() {
        let distances = Distances::default();
        let connected = distances.to(Key([0xff; 32]));
        for n in 0..3 * REMEMBERED {
            let mut key = [0; 32];
            key[..size_of::<usize>()].copy_from_slice(&n.to_le_bytes());
            distances.to(Key(key));
        }
        assert!(distances.0.lock().peers.len() <= REMEMBERED + 1);
        assert!(Arc::ptr_eq(&connected, &distances.to(Key([0xff; 32]))));
    }
}
