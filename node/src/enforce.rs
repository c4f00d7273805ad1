//! What a host allows. It believes only its own supernode's grants, and by default not even those
//! alone: it evaluates the owner's policy and its own again.

use std::sync::Arc;

use phera_net::terminal::size;
use phera_policy::{Action, Block, Policy, Request};
use phera_wire::message::{Assign, Fetch, Ruling};
use phera_wire::{
    Error, Grant, GrantAction, Item, Key, Manifest, Member, Resources, Result, Signed, Time,
    Verified,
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
}

pub(crate) struct Enforcer<'a> {
    pub(crate) state: &'a State,
    pub(crate) recheck: bool,
    pub(crate) resources: Resources,
    pub(crate) now: Time,
}

impl Enforcer<'_> {
    /// Checks the signatures on a request. Until they hold, nothing is said about any item.
    pub(crate) fn admit(&self, manager: Manager, peer: Key, fetch: &Fetch) -> Result<Pass> {
        let grant = self.verify(manager, &fetch.grant)?;
        let action = if fetch.as_host.is_some() {
            GrantAction::Copy
        } else {
            GrantAction::Get
        };
        grant.check_binding(peer, self.state.me.key, action)?;
        let reader = self.state.trust.member(&fetch.passport, peer, self.now)?;
        Ok(Pass {
            grant,
            manager,
            reader,
            as_host: fetch.as_host,
        })
    }

    /// What a pass may read now. A running transfer asks again whenever anything changes.
    pub(crate) fn check(&self, pass: &Pass) -> Result<Manifest> {
        let Self { state, now, .. } = *self;
        let (grant, trust) = (&pass.grant, &state.trust);
        trust.check_current(&pass.reader, now)?;
        trust.check_current(&state.me, now)?;
        trust
            .supernode(pass.manager.key, now)
            .map_err(Error::stale)?;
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
        if self.recheck {
            if pass.reader.impersonates(item.owner()) {
                return Err(Error::denied(
                    "the credential has the owner's name, but not the owner's key",
                ));
            }
            match pass.as_host {
                Some(figures) => item.may_be_copied_by(&pass.reader, figures, version, now)?,
                None => {
                    let host = state.me.host_attributes(self.resources);
                    let request = item
                        .request(Action::Get, version, &host, now)
                        .subject(pass.reader.attributes());
                    require(Block::Access, item.access(), &request)?;
                    require(
                        Block::Serving,
                        state.policy.rules.get(Block::Serving),
                        &request,
                    )?;
                }
            }
        }
        self.check_policy_versions(grant, item)?;
        Ok(version.manifest.clone())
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
        if let Some(known) = state.catalog.get(item.name()).map(|row| &row.item)
            && !known.is(&assign.dossier)
            && !state.trust.supersedes(&item, known)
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
        let figures = self.resources.without(
            state
                .catalog
                .get(item.name())
                .map_or(0, |row| row.bytes_for_others(state.me.key)),
        );
        if self.recheck {
            let host = state.me.host_attributes(figures);
            let request = item.request(Action::Place, latest, &host, now);
            require(Block::Placement, item.placement(), &request)?;
        }
        self.check_hosting(&item, figures)?;
        self.check_policy_versions(&grant, &item)?;
        let (needed, free) = (latest.manifest.stored_size(), figures.free);
        if !figures.has_room_for(needed) {
            return Err(Error::failed(format_args!(
                "not enough room: {} free, {} needed",
                size(free),
                size(needed)
            )));
        }
        Ok((item, figures))
    }

    /// A host's own terms hold whether or not it rechecks.
    pub(crate) fn check_hosting(&self, item: &Item, figures: Resources) -> Result<()> {
        let Some(latest) = item.latest() else {
            return Ok(());
        };
        let host = self.state.me.host_attributes(figures);
        require(
            Block::Hosting,
            self.state.policy.rules.get(Block::Hosting),
            &item.request(Action::Place, latest, &host, self.now),
        )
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
