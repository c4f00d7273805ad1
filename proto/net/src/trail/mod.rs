//! A daemon's audit trail: a hash chain in plain text files, signed as it grows.
//!
//! A record reaches the operating system at once, so it survives `kill -9`. It is signed and synced
//! within a second, or when [`Trail::sync`] is called.

mod files;
mod fold;
mod listing;
mod read;
mod verify;
mod writer;

use std::fs::{self, DirBuilder};
use std::os::unix::fs::DirBuilderExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use phera_wire::audit::{Entry, Event, Head, Kind, Stretch};
use phera_wire::message::TrailPosition;
use phera_wire::{Error, Identity, MemberName, NetworkId, Result, Signed, UseId, codec};
use tokio::sync::{Notify, watch};

use self::files::{Anchor, Files};
pub use self::listing::{AuditListing, Listing, ShownEvent, each_event};
pub(crate) use self::listing::{each_entry, moment};
pub use self::read::Cursor;
pub use self::verify::Verdict;
use self::writer::Writer;
use crate::disk::{Home, IoContext, Program, Settings};
use crate::runtime::Clock;

const SYNC_INTERVAL: Duration = Duration::from_secs(1);
/// How often retention is applied when nothing is being recorded.
const IDLE_INTERVAL: Duration = Duration::from_secs(60);
/// Less than this holds no checkpoint with a record after it.
const SMALLEST_SEGMENT_BYTES: u64 = 256;

/// Marks a record that another member wrote, and one that holds that member's signature.
const COLLECTED: char = '>';
const RECEIPT: char = '#';

pub struct Trail {
    files: Files,
    name: MemberName,
    clock: Clock,
    /// Whether requests are recorded. Administrative changes always are.
    is_on: bool,
    retention: Duration,
    max_bytes: u64,
    writer: Mutex<Writer>,
    /// What is on disk for certain. Holding the lock orders the syncs.
    anchor: Mutex<Anchor>,
    synced: watch::Sender<Head>,
    /// Age alone does not delete this segment or a later one.
    needed_from: Mutex<u64>,
    unsent_bytes: AtomicU64,
    written: Notify,
}

impl Trail {
    /// Carries on the chain in `home`. Whatever is wrong with it stays, for [`Self::verify`] to report.
    pub fn open(
        home: &Home,
        settings: &Settings,
        (name, identity): (&MemberName, &Identity),
        network: NetworkId,
    ) -> Result<Arc<Self>> {
        let files = Files::new(home, identity.key());
        let mut folder = DirBuilder::new();
        let made = folder.recursive(true).mode(0o700).create(files.folder());
        made.at("create", files.folder())?;
        let segments = files.segments()?;
        let found = files.anchor();
        let loss = found
            .as_ref()
            .err()
            .filter(|_| !segments.is_empty())
            .cloned();
        let anchor = found.unwrap_or_else(|_| Anchor::new(network));
        let head = files.follow(&anchor)?;
        let next = segments.last().map_or(0, |last| last + 1);
        let writer = Writer::new(
            files.clone(),
            (identity.clone(), network),
            (head, next.max(anchor.end.segment + 1)),
            settings.audit_max_size.as_u64(),
        );
        let trail = Arc::new(Self {
            name: name.clone(),
            clock: settings.clock(),
            is_on: settings.audit,
            retention: settings.audit_retention.0,
            max_bytes: settings.audit_max_size.as_u64(),
            writer: Mutex::new(writer),
            synced: watch::Sender::new(anchor.head),
            anchor: Mutex::new(anchor),
            needed_from: Mutex::new(if home.program() == Program::Node {
                0
            } else {
                u64::MAX
            }),
            unsent_bytes: AtomicU64::new(0),
            written: Notify::new(),
            files,
        });
        match loss {
            Some(error) => trail.record(&trail.event(Kind::Gap, "start").refused(error)),
            None if trail.is_on => trail.record(&trail.event(Kind::Admin, "start")),
            None => trail.record(&trail.event(Kind::Admin, "start").saying("`audit` is off")),
        }
        // A daemon must start on a full disk. The next sync says what is wrong.
        let _ = trail.sync();
        Ok(trail)
    }

    /// Something that this member does now.
    pub fn event(&self, kind: Kind, action: &str) -> Event {
        Event::new(self.clock.now(), &self.name, kind, action)
    }

    pub fn record(&self, event: &Event) {
        if self.is_on || matches!(event.kind, Kind::Admin | Kind::Gap) {
            self.append([event.to_json()]);
        }
    }

    /// Records an event that is part of a use.
    pub fn record_use(&self, event: Event, use_id: UseId) {
        self.record_entry(&Entry::new(event, Some(use_id)));
    }

    pub fn record_entry(&self, entry: &Entry) {
        if self.is_on {
            self.append([entry.to_json()]);
        }
    }

