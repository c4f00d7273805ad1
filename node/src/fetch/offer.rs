//! Checking the offers that supernodes send. A supernode may lie, so the reader verifies for itself
//! who the host is, that the owner signed the version, and that its own `sources` policy agrees.

use std::sync::Arc;

use phera_net::address;
use phera_net::terminal::shell_word;
use phera_policy::{Action, Block, Request};
use phera_wire::message::{Content, Finding, Offer, Purpose, Ruling, TermsOfUse};
use phera_wire::{
    Error, Grant, Manifest, Member, MemberName, Resources, Result, Signed, Time, Trust,
    ViewReceipt, random_bytes, with_roles,
};

use super::advice::remedy;
use super::want::Want;
use crate::state::State;

/// One host that can send, or take, one version.
#[derive(Clone)]
pub(crate) struct CheckedOffer {
    pub(crate) host: Arc<Member>,
    /// For a view, this describes the view and not the original.
    pub(crate) manifest: Manifest,
    /// Whether members other than the owner may write the item.
    pub(crate) is_shared: bool,
    pub(super) addresses: Vec<String>,
    /// Absent if the ledger must record the use first. `Locator::open_leg` has that done.
    pub(super) grant: Option<Signed<Grant>>,
    pub(super) view: Option<ViewStage>,
    pub(super) terms: Vec<TermsOfUse>,
}

/// A reader who may see only part of a document first asks the host to make that view.
#[derive(Clone)]
pub(super) enum ViewStage {
    /// The grant with which to ask.
    Offered(Signed<Grant>),
    /// The host's signature on the view's hash and size.
    Made(Signed<ViewReceipt>),
}

impl CheckedOffer {
    pub(crate) fn is_view(&self) -> bool {
        self.view.is_some()
    }
}

/// The sound offers of the newest version among them, in the order to try them. There is at least
/// one, or else an error that says why not. `silent` are the supernodes that did not answer.
pub(super) fn check_all(
    state: &State,
    now: Time,
    want: &Want,
    finding: &Finding,
    silent: &[MemberName],
) -> Result<Vec<CheckedOffer>> {
    let (mut offers, mut first_fault) = (Vec::new(), None);
    for offer in &finding.offers {
        match check(state, now, want, finding, offer) {
            Ok(offer) => offers.push(offer),
            Err(fault) => first_fault = first_fault.or(Some(fault)),
        }
    }
    // Of one version, the original is better than a view.
    let best = offers
        .iter()
        .max_by_key(|it| (it.manifest.version, !it.is_view()));
    let Some(best) = best.map(|offer| offer.manifest.clone()) else {
        let cause = first_fault.or_else(|| finding.refusal.clone());
        return Err(cause.unwrap_or_else(|| why_no_offer(want, state.me.name(), finding, silent)));
    };
    offers.retain(|offer| offer.manifest == best);
    // This node's own copy comes first. The rest are shuffled, to spread readers over the hosts.
    offers.sort_by_cached_key(|offer| (offer.host.key != state.me.key, random_bytes::<4>()));
    Ok(offers)
}

fn check(
    state: &State,
    now: Time,
    want: &Want,
    finding: &Finding,
    offer: &Offer,
) -> Result<CheckedOffer> {
    let trust = &state.trust;
    let host = trust.verify_chain(&offer.host)?;
    let owner = trust.verify_chain(&offer.owner)?;
    trust
        .check_current(&host, now)
        .map_err(Error::unavailable)?;
    trust.check_not_revoked(&owner)?;
    let (manifest, view) = verify_content(trust, &owner, want, finding, &offer.content)?;
    manifest.check()?;
    let is_what_was_asked_for = manifest.item == want.item
        && manifest.owner == owner.key
        && owner.name() == want.item.owner()
        && want.version.is_none_or(|number| number == manifest.version);
    if !is_what_was_asked_for {
        return Err(Error::denied(format_args!(
            "a supernode offered something other than {}",
            want.item
        )));
    }
    if want.purpose == Purpose::Get {
        check_sources_policy(state, now, (&host, offer.resources), &owner, &manifest)?;
    }
    Ok(CheckedOffer {
        host,
        manifest,
        is_shared: finding.shared && view.is_none(),
        addresses: fit_to_dial(state, &offer.addresses),
        grant: offer.grant.clone(),
        view,
        terms: finding.terms.clone(),
    })
}

