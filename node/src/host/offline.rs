//! Granting a get with no supernode in reach. The host signs the grant itself.

use std::sync::Arc;
use std::time::Duration;

use phera_wire::audit::{Event, Kind};
use phera_wire::message::{Content, Offer, Visit};
use phera_wire::{Error, ErrorKind, Key, Result};

use super::gate::Gate;
use crate::audit::AuditLog;
use crate::state::Signer;

pub(crate) struct OfflineServer {
    gate: Arc<Gate>,
    audit: Arc<AuditLog>,
    signer: Signer,
    grant_life: Duration,
}

impl OfflineServer {
    pub(crate) fn new(
        gate: &Arc<Gate>,
        audit: &Arc<AuditLog>,
        signer: &Signer,
        grant_life: Duration,
    ) -> Arc<Self> {
        Arc::new(Self {
            gate: gate.clone(),
            audit: audit.clone(),
            signer: signer.clone(),
            grant_life,
        })
    }

    pub(crate) fn offer(&self, peer: Key, visit: &Visit) -> Result<Offer> {
        let visitor = self.gate.enforce(|it| it.identify_visitor(peer, visit))?;
        if self.audit.is_full() {
            return Err(Error::unavailable(
                "this host's audit trail is full; it needs to reach a supernode",
            ));
        }
        let (granted, me, resources) = self.gate.enforce(|enforcer| {
            let granted = enforcer.grant_offline(&visitor, visit, self.grant_life);
            (granted, enforcer.state.me.clone(), enforcer.resources)
        });
        let (grant, item) = granted.inspect_err(|error| {
            if self.audit.may_record_refusal() {
                let event = visitor.describe(Event {
                    item: Some(visit.item.clone()),
                    hidden: error.kind == ErrorKind::NotFound,
                    ..self.audit.event_here(Kind::Decision, "get")
                });
                self.audit.record(&event.refused(error));
            }
        })?;
        let version = item
            .version(grant.version)
            .ok_or_else(|| Error::stale("it has changed"))?;
        Ok(Offer {
            host: me.chain().clone(),
            resources,
            addresses: Vec::new(),
            content: Content::Whole(version.edition.manifest.clone()),
            owner: item.owner().chain().clone(),
            grant: Some(self.signer.sign(&grant)),
        })
    }
}
