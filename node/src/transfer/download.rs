//! Fetching a version, or part of one, from several hosts at once.

use std::collections::{BTreeSet, HashMap};
use std::fs;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Mutex, RwLock};
use phera_net::control::Meter;
use phera_net::terminal::{list, size};
use phera_wire::message::{Fetch, HostChoice, Purpose};
use phera_wire::{
    Error, ErrorKind, Grant, Key, Leg, Manifest, Member, MemberName, Result, Signed, random_bytes,
};
use roaring::RoaringBitmap;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};

use super::lane::{Lane, Setback};
use super::work::Work;
use super::{Pace, Source, Want, blocking};
use crate::daemon::Daemon;
use crate::store::{Blob, Fault, Workspace, free_space, groups_of};

const MAX_LANES: usize = 4;
/// A further host is worth its handshake only for this much more to fetch.
const BYTES_A_LANE: u64 = 1 << 20;
/// How long a transfer that has begun waits for a host or a supernode to come back.
const PATIENCE: Duration = Duration::from_secs(10);
const RETRY: Duration = Duration::from_millis(250);

/// What the lanes of one download share.
pub(super) struct Shared {
    pub(super) daemon: Arc<Daemon>,
    pub(super) want: Want,
    pub(super) manifest: Manifest,
    pub(super) pace: Pace,
    pub(super) work: Mutex<Work>,
    blob: Blob,
    /// Closed when the download ends, so that a late duplicate never touches the finished file.
    is_open: RwLock<bool>,
    meter: Meter,
    /// Where the id of the use is kept, so that a resumed get counts as the same use.
    usage_file: PathBuf,
    tally: Mutex<Tally>,
}

#[derive(Clone, Default)]
pub(crate) struct Tally {
    pub(crate) hosts: BTreeSet<MemberName>,
    /// Bytes that an earlier attempt had already fetched.
    pub(crate) resumed: u64,
    /// Bytes that came through a relay.
    pub(crate) relayed: u64,
    /// Whether the ledger was asked to record the use.
    pub(crate) is_metered: bool,
    last_progress: Option<Instant>,
}

impl Shared {
    pub(super) fn fetch(&self, grant: Signed<Grant>) -> Fetch {
        let as_host = if let Purpose::Copy(figures) = self.want.purpose {
            Some(figures)
        } else {
            None
        };
        Fetch {
            grant,
            passport: self.daemon.state().me.chain().clone(),
            as_host,
        }
    }

    /// Opens a leg for all that is still missing, and returns its grant.
    pub(super) async fn open_leg(&self, at: &Source) -> Result<Signed<Grant>> {
        let usage = fs::read(&self.usage_file)
            .ok()
            .and_then(|id| id.try_into().ok())
            .unwrap_or_else(random_bytes);
        let _or_it_counts_anew = fs::write(&self.usage_file, usage);
        self.tally.lock().is_metered = true;
        let leg = Leg {
            usage,
            id: random_bytes(),
            bytes: self.blob.bytes_in(self.work.lock().missing()),
        };
        let opened = self
            .daemon
            .open_use(&self.want, at, leg, &self.want.accept)
            .await?;
        opened
            .grant
            .ok_or_else(|| Error::stale("no grant came with the use"))
    }

    pub(super) fn write(&self, groups: Range<u32>, encoded: &[u8]) -> Result<(), Fault> {
        let is_open = self.is_open.read();
        if *is_open {
            self.blob.write(groups, encoded)
        } else {
            Ok(())
        }
    }

    /// Records that groups are written, and returns whether they were the last.
    pub(super) fn complete(&self, groups: Range<u32>, host: &Member, is_relayed: bool) -> bool {
        let mut work = self.work.lock();
        let fresh = self.blob.bytes_in(&work.complete(groups));
        self.meter.advance(fresh);
        self.daemon.metrics.received(fresh);
        let mut tally = self.tally.lock();
        tally.relayed += if is_relayed { fresh } else { 0 };
        tally.hosts.insert(host.name().clone());
        tally.last_progress = Some(Instant::now());
        work.is_done()
    }
}

pub(crate) struct Download {
    shared: Arc<Shared>,
    /// Sources that have been found but not yet used.
    spare: Vec<Source>,
    is_view: bool,
    made_sure_of: RoaringBitmap,
}

impl Drop for Download {
    fn drop(&mut self) {
        self.close();
    }
}

