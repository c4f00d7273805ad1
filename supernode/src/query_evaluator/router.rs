//! Getting a query to every supernode, and their answers back.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use futures::future::join_all;
use parking_lot::Mutex;
use phera_net::metrics::Exposition;
use phera_net::runtime::Tasks;
use phera_net::{CALL_TIMEOUT, Gossip, Overlay};
use phera_wire::message::{Answer, AnswerV2, AskV2, DeliverV2, Gathered, GatheredV2, Inquiry};
use phera_wire::{Digest, Error, Key, Result, codec};
use tokio::sync::{Semaphore, oneshot};

use super::admission::{Admitted, admit};
use super::evaluator::QueryEvaluator;
use super::gathering::{GOSSIP_PATIENCE, Gathering};
use super::metrics::RouterMetrics;
use crate::peers::{Link, Peers};
use crate::reports::Queries;
use crate::state::SharedState;

/// Gossiped queries being answered at once. More are dropped, and their collector then asks
/// directly.
const MAX_GOSSIP_IN_FLIGHT: usize = 1024;

pub(crate) struct Router {
    state: Arc<SharedState>,
    peers: Arc<Peers>,
    overlay: Overlay,
    evaluator: QueryEvaluator,
    tasks: Tasks,
    query_timeout: Duration,
    awaited: Awaited,
    gossip_in_flight: Arc<Semaphore>,
    metrics: RouterMetrics,
}

enum Way {
    Gossip,
    /// Gossip would drop a query that it has carried before.
    Directly,
}

impl Router {
    pub(crate) fn new(
        state: Arc<SharedState>,
        peers: Arc<Peers>,
        overlay: Overlay,
        evaluator: QueryEvaluator,
        tasks: Tasks,
        query_timeout: Duration,
    ) -> Self {
        Self {
            state,
            peers,
            overlay,
            evaluator,
            tasks,
            query_timeout,
            awaited: Awaited::default(),
            gossip_in_flight: Arc::new(Semaphore::new(MAX_GOSSIP_IN_FLIGHT)),
            metrics: RouterMetrics::default(),
        }
    }

    /// A query from one of this supernode's own nodes.
    pub(crate) async fn on_inquiry(&self, node: Key, inquiry: &Inquiry) -> Result<GatheredV2> {
        let admitted = self.evaluator.admit_from_node(node, inquiry).await?;
        self.metrics.from_nodes.fetch_add(1, Ordering::Relaxed);
        let (id, kind) = (admitted.id, admitted.query.question.kind());
        let gathering = self.gather(inquiry, &admitted);
        let all = self.metrics.gathering(id, kind, gathering).await?;
        self.evaluator
            .record_search(&admitted, &all.gathered.answer);
        Ok(all)
    }

    /// A query that this supernode has signed itself.
    pub(crate) async fn ask_everyone(&self, inquiry: &Inquiry) -> Result<Gathered> {
        let admitted = admit(&self.state.read(), inquiry, self.state.now())?;
        Ok(self.gather(inquiry, &admitted).await?.gathered)
    }

    async fn gather(&self, inquiry: &Inquiry, admitted: &Admitted) -> Result<GatheredV2> {
        let moves = self.state.read().moves();
        let all = self.ask_around(inquiry, admitted, Way::Gossip).await?;
        if all.gathered.silent.is_empty() && self.may_miss_a_host(&all.gathered.answer, moves) {
            return self.ask_around(inquiry, admitted, Way::Directly).await;
        }
        Ok(all)
    }

    /// Supernodes answer at different moments. So a host may arrive at one that has answered, and be
    /// forgotten by one that has not. Whether the item exists plays no part in this.
    fn may_miss_a_host(&self, answer: &Answer, moves_before: u64) -> bool {
        let Answer::Located(finding) = answer else {
            return false;
        };
        finding.as_ref().is_none_or(|it| it.offers.is_empty())
            && self.state.read().moves() != moves_before
    }

    /// Ends when the last live supernode has answered.
    async fn ask_around(
        &self,
        inquiry: &Inquiry,
        admitted: &Admitted,
        way: Way,
    ) -> Result<GatheredV2> {
        let links = self.peers.links().all();
        if links.is_empty() {
            let own = self.evaluator.answer(admitted).await?;
            return Ok(Gathering::new(own, std::iter::empty()).finish());
        }
        let id = inquiry.id();
        let expected: Vec<_> = links
            .iter()
            .map(|link| self.awaited.expect(id, link.key))
            .collect();
        let audience = match way {
            Way::Gossip => self.overlay.publish(codec::encode(inquiry)).await,
            Way::Directly => Default::default(),
        };
        let others = links.iter().map(|link| (link.key, link.name.clone()));
        let mut gathering = Gathering::new(self.evaluator.answer(admitted).await?, others);
        // One that is near may itself be waiting for the ledger, whose voters are not.
        let everyone = Vec::from_iter(links.iter().map(|link| link.key));
        let hearing = links.iter().zip(expected).map(|(link, expected)| {
            let hearing = self.hear(link, inquiry, expected, audience.contains(&link.key));
            link.while_up(self.overlay.within(self.query_timeout, &everyone, hearing))
        });
        for (link, answer) in links.iter().zip(join_all(hearing).await) {
            let merging = |answer| gathering.hear(&admitted.query.question, link.key, answer);
            if let Err(error) = answer.and_then(merging) {
                // That a supernode is down has been logged already.
                if link.is_up() {
                    tracing::warn!(query = %admitted.id, "no answer from {}: {error}", link.name);
                }
            }
        }
        Ok(gathering.finish())
    }

