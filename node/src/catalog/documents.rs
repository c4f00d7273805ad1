//! Checking a document against its schema and its `view` before it is kept.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::Arc;

use phera_policy::Document;
use phera_policy::view::Target;
use phera_wire::ErrorKind;
use phera_wire::{Bundle, Error, Item, ItemName, ItemRecord, Manifest, PolicyText, Result, Schema};

use super::bundles::Bundles;
use crate::state::SharedState;
use crate::store::{Fault, Store, blocking};
use crate::views::{self, LazyDocument};

/// How many of a schema's instances its new policy is tried on. Each takes a process.
const MAX_REVIEWED: usize = 16;

/// The schema and the policy that an item has, or would have.
pub(crate) struct Governance {
    pub(crate) schema: Option<Schema>,
    pub(crate) policy: PolicyText,
}

pub(crate) struct DocumentChecks {
    state: Arc<SharedState>,
    store: Arc<Store>,
    bundles: Arc<Bundles>,
}

impl DocumentChecks {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        store: &Arc<Store>,
        bundles: &Arc<Bundles>,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            store: store.clone(),
            bundles: bundles.clone(),
        })
    }

    /// What would govern an item, given what a command names. The rest is kept from its record.
    pub(crate) fn governance(
        &self,
        name: &ItemName,
        schema: Option<&str>,
        policy: Option<&PolicyText>,
    ) -> Result<Governance> {
        let state = self.state.read();
        let earlier = state.own_record(name).ok().map(|row| row.item.record());
        let (kept_schema, kept_policy) =
            earlier.map(|it| (it.schema, it.policy)).unwrap_or_default();
        let schema = schema.map(|name| state.schema(name).cloned()).transpose()?;
        Ok(Governance {
            schema: schema.or(kept_schema.map(|it| state.schema_as_now(it))),
            policy: policy.cloned().unwrap_or(kept_policy),
        })
    }

    /// Refuses an owner's document that its schema or its `view` does not fit, and warns of rules
    /// that miss it only because of a namespace. An item with neither is not read.
    pub(crate) async fn check_own(
        &self,
        governance: &Governance,
        document: LazyDocument,
        shown_as: impl Display,
    ) -> Result<Vec<String>> {
        let Governance { schema, policy } = governance;
        if schema.is_none() && self.state.read().trust.rules(policy).view().is_none() {
            return Ok(Vec::new());
        }
        let policy = policy.parse()?;
        let bundle = schema
            .as_ref()
            .map(|it| self.bundles.own(it.bundle))
            .transpose()?;
        self.check_view(bundle.clone(), &policy).await?;
        document
            .review(bundle, self.targets(governance))
            .await
            .map_err(|error| error.context(shown_as))
    }

    /// What the item's `view` and its schema's may hide.
    fn targets(&self, Governance { schema, policy }: &Governance) -> Vec<Target> {
        let state = self.state.read();
        let policies = schema.iter().map(|it| &it.policy).chain([policy]);
        let views = policies.filter_map(|it| state.trust.rules(it).view().cloned());
        views
            .flat_map(|view| view.targets().cloned().collect::<Vec<_>>())
            .collect()
    }

    /// Refuses a version that another member puts, unless it is a document as the item's are.
    pub(crate) async fn check_put(&self, item: &Item, document: LazyDocument) -> Result<()> {
        if item.schema().is_none() && !item.has_views() {
            return Ok(());
        }
        let bundle = self
            .bundles
            .optional(item.name(), item.schema_bundle())
            .await?;
        document.validate(bundle).await
    }

    /// Refuses a new policy whose `view` does not fit the item as it stands, and warns as
    /// [`Self::check_own`] does.
    pub(crate) async fn check_new_policy(
        &self,
        name: &ItemName,
        new: &Governance,
    ) -> Result<Vec<String>> {
        let latest = self.state.read().own_latest(name)?.clone();
        let policy = new.policy.parse()?;
        match &new.schema {
            _ if policy.view().is_none() => Ok(Vec::new()),
            // The document is known to be valid against its schema, so only the rules can be
            // refused.
            Some(schema) => {
                self.check_view(Some(self.bundles.own(schema.bundle)?), &policy)
                    .await?;
                Ok(self.near_misses(&latest, new).await.unwrap_or_default())
            }
            None => match self.stored(&latest) {
                // A put that is still at its host must not keep the owner from hiding parts. If it is
                // no document, nobody gets a view of it.
                Err(error) if error.kind == ErrorKind::Unavailable => {
                    self.check_view(None, &policy).await.map(|()| Vec::new())
                }
                stored => self.check_own(new, stored?, name).await,
            },
        }
    }

    /// Warns of the rules that miss a schema's newest instances only because of a namespace.
    pub(super) async fn review_instances(&self, schema: &Schema) -> Vec<String> {
        let mut instances: Vec<_> = {
            let state = self.state.read();
            let rows = state.instances(&schema.name);
            rows.map(|row| row.item.clone()).collect()
        };
        instances.sort_by_key(|item| Reverse(item.latest().map(|it| it.manifest.published)));
        let mut warnings = BTreeMap::new();
        for item in instances.iter().take(MAX_REVIEWED) {
            let governance = Governance {
                schema: Some(schema.clone()),
                policy: item.record().policy,
            };
            let Some(latest) = item.latest() else {
                continue;
            };
            let found = self.near_misses(&latest.manifest, &governance).await;
            for warning in found.unwrap_or_default() {
                warnings.entry(warning).or_insert(item.name());
            }
        }
        let with_item = |(warning, item)| format!("{item}: {warning}");
        warnings.into_iter().map(with_item).collect()
    }

    async fn near_misses(&self, version: &Manifest, under: &Governance) -> Result<Vec<String>> {
        let targets = self.targets(under);
        if targets.is_empty() {
            return Ok(Vec::new());
        }
        let bundle = under.schema.as_ref().map(|it| self.bundles.own(it.bundle));
        let document = self.stored(version)?;
        document.review(bundle.transpose()?, targets).await
    }

    /// Refuses a `view` whose rules could never match, or that requires an unknown schema.
    pub(super) async fn check_view(
        &self,
        schema: Option<Arc<Bundle>>,
        policy: &Document,
    ) -> Result<()> {
        let Some(rules) = policy.view().cloned() else {
            return Ok(());
        };
        for name in rules.required_schemas() {
            self.state.read().schema(name).map_err(Error::bad_input)?;
        }
        blocking(move || views::check_rules(schema.as_deref(), &rules)).await?
    }

    /// A version that is in the store.
    pub(super) fn stored(&self, manifest: &Manifest) -> Result<LazyDocument> {
        match self.store.open_blob(manifest) {
            Ok(blob) => Ok(LazyDocument::in_file(&blob.paths().data, manifest.layout)),
            Err(Fault::Disk(error)) => Err(error),
            Err(Fault::Corrupt) => Err(Error::unavailable(format_args!(
                "version {} of {} is not on this node's disk now; try again once it has been fetched",
                manifest.version, manifest.item
            ))),
        }
    }
}

/// Refuses a change that was checked against one schema, if the item has since been given another.
pub(super) fn check_same_schema(record: &ItemRecord, checked: Option<&Schema>) -> Result<()> {
    match record.schema.as_ref().map(|it| it.bundle) == checked.map(|it| it.bundle) {
        true => Ok(()),
        false => Err(Error::stale(
            "the item's schema was changed meanwhile; try again",
        )),
    }
}
