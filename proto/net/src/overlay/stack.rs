//! The libp2p transport and behaviours that each role runs.

use std::time::{Duration, Instant};

use libp2p::connection_limits::{self, ConnectionLimits};
use libp2p::core::transport::Boxed;
use libp2p::core::upgrade::Version;
use libp2p::swarm::NetworkBehaviour;
use libp2p::swarm::behaviour::toggle::Toggle;
use libp2p::{Multiaddr, PeerId, Swarm, dcutr, identify, relay};
use phera_wire::message::PROTOCOL;
use phera_wire::{Identity, Key, Result};

use super::gossip::GatedGossip;
use super::streams::Streams;
use super::transport::Established;
use super::{Role, Roster};
use crate::disk::Settings;

/// Heartbeats keep the connections that matter well inside this.
const IDLE_TIMEOUT: Duration = Duration::from_secs(30);
const CIRCUIT_LIFE: Duration = Duration::from_secs(12 * 3600);

#[derive(NetworkBehaviour)]
pub(super) struct Stack {
    limits: connection_limits::Behaviour,
    pub(super) gossip: Toggle<GatedGossip>,
    /// Tells a node behind NAT how others see it, which hole punching needs.
    identify: Toggle<identify::Behaviour>,
    relay: Toggle<relay::Behaviour>,
    relay_client: relay::client::Behaviour,
    hole_punching: Toggle<dcutr::Behaviour>,
    streams: Streams,
}

pub(super) fn swarm(
    identity: &Identity,
    role: Role,
    settings: &Settings,
    roster: &Roster,
    streams: Streams,
    transport: impl FnOnce(relay::client::Transport) -> Result<Boxed<Established>>,
) -> Result<Swarm<Stack>> {
    let (keypair, me) = (identity.keypair(), identity.key().peer_id());
    let (relayed, relay_client) = relay::client::new(me);
    let transport = transport(relayed)?;
    let limits = ConnectionLimits::default()
        .with_max_pending_incoming(Some(1024))
        .with_max_established_incoming(Some(settings.max_connections))
        .with_max_established_per_peer(Some(8));
    let identify = identify::Config::new(PROTOCOL.into(), keypair.public())
        .with_cache_size(0)
        .with_hide_listen_addrs(true);
    let (is_supernode, is_node) = (role == Role::Supernode, role == Role::Node);
    let stack = Stack {
        limits: connection_limits::Behaviour::new(limits),
        gossip: is_supernode
            .then(|| GatedGossip::new(roster.clone()))
            .into(),
        identify: (role != Role::Visitor)
            .then(|| identify::Behaviour::new(identify))
            .into(),
        relay: (is_supernode && settings.relay)
            .then(|| relay(me, settings, roster))
            .into(),
        relay_client,
        hole_punching: (is_node && settings.direct)
            .then(|| dcutr::Behaviour::new(me))
            .into(),
        streams,
    };
    let config = libp2p::swarm::Config::with_tokio_executor()
        .with_idle_connection_timeout(IDLE_TIMEOUT)
        .with_max_negotiating_inbound_streams(512)
        // Sends a request along with its protocol's name, and saves a round trip.
        .with_substream_upgrade_protocol_override(Version::V1Lazy);
    Ok(Swarm::new(transport, stack, me, config))
}

/// A relay for members only. libp2p's defaults of 128 KiB and two minutes would cut every transfer.
fn relay(me: PeerId, settings: &Settings, roster: &Roster) -> relay::Behaviour {
    let members_only = || -> Vec<Box<dyn relay::RateLimiter>> {
        let roster = roster.clone();
        vec![Box::new(move |peer: PeerId, _: &Multiaddr, _: Instant| {
            Key::from_peer_id(peer).is_some_and(|key| roster.is_member(key))
        })]
    };
    let config = relay::Config {
        max_reservations: settings.max_nodes.saturating_mul(2),
        reservation_rate_limiters: members_only(),
        max_circuits: 1024,
        max_circuits_per_peer: 64,
        // A transfer that meets either limit resumes over a new circuit.
        max_circuit_duration: CIRCUIT_LIFE,
        max_circuit_bytes: 1 << 40,
        circuit_src_rate_limiters: members_only(),
        ..relay::Config::default()
    };
    let mut relay = relay::Behaviour::new(me, config);
    relay.set_status(Some(relay::Status::Enable));
    relay
}
