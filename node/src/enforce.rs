//! What a host allows. It believes only its own supernode's grants, and by default not even those
//! alone: it evaluates the owner's policy and its own again.

use std::sync::Arc;

use phera_net::terminal::size;
use phera_policy::usage::Demand;
use phera_policy::{Action, Block, Policy, Request};
use phera_wire::message::{Assign, Fetch, Ruling, Upload};
use phera_wire::{
    Error, Grant, GrantAction, Item, Key, Leg, Manifest, Member, Resources, Result, Signed,
    StorageLimits, Term, Time, Verified, Version,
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

/// A grant that this host's supernode really signed, in the hands of its subject.
pub(crate) struct Pass {
    grant: Verified<Grant>,
    manager: Manager,
    pub(crate) reader: Arc<Member>,
    as_host: Option<Resources>,
    /// When the transfer began, by this host's own clock.
    began: Time,
}

impl Pass {
    pub(crate) fn leg(&self) -> Option<Leg> {
        self.grant.leg
    }
}

/// What a pass may read now.
pub(crate) struct Allowed {
    pub(crate) manifest: Manifest,
    /// The conditions that only the ledger can settle.
    pub(crate) guards: Vec<Term>,
}

pub(crate) struct Enforcer<'a> {
    pub(crate) state: &'a State,
    pub(crate) recheck: bool,
    pub(crate) resources: Resources,
    pub(crate) now: Time,
}

