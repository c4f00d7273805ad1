//! Getting a query to every supernode, and their answers back.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use futures::future::join_all;
use parking_lot::Mutex;
use phera_net::{Gossip, within};
use phera_wire::message::{Answer, Ask, Deliver, Gathered, Inquiry, Locate, Purpose, Question};
use phera_wire::{Digest, Error, ErrorKind, Key, Result, codec};
use tokio::sync::{Semaphore, oneshot};

use super::gathering::{GOSSIP_PATIENCE, Gathering};
use super::{Admitted, Signer, admit, answer};
use crate::daemon::Daemon;
use crate::peers::Link;

const QUICK_BYTES: usize = 16 << 10;
/// Gossiped queries in hand. More are dropped, and their collector then asks directly.
const MAX_GOSSIP_IN_HAND: usize = 1024;

type AnswerSlot = oneshot::Sender<Result<Answer>>;

pub(crate) struct Router {
    awaited: Mutex<HashMap<(Digest, Key), AnswerSlot>>,
    gossip_in_hand: Arc<Semaphore>,
    pub(crate) from_nodes: AtomicU64,
    pub(crate) by_gossip: AtomicU64,
    pub(crate) by_request: AtomicU64,
}

impl Default for Router {
    fn default() -> Self {
        Self {
            awaited: Mutex::default(),
            gossip_in_hand: Arc::new(Semaphore::new(MAX_GOSSIP_IN_HAND)),
            from_nodes: AtomicU64::new(0),
            by_gossip: AtomicU64::new(0),
            by_request: AtomicU64::new(0),
        }
    }
}

impl Router {
    pub(crate) fn deliver(&self, from: Key, delivery: Deliver) {
        if let Some(waiting) = self.awaited.lock().remove(&(delivery.id, from)) {
            let _ = waiting.send(delivery.answer);
        }
    }

    fn expect(&self, id: Digest, from: Key) -> Expected<'_> {
        let (sender, answer) = oneshot::channel();
        self.awaited.lock().insert((id, from), sender);
        Expected {
            router: self,
            slot: (id, from),
            answer,
        }
    }
}

struct Expected<'a> {
    router: &'a Router,
    slot: (Digest, Key),
    answer: oneshot::Receiver<Result<Answer>>,
}

impl Drop for Expected<'_> {
    fn drop(&mut self) {
        self.router.awaited.lock().remove(&self.slot);
    }
}

impl Daemon {
    /// A query from one of this supernode's own nodes.
    pub(crate) async fn on_inquiry(
        self: &Arc<Self>,
        node: Key,
        inquiry: &Inquiry,
    ) -> Result<Gathered> {
        self.ready().await;
        self.state().nodes.attached(node)?;
        self.prepare(inquiry);
        let admitted = {
            let (state, now) = (self.state(), self.now());
            let managed = &state.nodes[state.nodes.attached(node)?];
            managed.spend_request(self.settings.max_requests_per_second, now)?;
            let admitted = admit(&state, inquiry, now).inspect_err(|error| {
                if let (ErrorKind::Denied, Ok(query)) = (error.kind, inquiry.query.unverified()) {
                    self.record_refusal(&query, managed.member.name(), error);
                }
            })?;
            if inquiry.query.signer() != node || admitted.query.via != state.me {
                return Err(Error::denied(
                    "the query is another member's, or for another supernode",
                ));
            }
            // Being eligible to host an item is no right to fetch it: the node must have been chosen.
            if let Question::Locate(Locate {
                item,
                purpose: Purpose::Copy(_),
                ..
            }) = &admitted.query.question
                && item.owner() != managed.member.name()
                && !managed.cleared_copies.contains(item)
            {
                return Err(Error::denied(
                    "this node has not been asked to host that item",
                ));
            }
            admitted
        };
        self.router.from_nodes.fetch_add(1, Ordering::Relaxed);
        let (id, kind) = (admitted.id, admitted.query.question.kind());
        let gathering = self.gather(inquiry, &admitted);
        let gathered = self.metrics.gathering(id, kind, gathering).await?;
        let subject = admitted.asker.as_ref().and_then(|it| it.subject.as_ref());
        if let (Answer::Hits { hits, .. }, Some(subject)) = (&gathered.answer, subject) {
            self.record_search(&admitted.query, subject, hits.len());
        }
        Ok(gathered)
    }

