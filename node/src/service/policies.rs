//! Showing, checking and setting the policy of the node or of one of its items.

use std::sync::Arc;

use phera_policy::{Block, Document};
use phera_wire::{Digest, Error, NodePolicy, PolicyText, Result};
use schemars::JsonSchema;
use serde::Deserialize;

use super::in_force;
use super::review::{PolicyOf, PolicyReviewer};
use crate::audit::AuditLog;
use crate::catalog::{ItemEditor, check_item_policy, check_node_policy, classed_otherwise};
use crate::reports::{PolicyInForce, Problem, Rehearsed, Review, ShownPolicy, Supplier};
use crate::state::SharedState;
use crate::uplink::Releases;

pub(crate) struct PolicyService {
    state: Arc<SharedState>,
    editor: Arc<ItemEditor>,
    reviewer: Arc<PolicyReviewer>,
    audit: Arc<AuditLog>,
    releases: Arc<Releases>,
}

impl PolicyService {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        editor: &Arc<ItemEditor>,
        reviewer: &Arc<PolicyReviewer>,
        audit: &Arc<AuditLog>,
        releases: &Arc<Releases>,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            editor: editor.clone(),
            reviewer: reviewer.clone(),
            audit: audit.clone(),
            releases: releases.clone(),
        })
    }

    /// With no item, the node's own.
    pub(crate) fn show(&self, item: Option<&str>) -> Result<ShownPolicy> {
        let item = item.map(|it| self.state.item_name(it)).transpose()?;
        let state = self.state.read();
        Ok(match item {
            None => {
                let NodePolicy { version, policy } = state.policy.claim.clone();
                ShownPolicy::new(
                    Supplier::Node,
                    Some(version),
                    policy.text,
                    in_force::of_node(&state),
                )
            }
            Some(item) => {
                let record = state.own_record(&item)?.item.record();
                let blocks = in_force::of_item(&state, record.schema.as_ref(), &record.policy);
                ShownPolicy::new(
                    Supplier::Item,
                    Some(record.revision),
                    record.policy.text,
                    blocks,
                )
            }
        })
    }

    /// What [`Self::set`] would refuse, open and warn of.
    pub(crate) async fn rehearse(
        &self,
        item: Option<&str>,
        policy: PolicyText,
    ) -> Result<Rehearsed> {
        let name = item.map(|it| self.state.item_name(it)).transpose()?;
        let of_view = match &name {
            Some(name) => self.editor.check_item_policy(name, &policy).await?.1,
            None => check_node_policy(&policy).map(|()| Vec::new())?,
        };
        let of = name.map_or(PolicyOf::Node, PolicyOf::Item);
        let proposal = self.reviewer.propose_policy(&of, &policy);
        let mut findings = self.reviewer.review(proposal).await?;
        findings.warnings.extend(of_view);
        Ok(findings.into())
    }

    /// With no item, the node's own. It returns once the policy is in force in the network.
    pub(crate) async fn set(
        &self,
        item: Option<&str>,
        policy: PolicyText,
    ) -> Result<PolicyInForce> {
        let name = item.map(|it| self.state.item_name(it)).transpose()?;
        let digest = Some(Digest::of("policy", &policy).to_string());
        let of = name.clone().map_or(PolicyOf::Node, PolicyOf::Item);
        let proposal = self.reviewer.propose_policy(&of, &policy);
        let setting = async {
            match &name {
                Some(name) => self.editor.set_item_policy(name, policy).await,
                None => Ok((self.editor.set_node_policy(policy).await?, Vec::new())),
            }
        };
        let outcome = self
            .audit
            .record_change("policy-set", item, digest, setting)
            .await;
        let ((done, of_view), mut findings) = self.reviewer.conclude(proposal, outcome).await?;
        findings.warnings.extend(of_view);
        let upgrades = match &name {
            Some(name) => self.releases.lacking_for(name).await,
            None => {
                let required = self.state.read().policy.rules.requirements().clone();
                self.releases.lacking(required).await
            }
        };
        let item = name.and_then(|name| self.state.read().item(&name));
        let unlike = item.map_or_else(Vec::new, |it| classed_otherwise(&it));
        Ok(PolicyInForce::new(done, unlike, upgrades, findings))
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Draft")]
pub(crate) struct PolicyDraft {
    /// In the policy language, or XACML.
    policy: String,
    /// The item that it is for; if absent, this node.
    pub(crate) item: Option<String>,
    /// The block that an XACML policy stands for.
    block: Option<String>,
    /// The XACML policies that it refers to.
    #[serde(default)]
    references: Vec<String>,
}

impl PolicyDraft {
    fn source(&self) -> Result<phera_policy::Source> {
        let block = self.block.as_deref().map(str::parse::<Block>).transpose();
        Ok(phera_policy::Source {
            text: self.policy.clone(),
            references: self.references.clone(),
            block: block.map_err(Error::bad_input)?,
        })
    }

    /// Its text, if it parses and holds only blocks that belong there. It blocks.
    pub(crate) fn checked(&self) -> Result<PolicyText> {
        let text = PolicyText::from(self.source()?.without_unused_references());
        match self.item {
            Some(_) => check_item_policy(&text)?,
            None => check_node_policy(&text)?,
        }
        Ok(text)
    }

    /// What looks wrong in its text alone. It blocks.
    pub(crate) fn warnings(&self) -> Result<Vec<String>> {
        let document = Document::parse(&self.source()?).map_err(Error::bad_input)?;
        Ok(document
            .warnings()
            .iter()
            .map(ToString::to_string)
            .collect())
    }

    /// Its errors and likely mistakes. It blocks.
    pub(crate) fn review(&self) -> Result<Review> {
        let (mut blocks, mut problems) = (Vec::new(), Vec::new());
        match Document::parse(&self.source()?) {
            Err(error) => problems.push(Problem::at("error", error.line(), error.column(), error)),
            Ok(document) => {
                blocks.extend(document.blocks().map(|block| block.to_string()));
                problems.extend(self.checked().err().map(|error| Problem {
                    severity: "error",
                    line: None,
                    column: None,
                    message: error.message,
                }));
                let warnings = document.warnings().into_iter();
                problems
                    .extend(warnings.map(|it| Problem::at("warning", it.line(), it.column(), it)));
            }
        }
        Ok(Review {
            valid: problems.iter().all(|problem| problem.severity != "error"),
            blocks,
            problems,
        })
    }
}
