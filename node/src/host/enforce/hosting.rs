//! What a host stores for others.

use std::sync::Arc;

use phera_net::terminal::size;
use phera_policy::{Action, Block};
use phera_wire::message::Assign;
use phera_wire::{
    Error, GrantAction, Item, ItemName, ReleaseInfo, Resources, Result, StorageLimits, Version,
};

use super::enforcer::{Enforcer, require};
use crate::uplink::Grantor;

impl Enforcer<'_> {
    /// Checks an order to host a replica. Returns its item, and the resources that the policies
    /// saw.
    pub(crate) fn accept(
        &self,
        grantor: Grantor,
        assign: &Assign,
    ) -> Result<(Arc<Item>, Resources)> {
        let Self { state, now, .. } = *self;
        let grant = self.verify(grantor, &assign.grant)?;
        let item = state.trust.verify_item(&assign.dossier)?;
        grant.check_binding(item.owner().key, state.me.key, GrantAction::Place)?;
        grant.check_current(grantor.time(now))?;
        let latest = item.latest().filter(|latest| {
            grant.item == *item.name() && grant.version == latest.manifest.version
        });
        let latest =
            latest.ok_or_else(|| Error::denied("the grant is for another item or version"))?;
        self.check_item(&item)?;
        let row = state.holdings.get(item.name());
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
        // The item's earlier versions count as free space, since they can be deleted for the
        // newest.
        let resources = self
            .resources
            .without(row.map_or(0, |row| row.bytes_for_others(state.me.key)));
        if self.recheck {
            let host = state.me.host_attributes(resources);
            let placing = item.request(state.trust.roles(), Action::Place, latest, &host, now);
            require(
                Block::Placement,
                item.placement().deciding(&placing),
                &placing,
            )?;
        }
        self.check_hosting(&item, latest, resources)?;
        self.check_policy_versions(&grant, &item)?;
        Ok((item, resources))
    }

    /// Checks an order to delete a replica. A supernode that lacks a feature of the item's policy,
    /// or of this host's, reads it as forbidding the replica. So its order counts only if this host
    /// finds the same.
    pub(crate) fn check_deletion(&self, supernode: &ReleaseInfo, item: &Item) -> Result<()> {
        let Self { state, now, .. } = *self;
        let can_read = |required| supernode.check(required, "its supernode");
        let Err(lack) =
            can_read(item.requirements()).and(can_read(state.policy.rules.requirements()))
        else {
            return Ok(());
        };
        let row = state.holdings.get(item.name());
        let resources = self
            .resources
            .without(row.map_or(0, |row| row.bytes_for_others(state.me.key)));
        let host = state.me.host_attributes(resources);
        let may_stay = item.latest().is_some_and(|latest| {
            let placing = item.request(state.trust.roles(), Action::Place, latest, &host, now);
            item.wanted() > 0
                && item.placement().permits(&placing)
                && self.check_hosting(item, latest, resources).is_ok()
        });
        match may_stay {
            true => Err(lack.context("this host keeps the replica")),
            false => Ok(()),
        }
    }

    /// The earlier versions of an item that a policy forbids here, or that the host has no room for.
    pub(crate) fn unwanted_versions(&self, name: &ItemName) -> Vec<u64> {
        let Self { state, now, .. } = *self;
        let Some(row) = state
            .holdings
            .get(name)
            .filter(|it| self.check_item(&it.item).is_ok())
        else {
            return Vec::new();
        };
        let (item, Ok(roles)) = (&*row.item, state.trust.readable_roles()) else {
            return Vec::new();
        };
        let resources = self.resources.without(row.bytes_for_others(state.me.key));
        let host = &state.me.host_attributes(resources);
        let hosting = state.policy.rules.get(Block::Hosting);
        let limits = StorageLimits {
            roles,
            hosting,
            host,
            now,
        };
        let mut excess = self.resources.used.saturating_sub(self.resources.capacity);
        let mut unwanted: Vec<&Version> = Vec::new();
        for version in row.held_versions() {
            let placing = item.request(roles, Action::Place, version, host, now);
            let is_counted = |(_, other): &(&Item, &Version)| {
                unwanted
                    .iter()
                    .chain([&version])
                    .all(|it| it.blob != other.blob)
            };
            let may_stay = item.latest().is_some_and(|it| it.blob == version.blob)
                || excess == 0
                    && item.placement().permits(&placing)
                    && hosting.permits(&placing)
                    && limits
                        .refusal((item, version), state.replicas().filter(is_counted))
                        .is_none();
            if !may_stay {
                excess = excess.saturating_sub(version.footprint);
                unwanted.push(version);
            }
        }
        unwanted.iter().map(|it| it.manifest.version).collect()
    }

    /// The host's own `hosting` block, which holds whether or not it rechecks.
    pub(crate) fn check_hosting(
        &self,
        item: &Item,
        version: &Version,
        resources: Resources,
    ) -> Result<()> {
        let host = self.state.me.host_attributes(resources);
        require(
            Block::Hosting,
            self.state.policy.rules.get(Block::Hosting),
            &item.request(
                self.state.trust.roles(),
                Action::Place,
                version,
                &host,
                self.now,
            ),
        )
    }

    /// Whether a version fits the disk, the capacity and every `limit ... stored`, counting the
    /// versions that are `coming`. Unless it `keeps_earlier`, the item's other versions do not
    /// count.
    pub(crate) fn check_room(
        &self,
        wanted: (&Item, &Version),
        coming: &[(Arc<Item>, Arc<Version>)],
        keeps_earlier: bool,
    ) -> Result<()> {
        let (state, name, needed) = (self.state, wanted.0.name(), wanted.1.footprint);
        let earlier = state
            .holdings
            .get(name)
            .filter(|_| !keeps_earlier)
            .map_or(0, |row| row.bytes_for_others(state.me.key));
        let resources = self.resources.without(earlier);
        if !resources.has_room_for(needed) {
            return Err(Error::failed(format_args!(
                "not enough room: {} free, {} needed",
                size(resources.free),
                size(needed)
            )));
        }
        let held = state
            .replicas()
            .filter(|(item, _)| keeps_earlier || item.name() != name);
        let others = held.chain(coming.iter().map(|(item, version)| (&**item, &**version)));
        let limits = StorageLimits {
            roles: state.trust.roles(),
            hosting: state.policy.rules.get(Block::Hosting),
            host: &state.me.host_attributes(resources),
            now: self.now,
        };
        limits
            .refusal(wanted, others)
            .map_or(Ok(()), |refusal| Err(Error::denied(refusal)))
    }
}
