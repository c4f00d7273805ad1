//! Prometheus metrics. Labels come from fixed lists, so they name no member or item and cannot grow.

use std::time::Duration;

use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

use phera_wire::{ErrorKind, Result};

type Labels<const N: usize> = [(&'static str, &'static str); N];

/// How a piece of work can end.
pub const OUTCOMES: &[&str] = &["ok", "denied", "not-found", "unavailable", "failed"];

pub fn outcome<T>(result: &Result<T>) -> &'static str {
    match result.as_ref().map_err(|error| error.kind) {
        Ok(_) => "ok",
        Err(ErrorKind::Denied) => "denied",
        Err(ErrorKind::NotFound) => "not-found",
        Err(ErrorKind::Unavailable | ErrorKind::Stale | ErrorKind::Conflict) => "unavailable",
        Err(ErrorKind::Failed | ErrorKind::BadInput) => "failed",
    }
}

/// Counts by one label. Every value is shown from the start, so that a rate sees its first event.
pub struct Tally {
    label: &'static str,
    counts: Family<Labels<1>, Counter>,
}

impl Tally {
    pub fn new(label: &'static str, values: &[&'static str]) -> Self {
        let counts = Family::default();
        let tally = Self { label, counts };
        values.iter().for_each(|value| tally.add(value, 0));
        tally
    }

    pub fn add(&self, value: &'static str, amount: u64) {
        let counter = self.counts.get_or_create(&[(self.label, value)]);
        counter.inc_by(amount);
    }
}

/// How long things take, from a quarter of a millisecond to sixteen seconds.
pub struct Latency(Histogram);

impl Default for Latency {
    fn default() -> Self {
        Self(Histogram::new(exponential_buckets(0.000_25, 2.0, 17)))
    }
}

impl Latency {
    pub fn observe(&self, took: Duration) {
        self.0.observe(took.as_secs_f64());
    }
}

/// One scrape. Names get the prefix `phera_`, and those of counts the suffix `_total`.
pub struct Exposition(Registry);

impl Exposition {
    pub(crate) const CONTENT_TYPE: &str =
        "application/openmetrics-text; version=1.0.0; charset=utf-8";

    pub(crate) fn new() -> Self {
        let mut exposition = Self(Registry::with_prefix("phera"));
        let version = [(env!("CARGO_PKG_VERSION"), 1)];
        exposition.gauges("build_info", "The release that runs", "version", version);
        exposition
    }

    pub fn gauge(&mut self, name: &str, help: &str, value: impl TryInto<i64>) {
        let value = value.try_into().unwrap_or(i64::MAX);
        self.0.register(name, help, ConstGauge::new(value));
    }

    pub fn gauges(
        &mut self,
        name: &str,
        help: &str,
        label: &'static str,
        values: impl IntoIterator<Item = (&'static str, usize)>,
    ) {
        let family = Family::<Labels<1>, Gauge>::default();
        for (value, amount) in values {
            let amount = amount.try_into().unwrap_or(i64::MAX);
            family.get_or_create(&[(label, value)]).set(amount);
        }
        self.0.register(name, help, family);
    }

    pub fn count(&mut self, name: &str, help: &str, count: u64) {
        self.0.register(name, help, ConstCounter::new(count));
    }

    pub fn tally(&mut self, name: &str, help: &str, tally: &Tally) {
        self.0.register(name, help, tally.counts.clone());
    }

    pub fn latency(&mut self, name: &str, help: &str, latency: &Latency) {
        self.0.register(name, help, latency.0.clone());
    }

    pub(crate) fn text(&self) -> String {
        let mut text = String::new();
        let _strings_cannot_fail = prometheus_client::encoding::text::encode(&mut text, &self.0);
        text
    }
}
