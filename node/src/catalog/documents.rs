//! Checking a document against its schema and its `view` before it is kept.

use std::fmt::Display;
use std::sync::Arc;

use phera_policy::Document;
use phera_wire::ErrorKind;
use phera_wire::{Bundle, Error, Item, ItemName, ItemRecord, Manifest, PolicyText, Result, Schema};

use super::bundles::Bundles;
use crate::state::SharedState;
use crate::store::{Fault, Store, blocking};
use crate::views::{self, LazyDocument};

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

    /// Refuses an owner's document that its schema or its `view` does not fit. An item with neither
    /// is not read.
    pub(crate) async fn check_own(
        &self,
        Governance { schema, policy }: &Governance,
        document: LazyDocument,
        shown_as: impl Display,
    ) -> Result<()> {
        if schema.is_none() && self.state.read().trust.rules(policy).view().is_none() {
            return Ok(());
        }
        let policy = policy.parse()?;
        let bundle = schema
            .as_ref()
            .map(|it| self.bundles.own(it.bundle))
            .transpose()?;
        self.check_view(bundle.clone(), &policy).await?;
        document
            .validate(bundle)
            .await
            .map_err(|error| error.context(shown_as))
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

    /// Refuses a new policy whose `view` does not fit the item as it stands.
    pub(super) async fn check_new_policy(&self, name: &ItemName, new: &Governance) -> Result<()> {
        let latest = self.state.read().own_latest(name)?.clone();
        let policy = new.policy.parse()?;
        match &new.schema {
            // The document is known to be valid against its schema, so only the rules need
            // checking.
            Some(schema) => {
                self.check_view(Some(self.bundles.own(schema.bundle)?), &policy)
                    .await
            }
            None if policy.view().is_some() => match self.stored(&latest) {
                // A put that is still at its host must not keep the owner from hiding parts. If it is
                // no document, nobody gets a view of it.
                Err(error) if error.kind == ErrorKind::Unavailable => {
                    self.check_view(None, &policy).await
                }
                stored => self.check_own(new, stored?, name).await,
            },
            None => Ok(()),
        }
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
