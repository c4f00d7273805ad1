//! `publish`: a file or folder becomes the next version of one of the node's own items.

use std::sync::Arc;

use phera_net::control::Meter;
use phera_wire::{Attrs, ItemName, Manifest, PolicyText, Result};
use serde::{Deserialize, Serialize};

use super::source::{Shape, Source, stage};
use crate::audit::AuditLog;
use crate::catalog::{
    DocumentChecks, NewVersion, Placement, Publisher, check_item_policy, classed_otherwise,
};
use crate::reports::Published;
use crate::state::SharedState;
use crate::store::Store;
use crate::uplink::Releases;
use crate::views::{self, LazyDocument};

/// Where `attrs`, `policy`, `schema` or `dataset` is absent, that of the earlier version is kept.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct PublishRequest {
    pub(crate) name: String,
    pub(crate) attrs: Option<Attrs>,
    pub(crate) policy: Option<PolicyText>,
    pub(crate) schema: Option<String>,
    pub(crate) dataset: Option<String>,
    pub(crate) sanitised: bool,
    /// The version that this one must follow.
    pub(crate) base: Option<u64>,
}

pub(crate) struct PublishService {
    state: Arc<SharedState>,
    store: Arc<Store>,
    documents: Arc<DocumentChecks>,
    publisher: Arc<Publisher>,
    placement: Arc<Placement>,
    audit: Arc<AuditLog>,
    releases: Arc<Releases>,
}

impl PublishService {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        store: &Arc<Store>,
        documents: &Arc<DocumentChecks>,
        publisher: &Arc<Publisher>,
        placement: &Arc<Placement>,
        audit: &Arc<AuditLog>,
        releases: &Arc<Releases>,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            store: store.clone(),
            documents: documents.clone(),
            publisher: publisher.clone(),
            placement: placement.clone(),
            audit: audit.clone(),
            releases: releases.clone(),
        })
    }

    /// Returns once the version is stored and announced, and copied to the item's replicas.
    pub(crate) async fn publish(
        &self,
        request: PublishRequest,
        source: impl Source,
        meter: Meter,
    ) -> Result<Published> {
        let name = request.name.clone();
        let adding = self.add_version(request, source, meter);
        self.audit
            .record_change("publish", Some(&name), None, adding)
            .await
    }

    pub(super) async fn add_version(
        &self,
        request: PublishRequest,
        source: impl Source,
        meter: Meter,
    ) -> Result<Published> {
        let (name, known) = {
            let state = self.state.read();
            state.trust.check_not_revoked(&state.me)?;
            let name = ItemName::new(state.me.name().clone(), &request.name)?;
            let known = state.item(&name);
            (name, known)
        };
        let shared = known.filter(|item| item.is_shared());
        let newest_known = || Some(shared.as_ref()?.latest()?.manifest.version);

        request
            .attrs
            .iter()
            .try_for_each(|attrs| attrs.check(Manifest::RESERVED_ATTRS))?;
        request.policy.iter().try_for_each(check_item_policy)?;
        let governance =
            self.documents
                .governance(&name, request.schema.as_deref(), request.policy.as_ref())?;
        if governance.schema.is_some() {
            match source.shape()? {
                Shape::File { size } => views::check_document_size(size.unwrap_or(0))?,
                Shape::Folder => return Err(views::not_one_file()),
            }
        }

        let shown_as = source.name();
        let staged = stage(&self.store, source, &meter).await?;
        let copy = LazyDocument::in_file(staged.bytes.workspace.blob_paths().data, staged.layout);
        self.documents
            .check_own(&governance, copy, shown_as)
            .await?;

        let new = NewVersion {
            item: name,
            bytes: &staged.bytes,
            layout: staged.layout,
            size: staged.size,
            attrs: request.attrs,
            policy: request.policy,
            schema: governance.schema,
            sets_schema: request.schema.is_some(),
            dataset: request.dataset,
            sanitised: request.sanitised,
            base: request.base.or_else(newest_known),
            is_shared: shared.is_some(),
        };
        let is_reclassed = new.attrs.is_some() || new.policy.is_some();
        let added = self.publisher.add(new).await?;
        let item = self
            .state
            .read()
            .item(&added.manifest.item)
            .filter(|_| is_reclassed);
        let replicas = self
            .placement
            .refresh(&added.manifest, &meter)
            .await
            .unwrap_or_default();
        Ok(Published {
            files: staged.files,
            skipped: staged.skipped,
            dropped_versions: added.dropped,
            classed_otherwise: item.map_or_else(Vec::new, |it| classed_otherwise(&it)),
            short: replicas.short,
            hosts: replicas.hosts,
            unreached: added.unreached,
            upgrades: self.releases.lacking_for(&added.manifest.item).await,
            ..Published::new(&added.manifest)
        })
    }
}
