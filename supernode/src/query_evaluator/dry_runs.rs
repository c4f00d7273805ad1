//! Asking the ledger which listings it would allow, for one search. Nothing is recorded.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use futures::StreamExt;
use phera_wire::Digest;
use phera_wire::message::{Op, Open};
use tokio::time::{Instant, timeout_at};

use crate::ledger::Ledger;

/// How many are put to the ledger at once. Its leader decides them in one commit.
pub(super) const BATCH: usize = 64;

pub(super) struct DryRuns<'a> {
    ledger: &'a Ledger,
    query_timeout: Duration,
    /// All of them together wait less long than the query does. A supernode that took longer would be
    /// reported as silent, which would tell the asker that a hidden name matches.
    patience_left: Option<Duration>,
    asked: HashSet<Digest>,
    passed: HashSet<Digest>,
}

impl<'a> DryRuns<'a> {
    pub(super) fn new(ledger: &'a Ledger, query_timeout: Duration) -> Self {
        Self {
            ledger,
            query_timeout,
            patience_left: None,
            asked: HashSet::new(),
            passed: HashSet::new(),
        }
    }

    /// Asks about those that it has not asked about before. Without an answer, one has not passed.
    pub(super) async fn run(&mut self, opens: Vec<Open>) {
        let ledger = self.ledger;
        let patience = || ledger.patience_within(self.query_timeout);
        let left = *self.patience_left.get_or_insert_with(patience);
        if left.is_zero() {
            return;
        }
        let deadline = Instant::now() + left;
        let distinct: HashMap<_, _> = opens.into_iter().map(|it| (question(&it), it)).collect();
        let new = distinct
            .into_iter()
            .filter(|(it, _)| self.asked.insert(*it));
        let ask = |(question, open)| async move {
            let outcome = ledger.transact(Op::Open(Box::new(open))).await;
            outcome.ok().map(|_| question)
        };
        let mut answers =
            futures::stream::iter(Vec::from_iter(new.map(ask))).buffer_unordered(BATCH);
        while let Ok(Some(passed)) = timeout_at(deadline, answers.next()).await {
            self.passed.extend(passed);
        }
        self.patience_left = Some(deadline.saturating_duration_since(Instant::now()));
    }

    pub(super) fn has_passed(&self, open: &Open) -> bool {
        self.passed.contains(&question(open))
    }
}

/// What the outcome depends on, for one asker. So a dataset's folders share one dry run.
fn question(open: &Open) -> Digest {
    let item = (!open.terms.is_empty()).then_some(&open.item);
    Digest::of("dry run", &(&open.taint, &open.terms, item))
}
