//! The file that a download fills in, and the account of what it still lacks.

use std::collections::BTreeSet;
use std::fs;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard, RwLock};
use phera_net::IoContext;
use phera_net::control::Meter;
use phera_net::terminal::size;
use phera_wire::message::{GROUP_BYTES, Purpose};
use phera_wire::{Error, Leg, Manifest, MemberName, Result, random_bytes};
use roaring::RoaringBitmap;
use tokio::io::{AsyncWrite, AsyncWriteExt};
use tokio::sync::Notify;
use tokio::time::Instant;

use super::backlog::Backlog;
use super::want::Want;
use crate::store::{Blob, Fault, Workspace, blocking, free_space_beside, groups_of, sparse};

/// The most that is handed to a writer at a time.
const COPY_STEP: u64 = 1 << 20;

/// How far a download runs ahead of a writer. With the writer's own buffers, that is all that a reader
/// who stops pays for in vain, has on its disk, or can still be handed once its permission has gone.
const READ_AHEAD: u64 = 16 << 20;

const USAGE_FILE: &str = "usage";

/// The files in which a workspace keeps the ids of its unfinished uses.
fn usage_files(workspace: &Path) -> impl Iterator<Item = fs::DirEntry> + use<> {
    let entries = fs::read_dir(workspace).into_iter().flatten().flatten();
    entries.filter(|it| it.file_name().to_string_lossy().starts_with(USAGE_FILE))
}

pub(super) fn usage_file(workspace: &Path, want: &Want) -> PathBuf {
    workspace.join(match &want.part {
        Some(part) => format!("{USAGE_FILE}-{}", part.digest()),
        None => USAGE_FILE.into(),
    })
}

/// Shared by the host streams of one download.
pub(super) struct Assembly {
    manifest: Manifest,
    blob: Blob,
    backlog: Mutex<Backlog>,
    /// Closed when the download ends, so that a late duplicate never touches the finished file.
    is_open: RwLock<bool>,
    /// The groups that this download has already been asked for.
    planned: Mutex<RoaringBitmap>,
    advanced: Notify,
    horizon_moved: Notify,
    meter: Meter,
    /// Where the id of the use is kept, so that a resumed get counts as the same use. Each part of a
    /// folder has its own.
    usage_file: PathBuf,
    /// Whether the bytes are for a reader, who may have none until a host has served this command.
    needs_permit: bool,
    tally: Mutex<Tally>,
}

/// What a download has done so far.
#[derive(Clone, Default)]
pub(crate) struct Tally {
    /// The hosts that sent bytes.
    pub(crate) hosts: BTreeSet<MemberName>,
    /// Bytes that an earlier attempt had already fetched.
    pub(crate) resumed: u64,
    /// Bytes that came through a relay.
    pub(crate) relayed: u64,
    /// Whether the ledger was asked to record the use.
    pub(crate) is_metered: bool,
    last_progress: Option<Instant>,
}

impl Assembly {
    /// Keeps whatever an earlier attempt left in the workspace.
    pub(super) fn open(
        manifest: &Manifest,
        into: &Workspace,
        want: &Want,
        meter: Meter,
    ) -> Result<Arc<Self>> {
        let usage_file = usage_file(into.folder(), want);
        // Even while empty, it shows that a get of this part is unfinished.
        let _only_a_hint = fs::OpenOptions::new()
            .append(true)
            .create(true)
            .open(&usage_file);
        Ok(Arc::new(Self {
            manifest: manifest.clone(),
            blob: into.open_partial(manifest)?,
            backlog: Mutex::default(),
            is_open: RwLock::new(true),
            planned: Mutex::default(),
            advanced: Notify::new(),
            horizon_moved: Notify::new(),
            meter,
            usage_file,
            needs_permit: want.purpose == Purpose::Get,
            tally: Mutex::default(),
        }))
    }

    pub(super) fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    pub(super) fn blob(&self) -> &Blob {
        &self.blob
    }

