//! Choosing the addresses to listen on, to give out and to dial.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::ops::Range;

use libp2p::Multiaddr;
use libp2p::multiaddr::Protocol;
use phera_wire::{Error, Key, Result, random_bytes};
use socket2::{Domain, Socket, Type};

use crate::disk::address::{Endpoint, Family, Host, WebSocket, first_hop};
pub use crate::disk::address::{dialable, listening};

/// Below the ports that systems hand to outgoing connections, one of which could otherwise be
/// using a kept port when its daemon starts.
const KEPT_PORTS: Range<u16> = 10_000..32_000;
/// A member may give 32 addresses in all: these, and as many through its relay.
const MOST_GIVEN: usize = 16;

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

fn endpoint_of(text: &str) -> Option<Endpoint> {
    first_hop(&text.parse().ok()?).map(|(endpoint, _)| endpoint)
}

/// Whether an address, or the relay in it, means something only on the machine that gave it.
pub fn is_loopback(text: &str) -> bool {
    endpoint_of(text).is_some_and(|it| it.host.is_loopback())
}

/// Whether dialling it would ask a web server for a path of the giver's choosing.
pub fn has_path(text: &str) -> bool {
    endpoint_of(text)
        .and_then(|it| it.websocket)
        .is_some_and(|it| it.path != "/")
}

fn is_of_this_machine(ip: IpAddr) -> bool {
    UdpSocket::bind((ip, 0)).is_ok()
}

/// Whether the member with these addresses runs on this machine, as far as they show.
pub fn is_local(addresses: &[String]) -> bool {
    let others = Vec::from_iter(addresses.iter().filter(|it| !is_loopback(it)));
    let mut ips = others.iter().filter_map(|it| endpoint_of(it)?.ip());
    others.is_empty() || ips.any(is_of_this_machine)
}

/// The addresses of a member on this machine, moved to loopback, where they outlast a change of
/// the machine's own address.
pub fn on_loopback(addresses: &[String]) -> Vec<String> {
    let moved = |text: &String| {
        let endpoint = Endpoint::parse(text)?;
        let loopback = match endpoint
            .ip()
            .filter(|ip| !ip.is_loopback() && is_of_this_machine(*ip))?
        {
            IpAddr::V4(_) => Ipv4Addr::LOCALHOST.into(),
            IpAddr::V6(_) => Ipv6Addr::LOCALHOST.into(),
        };
        Some(endpoint.at(loopback).to_string())
    };
    let mut moved = Vec::from_iter(addresses.iter().filter_map(moved));
    moved.sort();
    moved.dedup();
    moved
}

/// Loopback is given out only by a member that has nothing else. Plain TCP comes first, since the
/// first release reserves its relay at the first address, and knows no other kind.
pub(super) fn to_give_out(addresses: impl IntoIterator<Item = String>) -> Vec<String> {
    let mut given = Vec::new();
    for address in addresses {
        given.extend((!given.contains(&address)).then_some(address));
    }
    if !given.iter().all(|it| is_loopback(it)) {
        given.retain(|it| !is_loopback(it));
    }
    let is_websocket = |text: &str| endpoint_of(text).is_some_and(|it| it.websocket.is_some());
    let (mut websockets, mut given): (Vec<_>, Vec<_>) =
        given.into_iter().partition(|it| is_websocket(it));
    // A machine with many interfaces still gives out both kinds.
    websockets.truncate(MOST_GIVEN.saturating_sub(given.len()).max(MOST_GIVEN / 2));
    given.truncate(MOST_GIVEN - websockets.len());
    given.extend(websockets);
    given
}

