//! Spending a ticket, which nodes and supernodes do alike.

use std::io::Read;

use phera_wire::message::{Enrol, Enrolled};
use phera_wire::{
    Addresses, Error, Identity, NetworkId, Redemption, Result, Signed, Ticket, TicketKind, Trust,
};

use super::{Overlay, OverlayConfig, Role};
use crate::disk::Settings;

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
    let config = OverlayConfig {
        role: Role::Visitor,
        listen: Vec::new(),
        settings,
    };
    let (overlay, _events) = Overlay::start(identity, config).await?;
    overlay.connect(ticket.sponsor, &ticket.addresses).await.map_err(|error| {
        Error::unavailable(format_args!(
            "cannot reach the supernode that made the ticket ({error}); check that it is running, \
             then try the same ticket again"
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
