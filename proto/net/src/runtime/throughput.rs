//! How many bytes have moved lately, by which pieces and pages are sized to the line.

use std::time::Instant;

/// A count in which each byte fades with a time constant of one second. At a steady rate it is
/// about that rate in bytes a second.
#[derive(Clone, Copy, Debug)]
pub struct Throughput {
    bytes: f64,
    at: Instant,
}

impl Throughput {
    /// As if `bytes` had just moved.
    pub fn starting_at(bytes: u64, now: Instant) -> Self {
        let bytes = bytes as f64;
        Self { bytes, at: now }
    }

    pub fn add(&mut self, bytes: u64, now: Instant) {
        (self.bytes, self.at) = (self.faded(now) + bytes as f64, now);
    }

    pub fn recent(&self, now: Instant) -> u64 {
        self.faded(now) as u64
    }

    fn faded(&self, now: Instant) -> f64 {
        self.bytes * (-now.saturating_duration_since(self.at).as_secs_f64()).exp()
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn it_settles_at_the_rate_whatever_it_began_with() {
        for first in [0, 50_000_000] {
            let mut now = Instant::now();
            let mut throughput = Throughput::starting_at(first, now);
            for _ in 0..2000 {
                now += Duration::from_millis(10);
                throughput.add(1000, now);
            }
            assert!((99_000..102_000).contains(&throughput.recent(now)));
            assert_eq!(throughput.recent(now + Duration::from_secs(60)), 0);
        }
    }
}
