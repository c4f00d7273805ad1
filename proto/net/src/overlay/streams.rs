//! A behaviour that hands out plain streams. `libp2p-stream` would do, but it drops inbound streams
//! that come in a burst, and may pick a relayed connection over a direct one.

use std::collections::{HashMap, HashSet};
use std::convert::Infallible;
use std::net::IpAddr;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use libp2p::core::transport::PortUse;
use libp2p::core::upgrade::ReadyUpgrade;
use libp2p::core::{Endpoint, Multiaddr};
use libp2p::swarm::handler::ConnectionEvent;
use libp2p::swarm::{
    ConnectionDenied, ConnectionHandler, ConnectionHandlerEvent, ConnectionId, FromSwarm,
    NetworkBehaviour, SubstreamProtocol, ToSwarm,
};
use libp2p::{PeerId, Stream, StreamProtocol};
use parking_lot::{Mutex, RwLock};
use phera_wire::message::PROTOCOL;
use phera_wire::{Error, Key, Result};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot};
use tokio::time::timeout;

use super::Channel;
use super::adapter::Adapter;
use super::distance::{Distance, Distances};
use super::inbound::too_many_requests;
use super::{Event, Inbound, Roster, address};

/// Requests that one connection may have in hand. More are told to slow down.
const REQUESTS_PER_CONNECTION: usize = 256;
/// Calls that this end keeps open on one connection. More wait their turn. It leaves the peer room
/// for control messages, and stays well below the 512 streams at which yamux ends a connection.
const CALLS_PER_CONNECTION: usize = 192;
const TURN_TIMEOUT: Duration = Duration::from_secs(5);
const LARGE_REQUESTS_PER_CONNECTION: usize = 4;
/// Connections from one address by peers that are not known members. More are closed at once.
const STRANGERS_PER_IP: usize = 512;
/// A stream's first bytes may wait behind those of many others.
const NEGOTIATION_TIMEOUT: Duration = Duration::from_secs(60);

type Opening = oneshot::Sender<Result<Stream>>;

struct Connection {
    id: ConnectionId,
    relayed: bool,
    openings: mpsc::UnboundedSender<Opening>,
    lacking_calls: CallKinds,
    turns: Arc<Semaphore>,
}

pub(super) type CallKinds = Arc<Mutex<HashSet<&'static str>>>;

/// The newest direct connection, or else the newest relayed one.
fn best(links: &[Connection]) -> Option<&Connection> {
    links.iter().max_by_key(|link| !link.relayed)
}

/// The open connections, shared with callers so that opening a stream bypasses the swarm's task.
#[derive(Clone, Default)]
pub(super) struct Connections(Arc<RwLock<HashMap<Key, Vec<Connection>>>>);

impl Connections {
    /// Whether the best connection to `peer` is relayed, if there is one.
    pub(super) fn is_relayed(&self, peer: Key) -> Option<bool> {
        self.0
            .read()
            .get(&peer)
            .map(|links| links.iter().all(|link| link.relayed))
    }

    /// The extended calls that the peer has said it lacks, on the connection that `open` uses.
    pub(super) fn lacking_calls(&self, peer: Key) -> CallKinds {
        let links = self.0.read();
        let link = links.get(&peer).and_then(|all| best(all));
        link.map(|it| it.lacking_calls.clone()).unwrap_or_default()
    }

    /// Waits until another call may be opened to `peer`. Nothing limits one that is not connected.
    pub(super) async fn turn(&self, peer: Key) -> Result<Option<OwnedSemaphorePermit>> {
        let turns = self
            .0
            .read()
            .get(&peer)
            .and_then(|all| Some(best(all)?.turns.clone()));
        let Some(turns) = turns else {
            return Ok(None);
        };
        let turn = timeout(TURN_TIMEOUT, turns.acquire_owned()).await;
        turn.map(Result::ok).map_err(|_| too_many_requests())
    }

    pub(super) async fn open(&self, peer: Key) -> Result<Stream> {
        let (opening, opened) = oneshot::channel();
        if let Some(link) = self.0.read().get(&peer).and_then(|all| best(all)) {
            let _ = link.openings.send(opening);
        } else {
            drop(opening);
        }
        opened
            .await
            .unwrap_or_else(|_| Err(Error::unavailable("the connection is closed")))
    }

    fn remove(&self, peer: Key, id: ConnectionId) {
        let mut links = self.0.write();
        if let Some(of_peer) = links.get_mut(&peer) {
            of_peer.retain(|link| link.id != id);
            if of_peer.is_empty() {
                links.remove(&peer);
            }
        }
    }
}

pub(super) struct Streams {
    links: Connections,
    distances: Distances,
    roster: Roster,
    events: mpsc::UnboundedSender<Event>,
    strangers: HashMap<ConnectionId, IpAddr>,
}

impl Streams {
    pub(super) fn new(
        links: Connections,
        distances: Distances,
        roster: Roster,
        events: mpsc::UnboundedSender<Event>,
    ) -> Self {
        Self {
            links,
            distances,
            roster,
            events,
            strangers: HashMap::new(),
        }
    }

