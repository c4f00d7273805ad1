//! Items that are documents: checking one before it is kept, making its views, and `preview`.

use std::ffi::OsString;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use phera_net::IoContext;
use phera_net::terminal::size;
use phera_policy::{Action, Block};
use phera_wire::message::Ruling;
use phera_wire::{
    Attrs, Bundle, Digest, Edition, Error, Item, ItemName, ItemRecord, Layout, Manifest,
    PolicyText, Redaction, Result, Schema, Signed, with_roles,
};
use serde::{Deserialize, Serialize};

use crate::daemon::Daemon;
use crate::records::check_item_policy;
use crate::reports::Previewed;
use crate::store::Fault;
use crate::transfer::blocking;
use crate::view::{self, MAX_DOCUMENT_BYTES, Made};

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Preview {
    /// A file that is not yet published. Absolute.
    pub(crate) path: Option<OsString>,
    /// The item that it is, or would be a version of.
    pub(crate) item: String,
    pub(crate) reader: Attrs,
    /// Where these are absent, the item's own are kept.
    pub(crate) schema: Option<String>,
    pub(crate) policy: Option<PolicyText>,
    pub(crate) attrs: Option<Attrs>,
}

/// Refuses, without reading it, what is not a single file within the limit.
pub(crate) fn check_could_be_document(path: &Path) -> Result<u64> {
    match path.metadata().at("read", path)? {
        found if !found.is_file() => Err(not_one_file()),
        found if found.len() > MAX_DOCUMENT_BYTES => Err(Error::bad_input(format_args!(
            "the document has {}, and schemas and views take {} MiB at most; split it",
            size(found.len()),
            MAX_DOCUMENT_BYTES >> 20
        ))),
        found => Ok(found.len()),
    }
}

fn not_one_file() -> Error {
    Error::bad_input("a schema or a `view` is for one XML file, and this is not one")
}

pub(crate) fn read_document(path: &Path, layout: Layout) -> Result<Vec<u8>> {
    if let Layout::Folder { .. } = layout {
        return Err(not_one_file());
    }
    let mut document = Vec::with_capacity(check_could_be_document(path)? as usize);
    File::open(path)
        .and_then(|file| file.take(MAX_DOCUMENT_BYTES + 1).read_to_end(&mut document))
        .at("read", path)?;
    Ok(document)
}

pub(crate) async fn validate(
    schema: Option<Arc<Bundle>>,
    path: &Path,
    layout: Layout,
) -> Result<()> {
    let path = path.to_owned();
    blocking(move || view::validate(schema.as_deref(), &read_document(&path, layout)?)).await?
}

/// A veil with its schemas at hand.
pub(crate) struct Recipe {
    veil: Redaction,
    schema: Option<Arc<Bundle>>,
    outputs: Vec<Arc<Bundle>>,
}

impl Recipe {
    /// It blocks, and its errors may quote the document.
    pub(crate) fn apply(&self, document: &[u8]) -> Result<Made> {
        let made = view::make(self.schema.as_deref(), document, &self.veil.hidden)?;
        let sent = match &made {
            Made::Original => document,
            Made::View(bytes) => bytes,
        };
        for output in &self.outputs {
            view::validate(Some(output), sent).map_err(|error| match error.is_transient() {
                true => error,
                false => Error::denied(format_args!(
                    "the view is not valid against {}: {error}",
                    output.root
                )),
            })?;
        }
        Ok(made)
    }
}

impl Daemon {
    pub(crate) async fn recipe(&self, item: &ItemName, veil: Redaction) -> Result<Recipe> {
        let mut outputs = Vec::new();
        for digest in &veil.outputs {
            outputs.push(self.bundle(item, *digest).await?);
        }
        Ok(Recipe {
            schema: self.optional_bundle(item, veil.schema).await?,
            outputs,
            veil,
        })
    }

    async fn optional_bundle(
        &self,
        item: &ItemName,
        digest: Option<Digest>,
    ) -> Result<Option<Arc<Bundle>>> {
        match digest {
            Some(digest) => self.bundle(item, digest).await.map(Some),
            None => Ok(None),
        }
    }

    /// The schema and the policy that an item would have, given those that a command names.
    pub(crate) fn governing(
        &self,
        name: &ItemName,
        schema: Option<&str>,
        policy: Option<&PolicyText>,
    ) -> Result<(Option<Schema>, PolicyText)> {
        let state = self.state();
        let earlier = state.own_item(name).ok().map(|row| row.item.record());
        let (kept_schema, kept_policy) =
            earlier.map(|it| (it.schema, it.policy)).unwrap_or_default();
        let schema = schema.map(|name| state.schema(name).cloned()).transpose()?;
        Ok((
            schema.or(kept_schema),
            policy.cloned().unwrap_or(kept_policy),
        ))
    }

