//! `put`: a member whom the owner permits writes an item's next version.

use std::path::Path;
use std::sync::Arc;

use phera_net::control::Meter;
use phera_wire::message::Purpose;
use phera_wire::{ErrorKind, ItemName, Label, Manifest, Result};
use serde::{Deserialize, Serialize};

use super::publish::{PublishRequest, PublishService};
use super::source::{Shape, Source, stage};
use crate::fetch::{Locator, Outgoing, Uploader, Want, any_host};
use crate::reports::Published;
use crate::state::{BaseVersions, SharedState};
use crate::store::Store;

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct PutRequest {
    pub(crate) item: String,
    /// The version that this one must follow. If absent, the one that this member last got.
    pub(crate) base: Option<u64>,
    /// The names of the terms that the user accepts.
    pub(crate) accept: Vec<String>,
    pub(crate) roles: Vec<Label>,
    pub(crate) bytes_a_second: Option<u64>,
}

pub(crate) struct PutService {
    state: Arc<SharedState>,
    bases: Arc<BaseVersions>,
    store: Arc<Store>,
    locator: Arc<Locator>,
    uploader: Arc<Uploader>,
    publishing: Arc<PublishService>,
}

impl PutService {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        bases: &Arc<BaseVersions>,
        store: &Arc<Store>,
        locator: &Arc<Locator>,
        uploader: &Arc<Uploader>,
        publishing: &Arc<PublishService>,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            bases: bases.clone(),
            store: store.clone(),
            locator: locator.clone(),
            uploader: uploader.clone(),
            publishing: publishing.clone(),
        })
    }

    pub(crate) async fn put(
        &self,
        mut request: PutRequest,
        source: impl Source,
        meter: Meter,
    ) -> Result<Published> {
        let name = self.state.item_name(&request.item)?;
        let location = source.location().map(Path::to_owned);
        let location = location.as_deref();
        let remembered = self.bases.get(&name, location)?;
        request.base = request.base.or(remembered);
        let own = self.state.read().own_latest(&name).ok().cloned();
        let outcome = match own {
            Some(latest) => self.put_own(&latest, request.base, source, meter).await,
            None => self.put_anothers(&name, request, source, &meter).await,
        };
        match &outcome {
            Ok(written) if remembered.is_some() => {
                self.bases.set(&name, location, Some(written.version))
            }
            // The writer has now been told of the conflict, so repeating the command overwrites.
            Err(error) if error.kind == ErrorKind::Conflict => {
                self.bases.set(&name, location, None)
            }
            _ => {}
        }
        outcome
    }

    async fn put_own(
        &self,
        latest: &Manifest,
        base: Option<u64>,
        source: impl Source,
        meter: Meter,
    ) -> Result<Published> {
        check_base(base, latest)?;
        let request = PublishRequest {
            name: latest.item.path().into(),
            base: Some(latest.version),
            ..PublishRequest::default()
        };
        self.publishing.add_version(request, source, meter).await
    }

    async fn put_anothers(
        &self,
        name: &ItemName,
        request: PutRequest,
        source: impl Source,
        meter: &Meter,
    ) -> Result<Published> {
        // Asking before the source is read spares a writer who is refused the copying.
        let size = match source.shape() {
            Ok(Shape::File { size: Some(size) }) => size,
            _ => 0,
        };
        let mut want = Want::new(name.clone(), None, Purpose::Put { size, base: 0 });
        (want.acting_as.roles, want.accept) = (request.roles, request.accept);
        let mut hosts = self.locator.find_hosts(&want, any_host()).await?;
        // The owner's node keeps every version, so it is tried first.
        hosts.sort_by_key(|offer| offer.host.name() != name.owner());
        let latest = &hosts[0].manifest;
        check_base(request.base, latest)?;

        let staged = stage(&self.store, source, meter).await?;
        want.purpose = Purpose::Put {
            size: staged.size,
            base: latest.version,
        };
        let version = Outgoing {
            bytes: &staged.bytes,
            layout: staged.layout,
            size: staged.size,
            bytes_a_second: request.bytes_a_second,
        };
        let (manifest, hosts) = self.uploader.put(&want, &hosts, &version, meter).await?;
        Ok(Published {
            files: staged.files,
            skipped: staged.skipped,
            hosts,
            ..Published::new(&manifest)
        })
    }
}

fn check_base(base: Option<u64>, latest: &Manifest) -> Result<()> {
    match base {
        Some(base) if base != latest.version => Err(latest.supplants(base)),
        _ => Ok(()),
    }
}
