//! Choosing free ports, and finding out what a `listen` setting can bind on this machine.

use std::io;
use std::net::SocketAddr;
use std::ops::Range;

use libp2p::Multiaddr;
use phera_wire::{Error, Result, random_bytes};
use socket2::{Domain, Socket, Type};

use crate::disk::address::{Endpoint, Host};

/// Below the ports that systems hand to outgoing connections, one of which could otherwise be
/// using a kept port when its daemon starts.
const KEPT_PORTS: Range<u16> = 10_000..32_000;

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

    /// Where they listen, by name for those that were written with one.
    pub(super) fn addresses(&self, reported: &[Multiaddr]) -> Vec<String> {
        let unnamed = reported.iter().filter_map(Endpoint::of);
        let unnamed = unnamed.filter(|it| !self.named.iter().any(|named| named.port == it.port));
        let all = self.named.iter().cloned().chain(unnamed);
        all.map(|it| it.to_string()).collect()
    }
}

/// Whether listening on `bound` accounts for a reported address.
fn covers(bound: &Endpoint, reported: &Endpoint) -> bool {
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
    use crate::overlay::address::{default_listeners, listening};

    #[test]
    fn ipv4_and_ipv6_share_a_port_and_a_websocket_has_its_own() {
        let listen = [default_listeners(&[]), vec!["/ip4/0.0.0.0/tcp/0/ws".into()]].concat();
        let kept = with_kept_ports(&listen).unwrap();
        let ports = Vec::from_iter(kept.iter().map(|it| listening(it).unwrap().port()));
        assert_eq!(ports[0], ports[1]);
        assert!(KEPT_PORTS.contains(&ports[2]));
    }
}
