//! What the query evaluator counts and logs.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use phera_net::metrics::{Exposition, Latency, Tally, outcome};
use phera_wire::message::{Answer, Gathered, GatheredV2, Question};
use phera_wire::{QueryId, Result};

use crate::reports::Queries;

pub(super) struct RouterMetrics {
    pub(super) from_nodes: AtomicU64,
    pub(super) by_gossip: AtomicU64,
    pub(super) by_request: AtomicU64,
    queries: Tally,
    query_latency: Latency,
    decisions: Tally,
}

impl Default for RouterMetrics {
    fn default() -> Self {
        Self {
            from_nodes: AtomicU64::new(0),
            by_gossip: AtomicU64::new(0),
            by_request: AtomicU64::new(0),
            queries: Tally::new("kind", Question::KINDS),
            query_latency: Latency::default(),
            decisions: Tally::new("decision", &["permit", "deny", "hidden-or-absent"]),
        }
    }
}

impl RouterMetrics {
    /// Counts, times and logs the gathering of every supernode's answer to one of its own nodes.
    pub(super) async fn gathering(
        &self,
        query: QueryId,
        kind: &'static str,
        work: impl Future<Output = Result<GatheredV2>>,
    ) -> Result<GatheredV2> {
        let began = Instant::now();
        let gathered = work.await;
        let (outcome, took) = (outcome(&gathered), began.elapsed());
        self.queries.add(kind, 1);
        self.query_latency.observe(took);
        if let Ok(Gathered {
            answer: Answer::Located(finding),
            ..
        }) = gathered.as_ref().map(|all| &all.gathered)
            && kind != "explain"
        {
            let decision = match finding {
                None => "hidden-or-absent",
                Some(found) if found.offers.is_empty() || found.refusal.is_some() => "deny",
                Some(_) => "permit",
            };
            self.decisions.add(decision, 1);
        }
        let silent = gathered.as_ref().map_or(0, |all| all.gathered.silent.len());
        let micros = took.as_micros() as u64;
        tracing::info!(%query, %kind, %outcome, silent, micros, "gathered");
        gathered
    }

    pub(super) fn arrivals(&self) -> Queries {
        Queries {
            from_nodes: self.from_nodes.load(Ordering::Relaxed),
            by_gossip: self.by_gossip.load(Ordering::Relaxed),
            by_request: self.by_request.load(Ordering::Relaxed),
        }
    }

    pub(super) fn measure(&self, out: &mut Exposition) {
        out.tally("queries", "Queries from its own nodes", &self.queries);
        let arrivals = self.arrivals();
        let help = "Queries that it answered for other supernodes";
        out.count(
            "peer_queries",
            help,
            arrivals.by_gossip + arrivals.by_request,
        );
        let help = "How long it took to gather every supernode's answer";
        out.latency("query_duration_seconds", help, &self.query_latency);
        let help = "What its own nodes were told when they asked to transfer";
        out.tally("decisions", help, &self.decisions);
    }
}

pub(super) struct AnswerMetrics {
    grants: Tally,
}

impl Default for AnswerMetrics {
    fn default() -> Self {
        Self {
            grants: Tally::new("kind", &["get", "put", "copy", "renew"]),
        }
    }
}

impl AnswerMetrics {
    /// Counts and logs this supernode's own part of an answer.
    pub(super) fn answered(&self, query: QueryId, kind: &'static str, answer: &Answer) {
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
            // The reconciler surveys all day, which would flood the log.
            Answer::Surveyed(_) => tracing::debug!(%query, %kind, "answered"),
        }
    }

    pub(super) fn measure(&self, out: &mut Exposition) {
        out.tally("transfer_grants", "Grants that it signed", &self.grants);
    }
}
