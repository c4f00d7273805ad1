//! From an address to a connection whose streams can be used. From the wire up, a connection is:
//!
//! 1. TCP, a proxy's tunnel, or a circuit through a relay;
//! 2. for a `/ws` address, a WebSocket, perhaps inside ordinary TLS;
//! 3. TLS between the two members' keys;
//! 4. yamux, watched for signs of life.

mod dialler;
mod handshake;
mod line;
mod muxer;
mod names;
mod outer_tls;
mod path;
mod socket;
mod sockets;
mod tunnel;
mod websocket;

use std::collections::HashMap;
use std::sync::Arc;

use libp2p::core::transport::Boxed;
use libp2p::{Transport, relay, tcp};
use phera_wire::Result;

pub(super) use self::dialler::{Dialler, Reached};
pub(super) use self::handshake::{Established, Handshake};
use self::outer_tls::Certificate;
pub(crate) use self::path::{PathError, Step};
pub(super) use self::sockets::Handover;
use self::sockets::Sockets;
use crate::disk::NetworkSettings;
use crate::disk::address::Endpoint;

/// The swarm's transport, for a member that will listen on `listen`.
pub(super) fn for_swarm(
    handshake: Handshake,
    (relayed, handover): (relay::client::Transport, Handover),
    listen: &[Endpoint],
    network: &NetworkSettings,
) -> Result<Boxed<Established>> {
    let with_tls = listen.iter().filter(|it| it.has_tls());
    let names = Vec::from_iter(with_tls.map(|it| it.host.to_string()));
    let certificate = match names.is_empty() {
        true => None,
        false => Some(Arc::new(Certificate::new(network.certificate(), names)?)),
    };
    let sockets = Sockets {
        tcp: tcp::tokio::Transport::new(tcp::Config::new()),
        relayed,
        handshake,
        handover,
        certificate,
        websockets: HashMap::new(),
        may_dial: !network.requires_proxy(),
    };
    Ok(sockets.boxed())
}
