//! `put`: a member whom the owner permits writes an item's next version.

use std::path::Path;
use std::sync::Arc;

use phera_net::control::Meter;
use phera_wire::message::Purpose;
use phera_wire::{ItemName, Label, Manifest, Result};
use serde::{Deserialize, Serialize};
use tokio::task::block_in_place;

use super::intake::stage;
use super::publish::{PublishRequest, PublishService};
use super::replacing;
use super::source::{Shape, Source};
use crate::fetch::{Locator, Outgoing, Uploader, Want, any_host};
use crate::reports::{Findings, Published};
use crate::state::{BaseVersions, SharedState};
use crate::store::Store;
use crate::uplink::Uplink;

#[derive(Clone, Default, Serialize, Deserialize)]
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
    uplink: Arc<Uplink>,
    locator: Arc<Locator>,
    uploader: Arc<Uploader>,
    publishing: Arc<PublishService>,
}

impl PutService {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        bases: &Arc<BaseVersions>,
        store: &Arc<Store>,
        uplink: &Arc<Uplink>,
        locator: &Arc<Locator>,
        uploader: &Arc<Uploader>,
        publishing: &Arc<PublishService>,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            bases: bases.clone(),
            store: store.clone(),
            uplink: uplink.clone(),
            locator: locator.clone(),
            uploader: uploader.clone(),
            publishing: publishing.clone(),
        })
    }

    pub(crate) async fn put(
        &self,
        request: PutRequest,
        source: impl Source,
        meter: Meter,
    ) -> Result<Published> {
        let name = self.state.item_name(&request.item)?;
        let location = source.location().map(Path::to_owned);
        let location = location.as_deref();
        let remembered = self.bases.get(&name, location)?;
        let base = request.base.or(remembered);
        let move_base = |version| {
            if remembered.is_some() {
                self.bases.set(&name, location, version);
            }
        };
        let check_base = |latest: &Manifest| match base {
            Some(base) if base != latest.version => {
                // The writer is now told of this version, so the same command again replaces it.
                move_base(latest.version);
                Err(latest.supplants(base))
            }
            _ => Ok(()),
        };
        let own = self.state.read().own_latest(&name).ok().cloned();
        let written = match own {
            Some(latest) => {
                check_base(&latest)?;
                self.put_own(&latest, source, meter).await?
            }
            None => {
                self.put_anothers(&name, request, check_base, source, &meter)
                    .await?
            }
        };
        move_base(written.version);
        Ok(written)
    }

    async fn put_own(
        &self,
        latest: &Manifest,
        source: impl Source,
        meter: Meter,
    ) -> Result<Published> {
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
        check_base: impl Fn(&Manifest) -> Result<()>,
        mut source: impl Source,
        meter: &Meter,
    ) -> Result<Published> {
        // Asking before the source is read spares a writer who is refused the copying.
        let (shown_as, shape) = (source.name(), source.shape());
        let size = match shape {
            Shape::File { size: Some(size) } => size,
            _ => 0,
        };
        let mut want = Want::new(name.clone(), None, Purpose::Put { size, base: 0 });
        (want.acting_as.roles, want.accept) = (request.roles, request.accept);
        let mut hosts = self.locator.find_hosts(&want, any_host()).await?;
        // The owner's node keeps every version, so it is tried first.
        hosts.sort_by_key(|offer| offer.host.name() != name.owner());
        let latest = &hosts[0].manifest;
        check_base(latest)?;
        let mut warnings = Vec::from_iter(replacing::other_shape(latest, shape));
        if !warnings.is_empty() {
            let (warnings, opens) = (warnings.clone(), Vec::new());
            block_in_place(|| source.confirm(&Findings { warnings, opens }))?;
        }

        let staged = stage(&self.store, source, meter).await?;
        if staged.size == 0 {
            warnings.extend(replacing::emptiness(&shown_as, shape, Some(latest)));
        }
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
        let written = Published {
            files: staged.files,
            hosts,
            // The version stands, even if nobody can now say who has missed it.
            unreached: self.uplink.spread(name).await.unwrap_or_default(),
            ..Published::new(&manifest)
        };
        Ok(written.completed(staged.omissions, warnings))
    }
}
