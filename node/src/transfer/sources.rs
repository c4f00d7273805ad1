//! Finding hosts for an item, and checking what the supernodes say of them.

use std::sync::Arc;

use phera_net::terminal::list;
use phera_policy::{Action, Block, Request};
use phera_wire::message::{
    Answer, Content, Finding, HostChoice, Locate, Offer, Purpose, Question, Ruling, Stage,
    TermsOfUse,
};
use phera_wire::{
    Acceptance, Error, ErrorKind, Grant, ItemName, Leg, Manifest, Member, MemberName, Result,
    Signed, with_roles,
};

use super::viewing::Viewing;
use crate::daemon::Daemon;
use crate::offline::Station;
use crate::persona::Persona;
use crate::state::State;

#[derive(Clone, Debug)]
pub(crate) struct Want {
    pub(crate) item: ItemName,
    /// The newest, if absent.
    pub(crate) version: Option<u64>,
    pub(crate) purpose: Purpose,
    pub(crate) stage: Stage,
    /// The names of the terms that the user accepts.
    pub(crate) accept: Vec<String>,
    pub(crate) persona: Persona,
    /// The one host to ask, in place of the supernodes.
    pub(crate) station: Option<Station>,
}

impl Want {
    pub(crate) fn new(item: ItemName, version: Option<u64>, purpose: Purpose) -> Self {
        Self {
            item,
            version,
            purpose,
            stage: Stage::Looking,
            accept: Vec::new(),
            persona: Persona::default(),
            station: None,
        }
    }
}

/// A host that is a member, and a grant to read from it a version that its owner signed.
pub(crate) struct Source {
    pub(crate) host: Arc<Member>,
    pub(crate) manifest: Manifest,
    pub(crate) addresses: Vec<String>,
    /// Absent while the use needs the ledger and has not been opened.
    pub(crate) grant: Option<Signed<Grant>>,
    pub(crate) is_shared: bool,
    /// Present if it sends a view, which `manifest` then describes.
    pub(crate) view: Option<Viewing>,
    pub(super) terms: Vec<TermsOfUse>,
}

