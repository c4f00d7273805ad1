//! Reading a supernode's notice log.

use std::sync::Arc;
use std::time::Duration;

use phera_net::{CALL_TIMEOUT, Clock, Overlay};
use phera_wire::message::{Cursor, Updates};
use phera_wire::{Error, Key, Result};
use tokio::time::Instant;

use crate::state::{NoticeApplier, SharedState};

/// Enough for a long log on a slow line. A supernode cannot hold a node up for longer.
pub(super) const CATCH_UP_TIMEOUT: Duration = Duration::from_secs(120);

pub(crate) struct NoticeReader {
    state: Arc<SharedState>,
    applier: Arc<NoticeApplier>,
    overlay: Overlay,
    clock: Clock,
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
        })
    }

    /// Reads and applies the log from `cursor` to its end. Asking for the last, empty page tells the
    /// supernode that the earlier ones have taken effect.
    pub(super) async fn read(&self, supernode: Key, cursor: &mut Cursor) -> Result<()> {
        let deadline = Instant::now() + CATCH_UP_TIMEOUT;
        loop {
            let patience = deadline
                .saturating_duration_since(Instant::now())
                .min(CALL_TIMEOUT);
            if patience.is_zero() {
                return Err(Error::unavailable("its notices do not come to an end"));
            }
            let mut page = self
                .overlay
                .call_within(patience, supernode, Updates { cursor: *cursor })
                .await?;
            let is_empty = page.notices.is_empty();
            page.notices.retain(|notice| {
                self.state
                    .read()
                    .trust
                    .check_carrier(notice, supernode, self.clock.now())
                    .is_ok()
            });
            self.applier.apply(&page.notices);
            if std::mem::replace(cursor, page.cursor) == page.cursor || is_empty && !page.more {
                return Ok(());
            }
        }
    }
}

/// Connects to a supernode at the addresses that the node knows for it.
pub(super) async fn dial(overlay: &Overlay, state: &SharedState, supernode: Key) -> Result<()> {
    let addresses = state.read().trust.addresses(supernode).to_vec();
    overlay.connect(supernode, &addresses).await
}
