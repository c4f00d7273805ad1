//! `get`: an item, or part of one, goes to a sink once it is whole and verified.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use phera_net::control::Meter;
use phera_net::metrics::{self, Exposition, OUTCOMES, outcome};
use phera_wire::message::Part;
use phera_wire::{Bundle, Error, ErrorKind, Manifest, Result};
use tokio::task::block_in_place;

use super::delivery::{deliver, stage};
use super::locating::{GetRequest, Located, NameResolver};
use super::sink::{Leftovers, Sink};
use crate::fetch::{Download, Downloader, Permitted, Tally, UnfinishedGets};
use crate::reports::Got;
use crate::state::BaseVersions;
use crate::store::staging::StagingNotes;
use crate::store::{FolderEntry, FolderIndex};
use crate::views::{self, LazyDocument};

pub(crate) struct GetService {
    names: Arc<NameResolver>,
    bases: Arc<BaseVersions>,
    unfinished: Arc<UnfinishedGets>,
    downloader: Arc<Downloader>,
    staging: Arc<StagingNotes>,
    keep_partial: Duration,
    outcomes: metrics::Tally,
}

impl GetService {
    pub(crate) fn new(
        names: &Arc<NameResolver>,
        bases: &Arc<BaseVersions>,
        unfinished: &Arc<UnfinishedGets>,
        downloader: &Arc<Downloader>,
        (staging, keep_partial): (&Arc<StagingNotes>, Duration),
    ) -> Arc<Self> {
        Arc::new(Self {
            names: names.clone(),
            bases: bases.clone(),
            unfinished: unfinished.clone(),
            downloader: downloader.clone(),
            staging: staging.clone(),
            keep_partial,
            outcomes: metrics::Tally::new("outcome", OUTCOMES),
        })
    }

    /// Gets a file or folder whole, and hands it to `sink`. If it is interrupted, the same request
    /// goes on from where it stopped. The report's `path` is left for the caller to fill in.
    pub(crate) async fn get(
        &self,
        request: GetRequest,
        sink: &mut impl Sink,
        meter: Meter,
    ) -> Result<Got> {
        let got = self.fetch_and_deliver(request, sink, meter).await;
        block_in_place(|| {
            let gone = sink.tidy(Leftovers {
                folders: self.staging.leftovers(),
                keep_partial: self.keep_partial,
            });
            gone.iter().for_each(|it| self.staging.forget(it.as_ref()));
        });
        self.counted(got)
    }

    async fn fetch_and_deliver(
        &self,
        request: GetRequest,
        sink: &mut impl Sink,
        meter: Meter,
    ) -> Result<Got> {
        let mut found = self.names.locate(&request).await?;
        found.want.part = (!found.inner.is_empty()).then(|| Part::Entry(found.inner.clone()));
        block_in_place(|| sink.check(&found.manifest.item, found.manifest.layout))?;

        self.names.discard_refused(&found.want, Some(&found)).await;
        let near = sink.destination().map(|it| Path::new(&it.near));
        let mut workspace =
            self.unfinished
                .resume(&found.want, &found.manifest, found.is_view, near)?;
        let is_resumed = !workspace.is_new();
        let opened = block_in_place(|| stage(sink, &mut workspace, &found)).and_then(|()| {
            self.downloader
                .open(found.wanted(&request, meter), &workspace)
        });
        if opened.is_err() && !is_resumed {
            workspace.abandon();
        }
        let mut download = opened?;
        let fetched = fetch_whole(&mut download, &found).await;
        download.close();
        if let Err(error) = &fetched
            && !self
                .is_worth_resuming(&found, error, &download.tally(), is_resumed)
                .await
        {
            workspace.abandon();
        }
        if let Err(error) = &fetched {
            self.names.discard_after(error, &found.want).await;
        }
        let (fetched, folder) = fetched?;

        let top = folder.as_ref();
        let top = (top.map(|it| it.entry_at(&found.manifest.item, &found.inner))).transpose()?;
        let document = match top.map_or(Some(0..found.manifest.size), FolderEntry::bytes) {
            Some(bytes) => fetched.document(bytes),
            None => LazyDocument::new(|| Err(views::not_one_file())),
        };
        let checked = check_expected(request.expect, document, &found).await;
        let end_use = || {
            // A look at one file must not cost an interrupted get of more its bytes.
            if !download.finish() || found.want.part.is_none() {
                workspace.abandon();
            }
        };
        checked.inspect_err(|_| end_use())?;
        let got = report(&found, download.tally(), found.manifest.size);
        let got = block_in_place(|| deliver(sink, &fetched, top, &found, got))?;
        end_use();
        let location = sink.destination().map(|it| Path::new(&it.path));
        self.remember_base(&found, found.want.part.is_none(), location);
        Ok(got)
    }

