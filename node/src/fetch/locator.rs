//! Asking the network which hosts can send an item, and for the grants to show them.

use std::sync::Arc;
use std::time::Duration;

use phera_net::runtime::Retry;
use phera_net::terminal::list;
use phera_net::{CALL_TIMEOUT, Clock, Overlay};
use phera_wire::message::{
    Answer, FindPart, Finding, FoundPart, HostChoice, Locate, Offer, Part, Purpose, Question,
    Render, Stage, Visit,
};
use phera_wire::{Acceptance, Error, ErrorKind, Leg, MemberName, Result, Signed, ViewReceipt};

use super::advice::share_command;
use super::offer::{self, CheckedOffer, ViewStage};
use super::patience::{ASK_FOR_A_TURN, is_busy};
use super::view;
use super::want::{OfflineHost, Want};
use crate::state::{SharedState, Signer};
use crate::uplink::Queries;

/// A changed policy takes a moment to reach both a host and its supernode. Until it has, the host
/// refuses to make a view, as stale.
const REMAKE_VIEW: Retry = Retry::every(Duration::from_millis(200)).attempts(4);
/// The ledger may be electing a leader. It knows a leg by its id, so a repeat is not charged twice.
const REOPEN_LEG: Retry = Retry::every(Duration::ZERO).attempts(2);

pub(crate) struct Locator {
    state: Arc<SharedState>,
    queries: Arc<Queries>,
    overlay: Overlay,
    signer: Signer,
    clock: Clock,
}

