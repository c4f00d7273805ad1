//! `schema`: registering schemas, and setting the policies that cover their instances.

use std::sync::Arc;

use phera_wire::{Bundle, Digest, Label, PolicyText, Result};

use crate::audit::AuditLog;
use crate::catalog::SchemaRegistry;
use crate::reports::{Done, PolicyInForce, Schemas, ShownPolicy};
use crate::state::SharedState;
use crate::uplink::Releases;

pub(crate) struct SchemaService {
    state: Arc<SharedState>,
    registry: Arc<SchemaRegistry>,
    audit: Arc<AuditLog>,
    releases: Arc<Releases>,
}

impl SchemaService {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        registry: &Arc<SchemaRegistry>,
        audit: &Arc<AuditLog>,
        releases: &Arc<Releases>,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            registry: registry.clone(),
            audit: audit.clone(),
            releases: releases.clone(),
        })
    }

    pub(crate) fn list(&self) -> Result<Schemas> {
        self.registry.list()
    }

    pub(crate) async fn add(
        &self,
        name: Label,
        bundle: Bundle,
        policy: Option<PolicyText>,
    ) -> Result<PolicyInForce> {
        let detail = Some(name.to_string());
        let adding = self.registry.add(name.clone(), bundle, policy);
        let done = self
            .audit
            .record_change("schema-add", None, detail, adding)
            .await?;
        self.in_force(name.as_str(), done).await
    }

    pub(crate) async fn remove(&self, name: &str) -> Result<Done> {
        let (detail, removing) = (Some(name.to_owned()), async { self.registry.remove(name) });
        self.audit
            .record_change("schema-remove", None, detail, removing)
            .await
    }

    pub(crate) fn show_policy(&self, name: &str) -> Result<ShownPolicy> {
        Ok(ShownPolicy {
            version: None,
            policy: self.state.read().schema(name)?.policy.text.clone(),
        })
    }

    pub(crate) async fn set_policy(&self, name: &str, policy: PolicyText) -> Result<PolicyInForce> {
        let detail = Some(format!("schema {name}, {}", Digest::of("policy", &policy)));
        let setting = self.registry.set_policy(name, policy);
        let done = self
            .audit
            .record_change("policy-set", None, detail, setting)
            .await?;
        self.in_force(name, done).await
    }

    async fn in_force(&self, name: &str, done: Done) -> Result<PolicyInForce> {
        let rules = {
            let state = self.state.read();
            state.trust.rules(&state.schema(name)?.policy)
        };
        let upgrades = self.releases.lacking(rules.requirements().clone()).await;
        Ok(PolicyInForce {
            done,
            classed_otherwise: Vec::new(),
            upgrades,
        })
    }
}
