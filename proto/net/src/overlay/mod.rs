//! A handle on the libp2p swarm: connect, call, accept and gossip.

mod adapter;
pub mod address;
mod batching;
mod channel;
mod connecting;
mod distance;
mod driver;
mod extended;
mod gossip;
mod inbound;
mod joining;
mod listeners;
mod progress;
mod stack;
mod streams;
mod tls;
mod transport;

use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::FutureExt;
use futures::future::BoxFuture;
use libp2p::Multiaddr;
use libp2p::gossipsub::MessageId;
use parking_lot::RwLock;
use phera_wire::message::{Call, PAGE_BYTES, Request};
use phera_wire::{Error, Identity, Key, Result};
use tokio::sync::{Semaphore, mpsc, oneshot, watch};
use tokio::time::timeout;

use self::adapter::Adapter;
pub use self::channel::{Channel, Receiver, Responder, Sender};
use self::connecting::Dials;
use self::distance::Distances;
use self::driver::{Command, Completion, Driver};
pub use self::inbound::Inbound;
pub use self::joining::{own_addresses, read_ticket, redeem, redeem_with};
use self::listeners::Listeners;
pub use self::progress::unless_stalled;
use self::streams::{Connections, Streams};
use self::transport::{Dialler, Handover, Handshake};
pub(crate) use self::transport::{PathError, Step};
use crate::disk::{NetworkSettings, Settings};
use crate::runtime::{Tasks, no_answer};

/// How long a call that does little work may make no progress. See [`unless_stalled`].
pub const CALL_TIMEOUT: Duration = Duration::from_secs(20);
const LISTEN_TIMEOUT: Duration = Duration::from_secs(8);
/// Two seconds at 256 kbit/s.
const SMALLEST_BATCH: usize = 64 << 10;
/// A wildcard address has named all its interfaces once it has been silent for this long.
const INTERFACE_GAP: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Supernode,
    Node,
    /// Only dials, as when joining.
    Visitor,
}

pub struct OverlayConfig<'a> {
    pub role: Role,
    pub listen: Vec<String>,
    pub settings: &'a Settings,
}

#[expect(
    clippy::large_enum_variant,
    reason = "the large one is by far the commonest"
)]
pub enum Event {
    Inbound(Inbound),
    Gossip(Gossip),
    /// The last connection to this peer has closed.
    Disconnected(Key),
}

/// A gossiped message, which goes no further until [`Overlay::judge`] finds it valid.
pub struct Gossip {
    id: MessageId,
    pub from: Key,
    pub payload: Vec<u8>,
}

/// Who may gossip, and who may use the relay. The swarm reads it as connections open.
#[derive(Clone, Default)]
struct Roster {
    supernodes: Arc<RwLock<HashSet<Key>>>,
    nodes: Arc<RwLock<HashSet<Key>>>,
}

impl Roster {
    fn is_supernode(&self, key: Key) -> bool {
        self.supernodes.read().contains(&key)
    }

    fn is_member(&self, key: Key) -> bool {
        self.is_supernode(key) || self.nodes.read().contains(&key)
    }
}

#[derive(Clone)]
pub struct Overlay {
    me: Key,
    commands: mpsc::UnboundedSender<Command>,
    events: mpsc::UnboundedSender<Event>,
    links: Connections,
    roster: Roster,
    listeners: Arc<Listeners>,
    listening: watch::Receiver<Vec<Multiaddr>>,
    distances: Distances,
    handshake: Handshake,
    dials: Arc<Dials>,
}

impl Overlay {
    /// For a command or a test, whose overlay lasts until its last handle is dropped.
    pub async fn start(
        identity: &Identity,
        config: OverlayConfig<'_>,
    ) -> Result<(Self, mpsc::UnboundedReceiver<Event>)> {
        Self::start_with(identity, config, &NetworkSettings::default()).await
    }

    /// The same, for a member that may have a `proxy`.
    pub async fn start_with(
        identity: &Identity,
        config: OverlayConfig<'_>,
        network: &NetworkSettings,
    ) -> Result<(Self, mpsc::UnboundedReceiver<Event>)> {
        let spawn = |driver| drop(tokio::spawn(driver));
        Self::start_driver(identity, config, network, spawn).await
    }

    /// For a daemon, which stops if its overlay does.
    pub async fn start_with_tasks(
        identity: &Identity,
        config: OverlayConfig<'_>,
        network: &NetworkSettings,
        tasks: &Tasks,
    ) -> Result<(Self, mpsc::UnboundedReceiver<Event>)> {
        let spawn = |driver| tasks.essential("overlay", driver);
        Self::start_driver(identity, config, network, spawn).await
    }

