//! The account of what a download still lacks, and where the pieces that come are put.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};
use phera_net::control::Meter;
use phera_wire::message::Purpose;
use phera_wire::{Leg, Manifest, MemberName, Result, random_bytes};
use roaring::RoaringBitmap;
use tokio::sync::{Notify, watch};
use tokio::time::Instant;

use super::backlog::Backlog;
use super::partial_file::PartialFile;
use super::window::Window;
use crate::store::{BlobRoot, Fault, blocking};

pub(super) enum Storage {
    Disk(Arc<PartialFile>),
    Memory(Arc<Window>),
}

/// Shared by the host streams of one download.
pub(super) struct Assembly {
    manifest: Manifest,
    root: BlobRoot,
    storage: Storage,
    backlog: Mutex<Backlog>,
    /// The groups that this download has already been asked for.
    planned: Mutex<RoaringBitmap>,
    replanned: watch::Sender<()>,
    advanced: Notify,
    horizon_moved: Notify,
    meter: Meter,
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
    /// Bytes that hosts sent.
    pub(crate) fetched: u64,
    /// Bytes that came through a relay.
    pub(crate) relayed: u64,
    /// Whether the ledger was asked to record the use.
    pub(crate) is_metered: bool,
    last_progress: Option<Instant>,
}

/// What one piece added.
pub(super) struct Arrival {
    pub(super) fresh_bytes: u64,
    /// Whether nothing was missing after it.
    pub(super) is_last: bool,
}

impl Assembly {
    pub(super) fn new(
        manifest: &Manifest,
        storage: Storage,
        purpose: Purpose,
        meter: Meter,
    ) -> Arc<Self> {
        Arc::new(Self {
            manifest: manifest.clone(),
            root: BlobRoot::of(manifest),
            storage,
            backlog: Mutex::default(),
            planned: Mutex::default(),
            replanned: watch::Sender::default(),
            advanced: Notify::new(),
            horizon_moved: Notify::new(),
            meter,
            needs_permit: purpose == Purpose::Get,
            tally: Mutex::default(),
        })
    }

    pub(super) fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    pub(super) fn backlog(&self) -> MutexGuard<'_, Backlog> {
        self.backlog.lock()
    }

    pub(super) fn is_done(&self) -> bool {
        self.backlog().is_done()
    }

    pub(super) fn outlasts_its_command(&self) -> bool {
        matches!(self.storage, Storage::Disk(_))
    }

    pub(super) fn missing_bytes(&self) -> u64 {
        self.root.bytes_in(self.backlog().missing())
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

    /// Lets the download run as far as this group.
    pub(super) fn move_horizon(&self, group: u32) {
        let mut backlog = self.backlog();
        if backlog.is_held_back() {
            self.tally.lock().last_progress = Some(Instant::now());
        }
        backlog.set_horizon(group);
        self.horizon_moved.notify_waiters();
    }

    pub(super) async fn horizon_moved(&self) {
        self.horizon_moved.notified().await
    }

    pub(super) async fn advanced(&self) {
        self.advanced.notified().await
    }

    /// Changes whenever [`Self::add`] is called.
    pub(super) fn plans(&self) -> watch::Receiver<()> {
        self.replanned.subscribe()
    }

    /// Adds to the backlog those of the groups that are not already here.
    pub(super) async fn plan(&self, mut wanted: RoaringBitmap) -> Result<()> {
        match &self.storage {
            Storage::Disk(file) => {
                wanted |= self.backlog().missing();
                self.plan_on_disk(file, wanted).await
            }
            Storage::Memory(_) => {
                self.add(wanted, None);
                Ok(())
            }
        }
    }

    /// For a download into memory, where nothing is left from earlier. It may say whether more will
    /// be added.
    pub(super) fn add(&self, wanted: RoaringBitmap, is_open_ended: Option<bool>) {
        let (mut planned, mut backlog) = (self.planned.lock(), self.backlog());
        backlog.add(&(&wanted - &*planned));
        *planned |= wanted;
        is_open_ended.inspect(|it| backlog.set_open_ended(*it));
        let (done, missing) = (self.tally().fetched, self.root.bytes_in(backlog.missing()));
        let label = self.manifest.item.path();
        self.meter.start(label, done, done + missing);
        self.replanned.send_replace(());
        self.horizon_moved.notify_waiters();
    }

    /// These groups will not be fetched, even if they are added.
    pub(super) fn skip(&self, groups: Range<u32>) {
        self.planned.lock().insert_range(groups);
    }

    async fn plan_on_disk(&self, file: &Arc<PartialFile>, mut wanted: RoaringBitmap) -> Result<()> {
        if wanted.is_empty() && !self.is_permitted() {
            wanted.extend(self.root.groups().next());
        }
        let (Some(first), Some(last)) = (wanted.min(), wanted.max()) else {
            return Ok(());
        };
        let checked = file.clone();
        let sound = blocking(move || checked.blob().sound_groups(first..last + 1)).await?;
        let mut missing = &wanted - sound.unwrap_or_default();
        let present = &wanted - &missing;
        // Only a host's sending something shows that the use is permitted, charged and recorded.
        if missing.is_empty() && !self.is_permitted() {
            missing.insert(last);
        }
        let (total, needed) = (self.root.bytes_in(&wanted), self.root.bytes_in(&missing));
        file.check_room(&self.manifest.item, needed)?;
        self.meter
            .start(self.manifest.item.path(), total - needed, total);
        let mut planned = self.planned.lock();
        self.tally.lock().resumed += self.root.bytes_in(&(present - &*planned));
        *planned |= wanted;
        self.backlog().replace(missing);
        Ok(())
    }

    /// A leg for all that is still missing. Every leg of one get belongs to the same use.
    pub(super) fn next_leg(&self) -> Leg {
        self.tally.lock().is_metered = true;
        Leg {
            usage: match &self.storage {
                Storage::Disk(file) => file.usage_id(),
                Storage::Memory(window) => window.usage_id(),
            },
            id: random_bytes(),
            bytes: self.missing_bytes(),
        }
    }

    /// Verifies a piece, and only then stores it.
    pub(super) fn write(&self, groups: Range<u32>, encoded: &[u8]) -> Result<(), Fault> {
        match &self.storage {
            Storage::Disk(file) => file.write(groups, encoded),
            Storage::Memory(window) => window.write(groups, encoded),
        }
    }

    /// Notes that groups are stored.
    pub(super) fn complete(
        &self,
        groups: Range<u32>,
        host: &MemberName,
        is_relayed: bool,
    ) -> Arrival {
        // Held to the end, so that nobody sees the download done before its tally is.
        let mut backlog = self.backlog();
        let fresh_bytes = self.root.bytes_in(&backlog.complete(groups));
        self.meter.advance(fresh_bytes);
        let mut tally = self.tally.lock();
        tally.fetched += fresh_bytes;
        tally.relayed += if is_relayed { fresh_bytes } else { 0 };
        tally.hosts.insert(host.clone());
        tally.last_progress = Some(Instant::now());
        self.advanced.notify_one();
        Arrival {
            fresh_bytes,
            is_last: backlog.missing().is_empty(),
        }
    }
}