    /// Records another member's events word for word, and then its signature over them.
    pub fn record_collected(&self, stretch: &Stretch, skipping: usize) {
        let events = stretch.records.iter().skip(skipping);
        let events = events.map(|record| format!("{COLLECTED}{record}"));
        let receipt = codec::encode(&(stretch.after, &stretch.checkpoint));
        let receipt = format!("{RECEIPT}{}", data_encoding::BASE64.encode(&receipt));
        self.append(events.chain([receipt]));
    }

    fn append(&self, records: impl IntoIterator<Item = String>) {
        let mut writer = self.writer.lock();
        records.into_iter().for_each(|record| writer.push(&record));
        let _kept_for_the_next_try = writer.flush();
        drop(writer);
        self.written.notify_one();
    }

    /// Returns once every record so far would survive a power cut. It blocks for a few fsyncs.
    pub fn sync(&self) -> Result<()> {
        let mut anchor = self.anchor.lock();
        let sealed = {
            let mut writer = self.writer.lock();
            writer.flush()?;
            if let lost @ 1.. = writer.take_lost() {
                let why = format_args!("{lost} events could not be written");
                writer.push(&self.event(Kind::Gap, "write").refused(why).to_json());
            }
            (writer.head() != anchor.head)
                .then(|| writer.seal())
                .transpose()?
        };
        let mut next = anchor.clone();
        if let Some(sealed) = sealed {
            let path = self.files.path(sealed.end.segment);
            sealed.file.sync_data().at("write", &path)?;
            (next.head, next.end) = (sealed.head, sealed.end);
        }
        let expired = self.expired(&mut next)?;
        if next != *anchor {
            let signed = self.writer.lock().sign(&next);
            self.files.save_anchor(&signed)?;
            self.synced.send_replace(next.head);
            *anchor = next;
        }
        for segment in expired {
            let _or_at_the_next_sync = fs::remove_file(self.files.path(segment));
        }
        self.writer.lock().rotate_if_due(anchor.head);
        Ok(())
    }

    /// The segments that retention no longer keeps. The anchor is moved past them.
    fn expired(&self, anchor: &mut Anchor) -> Result<Vec<u64>> {
        let segments = self.files.segments()?.into_iter();
        let segments: Vec<_> = segments.map(|it| (it, self.files.stat(it))).collect();
        let needed_from = *self.needed_from.lock();
        let bytes_from = |first| {
            segments
                .iter()
                .filter(|(it, _)| *it >= first)
                .map(|(_, (bytes, _))| bytes)
                .sum::<u64>()
        };
        self.unsent_bytes
            .store(bytes_from(needed_from), Ordering::Relaxed);
        let (mut total, mut surplus) = (bytes_from(0), 0);
        for (at, (segment, (bytes, age))) in segments.iter().enumerate() {
            // A crash or a full disk can leave a segment with no checkpoint to start from.
            let start = (at > 0)
                .then(|| self.files.start_of(*segment, anchor.network))
                .flatten();
            if let Some(start) = start.filter(|_| *segment <= anchor.end.segment) {
                (anchor.first, surplus) = (anchor.first.max(start), at);
            }
            let is_old = *age > self.retention && *segment < needed_from;
            let is_unwanted = is_old || total > self.max_bytes || *segment < anchor.first.segment;
            if !is_unwanted && *bytes >= SMALLEST_SEGMENT_BYTES {
                break;
            }
            total -= bytes;
        }
        Ok(segments[..surplus]
            .iter()
            .map(|(segment, _)| *segment)
            .collect())
    }

    /// Whether so much waits to be handed in that more could push it out.
    pub fn is_backed_up(&self) -> bool {
        self.unsent_bytes.load(Ordering::Relaxed) > self.max_bytes / 2
    }

    /// Syncs whatever has been recorded, once a second at most.
    pub async fn keep_synced(self: Arc<Self>) {
        let mut was_synced = true;
        loop {
            let patience = IDLE_INTERVAL.min(self.retention);
            let _ = tokio::time::timeout(patience, self.written.notified()).await;
            tokio::time::sleep(SYNC_INTERVAL).await;
            let trail = self.clone();
            let synced = tokio::task::spawn_blocking(move || trail.sync()).await;
            let failure = synced.map_err(Error::failed).flatten().err();
            if let Some(error) = &failure {
                self.written.notify_one();
                if was_synced {
                    tracing::error!("the audit trail is not being saved: {error}");
                }
            }
            was_synced = failure.is_none();
        }
    }

    /// Changes whenever more is on disk for certain.
    pub fn synced(&self) -> watch::Receiver<Head> {
        self.synced.subscribe()
    }

    /// This member's signature on what is on disk for certain.
    pub fn checkpoint(&self) -> Signed<Head> {
        let head = *self.synced.borrow();
        self.writer.lock().sign(&head)
    }

    /// Keeps the records from here on whatever their age, since nobody else has them yet.
    pub fn keep_from(&self, position: TrailPosition) {
        *self.needed_from.lock() = position.segment;
        if self.is_backed_up() {
            self.written.notify_one();
        }
    }
}

#[cfg(test)]
mod tests;