    /// Whether to keep what a failed get has fetched, for a second try.
    async fn is_worth_resuming(
        &self,
        found: &Located,
        error: &Error,
        tally: &Tally,
        is_resumed: bool,
    ) -> bool {
        let has_bytes = is_resumed || !tally.hosts.is_empty();
        match error.kind {
            ErrorKind::Denied => {
                has_bytes && tally.is_metered && self.names.is_only_suspended(found, error).await
            }
            // A slip in the path costs an earlier get nothing.
            ErrorKind::NotFound | ErrorKind::BadInput => is_resumed,
            // The workspace also holds the id of a use that may have been charged.
            _ => has_bytes || tally.is_metered && error.is_transient(),
        }
    }

    /// Notes which version a later `put` builds on. One who has seen only part of a version has
    /// not taken in the rest of its changes, and a card's user is not this node's member.
    pub(super) fn remember_base(&self, found: &Located, is_whole: bool, location: Option<&Path>) {
        let (item, version) = (&found.manifest.item, found.manifest.version);
        // Another's item may be opened to puts later, so its version is noted too.
        let may_conflict = found.is_shared || !self.names.is_own(item);
        if !may_conflict || found.want.acting_as.card.is_some() {
            return;
        }
        if is_whole {
            self.bases.set(item, location, version);
        } else if self.bases.get(item, None).is_ok_and(|base| base.is_none()) {
            self.bases.set(item, None, version);
        }
    }

    pub(super) fn counted(&self, result: Result<Got>) -> Result<Got> {
        self.outcomes.add(outcome(&result), 1);
        result
    }

    pub(super) fn measure(&self, out: &mut Exposition) {
        out.tally("transfers", "Its gets, by how they ended", &self.outcomes);
    }
}

/// Fetches all that is wanted. For a folder item, returns its index too.
async fn fetch_whole(
    download: &mut Download,
    found: &Located,
) -> Result<(Permitted, Option<FolderIndex>)> {
    let manifest = &found.manifest;
    let Some(part) = &found.want.part else {
        let fetched = download.fetch(Some(0..manifest.stored_size())).await?;
        let index = found.is_folder().then(|| fetched.index()).transpose()?;
        return Ok((fetched, index));
    };
    let index = fetch_index(download, manifest).await?;
    let fetched = download
        .fetch(index.bytes_of(&manifest.item, part)?)
        .await?;
    Ok((fetched, Some(index)))
}

/// If the ledger records the use, the wanted part comes with the listing, on the same leg.
async fn fetch_index(download: &mut Download, manifest: &Manifest) -> Result<FolderIndex> {
    download
        .fetch(Some(0..manifest.listing_bytes()))
        .await?
        .index()
}

/// Validates a document, if a schema is expected.
pub(super) async fn check_expected(
    schema: Option<Bundle>,
    document: LazyDocument,
    found: &Located,
) -> Result<()> {
    let Some(schema) = schema else {
        return Ok(());
    };
    let root = schema.root.clone();
    let checked = document.validate(Some(Arc::new(schema))).await;
    checked.map_err(|error| match error.is_transient() {
        true => error,
        false => Error::denied(format_args!(
            "what you may see of {} is not valid against {root}, so nothing was written: {error}",
            found.manifest.item
        )),
    })
}

pub(super) fn report(found: &Located, tally: Tally, size: u64) -> Got {
    Got {
        item: found.manifest.item.clone(),
        version: found.manifest.version,
        path: String::new(),
        size,
        view: found.is_view,
        files: None,
        hosts: tally.hosts.into_iter().collect(),
        resumed: tally.resumed,
        relayed: tally.relayed,
        skipped: Vec::new(),
    }
}