    /// Returns once every address in `config` is being listened on.
    async fn start_driver(
        identity: &Identity,
        config: OverlayConfig<'_>,
        network: &NetworkSettings,
        spawn: impl FnOnce(BoxFuture<'static, ()>),
    ) -> Result<(Self, mpsc::UnboundedReceiver<Event>)> {
        let (events, received) = mpsc::unbounded_channel();
        let (links, roster) = (Connections::default(), Roster::default());
        let (distances, handover) = (Distances::default(), Handover::default());
        let handshake = Handshake::new(identity, distances.clone())?;
        let listeners = Listeners::plan(&config.listen)?;
        let streams = Streams::new(
            links.clone(),
            distances.clone(),
            roster.clone(),
            events.clone(),
        );
        let transport = |relayed| {
            let all = [&listeners.named[..], &listeners.bound].concat();
            transport::for_swarm(
                handshake.clone(),
                (relayed, handover.clone()),
                &all,
                network,
            )
        };
        let mut swarm = stack::swarm(
            identity,
            config.role,
            config.settings,
            &roster,
            streams,
            transport,
        )?;
        for endpoint in &listeners.bound {
            swarm.listen_on(endpoint.multiaddr()).map_err(|error| {
                Error::failed(format_args!("cannot listen on {endpoint}: {error:?}"))
            })?;
        }
        let (commands, orders) = mpsc::unbounded_channel();
        let (announce, mut listening) = watch::channel(Vec::new());
        let driver = Driver::new(
            swarm,
            (handshake.clone(), handover),
            events.clone(),
            announce,
        );
        spawn(driver.run(orders).boxed());
        let _ = timeout(
            LISTEN_TIMEOUT,
            listening.wait_for(|it| listeners.are_up(it)),
        )
        .await;
        if listeners.bound.iter().any(|it| it.is_wildcard()) {
            while let Ok(Ok(())) = timeout(INTERFACE_GAP, listening.changed()).await {}
        }
        let dialler = Dialler::new(handshake.clone(), distances.clone(), network.proxies());
        let overlay = Self {
            me: identity.key(),
            commands,
            events,
            links,
            roster,
            listeners: Arc::new(listeners),
            listening,
            distances,
            handshake,
            dials: Dials::new(dialler),
        };
        Ok((overlay, received))
    }

    /// Where others can try to reach this member: `advertise` if it is set, else where it listens.
    pub fn addresses(&self, settings: &Settings) -> Vec<String> {
        address::to_give_out(match settings.advertise.is_empty() {
            true => self.listeners.addresses(&self.listening.borrow()),
            false => settings.advertise.clone(),
        })
    }

    pub fn is_connected(&self, peer: Key) -> bool {
        peer == self.me || self.links.is_relayed(peer).is_some()
    }

    /// Whether the only way to `peer` is through a relay.
    pub fn is_relayed(&self, peer: Key) -> bool {
        self.links.is_relayed(peer) == Some(true)
    }

    /// How long to wait on the line to `peer` for what takes at most `patience` on a local network:
    /// six round trips more, and at most five times as long.
    pub fn stretch(&self, peer: Key, patience: Duration) -> Duration {
        self.distances.to(peer).stretch(patience)
    }

    /// Gives up on `work` after `patience`, stretched for the farthest of `peers`. It is for a wait
    /// whose progress [`unless_stalled`] cannot see, or must not trust.
    pub async fn within<T>(
        &self,
        patience: Duration,
        peers: &[Key],
        work: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let began = tokio::time::Instant::now();
        let expiring = async {
            let mut wait = patience;
            loop {
                tokio::time::sleep_until(began + wait).await;
                // The line may have slowed down meanwhile.
                match peers.iter().map(|peer| self.stretch(*peer, patience)).max() {
                    Some(longer) if longer > wait => wait = longer,
                    _ => return wait,
                }
            }
        };
        tokio::select! {
            biased;
            outcome = work => outcome,
            waited = expiring => Err(no_answer(waited)),
        }
    }

    /// Whether a peer that owes a message every so often, and has sent none for `quiet`, has run out
    /// of `patience`. It has not while its line carries a large message, which the other may follow.
    pub fn is_overdue(&self, peer: Key, quiet: Duration, patience: Duration) -> bool {
        let distance = self.distances.to(peer);
        let since_bulk = distance.last_bulk().map_or(quiet, |at| at.elapsed());
        quiet.min(since_bulk) > distance.stretch(patience)
    }

    /// How many bytes to put in the next page or batch for `peer`: about two seconds of its line.
    pub fn batch_bytes(&self, peer: Key) -> usize {
        let sent = self.distances.to(peer).sent_lately(Instant::now());
        (2 * sent.min(PAGE_BYTES as u64) as usize).clamp(SMALLEST_BATCH, PAGE_BYTES)
    }

    /// When a connection to `peer` last died without being closed, as it does when one end moves.
    pub fn went_silent(&self, peer: Key) -> Option<Instant> {
        self.distances.to(peer).went_silent()
    }

    /// Has the connections to `peer` probed now. Those that are dead close within seconds.
    pub fn suspect(&self, peer: Key) {
        self.handshake.suspect(Some(peer));
    }

    pub fn disconnect(&self, peer: Key) {
        let _ = self.commands.send(Command::Disconnect(peer.peer_id()));
    }

    /// Has a connected supernode relay for this node, in place of any earlier one.
    pub async fn reserve(&self, relay: Key, relay_addresses: &[String]) -> Result<()> {
        let circuit = address::through_relay(relay, relay_addresses)
            .into_iter()
            .next();
        let circuit = address::dialable(&circuit.unwrap_or_default())?;
        self.command(|done| Command::Reserve { circuit, done })
            .await
    }

    /// Whether a relay holds its reservation, or is being asked for one.
    pub async fn is_reserved(&self) -> bool {
        let (reply, is_reserved) = oneshot::channel();
        let _ = self.commands.send(Command::IsReserved(reply));
        is_reserved.await.unwrap_or_default()
    }

    async fn command(&self, make: impl FnOnce(Completion) -> Command) -> Result<()> {
        let (done, outcome) = oneshot::channel();
        let _ = self.commands.send(make(done));
        outcome
            .await
            .unwrap_or_else(|_| Err(Error::unavailable("the attempt was abandoned")))
    }

    /// Opens a stream to a connected peer. A member may also call itself.
    pub async fn open(&self, peer: Key) -> Result<Channel> {
        self.open_for(Duration::ZERO, peer).await
    }

    /// A call with less `patience` than [`CALL_TIMEOUT`] is a control message, such as a heartbeat,
    /// and does not queue behind the others.
    async fn open_for(&self, patience: Duration, peer: Key) -> Result<Channel> {
        if peer != self.me {
            let distance = self.distances.to(peer);
            progress::note_peer(&distance);
            let turn = match patience < CALL_TIMEOUT {
                true => None,
                false => self.links.turn(peer).await?,
            };
            let stream = self.links.open(peer).await?;
            return Ok(Channel::new(Adapter::new(stream, distance, turn)));
        }
        let (near, far) = tokio::io::duplex(256 << 10);
        let large_turns = Arc::new(Semaphore::new(2));
        let permit = large_turns.clone().try_acquire_owned().ok();
        let _ = self.events.send(Event::Inbound(Inbound {
            peer,
            channel: Channel::new(far),
            permit,
            large_turns,
        }));
        Ok(Channel::new(near))
    }

    /// Makes a call, and keeps the stream for what follows the reply.
    pub async fn converse<C: Call>(&self, peer: Key, call: C) -> Result<(C::Reply, Channel)> {
        let channel = self.open_for(CALL_TIMEOUT, peer).await?;
        Self::ask(channel, call).await
    }

    async fn ask<C: Call>(mut channel: Channel, call: C) -> Result<(C::Reply, Channel)> {
        // A peer that refuses before reading all of it has still said why.
        let _ = channel.send::<Request>(&call.into()).await;
        Ok((channel.receive_reply().await?, channel))
    }

    pub async fn call<C: Call>(&self, peer: Key, call: C) -> Result<C::Reply> {
        self.call_within(CALL_TIMEOUT, peer, call).await
    }

    /// Gives up once the call has made no progress for `patience`.
    pub async fn call_within<C: Call>(
        &self,
        patience: Duration,
        peer: Key,
        call: C,
    ) -> Result<C::Reply> {
        let calling = async { Self::ask(self.open_for(patience, peer).await?, call).await };
        let (reply, _) = unless_stalled(patience, calling).await?;
        Ok(reply)
    }

    /// Sets who may gossip. A peer that loses the right is disconnected, since a
    /// connection keeps the protocols that it opened with.
    pub fn set_supernodes(&self, certified: HashSet<Key>) {
        let earlier = std::mem::replace(&mut *self.roster.supernodes.write(), certified.clone());
        earlier
            .difference(&certified)
            .for_each(|peer| self.disconnect(*peer));
    }

    /// Sets whether a node may use the relay.
    pub fn set_member(&self, node: Key, is_member: bool) {
        let mut nodes = self.roster.nodes.write();
        if is_member {
            nodes.insert(node)
        } else {
            nodes.remove(&node)
        };
    }

    /// Gossips `payload`, and returns the peers that it should reach: none, if it is too large.
    pub async fn publish(&self, payload: Vec<u8>) -> Vec<Key> {
        if payload.len() > gossip::MAX_PAYLOAD {
            return Vec::new();
        }
        let _ = self.commands.send(Command::Publish(payload));
        self.gossipers().await
    }

    /// The peers that are on the gossip with this one now.
    pub async fn gossipers(&self) -> Vec<Key> {
        let (reply, peers) = oneshot::channel();
        let _ = self.commands.send(Command::Gossipers(reply));
        peers.await.unwrap_or_default()
    }

    pub fn judge(&self, gossip: &Gossip, valid: bool) {
        let _ = self.commands.send(Command::Judge {
            id: gossip.id.clone(),
            from: gossip.from.peer_id(),
            valid,
        });
    }
}