    pub(super) fn backlog(&self) -> MutexGuard<'_, Backlog> {
        self.backlog.lock()
    }

    pub(super) fn is_done(&self) -> bool {
        self.backlog().is_done()
    }

    /// Whether what is here may be handed over.
    pub(super) fn is_permitted(&self) -> bool {
        !self.needs_permit || !self.tally.lock().hosts.is_empty()
    }

    pub(super) fn tally(&self) -> Tally {
        self.tally.lock().clone()
    }

    /// Waiting for a slow writer is not a host's fault, and so counts as progress.
    pub(super) fn last_progress(&self) -> Option<Instant> {
        let is_held_back = self.backlog().is_held_back();
        let mut tally = self.tally.lock();
        if is_held_back {
            tally.last_progress = Some(Instant::now());
        }
        tally.last_progress
    }

    /// Lets the download run ahead of a writer that has come to `position`.
    pub(super) fn follow(&self, position: u64) {
        let mut backlog = self.backlog();
        if backlog.is_held_back() {
            self.tally.lock().last_progress = Some(Instant::now());
        }
        backlog.set_horizon(groups_of(0..position + READ_AHEAD).end);
        self.horizon_moved.notify_waiters();
    }

    pub(super) async fn horizon_moved(&self) {
        self.horizon_moved.notified().await
    }

    /// Makes the backlog those of the `wanted` groups that are not already here and sound. Returns
    /// how many bytes that is.
    pub(super) async fn plan(self: &Arc<Self>, mut wanted: RoaringBitmap) -> Result<u64> {
        if wanted.is_empty() && !self.is_permitted() {
            wanted.extend(self.blob.groups().next());
        }
        let (Some(first), Some(last)) = (wanted.min(), wanted.max()) else {
            return Ok(0);
        };
        let this = self.clone();
        let sound = blocking(move || this.blob.sound_groups(first..last + 1)).await?;
        let mut missing = &wanted - sound.unwrap_or_default();
        let present = &wanted - &missing;
        // Only a host's sending something shows that the use is permitted, charged and recorded.
        if missing.is_empty() && !self.is_permitted() {
            missing.insert(last);
        }
        let (total, needed) = (self.blob.bytes_in(&wanted), self.blob.bytes_in(&missing));
        let free = free_space_beside(self.blob.data());
        let is_passed_on = self.backlog().has_horizon();
        let room = if is_passed_on {
            needed.min(READ_AHEAD)
        } else {
            needed
        };
        if room > free {
            return Err(Error::failed(format_args!(
                "the disk is full: {} needs {} more, and {} is free; free some space and try again",
                self.manifest.item,
                size(room),
                size(free)
            )));
        }
        self.meter
            .start(self.manifest.item.path(), total - needed, total);
        let mut planned = self.planned.lock();
        self.tally.lock().resumed += self.blob.bytes_in(&(present - &*planned));
        *planned |= wanted;
        self.backlog().replace(missing);
        Ok(needed)
    }

    /// A leg for all that is still missing. Every leg of one get belongs to the same use.
    pub(super) fn next_leg(&self) -> Leg {
        Leg {
            usage: self.usage_id(),
            id: random_bytes(),
            bytes: self.blob.bytes_in(self.backlog().missing()),
        }
    }

    fn usage_id(&self) -> [u8; 16] {
        let saved = fs::read(&self.usage_file)
            .ok()
            .and_then(|id| id.try_into().ok());
        let usage = saved.unwrap_or_else(random_bytes);
        let _or_it_counts_anew = fs::write(&self.usage_file, usage);
        self.tally.lock().is_metered = true;
        usage
    }

    /// Has the next get count as a new use.
    pub(super) fn forget_use(&self) {
        let _none_there = fs::remove_file(&self.usage_file);
    }

    pub(super) fn has_other_uses(&self) -> bool {
        let workspace = self.usage_file.parent();
        workspace.is_some_and(|it| usage_files(it).next().is_some())
    }

    /// Verifies a piece, and only then writes it.
    pub(super) fn write(&self, groups: Range<u32>, encoded: &[u8]) -> Result<(), Fault> {
        let is_open = self.is_open.read();
        if *is_open {
            self.blob.write(groups, encoded)
        } else {
            Ok(())
        }
    }

    /// Notes that groups are written, and returns how many of their bytes were new.
    pub(super) fn complete(&self, groups: Range<u32>, host: &MemberName, is_relayed: bool) -> u64 {
        // Held to the end, so that nobody sees the download done before its tally is.
        let mut backlog = self.backlog();
        let fresh = self.blob.bytes_in(&backlog.complete(groups));
        self.meter.advance(fresh);
        let mut tally = self.tally.lock();
        tally.relayed += if is_relayed { fresh } else { 0 };
        tally.hosts.insert(host.clone());
        tally.last_progress = Some(Instant::now());
        self.advanced.notify_one();
        fresh
    }

    /// Waits for the writes in progress, and lets no other begin.
    pub(super) fn close(&self) {
        *self.is_open.write() = false;
    }

    /// Writes out planned bytes in order, each as soon as all before it have been verified. They
    /// are not kept.
    pub(super) async fn copy_in_order(
        self: &Arc<Self>,
        mut bytes: Range<u64>,
        writer: &mut (impl AsyncWrite + Unpin),
    ) -> Result<()> {
        let broken = |error| Error::failed(format_args!("cannot pass the bytes on: {error}"));
        while !bytes.is_empty() {
            let first_gap = self.backlog().missing().min();
            let verified = first_gap.map_or(u64::MAX, |group| u64::from(group) * GROUP_BYTES);
            let (start, end) = (
                bytes.start,
                bytes.end.min(verified).min(bytes.start + COPY_STEP),
            );
            if end <= start || !self.is_permitted() {
                self.advanced.notified().await;
                continue;
            }
            let this = self.clone();
            let take = move || {
                let chunk = this.read(start..end);
                sparse::discard(this.blob.data(), start..end);
                chunk
            };
            let chunk = blocking(take).await??;
            writer.write_all(&chunk).await.map_err(broken)?;
            self.follow(end);
            bytes.start = end;
        }
        writer.flush().await.map_err(broken)
    }

    pub(super) fn read(&self, bytes: Range<u64>) -> Result<Vec<u8>> {
        let mut chunk = vec![0; (bytes.end - bytes.start) as usize];
        let read = self.blob.data().read_exact_at(&mut chunk, bytes.start);
        read.at("read", &self.blob.paths().data).map(|()| chunk)
    }
}
