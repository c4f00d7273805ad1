//! Reading a supernode's notice log.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use phera_net::{CALL_TIMEOUT, Clock, Overlay, unless_stalled};
use phera_wire::message::{Cursor, NoticePage, OpenedPage, UpdatesV2};
use phera_wire::{Error, Key, Notice, Result};
use tokio::time::Instant;

use crate::state::{NoticeApplier, SharedState};

/// For how long the node asks its own supernode for further pages: 100 MB at 256 kbit/s.
const CATCH_UP_TIMEOUT: Duration = Duration::from_secs(3600);
/// The whole of a reading from any other, which must not keep the node from attaching for long.
const VISIT_TIMEOUT: Duration = Duration::from_secs(120);

pub(crate) struct NoticeReader {
    state: Arc<SharedState>,
    applier: Arc<NoticeApplier>,
    overlay: Overlay,
    clock: Clock,
    /// How many notices of each supernode's log it has skipped.
    unreadable: Mutex<HashMap<Key, u64>>,
}

impl NoticeReader {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        applier: &Arc<NoticeApplier>,
        overlay: &Overlay,
        clock: Clock,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            applier: applier.clone(),
            overlay: overlay.clone(),
            clock,
            unreadable: Mutex::default(),
        })
    }

    /// Reads and applies the log from `cursor` to its end. Asking for the last, empty page tells
    /// the supernode that the earlier ones have taken effect.
    pub(super) async fn read(&self, supernode: Key, cursor: &mut Cursor) -> Result<()> {
        let reading = self.read_noting(supernode, cursor, |_| ());
        self.overlay
            .within(VISIT_TIMEOUT, &[supernode], reading)
            .await
    }

    /// The same, showing `note` each page's notices.
    pub(super) async fn read_noting(
        &self,
        supernode: Key,
        cursor: &mut Cursor,
        note: impl Fn(&[Notice]),
    ) -> Result<()> {
        let began = Instant::now();
        loop {
            if began.elapsed() > CATCH_UP_TIMEOUT {
                return Err(Error::unavailable("its notices do not come to an end"));
            }
            let asking =
                self.overlay
                    .call_or_earlier(CALL_TIMEOUT, supernode, UpdatesV2::new(*cursor));
            let page = asking.await?;
            self.apply(&page, supernode, *cursor, &note);
            if std::mem::replace(cursor, page.cursor) == page.cursor
                || page.is_empty() && !page.more
            {
                return Ok(());
            }
        }
    }

    /// Applies the notices that this release can read, and counts the others. `from` is the cursor
    /// that the page was asked for with.
    fn apply(&self, page: &NoticePage, supernode: Key, from: Cursor, note: impl Fn(&[Notice])) {
        let OpenedPage {
            mut notices,
            unreadable,
            ..
        } = page.open();
        note(&notices);
        notices.retain(|notice| {
            let trust = &self.state.read().trust;
            trust
                .check_carrier(notice, supernode, self.clock.now())
                .is_ok()
        });
        self.applier.apply(&notices);

        let mut counts = self.unreadable.lock();
        let count = counts.entry(supernode).or_default();
        // A log that is read again from its start must not be counted twice.
        let earlier = if from != Cursor::default() && from.epoch == page.cursor.epoch {
            *count
        } else {
            0
        };
        *count = earlier.saturating_add(unreadable);
        if unreadable > 0 && earlier == 0 {
            tracing::warn!("skipped a notice that this release cannot read; upgrade phera");
        }
    }

    /// Supernodes' logs hold much the same notices, so this is the most that any one of them had.
    pub(super) fn unreadable(&self) -> u64 {
        self.unreadable.lock().values().copied().max().unwrap_or(0)
    }
}

/// Connects to a supernode at the addresses that the node knows for it.
pub(super) async fn dial(overlay: &Overlay, state: &SharedState, supernode: Key) -> Result<()> {
    let addresses = state.read().trust.addresses(supernode).to_vec();
    overlay.connect(supernode, &addresses).await
}

/// Connects to a supernode, and puts a short question to it. Neither a supernode that is down nor
/// one that draws its answer out holds the caller for much longer than `patience`.
pub(super) async fn ask_briefly<T>(
    (overlay, state): (&Overlay, &SharedState),
    supernode: Key,
    patience: Duration,
    asking: impl Future<Output = Result<T>>,
) -> Result<T> {
    unless_stalled(patience, dial(overlay, state, supernode)).await?;
    overlay.within(patience, &[supernode], asking).await
}
