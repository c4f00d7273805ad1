//! `preview`: what a reader would get of a document, worked out by the code that serves one.
//! Nothing is saved.

use std::sync::Arc;

use phera_net::Clock;
use phera_wire::{Attrs, Digest, Edition, Error, ItemRecord, Layout, Manifest, PolicyText, Result};
use serde::{Deserialize, Serialize};

use super::imagined::{ImaginedGet, ImaginedReader, Prospect};
use super::readers::PreviewReader;
use crate::catalog::{Bundles, DocumentChecks, Governance, OwnReading, check_item_policy};
use crate::reports::Previewed;
use crate::state::{Capacity, Records, SharedState, Signer};
use crate::store::blocking;
use crate::uplink::Uplink;
use crate::views::{LazyDocument, Made};

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct PreviewRequest {
    /// The item that it is, or would be a version of.
    pub(crate) item: String,
    pub(crate) reader: PreviewReader,
    /// Where these are absent, the item's own are kept.
    pub(crate) schema: Option<String>,
    pub(crate) policy: Option<PolicyText>,
    pub(crate) attrs: Option<Attrs>,
}

/// A document that is not yet published.
pub(crate) struct Unpublished {
    pub(crate) document: LazyDocument,
    pub(crate) size: u64,
}

pub(crate) struct PreviewService {
    state: Arc<SharedState>,
    records: Arc<Records>,
    capacity: Arc<Capacity>,
    documents: Arc<DocumentChecks>,
    stored: OwnReading,
    bundles: Arc<Bundles>,
    uplink: Arc<Uplink>,
    signer: Signer,
    clock: Clock,
}

impl PreviewService {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        records: &Arc<Records>,
        capacity: &Arc<Capacity>,
        (documents, stored): (&Arc<DocumentChecks>, OwnReading),
        (bundles, uplink): (&Arc<Bundles>, &Arc<Uplink>),
        signer: &Signer,
        clock: Clock,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            records: records.clone(),
            capacity: capacity.clone(),
            documents: documents.clone(),
            stored,
            bundles: bundles.clone(),
            uplink: uplink.clone(),
            signer: signer.clone(),
            clock,
        })
    }

    /// Previews `draft` as the item's next version, or else the item's newest.
    pub(crate) async fn preview(
        &self,
        request: PreviewRequest,
        draft: Option<Unpublished>,
    ) -> Result<Previewed> {
        let name = self.state.item_name(&request.item)?;
        let (reader, doubt) =
            ImaginedReader::find(&request.reader, &self.state, &self.uplink).await?;
        request.policy.iter().try_for_each(check_item_policy)?;
        let governance =
            self.documents
                .governance(&name, request.schema.as_deref(), request.policy.as_ref())?;
        let latest = self.state.read().own_latest(&name).cloned();
        let (document, version, size, layout) = match (draft, &latest) {
            (Some(Unpublished { document, size }), _) => {
                let next = latest.as_ref().map_or(1, |it| it.version + 1);
                (document, next, size, Layout::PLAIN_FILE)
            }
            (None, Ok(it)) => (
                self.stored.open(it, "preview").await?,
                it.version,
                it.size,
                it.layout,
            ),
            (None, Err(error)) => return Err(error.clone()),
        };
        let mut warnings = self
            .documents
            .check_own(&governance, document.clone(), name.path())
            .await?;
        warnings.extend(doubt);

        let (attrs, dataset) = latest.map(|it| (it.attrs, it.dataset)).unwrap_or_default();
        let manifest = Manifest {
            item: name.clone(),
            owner: self.signer.key(),
            version,
            hash: Digest([0; 32]),
            size,
            layout,
            attrs: request.attrs.unwrap_or(attrs),
            published: self.clock.now(),
            dataset: None,
            writer: None,
        };
        let Prospect { outcome, unchecked } =
            self.imagine_get((manifest, dataset), governance, &reader)?;
        let warned = |mut previewed: Previewed| {
            (previewed.warnings, previewed.unchecked) = (warnings, unchecked);
            Ok(previewed)
        };
        let redaction = match outcome {
            Ok(Some(redaction)) => redaction,
            Ok(None) => return warned(Previewed::whole(name)),
            Err(refusal) => return warned(Previewed::refused(name, Vec::new(), refusal)),
        };
        let hidden = redaction.hidden.iter().map(ToString::to_string).collect();
        let recipe = self.bundles.recipe(&name, redaction).await?;
        match blocking(move || recipe.apply(&document.read()?)).await? {
            Ok(Made::Original) => warned(Previewed::whole(name)),
            Ok(Made::View(bytes)) => warned(Previewed::view(name, hidden, &bytes)),
            Err(error) if error.is_transient() => Err(error),
            Err(refusal) => warned(Previewed::refused(name, hidden, refusal)),
        }
    }

    fn imagine_get(
        &self,
        (manifest, dataset): (Manifest, Option<String>),
        Governance { schema, policy }: Governance,
        reader: &ImaginedReader,
    ) -> Result<Prospect> {
        let (resources, state) = (self.capacity.resources(), self.state.read());
        let has_replicas = state.item(&manifest.item).is_some_and(|it| it.wanted() > 0);
        let record = ItemRecord {
            versions: vec![Edition {
                manifest: self.signer.sign(&manifest),
                seal: None,
            }],
            schema,
            policy,
            ..ItemRecord::new(manifest.item.clone())
        };
        let item = self.records.sign(&state, &state.policy, record, &[])?.item;
        let version = item
            .latest()
            .ok_or_else(|| Error::failed("it has no version"))?;
        // The dataset is left out of the record, where it would need a seal. Policies see it here.
        let about = Manifest {
            dataset,
            ..manifest
        }
        .attributes();
        let get = ImaginedGet {
            item: &item,
            version,
            about: &about,
            host: &state.me.host_attributes(resources),
            has_replicas,
            now: self.clock.now(),
        };
        reader.prospect(&get, &state)
    }
}
