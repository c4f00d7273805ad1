//! Who may read from this host: a get, a view, or a copy for another host.

use phera_policy::{Action, Block};
use phera_wire::message::{Fetch, Render};
use phera_wire::{
    Error, GrantAction, Item, Key, Manifest, Redaction, Result, Subject, Term, Time, Version,
};

use super::enforcer::{Enforcer, check_genuine, ongoing_guards, outdated, require};
use super::pass::Pass;
use crate::state::State;
use crate::uplink::Grantor;

/// What a pass may read now.
pub(crate) struct Allowed {
    pub(crate) manifest: Manifest,
    /// The conditions that only the ledger can settle.
    pub(crate) guards: Vec<Term>,
    /// What is hidden from the reader, if anything.
    pub(crate) redaction: Option<Redaction>,
}

/// What the policies make of one get.
#[derive(Default)]
pub(super) struct Reading {
    guards: Vec<Term>,
    pub(super) needs_ledger: bool,
    pub(super) redaction: Option<Redaction>,
}

impl Enforcer<'_> {
    /// Verifies the signatures on a request for bytes, which may renew an `earlier` pass. Its
    /// errors say nothing about any item, since the peer is not yet known.
    pub(crate) fn admit(
        &self,
        grantor: Option<Grantor>,
        peer: Key,
        fetch: &Fetch,
        earlier: Option<&Pass>,
    ) -> Result<Pass> {
        let grant = match grantor {
            Some(grantor) => self.verify(grantor, &fetch.grant)?,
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
        let is_this_transfers = earlier.map_or(grant.began == grant.issued, |earlier| {
            grant.leg == earlier.grant.leg
                && grant.began >= earlier.grant.began
                && grant.acting.is_like(&earlier.grant.acting)
                && grantor.is_none() == earlier.is_offline()
        });
        if !is_this_transfers {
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
            grantor,
            holder,
            as_host: fetch.as_host,
            part: earlier.and_then(|earlier| earlier.part.clone()),
            began: earlier.map_or(self.now, |earlier| earlier.began),
        })
    }

    /// The same for a request to make a view.
    pub(crate) fn admit_render(
        &self,
        grantor: Grantor,
        peer: Key,
        render: &Render,
    ) -> Result<Pass> {
        let grant = self.verify(grantor, &render.grant)?;
        grant.check_binding(peer, self.state.me.key, GrantAction::Render)?;
        Ok(Pass {
            holder: self.identify(
                peer,
                &render.passport,
                &grant.acting,
                grant.borrower.as_ref(),
            )?,
            grant,
            grantor: Some(grantor),
            as_host: None,
            part: None,
            began: self.now,
        })
    }

    /// What a pass allows now. A running transfer asks again whenever anything changes, and as time
    /// passes.
    pub(crate) fn check(&self, pass: &Pass) -> Result<Allowed> {
        let Self { state, now, .. } = *self;
        let (grant, trust) = (&pass.grant, &state.trust);
        self.check_parties(pass)?;
        grant.check_current(pass.grantor.map_or(now, |grantor| grantor.time(now)))?;
        let row = state.holdings.get(&grant.item);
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
        self.check_item(item)?;
        let Reading {
            guards, redaction, ..
        } = match pass.as_host {
            Some(resources) if self.recheck => {
                check_genuine(pass.node().impersonates(item.owner()))?;
                item.may_be_copied_by(
                    trust.readable_roles()?,
                    pass.node(),
                    resources,
                    version,
                    now,
                )?;
                Reading::default()
            }
            Some(_) => Reading::default(),
            None => self.check_get(pass, item, version)?,
        };
        self.check_policy_versions(grant, item)?;
        Ok(Allowed {
            manifest: version.manifest.clone(),
            guards,
            redaction,
        })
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
        let redaction = reading.redaction.as_ref().map(Redaction::digest);
        if pass.grant.veil != redaction && !(redaction.is_none() && pass.is_granted_its_part()) {
            return Err(Error::stale(
                "the grant is for a view or part that only other policies would give; ask for a new one",
            ));
        }
        if pass.grant.policies.network != self.state.trust.stamp_for(Some(&subject)) {
            return Err(outdated());
        }
        Ok(reading)
    }

    /// Evaluates the policies for a get. Usage clauses and views are worked out even without a
    /// `recheck`, since only the host is there throughout the use, and only it has the document.
    pub(super) fn check_reading(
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
            redaction: item.redaction(&request),
        })
    }
}
