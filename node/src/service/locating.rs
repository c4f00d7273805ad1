//! Finding what a `get` names: an item, or a path inside a folder item.

use std::ffi::OsString;
use std::ops::Range;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use phera_wire::message::{Part, Purpose};
use phera_wire::{Bundle, Error, ErrorKind, Layout, Manifest, Result, is_wall_refusal};
use serde::{Deserialize, Serialize};

use crate::fetch::{CheckedOffer, Locator, OfflineHost, UnfinishedGets, Want, any_host, no_host};
use crate::host::Gate;
use crate::state::SharedState;
use crate::uplink::{ActingAs, Uplink};

/// How many trailing parts of a name may be a path inside a folder item. Each costs a query.
const MAX_INNER_PARTS: usize = 32;

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct GetRequest {
    /// An item, or a path that leads into a folder item.
    pub(crate) item: String,
    pub(crate) version: Option<u64>,
    /// A further path inside the folder item.
    pub(crate) inner: Option<OsString>,
    /// The names of the terms that the user accepts.
    pub(crate) accept: Vec<String>,
    #[serde(rename = "persona")]
    pub(crate) acting_as: ActingAs,
    /// The schema that what arrives must be valid against.
    pub(crate) expect: Option<Bundle>,
    /// The offline host to ask, in place of the supernodes.
    pub(crate) from: Option<OfflineHost>,
    pub(crate) bytes_a_second: Option<u64>,
}

pub(crate) struct NameResolver {
    state: Arc<SharedState>,
    unfinished: Arc<UnfinishedGets>,
    uplink: Arc<Uplink>,
    gate: Arc<Gate>,
    locator: Arc<Locator>,
}

/// A version that hosts have offered.
pub(super) struct Located {
    pub(super) want: Want,
    pub(super) manifest: Manifest,
    pub(super) is_view: bool,
    pub(super) is_shared: bool,
    pub(super) offers: Vec<CheckedOffer>,
}

impl Located {
    pub(super) fn is_folder(&self) -> bool {
        matches!(self.manifest.layout, Layout::Folder { .. })
    }
}

impl NameResolver {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        unfinished: &Arc<UnfinishedGets>,
        uplink: &Arc<Uplink>,
        gate: &Arc<Gate>,
        locator: &Arc<Locator>,
    ) -> Self {
        Self {
            state: state.clone(),
            unfinished: unfinished.clone(),
            uplink: uplink.clone(),
            gate: gate.clone(),
            locator: locator.clone(),
        }
    }

    /// Finds the item with this name, or else the folder item that the name leads into. `range`
    /// narrows the part of a folder that is wanted.
    pub(super) async fn locate(
        &self,
        request: &GetRequest,
        range: Option<Range<u64>>,
    ) -> Result<Located> {
        // A node that is serving offline can reach no host but itself.
        let itself = || {
            self.gate
                .serves_offline()
                .then(|| OfflineHost::local(self.gate.own_key()))
        };
        let mut want = Want {
            accept: request.accept.clone(),
            acting_as: request.acting_as.clone(),
            offline_host: request.from.clone().or_else(itself),
            ..Want::new(
                self.state.item_name(&request.item)?,
                request.version,
                Purpose::Get,
            )
        };
        let mut inner = PathBuf::new();
        let mut offers = self.locator.find_hosts(&want, any_host()).await;
        if let Err(ErrorKind::NotFound | ErrorKind::Unavailable) =
            offers.as_ref().map_err(|it| it.kind)
            && let Some(folder) = self.enclosing_folder(&request.item, want.clone()).await
        {
            (want, inner) = folder;
            offers = self.locator.find_hosts(&want, any_host()).await;
        }
        let offers =
            offers.inspect_err(|error| self.unfinished.discard_if_refused(&want, error))?;

        inner.extend(&request.inner);
        let mut found = Located {
            want,
            manifest: offers[0].manifest.clone(),
            is_view: offers[0].is_view(),
            is_shared: offers[0].is_shared,
            offers,
        };
        if !inner.as_os_str().is_empty() {
            if !found.is_folder() {
                return Err(Error::bad_input(format_args!(
                    "{} is a single file, so it has no paths inside",
                    found.manifest.item
                )));
            }
            found.want.part = Some(Part::new(inner.into_os_string().into_vec(), range));
        }
        Ok(found)
    }

    /// The nearest folder item that `typed` leads into, and the rest of the name.
    async fn enclosing_folder(&self, typed: &str, mut want: Want) -> Option<(Want, PathBuf)> {
        let mut inner = PathBuf::new();
        // The parts come from what was typed: item names are normalised, and names in a folder are
        // not.
        for last in typed
            .trim_end_matches('/')
            .rsplit('/')
            .take(MAX_INNER_PARTS)
        {
            let can_ask = want.offline_host.is_none() && self.uplink.supernode().is_some();
            let Some(parent) = want.item.parent().filter(|_| can_ask) else {
                break;
            };
            want.item = parent;
            inner = Path::new(last).join(inner).components().collect();
            let answer = self.locator.locate(&want, no_host()).await;
            if answer.is_ok_and(|(finding, _)| finding.folder) {
                return Some((want, inner));
            }
        }
        None
    }

    /// Whether a get that was refused part of the way may still have what it has paid for. It may
    /// if a quota or another clause of the ledger's stopped it, and not a policy or a wall.
    pub(super) async fn is_only_suspended(&self, found: &Located, refusal: &Error) -> bool {
        !is_wall_refusal(refusal)
            && self
                .check_offered(&found.want, found.manifest.version)
                .await
                .is_ok()
    }

    /// After a get was stopped, deletes what its person has of other versions that are refused too.
    pub(super) async fn discard_refused_versions(&self, found: &Located) {
        let mut others = self.unfinished.versions(&found.want);
        others.retain(|number| *number != found.manifest.version);
        for number in others {
            if let Err(error) = self.check_offered(&found.want, number).await {
                let want = Want {
                    version: Some(number),
                    ..found.want.clone()
                };
                self.unfinished.discard_if_refused(&want, &error);
            }
        }
    }

    /// Asks whether the policies let some host serve a version, without beginning a use.
    async fn check_offered(&self, want: &Want, version: u64) -> Result<()> {
        let want = Want {
            version: Some(version),
            ..want.clone()
        };
        let (finding, _) = self.locator.locate(&want, no_host()).await?;
        match finding.hosts.iter().any(|it| it.refusal().is_none()) {
            true => Ok(()),
            false if finding.hosts.is_empty() => Err(Error::unavailable("no host is online")),
            false => Err(Error::denied("every host refuses it")),
        }
    }
}
