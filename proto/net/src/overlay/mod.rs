//! A handle on the libp2p swarm: connect, call, accept and gossip.

mod adapter;
pub mod address;
mod batching;
mod channel;
mod driver;
mod extended;
mod gossip;
mod inbound;
mod joining;
mod stack;
mod streams;
mod tls;

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use futures::future::{BoxFuture, join_all, select_ok};
use libp2p::Multiaddr;
use libp2p::gossipsub::MessageId;
use parking_lot::RwLock;
use phera_wire::message::{Call, Request};
use phera_wire::{Error, Identity, Key, Result};
use tokio::sync::{Semaphore, mpsc, oneshot, watch};
use tokio::time::timeout;

use self::adapter::Adapter;
pub use self::channel::{Channel, Receiver, Responder, Sender};
use self::driver::{Command, Completion, Driver};
pub use self::inbound::Inbound;
pub use self::joining::{read_ticket, redeem};
use self::streams::{Connections, Streams};
use crate::disk::Settings;
use crate::runtime::{Tasks, within};

/// For a call that does little work. It also bounds how long a caller may take to send its request.
pub const CALL_TIMEOUT: Duration = Duration::from_secs(20);
/// How long direct addresses are tried alone, before relayed ones join them.
const DIRECT_HEAD_START: Duration = Duration::from_secs(1);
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
    listening: watch::Receiver<Vec<Multiaddr>>,
}

impl Overlay {
    /// For a command or a test, whose overlay lasts until its last handle is dropped.
    pub async fn start(
        identity: &Identity,
        config: OverlayConfig<'_>,
    ) -> Result<(Self, mpsc::UnboundedReceiver<Event>)> {
        Self::start_driver(identity, config, |driver| drop(tokio::spawn(driver))).await
    }

    /// For a daemon, which stops if its overlay does.
    pub async fn start_with_tasks(
        identity: &Identity,
        config: OverlayConfig<'_>,
        tasks: &Tasks,
    ) -> Result<(Self, mpsc::UnboundedReceiver<Event>)> {
        Self::start_driver(identity, config, |driver| {
            tasks.essential("overlay", driver)
        })
        .await
    }

    /// Returns once every address in `config` is being listened on.
    async fn start_driver(
        identity: &Identity,
        config: OverlayConfig<'_>,
        spawn: impl FnOnce(BoxFuture<'static, ()>),
    ) -> Result<(Self, mpsc::UnboundedReceiver<Event>)> {
        let (events, received) = mpsc::unbounded_channel();
        let (links, roster) = (Connections::default(), Roster::default());
        let streams = Streams::new(links.clone(), roster.clone(), events.clone());
        let mut swarm = stack::swarm(identity, config.role, config.settings, &roster, streams)?;
        for text in &config.listen {
            let socket = address::listening(text)?;
            address::check_free(socket)?;
            let listening = swarm.listen_on(address::multiaddr(socket));
            listening.map_err(|error| {
                Error::failed(format_args!("cannot listen on {text}: {error:?}"))
            })?;
        }
        let (commands, orders) = mpsc::unbounded_channel();
        let (announce, mut listening) = watch::channel(Vec::new());
        spawn(
            Driver::new(swarm, events.clone(), announce)
                .run(orders)
                .boxed(),
        );
        let all_up = listening.wait_for(|addresses| addresses.len() >= config.listen.len());
        let _ = timeout(stack::CONNECT_TIMEOUT, all_up).await;
        if config
            .listen
            .iter()
            .any(|text| text.contains("/0.0.0.0/") || text.contains("/::/"))
        {
            while timeout(INTERFACE_GAP, listening.changed()).await.is_ok() {}
        }
        Ok((
            Self {
                me: identity.key(),
                commands,
                events,
                links,
                roster,
                listening,
            },
            received,
        ))
    }

    /// Where others can try to reach this member: `advertise` if it is set, else where it listens.
    pub fn addresses(&self, settings: &Settings) -> Vec<String> {
        if !settings.advertise.is_empty() {
            return settings.advertise.clone();
        }
        let mut addresses = self.listening.borrow().clone();
        addresses.sort_by_key(|address| address::ip_of(address).is_some_and(|ip| ip.is_loopback()));
        addresses
            .iter()
            .take(16)
            .map(Multiaddr::to_string)
            .collect()
    }

    pub fn is_connected(&self, peer: Key) -> bool {
        peer == self.me || self.links.is_relayed(peer).is_some()
    }

    /// Whether the only way to `peer` is through a relay.
    pub fn is_relayed(&self, peer: Key) -> bool {
        self.links.is_relayed(peer) == Some(true)
    }

    /// Makes sure of a connection to the holder of `peer`, preferring a direct one.
    pub async fn connect(&self, peer: Key, addresses: &[String]) -> Result<()> {
        if self.is_connected(peer) {
            return Ok(());
        }
        let usable = addresses
            .iter()
            .take(32)
            .filter_map(|text| address::dialable(text).ok());
        let (relayed, direct): (Vec<_>, Vec<_>) = usable.partition(address::is_relayed);
        if relayed.is_empty() || direct.is_empty() {
            return self.dial(peer, [direct, relayed].concat()).await;
        }
        let mut direct = self.dial(peer, direct).boxed();
        match timeout(DIRECT_HEAD_START, &mut direct).await {
            Ok(Ok(())) => Ok(()),
            Ok(Err(error)) => self.dial(peer, relayed).await.map_err(|_| error),
            Err(_) => select_ok([direct, self.dial(peer, relayed).boxed()])
                .await
                .map(drop),
        }
    }

    async fn dial(&self, peer: Key, addresses: Vec<Multiaddr>) -> Result<()> {
        let resolving = join_all(addresses.into_iter().map(address::resolve));
        let addresses = timeout(stack::CONNECT_TIMEOUT, resolving)
            .await
            .unwrap_or_default()
            .concat();
        if addresses.is_empty() {
            return Err(Error::unavailable("it has no address that resolves"));
        }
        self.command(|done| Command::Dial {
            peer: peer.peer_id(),
            addresses,
            done,
        })
        .await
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

    async fn command(&self, make: impl FnOnce(Completion) -> Command) -> Result<()> {
        let (done, outcome) = oneshot::channel();
        let _ = self.commands.send(make(done));
        outcome
            .await
            .unwrap_or_else(|_| Err(Error::unavailable("the attempt was abandoned")))
    }

    /// Opens a stream to a connected peer. A member may also call itself.
    pub async fn open(&self, peer: Key) -> Result<Channel> {
        if peer != self.me {
            return Ok(Channel::new(Adapter(self.links.open(peer).await?)));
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
        let mut channel = self.open(peer).await?;
        // A peer that refuses before reading all of it has still said why.
        let _ = channel.send::<Request>(&call.into()).await;
        Ok((channel.receive_reply().await?, channel))
    }

    pub async fn call<C: Call>(&self, peer: Key, call: C) -> Result<C::Reply> {
        self.call_within(CALL_TIMEOUT, peer, call).await
    }

    pub async fn call_within<C: Call>(
        &self,
        patience: Duration,
        peer: Key,
        call: C,
    ) -> Result<C::Reply> {
        within(patience, self.converse(peer, call))
            .await
            .map(|(reply, _)| reply)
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