    /// This behaviour comes last, so no other can deny a connection that is recorded here.
    fn handler(&mut self, id: ConnectionId, peer: Key, relayed: bool) -> Handler {
        let (sender, openings) = mpsc::unbounded_channel();
        self.links
            .0
            .write()
            .entry(peer)
            .or_default()
            .push(Connection {
                id,
                relayed,
                openings: sender,
                lacking_calls: CallKinds::default(),
                turns: Arc::new(Semaphore::new(CALLS_PER_CONNECTION)),
            });
        let large_turns = Arc::new(Semaphore::new(LARGE_REQUESTS_PER_CONNECTION));
        let budget = Arc::new(Semaphore::new(REQUESTS_PER_CONNECTION));
        Handler {
            peer,
            distance: self.distances.to(peer),
            openings,
            events: self.events.clone(),
            budget,
            large_turns,
        }
    }
}

fn key_of(peer: PeerId) -> Result<Key, ConnectionDenied> {
    Key::from_peer_id(peer).ok_or_else(|| ConnectionDenied::new("members use Ed25519 keys"))
}

impl NetworkBehaviour for Streams {
    type ConnectionHandler = Handler;
    type ToSwarm = Infallible;

    fn handle_established_inbound_connection(
        &mut self,
        id: ConnectionId,
        peer: PeerId,
        local: &Multiaddr,
        remote: &Multiaddr,
    ) -> Result<Handler, ConnectionDenied> {
        let peer = key_of(peer)?;
        if let Some(ip) = address::ip_of(remote).filter(|_| !self.roster.is_member(peer)) {
            if self
                .strangers
                .values()
                .filter(|known| **known == ip)
                .count()
                >= STRANGERS_PER_IP
            {
                return Err(ConnectionDenied::new(
                    "too many connections from one address",
                ));
            }
            self.strangers.insert(id, ip);
        }
        Ok(self.handler(id, peer, address::is_relayed(local)))
    }

    fn handle_established_outbound_connection(
        &mut self,
        id: ConnectionId,
        peer: PeerId,
        remote: &Multiaddr,
        _: Endpoint,
        _: PortUse,
    ) -> Result<Handler, ConnectionDenied> {
        Ok(self.handler(id, key_of(peer)?, address::is_relayed(remote)))
    }

    fn on_swarm_event(&mut self, event: FromSwarm<'_>) {
        if let FromSwarm::ConnectionClosed(closed) = event {
            self.strangers.remove(&closed.connection_id);
            if let Some(peer) = Key::from_peer_id(closed.peer_id) {
                self.links.remove(peer, closed.connection_id);
            }
        }
    }

    fn on_connection_handler_event(&mut self, _: PeerId, _: ConnectionId, event: Infallible) {
        match event {}
    }

    fn poll(&mut self, _: &mut Context<'_>) -> Poll<ToSwarm<Infallible, Infallible>> {
        Poll::Pending
    }
}

pub(super) struct Handler {
    peer: Key,
    distance: Arc<Distance>,
    openings: mpsc::UnboundedReceiver<Opening>,
    /// Unbounded, but each entry is a stream, and the multiplexer caps those.
    events: mpsc::UnboundedSender<Event>,
    budget: Arc<Semaphore>,
    large_turns: Arc<Semaphore>,
}

type Upgrade = ReadyUpgrade<StreamProtocol>;

fn upgrade() -> Upgrade {
    ReadyUpgrade::new(StreamProtocol::new(PROTOCOL))
}

impl ConnectionHandler for Handler {
    type FromBehaviour = Infallible;
    type ToBehaviour = Infallible;
    type InboundProtocol = Upgrade;
    type OutboundProtocol = Upgrade;
    type InboundOpenInfo = ();
    type OutboundOpenInfo = Opening;

    fn listen_protocol(&self) -> SubstreamProtocol<Upgrade> {
        SubstreamProtocol::new(upgrade(), ()).with_timeout(NEGOTIATION_TIMEOUT)
    }

    fn poll(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<ConnectionHandlerEvent<Upgrade, Opening, Infallible>> {
        match self.openings.poll_recv(cx) {
            Poll::Ready(Some(opening)) => {
                Poll::Ready(ConnectionHandlerEvent::OutboundSubstreamRequest {
                    protocol: SubstreamProtocol::new(upgrade(), opening)
                        .with_timeout(NEGOTIATION_TIMEOUT),
                })
            }
            Poll::Ready(None) | Poll::Pending => Poll::Pending,
        }
    }

    fn on_behaviour_event(&mut self, event: Infallible) {
        match event {}
    }

    fn on_connection_event(&mut self, event: ConnectionEvent<'_, Upgrade, Upgrade, (), Opening>) {
        match event {
            ConnectionEvent::FullyNegotiatedInbound(inbound) => {
                let channel =
                    Channel::new(Adapter::new(inbound.protocol, self.distance.clone(), None));
                let permit = self.budget.clone().try_acquire_owned().ok();
                let _ = self.events.send(Event::Inbound(Inbound {
                    peer: self.peer,
                    channel,
                    permit,
                    large_turns: self.large_turns.clone(),
                }));
            }
            ConnectionEvent::FullyNegotiatedOutbound(outbound) => {
                let _ = outbound.info.send(Ok(outbound.protocol));
            }
            ConnectionEvent::DialUpgradeError(failure) => {
                let cause = format_args!("cannot open a stream: {}", failure.error);
                let _ = failure.info.send(Err(Error::unavailable(cause)));
            }
            _ => {}
        }
    }
}
