//! The task that owns the swarm.

use std::collections::HashMap;

use futures::StreamExt;
use libp2p::core::transport::ListenerId;
use libp2p::gossipsub::{self, MessageAcceptance, MessageId};
use libp2p::multiaddr::Protocol;
use libp2p::swarm::dial_opts::{DialOpts, PeerCondition};
use libp2p::swarm::{ConnectionId, DialError, SwarmEvent};
use libp2p::{Multiaddr, PeerId, Swarm};
use phera_wire::{Error, Key, Result};
use tokio::sync::{mpsc, oneshot, watch};

use super::stack::{Stack, StackEvent};
use super::transport::{Established, Handover, Handshake};
use super::{Event, Gossip, address, gossip};

pub(super) type Completion = oneshot::Sender<Result<()>>;

pub(super) enum Command {
    /// Take a connection that the dialler has made.
    Adopt {
        address: Multiaddr,
        connection: Established,
        done: Completion,
    },
    /// Reach a peer through a relay that is connected.
    DialCircuit {
        peer: PeerId,
        circuit: Multiaddr,
        done: Completion,
    },
    Disconnect(PeerId),
    /// Be reachable through this relay, and no longer through any other.
    Reserve {
        circuit: Multiaddr,
        done: Completion,
    },
    IsReserved(oneshot::Sender<bool>),
    Publish(Vec<u8>),
    Gossipers(oneshot::Sender<Vec<Key>>),
    Judge {
        id: MessageId,
        from: PeerId,
        valid: bool,
    },
}

struct Dial {
    peer: PeerId,
    circuit: Option<Multiaddr>,
    waiting: Vec<Completion>,
}

pub(super) struct Driver {
    swarm: Swarm<Stack>,
    handshake: Handshake,
    handover: Handover,
    events: mpsc::UnboundedSender<Event>,
    listening: watch::Sender<Vec<Multiaddr>>,
    dials: HashMap<ConnectionId, Dial>,
    reservation: Option<(ListenerId, Option<Completion>)>,
}

impl Driver {
    pub(super) fn new(
        swarm: Swarm<Stack>,
        (handshake, handover): (Handshake, Handover),
        events: mpsc::UnboundedSender<Event>,
        listening: watch::Sender<Vec<Multiaddr>>,
    ) -> Self {
        Self {
            swarm,
            handshake,
            handover,
            events,
            listening,
            dials: HashMap::new(),
            reservation: None,
        }
    }

    /// Runs until every handle is dropped.
    pub(super) async fn run(mut self, mut commands: mpsc::UnboundedReceiver<Command>) {
        loop {
            tokio::select! {
                event = self.swarm.select_next_some() => self.on_event(event),
                command = commands.recv() => match command {
                    Some(command) => self.on_command(command),
                    None => return,
                },
            }
        }
    }

    fn on_command(&mut self, command: Command) {
        match command {
            Command::Adopt {
                address,
                connection,
                done,
            } => {
                let peer = connection.0;
                // The swarm asks its transport before `dial` returns, so nothing else can take it.
                *self.handover.lock() = Some(connection);
                self.dial(peer, address.with(Protocol::P2p(peer)), done);
                *self.handover.lock() = None;
            }
            Command::DialCircuit {
                peer,
                circuit,
                done,
            } => {
                let mut dials = self.dials.values_mut();
                match dials.find(|it| it.peer == peer && it.circuit.as_ref() == Some(&circuit)) {
                    Some(dial) => {
                        dial.waiting.retain(|waiter| !waiter.is_closed());
                        dial.waiting.push(done);
                    }
                    None => self.dial(peer, circuit, done),
                }
            }
            Command::IsReserved(reply) => drop(reply.send(self.reservation.is_some())),
            Command::Disconnect(peer) => {
                let _ = self.swarm.disconnect_peer_id(peer);
            }
            Command::Reserve { circuit, done } => {
                if let Some((earlier, _)) = self.reservation.take() {
                    self.swarm.remove_listener(earlier);
                }
                self.reservation = self
                    .swarm
                    .listen_on(circuit)
                    .ok()
                    .map(|id| (id, Some(done)));
            }
            Command::Publish(payload) => {
                if let Some(gossip) = self.swarm.behaviour_mut().gossip.as_mut() {
                    // With no peers this fails. The caller asks directly whoever does not answer.
                    let _ = gossip.inner.publish(gossip::topic(), payload);
                }
            }
            Command::Gossipers(reply) => {
                let _ = reply.send(self.gossipers());
            }
            Command::Judge { id, from, valid } => {
                let verdict = if valid {
                    MessageAcceptance::Accept
                } else {
                    MessageAcceptance::Ignore
                };
                if let Some(gossip) = self.swarm.behaviour_mut().gossip.as_mut() {
                    gossip
                        .inner
                        .report_message_validation_result(&id, &from, verdict);
                }
            }
        }
    }

