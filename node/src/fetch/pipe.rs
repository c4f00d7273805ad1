//! A download whose bytes are handed over in order as they come, and are never stored.
//!
//! It passes the Use gate by itself: it starts empty, so whatever it holds was sent to this very
//! command. Only an index may be known from before, and that waits for a host's first group.

use std::ops::Range;
use std::sync::Arc;

use phera_wire::message::GROUP_BYTES;
use phera_wire::{ByteRange, Error, Layout, Result};
use roaring::RoaringBitmap;
use tokio::io::{AsyncWrite, AsyncWriteExt};

use super::assembly::{Assembly, Tally};
use super::scheduler::Scheduler;
use super::window::Window;
use crate::store::{FolderIndex, IndexCache, blocking, groups_of};

/// The most that is handed to a writer at a time.
const COPY_STEP: u64 = 1 << 20;

/// How far the download runs ahead of its writer. With the writer's own buffers, that is all that a
/// reader who stops pays for in vain, or can still be handed once its permission has gone.
const READ_AHEAD: u64 = 16 << 20;

pub(crate) struct Pipe {
    scheduler: Scheduler,
    outlet: Outlet,
}

/// The end of a pipe that bytes are taken from.
struct Outlet {
    assembly: Arc<Assembly>,
    window: Arc<Window>,
    indexes: Arc<IndexCache>,
}

impl Pipe {
    pub(super) fn new(
        assembly: Arc<Assembly>,
        window: Arc<Window>,
        scheduler: Scheduler,
        indexes: &Arc<IndexCache>,
    ) -> Self {
        let outlet = Outlet {
            assembly,
            window,
            indexes: indexes.clone(),
        };
        Self { scheduler, outlet }
    }

    /// Fetches a folder's listing.
    pub(crate) async fn index(mut self) -> Result<Arc<FolderIndex>> {
        let known = self.outlet.ask_for_listing(false);
        while_running(&mut self.scheduler, self.outlet.index(known)).await
    }

    /// Writes out a range of the file at `path`, and returns how many bytes that was. After an error
    /// the writer has a verified prefix.
    pub(crate) async fn copy(
        mut self,
        (path, range): (&[u8], ByteRange),
        writer: &mut (impl AsyncWrite + Unpin),
    ) -> Result<(u64, Tally)> {
        let (outlet, manifest) = (&self.outlet, self.outlet.assembly.manifest());
        let size = if matches!(manifest.layout, Layout::Folder { .. }) {
            let known = outlet.ask_for_listing(true);
            let copying = async {
                let index = outlet.index(known).await?;
                let bytes = index.range_of_file(&manifest.item, path, range)?;
                outlet.ask_for(&bytes, false);
                outlet.copy(bytes, writer).await
            };
            while_running(&mut self.scheduler, copying).await?
        } else {
            let bytes = range.within(manifest.size)?;
            outlet.ask_for(&bytes, false);
            if bytes.is_empty() {
                // There is nothing to wait for, and yet it is a use.
                self.scheduler.run().await?;
            }
            while_running(&mut self.scheduler, outlet.copy(bytes, writer)).await?
        };
        Ok((size, outlet.assembly.tally()))
    }
}

/// It ends with `taking`, since a host may have named more groups than anybody will ask it for.
async fn while_running<T>(
    scheduler: &mut Scheduler,
    taking: impl Future<Output = Result<T>>,
) -> Result<T> {
    tokio::select! {
        biased;
        taken = taking => taken,
        Err(error) = scheduler.run() => Err(error),
    }
}

impl Outlet {
    fn ask_for(&self, bytes: &Range<u64>, is_open_ended: bool) {
        let mut groups = RoaringBitmap::new();
        groups.insert_range(groups_of(bytes.clone()));
        self.run_ahead_of(bytes.start);
        self.assembly.add(groups, Some(is_open_ended));
    }

    fn run_ahead_of(&self, position: u64) {
        let horizon = groups_of(0..position + READ_AHEAD).end;
        self.assembly.move_horizon(horizon);
    }

    /// Returns the index if it is known already. Then only the listing's first group is fetched.
    fn ask_for_listing(&self, is_open_ended: bool) -> Option<Arc<FolderIndex>> {
        let manifest = self.assembly.manifest();
        let (known, length) = (self.indexes.get(manifest), manifest.listing_bytes());
        if known.is_some() && length > GROUP_BYTES {
            self.assembly.skip(1..(length / GROUP_BYTES) as u32);
            self.ask_for(&(0..1), is_open_ended);
        } else {
            self.ask_for(&(0..length), is_open_ended);
        }
        known
    }

    async fn index(&self, known: Option<Arc<FolderIndex>>) -> Result<Arc<FolderIndex>> {
        let (manifest, mut listing) = (self.assembly.manifest(), Vec::new());
        if let Some(index) = known {
            self.copy(0..1, &mut listing).await?;
            return Ok(index);
        }
        self.copy(0..manifest.listing_bytes(), &mut listing).await?;
        let size = manifest.size;
        let index = blocking(move || FolderIndex::decode(&listing, size)).await??;
        Ok(self.indexes.keep(manifest, index))
    }

    /// A piece is in the window a moment before it is accounted for, and must wait for that.
    fn next_gap(&self, position: u64) -> u64 {
        let backlog = self.assembly.backlog();
        let mut gaps = backlog.missing().range((position / GROUP_BYTES) as u32..);
        gaps.next()
            .map_or(u64::MAX, |it| u64::from(it) * GROUP_BYTES)
    }

    async fn copy(&self, bytes: Range<u64>, writer: &mut (impl AsyncWrite + Unpin)) -> Result<u64> {
        let broken = |error| Error::failed(format_args!("cannot pass the bytes on: {error}"));
        let mut position = bytes.start;
        while position < bytes.end {
            let end = bytes
                .end
                .min(position + COPY_STEP)
                .min(self.next_gap(position));
            let chunk = self.window.take(position..end.max(position));
            if chunk.is_empty() {
                self.assembly.advanced().await;
                continue;
            }
            writer.write_all(&chunk).await.map_err(broken)?;
            position += chunk.len() as u64;
            self.run_ahead_of(position);
        }
        writer.flush().await.map_err(broken)?;
        Ok(bytes.end - bytes.start)
    }
}
