//! Finding what a `get` names: an item, or a path inside a folder item.

use std::ffi::OsString;
use std::ops::Range;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use phera_wire::message::{HostVerdict, Part, Purpose};
use phera_wire::{Bundle, Error, ErrorKind, ItemName, Layout, Manifest, Result, is_wall_refusal};
use serde::{Deserialize, Serialize};

use crate::fetch::{CheckedOffer, Locator, OfflineHost, UnfinishedGets, Want, any_host, no_host};
use crate::host::Gate;
use crate::state::SharedState;
use crate::uplink::{ActingAs, Uplink};

/// How many trailing parts of a name may be a path inside a folder item. Each costs a query.
const MAX_INNER_PARTS: usize = 32;

#[derive(Clone, Default, Serialize, Deserialize)]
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
        if let Err(error) = &offers
            && self.is_missing(&want, error).await
            && let Some(folder) = self.enclosing_folder(&request.item, want.clone()).await
        {
            (want, inner) = folder;
            offers = self.locator.find_hosts(&want, any_host()).await;
        }
        if let Err(error) = &offers
            && !error.is_transient()
        {
            self.unfinished.discard_if_refused(&want, error);
            self.discard_refused(&want, None).await;
        }
        let offers = offers?;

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

    pub(super) fn is_own(&self, item: &ItemName) -> bool {
        item.owner() == self.state.read().me.name()
    }

    fn can_ask(&self, want: &Want) -> bool {
        want.offline_host.is_none() && self.uplink.supernode().is_some()
    }

    /// Whether `error` leaves it open that no item has this name. It does not if only the item's hosts
    /// are away.
    async fn is_missing(&self, want: &Want, error: &Error) -> bool {
        match error.kind {
            ErrorKind::NotFound => true,
            ErrorKind::Unavailable if self.can_ask(want) && want.item.parent().is_some() => {
                self.locator.locate(want, no_host()).await.is_err()
            }
            _ => false,
        }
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
            let Some(parent) = want.item.parent().filter(|_| self.can_ask(&want)) else {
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
        let want = Want {
            version: Some(found.manifest.version),
            ..found.want.clone()
        };
        !is_wall_refusal(refusal) && self.check_offered(&want, found.is_view).await.is_ok()
    }

    /// Deletes what this person has of the item from other gets, if that is refused now. `found` is
    /// what the present get was offered.
    pub(super) async fn discard_refused(&self, want: &Want, found: Option<&Located>) {
        if want.offline_host.is_some() {
            return;
        }
        for other in self.unfinished.of(want) {
            let is_asked_alike = |found: &&Located| {
                other.want.version == Some(found.manifest.version)
                    && other.want.acting_as.roles == want.acting_as.roles
            };
            let is_refused = match found.filter(is_asked_alike) {
                // Other bytes of the same version show what is hidden now.
                Some(found) => other.blob != found.manifest.blob(),
                None => {
                    let offered = self.check_offered(&other.want, other.is_view).await;
                    offered
                        .is_err_and(|it| matches!(it.kind, ErrorKind::Denied | ErrorKind::NotFound))
                }
            };
            if is_refused {
                self.unfinished.discard(&other);
            }
        }
    }

    /// Asks whether the policies let some host serve a version, or a view of it, without beginning a
    /// use.
    async fn check_offered(&self, want: &Want, is_view: bool) -> Result<()> {
        let (finding, _) = self.locator.locate(want, no_host()).await?;
        let serves = |it: &HostVerdict| it.refusal().is_none() && (is_view || !it.view);
        match finding.hosts.iter().any(serves) {
            true => Ok(()),
            false if finding.hosts.is_empty() => Err(Error::unavailable("no host is online")),
            false => Err(Error::denied("every host refuses it")),
        }
    }
}
