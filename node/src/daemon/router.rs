//! Requests from the network: who may make each, and which part answers it.

use std::sync::Arc;
use std::time::Duration;

use phera_net::runtime::Tasks;
use phera_net::{Allowances, Channel, Clock, Event, Inbound, Responder};
use phera_wire::message::{ExtendedRequest, Incoming, MAX_FRAME, MAX_STRANGER_FRAME, Request};
use phera_wire::{Error, Key};
use tokio::sync::mpsc;

use crate::audit::Depositor;
use crate::host::{
    OfflineServer, PartFinder, ReplicaHost, TransferServer, UploadServer, ViewServer,
};
use crate::uplink::Uplink;

/// What a request is charged, whether or not it is granted: a few checks of signatures and
/// policies.
const REQUEST_COST: Duration = Duration::from_millis(1);
/// A peer that asks too fast is made to wait. If it would wait longer than this, it is refused.
pub(super) const LONGEST_REQUEST_WAIT: Duration = Duration::from_millis(250);

pub(super) struct Router {
    pub(super) uplink: Arc<Uplink>,
    pub(super) depositor: Arc<Depositor>,
    pub(super) transfers: Arc<TransferServer>,
    pub(super) views: Arc<ViewServer>,
    pub(super) parts: Arc<PartFinder>,
    pub(super) uploads: Arc<UploadServer>,
    pub(super) replicas: Arc<ReplicaHost>,
    pub(super) offline: Arc<OfflineServer>,
    pub(super) allowances: Allowances,
    pub(super) clock: Clock,
}

impl Router {
    pub(super) async fn run(self, mut events: mpsc::UnboundedReceiver<Event>, tasks: Tasks) {
        let router = Arc::new(self);
        while let Some(event) = events.recv().await {
            match event {
                Event::Inbound(inbound) => {
                    tasks.spawn("answer a peer", router.clone().serve(inbound))
                }
                Event::Disconnected(peer) => router.uplink.on_disconnected(peer),
                Event::Gossip(_) => {}
            }
        }
    }

    async fn serve(self: Arc<Self>, inbound: Inbound) {
        let peer = inbound.peer;
        let frame_limit = match self.uplink.session_with(peer) {
            Ok(_) => MAX_FRAME,
            Err(_) => MAX_STRANGER_FRAME,
        };
        let route = async move |request, channel| self.route(peer, request, channel).await;
        inbound.serve_any(frame_limit, route).await;
    }

    async fn route(&self, peer: Key, request: Incoming, channel: Channel) {
        // An error, unless the peer is this node's own supernode.
        let session = self.uplink.session_with(peer);
        if session.is_err()
            && let Err(error) = self
                .allowances
                .pace(peer, REQUEST_COST, self.clock.now())
                .await
        {
            return refuse(channel, error).await;
        }
        let request = match request {
            Incoming::Released(request) => request,
            Incoming::Extended(request) => {
                return self.route_extended(peer, request, channel).await;
            }
        };
        match (request, session) {
            // Any peer may ask these. Each part checks the grant or the credential that comes
            // along.
            (Request::Fetch(fetch), _) => self.transfers.serve(peer, &fetch, None, channel).await,
            (Request::Render(render), _) => self.views.serve(peer, &render, channel).await,
            (Request::Upload(upload), _) => self.uploads.serve(peer, &upload, false, channel).await,
            (Request::Visit(visit), _) => {
                let offer = self.offline.offer(peer, &visit);
                Responder::new(channel, &*visit).reply(offer).await;
            }

            // Only the node's own supernode may ask these.
            (Request::Assign(assign), Ok(session)) => {
                self.replicas.take(&session, &assign, channel).await
            }
            (Request::Release(release), Ok(session)) => {
                let released = self.replicas.give_up(&session, &release).await;
                Responder::new(channel, &*release).reply(released).await;
            }
            (Request::Poke(poke), Ok(session)) => {
                let caught_up = self.uplink.catch_up(&session).await;
                Responder::new(channel, &*poke).reply(caught_up).await;
            }
            (Request::Collect(collect), Ok(_)) => {
                let deposited = self.depositor.deposit_all().await;
                Responder::new(channel, &*collect).reply(deposited).await;
            }
            (
                Request::Assign(_) | Request::Release(_) | Request::Poke(_) | Request::Collect(_),
                Err(error),
            ) => refuse(channel, error).await,

            _ => refuse(channel, Error::bad_input("this is a node; ask a supernode")).await,
        }
    }

    /// Any peer may ask these, and the part checks the grant.
    async fn route_extended(&self, peer: Key, request: ExtendedRequest, channel: Channel) {
        match request {
            ExtendedRequest::FindPart(find) => {
                let found = self.parts.find(peer, &find).await;
                channel.reply_to(&*find, found).await;
            }
            ExtendedRequest::FetchPart(call) => {
                self.transfers
                    .serve(peer, &call.fetch, Some(&call.part), channel)
                    .await
            }
            ExtendedRequest::UploadV2(call) => {
                self.uploads.serve(peer, &call.upload, true, channel).await
            }
            _ => channel.refuse_unknown().await,
        }
    }
}

async fn refuse(channel: Channel, error: Error) {
    channel.finish::<()>(&Err(error)).await;
}
