//! Finding what a `get` names: an item, or a path inside a folder item.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::sync::Arc;

use futures::StreamExt;
use phera_net::control::Meter;
use phera_wire::message::{HostVerdict, Purpose};
use phera_wire::{Bundle, Error, ErrorKind, ItemName, Layout, Manifest, Result, is_wall_refusal};
use serde::{Deserialize, Serialize};

use crate::fetch::{
    CheckedOffer, Locator, OfflineHost, UnfinishedGets, Want, Wanted, any_host, no_host,
};
use crate::host::Gate;
use crate::state::SharedState;
use crate::uplink::{ActingAs, Uplink};

/// How many trailing parts of a name may be a path inside a folder item. Each costs a query.
const MAX_INNER_PARTS: usize = 32;
const QUERIES_AT_ONCE: usize = 4;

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
    /// The path inside a folder item, which is empty if all of the item is named.
    pub(super) inner: Vec<u8>,
    pub(super) is_view: bool,
    pub(super) is_shared: bool,
    pub(super) offers: Vec<CheckedOffer>,
}

impl Located {
    pub(super) fn is_folder(&self) -> bool {
        matches!(self.manifest.layout, Layout::Folder { .. })
    }

    pub(super) fn wanted(&mut self, request: &GetRequest, meter: Meter) -> Wanted<'_> {
        Wanted {
            want: self.want.clone(),
            manifest: &self.manifest,
            offers: std::mem::take(&mut self.offers),
            bytes_a_second: request.bytes_a_second,
            meter,
        }
    }
}

impl NameResolver {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        unfinished: &Arc<UnfinishedGets>,
        uplink: &Arc<Uplink>,
        gate: &Arc<Gate>,
        locator: &Arc<Locator>,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            unfinished: unfinished.clone(),
            uplink: uplink.clone(),
            gate: gate.clone(),
            locator: locator.clone(),
        })
    }

    /// Finds the item with this name, or else the folder item that the name leads into.
    pub(super) async fn locate(&self, request: &GetRequest) -> Result<Located> {
        // A node that is serving offline can reach no host but itself.
        let itself = || {
            self.gate
                .serves_offline()
                .then(|| OfflineHost::local(self.gate.own_key()))
        };
        let want_of = |item| Want {
            accept: request.accept.clone(),
            acting_as: request.acting_as.clone(),
            offline_host: request.from.clone().or_else(itself),
            ..Want::new(item, request.version, Purpose::Get)
        };
        let typed = request.item.trim_end_matches('/');
        let (mut want, mut inner) = match self.state.item_name(typed) {
            Ok(item) => (want_of(item), None),
            // A file in a folder may have a name that no item could.
            Err(invalid) => {
                let (want, inner) = self.enclosing_folder(typed, want_of).await.ok_or(invalid)?;
                (want, Some(inner))
            }
        };
        let mut offers = self.locator.find_hosts(&want, any_host()).await;
        if let (Err(error), None) = (&offers, inner)
            && self.is_missing(&want, error).await
            && let Some((folder, rest)) = self
                .enclosing_folder(typed, |item| Want {
                    item,
                    ..want.clone()
                })
                .await
        {
            (want, inner) = (folder, Some(rest));
            offers = self.locator.find_hosts(&want, any_host()).await;
        }
        if let Err(error) = &offers
            && !error.is_transient()
        {
            self.unfinished.discard_if_refused(&want, error);
            self.discard_refused(&want, None).await;
        }
        let offers = offers?;

        let mut inner = PathBuf::from(inner.unwrap_or_default());
        inner.extend(&request.inner);
        let found = Located {
            want,
            manifest: offers[0].manifest.clone(),
            inner: inner.into_os_string().into_vec(),
            is_view: offers[0].is_view(),
            is_shared: offers[0].is_shared,
            offers,
        };
        match found.inner.is_empty() || found.is_folder() {
            true => Ok(found),
            false => Err(Error::bad_input(format_args!(
                "{} is a single file, so it has no paths inside",
                found.manifest.item
            ))),
        }
    }

    pub(super) fn is_own(&self, item: &ItemName) -> bool {
        item.owner() == self.state.read().me.name()
    }

    fn can_ask(&self, want: &Want) -> bool {
        want.offline_host.is_none() && self.uplink.supernode().is_some()
    }

    /// Whether `error` leaves it open that no item has this name. It does not if only the item's hosts
    /// are away, or it lacks that version.
    async fn is_missing(&self, want: &Want, error: &Error) -> bool {
        match error.kind {
            ErrorKind::NotFound if want.version.is_none() => true,
            ErrorKind::NotFound | ErrorKind::Unavailable
                if self.can_ask(want) && want.item.parent().is_some() =>
            {
                self.locator.locate(want, no_host()).await.is_err()
            }
            _ => false,
        }
    }

    /// The nearest folder item that `typed` leads into, and the rest of the name. That stays as it was
    /// typed: item names are normalised, and names in a folder are not.
    async fn enclosing_folder<'t>(
        &self,
        typed: &'t str,
        want_of: impl Fn(ItemName) -> Want,
    ) -> Option<(Want, &'t str)> {
        if typed.split('/').any(|part| part == "..") {
            return None;
        }
        let split_at = |(slash, _)| {
            let (start, rest): (&str, _) = (&typed[..slash], &typed[slash + 1..]);
            let is_only_owner = start.contains('@') && !start.contains('/');
            let item = self
                .state
                .item_name(start)
                .ok()
                .filter(|_| !is_only_owner)?;
            Some((want_of(item), rest)).filter(|(want, _)| self.can_ask(want))
        };
        let splits = typed.rmatch_indices('/').filter_map(split_at);
        let ask = |(want, rest)| async move {
            let answer = self.locator.locate(&want, no_host()).await;
            answer.is_ok_and(|it| it.0.folder).then_some((want, rest))
        };
        let queries = Vec::from_iter(splits.take(MAX_INNER_PARTS).map(ask));
        let mut answers = futures::stream::iter(queries).buffered(QUERIES_AT_ONCE);
        loop {
            if let Some(folder) = answers.next().await? {
                return Some(folder);
            }
        }
    }

    /// A refusal may also cover what this person's unfinished gets of the item have fetched.
    pub(super) async fn discard_after(&self, error: &Error, want: &Want) {
        if is_wall_refusal(error) {
            self.unfinished.discard_all(want);
        } else if error.kind == ErrorKind::Denied {
            self.discard_refused(want, None).await;
        }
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