/// Reads a direct address as a user may type it: in full, as `host:port`, or as a `wss://` URL.
pub fn as_typed(text: &str) -> Result<String> {
    let from_url = || {
        let (scheme, rest) = text
            .trim()
            .split_once("://")
            .unwrap_or(("tcp", text.trim()));
        let url = url::Url::parse(&format!("{scheme}://{rest}")).ok()?;
        let host = Host::named(url.host_str()?.trim_matches(['[', ']']), Family::Either)?;
        let mut endpoint = Endpoint::tcp(host, url.port_or_known_default()?);
        endpoint.websocket = match url.scheme() {
            "tcp" => None,
            scheme @ ("ws" | "wss" | "http" | "https") => Some(WebSocket {
                has_tls: matches!(scheme, "wss" | "https"),
                path: url.path().into(),
            }),
            _ => return None,
        };
        Some(endpoint)
    };
    let without_key = text.trim().split("/p2p/").next().unwrap_or_default();
    let endpoint = Endpoint::parse(without_key).or_else(from_url);
    let text = endpoint.map_or_else(|| text.to_owned(), |it| it.to_string());
    dialable(&text).map(|_| text)
}

/// The addresses of a member that is reached through `relay`.
pub fn through_relay(relay: Key, relay_addresses: &[String]) -> Vec<String> {
    relay_addresses
        .iter()
        .take(MOST_GIVEN)
        .map(|address| format!("{address}/p2p/{relay}/p2p-circuit"))
        .collect()
}

/// The one of [`default_listeners`] that suits the network best.
pub fn default_listen(network: &[String]) -> String {
    let mut ips = network.iter().map(|text| endpoint_of(text)?.ip());
    let is_ipv6 = !network.is_empty() && ips.all(|ip| ip.is_some_and(|ip| ip.is_ipv6()));
    let is_local = !network.is_empty() && network.iter().all(|it| is_loopback(it));
    let host = match (is_ipv6, is_local) {
        (false, true) => "/ip4/127.0.0.1",
        (false, false) => "/ip4/0.0.0.0",
        (true, true) => "/ip6/::1",
        (true, false) => "/ip6/::",
    };
    format!("{host}/tcp/0")
}

/// Where to listen by default: on loopback if that is where the network is, else everywhere.
pub fn default_listeners(network: &[String]) -> Vec<String> {
    match !network.is_empty() && network.iter().all(|it| is_loopback(it)) {
        true => vec![default_listen(network)],
        false => vec!["/ip4/0.0.0.0/tcp/0".into(), "/ip6/::/tcp/0".into()],
    }
}

/// Replaces port 0 with a free port that is fit to keep.
pub fn with_kept_port(text: &str) -> Result<String> {
    with_kept_ports(&[text.into()]).map(|mut kept| kept.remove(0))
}

/// The same for several addresses, of which IPv4 and IPv6 share a port.
pub fn with_kept_ports(texts: &[String]) -> Result<Vec<String>> {
    let read = texts.iter().map(|text| Endpoint::to_listen_on(text));
    let mut endpoints = read.collect::<Result<Vec<_>>>()?;
    choose_ports(&mut endpoints, |_| true);
    for socket in endpoints.iter().flat_map(Endpoint::sockets) {
        match try_bind(socket) {
            // The service that will run the daemon may have the right that this command lacks.
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {}
            Err(error) if !is_without_ipv6(socket, &error) => {
                return Err(cannot_listen(socket, &error));
            }
            _ => {}
        }
    }
    Ok(endpoints.iter().map(Endpoint::to_string).collect())
}

