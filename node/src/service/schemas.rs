//! `schema`: registering schemas, and setting the policies that cover their instances.

use std::sync::Arc;

use phera_wire::{Bundle, Digest, Label, PolicyText, Result};

use super::in_force;
use super::review::{PolicyOf, PolicyReviewer, Proposal};
use crate::audit::AuditLog;
use crate::catalog::SchemaRegistry;
use crate::reports::{Done, Findings, PolicyInForce, Rehearsed, Schemas, ShownPolicy, Supplier};
use crate::state::SharedState;
use crate::uplink::Releases;

pub(crate) struct SchemaService {
    state: Arc<SharedState>,
    registry: Arc<SchemaRegistry>,
    reviewer: Arc<PolicyReviewer>,
    audit: Arc<AuditLog>,
    releases: Arc<Releases>,
}

impl SchemaService {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        registry: &Arc<SchemaRegistry>,
        reviewer: &Arc<PolicyReviewer>,
        audit: &Arc<AuditLog>,
        releases: &Arc<Releases>,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            registry: registry.clone(),
            reviewer: reviewer.clone(),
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
        let of = PolicyOf::Schema(name.clone());
        let proposal = policy
            .as_ref()
            .map(|it| self.reviewer.propose_policy(&of, it));
        let adding = self.registry.add(name.clone(), bundle, policy);
        let done = self
            .audit
            .record_change("schema-add", None, detail, adding)
            .await;
        self.in_force(name.as_str(), done, proposal).await
    }

    pub(crate) async fn remove(&self, name: &str) -> Result<Done> {
        let (detail, removing) = (Some(name.to_owned()), async { self.registry.remove(name) });
        self.audit
            .record_change("schema-remove", None, detail, removing)
            .await
    }

    pub(crate) fn show_policy(&self, name: &str) -> Result<ShownPolicy> {
        let state = self.state.read();
        let schema = state.schema(name)?;
        let blocks = in_force::of_item(&state, Some(schema), &PolicyText::default());
        Ok(ShownPolicy::new(
            Supplier::Schema,
            None,
            schema.policy.text.clone(),
            blocks,
        ))
    }

    /// What [`Self::set_policy`] would refuse, open and warn of.
    pub(crate) async fn rehearse_policy(
        &self,
        name: &str,
        policy: PolicyText,
    ) -> Result<Rehearsed> {
        let proposal = self.propose(name, &policy)?;
        let of_view = self.registry.try_policy(name, policy).await?;
        let mut findings = self.reviewer.review(proposal).await?;
        findings.warnings.extend(of_view);
        Ok(findings.into())
    }

    fn propose(&self, name: &str, policy: &PolicyText) -> Result<Proposal> {
        let of = PolicyOf::Schema(self.state.read().schema(name)?.name.clone());
        Ok(self.reviewer.propose_policy(&of, policy))
    }

    pub(crate) async fn set_policy(&self, name: &str, policy: PolicyText) -> Result<PolicyInForce> {
        let detail = Some(format!("schema {name}, {}", Digest::of("policy", &policy)));
        let proposal = self.propose(name, &policy).ok();
        let setting = self.registry.set_policy(name, policy);
        let done = self
            .audit
            .record_change("policy-set", None, detail, setting)
            .await;
        self.in_force(name, done, proposal).await
    }

    async fn in_force(
        &self,
        name: &str,
        done: Result<Done>,
        proposal: Option<Proposal>,
    ) -> Result<PolicyInForce> {
        let (done, findings) = match proposal {
            Some(proposal) => {
                let (done, mut findings) = self.reviewer.conclude(proposal, done).await?;
                findings
                    .warnings
                    .extend(self.registry.view_warnings(name).await?);
                (done, findings)
            }
            None => (done?, Findings::default()),
        };
        let rules = {
            let state = self.state.read();
            state.trust.rules(&state.schema(name)?.policy)
        };
        let upgrades = self.releases.lacking(rules.requirements().clone()).await;
        Ok(PolicyInForce::new(done, Vec::new(), upgrades, findings))
    }
}