impl Daemon {
    /// What the network says of an item, and which supernodes said nothing.
    pub(crate) async fn locate(
        &self,
        want: &Want,
        hosts: HostChoice,
    ) -> Result<(Finding, Vec<MemberName>)> {
        if let Some(station) = &want.station {
            let offers = vec![self.visit(station, want).await?];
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
        let gathered = self.ask(&Question::Locate(locate), &want.persona).await?;
        match gathered.answer {
            Answer::Located(Some(finding)) => Ok((finding, gathered.silent)),
            _ if !gathered.silent.is_empty() => Err(Error::unavailable(format_args!(
                "{} was not found, but {} did not answer; try again later",
                want.item,
                list(&gathered.silent)
            ))),
            _ => Err(self.not_found(&want.item)),
        }
    }

    fn not_found(&self, item: &ItemName) -> Error {
        match self.state().own_item(item) {
            Ok(_) => Error::denied(format_args!(
                "the `access` block of {item} does not permit even its owner; add a rule such as \
                 `permit get when subject.name == owner.name and subject.org == owner.org`"
            )),
            Err(_) => Error::not_found(format_args!(
                "{item} does not exist, or its owner does not let you see it; `phera-node search` lists what you can"
            )),
        }
    }

    /// At least one source, or why there is none. A view has one, which has made it.
    pub(crate) async fn sources(&self, want: &Want, hosts: HostChoice) -> Result<Vec<Source>> {
        let mut tries_left = 3;
        loop {
            let sources = self.offered(want, hosts.clone()).await?;
            if sources[0].view.is_none() {
                return Ok(sources);
            }
            match self.first_view(sources).await {
                // A changed policy takes a moment to reach both a host and its supernode.
                Err(error) if error.kind == ErrorKind::Stale && tries_left > 0 => tries_left -= 1,
                made => return made.map(|source| vec![source]),
            }
            tokio::time::sleep(std::time::Duration::from_millis(200)).await;
        }
    }

    /// The same, with a view only as it is offered.
    pub(super) async fn offered(&self, want: &Want, hosts: HostChoice) -> Result<Vec<Source>> {
        let (finding, silent) = self.locate(want, hosts).await?;
        let state = self.state();
        let (sources, faults): (Vec<_>, Vec<_>) = finding
            .offers
            .iter()
            .map(|offer| self.check_offer(&state, want, &finding, offer))
            .partition(Result::is_ok);
        let mut sources: Vec<Source> = sources.into_iter().flatten().collect();
        let newest = sources
            .iter()
            .max_by_key(|source| (source.manifest.version, source.view.is_none()))
            .map(|source| source.manifest.clone());
        sources.retain(|source| Some(&source.manifest) == newest.as_ref());
        // Its own copy first, and then an order that spreads readers over the hosts.
        sources.sort_by_cached_key(|source| {
            (
                source.host.key != state.me.key,
                phera_wire::random_bytes::<4>(),
            )
        });
        match (sources.is_empty(), faults.into_iter().find_map(Result::err)) {
            (false, _) => Ok(sources),
            (true, Some(fault)) => Err(fault),
            (true, None) => Err(finding
                .refusal
                .clone()
                .unwrap_or_else(|| why_no_offer(want, &finding, &silent))),
        }
    }

    /// Supernodes are not trusted with what a reader receives, or from whom.
    fn check_offer(
        &self,
        state: &State,
        want: &Want,
        finding: &Finding,
        offer: &Offer,
    ) -> Result<Source> {
        let (trust, now) = (&state.trust, self.now());
        let (host, owner) = (
            trust.verify_chain(&offer.host)?,
            trust.verify_chain(&offer.owner)?,
        );
        trust
            .check_current(&host, now)
            .map_err(Error::unavailable)?;
        trust.check_not_revoked(&owner)?;
        let (manifest, view) = match (&offer.content, &finding.proof) {
            (Content::View(outline), _) if want.purpose == Purpose::Get => {
                let cover = outline.cover.verify(owner.key, trust.network())?;
                (
                    outline.manifest(cover.item.clone()),
                    Some(Viewing::Offered(outline.render.clone())),
                )
            }
            (Content::View(_), _) => return Err(Error::denied("a supernode offered only a view")),
            (Content::Whole(signed), Some(proof)) if signed.signer() != owner.key => {
                let item = trust.verify_item(proof)?;
                let mut versions = item.versions().iter();
                let written = versions.find(|version| version.edition.manifest == *signed);
                let written = written.ok_or_else(|| {
                    Error::denied("the owner's policy did not let that version's writer write")
                })?;
                (written.manifest.clone(), None)
            }
            (Content::Whole(signed), None) if signed.signer() != owner.key => {
                return Err(Error::unavailable(
                    "its owner has yet to sign the newest version in; try again later",
                ));
            }
            (Content::Whole(signed), _) => {
                ((*signed.verify(owner.key, trust.network())?).clone(), None)
            }
        };
        manifest.check()?;
        if manifest.item != want.item
            || manifest.owner != owner.key
            || owner.name() != want.item.owner()
            || want
                .version
                .is_some_and(|number| number != manifest.version)
        {
            return Err(Error::denied(format_args!(
                "a supernode offered something other than {}",
                want.item
            )));
        }
        if want.purpose == Purpose::Get {
            let (about_host, about_item) =
                (host.host_attributes(offer.resources), manifest.attributes());
            let me = with_roles(
                state.me.attributes(),
                trust.roles().held(state.me.attributes()),
            );
            let request = Request::new(Action::Get, now.timestamp()).subject(&me);
            let request = request.roles(trust.roles()).owner(owner.attributes());
            let request = request.host(&about_host).item(&about_item);
            if let Some(refusal) = Ruling::refusal(
                Block::Sources,
                state.policy.rules.get(Block::Sources),
                &request,
            ) {
                return Err(Error::denied(format_args!(
                    "{} is refused as a source ({refusal})",
                    host.name()
                )));
            }
        }
        let (addresses, grant, terms) = (
            offer.addresses.clone(),
            offer.grant.clone(),
            finding.terms.clone(),
        );
        Ok(Source {
            host,
            manifest,
            addresses,
            grant,
            is_shared: finding.shared && view.is_none(),
            view,
            terms,
        })
    }

    /// Has the ledger record a leg at this source, and returns the source with its grant. A second
    /// try outlasts an election, and counts once.
    pub(crate) async fn open_use(
        &self,
        want: &Want,
        at: &Source,
        leg: Leg,
        accept: &[String],
    ) -> Result<Source> {
        let accepted = at
            .terms
            .iter()
            .filter(|terms| accept.contains(&terms.name))
            .map(|terms| {
                let acceptance = Acceptance {
                    author: terms.author.clone(),
                    name: terms.name.clone(),
                    text: Acceptance::digest(&terms.text),
                    time: self.now(),
                };
                Signed::new(
                    &acceptance,
                    &self.signer_for(&want.persona),
                    self.state().trust.network(),
                )
            });
        let want = Want {
            stage: Stage::Opening {
                leg,
                acceptances: accepted.collect(),
                rendition: match &at.view {
                    Some(Viewing::Made(rendition)) => Some(rendition.clone()),
                    _ => None,
                },
            },
            ..want.clone()
        };
        let open = async || self.offered(&want, HostChoice::Only(at.host.key)).await;
        let opened = match open().await {
            Err(error) if error.kind == ErrorKind::Unavailable => open().await,
            opened => opened,
        };
        opened?
            .into_iter()
            .find(|source| source.grant.is_some())
            .ok_or_else(|| Error::stale("no grant came with the use"))
    }
}

fn why_no_offer(want: &Want, finding: &Finding, silent: &[MemberName]) -> Error {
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
        Some([(_, refusal), ..]) if is_put => {
            Error::denied(format_args!("you may not write {item} ({refusal})"))
        }
        // A silent supernode may have a host that would serve, but the owner's word is the same there.
        Some([(host, refusal), ..])
            if silent.is_empty() || refusal.block == Block::Access.to_string() =>
        {
            Error::denied(format_args!(
                "you may not get {item} ({refusal}, at {host}); `phera-node explain {item}` says more"
            ))
        }
        _ if is_put => Error::unavailable(format_args!(
            "no host that would take a new version of {item} is online; try again later"
        )),
        _ => Error::unavailable(format_args!(
            "no host that would serve version {version} of {item} is online; try again later"
        )),
    }
}
