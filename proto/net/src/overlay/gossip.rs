//! Gossipsub for certified supernodes only. Its own blacklist still lets a peer subscribe and
//! listen, so connections from anyone else get no gossip handler at all.

use std::collections::HashMap;
use std::task::{Context, Poll};

use either::Either;
use libp2p::PeerId;
use libp2p::core::transport::PortUse;
use libp2p::core::{Endpoint, Multiaddr};
use libp2p::gossipsub::{self, IdentTopic, MessageAuthenticity, MessageId, ValidationMode};
use libp2p::swarm::{
    ConnectionDenied, ConnectionId, FromSwarm, NetworkBehaviour, NotifyHandler, THandler,
    THandlerInEvent, THandlerOutEvent, ToSwarm, dummy,
};
use phera_wire::{Digest, Key};

use super::Roster;

/// A payload near gossipsub's own limit of 64 KiB stalls delivery, so ours stay far below it.
pub(super) const MAX_PAYLOAD: usize = 16 << 10;

pub(super) fn topic() -> IdentTopic {
    IdentTopic::new("phera/1/queries")
}

pub(super) struct GatedGossip {
    pub(super) inner: gossipsub::Behaviour,
    roster: Roster,
    admitted: HashMap<ConnectionId, PeerId>,
}

impl GatedGossip {
    pub(super) fn new(roster: Roster) -> Self {
        let config = gossipsub::ConfigBuilder::default()
            // The asker signs each query, so a second signature would buy nothing.
            .validation_mode(ValidationMode::Anonymous)
            .message_id_fn(|message| MessageId::new(&Digest::of("gossip", &message.data).0[..16]))
            .validate_messages()
            .build()
            .expect("the gossip settings are consistent");
        let mut inner = gossipsub::Behaviour::new(MessageAuthenticity::Anonymous, config)
            .expect("anonymous messages suit anonymous validation");
        inner
            .subscribe(&topic())
            .expect("no filter refuses the topic");
        Self {
            inner,
            roster,
            admitted: HashMap::new(),
        }
    }

    fn connections(&self, peer: PeerId) -> usize {
        self.admitted
            .values()
            .filter(|admitted| **admitted == peer)
            .count()
    }

    fn admits(&self, peer: PeerId) -> bool {
        Key::from_peer_id(peer).is_some_and(|key| self.roster.is_supernode(key))
    }
}

impl NetworkBehaviour for GatedGossip {
    type ConnectionHandler = Either<THandler<gossipsub::Behaviour>, dummy::ConnectionHandler>;
    type ToSwarm = gossipsub::Event;

    fn handle_established_inbound_connection(
        &mut self,
        id: ConnectionId,
        peer: PeerId,
        local: &Multiaddr,
        remote: &Multiaddr,
    ) -> Result<THandler<Self>, ConnectionDenied> {
        if !self.admits(peer) {
            return Ok(Either::Right(dummy::ConnectionHandler));
        }
        self.admitted.insert(id, peer);
        self.inner
            .handle_established_inbound_connection(id, peer, local, remote)
            .map(Either::Left)
    }

    fn handle_established_outbound_connection(
        &mut self,
        id: ConnectionId,
        peer: PeerId,
        remote: &Multiaddr,
        role: Endpoint,
        port: PortUse,
    ) -> Result<THandler<Self>, ConnectionDenied> {
        if !self.admits(peer) {
            return Ok(Either::Right(dummy::ConnectionHandler));
        }
        self.admitted.insert(id, peer);
        self.inner
            .handle_established_outbound_connection(id, peer, remote, role, port)
            .map(Either::Left)
    }

    fn on_swarm_event(&mut self, event: FromSwarm<'_>) {
        // Gossipsub counts a peer's connections, and must count only those that it was given.
        let event = match event {
            FromSwarm::ConnectionEstablished(mut opened)
                if self.admitted.contains_key(&opened.connection_id) =>
            {
                opened.other_established = self.connections(opened.peer_id) - 1;
                FromSwarm::ConnectionEstablished(opened)
            }
            FromSwarm::ConnectionClosed(mut closed)
                if self.admitted.remove(&closed.connection_id).is_some() =>
            {
                closed.remaining_established = self.connections(closed.peer_id);
                FromSwarm::ConnectionClosed(closed)
            }
            _ => return,
        };
        self.inner.on_swarm_event(event);
    }

    fn on_connection_handler_event(
        &mut self,
        peer: PeerId,
        id: ConnectionId,
        event: THandlerOutEvent<Self>,
    ) {
        match event {
            Either::Left(event) => self.inner.on_connection_handler_event(peer, id, event),
            Either::Right(never) => match never {},
        }
    }

    fn poll(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<ToSwarm<gossipsub::Event, THandlerInEvent<Self>>> {
        let mut action = std::task::ready!(self.inner.poll(cx));
        // "Any connection" could be one from before the peer was certified, with no gossip handler.
        if let ToSwarm::NotifyHandler {
            peer_id,
            handler: handler @ NotifyHandler::Any,
            ..
        } = &mut action
            && let Some((id, _)) = self.admitted.iter().find(|(_, peer)| *peer == peer_id)
        {
            *handler = NotifyHandler::One(*id);
        }
        Poll::Ready(action.map_in(Either::Left))
    }
}
