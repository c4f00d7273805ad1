//! One connection's signs of life, and what to do when they stop.

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::task::AtomicWaker;
use parking_lot::Mutex;

use crate::overlay::distance::Distance;

/// How long a connection in use may be quiet before it is probed.
const QUIET: Duration = Duration::from_secs(1);
/// The same for one with no open stream. It is longer than an idle connection lives, so it finds
/// only those that something holds open, such as a relay reservation.
pub(super) const QUIET_WHEN_IDLE: Duration = Duration::from_secs(35);
/// How long a probe may go with nothing heard, on a local network.
const SILENCE: Duration = Duration::from_secs(3);
/// More than the end of an exchange. A peer that has sent this much is owed a sign of life, since
/// its own probe would wait behind its bytes.
const OWED_AFTER_BYTES: usize = 2 << 10;
/// A line is slow if its socket has lately been full at less than this rate.
const SLOW_BYTES_A_SECOND: u64 = 512 << 10;
const SLOW_FOR: Duration = Duration::from_secs(5);

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Due {
    Nothing,
    Probe,
    Drop,
}

pub(super) struct LineMonitor {
    signs: Mutex<Signs>,
    /// Of the task that drives the connection.
    pub(super) waker: AtomicWaker,
}

struct Signs {
    /// The peer's own, once the handshake has shown who that is.
    distance: Arc<Distance>,
    heard: Instant,
    spoke: Instant,
    heard_since_speaking: usize,
    was_full: Option<Instant>,
    is_suspect: bool,
}

impl LineMonitor {
    pub(super) fn new(now: Instant) -> Arc<Self> {
        let signs = Signs {
            distance: Arc::default(),
            heard: now,
            spoke: now,
            heard_since_speaking: 0,
            was_full: None,
            is_suspect: false,
        };
        Arc::new(Self {
            signs: Mutex::new(signs),
            waker: AtomicWaker::new(),
        })
    }

    pub(super) fn lead_to(&self, distance: Arc<Distance>) {
        self.signs.lock().distance = distance;
    }

    pub(super) fn distance(&self) -> Arc<Distance> {
        self.signs.lock().distance.clone()
    }

    pub(super) fn note_read(&self, bytes: usize, now: Instant) {
        let signs = &mut *self.signs.lock();
        signs.heard = now;
        signs.heard_since_speaking = signs.heard_since_speaking.saturating_add(bytes);
        signs.distance.note_received(bytes, now);
    }

    /// A socket that `was_full` has room again only because the peer acknowledged something.
    pub(super) fn note_written(&self, bytes: usize, was_full: bool, now: Instant) {
        let signs = &mut *self.signs.lock();
        (signs.spoke, signs.heard_since_speaking) = (now, 0);
        if was_full {
            (signs.heard, signs.was_full) = (now, Some(now));
        }
        signs.distance.note_sent(bytes, now);
    }

    pub(super) fn is_slow(&self, now: Instant) -> bool {
        let signs = self.signs.lock();
        signs.was_full.is_some_and(|at| now - at < SLOW_FOR)
            && signs.distance.sent_lately(now) < SLOW_BYTES_A_SECOND
    }

    /// Has it probed now, though nothing is waiting on it.
    pub(super) fn suspect(&self) {
        self.signs.lock().is_suspect = true;
        self.waker.wake();
    }

    pub(super) fn is_suspect(&self) -> bool {
        self.signs.lock().is_suspect
    }

    /// `probed` is when the oldest unanswered probe was sent.
    pub(super) fn due(&self, is_in_use: bool, probed: Option<Instant>, now: Instant) -> Due {
        let signs = &mut *self.signs.lock();
        let is_suspect = std::mem::take(&mut signs.is_suspect);
        let is_owed = signs.heard_since_speaking > OWED_AFTER_BYTES && now - signs.spoke >= QUIET;
        let needs_probe = match probed {
            Some(probed) => {
                // Only time in which it was heard counts, or a dead line would seem ever longer.
                signs.distance.note_at_least(signs.heard - probed);
                if now - signs.heard.max(probed) > signs.distance.stretch(SILENCE) {
                    signs.distance.note_silence(now);
                    return Due::Drop;
                }
                false
            }
            None if is_in_use => is_suspect || now - signs.heard >= QUIET,
            None => is_suspect || now - signs.heard >= QUIET_WHEN_IDLE,
        };
        match needs_probe || is_owed && is_in_use {
            true => Due::Probe,
            false => Due::Nothing,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn line() -> (Arc<LineMonitor>, impl Fn(u64) -> Instant) {
        let began = Instant::now();
        (LineMonitor::new(began), move |s| {
            began + Duration::from_secs(s)
        })
    }

    #[test]
    fn a_quiet_line_is_probed_and_then_dropped() {
        let (line, at) = line();
        assert_eq!(line.due(false, None, at(30)), Due::Nothing);
        assert_eq!(line.due(false, None, at(35)), Due::Probe);
        assert_eq!(line.due(true, None, at(1)), Due::Probe);
        assert_eq!(line.due(true, Some(at(1)), at(4)), Due::Nothing);
        assert_eq!(line.due(true, Some(at(1)), at(5)), Due::Drop);
    }

    #[test]
    fn a_probe_that_waits_behind_other_bytes_lengthens_every_wait() {
        let (line, at) = line();
        line.note_read(100, at(20));
        assert_eq!(line.due(true, Some(at(1)), at(34)), Due::Nothing);
        assert_eq!(line.distance().round_trip(), Duration::from_secs(19));
        assert_eq!(line.due(true, Some(at(1)), at(36)), Due::Drop);
    }

    #[test]
    fn a_peer_that_sends_much_is_told_that_it_is_heard() {
        let (line, at) = line();
        line.note_read(100, at(2));
        assert_eq!(line.due(true, Some(at(1)), at(2)), Due::Nothing);
        line.note_read(10_000, at(2));
        assert_eq!(line.due(true, Some(at(1)), at(2)), Due::Probe);
    }

    #[test]
    fn a_suspect_line_is_probed_once() {
        let (line, at) = line();
        line.suspect();
        assert_eq!(line.due(false, None, at(0)), Due::Probe);
        assert_eq!(line.due(false, None, at(0)), Due::Nothing);
    }
}