    fn dial(&mut self, peer: PeerId, address: Multiaddr, done: Completion) {
        // Identify takes a dial from a new port to say nothing of the port that others can reach.
        let options = DialOpts::peer_id(peer)
            .condition(PeerCondition::Always)
            .addresses(vec![address.clone()])
            .allocate_new_port()
            .build();
        let id = options.connection_id();
        match self.swarm.dial(options) {
            Ok(()) => drop(self.dials.insert(
                id,
                Dial {
                    peer,
                    circuit: Some(address).filter(address::is_relayed),
                    waiting: vec![done],
                },
            )),
            Err(error) => drop(done.send(Err(explain(&error)))),
        }
    }

    fn gossipers(&self) -> Vec<Key> {
        let Some(gossip) = self.swarm.behaviour().gossip.as_ref() else {
            return Vec::new();
        };
        let subscribers = gossip
            .inner
            .all_peers()
            .filter(|(_, topics)| !topics.is_empty());
        subscribers
            .filter_map(|(peer, _)| Key::from_peer_id(*peer))
            .collect()
    }

    fn on_event(&mut self, event: SwarmEvent<StackEvent>) {
        match event {
            SwarmEvent::ConnectionEstablished { connection_id, .. } => {
                self.dialled(connection_id, Ok(()))
            }
            SwarmEvent::OutgoingConnectionError {
                connection_id,
                error,
                ..
            } => {
                self.dialled(connection_id, Err(explain(&error)));
            }
            SwarmEvent::ConnectionClosed {
                peer_id,
                num_established: 0,
                ..
            } => {
                self.emit(peer_id, Event::Disconnected);
            }
            SwarmEvent::NewListenAddr {
                listener_id,
                address,
            } if address::is_relayed(&address) => {
                self.reserved(listener_id, Ok(()));
            }
            SwarmEvent::NewListenAddr { address, .. } if !is_link_local(&address) => {
                if self.swarm.behaviour().gossip.is_enabled() {
                    // A relay must name some address of its own in a reservation.
                    self.swarm.add_external_address(address.clone());
                }
                self.listening.send_modify(|all| all.push(address));
            }
            SwarmEvent::ExpiredListenAddr { address, .. } => {
                let was_own = self.listening.send_if_modified(|all| {
                    all.extract_if(.., |known| *known == address).count() > 0
                });
                if was_own {
                    self.swarm.remove_external_address(&address);
                    // The connections from that address are dead, and nothing will say so.
                    self.handshake.suspect(None);
                }
            }
            SwarmEvent::ListenerClosed { listener_id, .. } => {
                self.reserved(
                    listener_id,
                    Err(Error::unavailable("it does not relay for this node")),
                );
                self.reservation.take_if(|(id, _)| *id == listener_id);
            }
            SwarmEvent::Behaviour(StackEvent::Gossip(gossipsub::Event::Message {
                propagation_source,
                message_id: id,
                message,
            })) => self.emit(propagation_source, |from| {
                Event::Gossip(Gossip {
                    id,
                    from,
                    payload: message.data,
                })
            }),
            SwarmEvent::Behaviour(StackEvent::HolePunching(attempt)) => {
                tracing::debug!(
                    "hole punching to {}: {:?}",
                    attempt.remote_peer_id,
                    attempt.result
                );
            }
            _ => {}
        }
    }

    fn emit(&self, peer: PeerId, event: impl FnOnce(Key) -> Event) {
        if let Some(key) = Key::from_peer_id(peer) {
            let _ = self.events.send(event(key));
        }
    }

    fn dialled(&mut self, id: ConnectionId, outcome: Result<()>) {
        for done in self
            .dials
            .remove(&id)
            .into_iter()
            .flat_map(|dial| dial.waiting)
        {
            let _ = done.send(outcome.clone());
        }
    }

    fn reserved(&mut self, listener: ListenerId, outcome: Result<()>) {
        if let Some((id, waiting)) = &mut self.reservation
            && *id == listener
            && let Some(done) = waiting.take()
        {
            let _ = done.send(outcome);
        }
    }
}

/// Such an address means nothing without its interface, which a multiaddr cannot name.
fn is_link_local(address: &Multiaddr) -> bool {
    matches!(address.iter().next(), Some(Protocol::Ip6(ip)) if ip.is_unicast_link_local())
}

fn explain(error: &DialError) -> Error {
    match error {
        DialError::Transport(attempts) if !attempts.is_empty() => {
            let (address, error) = &attempts[0];
            let mut cause: &dyn std::error::Error = error;
            while let Some(deeper) = cause.source() {
                cause = deeper;
            }
            let place: Multiaddr = address.iter().take(2).collect();
            Error::unavailable(format_args!("through the relay at {place}: {cause}"))
        }
        other => Error::unavailable(other),
    }
}
