//! What a host allows. It believes only its own supernode's grants, and by default not even those
//! alone: it evaluates the owner's policy and its own again.

mod hosting;
mod offline;

use std::sync::Arc;

use phera_policy::usage::Demand;
use phera_policy::{Action, Block, Policy, Request};
use phera_wire::audit::Event;
use phera_wire::message::{Fetch, Render, Ruling, Upload};
use phera_wire::{
    Acting, Card, CredentialChain, Error, Grant, GrantAction, Item, Key, Label, Leg, Manifest,
    Member, MemberName, Redaction, Resources, Result, Signed, Subject, Term, Time, Verified,
    Version,
};

use crate::state::State;

/// The supernode whose grants count.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Manager {
    pub(crate) key: Key,
    /// Its clock's lead over this node's. Grants are timed on their issuer's clock, so a few
    /// seconds' difference neither shortens nor stretches them.
    pub(crate) lead_millis: i64,
}

impl Manager {
    fn time(self, now: Time) -> Time {
        Time::from_millis(now.millis().saturating_add(self.lead_millis))
    }
}

/// Who is at the other end, by signatures that hold. Whether they still count is asked at each check.
struct Holder {
    node: Arc<Member>,
    roles: Vec<Label>,
    card: Option<Card>,
    borrower: Option<Arc<Member>>,
}

impl Holder {
    /// Whom the use is charged to.
    fn name(&self) -> &MemberName {
        let card = self.card.as_ref().map(|card| &card.name);
        let borrower = self.borrower.as_ref().map(|borrower| borrower.name());
        borrower.or(card).unwrap_or(self.node.name())
    }

    fn describe(&self, event: Event) -> Event {
        let event = event.with_roles(&self.roles);
        Event {
            subject: self.name().clone(),
            card: self.card.as_ref().map(|card| card.name.clone()),
            detail: event.detail.or_else(|| {
                self.card
                    .as_ref()
                    .map(|_| format!("at the node of {}", self.node.name()))
            }),
            ..event
        }
    }
}

/// A grant that really is from this host's supernode, or from the host itself while it is offline,
/// in the hands of its subject.
pub(crate) struct Pass {
    grant: Verified<Grant>,
    /// Absent for a grant of the host's own.
    manager: Option<Manager>,
    holder: Holder,
    as_host: Option<Resources>,
    /// When the transfer began, by this host's own clock.
    began: Time,
}

impl Pass {
    pub(crate) fn leg(&self) -> Option<Leg> {
        self.grant.leg
    }

    /// Whom the use is charged to.
    pub(crate) fn name(&self) -> &MemberName {
        self.holder.name()
    }

    pub(crate) fn node(&self) -> &Member {
        &self.holder.node
    }

    pub(crate) fn is_offline(&self) -> bool {
        self.manager.is_none()
    }

    /// Fills in who does what.
    pub(crate) fn describe(&self, event: Event) -> Event {
        let action = match self.grant.action {
            GrantAction::Get | GrantAction::Render => "get",
            GrantAction::Place => "place",
            GrantAction::Copy => "copy",
            GrantAction::Put => "put",
        };
        // The loans that it is joined to are timed by supernodes' clocks.
        let time = self
            .manager
            .map_or(event.when(), |it| it.time(event.when()));
        self.holder.describe(Event {
            time: time.timestamp(),
            action: action.into(),
            item: Some(self.grant.item.clone()),
            version: Some(self.grant.version),
            offline: self.is_offline(),
            view: self.grant.veil.is_some(),
            ..event
        })
    }
}

/// What a pass may read now.
pub(crate) struct Allowed {
    pub(crate) manifest: Manifest,
    /// The conditions that only the ledger can settle.
    pub(crate) guards: Vec<Term>,
    /// What it is seen through, if not whole.
    pub(crate) veil: Option<Redaction>,
}

/// What the policies make of one get.
#[derive(Default)]
struct Reading {
    guards: Vec<Term>,
    needs_ledger: bool,
    veil: Option<Redaction>,
}

