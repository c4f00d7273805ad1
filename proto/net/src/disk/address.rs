//! Addresses as they are written in settings, tickets and listings.

use std::fmt::{self, Display, Formatter};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use libp2p::Multiaddr;
use libp2p::multiaddr::Protocol;
use phera_wire::{Error, Result};
use serde::Deserialize;

/// A TCP port of some machine, and what runs over it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Endpoint {
    pub(crate) host: Host,
    pub(crate) port: u16,
    pub(crate) websocket: Option<WebSocket>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Host {
    Ip(IpAddr),
    Name(String, Family),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Family {
    Either,
    V4,
    V6,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct WebSocket {
    pub(crate) has_tls: bool,
    pub(crate) path: String,
}

impl Endpoint {
    pub(crate) fn tcp(host: Host, port: u16) -> Self {
        Self {
            host,
            port,
            websocket: None,
        }
    }

    /// Names and paths come from peers and go into HTTP requests, so only plain ones are read.
    pub(crate) fn of(address: &Multiaddr) -> Option<Self> {
        use Protocol::{Dns, Dns4, Dns6, Ip4, Ip6, Tcp, Tls, Ws, Wss};
        let parts = Vec::from_iter(address);
        let [host, Tcp(port), rest @ ..] = &parts[..] else {
            return None;
        };
        let host = match host {
            Ip4(ip) => Host::Ip((*ip).into()),
            Ip6(ip) => Host::Ip((*ip).into()),
            Dns(name) => Host::named(name, Family::Either)?,
            Dns4(name) => Host::named(name, Family::V4)?,
            Dns6(name) => Host::named(name, Family::V6)?,
            _ => return None,
        };
        let (has_tls, path) = match rest {
            [] => return Some(Self::tcp(host, *port)),
            [Ws(path)] => (false, path.to_string()),
            [Tls, Ws(path)] | [Wss(path)] => (true, path.to_string()),
            _ => return None,
        };
        let is_plain = path.starts_with('/') && path.bytes().all(|it| it.is_ascii_graphic());
        is_plain.then_some(Self {
            host,
            port: *port,
            websocket: Some(WebSocket { has_tls, path }),
        })
    }

    pub(crate) fn parse(text: &str) -> Option<Self> {
        Self::of(&text.parse().ok()?)
    }

    /// A name stands for every interface, and is what others are told. That suits a WebSocket,
    /// whose name its certificate needs.
    pub(crate) fn to_listen_on(text: &str) -> Result<Self> {
        let endpoint = Self::parse(text).filter(|it| it.ip().is_some() || it.websocket.is_some());
        endpoint.ok_or_else(|| {
            Error::bad_input(format_args!(
                "cannot listen on {text:?}: write /ip4/ADDRESS/tcp/PORT or /ip6/ADDRESS/tcp/PORT, \
                 such as /ip4/0.0.0.0/tcp/4710, with /tls/ws after it for a WebSocket; a DNS name \
                 goes in --advertise"
            ))
        })
    }

    pub(crate) fn multiaddr(&self) -> Multiaddr {
        let host = match &self.host {
            Host::Ip(ip) => Protocol::from(*ip),
            Host::Name(name, Family::Either) => Protocol::Dns(name.into()),
            Host::Name(name, Family::V4) => Protocol::Dns4(name.into()),
            Host::Name(name, Family::V6) => Protocol::Dns6(name.into()),
        };
        let tls = self.has_tls().then_some(Protocol::Tls);
        let websocket = self.websocket.as_ref();
        let websocket = websocket.map(|it| Protocol::Ws(it.path.as_str().into()));
        let parts = [Some(host), Some(Protocol::Tcp(self.port)), tls, websocket];
        parts.into_iter().flatten().collect()
    }

    pub(crate) fn ip(&self) -> Option<IpAddr> {
        match self.host {
            Host::Ip(ip) => Some(ip),
            Host::Name(..) => None,
        }
    }

    pub(crate) fn has_tls(&self) -> bool {
        self.websocket.as_ref().is_some_and(|it| it.has_tls)
    }

    pub(crate) fn is_wildcard(&self) -> bool {
        self.ip().is_some_and(|ip| ip.is_unspecified())
    }

    pub(crate) fn at(&self, ip: IpAddr) -> Self {
        Self {
            host: Host::Ip(ip),
            ..self.clone()
        }
    }

    /// The addresses that listening here binds.
    pub(crate) fn sockets(&self) -> Vec<SocketAddr> {
        let ips: Vec<IpAddr> = match &self.host {
            Host::Ip(ip) => vec![*ip],
            Host::Name(_, family) => {
                let both = match self.host.is_loopback() {
                    true => [Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()],
                    false => [Ipv4Addr::UNSPECIFIED.into(), Ipv6Addr::UNSPECIFIED.into()],
                };
                both.into_iter().filter(|ip| family.includes(*ip)).collect()
            }
        };
        ips.into_iter().map(|ip| (ip, self.port).into()).collect()
    }

    /// `host:port`, as HTTP writes it.
    pub(crate) fn authority(&self) -> String {
        self.host.with_port(self.port)
    }

    pub(crate) fn host_header(&self) -> String {
        let usual = if self.has_tls() { ":443" } else { ":80" };
        let authority = self.authority();
        authority.strip_suffix(usual).unwrap_or(&authority).into()
    }
}

impl Display for Endpoint {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.multiaddr().fmt(f)
    }
}

impl Host {
    pub(crate) fn named(name: &str, family: Family) -> Option<Self> {
        let is_plain = |it: char| it.is_alphanumeric() || matches!(it, '-' | '_' | '.');
        match name.parse() {
            Ok(ip) => Some(Self::Ip(ip)),
            Err(_) if name.is_empty() || !name.chars().all(is_plain) => None,
            Err(_) => Some(Self::Name(name.into(), family)),
        }
    }

    pub(crate) fn is_loopback(&self) -> bool {
        match self {
            Self::Ip(ip) => ip.to_canonical().is_loopback(),
            Self::Name(name, _) => name.eq_ignore_ascii_case("localhost"),
        }
    }

    pub(crate) fn with_port(&self, port: u16) -> String {
        match self {
            Self::Ip(ip) => SocketAddr::new(*ip, port).to_string(),
            Self::Name(name, _) => format!("{name}:{port}"),
        }
    }
}

impl Display for Host {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ip(ip) => ip.fmt(f),
            Self::Name(name, _) => name.fmt(f),
        }
    }
}