impl Download {
    pub(crate) fn new(
        daemon: &Arc<Daemon>,
        want: Want,
        manifest: &Manifest,
        into: &Workspace,
        rate: Option<u64>,
        meter: Meter,
    ) -> Result<Self> {
        let shared = Shared {
            daemon: daemon.clone(),
            want: Want {
                version: Some(manifest.version),
                ..want
            },
            manifest: manifest.clone(),
            pace: Pace::new(rate),
            work: Mutex::default(),
            blob: Blob::open_partial(into.blob_paths(), manifest)?,
            is_open: RwLock::new(true),
            meter,
            usage_file: into.folder().join("usage"),
            tally: Mutex::default(),
        };
        Ok(Self {
            shared: Arc::new(shared),
            spare: Vec::new(),
            is_view: false,
            made_sure_of: RoaringBitmap::new(),
        })
    }

    pub(crate) fn offer(&mut self, sources: Vec<Source>) {
        self.is_view = sources.iter().any(|source| source.view.is_some());
        self.spare = sources;
    }

    /// Waits for writes in hand, and lets no other begin.
    pub(crate) fn close(&self) {
        *self.shared.is_open.write() = false;
    }

    pub(crate) fn blob(&self) -> &Blob {
        &self.shared.blob
    }

    pub(crate) fn tally(&self) -> Tally {
        self.shared.tally.lock().clone()
    }

    /// Makes sure of these byte ranges. What is already in the workspace is checked and kept.
    pub(crate) async fn fetch(
        &mut self,
        ranges: impl IntoIterator<Item = Range<u64>>,
    ) -> Result<()> {
        let mut wanted = RoaringBitmap::new();
        for bytes in ranges {
            wanted.insert_range(groups_of(bytes));
        }
        let (Some(first), Some(last)) = (wanted.min(), wanted.max()) else {
            // Getting an empty file is still a use.
            return match self
                .spare
                .first()
                .filter(|source| source.grant.is_none() && self.shared.manifest.stored_size() == 0)
            {
                Some(source) => self.shared.open_leg(source).await.map(drop),
                None => Ok(()),
            };
        };
        let shared = self.shared.clone();
        let sound = blocking(move || shared.blob.sound_groups(first..last + 1))
            .await?
            .unwrap_or_default();

        let Shared {
            blob,
            meter,
            manifest,
            work,
            tally,
            ..
        } = &*self.shared;
        let missing = &wanted - sound;
        let (total, needed) = (blob.bytes_in(&wanted), blob.bytes_in(&missing));
        let free = free_space(&blob.paths().data);
        if needed > free {
            return Err(Error::failed(format_args!(
                "the disk is full: {} needs {} more, and {} is free; free some space and try again",
                manifest.item,
                size(needed),
                size(free)
            )));
        }
        meter.start(manifest.item.path(), total - needed, total);
        tally.lock().resumed += blob.bytes_in(&(&wanted - &missing - &self.made_sure_of));
        self.made_sure_of |= wanted;
        *work.lock() = Work::new(missing);
        let lanes = usize::try_from(needed.div_ceil(BYTES_A_LANE))
            .unwrap_or(MAX_LANES)
            .min(MAX_LANES);
        let outcome = Attempt {
            download: self,
            most_lanes: lanes,
            lanes: JoinSet::new(),
            busy: Vec::new(),
            failures: HashMap::new(),
        }
        .run()
        .await;
        // A use that was stopped cannot be carried on. The next get is a new one.
        if outcome
            .as_ref()
            .is_err_and(|error| error.kind == ErrorKind::Denied)
        {
            let _ = fs::remove_file(&self.shared.usage_file);
        }
        outcome
    }
}

/// A host that has let the download down.
struct Failure {
    name: MemberName,
    error: Error,
    /// Failures in a row, with no progress between them.
    strikes: u32,
    at: Instant,
}

impl Failure {
    /// A stale grant is nobody's fault, and is worth a few more tries than a broken connection.
    fn is_final(&self) -> bool {
        match self.error.kind {
            ErrorKind::Stale => self.strikes >= 8,
            ErrorKind::Unavailable => self.strikes >= 2,
            _ => true,
        }
    }
}

struct Attempt<'a> {
    download: &'a mut Download,
    most_lanes: usize,
    lanes: JoinSet<(Arc<Member>, Result<(), Setback>)>,
    busy: Vec<Key>,
    failures: HashMap<Key, Failure>,
}