impl Enforcer<'_> {
    /// Checks the signatures on a request, which may carry on an `earlier` one. Until they hold,
    /// nothing is said about any item.
    pub(crate) fn admit(
        &self,
        manager: Manager,
        peer: Key,
        fetch: &Fetch,
        earlier: Option<&Pass>,
    ) -> Result<Pass> {
        let grant = self.verify(manager, &fetch.grant)?;
        let action = if fetch.as_host.is_some() {
            GrantAction::Copy
        } else {
            GrantAction::Get
        };
        grant.check_binding(peer, self.state.me.key, action)?;
        let belongs = earlier.map_or(grant.began == grant.issued, |earlier| {
            grant.leg == earlier.grant.leg && grant.began >= earlier.grant.began
        });
        if !belongs {
            return Err(Error::stale(
                "the grant renews another transfer than this one; ask for a new one",
            ));
        }
        let reader = self.state.trust.member(&fetch.passport, peer, self.now)?;
        Ok(Pass {
            grant,
            manager,
            reader,
            as_host: fetch.as_host,
            began: earlier.map_or(self.now, |earlier| earlier.began),
        })
    }

    /// A running transfer asks this again whenever anything changes, and as time passes.
    pub(crate) fn check(&self, pass: &Pass) -> Result<Allowed> {
        let Self { state, now, .. } = *self;
        let (grant, trust) = (&pass.grant, &state.trust);
        self.check_parties(pass)?;
        grant.check_current(pass.manager.time(now))?;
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
        if self.recheck && pass.reader.impersonates(item.owner()) {
            return Err(Error::denied(
                "the credential has the owner's name, but not the owner's key",
            ));
        }
        let guards = match pass.as_host {
            Some(figures) if self.recheck => item
                .may_be_copied_by(&pass.reader, figures, version, now)
                .map(|()| Vec::new())?,
            Some(_) => Vec::new(),
            None => self.check_reading(pass, item, version)?,
        };
        self.check_policy_versions(grant, item)?;
        Ok(Allowed {
            manifest: version.manifest.clone(),
            guards,
        })
    }

    fn check_parties(&self, pass: &Pass) -> Result<()> {
        let trust = &self.state.trust;
        trust.check_current(&pass.reader, self.now)?;
        trust.check_current(&self.state.me, self.now)?;
        trust
            .supernode(pass.manager.key, self.now)
            .map(drop)
            .map_err(Error::stale)
    }

    /// Usage clauses are checked even by a host that trusts its grants: nobody else is there
    /// during the use.
    fn check_reading(&self, pass: &Pass, item: &Item, version: &Version) -> Result<Vec<Term>> {
        let (me, serving) = (&self.state.me, self.state.policy.rules.get(Block::Serving));
        let host = me.host_attributes(self.resources);
        let request = item
            .request(Action::Get, version, &host, pass.began)
            .subject(pass.reader.attributes());
        if self.recheck {
            require(Block::Access, item.access(), &request)?;
            require(Block::Serving, serving, &request)?;
        }
        let terms = item.get_terms((me.name(), serving), &request, self.now);
        Term::first_broken(&terms, self.now > pass.began).map_or(Ok(()), Err)?;
        if pass.leg().is_none()
            && (terms.iter().any(Term::needs_ledger) || !self.state.trust.taint(version).is_clean())
        {
            return Err(Error::stale(
                "this use needs the ledger, and the grant shows no record there; ask for a new one",
            ));
        }
        Ok(ongoing_guards(terms))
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
        let reader = self.state.trust.member(&upload.passport, peer, self.now)?;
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
            manager,
            reader,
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
        item.check_writable(&pass.reader, manifest)?;
        let draft = Version::draft(&upload.manifest, manifest.clone());
        if !self.state.owns(item) {
            self.check_hosting(item, &draft, self.resources)?;
        }
        let request = item
            .request(Action::Put, &draft, item.owner().attributes(), pass.began)
            .subject(pass.reader.attributes());
        let terms = item.access_terms(&request, self.now);
        Term::first_broken(&terms, self.now > pass.began).map_or(Ok(ongoing_guards(terms)), Err)
    }

    /// Checks an order to host a replica, and returns its item with the figures that it was judged by.
    pub(crate) fn accept(
        &self,
        manager: Manager,
        assign: &Assign,
    ) -> Result<(Arc<Item>, Resources)> {
        let Self { state, now, .. } = *self;
        let grant = self.verify(manager, &assign.grant)?;
        let item = state.trust.verify_item(&assign.dossier)?;
        grant.check_binding(item.owner().key, state.me.key, GrantAction::Place)?;
        grant.check_current(manager.time(now))?;
        let latest = item.latest().filter(|latest| {
            grant.item == *item.name() && grant.version == latest.manifest.version
        });
        let latest =
            latest.ok_or_else(|| Error::denied("the grant is for another item or version"))?;
        state.trust.check_not_revoked(item.owner())?;
        let row = state.catalog.get(item.name());
        if let Some(known) = row.map(|row| &row.item)
            && state
                .trust
                .merge(&item, known)
                .as_ref()
                .unwrap_or(known)
                .dossier()
                .record
                != assign.dossier.record
        {
            return Err(Error::denied(format_args!(
                "this host knows revision {} of {}, and its policy cannot be rolled back",
                known.revision(),
                item.name()
            )));
        }
        if item.wanted() == 0 || state.owns(&item) {
            return Err(Error::denied("its owner wants no replica here"));
        }
        // Earlier versions make way for the newest if they must.
        let figures = self
            .resources
            .without(row.map_or(0, |row| row.bytes_for_others(state.me.key)));
        if self.recheck {
            let host = state.me.host_attributes(figures);
            require(
                Block::Placement,
                item.placement(),
                &item.request(Action::Place, latest, &host, now),
            )?;
        }
        self.check_hosting(&item, latest, figures)?;
        self.check_policy_versions(&grant, &item)?;
        Ok((item, figures))
    }

    /// A host's own terms hold whether or not it rechecks.
    pub(crate) fn check_hosting(
        &self,
        item: &Item,
        version: &Version,
        figures: Resources,
    ) -> Result<()> {
        let host = self.state.me.host_attributes(figures);
        require(
            Block::Hosting,
            self.state.policy.rules.get(Block::Hosting),
            &item.request(Action::Place, version, &host, self.now),
        )
    }

    /// Whether a version fits the disk, the capacity and every `limit ... stored`, beside what is
    /// `coming`, and with or without the item's earlier versions.
    pub(crate) fn check_room(
        &self,
        wanted: (&Item, &Version),
        coming: &[(Arc<Item>, Arc<Version>)],
        keeps_earlier: bool,
    ) -> Result<()> {
        let (state, name, needed) = (self.state, wanted.0.name(), wanted.1.manifest.stored_size());
        let earlier = state
            .catalog
            .get(name)
            .filter(|_| !keeps_earlier)
            .map_or(0, |row| row.bytes_for_others(state.me.key));
        let figures = self.resources.without(earlier);
        if !figures.has_room_for(needed) {
            return Err(Error::failed(format_args!(
                "not enough room: {} free, {} needed",
                size(figures.free),
                size(needed)
            )));
        }
        let held = state
            .replicas()
            .filter(|(item, _)| keeps_earlier || item.name() != name);
        let others = held.chain(coming.iter().map(|(item, version)| (&**item, &**version)));
        let limits = StorageLimits {
            hosting: state.policy.rules.get(Block::Hosting),
            host: &state.me.host_attributes(figures),
            now: self.now,
        };
        limits
            .refusal(wanted, others)
            .map_or(Ok(()), |refusal| Err(Error::denied(refusal)))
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
        Err(Error::stale(
            "the grant was decided under other policies than are now in force; ask for a new one",
        ))
    }
}

fn require(block: Block, policy: &Policy, request: &Request<'_>) -> Result<()> {
    Ruling::refusal(block, policy, request).map_or(Ok(()), |refusal| Err(Error::denied(refusal)))
}

fn ongoing_guards(mut terms: Vec<Term>) -> Vec<Term> {
    terms.retain(|term| matches!(term.clause.demand, Demand::Guard { ongoing: true, .. }));
    terms
}
