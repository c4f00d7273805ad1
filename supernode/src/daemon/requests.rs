//! Routing each request from the network to the part that answers it, and who may make each.

use std::sync::Arc;

use phera_net::{Channel, Event, Inbound, Responder};
use phera_wire::message::{AttachedV2, Concern, ExtendedRequest, Incoming, Request};
use phera_wire::{Acting, Error, Key, ReleaseInfo};
use tokio::sync::mpsc;

use super::parts::Daemon;
use crate::members::{RolesInUse, colleague, directory};

impl Daemon {
    pub(super) async fn route_events(self: Arc<Self>, mut events: mpsc::UnboundedReceiver<Event>) {
        while let Some(event) = events.recv().await {
            match event {
                Event::Inbound(inbound) => self.tasks.spawn("request", self.clone().serve(inbound)),
                Event::Gossip(gossip) => self.router.on_gossip(gossip),
                Event::Disconnected(peer) => {
                    self.links.on_disconnected(peer);
                    self.attachments.on_disconnected(peer);
                }
            }
        }
    }

    async fn serve(self: Arc<Self>, inbound: Inbound) {
        let (peer, frame_limit) = (inbound.peer, self.callers.frame_limit(inbound.peer));
        let route = async move |request, channel| self.route(peer, request, channel).await;
        inbound.serve_any(frame_limit, route).await;
    }

    async fn route(&self, peer: Key, request: Incoming, channel: Channel) {
        if let Err(error) = self.callers.pace(peer, &request).await {
            return channel.finish::<()>(&Err(error)).await;
        }
        match request {
            Incoming::Released(request) => self.route_released(peer, request, channel).await,
            Incoming::Extended(request) => {
                Box::pin(self.route_extended(peer, request, channel)).await
            }
        }
    }

