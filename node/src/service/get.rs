//! `get`: an item, or part of one, goes to a sink once it is whole, or to a writer as it comes.
//! Either way, no byte is handed over before it has been verified.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use phera_net::control::Meter;
use phera_net::metrics::{self, Exposition, OUTCOMES, outcome};
use phera_wire::message::Part;
use phera_wire::{Bundle, Error, ErrorKind, Manifest, Result, is_wall_refusal};
use tokio::io::AsyncWrite;
use tokio::task::block_in_place;

use super::delivery::{deliver, stage};
use super::locating::{GetRequest, Located, NameResolver};
use super::sink::{Leftovers, Sink};
use crate::fetch::{Download, Downloader, Permitted, Tally, UnfinishedGets};
use crate::reports::Got;
use crate::state::BaseVersions;
use crate::store::staging::StagingNotes;
use crate::store::{FolderEntry, FolderIndex, Workspace, narrow, not_a_file};
use crate::views::{self, LazyDocument};

pub(crate) struct GetService {
    names: NameResolver,
    bases: Arc<BaseVersions>,
    unfinished: Arc<UnfinishedGets>,
    downloader: Arc<Downloader>,
    staging: Arc<StagingNotes>,
    keep_partial: Duration,
    outcomes: metrics::Tally,
}

impl GetService {
    pub(crate) fn new(
        names: NameResolver,
        bases: &Arc<BaseVersions>,
        unfinished: &Arc<UnfinishedGets>,
        downloader: &Arc<Downloader>,
        (staging, keep_partial): (&Arc<StagingNotes>, Duration),
    ) -> Arc<Self> {
        Arc::new(Self {
            names,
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
        let mut found = self.names.locate(&request, None).await?;
        block_in_place(|| sink.check(&found.manifest.item, found.manifest.layout))?;

        self.names.discard_refused(&found.want, Some(&found)).await;
        let near = sink.destination().map(|it| Path::new(&it.near));
        let mut workspace =
            self.unfinished
                .resume(&found.want, &found.manifest, found.is_view, near)?;
        let is_resumed = !workspace.is_new();
        let opened = block_in_place(|| stage(sink, &mut workspace, &found))
            .and_then(|()| self.open(&request, &mut found, &workspace, meter));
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
            self.discard_after(error, &found).await;
        }
        let (fetched, folder) = fetched?;

        let top = folder.as_ref().map(|it| entry_at(it, &found)).transpose()?;
        let bytes = top.map_or(Some(0..found.manifest.size), FolderEntry::bytes);
        let checked = check_expected(request.expect, &fetched, bytes, &found).await;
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

    /// Writes one file, or the `range` of its bytes, in order and while it downloads. A range that
    /// passes the file's end is cut short there. Only the groups that hold it are fetched. After an
    /// error the writer has a verified prefix. Each call is a use of its own, and is charged for the
    /// groups that were fetched, which may be more than were written.
    pub(crate) async fn read(
        &self,
        request: GetRequest,
        range: Option<Range<u64>>,
        writer: &mut (impl AsyncWrite + Unpin),
        meter: Meter,
    ) -> Result<Got> {
        let reading = async {
            // All of a file is needed to validate any of it.
            let needed = range.clone().filter(|_| request.expect.is_none());
            let mut found = self.names.locate(&request, needed).await?;
            self.names.discard_refused(&found.want, Some(&found)).await;
            let workspace = self.unfinished.temporary()?;
            let mut download = self.open(&request, &mut found, &workspace, meter)?;

            let writing = async {
                let file = find_file(&mut download, &found).await?;
                let bytes = range
                    .as_ref()
                    .map_or(Ok(file.clone()), |it| narrow(&file, it))?;
                if request.expect.is_some() {
                    // Nothing may be written until all of it is known to be valid.
                    let fetched = download.fetch(Some(file.clone())).await?;
                    check_expected(request.expect, &fetched, Some(file), &found).await?;
                }
                download.fetch_into(bytes.clone(), writer).await?;
                Ok(bytes.end - bytes.start)
            };
            let written = writing.await;
            if let Err(error) = &written {
                self.discard_after(error, &found).await;
            }
            let size = written?;
            self.remember_base(&found, range.is_none() && !found.is_folder(), None);
            Ok(report(&found, download.tally(), size))
        };
        self.counted(reading.await)
    }

    /// A refusal may also cover what this person's unfinished gets of the item have fetched.
    async fn discard_after(&self, error: &Error, found: &Located) {
        if is_wall_refusal(error) {
            self.unfinished.discard_all(&found.want);
        } else if error.kind == ErrorKind::Denied {
            self.names.discard_refused(&found.want, None).await;
        }
    }

    fn open(
        &self,
        request: &GetRequest,
        found: &mut Located,
        into: &Workspace,
        meter: Meter,
    ) -> Result<Download> {
        let (want, limit) = (found.want.clone(), request.bytes_a_second);
        let mut download = self
            .downloader
            .open(want, &found.manifest, into, limit, meter)?;
        download.start_from(std::mem::take(&mut found.offers));
        Ok(download)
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
    fn remember_base(&self, found: &Located, is_whole: bool, location: Option<&Path>) {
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

    fn counted(&self, result: Result<Got>) -> Result<Got> {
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

/// Where the one file that is wanted lies in the item's bytes.
async fn find_file(download: &mut Download, found: &Located) -> Result<Range<u64>> {
    let manifest = &found.manifest;
    let file = match &found.want.part {
        None => (!found.is_folder()).then_some(0..manifest.size),
        Some(_) => entry_at(&fetch_index(download, manifest).await?, found)?.bytes(),
    };
    file.ok_or_else(|| not_a_file(&manifest.item))
}

/// If the ledger records the use, the wanted part comes with the listing, on the same leg.
async fn fetch_index(download: &mut Download, manifest: &Manifest) -> Result<FolderIndex> {
    download
        .fetch(Some(0..manifest.listing_bytes()))
        .await?
        .index()
}

fn entry_at<'a>(index: &'a FolderIndex, found: &Located) -> Result<FolderEntry<'a>> {
    let whole = Part::new(Vec::new(), None);
    index.entry_at(
        &found.manifest.item,
        found.want.part.as_ref().unwrap_or(&whole),
    )
}

/// Validates the fetched `bytes`, if a schema is expected. A folder has none, and is never valid.
async fn check_expected(
    schema: Option<Bundle>,
    fetched: &Permitted,
    bytes: Option<Range<u64>>,
    found: &Located,
) -> Result<()> {
    let Some(schema) = schema else {
        return Ok(());
    };
    let document = match bytes {
        Some(bytes) => fetched.document(bytes),
        None => LazyDocument::new(|| Err(views::not_one_file())),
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

fn report(found: &Located, tally: Tally, size: u64) -> Got {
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
