//! Summarises timings by their percentiles.

use serde::Serialize;

#[derive(Clone, Copy, Debug, Serialize)]
pub(super) struct Latency {
    pub(super) p50_ms: f64,
    pub(super) p99_ms: f64,
}

impl Latency {
    pub(super) fn of(mut millis: Vec<f64>) -> Self {
        millis.sort_by(f64::total_cmp);
        let [p50_ms, p99_ms] = [50, 99].map(|percent| {
            let rank = (millis.len() * percent).div_ceil(100).saturating_sub(1);
            millis.get(rank).copied().unwrap_or_default()
        });
        Self { p50_ms, p99_ms }
    }
}

pub(super) fn median(millis: Vec<f64>) -> f64 {
    Latency::of(millis).p50_ms
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_percentile_is_the_nearest_rank() {
        let latency = Latency::of((1..=200).rev().map(f64::from).collect());
        assert_eq!((latency.p50_ms, latency.p99_ms), (100.0, 198.0));
    }
}