    /// The calls that were added after the first release.
    async fn route_extended(&self, peer: Key, request: ExtendedRequest, channel: Channel) {
        macro_rules! answer {
            ($call:ident, $reply:expr) => {{
                let reply = Box::pin(async { $reply }).await;
                channel.reply_to(&*$call, reply).await
            }};
        }
        let node = || self.callers.node(peer);
        let supernode = || self.callers.supernode(peer);
        let (attachments, usage) = (&self.attachments, &self.ledger_handlers);
        match request {
            // From anyone. The part checks the credential or certificate that it needs.
            ExtendedRequest::AttachV2(call) => answer!(call, {
                let attaching = attachments.on_attach(peer, &call.attach, &call.release);
                attaching.await.map(AttachedV2::new)
            }),
            ExtendedRequest::UpdatesV2(call) => answer!(call, {
                let page = attachments.on_updates(peer, call.cursor, &call.release);
                page.map(Into::into)
            }),
            ExtendedRequest::ReadClock(call) => answer!(call, Ok(self.state.now())),
            ExtendedRequest::MeetV2(call) => answer!(call, self.peers.on_meet_v2(peer, &call)),
            ExtendedRequest::Whereabouts(call) => {
                answer!(call, Ok(attachments.on_whereabouts(peer, call.of).await))
            }
            ExtendedRequest::FormerPolicy(call) => {
                answer!(call, Ok(self.state.read().former_policy(peer)))
            }
            ExtendedRequest::FollowUp(call) => answer!(
                call,
                self.announcements.on_follow_up(peer, &call.dossier).await
            ),
            ExtendedRequest::RecallFormer(call) => {
                answer!(call, self.announcements.on_recall_former(peer, &call).await)
            }

            // From an attached node.
            ExtendedRequest::Identify(call) => {
                answer!(
                    call,
                    node().map(|_| self.state.read().identify(peer, &call.blobs))
                )
            }
            ExtendedRequest::ReadOwn(call) => {
                answer!(call, usage.on_read_own(&*node()?, &call).await)
            }
            ExtendedRequest::ConfirmAs(call) => answer!(
                call,
                usage.on_confirm(&node()?, &call.acting, &call.name).await
            ),
            ExtendedRequest::StatementAs(call) => {
                answer!(call, usage.on_statement(&node()?, &call.acting).await)
            }
            ExtendedRequest::HeartbeatV2(call) => {
                answer!(call, attachments.on_heartbeat_v2(peer, &call))
            }
            ExtendedRequest::Remind(call) => {
                answer!(
                    call,
                    node().and_then(|_| attachments.on_remind(peer, &call))
                )
            }
            ExtendedRequest::AnnounceV2(call) => answer!(
                call,
                self.announcements.on_announce_v2(peer, &call.announce)
            ),
            ExtendedRequest::InquiryV2(call) => {
                answer!(call, self.router.on_inquiry(peer, &call.inquiry).await)
            }
            ExtendedRequest::WantedNames(call) => answer!(call, {
                node()?;
                self.state.read().wanted_names(peer)
            }),
            ExtendedRequest::FileNames(call) => {
                answer!(call, self.announcements.on_file_names(node()?.key, &call))
            }
            ExtendedRequest::Spread(call) => answer!(call, {
                self.callers.count_request(peer)?;
                Ok(self.announcements.spread(peer, &call.items).await)
            }),
            ExtendedRequest::Reseal(call) => answer!(call, self.writes.on_reseal(&*node()?, &call)),
            ExtendedRequest::Colleague(call) => answer!(call, {
                let asker = node()?;
                colleague(&self.state.read(), &asker, &call.name)
            }),
            ExtendedRequest::CheckRoles(call) => answer!(call, {
                let (asker, now) = (node()?, self.state.now());
                let in_use = RolesInUse::seen_by(&self.state.read(), &asker, now);
                Ok(in_use.misspelt(&call.roles))
            }),
            ExtendedRequest::ListNames(call) => answer!(call, {
                node().map(|_| directory::names(&self.state.read(), &call))
            }),
            ExtendedRequest::ListColleagues(call) => answer!(call, {
                node().map(|asker| directory::colleagues(&self.state.read(), &asker, &call))
            }),

            // From either.
            ExtendedRequest::OwnersCopies(call) => answer!(call, {
                match supernode() {
                    Ok(_) => self.copy_finder.for_supernode(&call),
                    Err(_) => self.copy_finder.for_host(node()?.key, &call).await,
                }
            }),

            // From another supernode.
            ExtendedRequest::PokeV2(call) => answer!(
                call,
                self.broadcaster
                    .on_poke(&*supernode()?, &call.concern)
                    .await
            ),
            ExtendedRequest::AskV2(call) => {
                answer!(
                    call,
                    self.router.on_ask(supernode()?.key, &call.inquiry).await
                )
            }
            ExtendedRequest::DeliverV2(call) => answer!(
                call,
                supernode().map(|_| self.router.on_deliver(peer, (*call).clone()))
            ),
            ExtendedRequest::PreVote(call) => {
                answer!(call, self.voters.on_pre_vote(peer, &call))
            }
            ExtendedRequest::Adopt(call) => answer!(call, {
                supernode()?;
                self.hand_over.on_adopt(&call).await
            }),
            _ => channel.refuse_unknown().await,
        }
    }

