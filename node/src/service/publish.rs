//! `publish`: a file or folder becomes the next version of one of the node's own items.

use std::ffi::OsString;
use std::sync::Arc;

use phera_net::control::Meter;
use phera_wire::listing::Kind;
use phera_wire::message::check_indexable;
use phera_wire::{Attrs, Error, ItemName, Manifest, PolicyText, Result};
use serde::{Deserialize, Serialize};
use tokio::task::block_in_place;

use super::intake::{self, stage};
use super::replacing;
use super::review::{NextVersion, PolicyReviewer};
use super::source::{Content, Form, Shape, Source, SourceFacts};
use crate::audit::AuditLog;
use crate::catalog::{
    DocumentChecks, Governance, NewVersion, Placement, Publisher, check_item_policy,
    classed_otherwise,
};
use crate::host::NameSender;
use crate::reports::{Findings, Published, WouldPublish};
use crate::state::{Origins, SharedState};
use crate::store::Store;
use crate::uplink::Releases;
use crate::views::{self, LazyDocument};

/// Where `attrs`, `policy`, `schema`, `dataset` or `index_files` is absent, that of the earlier version is kept.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct PublishRequest {
    pub(crate) name: String,
    pub(crate) attrs: Option<Attrs>,
    pub(crate) policy: Option<PolicyText>,
    pub(crate) schema: Option<String>,
    pub(crate) dataset: Option<String>,
    pub(crate) sanitised: bool,
    /// The version that this one must follow.
    pub(crate) base: Option<u64>,
    /// Whether `attrs` change some of the earlier attributes, rather than replace them all.
    #[serde(default)]
    pub(crate) keep_attrs: bool,
    /// The absolute path as it was typed, if the user gave no name and it is that path's last part.
    #[serde(default)]
    pub(crate) named_after: Option<OsString>,
    /// Whether the names of a folder's files can be searched.
    #[serde(default)]
    pub(crate) index_files: Option<bool>,
}

/// What is known of a version before its source is read.
struct Plan {
    name: ItemName,
    governance: Governance,
    earlier: Option<Manifest>,
    is_shared: bool,
    /// The paths by which its source is known.
    origin: Vec<OsString>,
    findings: Findings,
    /// Whether a user on a terminal is asked before it goes ahead.
    is_doubtful: bool,
}

pub(crate) struct PublishService {
    state: Arc<SharedState>,
    origins: Origins,
    store: Arc<Store>,
    documents: Arc<DocumentChecks>,
    reviewer: Arc<PolicyReviewer>,
    publisher: Arc<Publisher>,
    placement: Arc<Placement>,
    names: Arc<NameSender>,
    audit: Arc<AuditLog>,
    releases: Arc<Releases>,
}

