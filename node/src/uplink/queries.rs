//! Putting a signed question to every supernode, through the node's own.

use std::sync::Arc;
use std::time::{Duration, Instant};

use phera_net::metrics::{Exposition, Latency, Tally, outcome};
use phera_net::{CardFile, Clock};
use phera_policy::Block;
use phera_wire::message::{Gathered, GatheredV2, Inquiry, Query, Question, Search};
use phera_wire::{Acting, Key, Label, Presentation, QueryId, Result, Time, UseId};
use serde::{Deserialize, Serialize};
use tokio::sync::Semaphore;

use super::link::Uplink;
use super::session::Session;
use crate::state::{SharedState, Signer};

/// Long enough for a grant to be asked for and shown. Each renewal presents the card afresh.
const PRESENTATION_LIFE: Duration = Duration::from_secs(120);
/// More wait here, where nothing is timed, and leave the line to the supernode room for reports.
const ASKED_AT_ONCE: usize = 64;

/// Whom a request speaks for: the node's own member or a card, with all its roles or only some.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct ActingAs {
    /// If there are any, only these are active.
    pub(crate) roles: Vec<Label>,
    pub(crate) card: Option<CardFile>,
}

impl ActingAs {
    /// What a request carries to say so. A card signs that this node is its bearer.
    pub(crate) fn present(&self, node: &Signer, now: Time) -> Acting {
        let present = |file: &CardFile| {
            node.with_key(file.identity()).sign(&Presentation {
                papers: file.papers.clone(),
                bearer: node.key(),
                expires: now + PRESENTATION_LIFE,
            })
        };
        Acting {
            roles: self.roles.clone(),
            card: self.card.as_ref().map(present),
        }
    }

    /// The key that accepts terms: the card's, or else the node's.
    pub(crate) fn signer(&self, node: &Signer) -> Signer {
        let card = self.card.as_ref();
        card.map_or_else(|| node.clone(), |card| node.with_key(card.identity()))
    }
}

pub(crate) struct Queries {
    state: Arc<SharedState>,
    uplink: Arc<Uplink>,
    signer: Signer,
    clock: Clock,
    turns: Semaphore,
    asked: Tally,
    latency: Latency,
}

impl Queries {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        uplink: &Arc<Uplink>,
        signer: &Signer,
        clock: Clock,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            uplink: uplink.clone(),
            signer: signer.clone(),
            clock,
            turns: Semaphore::new(ASKED_AT_ONCE),
            asked: Tally::new("kind", Question::KINDS),
            latency: Latency::default(),
        })
    }

    /// `use_id` is the same for every query of one command.
    pub(crate) async fn ask(
        &self,
        question: &Question,
        acting_as: &ActingAs,
        use_id: UseId,
    ) -> Result<Gathered> {
        let send = |session: Arc<Session>, inquiry| self.uplink.call(session.supernode, inquiry);
        self.put(question, acting_as, use_id, send).await
    }

    /// Asks for one page of hits.
    pub(crate) async fn search(&self, search: &Search, acting_as: &ActingAs) -> Result<GatheredV2> {
        let send = |session: Arc<Session>, inquiry| async move {
            self.uplink.search(&session, inquiry, search).await
        };
        let question = Question::Search(search.clone());
        self.put(&question, acting_as, UseId::random(), send).await
    }

    async fn put<T, F: Future<Output = Result<T>>>(
        &self,
        question: &Question,
        acting_as: &ActingAs,
        use_id: UseId,
        send: impl Fn(Arc<Session>, Inquiry) -> F + Copy,
    ) -> Result<T> {
        let asking = self.uplink.with_session(|session| async move {
            let _turn = self.turns.acquire().await;
            let inquiry = self.inquiry(session.supernode, question, acting_as, use_id);
            let (query, began) = (QueryId::of(&inquiry), Instant::now());
            let gathered = send(session.clone(), inquiry).await;
            let (kind, outcome, took) = (question.kind(), outcome(&gathered), began.elapsed());
            self.asked.add(kind, 1);
            self.latency.observe(took);
            let (via, micros) = (&session.name, took.as_micros() as u64);
            tracing::info!(%query, %kind, %via, %outcome, micros, "asked");
            gathered
        });
        asking.await
    }

    fn inquiry(
        &self,
        via: Key,
        question: &Question,
        acting_as: &ActingAs,
        use_id: UseId,
    ) -> Inquiry {
        let (state, now) = (self.state.read(), self.clock.now());
        let sources = state.policy.rules.written(Block::Sources);
        let query = Query {
            nonce: use_id.nonce(),
            via,
            asked: now,
            sources: sources.map(|_| state.policy.claim.clone()),
            acting: acting_as.present(&self.signer, now),
            question: question.clone(),
        };
        Inquiry {
            query: self.signer.sign(&query),
            asker: Some(state.me.chain().clone()),
        }
    }

    /// What a request carries to say whom it speaks for.
    pub(crate) fn present(&self, acting_as: &ActingAs) -> Acting {
        acting_as.present(&self.signer, self.clock.now())
    }

    pub(crate) fn measure(&self, out: &mut Exposition) {
        out.tally("queries", "Queries that it asked", &self.asked);
        let help = "How long its queries took";
        out.latency("query_duration_seconds", help, &self.latency);
    }
}