fn choose_ports(endpoints: &mut [Endpoint], is_to_choose: impl Fn(&Endpoint) -> bool) {
    let is_open = |it: &Endpoint| it.port == 0 && is_to_choose(it);
    while let Some(first) = endpoints.iter().find(|it| is_open(it)).cloned() {
        let mut sharing: Vec<&mut Endpoint> = Vec::new();
        for it in endpoints.iter_mut().filter(|it| is_open(it)) {
            let family = |it: &Endpoint| it.ip().map(|ip| ip.is_ipv4());
            let fits =
                |other: &&mut Endpoint| family(it).zip(family(other)).is_some_and(|(a, b)| a != b);
            if it.websocket == first.websocket && sharing.iter().all(fits) {
                sharing.push(it);
            }
        }
        for _ in 0..100 {
            let span = KEPT_PORTS.end - KEPT_PORTS.start;
            let port = KEPT_PORTS.start + u16::from_le_bytes(random_bytes()) % span;
            sharing.iter_mut().for_each(|it| it.port = port);
            let mut sockets = sharing.iter().flat_map(|it| it.sockets());
            if !sockets
                .any(|it| try_bind(it).is_err_and(|it| it.kind() == io::ErrorKind::AddrInUse))
            {
                break;
            }
        }
    }
}

/// What a member's `listen` setting comes to on this machine.
pub(super) struct Listeners {
    /// Each with an IP address.
    pub(super) bound: Vec<Endpoint>,
    /// Those that were written with a name, which others are told in place of the interfaces.
    pub(super) named: Vec<Endpoint>,
}

impl Listeners {
    pub(super) fn plan(listen: &[String]) -> Result<Self> {
        let read = listen.iter().map(|text| Endpoint::to_listen_on(text));
        let mut endpoints = read.collect::<Result<Vec<_>>>()?;
        choose_ports(&mut endpoints, |it| it.is_wildcard() || it.ip().is_none());
        let sockets = |it: &Endpoint| Vec::from_iter(it.sockets().iter().map(|at| it.at(at.ip())));
        let all = Vec::from_iter(endpoints.iter().flat_map(sockets));
        let mut bound: Vec<Endpoint> = Vec::new();
        for endpoint in &all {
            let socket = endpoint.sockets()[0];
            let clashes = |other: &Endpoint| {
                let theirs = other.sockets()[0];
                let overlap = other.is_wildcard() || endpoint.is_wildcard() || theirs == socket;
                (theirs.port(), theirs.is_ipv4()) == (socket.port(), socket.is_ipv4())
                    && socket.port() != 0
                    && overlap
                    && other.websocket != endpoint.websocket
            };
            if bound.iter().any(clashes) {
                return Err(Error::bad_input(format_args!(
                    "`listen` has two kinds of address on port {}; give each a port of its own",
                    socket.port()
                )));
            }
            // libp2p listens with `SO_REUSEPORT`, and would silently share a port with another daemon.
            match try_bind(socket) {
                Ok(()) => bound.push(endpoint.clone()),
                Err(error) if all.len() > 1 && is_without_ipv6(socket, &error) => {}
                Err(error) => return Err(cannot_listen(socket, &error)),
            }
        }
        endpoints.retain(|it| it.ip().is_none());
        let named = endpoints;
        Ok(Self { bound, named })
    }

    /// Whether each has reported an address. A machine may have IPv6 and no address of that kind.
    pub(super) fn are_up(&self, reported: &[Multiaddr]) -> bool {
        let reported = Vec::from_iter(reported.iter().filter_map(Endpoint::of));
        self.bound.iter().all(|bound| {
            let is_optional =
                bound.is_wildcard() && bound.sockets()[0].is_ipv6() && self.bound.len() > 1;
            is_optional || reported.iter().any(|it| covers(bound, it))
        })
    }

    pub(super) fn to_give_out(&self, reported: &[Multiaddr]) -> Vec<String> {
        let unnamed = reported.iter().filter_map(Endpoint::of);
        let unnamed = unnamed.filter(|it| !self.named.iter().any(|named| named.port == it.port));
        let all = self.named.iter().cloned().chain(unnamed);
        to_give_out(all.map(|it| it.to_string()))
    }
}

/// Whether listening on `bound` accounts for a reported address.
pub(super) fn covers(bound: &Endpoint, reported: &Endpoint) -> bool {
    let (ours, theirs) = (bound.sockets()[0], reported.sockets()[0]);
    bound.websocket == reported.websocket
        && [0, theirs.port()].contains(&ours.port())
        && (ours.ip() == theirs.ip() || bound.is_wildcard() && ours.is_ipv4() == theirs.is_ipv4())
}