/// The manifest of what is offered, if it can be traced to the owner's key.
fn verify_content(
    trust: &Trust,
    owner: &Member,
    want: &Want,
    finding: &Finding,
    content: &Content,
) -> Result<(Manifest, Option<ViewStage>)> {
    match content {
        // The owner signs only that the item has views. The host signs each view's hash later.
        Content::View(redacted) if want.purpose == Purpose::Get => {
            let cover = redacted.cover.verify(owner.key, trust.network())?;
            let stage = ViewStage::Offered(redacted.render.clone());
            Ok((redacted.manifest(cover.item.clone()), Some(stage)))
        }
        Content::View(_) => Err(Error::denied("a supernode offered only a view")),
        Content::Whole(signed) if signed.signer() == owner.key => {
            Ok(((*signed.verify(owner.key, trust.network())?).clone(), None))
        }
        // Another member put this version. The owner's record must show that it was allowed to.
        Content::Whole(signed) => {
            let proof = finding.proof.as_ref().ok_or_else(|| {
                Error::unavailable(
                    "its owner has yet to sign the newest version in; try again later",
                )
            })?;
            let item = trust.verify_item(proof)?;
            let written = item
                .versions()
                .iter()
                .find(|it| it.edition.manifest == *signed);
            let written = written.ok_or_else(|| {
                Error::denied("the owner's policy did not let that version's writer write")
            })?;
            Ok((written.manifest.clone(), None))
        }
    }
}

/// Refuses a host or an item that this node's own `sources` block does not accept.
fn check_sources_policy(
    state: &State,
    now: Time,
    (host, resources): (&Member, Resources),
    owner: &Member,
    manifest: &Manifest,
) -> Result<()> {
    let (roles, me) = (state.trust.roles(), state.me.attributes());
    let me = with_roles(me, roles.held(me));
    let (about_host, about_item) = (host.host_attributes(resources), manifest.attributes());
    let request = Request::new(Action::Get, now.timestamp())
        .subject(&me)
        .roles(roles)
        .owner(owner.attributes())
        .host(&about_host)
        .item(&about_item);
    match Ruling::refusal(
        Block::Sources,
        state.policy.rules.get(Block::Sources),
        &request,
    ) {
        None => Ok(()),
        Some(refusal) => Err(Error::denied(format_args!(
            "{} is refused as a source ({refusal}); `phera-node policy show` prints this node's rules",
            host.name()
        ))),
    }
}

/// Explains an answer that knows the item, and yet offers no host.
fn why_no_offer(want: &Want, me: &MemberName, finding: &Finding, silent: &[MemberName]) -> Error {
    let (item, is_put) = (&want.item, matches!(want.purpose, Purpose::Put { .. }));
    let Some(version) = finding.version else {
        return Error::not_found(format_args!(
            "{item} has no such version; `phera-node versions {item}` lists them"
        ));
    };
    let refusals: Option<Vec<_>> = finding
        .hosts
        .iter()
        .map(|host| Some((&host.host, host.refusal()?)))
        .collect();
    match refusals.as_deref() {
        Some([(host, refusal), ..]) if is_put => Error::denied(format_args!(
            "you may not write {item} ({refusal}); {}",
            remedy(want, me, host, refusal)
        )),
        // A supernode that did not answer might have a willing host, so a refusal is final only if
        // all answered, or if it comes from the owner's `access`, which holds at every host.
        Some([(host, refusal), ..])
            if silent.is_empty() || refusal.block == Block::Access.to_string() =>
        {
            Error::denied(format_args!(
                "you may not get {item} ({refusal}, at {host}); `phera-node explain {}` says more; {}",
                shell_word(&item.to_string()),
                remedy(want, me, host, refusal)
            ))
        }
        _ if is_put => Error::unavailable(format_args!(
            "no host that would take a new version of {item} is online; try again later"
        )),
        _ => Error::unavailable(format_args!(
            "no host that would serve version {version} of {item} is online; try again later, or ask {} \
             to keep replicas with `phera-node place`",
            item.owner()
        )),
    }
}

/// A host must not have its readers send requests of its choosing to web servers that only they can
/// reach. So a path is taken only where a supernode has listed it for itself.
fn fit_to_dial(state: &State, addresses: &[String]) -> Vec<String> {
    let is_a_relays = |text: &String| {
        let mut relays = state.trust.supernodes().map(|it| it.key());
        relays.any(|it| address::through_relay(it, state.trust.addresses(it)).contains(text))
    };
    let fit = addresses
        .iter()
        .filter(|it| !address::has_path(it) || is_a_relays(it));
    fit.cloned().collect()
}
