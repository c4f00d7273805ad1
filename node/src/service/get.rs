//! `get`: an item, or part of one, goes to a sink once it is whole, or to a writer as it comes.
//! Either way, no byte is handed over before it has been verified.

use std::ffi::OsString;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use phera_net::IoContext;
use phera_net::control::Meter;
use phera_net::metrics::{self, Exposition, OUTCOMES, outcome};
use phera_wire::message::Purpose;
use phera_wire::{Bundle, Digest, Error, ErrorKind, Layout, Manifest, Result, random_bytes};
use serde::{Deserialize, Serialize};
use tokio::io::AsyncWrite;
use tokio::task::block_in_place;

use super::sink::{FinishedFile, Sink};
use crate::fetch::{
    CheckedOffer, Download, Downloader, Locator, OfflineHost, Tally, Want, any_host,
};
use crate::host::Gate;
use crate::reports::Got;
use crate::state::{BaseVersions, SharedState};
use crate::store::{FolderEntry, FolderIndex, Partials, Workspace};
use crate::uplink::{ActingAs, Uplink};
use crate::views::{self, LazyDocument};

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

pub(crate) struct GetService {
    state: Arc<SharedState>,
    bases: Arc<BaseVersions>,
    /// Unfinished gets.
    partials: Arc<Partials>,
    uplink: Arc<Uplink>,
    gate: Arc<Gate>,
    locator: Arc<Locator>,
    downloader: Arc<Downloader>,
    outcomes: metrics::Tally,
}

/// A version that hosts have offered.
struct Located {
    want: Want,
    /// The path inside it that is wanted. Empty for all of it.
    inner: PathBuf,
    manifest: Manifest,
    is_view: bool,
    is_shared: bool,
    offers: Vec<CheckedOffer>,
}

impl GetService {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        bases: &Arc<BaseVersions>,
        partials: &Arc<Partials>,
        uplink: &Arc<Uplink>,
        gate: &Arc<Gate>,
        locator: &Arc<Locator>,
        downloader: &Arc<Downloader>,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            bases: bases.clone(),
            partials: partials.clone(),
            uplink: uplink.clone(),
            gate: gate.clone(),
            locator: locator.clone(),
            downloader: downloader.clone(),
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
        let getting = async {
            let near = sink.prepare()?.map(Path::to_owned);
            let mut found = self.locate(&request).await?;
            sink.check(&found.manifest)?;

            let name = found.manifest.blob().0.to_string();
            let workspace = self.partials.claim(&name, near.as_deref())?;
            let mut download = self.open(&request, &mut found, &workspace, meter)?;
            let fetched = fetch_whole(&mut download, &found).await;
            download.close();
            let folder = fetched.inspect_err(|error| {
                if !is_worth_resuming(error, &download.tally()) {
                    workspace.abandon();
                }
            })?;

            let top = folder.as_ref().map(|it| entry_at(it, &found)).transpose()?;
            let bytes = top.map_or(Some(0..found.manifest.size), FolderEntry::bytes);
            let checked = check_expected(request.expect, &download, bytes, &found).await;
            checked.inspect_err(|_| workspace.abandon())?;
            let got = block_in_place(|| deliver(sink, &download, top, &workspace, &found))?;
            workspace.abandon();
            self.remember_base(&found);
            Ok(got)
        };
        self.counted(getting.await)
    }

    /// Writes one file, or the `range` of its bytes, in order and while it downloads. A range that
    /// passes the file's end is cut short there. Only the groups that hold it are fetched. After an
    /// error the writer has a verified prefix. Each call is a use of its own, and is charged for the
    /// groups that were fetched, which may be more than were written.
    #[cfg_attr(not(test), allow(dead_code, reason = "both front ends get into paths"))]
    pub(crate) async fn read(
        &self,
        request: GetRequest,
        range: Option<Range<u64>>,
        writer: &mut (impl AsyncWrite + Unpin),
        meter: Meter,
    ) -> Result<Got> {
        let reading = async {
            let mut found = self.locate(&request).await?;
            // Not the workspace of `get`, which may hold an interrupted download of the same
            // version.
            let name = format!("reading-{}", Digest(random_bytes()));
            let workspace = self.partials.claim(&name, None)?;
            workspace.abandon();
            let mut download = self.open(&request, &mut found, &workspace, meter)?;

            let file = find_file(&mut download, &found).await?;
            let bytes = range
                .clone()
                .map_or(Ok(file.clone()), |it| narrow(&file, it))?;
            if request.expect.is_some() {
                // Nothing may be written until all of it is known to be valid.
                download.fetch(Some(file.clone())).await?;
                check_expected(request.expect, &download, Some(file), &found).await?;
            }
            download.fetch_into(bytes.clone(), writer).await?;
            if range.is_none() {
                self.remember_base(&found);
            }
            Ok(report(&found, download.tally(), bytes.end - bytes.start))
        };
        self.counted(reading.await)
    }

    /// Finds the item with this name, or else the folder item that the name leads into.
    async fn locate(&self, request: &GetRequest) -> Result<Located> {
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
        let offers = match self.locator.find_hosts(&want, any_host()).await {
            Err(error) if matches!(error.kind, ErrorKind::NotFound | ErrorKind::Unavailable) => {
                (want, inner) = self
                    .enclosing_folder(&request.item, want)
                    .await
                    .ok_or(error)?;
                self.locator.find_hosts(&want, any_host()).await?
            }
            offers => offers?,
        };
        inner.extend(&request.inner);
        Ok(Located {
            want,
            inner,
            manifest: offers[0].manifest.clone(),
            is_view: offers[0].is_view(),
            is_shared: offers[0].is_shared,
            offers,
        })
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
            if want.offline_host.is_some() || self.uplink.supernode().is_none() {
                break;
            }
            want.item = want.item.parent()?;
            inner = Path::new(last).join(inner).components().collect();
            let looking = Want {
                purpose: Purpose::Explain,
                ..want.clone()
            };
            let answer = self.locator.locate(&looking, any_host()).await;
            if answer.is_ok_and(|(finding, _)| finding.folder) {
                return Some((want, inner));
            }
        }
        None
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

    fn remember_base(
        &self,
        Located {
            manifest,
            is_shared,
            ..
        }: &Located,
    ) {
        if *is_shared {
            self.bases.set(&manifest.item, Some(manifest.version));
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

/// Fetches all that is wanted. For a folder item, returns its index.
async fn fetch_whole(download: &mut Download, found: &Located) -> Result<Option<FolderIndex>> {
    let manifest = &found.manifest;
    if !is_folder(found)? {
        return download.fetch(Some(0..manifest.size)).await.map(|()| None);
    }
    if found.inner.as_os_str().is_empty() {
        return fetch_index(download, manifest, manifest.stored_size())
            .await
            .map(Some);
    }
    let index = fetch_index(download, manifest, manifest.listing_bytes()).await?;
    download
        .fetch(entry_at(&index, found)?.file_ranges())
        .await?;
    Ok(Some(index))
}

/// Where the one file that is wanted lies in the item's bytes.
async fn find_file(download: &mut Download, found: &Located) -> Result<Range<u64>> {
    let manifest = &found.manifest;
    if !is_folder(found)? {
        return Ok(0..manifest.size);
    }
    let not_a_file = || {
        Error::bad_input(format_args!(
            "that is a folder; name one file inside {}",
            manifest.item
        ))
    };
    if found.inner.as_os_str().is_empty() {
        return Err(not_a_file());
    }
    let index = fetch_index(download, manifest, manifest.listing_bytes()).await?;
    entry_at(&index, found)?.bytes().ok_or_else(not_a_file)
}

/// Refuses a path inside what is not a folder.
fn is_folder(
    Located {
        manifest, inner, ..
    }: &Located,
) -> Result<bool> {
    match manifest.layout {
        Layout::Folder { .. } => Ok(true),
        Layout::File { .. } if inner.as_os_str().is_empty() => Ok(false),
        Layout::File { .. } => Err(Error::bad_input(format_args!(
            "{} is a single file, so it has no paths inside",
            manifest.item
        ))),
    }
}

/// Fetches a folder item's first `length` bytes, which include its listing, and reads that.
async fn fetch_index(
    download: &mut Download,
    manifest: &Manifest,
    length: u64,
) -> Result<FolderIndex> {
    download.fetch(Some(0..length)).await?;
    let blob = download.blob();
    let data = blob.data().try_clone().at("open", &blob.paths().data)?;
    block_in_place(|| FolderIndex::read(data, manifest))
}

fn entry_at<'a>(index: &'a FolderIndex, found: &Located) -> Result<FolderEntry<'a>> {
    let (item, inner) = (&found.manifest.item, &found.inner);
    index
        .find(inner)
        .ok_or_else(|| Error::not_found(format_args!("{item} has no {}", inner.display())))
}