/// Binds as libp2p does, with IPv6 apart from IPv4.
fn try_bind(address: SocketAddr) -> io::Result<()> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    socket.set_reuse_address(true)?;
    socket.bind(&address.into())
}

fn is_without_ipv6(socket: SocketAddr, error: &io::Error) -> bool {
    use rustix::io::Errno;
    let ip = socket.ip();
    ip.is_ipv6()
        && (ip.is_unspecified() || ip.is_loopback())
        && matches!(
            Errno::from_io_error(error),
            Some(Errno::AFNOSUPPORT | Errno::ADDRNOTAVAIL)
        )
}

fn cannot_listen(socket: SocketAddr, error: &io::Error) -> Error {
    let (cause, remedy) = match error.kind() {
        io::ErrorKind::AddrInUse => ("the port is in use".to_owned(), "free it"),
        io::ErrorKind::PermissionDenied => (
            "this user may not bind a port below 1024".to_owned(),
            "run it by its systemd unit, which may",
        ),
        _ => (error.to_string(), "free it"),
    };
    Error::failed(format_args!(
        "cannot listen on {}: {cause}; {remedy}, or set `listen` in settings.toml",
        Endpoint::tcp(Host::Ip(socket.ip()), socket.port())
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn texts(all: &str) -> Vec<String> {
        all.split_whitespace().map(String::from).collect()
    }

    #[test]
    fn loopback_is_given_out_only_if_there_is_nothing_else() {
        let local = texts("/ip4/127.0.0.1/tcp/1 /ip6/::1/tcp/1 /dns/localhost/tcp/1");
        assert_eq!(to_give_out(local.clone()), local);
        let others = texts("/dns/sn.example/tcp/443/tls/ws /ip4/192.0.2.1/tcp/1");
        let given = to_give_out(local.iter().chain(&others).cloned());
        assert_eq!(given, [others[1].clone(), others[0].clone()]);
        assert!(is_local(&local) && !is_local(&[local, others].concat()));
    }

    #[test]
    fn an_address_may_be_typed_in_the_usual_ways() {
        for (typed, meant) in [
            (" sn.example:4710", "/dns/sn.example/tcp/4710"),
            ("[::1]:4710", "/ip6/::1/tcp/4710"),
            ("wss://sn.example", "/dns/sn.example/tcp/443/tls/ws"),
            ("/ip4/192.0.2.1/tcp/1/p2p/12D3", "/ip4/192.0.2.1/tcp/1"),
        ] {
            assert_eq!(as_typed(typed).unwrap(), meant);
        }
        for wrong in ["", "sn.example", "/ip4/192.0.2.1", "ftp://sn.example"] {
            assert!(as_typed(wrong).is_err(), "{wrong}");
        }
    }

    #[test]
    fn many_interfaces_do_not_crowd_out_the_websocket() {
        let plain = (1..40).map(|n| format!("/ip4/192.0.2.{n}/tcp/1"));
        let given = to_give_out(plain.chain(texts("/ip4/192.0.2.1/tcp/443/tls/ws")));
        assert_eq!(given.len(), MOST_GIVEN);
        assert!(given[MOST_GIVEN - 1].ends_with("/ws"));
    }

    #[test]
    fn ipv4_and_ipv6_share_a_port_and_a_websocket_has_its_own() {
        let listen = [default_listeners(&[]), texts("/ip4/0.0.0.0/tcp/0/ws")].concat();
        let kept = with_kept_ports(&listen).unwrap();
        let ports = Vec::from_iter(kept.iter().map(|it| listening(it).unwrap().port()));
        assert_eq!(ports[0], ports[1]);
        assert!(KEPT_PORTS.contains(&ports[2]));
    }
}