    async fn route_released(&self, peer: Key, request: Request, channel: Channel) {
        // The reply's future is boxed. Otherwise every request's task would be as large as the
        // largest kind's, and moving it would cost that much.
        macro_rules! answer {
            ($call:ident, $reply:expr) => {
                Responder::new(channel, &*$call)
                    .reply(Box::pin(async { $reply }).await)
                    .await
            };
        }
        let (first, itself) = (ReleaseInfo::first(), Acting::default());
        let node = || self.callers.node(peer);
        let supernode = || self.callers.supernode(peer);
        let (attachments, usage) = (&self.attachments, &self.ledger_handlers);
        match request {
            // From anyone. The part checks the ticket, credential or certificate that it needs.
            Request::Enrol(call) => answer!(call, self.membership.on_enrol(peer, &call).await),
            Request::Renew(call) => answer!(call, self.membership.on_renew(peer, &call.name).await),
            Request::Probe(call) => answer!(call, attachments.on_probe(peer)),
            Request::Attach(call) => answer!(call, attachments.on_attach(peer, &call, first).await),
            Request::Updates(call) => {
                answer!(call, attachments.on_updates(peer, call.cursor, first))
            }
            Request::Recall(call) => answer!(call, self.announcements.on_recall(peer, &call).await),
            Request::LastDeposit(call) => answer!(call, Ok(self.collector.heads(peer))),
            Request::Meet(call) => answer!(call, self.peers.on_meet(peer, &call)),

            // From an attached node. Where `node()` is not called here, the part checks that.
            Request::Heartbeat(call) => answer!(call, attachments.on_heartbeat(peer, &call)),
            Request::Announce(call) => {
                answer!(call, self.announcements.on_announce(peer, &call).await)
            }
            Request::Inquiry(call) => answer!(call, {
                let gathered = self.router.on_inquiry(peer, &call).await?;
                Ok(gathered.into_earlier(self.state.name()))
            }),
            Request::Tabulate(call) => {
                answer!(call, self.offline_tables.on_tabulate(peer, call.0).await)
            }
            Request::Tend(call) => answer!(call, {
                self.callers.count_request(peer)?;
                self.reconciler.on_tend(peer, &call).await
            }),
            Request::Report(call) => answer!(call, usage.on_report(&*node()?, &call).await),
            Request::Confirm(call) => {
                answer!(call, usage.on_confirm(&node()?, &itself, &call.name).await)
            }
            Request::Adjust(call) => answer!(call, usage.on_adjust(&*node()?, &call).await),
            Request::Statement(call) => answer!(call, usage.on_statement(&node()?, &itself).await),
            Request::Lock(call) => answer!(call, self.writes.on_lock(&*node()?, &call).await),
            Request::Declare(call) => answer!(call, self.writes.on_declare(&*node()?, &call).await),
            Request::Commit(call) => answer!(call, self.writes.on_commit(&*node()?, &call).await),
            Request::Deposit(call) => answer!(call, self.collector.on_deposit(&*node()?, &call)),
            Request::Register(call) => {
                answer!(call, self.schemas.on_register(&*node()?, &call).await)
            }
            Request::GetSchema(call) => {
                answer!(call, self.schemas.on_get_schema(node()?.key, &call))
            }

            // From either.
            Request::ReadTrail(call) => answer!(call, {
                match supernode() {
                    Ok(_) => self.trail_reader.read_for_supernode(peer, &call).await,
                    Err(_) => self.trail_reader.read_for_node(node()?.key, &call).await,
                }
            }),

            // From another supernode.
            Request::Poke(call) => answer!(call, {
                let link = supernode()?;
                self.broadcaster
                    .on_poke(&link, &Concern::Everyone)
                    .await
                    .map(drop)
            }),
            Request::Consensus(call) => answer!(call, self.voters.on_consensus(peer, &call).await),
            Request::Transact(call) => {
                answer!(call, self.leader.on_transact(supernode()?.key, &call).await)
            }
            Request::Ask(call) => answer!(call, {
                let own = self.router.on_ask(supernode()?.key, &call.0).await?;
                own.into_earlier()
            }),
            Request::Deliver(call) => {
                let responder = Responder::new(channel, &*call);
                let delivered = supernode().map(|_| self.router.on_deliver(peer, (*call).into()));
                responder.reply(delivered).await;
            }
            Request::Order(call) => {
                answer!(call, self.reconciler.on_order(&*supernode()?, &call).await)
            }

            Request::Assign(_)
            | Request::Release(_)
            | Request::Fetch(_)
            | Request::Upload(_)
            | Request::Collect(_)
            | Request::Visit(_)
            | Request::Render(_) => {
                let refusal = Error::bad_input("a supernode holds no data; ask a node");
                channel.finish::<()>(&Err(refusal)).await;
            }
        }
    }
}
