//! Choosing, resolving and relaying addresses.

use std::io;
use std::net::{IpAddr, SocketAddr, TcpListener};
use std::ops::Range;

use libp2p::Multiaddr;
use libp2p::multiaddr::Protocol;
use phera_wire::{Error, Key, Result, random_bytes};

pub use crate::disk::address::{dialable, listening};

/// Below the ports that systems hand to outgoing connections, one of which could otherwise be
/// using a kept port when its daemon starts.
const KEPT_PORTS: Range<u16> = 10_000..32_000;

/// Where a plain TCP connection to this address goes.
pub(crate) fn host_and_port(text: &str) -> Result<(String, u16)> {
    use Protocol::{Dns, Dns4, Dns6, Ip4, Ip6, Tcp};
    match &dialable(text)?.iter().collect::<Vec<_>>()[..] {
        [Ip4(ip), Tcp(port)] => Ok((ip.to_string(), *port)),
        [Ip6(ip), Tcp(port)] => Ok((ip.to_string(), *port)),
        [Dns(name) | Dns4(name) | Dns6(name), Tcp(port)] => Ok((name.to_string(), *port)),
        _ => Err(Error::bad_input("it goes through a relay")),
    }
}

pub(super) fn multiaddr(socket: SocketAddr) -> Multiaddr {
    Multiaddr::from(socket.ip()).with(Protocol::Tcp(socket.port()))
}

pub(super) fn ip_of(address: &Multiaddr) -> Option<IpAddr> {
    match address.iter().next()? {
        Protocol::Ip4(ip) => Some(ip.into()),
        Protocol::Ip6(ip) => Some(ip.into()),
        _ => None,
    }
}

pub(super) fn is_relayed(address: &Multiaddr) -> bool {
    address.iter().any(|part| part == Protocol::P2pCircuit)
}

/// The addresses of a member that is reached through `relay`.
pub fn through_relay(relay: Key, relay_addresses: &[String]) -> Vec<String> {
    relay_addresses
        .iter()
        .take(8)
        .map(|address| format!("{address}/p2p/{relay}/p2p-circuit"))
        .collect()
}

/// Where to listen by default: on loopback if that is where the network is, else everywhere.
pub fn default_listen(network: &[String]) -> String {
    let ips = || {
        network
            .iter()
            .map(|text| text.parse().ok().as_ref().and_then(ip_of))
    };
    let local = |(ip, text): (Option<IpAddr>, &String)| {
        ip.is_some_and(|ip| ip.is_loopback()) || text.contains("/localhost/")
    };
    let is_local = !network.is_empty() && ips().zip(network).all(local);
    let is_ipv6 = !network.is_empty() && ips().all(|ip| ip.is_some_and(|ip| ip.is_ipv6()));
    let host = match (is_ipv6, is_local) {
        (false, true) => "/ip4/127.0.0.1",
        (false, false) => "/ip4/0.0.0.0",
        (true, true) => "/ip6/::1",
        (true, false) => "/ip6/::",
    };
    format!("{host}/tcp/0")
}

/// Replaces port 0 with a free port that is fit to keep.
pub fn with_kept_port(text: &str) -> Result<String> {
    let mut socket = listening(text)?;
    let is_chosen = socket.port() != 0;
    for _ in 0..100 {
        if is_chosen {
            break;
        }
        let span = KEPT_PORTS.end - KEPT_PORTS.start;
        socket.set_port(KEPT_PORTS.start + u16::from_le_bytes(random_bytes()) % span);
        if TcpListener::bind(socket).is_ok() {
            break;
        }
    }
    check_free(socket)?;
    Ok(multiaddr(socket).to_string())
}

/// libp2p listens with `SO_REUSEPORT`, and so would silently share a port with another daemon.
pub(super) fn check_free(socket: SocketAddr) -> Result<()> {
    TcpListener::bind(socket).map(drop).map_err(|error| {
        let cause = match error.kind() {
            io::ErrorKind::AddrInUse => "the port is in use".to_owned(),
            _ => error.to_string(),
        };
        Error::failed(format_args!(
            "cannot listen on {}: {cause}; free it, or set `listen` in settings.toml",
            multiaddr(socket)
        ))
    })
}

/// Looks a DNS name up as the machine's other programs do, hosts file included.
pub(super) async fn resolve(address: Multiaddr) -> Vec<Multiaddr> {
    let (name, wanted): (_, fn(&IpAddr) -> bool) = match address.iter().next() {
        Some(Protocol::Dns(name)) => (name.into_owned(), |_| true),
        Some(Protocol::Dns4(name)) => (name.into_owned(), IpAddr::is_ipv4),
        Some(Protocol::Dns6(name)) => (name.into_owned(), IpAddr::is_ipv6),
        _ => return vec![address],
    };
    let found = tokio::net::lookup_host((name, 0))
        .await
        .into_iter()
        .flatten();
    let ips = found.map(|socket| socket.ip()).filter(wanted).take(4);
    ips.filter_map(|ip| address.replace(0, |_| Some(ip.into())))
        .collect()
}
