//! What the supernode counts, and the figures that a scrape reads.

use std::sync::atomic::Ordering;
use std::time::Instant;

use phera_net::metrics::{Exposition, Latency, OUTCOMES, Tally, outcome};
use phera_wire::message::{Answer, Gathered, Question};
use phera_wire::{QueryId, Result};

use crate::daemon::Daemon;

pub(crate) struct Metrics {
    queries: Tally,
    query_latency: Latency,
    decisions: Tally,
    grants: Tally,
    ledger_operations: Tally,
    ledger_latency: Latency,
}

impl Default for Metrics {
    fn default() -> Self {
        Self {
            queries: Tally::new("kind", Question::KINDS),
            query_latency: Latency::default(),
            decisions: Tally::new("decision", &["permit", "deny", "hidden-or-absent"]),
            grants: Tally::new("kind", &["get", "put", "copy", "renew"]),
            ledger_operations: Tally::new("outcome", OUTCOMES),
            ledger_latency: Latency::default(),
        }
    }
}

impl Metrics {
    /// Counts, times and logs the gathering of every supernode's answer to one of its own nodes.
    pub(crate) async fn gathering(
        &self,
        query: QueryId,
        kind: &'static str,
        work: impl Future<Output = Result<Gathered>>,
    ) -> Result<Gathered> {
        let began = Instant::now();
        let gathered = work.await;
        let (outcome, took) = (outcome(&gathered), began.elapsed());
        self.queries.add(kind, 1);
        self.query_latency.observe(took);
        if let Ok(Gathered {
            answer: Answer::Located(finding),
            ..
        }) = &gathered
            && kind != "explain"
        {
            let decision = match finding {
                None => "hidden-or-absent",
                Some(found) if found.offers.is_empty() || found.refusal.is_some() => "deny",
                Some(_) => "permit",
            };
            self.decisions.add(decision, 1);
        }
        let silent = gathered.as_ref().map_or(0, |all| all.silent.len());
        let micros = took.as_micros() as u64;
        tracing::info!(%query, %kind, %outcome, silent, micros, "gathered");
        gathered
    }

    /// Counts and logs this supernode's own part of an answer.
    pub(crate) fn answered(&self, query: QueryId, kind: &'static str, answer: &Answer) {
        match answer {
            Answer::Hits { hits, .. } => {
                tracing::info!(%query, %kind, hits = hits.len(), "answered")
            }
            Answer::Located(finding) => {
                let offers = finding.iter().flat_map(|found| &found.offers);
                let grants = offers.filter(|offer| offer.grant.is_some()).count();
                if grants > 0 {
                    self.grants.add(kind, grants as u64);
                }
                tracing::info!(%query, %kind, grants, "answered");
            }
            // The keeper surveys all day.
            Answer::Surveyed(_) => tracing::debug!(%query, %kind, "answered"),
        }
    }

    pub(crate) fn transacted<T>(&self, began: Instant, result: Result<T>) -> Result<T> {
        self.ledger_operations.add(outcome(&result), 1);
        self.ledger_latency.observe(began.elapsed());
        result
    }
}

impl Daemon {
    pub(crate) fn expose(&self, out: &mut Exposition) {
        let (metrics, router) = (&self.metrics, &self.router);
        out.tally("queries", "Queries from its own nodes", &metrics.queries);
        let relayed = [&router.by_gossip, &router.by_request].map(|it| it.load(Ordering::Relaxed));
        let help = "Queries that it answered for other supernodes";
        out.count("peer_queries", help, relayed.iter().sum());
        let help = "How long it took to gather every supernode's answer";
        out.latency("query_duration_seconds", help, &metrics.query_latency);
        let help = "What its own nodes were told when they asked to transfer";
        out.tally("decisions", help, &metrics.decisions);
        out.tally("transfer_grants", "Grants that it signed", &metrics.grants);

        let help = "Operations that it put to the ledger";
        out.tally("ledger_operations", help, &metrics.ledger_operations);
        let help = "How long those took";
        out.latency("ledger_duration_seconds", help, &metrics.ledger_latency);
        let raft = self.ledger.progress();
        let leads = raft.leader == Some(self.me());
        out.gauge("ledger_is_leader", "Whether it leads the ledger", leads);
        out.gauge("ledger_term", "Rises with each election", raft.term);
        out.gauge(
            "ledger_applied",
            "The last entry applied here",
            raft.applied,
        );

        let short = self.keeper.shortfalls();
        let help = "Items that it found short of replicas";
        out.gauge("items_short_of_replicas", help, short.len());
        let missing: usize = short.iter().map(|item| item.missing()).sum();
        out.gauge("replicas_missing", "The replicas that those lack", missing);

        let links = self.peers.all();
        let up = links.iter().filter(|link| link.is_up()).count();
        let links = [("up", up), ("down", links.len() - up)];
        out.gauges("supernodes", "The other supernodes", "status", links);
        let state = self.state();
        let nodes = state.nodes.iter().filter(|(_, node)| node.is_live());
        out.gauge("nodes", "Nodes attached to it", nodes.count());
        out.gauge("items", "Items that its nodes hold", state.content.len());
        if let Some(me) = state.trust.known_supernode(state.me) {
            let (help, expiry) = ("When its certificate expires", me.expires.millis() / 1000);
            out.gauge("certificate_expiry_timestamp_seconds", help, expiry);
        }
    }
}
