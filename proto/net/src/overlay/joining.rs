//! Joining a network, which nodes and supernodes do alike.

use std::io::Read;
use std::net::Ipv4Addr;

use phera_wire::message::{Enrol, Enrolled};
use phera_wire::{
    Addresses, Error, Identity, NetworkId, Redemption, Result, Signed, Ticket, TicketKind, Trust,
};

use super::{Overlay, OverlayConfig, Role, address};
use crate::disk::address::{Endpoint, Host};
use crate::disk::{NetworkSettings, Settings};

/// Reads a ticket from an argument, or from standard input if that is `-`, which keeps the secret
/// out of the process list.
pub fn read_ticket(argument: &str, kind: TicketKind) -> Result<Ticket> {
    let ticket: Ticket = if argument == "-" {
        let mut bytes = Vec::new();
        std::io::stdin()
            .take(1 << 20)
            .read_to_end(&mut bytes)
            .map_err(Error::failed)?;
        phera_policy::decode_text(&bytes)
            .map_err(Error::bad_input)?
            .parse()?
    } else {
        argument.parse()?
    };
    match (ticket.kind, kind) {
        (TicketKind::Node, TicketKind::Supernode) => Err(Error::bad_input(
            "this ticket is for a node: use `phera-node join`",
        )),
        (TicketKind::Supernode, TicketKind::Node) => Err(Error::bad_input(
            "this ticket is for a supernode: use `phera-supernode join`",
        )),
        _ => Ok(ticket),
    }
}

/// Returns the sponsor's reply, and what can be trusted of it. The caller checks its own standing.
pub async fn redeem(
    ticket: &Ticket,
    identity: &Identity,
    addresses: Option<Signed<Addresses>>,
    settings: &Settings,
) -> Result<(Enrolled, Trust)> {
    let network = NetworkSettings::default();
    redeem_with(ticket, identity, addresses, (settings, &network)).await
}

/// [`redeem`], for a member that may have a `proxy`.
pub async fn redeem_with(
    ticket: &Ticket,
    identity: &Identity,
    addresses: Option<Signed<Addresses>>,
    (settings, network): (&Settings, &NetworkSettings),
) -> Result<(Enrolled, Trust)> {
    let config = OverlayConfig {
        role: Role::Visitor,
        listen: Vec::new(),
        settings,
    };
    let (overlay, _events) = Overlay::start_with(identity, config, network).await?;
    overlay.connect(ticket.sponsor, &ticket.addresses).await.map_err(|error| {
        Error::unavailable(format_args!(
            "cannot reach the supernode that made the ticket ({error}); check that it is running, \
             or give --proxy if this network needs one, then try the same ticket again"
        ))
    })?;
    let redemption = Signed::new(
        &Redemption {
            key: identity.key(),
        },
        &ticket.identity(),
        ticket.network,
    );
    let enrol = Enrol {
        redemption,
        addresses,
        time: settings.clock().now(),
    };
    let enrolled = overlay.call(ticket.sponsor, enrol).await?;
    if NetworkId::of(enrolled.root) != ticket.network {
        return Err(Error::denied(
            "the supernode belongs to another network than its ticket says",
        ));
    }
    let mut trust = Trust::new(enrolled.root);
    for listing in &enrolled.supernodes {
        trust.learn_listing(listing)?;
    }
    Ok((enrolled, trust))
}

/// The addresses that a daemon with these settings will give out, while it is not yet running.
pub async fn own_addresses(settings: &Settings) -> Result<Vec<String>> {
    let mut addresses = settings.advertise.clone();
    for text in settings
        .listen
        .iter()
        .filter(|_| settings.advertise.is_empty())
    {
        let endpoint = Endpoint::to_listen_on(text)?;
        let Some(wildcard) = endpoint.ip().filter(|_| endpoint.is_wildcard()) else {
            addresses.push(endpoint.to_string());
            continue;
        };
        // Listening for a moment shows which interfaces a wildcard stands for. A throw-away key and
        // port keep other supernodes from mistaking this for the daemon. With loopback beside it,
        // it does not wait for IPv6 on a machine that has none.
        let hosts = [wildcard, Ipv4Addr::LOCALHOST.into()].map(Host::Ip);
        let config = OverlayConfig {
            role: Role::Visitor,
            listen: hosts.map(|it| Endpoint::tcp(it, 0).to_string()).into(),
            settings,
        };
        let (overlay, _) = Overlay::start(&Identity::generate(), config).await?;
        let found = overlay.listening.borrow();
        let ips = found.iter().filter_map(address::ip_of);
        let ips = ips.filter(|ip| ip.is_ipv4() == wildcard.is_ipv4());
        addresses.extend(ips.map(|ip| endpoint.at(ip).to_string()));
    }
    Ok(address::to_give_out(addresses))
}