    async fn hear(
        &self,
        link: &Link,
        inquiry: &Inquiry,
        mut expected: Expected<'_>,
        gossiped: bool,
    ) -> Result<AnswerV2> {
        let ask_directly = async {
            if gossiped {
                tokio::time::sleep(self.overlay.stretch(link.key, GOSSIP_PATIENCE)).await;
            }
            self.peers
                .call_or_earlier(link, AskV2::new(inquiry.clone()))
                .await
        };
        tokio::select! {
            Ok(answer) = &mut expected.answer => answer,
            answer = ask_directly => answer,
        }
    }

    /// A query that its collector sends directly, because gossip lost it or could not carry it.
    pub(crate) async fn on_ask(&self, collector: Key, inquiry: &Inquiry) -> Result<AnswerV2> {
        let moves = self.state.read().moves();
        let admitted = self.evaluator.admit_from_supernode(inquiry).await?;
        if admitted.query.via != collector {
            return Err(Error::denied(
                "the asker sent its query through another supernode",
            ));
        }
        self.metrics.by_request.fetch_add(1, Ordering::Relaxed);
        self.answer_collector(&admitted, moves).await
    }

    /// `moves` is from when the query came. It may have waited since, while this supernode caught up.
    async fn answer_collector(&self, admitted: &Admitted, moves: u64) -> Result<AnswerV2> {
        // Only a host's own supernode knows which release the host runs. So one that cannot read an
        // item's policy is offered no copy of it.
        if let Some(name) = admitted.replica_wanted()
            && let Some(item) = self.state.read().item(name)
            && let Some(collector) = self.peers.links().get(admitted.query.via)
            && !collector.can_enforce(&item)
        {
            return Ok(AnswerV2::new(Answer::Located(None), Vec::new()));
        }
        let own = self.evaluator.answer(admitted).await?;
        // The collector may not know of the move yet, or be of the first release.
        if matches!(own.answer, Answer::Located(None)) && self.may_miss_a_host(&own.answer, moves) {
            return Err(Error::unavailable("a node changed supernodes meanwhile"));
        }
        Ok(own)
    }

    pub(crate) fn on_gossip(self: &Arc<Self>, gossip: Gossip) {
        let Ok(permit) = self.gossip_in_flight.clone().try_acquire_owned() else {
            return self.overlay.judge(&gossip, false);
        };
        let this = self.clone();
        self.tasks.spawn("gossiped query", async move {
            if let Err(error) = this.answer_gossip(&gossip).await {
                tracing::debug!("dropped gossip from {}: {error}", gossip.from);
            }
            drop(permit);
        });
    }

    async fn answer_gossip(&self, gossip: &Gossip) -> Result<()> {
        let moves = self.state.read().moves();
        let checked = async {
            let inquiry: Inquiry = codec::decode(&gossip.payload)?;
            let admitted = self.evaluator.admit_from_supernode(&inquiry).await?;
            Ok::<_, Error>((inquiry.id(), admitted))
        };
        let checked = checked.await;
        self.overlay.judge(gossip, checked.is_ok());
        let (id, admitted) = checked?;
        let collector = admitted.query.via;
        if collector == self.state.me() {
            return Ok(());
        }
        self.metrics.by_gossip.fetch_add(1, Ordering::Relaxed);
        let answer = self.answer_collector(&admitted, moves).await;
        let delivery = DeliverV2::new(id, answer);
        self.overlay
            .call_or_earlier(CALL_TIMEOUT, collector, delivery)
            .await
    }

    /// Another supernode's answer to a query that this one gossiped.
    pub(crate) fn on_deliver(&self, from: Key, delivery: DeliverV2) {
        if let Some(waiting) = self.awaited.0.lock().remove(&(delivery.id, from)) {
            let _ = waiting.send(delivery.answer);
        }
    }

    pub(crate) fn arrivals(&self) -> Queries {
        self.metrics.arrivals()
    }

    pub(crate) fn measure(&self, out: &mut Exposition) {
        self.metrics.measure(out);
        self.evaluator.measure(out);
    }
}

type AnswerSender = oneshot::Sender<Result<AnswerV2>>;

/// The answers that are still to be delivered, by query and supernode.
#[derive(Default)]
struct Awaited(Mutex<HashMap<(Digest, Key), AnswerSender>>);

impl Awaited {
    fn expect(&self, id: Digest, from: Key) -> Expected<'_> {
        let (sender, answer) = oneshot::channel();
        self.0.lock().insert((id, from), sender);
        Expected {
            awaited: self,
            key: (id, from),
            answer,
        }
    }
}

/// One entry of [`Awaited`], which is removed when this is dropped.
struct Expected<'a> {
    awaited: &'a Awaited,
    key: (Digest, Key),
    answer: oneshot::Receiver<Result<AnswerV2>>,
}

impl Drop for Expected<'_> {
    fn drop(&mut self) {
        self.awaited.0.lock().remove(&self.key);
    }
}