/// Where a `range` of a file lies in the item's bytes.
fn narrow(file: &Range<u64>, range: Range<u64>) -> Result<Range<u64>> {
    let size = file.end - file.start;
    if range.start > range.end.min(size) {
        return Err(Error::bad_input(format_args!(
            "the range from {} to {} is not within the file's {size} bytes",
            range.start, range.end
        )));
    }
    Ok(file.start + range.start..file.start + range.end.min(size))
}

/// Whether to keep what a failed get has fetched, for a second try.
fn is_worth_resuming(error: &Error, tally: &Tally) -> bool {
    let has_bytes = !tally.hosts.is_empty() || tally.resumed > 0;
    if tally.is_metered {
        // The reader has paid for what came, and the workspace holds the id of the use.
        return has_bytes || error.is_transient();
    }
    // Bytes that the reader has been refused are not kept.
    has_bytes && (error.is_transient() || error.kind == ErrorKind::Failed)
}

/// Validates the fetched `bytes`, if a schema is expected. A folder has none, and is never valid.
async fn check_expected(
    schema: Option<Bundle>,
    download: &Download,
    bytes: Option<Range<u64>>,
    found: &Located,
) -> Result<()> {
    let Some(schema) = schema else {
        return Ok(());
    };
    let document = match bytes {
        Some(bytes) => download.document(bytes),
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

/// It blocks the caller's own thread, so that an interrupted command cannot delete the workspace
/// while the sink is still using it.
fn deliver(
    sink: &mut impl Sink,
    download: &Download,
    top: Option<FolderEntry<'_>>,
    workspace: &Workspace,
    found: &Located,
) -> Result<Got> {
    let mut got = report(found, download.tally(), found.manifest.size);
    if let Some(top) = top {
        let files = top.file_ranges();
        got.size = files.iter().map(|bytes| bytes.end - bytes.start).sum();
        got.files = top.bytes().is_none().then_some(files.len());
        got.skipped = sink.unpack(top, workspace.folder())?;
    } else if let Layout::File {
        executable,
        modified,
    } = found.manifest.layout
    {
        let (file, path) = (download.blob().data(), &download.blob().paths().data);
        sink.adopt_file(FinishedFile {
            file,
            path,
            executable,
            modified,
        })?;
    }
    Ok(got)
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
