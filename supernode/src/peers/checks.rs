//! What `doctor` says about the supernodes: their addresses, certificates, links, clocks and
//! releases.

use std::sync::atomic::Ordering;

use phera_net::operating::doctor::{self, Check, Destination};
use phera_wire::Time;

use super::links::{LinkStatus, Links};
use super::sync::Peers;
use crate::state::State;

/// The supernodes to dial. Dialling itself shows whether the addresses that it gives out lead
/// anywhere.
pub(crate) fn to_dial(state: &State, with_itself: bool) -> Vec<Destination> {
    let dialled = doctor::in_service(state.trust());
    let dialled = dialled.filter(|known| with_itself || known.key() != state.me());
    let listed = |key| state.trust().addresses(key).to_vec();
    dialled
        .map(|known| Destination::new(known.name.clone(), known.key(), listed(known.key())))
        .collect()
}

pub(crate) fn certificates(state: &State, now: Time) -> Vec<Check> {
    let trust = state.trust();
    let relevant = trust
        .supernodes()
        .filter(|known| known.key() == state.me() || trust.dismissal(known.key()).is_none());
    relevant
        .map(|known| doctor::certificate(trust, known, now))
        .collect()
}

/// Compares this clock with the others'. A link that a clock keeps down is the worse finding.
pub(crate) fn clock(links: &Links, now: Time) -> Check {
    let links = links.all();
    let refusal = links.iter().find_map(|link| match link.status() {
        LinkStatus::Down { cause, .. } => doctor::clock_refusal(&cause),
        LinkStatus::Up => None,
    });
    let up = links.iter().filter(|link| link.is_up());
    let leads = up.map(|link| (link.name.clone(), link.lead_millis.load(Ordering::Relaxed)));
    refusal.unwrap_or_else(|| doctor::clock(leads, now))
}

pub(crate) fn links_down(links: &Links) -> Vec<Check> {
    let down = links
        .all()
        .into_iter()
        .filter_map(|link| match link.status() {
            LinkStatus::Up => None,
            LinkStatus::Down { cause, .. } => Some(Check::warning(
                "supernodes",
                format_args!(
                    "{} is down, so every search is incomplete: {cause}",
                    link.name
                ),
                "have its operator run `phera-supernode doctor`, or retire it",
            )),
        });
    down.collect()
}

/// Compares this release with those of the other supernodes and of the nodes attached here.
pub(crate) fn releases(peers: &Peers, state: &State) -> Vec<Check> {
    let links = peers.links().all();
    let supernodes = links
        .iter()
        .filter_map(|link| Some((link.name.clone(), link.release()?)));
    let nodes = state
        .nodes()
        .live()
        .map(|node| (node.member.name().clone(), node.release.clone()));
    doctor::releases(supernodes.chain(nodes), peers.unreadable_notices())
}
