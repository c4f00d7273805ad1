//! Appending to the newest segment.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use phera_wire::audit::Head;
use phera_wire::message::TrailPosition;
use phera_wire::{Claim, Identity, NetworkId, Result, Signed};

use super::files::{Files, checkpoint_line, record_line};
use crate::disk::{IoContext, open_new_private};

/// Retention deletes whole segments, so none grows larger or spans longer than this.
const MAX_SEGMENT_BYTES: u64 = 8 << 20;
const MAX_SEGMENT_AGE: Duration = Duration::from_secs(24 * 3600);
/// Keeps the records between two checkpoints small enough to be sent together.
const STRETCH_BYTES: usize = 128 << 10;
/// What waits in memory while the disk is full. Further records are counted, and lost.
const MAX_BACKLOG_BYTES: usize = 8 << 20;

pub(super) struct Writer {
    files: Files,
    identity: Identity,
    network: NetworkId,
    segment_bytes: u64,
    head: Head,
    /// Where the backlog goes.
    position: TrailPosition,
    /// Absent until the segment has its first line.
    file: Option<(Arc<File>, Instant)>,
    backlog: Vec<u8>,
    unsigned_bytes: usize,
    lost: u64,
}

/// A chain that ends in a checkpoint, and has yet to be synced.
pub(super) struct Sealed {
    pub(super) file: Arc<File>,
    pub(super) head: Head,
    pub(super) end: TrailPosition,
}

impl Writer {
    pub(super) fn new(
        files: Files,
        (identity, network): (Identity, NetworkId),
        (head, segment): (Head, u64),
        max_trail_bytes: u64,
    ) -> Self {
        Self {
            files,
            identity,
            network,
            segment_bytes: MAX_SEGMENT_BYTES.min(max_trail_bytes / 8),
            head,
            position: TrailPosition { segment, offset: 0 },
            file: None,
            backlog: Vec::new(),
            unsigned_bytes: 0,
            lost: 0,
        }
    }

    pub(super) fn head(&self) -> Head {
        self.head
    }

    pub(super) fn end(&self) -> TrailPosition {
        TrailPosition {
            offset: self.position.offset + self.backlog.len() as u64,
            ..self.position
        }
    }

    pub(super) fn sign<T: Claim>(&self, claim: &T) -> Signed<T> {
        Signed::new(claim, &self.identity, self.network)
    }

    pub(super) fn take_lost(&mut self) -> u64 {
        std::mem::take(&mut self.lost)
    }

    pub(super) fn push(&mut self, record: &str) {
        if self.backlog.len() > MAX_BACKLOG_BYTES {
            self.lost += 1;
            return;
        }
        let opens_segment = self.position.offset == 0 && self.backlog.is_empty();
        if opens_segment || self.unsigned_bytes > STRETCH_BYTES {
            self.push_checkpoint();
        }
        self.head = self.head.after(record);
        self.unsigned_bytes += record.len();
        let line = record_line(self.head, record);
        self.backlog.extend_from_slice(line.as_bytes());
    }

    fn push_checkpoint(&mut self) {
        let line = checkpoint_line(&self.sign(&self.head));
        self.backlog.extend_from_slice(line.as_bytes());
        self.unsigned_bytes = 0;
    }

    /// After a failure the same bytes are written again at the same place, so none is there twice.
    pub(super) fn flush(&mut self) -> Result<()> {
        if self.backlog.is_empty() {
            return Ok(());
        }
        let file = self.file()?;
        if let Err(error) = file.write_all_at(&self.backlog, self.position.offset) {
            return Err(error).at("write", &self.files.path(self.position.segment));
        }
        self.position.offset += self.backlog.len() as u64;
        self.backlog.clear();
        self.backlog.shrink_to(STRETCH_BYTES);
        Ok(())
    }

    fn file(&mut self) -> Result<Arc<File>> {
        if let Some((file, _)) = &self.file {
            return Ok(file.clone());
        }
        let path = self.files.path(self.position.segment);
        let file = Arc::new(open_new_private(&path).at("create", &path)?);
        self.file = Some((file.clone(), Instant::now()));
        Ok(file)
    }

    pub(super) fn seal(&mut self) -> Result<Sealed> {
        if self.unsigned_bytes > 0 {
            self.push_checkpoint();
        }
        self.flush()?;
        Ok(Sealed {
            file: self.file()?,
            head: self.head,
            end: self.position,
        })
    }

    /// Moves on from a full or old segment. What it has beyond `synced` is synced first, so that no
    /// later segment can outlive it in a power cut.
    pub(super) fn rotate_if_due(&mut self, synced: Head) {
        let is_due = self.file.as_ref().is_some_and(|(_, opened)| {
            self.position.offset >= self.segment_bytes || opened.elapsed() > MAX_SEGMENT_AGE
        });
        let mut is_safe =
            || self.head == synced || self.seal().is_ok_and(|it| it.file.sync_data().is_ok());
        if is_due && is_safe() {
            self.file = None;
            self.position = TrailPosition {
                segment: self.position.segment + 1,
                offset: 0,
            };
        }
    }
}