impl Family {
    pub(crate) fn includes(self, ip: IpAddr) -> bool {
        match self {
            Self::Either => true,
            Self::V4 => ip.is_ipv4(),
            Self::V6 => ip.is_ipv6(),
        }
    }
}

/// Reads an address to listen on, and returns the first socket that it binds.
pub fn listening(text: &str) -> Result<SocketAddr> {
    Endpoint::to_listen_on(text).map(|endpoint| endpoint.sockets()[0])
}

/// Where a dial of `address` connects to, and the relay that is there if it is a relayed one.
pub(crate) fn first_hop(address: &Multiaddr) -> Option<(Endpoint, Option<libp2p::PeerId>)> {
    let parts = Vec::from_iter(address);
    let (direct, relay) = match &parts[..] {
        [direct @ .., Protocol::P2p(relay), Protocol::P2pCircuit] => (direct, Some(*relay)),
        direct => (direct, None),
    };
    let endpoint = Endpoint::of(&direct.iter().cloned().collect())?;
    (endpoint.port != 0).then_some((endpoint, relay))
}

/// Reads an address at which a member can be reached, directly or through a relay.
pub fn dialable(text: &str) -> Result<Multiaddr> {
    let address = text.parse().ok().filter(|it| first_hop(it).is_some());
    address.ok_or_else(|| {
        Error::bad_input(format_args!(
            "{text:?} is not an address: write one such as /dns/sn.example.org/tcp/4710, \
             /ip4/192.0.2.1/tcp/4710 or /dns/sn.example.org/tcp/443/tls/ws"
        ))
    })
}

/// The `web` setting.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "String")]
pub enum WebAddress {
    Off,
    At(SocketAddr),
}

impl Default for WebAddress {
    fn default() -> Self {
        Self::At((Ipv4Addr::LOCALHOST, 0).into())
    }
}

impl TryFrom<String> for WebAddress {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        match text.parse::<SocketAddr>() {
            _ if text == "off" => Ok(Self::Off),
            Ok(address) if address.ip().is_loopback() => Ok(Self::At(address)),
            Ok(_) => Err(format!(
                "{text:?} is not on loopback, and the page has no TLS; write one such as \
                 \"127.0.0.1:4780\", and reach it from elsewhere with `ssh -L`"
            )),
            Err(_) => Err(format!(
                "{text:?} is not an address: write one such as \"127.0.0.1:4780\", or \"off\""
            )),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_of_address_reads_back() {
        for text in [
            "/ip4/192.0.2.1/tcp/4710",
            "/ip6/2001:db8::1/tcp/8080/ws",
            "/dns/sn.example/tcp/443/tls/ws",
            "/dns4/sn.example/tcp/443/tls/x-parity-ws/%2Fphera",
        ] {
            assert_eq!(Endpoint::parse(text).unwrap().to_string(), text);
            assert!(dialable(text).is_ok());
        }
        let header = |text| Endpoint::parse(text).unwrap().host_header();
        assert_eq!(header("/dns/sn.example/tcp/443/wss"), "sn.example");
        assert_eq!(header("/ip6/::1/tcp/443/ws"), "[::1]:443");
    }

    #[test]
    fn a_peer_cannot_write_into_an_http_request() {
        for text in [
            "/dns/sn.example:25 HTTP\r\nX: y/tcp/443",
            "/dns/sn.example/tcp/443/x-parity-ws/%2Fa%0D%0AX:%20y",
            "/dns/sn.example/tcp/443/tls",
        ] {
            assert!(dialable(text).is_err(), "{text}");
        }
    }
}
