//! Fetching a version, or part of one, from several hosts at once: into a file, or through a pipe.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use phera_net::Overlay;
use phera_net::control::Meter;
use phera_wire::{Error, ErrorKind, Manifest, Result, is_resumable_refusal};
use roaring::RoaringBitmap;

use super::assembly::{Assembly, Storage, Tally};
use super::locator::Locator;
use super::offer::CheckedOffer;
use super::opener::StreamOpener;
use super::partial_file::PartialFile;
use super::permit::Permitted;
use super::pipe::Pipe;
use super::scheduler::Scheduler;
use super::traffic::Traffic;
use super::want::Want;
use super::window::Window;
use crate::state::SharedState;
use crate::store::{BlobRoot, IndexCache, Workspace, groups_of};

pub(crate) struct Downloader {
    state: Arc<SharedState>,
    locator: Arc<Locator>,
    traffic: Arc<Traffic>,
    indexes: Arc<IndexCache>,
    overlay: Overlay,
}

/// What to download.
pub(crate) struct Wanted<'a> {
    pub(crate) want: Want,
    pub(crate) manifest: &'a Manifest,
    /// Those that are already at hand, if any.
    pub(crate) offers: Vec<CheckedOffer>,
    pub(crate) bytes_a_second: Option<u64>,
    pub(crate) meter: Meter,
}

impl Downloader {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        locator: &Arc<Locator>,
        traffic: &Arc<Traffic>,
        indexes: &Arc<IndexCache>,
        overlay: &Overlay,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            locator: locator.clone(),
            traffic: traffic.clone(),
            indexes: indexes.clone(),
            overlay: overlay.clone(),
        })
    }

    /// Prepares to download into a workspace. Nothing moves until it is asked for.
    pub(crate) fn open(&self, wanted: Wanted<'_>, into: &Workspace) -> Result<Download> {
        let file = Arc::new(PartialFile::open(wanted.manifest, into, &wanted.want)?);
        let (assembly, scheduler) = self.prepare(wanted, Storage::Disk(file.clone()));
        Ok(Download {
            file,
            assembly,
            scheduler,
        })
    }

    /// The same for bytes that are passed on in order, and never touch the disk.
    pub(crate) fn pipe(&self, wanted: Wanted<'_>) -> Pipe {
        let window = Arc::new(Window::new(BlobRoot::of(wanted.manifest)));
        let (assembly, scheduler) = self.prepare(wanted, Storage::Memory(window.clone()));
        Pipe::new(assembly, window, scheduler, &self.indexes)
    }

    fn prepare(&self, wanted: Wanted<'_>, storage: Storage) -> (Arc<Assembly>, Scheduler) {
        let Wanted { want, manifest, .. } = wanted;
        let assembly = Assembly::new(manifest, storage, want.purpose, wanted.meter);
        let opener = StreamOpener {
            want: Want {
                version: Some(manifest.version),
                ..want
            },
            assembly: assembly.clone(),
            own_limit: self.traffic.own_limit(wanted.bytes_a_second),
            traffic: self.traffic.clone(),
            locator: self.locator.clone(),
            state: self.state.clone(),
            overlay: self.overlay.clone(),
            was_let_in: AtomicBool::new(false),
        };
        (assembly, Scheduler::new(opener, wanted.offers))
    }
}

pub(crate) struct Download {
    file: Arc<PartialFile>,
    assembly: Arc<Assembly>,
    scheduler: Scheduler,
}

impl Download {
    /// Returns once these bytes are in the workspace and verified. What is there already is
    /// checked, and not fetched again.
    pub(crate) async fn fetch(
        &mut self,
        ranges: impl IntoIterator<Item = Range<u64>>,
    ) -> Result<Permitted> {
        let mut wanted = RoaringBitmap::new();
        for bytes in ranges {
            wanted.insert_range(groups_of(bytes));
        }
        self.assembly.plan(wanted).await?;
        let outcome = self.scheduler.run().await;
        // Unless the ledger says otherwise, a use that was refused cannot be carried on.
        let is_over = |error: &Error| match error.kind {
            ErrorKind::Denied => !is_resumable_refusal(error),
            kind => matches!(kind, ErrorKind::NotFound | ErrorKind::BadInput),
        };
        if outcome.as_ref().is_err_and(is_over) {
            self.file.forget_use();
        }
        outcome.and_then(|()| Permitted::of(&self.assembly, &self.file))
    }

    /// Waits for the writes in progress, and lets no other begin.
    pub(crate) fn close(&self) {
        self.file.close();
    }

    /// Ends the use, and returns whether the workspace holds another that is unfinished.
    pub(crate) fn finish(&self) -> bool {
        self.file.forget_use();
        self.file.has_other_uses()
    }

    pub(crate) fn tally(&self) -> Tally {
        self.assembly.tally()
    }
}

impl Drop for Download {
    fn drop(&mut self) {
        self.close();
    }
}