    /// Ends when the last live supernode has answered.
    pub(crate) async fn gather(
        self: &Arc<Self>,
        inquiry: &Inquiry,
        admitted: &Admitted,
    ) -> Result<Gathered> {
        let links = self.peers.all();
        if links.is_empty() {
            return Ok(Gathered {
                answer: self.answer(admitted).await?,
                silent: Vec::new(),
            });
        }
        let id = inquiry.id();
        let expected: Vec<_> = links
            .iter()
            .map(|link| self.router.expect(id, link.key))
            .collect();
        let audience = self.overlay.publish(codec::encode(inquiry)).await;
        let others = links.iter().map(|link| (link.key, link.name.clone()));
        let mut gathering = Gathering::new(self.answer(admitted).await?, others);
        let hearing = links.iter().zip(expected).map(|(link, expected)| {
            let hearing = self.hear(link, inquiry, expected, audience.contains(&link.key));
            link.while_up(within(self.settings.query_timeout.0, hearing))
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
    ) -> Result<Answer> {
        let ask_directly = async {
            if gossiped {
                tokio::time::sleep(GOSSIP_PATIENCE).await;
            }
            self.call_peer(link, Ask(inquiry.clone())).await
        };
        tokio::select! {
            Ok(answer) = &mut expected.answer => answer,
            answer = ask_directly => answer,
        }
    }

    /// A policy small enough for the gossip is quick to parse, and a larger one may not be.
    fn prepare(&self, inquiry: &Inquiry) {
        if inquiry.query.size() > QUICK_BYTES
            && let Ok(query) = inquiry.query.unverified()
        {
            self.prepare_policies(|cache| {
                query
                    .sources
                    .iter()
                    .for_each(|own| drop(cache.rules(&own.policy)));
                if let Question::Survey(dossier) = &query.question {
                    cache.prepare(dossier);
                }
            });
        }
    }

    async fn answer(self: &Arc<Self>, admitted: &Admitted) -> Result<Answer> {
        let now = self.now();
        let purpose = match admitted.query.question {
            Question::Locate(Locate { purpose, .. }) => purpose,
            Question::Search(_) | Question::Survey(_) => Purpose::Explain,
        };
        if purpose != Purpose::Explain {
            self.check_in_touch(now)?;
        }
        let signer = Signer {
            identity: &self.identity,
            grant_life: self.settings.grant_life.0,
            query: admitted.id,
        };
        let (mut answer, errands) = answer(&self.state(), admitted, &signer, now)?;
        if let Answer::Located(Some(finding)) = &mut answer {
            Box::pin(self.run_errands(finding, errands, purpose)).await;
        }
        if let (Answer::Located(finding), Question::Locate(locate), Some(asker)) =
            (&answer, &admitted.query.question, &admitted.asker)
        {
            let who = (asker.member.name(), asker.subject.as_ref());
            self.record_finding((&admitted.query, locate), who, finding.as_ref());
        }
        let kind = admitted.query.question.kind();
        self.metrics.answered(admitted.id, kind, &answer);
        Ok(answer)
    }

    pub(crate) async fn on_ask(
        self: &Arc<Self>,
        collector: Key,
        inquiry: &Inquiry,
    ) -> Result<Answer> {
        self.ready().await;
        self.prepare(inquiry);
        let admitted = admit(&self.state(), inquiry, self.now())?;
        if admitted.query.via != collector {
            return Err(Error::denied(
                "the asker sent its query through another supernode",
            ));
        }
        self.router.by_request.fetch_add(1, Ordering::Relaxed);
        self.answer(&admitted).await
    }

    pub(crate) fn on_gossip(self: &Arc<Self>, gossip: Gossip) {
        let Ok(permit) = self.router.gossip_in_hand.clone().try_acquire_owned() else {
            return self.overlay.judge(&gossip, false);
        };
        let daemon = self.clone();
        tokio::spawn(async move {
            if let Err(error) = daemon.answer_gossip(&gossip).await {
                tracing::debug!("dropped gossip from {}: {error}", gossip.from);
            }
            drop(permit);
        });
    }

    async fn answer_gossip(self: &Arc<Self>, gossip: &Gossip) -> Result<()> {
        self.ready().await;
        let checked = codec::decode(&gossip.payload).and_then(|inquiry: Inquiry| {
            Ok((inquiry.id(), admit(&self.state(), &inquiry, self.now())?))
        });
        self.overlay.judge(gossip, checked.is_ok());
        let (id, admitted) = checked?;
        let collector = admitted.query.via;
        if collector == self.me() {
            return Ok(());
        }
        self.router.by_gossip.fetch_add(1, Ordering::Relaxed);
        self.overlay
            .call(
                collector,
                Deliver {
                    id,
                    answer: self.answer(&admitted).await,
                },
            )
            .await
    }
}
