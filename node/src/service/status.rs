//! `status`: the node at a glance.

use std::sync::Arc;

use phera_net::web::Links;
use phera_wire::ReleaseInfo;

use super::health::HealthService;
use crate::host::Slots;
use crate::reports::Status;
use crate::state::{Capacity, SharedState};
use crate::uplink::{OwnAddresses, Uplink};

pub(crate) struct StatusService {
    state: Arc<SharedState>,
    capacity: Arc<Capacity>,
    uplink: Arc<Uplink>,
    addresses: Arc<OwnAddresses>,
    slots: Arc<Slots>,
    health: Arc<HealthService>,
    links: Links,
}

impl StatusService {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        capacity: &Arc<Capacity>,
        uplink: &Arc<Uplink>,
        addresses: &Arc<OwnAddresses>,
        slots: &Arc<Slots>,
        health: &Arc<HealthService>,
        links: Links,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            capacity: capacity.clone(),
            uplink: uplink.clone(),
            addresses: addresses.clone(),
            slots: slots.clone(),
            health: health.clone(),
            links,
        })
    }

    pub(crate) fn status(&self) -> Status {
        let (warnings, resources) = (self.health.warnings(), self.capacity.resources());
        let (state, release) = (self.state.read(), ReleaseInfo::current());
        let hosted = state.holdings.rows().filter(|row| !state.owns(&row.item));
        Status {
            member: state.me.name().clone(),
            supernode: self.uplink.supernode(),
            release: release.to_string(),
            features: release.features().iter().cloned().collect(),
            supernode_release: self.uplink.supernode_release().map(|it| it.to_string()),
            network: state.me.issuer().network.clone(),
            key: state.me.key.to_string(),
            pid: std::process::id(),
            addresses: self.addresses.direct(),
            attrs: state.me.profile.attrs.to_json(),
            roles: state.me.profile.roles.iter().cloned().collect(),
            holds: state
                .trust
                .roles()
                .held(state.me.attributes())
                .into_iter()
                .collect(),
            credential_expires: state.me.expires.to_string(),
            policy_version: state.policy.claim.version,
            items: state.own_items().count(),
            replicas: hosted
                .filter(|row| row.held_versions().next().is_some())
                .count(),
            used: resources.used,
            free: resources.free,
            sending: self.slots.in_use(),
            warnings,
            links: self.links.clone(),
        }
    }
}