impl Locator {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        queries: &Arc<Queries>,
        overlay: &Overlay,
        signer: &Signer,
        clock: Clock,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            queries: queries.clone(),
            overlay: overlay.clone(),
            signer: signer.clone(),
            clock,
        })
    }

    /// At least one host that is ready to send the item, or why there is none. If the reader may
    /// see only a view, this has a host make it, and returns that host alone.
    pub(crate) async fn find_hosts(
        &self,
        want: &Want,
        hosts: HostChoice,
    ) -> Result<Vec<CheckedOffer>> {
        let (mut backoff, mut queueing) = (REMAKE_VIEW.start(), ASK_FOR_A_TURN.start());
        loop {
            let offers = self.offers(want, hosts.clone()).await?;
            if !offers[0].is_view() {
                return Ok(offers);
            }
            match view::make_at_any(&self.overlay, &self.state, offers).await {
                Err(error) if error.kind == ErrorKind::Stale && backoff.wait().await => {}
                Err(error) if is_busy(&error) && queueing.wait().await => {}
                made => return made.map(|offer| vec![offer]),
            }
        }
    }

    /// At least one checked offer, or why there is none. No view is made.
    pub(super) async fn offers(&self, want: &Want, hosts: HostChoice) -> Result<Vec<CheckedOffer>> {
        let (finding, silent) = self.locate(want, hosts).await?;
        offer::check_all(
            &self.state.read(),
            self.clock.now(),
            want,
            &finding,
            &silent,
        )
    }

    /// What the network says of an item, unchecked, and which supernodes did not answer.
    pub(crate) async fn locate(
        &self,
        want: &Want,
        hosts: HostChoice,
    ) -> Result<(Finding, Vec<MemberName>)> {
        if let Some(host) = &want.offline_host {
            let offers = vec![self.visit(host, want).await?];
            return Ok((
                Finding {
                    offers,
                    ..Finding::default()
                },
                Vec::new(),
            ));
        }
        let locate = Locate {
            item: want.item.clone(),
            version: want.version,
            purpose: want.purpose,
            hosts,
            stage: want.stage.clone(),
        };
        let gathered = self
            .queries
            .ask(&Question::Locate(locate), &want.acting_as, want.use_id)
            .await?;
        match gathered.answer {
            Answer::Located(Some(finding)) => Ok((finding, gathered.silent)),
            _ if !gathered.silent.is_empty() => Err(Error::unavailable(format_args!(
                "{} was not found, but {} did not answer; try again later",
                want.item,
                list(&gathered.silent)
            ))),
            _ => Err(self.not_found(want)),
        }
    }

    fn not_found(&self, want: &Want) -> Error {
        let (item, state) = (&want.item, self.state.read());
        let me = state.me.name();
        match state.own_item(item) {
            Ok(_) if want.acting_as.card.is_some() => Error::denied(format_args!(
                "the card may not get {item}, and never stands for its owner; leave --card out"
            )),
            Ok(_) => Error::denied(format_args!(
                "the `access` block of {item} does not permit even its owner; add a rule such as \
                 `permit get when subject.name == owner.name and subject.org == owner.org`"
            )),
            Err(_) => {
                let next = match item.owner() == me {
                    true => "and another member's item is written OWNER/NAME".into(),
                    false => format!(
                        "or ask its owner to run {}, or to share a folder that holds it",
                        share_command(want, me)
                    ),
                };
                Error::not_found(format_args!(
                    "{item} does not exist, or its owner does not let you see it; `phera-node search` \
                     lists what you can, {next}"
                ))
            }
        }
    }

    /// Asks an offline host itself for an offer, since no supernode can be asked.
    async fn visit(&self, host: &OfflineHost, want: &Want) -> Result<Offer> {
        let visit = {
            let state = self.state.read();
            Visit {
                item: want.item.clone(),
                version: want.version,
                passport: state.me.chain().clone(),
                acting: want.acting_as.present(&self.signer, self.clock.now()),
                renewing: match &want.stage {
                    Stage::Renewing(grant) => Some(grant.clone()),
                    _ => None,
                },
            }
        };
        self.overlay.connect(host.key, &host.addresses).await?;
        let offer = self.overlay.call(host.key, visit).await?;
        Ok(Offer {
            addresses: host.addresses.clone(),
            ..offer
        })
    }

    /// Has a host say where the wanted part lies, if the ledger would allow the use. The inner error
    /// says why the folder has no such part. There is no answer if the host or its supernode is of
    /// a release that cannot tell.
    pub(super) async fn find_part(
        &self,
        want: &Want,
        at: &CheckedOffer,
        leg: Leg,
    ) -> Result<Option<Result<FoundPart>>> {
        let (Some(part), host) = (&want.part, at.host.key) else {
            return Ok(None);
        };
        let bytes = if *part == Part::Listing { leg.bytes } else { 0 };
        let rehearsal = Want {
            purpose: Purpose::Explain,
            stage: Stage::Opening {
                leg: Leg { bytes, ..leg },
                acceptances: self.acceptances(want, at),
                rendition: None,
            },
            ..want.clone()
        };
        let (finding, _) = self.locate(&rehearsal, HostChoice::Only(host)).await?;
        finding.refusal.map_or(Ok(()), Err)?;
        let Some(grant) = finding.offers.into_iter().find_map(|offer| offer.grant) else {
            return Ok(None);
        };
        let passport = self.state.read().me.chain().clone();
        let find = FindPart::new(Render { grant, passport }, part.clone());
        self.overlay.call_extended(CALL_TIMEOUT, host, &find).await
    }

    /// Has the ledger record a leg at this host, and returns the host's offer with a grant in it.
    /// With the host's receipt for a `part`, the leg is for that alone.
    pub(super) async fn open_leg(
        &self,
        want: &Want,
        at: &CheckedOffer,
        leg: Leg,
        part: Option<Signed<ViewReceipt>>,
    ) -> Result<CheckedOffer> {
        let stage = Stage::Opening {
            leg,
            acceptances: self.acceptances(want, at),
            rendition: match &at.view {
                Some(ViewStage::Made(receipt)) => Some(receipt.clone()),
                _ => part,
            },
        };
        let want = Want {
            stage,
            ..want.clone()
        };
        let open = || self.offers(&want, HostChoice::Only(at.host.key));
        let offers = REOPEN_LEG
            .run(open, |error| error.kind == ErrorKind::Unavailable)
            .await?;
        let granted = offers.into_iter().find(|offer| offer.grant.is_some());
        granted.ok_or_else(|| Error::stale("no grant came with the use"))
    }

    /// Signs those of the offer's terms that the user accepts.
    fn acceptances(&self, want: &Want, offer: &CheckedOffer) -> Vec<Signed<Acceptance>> {
        let accepted = offer
            .terms
            .iter()
            .filter(|it| want.accept.contains(&it.name));
        let signed = accepted.map(|terms| {
            want.acting_as.signer(&self.signer).sign(&Acceptance {
                author: terms.author.clone(),
                name: terms.name.clone(),
                text: Acceptance::digest(&terms.text),
                time: self.clock.now(),
            })
        });
        signed.collect()
    }
}
