//! Addresses as they are written in settings, tickets and listings.

use std::net::{Ipv4Addr, SocketAddr};

use libp2p::Multiaddr;
use libp2p::multiaddr::Protocol;
use phera_wire::{Error, Result};
use serde::Deserialize;

/// Reads an address to listen on.
pub fn listening(text: &str) -> Result<SocketAddr> {
    let address: Option<Multiaddr> = text.parse().ok();
    match address.iter().flatten().collect::<Vec<_>>()[..] {
        [Protocol::Ip4(ip), Protocol::Tcp(port)] => Ok((ip, port).into()),
        [Protocol::Ip6(ip), Protocol::Tcp(port)] => Ok((ip, port).into()),
        _ => Err(Error::bad_input(format_args!(
            "cannot listen on {text:?}: write /ip4/ADDRESS/tcp/PORT or /ip6/ADDRESS/tcp/PORT, such \
             as /ip4/0.0.0.0/tcp/4710; a DNS name goes in --advertise"
        ))),
    }
}

/// Reads an address at which a member can be reached, directly or through a relay.
pub fn dialable(text: &str) -> Result<Multiaddr> {
    use Protocol::{Dns, Dns4, Dns6, Ip4, Ip6, P2p, P2pCircuit, Tcp};
    let address = text.parse().ok().filter(|address: &Multiaddr| {
        matches!(
            address.iter().collect::<Vec<_>>()[..],
            [Ip4(_) | Ip6(_) | Dns(_) | Dns4(_) | Dns6(_), Tcp(1..)]
                | [
                    Ip4(_) | Ip6(_) | Dns(_) | Dns4(_) | Dns6(_),
                    Tcp(1..),
                    P2p(_),
                    P2pCircuit
                ]
        )
    });
    address.ok_or_else(|| {
        Error::bad_input(format_args!(
            "{text:?} is not an address: write one such as /dns/sn.example.org/tcp/4710 or \
             /ip4/192.0.2.1/tcp/4710"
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
