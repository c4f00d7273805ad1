//! What the node counts, and the figures that a scrape reads.

use std::time::Instant;

use phera_net::metrics::{Exposition, Latency, OUTCOMES, Tally, outcome};
use phera_wire::message::{Gathered, Inquiry, Question};
use phera_wire::{MemberName, QueryId, Result};

use crate::daemon::Daemon;

pub(crate) struct Metrics {
    queries: Tally,
    query_latency: Latency,
    decisions: Tally,
    gets: Tally,
    transfer_bytes: Tally,
}

impl Default for Metrics {
    fn default() -> Self {
        Self {
            queries: Tally::new("kind", Question::KINDS),
            query_latency: Latency::default(),
            decisions: Tally::new("decision", &["permit", "deny"]),
            gets: Tally::new("outcome", OUTCOMES),
            transfer_bytes: Tally::new("direction", &["sent", "received"]),
        }
    }
}

impl Metrics {
    /// Counts, times and logs a query that `send` puts to a supernode.
    pub(crate) async fn asking<F: Future<Output = Result<Gathered>>>(
        &self,
        kind: &'static str,
        via: MemberName,
        inquiry: Inquiry,
        send: impl FnOnce(Inquiry) -> F,
    ) -> Result<Gathered> {
        let (query, began) = (QueryId::of(&inquiry), Instant::now());
        let gathered = send(inquiry).await;
        let (outcome, took) = (outcome(&gathered), began.elapsed());
        self.queries.add(kind, 1);
        self.query_latency.observe(took);
        let micros = took.as_micros() as u64;
        tracing::info!(%query, %kind, %via, %outcome, micros, "asked");
        gathered
    }

    /// Counts and logs this host's decision on a reader who came with a grant.
    pub(crate) fn decided(&self, query: Option<QueryId>, permits: bool) {
        let decision = if permits { "permit" } else { "deny" };
        self.decisions.add(decision, 1);
        // A stranger's grant is not worth a line, or strangers could fill the log.
        if let Some(query) = query {
            tracing::info!(%query, %decision, "checked a grant");
        }
    }

    pub(crate) fn got<T>(&self, result: Result<T>) -> Result<T> {
        self.gets.add(outcome(&result), 1);
        result
    }

    pub(crate) fn sent(&self, bytes: u64) {
        self.transfer_bytes.add("sent", bytes);
    }

    pub(crate) fn received(&self, bytes: u64) {
        self.transfer_bytes.add("received", bytes);
    }
}

impl Daemon {
    pub(crate) fn expose(&self, out: &mut Exposition) {
        let metrics = &self.metrics;
        out.tally("queries", "Queries that it asked", &metrics.queries);
        let help = "How long its queries took";
        out.latency("query_duration_seconds", help, &metrics.query_latency);
        let help = "Its decisions as a host on readers' grants";
        out.tally("decisions", help, &metrics.decisions);
        out.tally("transfers", "Its gets, by how they ended", &metrics.gets);
        let help = "Bytes of items that it moved";
        out.tally("transfer_bytes", help, &metrics.transfer_bytes);
        let sending = self.upload_slots.in_use();
        out.gauge("transfers_serving", "Transfers that it serves now", sending);

        let (room, state) = (self.resources(), self.state());
        let rows = || state.catalog.rows().filter(|row| !row.held.is_empty());
        let own = rows().filter(|row| state.owns(&row.item)).count();
        out.gauge("items", "Its own items", own);
        out.gauge("replicas", "Items that it hosts", rows().count() - own);
        out.gauge(
            "replica_bytes",
            "Bytes that it stores for others",
            room.used,
        );
        out.gauge("free_bytes", "Room for more replicas", room.free);
        let damaged = self.damaged_versions(&state).len();
        out.gauge("damaged_versions", "Own versions that it lacks", damaged);
        let expiry = state.me.expires.millis() / 1000;
        let help = "When its credential expires, unless renewed";
        out.gauge("credential_expiry_timestamp_seconds", help, expiry);
    }
}
