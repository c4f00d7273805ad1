//! Finding the slips in a change of policy that would succeed. A review never stands in the way of
//! the change: what it cannot find out, it leaves unsaid.

mod effects;
mod names;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use phera_net::Clock;
use phera_policy::review::{Mentions, Setting};
use phera_wire::message::{CheckRoles, MAX_CHECKED_ROLES, MisspeltRole};
use phera_wire::{Attrs, Digest, ItemName, Label, Layout, Manifest, PolicyText, Result, Schema};

use self::effects::{Change, Scope};
use self::names::KnownNames;
use crate::reports::Findings;
use crate::state::{Capacity, SharedState};
use crate::store::blocking;
use crate::uplink::Uplink;

/// Whose policy is set.
#[derive(Clone)]
pub(crate) enum PolicyOf {
    Node,
    Item(ItemName),
    Schema(Label),
}

/// A version that is about to be published. Where a field is absent, the item keeps what it has.
pub(crate) struct NextVersion<'a> {
    pub(crate) item: &'a ItemName,
    /// Zero will do if it is not yet known.
    pub(crate) size: u64,
    pub(crate) attrs: Option<&'a Attrs>,
    pub(crate) dataset: Option<&'a str>,
    pub(crate) schema: Option<&'a Schema>,
    pub(crate) policy: Option<&'a PolicyText>,
}

/// A change, with things as they stood before it. It can be reviewed after it is made, so that a
/// tighter policy never waits for its review.
pub(crate) struct Proposal {
    change: Change,
    /// Absent if the command gives none.
    policy: Option<PolicyText>,
}

pub(crate) struct PolicyReviewer {
    state: Arc<SharedState>,
    capacity: Arc<Capacity>,
    uplink: Arc<Uplink>,
    clock: Clock,
}

impl PolicyReviewer {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        capacity: &Arc<Capacity>,
        uplink: &Arc<Uplink>,
        clock: Clock,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            capacity: capacity.clone(),
            uplink: uplink.clone(),
            clock,
        })
    }

    pub(crate) fn propose_policy(&self, of: &PolicyOf, policy: &PolicyText) -> Proposal {
        let scope = match of {
            PolicyOf::Node => Scope::Node,
            PolicyOf::Item(name) => Scope::Item(name.clone()),
            PolicyOf::Schema(name) => Scope::Schema(name.clone()),
        };
        self.propose(scope, Some(policy))
    }

    pub(crate) fn propose_version(&self, next: &NextVersion<'_>) -> Proposal {
        let (earlier, owner) = {
            let state = self.state.read();
            (state.item(next.item), state.me.key)
        };
        let latest = earlier.as_ref().and_then(|it| Some(&it.latest()?.manifest));
        let dataset = next.dataset.map(String::from);
        let manifest = Manifest {
            item: next.item.clone(),
            owner,
            version: earlier
                .as_ref()
                .map_or(0, |it| it.last_version())
                .saturating_add(1),
            hash: Digest([0; 32]),
            size: next.size,
            layout: Layout::PLAIN_FILE,
            attrs: (next.attrs.or(latest.map(|it| &it.attrs)).cloned()).unwrap_or_default(),
            published: self.clock.now(),
            dataset: dataset.or_else(|| latest?.dataset.clone()),
            writer: None,
        };
        let schema = next.schema.map(|it| it.policy.clone());
        self.propose(Scope::Version(Box::new(manifest), schema), next.policy)
    }

    fn propose(&self, scope: Scope, policy: Option<&PolicyText>) -> Proposal {
        let (resources, state) = (self.capacity.resources(), self.state.read());
        let setting = Setting::new(
            state.trust.roles().clone(),
            names::organisations(&state.trust),
            state.me.attributes().clone(),
            state.me.host_attributes(resources),
            self.clock.now().timestamp(),
        );
        Proposal {
            change: Change::new(&state, scope, setting),
            policy: policy.cloned(),
        }
    }

    /// It fails only if the policy does not load.
    pub(crate) async fn review(&self, Proposal { change, policy }: Proposal) -> Result<Findings> {
        let (mentions, mut findings) = blocking(move || {
            let document = policy.as_ref().map(PolicyText::parse).transpose()?;
            let mentions = document.as_ref().map(Mentions::of).unwrap_or_default();
            Result::Ok((mentions, change.findings(policy.as_ref())))
        })
        .await??;
        findings.warnings.extend(self.review_names(&mentions).await);
        Ok(findings)
    }

    /// Warns if a member's role looks misspelt.
    pub(crate) async fn review_role(&self, role: &Label) -> Vec<String> {
        let mut mentions = Mentions::default();
        mentions.roles.insert(role.to_string());
        self.review_names(&mentions).await
    }

    async fn review_names(&self, mentions: &Mentions) -> Vec<String> {
        let known = KnownNames::of(&self.state.read());
        let strange = known.strange_roles(mentions);
        let misspelt = match self.ask_about(&strange).await {
            Some(misspelt) => misspelt,
            None => known.guess_misspelt(&strange),
        };
        known.warnings(mentions, &misspelt)
    }

    /// Reviews a change that has been tried. One that could not be announced is saved all the same,
    /// and a second try would have nothing to warn of, so its error carries the warnings.
    pub(crate) async fn conclude<T>(
        &self,
        proposal: Proposal,
        outcome: Result<T>,
    ) -> Result<(T, Findings)> {
        match outcome {
            Ok(done) => Ok((done, self.review(proposal).await?)),
            Err(mut error) if error.is_transient() => {
                for warning in self.review(proposal).await.unwrap_or_default().warnings {
                    error.message += &format!("\nwarning: {warning}");
                }
                Err(error)
            }
            Err(error) => Err(error),
        }
    }

    /// Only a supernode knows which roles members hold. A node that has none does not wait for one.
    async fn ask_about(&self, roles: &[String]) -> Option<Vec<MisspeltRole>> {
        self.uplink.supernode().filter(|_| !roles.is_empty())?;
        let call = CheckRoles::new(roles.iter().take(MAX_CHECKED_ROLES).cloned().collect());
        let mut misspelt = self.uplink.request_extended(&call).await.ok()??;
        misspelt.retain(|it| roles.contains(&it.written));
        Some(misspelt)
    }
}
