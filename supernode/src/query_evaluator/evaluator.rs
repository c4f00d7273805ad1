//! This supernode's own part in a query: admitting it, answering it, and recording both.

use std::sync::Arc;
use std::time::Duration;

use phera_net::metrics::Exposition;
use phera_wire::message::{Answer, AnswerV2, Inquiry, Purpose, Question, Search};
use phera_wire::{Error, ErrorKind, Key, Result, UseId};
use tokio::sync::Semaphore;

use super::admission::{Admitted, Asker, admit, proven_claims};
use super::answer::answer;
use super::locate::Granter;
use super::metrics::AnswerMetrics;
use super::pending::PendingOps;
use super::search::{FileNames, SearchPage};
use crate::audit::Recorder;
use crate::peers::Freshness;
use crate::state::{SharedState, Signer};

/// The policies in a query up to this size are quick to parse.
const QUICK_BYTES: usize = 16 << 10;

pub(crate) struct QueryEvaluator {
    state: Arc<SharedState>,
    freshness: Arc<Freshness>,
    pending: PendingOps,
    recorder: Arc<Recorder>,
    signer: Signer,
    grant_life: Duration,
    query_timeout: Duration,
    /// One for each search that may match file names at once.
    matching_turns: Arc<Semaphore>,
    metrics: AnswerMetrics,
}

impl QueryEvaluator {
    pub(crate) fn new(
        state: Arc<SharedState>,
        freshness: Arc<Freshness>,
        pending: PendingOps,
        recorder: Arc<Recorder>,
        signer: Signer,
        (grant_life, query_timeout): (Duration, Duration),
    ) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self {
            state,
            freshness,
            pending,
            recorder,
            signer,
            grant_life,
            query_timeout,
            matching_turns: Arc::new(Semaphore::new((cores / 2).max(2))),
            metrics: AnswerMetrics::default(),
        }
    }

    /// Admits a query from one of this supernode's own nodes.
    pub(super) async fn admit_from_node(&self, node: Key, inquiry: &Inquiry) -> Result<Admitted> {
        self.freshness.ready().await;
        self.state.read().nodes().attached(node)?;
        self.prepare(inquiry);
        let (state, now) = (self.state.read(), self.state.now());
        let managed = &state.nodes()[state.nodes().attached(node)?];
        managed.spend_request(now)?;
        let admitted = admit(&state, inquiry, now).inspect_err(|error| {
            if error.kind == ErrorKind::Denied {
                let (query, card) = proven_claims(&state, inquiry, node, now);
                self.recorder
                    .record_refusal(managed.member.name(), query.as_deref(), card, error);
            }
        })?;
        if inquiry.query.signer() != node || admitted.query.via != state.me() {
            return Err(Error::denied(
                "the query is another member's, or for another supernode",
            ));
        }
        if let Some(item) = admitted.replica_wanted() {
            // Being eligible to host an item is no right to fetch it: the node must have been chosen.
            if !managed.cleared_copies.contains(item) {
                return Err(Error::denied(
                    "this node has not been asked to host that item",
                ));
            }
            // The policy may have come to need more since then.
            if let Some(item) = state.item(item) {
                managed.check_can_enforce(item.requirements())?;
            }
        }
        Ok(admitted)
    }

    /// Admits a query that another supernode collects the answers to.
    pub(super) async fn admit_from_supernode(&self, inquiry: &Inquiry) -> Result<Admitted> {
        self.freshness.ready().await;
        self.prepare(inquiry);
        admit(&self.state.read(), inquiry, self.state.now())
    }

    pub(super) async fn answer(&self, admitted: &Admitted) -> Result<AnswerV2> {
        let own = match (&admitted.query.question, &admitted.asker) {
            (Question::Search(search), Some(asker)) => self.search(asker, search).await?,
            _ => AnswerV2::new(self.locate_or_survey(admitted).await?, Vec::new()),
        };
        let kind = admitted.query.question.kind();
        self.metrics.answered(admitted.id, kind, &own.answer);
        Ok(own)
    }

    async fn search(&self, asker: &Asker, search: &Search) -> Result<AnswerV2> {
        let now = self.state.now();
        self.state.read().trust().supernode(self.state.me(), now)?;
        // Out of touch, it would grant no listing either.
        let names = match self.freshness.check_in_touch(now) {
            Ok(()) => FileNames::Searched,
            Err(_) => FileNames::Ignored,
        };
        let (mut page, mut dry_runs) = (
            SearchPage::new(search)?,
            self.pending.dry_runs(self.query_timeout),
        );
        while !page.is_done() {
            let doubts = page.scan(&self.state.read(), asker, names, now);
            if !doubts.is_empty() {
                Box::pin(dry_runs.run(doubts)).await;
            }
            page.heed_ledger(|open| dry_runs.has_passed(open));
            match page.has_files_to_match() {
                true => page = Box::pin(self.settle_aside(page)).await?,
                false => page.settle(),
            }
        }
        Ok(page.finish())
    }

    /// Matches file names on a thread that nothing else waits for.
    async fn settle_aside(&self, mut page: SearchPage) -> Result<SearchPage> {
        let turn = self.matching_turns.clone().acquire_owned().await;
        let settling = tokio::task::spawn_blocking(move || {
            page.settle();
            drop(turn);
            page
        });
        settling.await.map_err(Error::failed)
    }

    async fn locate_or_survey(&self, admitted: &Admitted) -> Result<Answer> {
        let now = self.state.now();
        let (purpose, is_rehearsal) = match &admitted.query.question {
            Question::Locate(locate) => (locate.purpose, locate.is_rehearsal()),
            Question::Search(_) | Question::Survey(_) => (Purpose::Explain, false),
        };
        if purpose != Purpose::Explain || is_rehearsal {
            self.freshness.check_in_touch(now)?;
        }
        let granter = Granter {
            signer: &self.signer,
            grant_life: self.grant_life,
            query: admitted.id,
            use_id: UseId::of_query(&admitted.query),
        };
        let (mut answer, pending) = answer(&self.state.read(), admitted, &granter, now)?;
        if let Answer::Located(Some(finding)) = &mut answer {
            Box::pin(self.pending.complete(finding, pending, purpose)).await;
        }
        if let (Answer::Located(finding), Question::Locate(locate), Some(asker)) =
            (&answer, &admitted.query.question, &admitted.asker)
        {
            let who = (asker.member.name(), asker.subject.as_ref());
            self.recorder
                .record_finding((&admitted.query, locate), who, finding.as_ref());
        }
        Ok(answer)
    }

    /// Records a node's search, once the answers of all supernodes are in.
    pub(super) fn record_search(&self, admitted: &Admitted, merged: &Answer) {
        let subject = admitted.asker.as_ref().and_then(|it| it.subject.as_ref());
        if let (Answer::Hits { hits, .. }, Some(subject)) = (merged, subject) {
            self.recorder
                .record_search(&admitted.query, subject, hits.len());
        }
    }

    pub(super) fn measure(&self, out: &mut Exposition) {
        self.metrics.measure(out);
    }

    /// Parses a large query's policies before the state is locked.
    fn prepare(&self, inquiry: &Inquiry) {
        if inquiry.query.size() > QUICK_BYTES
            && let Ok(query) = inquiry.query.peek()
        {
            self.state
                .prepare_policies(|cache| query.prepare_policies(cache));
        }
    }
}