    /// Refuses an owner's document that its schema or its `view` does not fit. Others pass unread.
    pub(crate) async fn check_document(
        &self,
        (schema, policy): &(Option<Schema>, PolicyText),
        (path, layout): (&Path, Layout),
        shown_as: impl std::fmt::Display,
    ) -> Result<()> {
        if schema.is_none() && self.state().trust.rules(policy).view().is_none() {
            return Ok(());
        }
        let policy = policy.parse()?;
        let bundle = schema
            .as_ref()
            .map(|it| self.own_bundle(it.bundle))
            .transpose()?;
        self.check_view(bundle.clone(), &policy).await?;
        validate(bundle, path, layout)
            .await
            .map_err(|error| error.context(shown_as))
    }

    /// Refuses a version that another member puts, unless it is a document as the item's are.
    pub(crate) async fn check_put(&self, item: &Item, path: &Path, layout: Layout) -> Result<()> {
        if item.schema().is_none() && !item.has_views() {
            return Ok(());
        }
        let bundle = self
            .optional_bundle(item.name(), item.schema_bundle())
            .await?;
        validate(bundle, path, layout).await
    }

    /// What a reader would get from this node, by the code that serves one. Nothing is kept.
    pub(crate) async fn preview(&self, preview: Preview) -> Result<Previewed> {
        let name = self.item_name(&preview.item)?;
        preview.policy.iter().try_for_each(check_item_policy)?;
        let governing =
            self.governing(&name, preview.schema.as_deref(), preview.policy.as_ref())?;
        let latest = self
            .state()
            .own_item(&name)
            .map(|row| row.item.latest().map(|it| it.manifest.clone()));
        let (path, earlier) = match &preview.path {
            Some(path) => (path.into(), latest.ok().flatten()),
            None => {
                let latest = latest?.ok_or_else(|| Error::not_found("it has been removed"))?;
                (self.stored_path(&latest)?, Some(latest))
            }
        };
        let stored = earlier.as_ref().filter(|_| preview.path.is_none());
        let layout = stored.map_or(Layout::PLAIN_FILE, |stored| stored.layout);
        self.check_document(&governing, (&path, layout), name.path())
            .await?;

        let manifest = Manifest {
            item: name.clone(),
            owner: self.identity.key(),
            version: earlier
                .as_ref()
                .map_or(1, |it| it.version + u64::from(stored.is_none())),
            hash: Digest([0; 32]),
            size: path.metadata().at("read", &path)?.len(),
            layout,
            attrs: preview
                .attrs
                .or_else(|| Some(earlier.as_ref()?.attrs.clone()))
                .unwrap_or_default(),
            published: self.now(),
            dataset: None,
            writer: None,
        };
        let dataset = earlier.and_then(|earlier| earlier.dataset);
        let veil = match self.imagine_get((manifest, dataset), governing, &preview.reader)? {
            Ok(Some(veil)) => veil,
            Ok(None) => return Ok(Previewed::whole(name)),
            Err(refusal) => return Ok(Previewed::refused(name, Vec::new(), refusal)),
        };
        let hidden = veil.hidden.iter().map(ToString::to_string).collect();
        let recipe = self.recipe(&name, veil).await?;
        Ok(
            match blocking(move || recipe.apply(&read_document(&path, layout)?)).await? {
                Ok(Made::Original) => Previewed::whole(name),
                Ok(Made::View(bytes)) => Previewed::view(name, hidden, &bytes),
                Err(error) if error.is_transient() => return Err(error),
                Err(refusal) => Previewed::refused(name, hidden, refusal),
            },
        )
    }

    /// The veil that `reader` would get this version through, or why it would be refused.
    fn imagine_get(
        &self,
        (manifest, dataset): (Manifest, Option<String>),
        (schema, policy): (Option<Schema>, PolicyText),
        reader: &Attrs,
    ) -> Result<Result<Option<Redaction>, Ruling>> {
        let (figures, state) = (self.resources(), self.state());
        let record = ItemRecord {
            versions: vec![Edition {
                manifest: Signed::new(&manifest, &self.identity, state.trust.network()),
                seal: None,
            }],
            schema,
            policy,
            ..ItemRecord::new(manifest.item.clone())
        };
        let item = self.sign_record(&state, &state.policy, record, &[])?.item;
        let version = item
            .latest()
            .ok_or_else(|| Error::failed("it has no version"))?;
        // A version in a dataset would need a seal to be signed, and policies need only its name.
        let about = Manifest {
            dataset,
            ..manifest
        }
        .attributes();
        let (roles, host) = (
            state.trust.readable_roles()?,
            state.me.host_attributes(figures),
        );
        let reader = reader.to_attributes();
        let reader = with_roles(&reader, roles.held(&reader));
        let request = item.request(roles, Action::Get, version, &host, self.now());
        let request = request.subject(&reader).item(&about);
        let refusal = Ruling::refusal(Block::Access, item.access().deciding(&request), &request);
        Ok(refusal.map_or_else(|| Ok(item.redaction(&request)), Err))
    }

    pub(crate) fn stored_path(&self, manifest: &Manifest) -> Result<std::path::PathBuf> {
        match self.store.open_blob(manifest) {
            Ok(blob) => Ok(blob.paths().data.clone()),
            Err(Fault::Disk(error)) => Err(error),
            Err(Fault::Corrupt) => Err(Error::unavailable(format_args!(
                "version {} of {} is not on this node's disk now; try again once it has been fetched",
                manifest.version, manifest.item
            ))),
        }
    }
}
