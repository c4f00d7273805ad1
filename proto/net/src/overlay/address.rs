//! Choosing the addresses to listen on, to give out and to dial.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, UdpSocket};

use libp2p::Multiaddr;
use libp2p::multiaddr::Protocol;
use phera_wire::{Key, Result};

pub use super::listeners::{with_kept_port, with_kept_ports};
use crate::disk::address::{Endpoint, Family, Host, WebSocket, first_hop};
pub use crate::disk::address::{dialable, listening};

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

fn is_all_loopback(network: &[String]) -> bool {
    !network.is_empty() && network.iter().all(|it| is_loopback(it))
}

/// The one of [`default_listeners`] that suits the network best.
pub fn default_listen(network: &[String]) -> String {
    let mut ips = network.iter().map(|text| endpoint_of(text)?.ip());
    let is_ipv6 = !network.is_empty() && ips.all(|ip| ip.is_some_and(|ip| ip.is_ipv6()));
    let host = match (is_ipv6, is_all_loopback(network)) {
        (false, true) => "/ip4/127.0.0.1",
        (false, false) => "/ip4/0.0.0.0",
        (true, true) => "/ip6/::1",
        (true, false) => "/ip6/::",
    };
    format!("{host}/tcp/0")
}

/// Where to listen by default: on loopback if that is where the network is, else everywhere.
pub fn default_listeners(network: &[String]) -> Vec<String> {
    match is_all_loopback(network) {
        true => vec![default_listen(network)],
        false => vec!["/ip4/0.0.0.0/tcp/0".into(), "/ip6/::/tcp/0".into()],
    }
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
}