pub(crate) struct Enforcer<'a> {
    pub(crate) state: &'a State,
    pub(crate) recheck: bool,
    pub(crate) serves_offline: bool,
    pub(crate) resources: Resources,
    pub(crate) now: Time,
}

impl Enforcer<'_> {
    /// Checks the signatures on a request, which may carry on an `earlier` one. Until they hold,
    /// nothing is said about any item.
    pub(crate) fn admit(
        &self,
        manager: Option<Manager>,
        peer: Key,
        fetch: &Fetch,
        earlier: Option<&Pass>,
    ) -> Result<Pass> {
        let grant = match manager {
            Some(manager) => self.verify(manager, &fetch.grant)?,
            None => fetch
                .grant
                .verify(self.state.me.key, self.state.trust.network())?,
        };
        let action = if fetch.as_host.is_some() {
            GrantAction::Copy
        } else {
            GrantAction::Get
        };
        grant.check_binding(peer, self.state.me.key, action)?;
        let belongs = earlier.map_or(grant.began == grant.issued, |earlier| {
            grant.leg == earlier.grant.leg
                && grant.began >= earlier.grant.began
                && grant.acting.is_like(&earlier.grant.acting)
                && manager.is_none() == earlier.is_offline()
        });
        if !belongs {
            return Err(Error::stale(
                "the grant renews another transfer than this one; ask for a new one",
            ));
        }
        let holder = self.identify(
            peer,
            &fetch.passport,
            &grant.acting,
            grant.borrower.as_ref(),
        )?;
        if earlier.is_some_and(|earlier| earlier.name() != holder.name()) {
            return Err(Error::denied("the card is now lent to another member"));
        }
        Ok(Pass {
            grant,
            manager,
            holder,
            as_host: fetch.as_host,
            began: earlier.map_or(self.now, |earlier| earlier.began),
        })
    }

    pub(crate) fn admit_render(
        &self,
        manager: Manager,
        peer: Key,
        render: &Render,
    ) -> Result<Pass> {
        let grant = self.verify(manager, &render.grant)?;
        grant.check_binding(peer, self.state.me.key, GrantAction::Render)?;
        Ok(Pass {
            holder: self.identify(
                peer,
                &render.passport,
                &grant.acting,
                grant.borrower.as_ref(),
            )?,
            grant,
            manager: Some(manager),
            as_host: None,
            began: self.now,
        })
    }

    fn identify(
        &self,
        peer: Key,
        passport: &CredentialChain,
        acting: &Acting,
        borrower: Option<&CredentialChain>,
    ) -> Result<Holder> {
        let trust = &self.state.trust;
        let node = trust.verify_chain(passport)?;
        node.check_holder(peer)?;
        let card = acting
            .card
            .as_ref()
            .map(|it| trust.presented_card(it, peer, self.now));
        let borrower = borrower
            .filter(|_| card.is_some())
            .map(|it| trust.verify_chain(it));
        Ok(Holder {
            node,
            roles: acting.checked_roles()?.to_vec(),
            card: card.transpose()?,
            borrower: borrower.transpose()?,
        })
    }

    /// What policies see of a pass's holder now.
    fn subject(&self, pass: &Pass) -> Result<Subject> {
        let (trust, holder) = (&self.state.trust, &pass.holder);
        match (&holder.card, &holder.borrower) {
            _ if pass.is_offline() => self.offline_subject(holder),
            (None, _) => trust.subject(&holder.node, &holder.roles),
            (Some(card), Some(borrower)) => {
                trust.card_subject(card, borrower, &holder.roles, self.now)
            }
            (Some(_), None) => Err(Error::denied("the grant does not say who has the card")),
        }
    }

    /// A running transfer asks this again whenever anything changes, and as time passes.
    pub(crate) fn check(&self, pass: &Pass) -> Result<Allowed> {
        let Self { state, now, .. } = *self;
        let (grant, trust) = (&pass.grant, &state.trust);
        self.check_parties(pass)?;
        grant.check_current(pass.manager.map_or(now, |manager| manager.time(now)))?;
        let row = state.catalog.get(&grant.item);
        let held = row.and_then(|row| {
            Some((
                &row.item,
                row.item
                    .version(grant.version)
                    .filter(|version| row.has(version))?,
            ))
        });
        let (item, version) = held.ok_or_else(|| {
            Error::not_found(format_args!("this host does not have {}", grant.item))
        })?;
        trust.check_not_revoked(item.owner())?;
        let Reading { guards, veil, .. } = match pass.as_host {
            Some(figures) if self.recheck => {
                check_genuine(pass.node().impersonates(item.owner()))?;
                item.may_be_copied_by(trust.readable_roles()?, pass.node(), figures, version, now)?;
                Reading::default()
            }
            Some(_) => Reading::default(),
            None => self.check_get(pass, item, version)?,
        };
        self.check_policy_versions(grant, item)?;
        Ok(Allowed {
            manifest: version.manifest.clone(),
            guards,
            veil,
        })
    }

    fn check_parties(&self, pass: &Pass) -> Result<()> {
        let trust = &self.state.trust;
        let Some(manager) = pass.manager else {
            return trust.check_current(&self.state.me, self.now);
        };
        trust.check_current(pass.node(), self.now)?;
        trust.check_current(&self.state.me, self.now)?;
        let supernode = trust.supernode(manager.key, self.now);
        supernode.map(drop).map_err(Error::stale)
    }

    fn check_get(&self, pass: &Pass, item: &Item, version: &Version) -> Result<Reading> {
        let subject = self.subject(pass)?;
        if pass.is_offline() {
            self.check_listed(&pass.holder, &subject, item.name())?;
            let checked = self.check_offline_reading(&subject, item, version, pass.began);
            return checked.map(|()| Reading::default());
        }
        let reading = self.check_reading(&subject, (item, version), pass.began, self.recheck)?;
        if reading.needs_ledger && pass.leg().is_none() && pass.grant.action == GrantAction::Get {
            return Err(Error::stale(
                "this use needs the ledger, and the grant shows no record there; ask for a new one",
            ));
        }
        if pass.grant.policies.network != self.state.trust.stamp_for(Some(&subject))
            || pass.grant.veil != reading.veil.as_ref().map(Redaction::digest)
        {
            return Err(outdated());
        }
        Ok(reading)
    }

    /// Usage clauses and views are worked out even without a `recheck`: nobody else is there during
    /// the use, and nobody else has the document.
    fn check_reading(
        &self,
        subject: &Subject,
        (item, version): (&Item, &Version),
        began: Time,
        recheck: bool,
    ) -> Result<Reading> {
        let State {
            me, trust, policy, ..
        } = self.state;
        let (serving, host) = (
            policy.rules.get(Block::Serving),
            me.host_attributes(self.resources),
        );
        let request = subject.asks(item.request(trust.roles(), Action::Get, version, &host, began));
        if recheck {
            check_genuine(subject.impersonates(item.owner()))?;
            require(Block::Access, item.access().deciding(&request), &request)?;
            require(Block::Serving, serving, &request)?;
        }
        let terms = item.get_terms((me.name(), serving), &request, self.now);
        Term::first_broken(&terms, self.now > began).map_or(Ok(()), Err)?;
        let needs_ledger = terms.iter().any(Term::needs_ledger)
            || subject.duties().is_some()
            || !trust.taint(version).is_clean();
        Ok(Reading {
            guards: ongoing_guards(terms),
            needs_ledger,
            veil: item.redaction(&request),
        })
    }

    pub(crate) fn admit_upload(
        &self,
        manager: Manager,
        peer: Key,
        upload: &Upload,
    ) -> Result<(Pass, Manifest)> {
        let grant = self.verify(manager, &upload.grant)?;
        grant.check_binding(peer, self.state.me.key, GrantAction::Put)?;
        grant.check_current(manager.time(self.now))?;
        let holder = self.identify(peer, &upload.passport, &grant.acting, None)?;
        let manifest = (*upload.manifest.verify(peer, self.state.trust.network())?).clone();
        manifest.check()?;
        if (&manifest.item, manifest.version) != (&grant.item, grant.version)
            || grant
                .leg
                .is_none_or(|leg| leg.bytes < manifest.stored_size())
        {
            return Err(Error::denied(
                "the grant is for another item, version or size",
            ));
        }
        self.now.check_clock(manifest.published, "the version")?;
        let pass = Pass {
            grant,
            manager: Some(manager),
            holder,
            as_host: None,
            began: self.now,
        };
        self.check_upload(&pass, upload, &manifest)
            .map(|_| (pass, manifest))
    }

    /// A write is always checked against the owner's policy, as every other host will check it.
    /// Its lock, and not its grant, bounds how long it may take.
    pub(crate) fn check_upload(
        &self,
        pass: &Pass,
        upload: &Upload,
        manifest: &Manifest,
    ) -> Result<Vec<Term>> {
        self.check_parties(pass)?;
        let row = self
            .state
            .catalog
            .get(&manifest.item)
            .filter(|row| self.state.owns(&row.item) || !row.held.is_empty());
        let item = &row
            .ok_or_else(|| {
                Error::unavailable(format_args!("this host does not have {}", manifest.item))
            })?
            .item;
        self.state.trust.check_not_revoked(item.owner())?;
        let (subject, roles) = (self.subject(pass)?, self.state.trust.roles());
        item.check_writable(roles, pass.node(), manifest)?;
        let draft = item.draft(&upload.manifest, manifest.clone());
        if !self.state.owns(item) {
            self.check_hosting(item, &draft, self.resources)?;
        }
        let request = item.request(
            roles,
            Action::Put,
            &draft,
            item.owner().attributes(),
            pass.began,
        );
        let request = subject.asks(request);
        let earlier = item
            .latest()
            .map_or(&draft.attributes, |latest| &latest.attributes);
        item.put_refusal(&request, earlier)
            .map_or(Ok(()), |refusal| Err(Error::denied(refusal)))?;
        let terms = item.access_terms(&request, self.now);
        Term::first_broken(&terms, self.now > pass.began).map_or(Ok(ongoing_guards(terms)), Err)
    }

    fn verify(&self, manager: Manager, grant: &Signed<Grant>) -> Result<Verified<Grant>> {
        if grant.signer() != manager.key {
            // This is innocent just after a host has moved, so the reader may ask again.
            let kind = if self.state.trust.known_supernode(grant.signer()).is_some() {
                Error::stale
            } else {
                Error::denied
            };
            return Err(kind(
                "the grant is not from the supernode that manages this host",
            ));
        }
        grant.verify(manager.key, self.state.trust.network())
    }

    /// A grant dies with the policies behind it, which is how a host that does not recheck
    /// still stops when they tighten.
    fn check_policy_versions(&self, grant: &Grant, item: &Item) -> Result<()> {
        if grant.policies.item == item.revision()
            && grant.policies.host == self.state.policy.claim.version
        {
            return Ok(());
        }
        Err(outdated())
    }
}

fn outdated() -> Error {
    Error::stale(
        "the grant was decided under other policies than are now in force; ask for a new one",
    )
}

fn check_genuine(impersonates_owner: bool) -> Result<()> {
    match impersonates_owner {
        true => Err(Error::denied(
            "the credential has the owner's name, but not the owner's key",
        )),
        false => Ok(()),
    }
}

fn require(block: Block, policy: &Policy, request: &Request<'_>) -> Result<()> {
    Ruling::refusal(block, policy, request).map_or(Ok(()), |refusal| Err(Error::denied(refusal)))
}

fn ongoing_guards(mut terms: Vec<Term>) -> Vec<Term> {
    terms.retain(|term| matches!(term.clause.demand, Demand::Guard { ongoing: true, .. }));
    terms
}