impl Attempt<'_> {
    async fn run(mut self) -> Result<()> {
        let shared = self.download.shared.clone();
        let mut should_look = self.download.spare.is_empty();
        while !shared.work.lock().is_done() {
            if should_look
                && let Err(error) = self.look_for_sources().await
                && self.lanes.is_empty()
                && !shared.work.lock().is_done()
            {
                self.wait_or_give_up(error).await?;
                continue;
            }
            self.open_lanes();
            let Some(ended) = self.lanes.join_next().await else {
                continue;
            };
            let (host, outcome) = ended.map_err(Error::failed)?;
            self.busy.retain(|key| *key != host.key);
            match outcome {
                Ok(()) => {}
                Err(Setback::Local(error)) => return Err(error),
                Err(Setback::Host(error)) => self.note_failure(&host, error).await,
            }
            should_look = true;
        }
        Ok(())
    }

    async fn look_for_sources(&mut self) -> Result<()> {
        let Shared {
            daemon,
            want,
            manifest,
            ..
        } = &*self.download.shared;
        let worn_out = self
            .failures
            .iter()
            .filter(|(_, failure)| failure.is_final())
            .map(|(key, _)| *key);
        let unwanted = HostChoice::Except(worn_out.chain(self.busy.iter().copied()).collect());
        self.download.spare.clear();
        let mut sources = daemon.sources(want, unwanted.clone()).await?;
        let is_other_view = |source: &Source| self.download.is_view || source.view.is_some();
        if sources
            .iter()
            .all(|it| it.manifest != *manifest && is_other_view(it))
        {
            return Err(Error::denied(format_args!(
                "what you may see of {} has changed; get it again",
                want.item
            )));
        }
        sources.retain(|source| source.manifest == *manifest && unwanted.includes(source.host.key));
        if sources.is_empty() {
            return Err(Error::unavailable(
                "no host offers the version that this transfer began with",
            ));
        }
        // Hosts that have not failed come first.
        sources.sort_by_key(|source| self.failures.contains_key(&source.host.key));
        self.download.spare = sources;
        Ok(())
    }

    fn open_lanes(&mut self) {
        // A use that the ledger records has one leg at a time, so hosts that need none come first.
        let spare = &mut self.download.spare;
        spare.sort_by_key(|source| source.grant.is_none());
        let granted = spare.iter().filter(|source| source.grant.is_some()).count();
        let usable = if granted == 0 && self.lanes.is_empty() {
            spare.len().min(1)
        } else {
            granted
        };
        for source in spare.drain(..usable.min(self.most_lanes.saturating_sub(self.lanes.len()))) {
            let (shared, host) = (self.download.shared.clone(), source.host.clone());
            self.busy.push(host.key);
            self.lanes
                .spawn(async move { (host, Lane::run(shared, source).await) });
        }
    }

    async fn note_failure(&mut self, host: &Member, error: Error) {
        tracing::debug!(
            "{} did not finish sending {}: {error}",
            host.name(),
            self.download.shared.want.item
        );
        let progress = self.download.shared.tally.lock().last_progress;
        let earlier = self
            .failures
            .get(&host.key)
            .filter(|earlier| Some(earlier.at) > progress);
        let strikes = earlier.map_or(0, |earlier| earlier.strikes);
        // A changed policy takes a moment to reach both a host and its supernode.
        if error.kind == ErrorKind::Stale {
            sleep(RETRY / 4 * strikes).await;
        }
        self.failures.insert(
            host.key,
            Failure {
                name: host.name().clone(),
                error,
                strikes: strikes + 1,
                at: Instant::now(),
            },
        );
    }

    /// There is no host to draw on, for the reason in `error`.
    async fn wait_or_give_up(&mut self, error: Error) -> Result<()> {
        let item = &self.download.shared.want.item;
        let progress = self.download.shared.tally.lock().last_progress;
        // A host's own words say most about why a transfer was stopped.
        if let Some(Failure { name, error, .. }) = self
            .failures
            .values()
            .filter(|failure| failure.error.kind == ErrorKind::Denied)
            .min_by_key(|failure| failure.at)
        {
            let verb = if progress.is_some() {
                "stopped sending"
            } else {
                "may not send"
            };
            return Err(error.clone().context(format_args!("{name} {verb} {item}")));
        } else if error.kind == ErrorKind::NotFound {
            return Err(Error::denied(format_args!(
                "{item} has been removed, or its owner has withdrawn your access"
            )));
        } else if !error.is_transient() {
            return Err(error);
        }
        let may_return = |failure: &Failure| failure.error.is_transient();
        if progress.is_some_and(|at| at.elapsed() < PATIENCE)
            && self.failures.values().any(may_return)
        {
            self.failures
                .values_mut()
                .for_each(|failure| failure.strikes = 0);
            sleep(RETRY).await;
            return Ok(());
        }
        let causes = list(
            self.failures
                .values()
                .map(|failure| format!("{}: {}", failure.name, failure.error)),
        );
        let next = if progress.is_some() {
            "; the same command goes on from where this stopped"
        } else {
            ""
        };
        Err(match causes.is_empty() {
            true => error,
            false => Error::unavailable(format_args!("no host could send {item} ({causes}){next}")),
        })
    }
}