impl PublishService {
    pub(crate) fn new(
        (state, origins): (&Arc<SharedState>, Origins),
        store: &Arc<Store>,
        (documents, reviewer): (&Arc<DocumentChecks>, &Arc<PolicyReviewer>),
        publisher: &Arc<Publisher>,
        (placement, names): (&Arc<Placement>, &Arc<NameSender>),
        audit: &Arc<AuditLog>,
        releases: &Arc<Releases>,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            origins,
            store: store.clone(),
            documents: documents.clone(),
            reviewer: reviewer.clone(),
            publisher: publisher.clone(),
            placement: placement.clone(),
            names: names.clone(),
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

    /// What [`Self::publish`] would do. Nothing is stored, and a folder's files are not read.
    pub(crate) async fn rehearse(
        &self,
        request: PublishRequest,
        source: impl Source,
    ) -> Result<WouldPublish> {
        let plan = self.plan(&request, SourceFacts::of(&source)).await?;
        let (shown_as, shape) = (source.name(), source.shape());
        let look = |Content {
                        form,
                        omissions,
                        bytes,
                    }| {
            intake::measure(&form, bytes).map(|measured| (form, omissions, measured))
        };
        let (form, omissions, (size, document)) = intake::read(source, look).await?;
        let misses = self
            .documents
            .check_own(&plan.governance, document, &shown_as)
            .await?;

        let mut warnings = [plan.findings.warnings, misses].concat();
        if size == 0 {
            warnings.extend(replacing::emptiness(
                &shown_as,
                shape,
                plan.earlier.as_ref(),
            ));
        }
        let known = self.state.read().item(&plan.name);
        let version = known.map_or(0, |it| it.last_version()).saturating_add(1);
        let entries = match &form {
            Form::Folder(entries) => Some(&entries[..]),
            Form::File(_) => None,
        };
        let files = entries.map(|all| all.iter().filter(|it| it.kind != Kind::Folder).count());
        self.check_indexable(&plan.name, request.index_files, files)?;
        Ok(WouldPublish::new(
            (plan.name, version, size),
            entries,
            omissions,
            Findings {
                warnings,
                opens: plan.findings.opens,
            },
        ))
    }

    pub(super) async fn add_version(
        &self,
        request: PublishRequest,
        mut source: impl Source,
        meter: Meter,
    ) -> Result<Published> {
        let plan = self.plan(&request, SourceFacts::of(&source)).await?;
        if plan.is_doubtful {
            block_in_place(|| source.confirm(&plan.findings))?;
        }
        let (shown_as, shape) = (source.name(), source.shape());
        let staged = stage(&self.store, source, &meter).await?;
        self.check_indexable(&plan.name, request.index_files, staged.files)?;
        let copy = LazyDocument::in_file(staged.bytes.workspace.blob_paths().data, staged.layout);
        let misses = self
            .documents
            .check_own(&plan.governance, copy, &shown_as)
            .await?;

        let mut warnings = [plan.findings.warnings, misses].concat();
        if staged.size == 0 {
            warnings.extend(replacing::emptiness(
                &shown_as,
                shape,
                plan.earlier.as_ref(),
            ));
        }
        let newest_known = plan.earlier.filter(|_| plan.is_shared).map(|it| it.version);
        let new = NewVersion {
            item: plan.name,
            bytes: &staged.bytes,
            layout: staged.layout,
            size: staged.size,
            is_incomplete: staged.omissions.is_incomplete,
            attrs: request.attrs,
            keep_attrs: request.keep_attrs,
            index_files: request.index_files,
            policy: request.policy,
            schema: plan.governance.schema,
            sets_schema: request.schema.is_some(),
            dataset: request.dataset,
            sanitised: request.sanitised,
            base: request.base.or(newest_known),
            is_shared: plan.is_shared,
        };
        let is_reclassed = new.attrs.is_some() || new.policy.is_some();
        let added = self.publisher.add(new).await?;
        self.origins.set(&added.manifest.item, plan.origin);
        warnings.extend(self.send_names(&added.manifest).await);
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
        let published = Published {
            files: staged.files,
            opens: plan.findings.opens,
            dropped_versions: added.dropped,
            classed_otherwise: item.map_or_else(Vec::new, |it| classed_otherwise(&it)),
            short: replicas.short,
            hosts: replicas.hosts,
            unreached: added.unreached,
            upgrades: self.releases.lacking_for(&added.manifest.item).await,
            ..Published::new(&added.manifest)
        };
        Ok(published.completed(staged.omissions, warnings))
    }

    /// Refuses a folder of so many `files`, if their names would be searched.
    fn check_indexable(
        &self,
        name: &ItemName,
        asked: Option<bool>,
        files: Option<usize>,
    ) -> Result<()> {
        match files {
            Some(files) if self.publisher.indexes_files(name, asked)? => check_indexable(files),
            _ => Ok(()),
        }
    }

    /// Returns a warning if the version's file names should be searchable now, and are not.
    async fn send_names(&self, manifest: &Manifest) -> Option<String> {
        manifest.indexes_files().then_some(())?;
        let error = self
            .names
            .send(&manifest.item, manifest.blob())
            .await
            .err()?;
        Some(format!(
            "the version is published, but its file names cannot be searched yet: {error}"
        ))
    }

    /// Refuses all that can be refused without reading the source.
    async fn plan(&self, request: &PublishRequest, source: SourceFacts) -> Result<Plan> {
        let (name, known) = {
            let state = self.state.read();
            state.trust.check_not_revoked(&state.me)?;
            let name = ItemName::new(state.me.name().clone(), &request.name)?;
            let known = state.item(&name);
            (name, known)
        };
        request
            .attrs
            .iter()
            .try_for_each(|attrs| attrs.check(Manifest::RESERVED_ATTRS))?;
        request.policy.iter().try_for_each(check_item_policy)?;
        if request.index_files == Some(true) && !matches!(source.shape, Shape::Folder) {
            return Err(Error::bad_input(format_args!(
                "--index-files is for a folder, and {} is a file, whose item is found by its name \
                 anyway; leave the option out",
                source.name
            )));
        }
        let governance =
            self.documents
                .governance(&name, request.schema.as_deref(), request.policy.as_ref())?;
        if governance.schema.is_some() {
            match source.shape {
                Shape::File { size } => views::check_document_size(size.unwrap_or(0))?,
                Shape::Folder => return Err(views::not_one_file()),
            }
        }
        let given = (request.attrs.as_ref(), request.keep_attrs);
        let (attrs, _) = self
            .publisher
            .classing(&name, given, request.policy.is_some())?;

        // A `put` names its item, and says nothing of where the owner keeps the original.
        let real_path = source.location.filter(|_| request.base.is_none());
        let paths = real_path.into_iter();
        let origin = Vec::from_iter(paths.chain(request.named_after.clone()));
        let earlier = known
            .as_ref()
            .and_then(|it| Some(it.latest()?.manifest.clone()));
        let (mut concerns, mut warnings) = (Vec::new(), Vec::new());
        // An item keeps its policy and attributes when its last version is removed.
        let retracted = self.state.retracted(&name)?.pop();
        if let Some(last) = earlier.as_ref().or(retracted.as_ref()) {
            if request.named_after.is_some()
                && let Some(other) = self.origins.other_than(&name, &origin)?
            {
                let next = known.as_ref().map_or(1, |it| it.last_version() + 1);
                concerns.push(replacing::other_origin(&name, next, &other, &source.name));
            }
            warnings.extend(replacing::dropped_attrs(&last.attrs, &attrs));
        }
        concerns.extend(
            earlier
                .iter()
                .filter_map(|it| replacing::other_shape(it, source.shape)),
        );
        let mut findings = self
            .review(request, (&name, &attrs, &governance), source.shape)
            .await?;
        let is_doubtful = !(concerns.is_empty() && findings.opens.is_empty());
        findings.warnings = [concerns, warnings, findings.warnings].concat();
        Ok(Plan {
            name,
            governance,
            earlier,
            is_shared: known.is_some_and(|item| item.is_shared()),
            origin,
            findings,
            is_doubtful,
        })
    }

    /// What a new policy or new attributes would open, and the slips in that policy.
    async fn review(
        &self,
        request: &PublishRequest,
        (item, attrs, governance): (&ItemName, &Attrs, &Governance),
        shape: Shape,
    ) -> Result<Findings> {
        let PublishRequest {
            policy,
            schema,
            dataset,
            ..
        } = request;
        if request.attrs.is_none() && policy.is_none() && schema.is_none() && dataset.is_none() {
            return Ok(Findings::default());
        }
        let proposal = self.reviewer.propose_version(&NextVersion {
            item,
            size: match shape {
                Shape::File { size } => size.unwrap_or(0),
                Shape::Folder => 0,
            },
            attrs: Some(attrs),
            dataset: dataset.as_deref(),
            schema: governance.schema.as_ref(),
            policy: policy.as_ref(),
        });
        self.reviewer.review(proposal).await
    }
}
