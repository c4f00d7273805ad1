//! Keeping what a put has sent when its line breaks, for its writer to go on from.

use std::collections::HashMap;
use std::time::Duration;

use parking_lot::Mutex;
use phera_wire::{BlobId, Key};
use tokio::sync::oneshot;
use tokio::time::timeout;

use crate::store::Workspace;

/// A little longer than a writer waits for its line.
pub(super) const KEPT_FOR: Duration = Duration::from_secs(75);
const HANDOVER_TIMEOUT: Duration = Duration::from_secs(2);

/// The verified start of a version. Unless it has become whole, it is deleted when this is dropped.
pub(super) struct Received {
    pub(super) workspace: Workspace,
    /// How many groups are here.
    pub(super) groups: u32,
    pub(super) is_whole: bool,
}

impl Received {
    pub(super) fn nothing_in(workspace: Workspace) -> Self {
        Self {
            workspace,
            groups: 0,
            is_whole: false,
        }
    }
}

impl Drop for Received {
    fn drop(&mut self) {
        if !self.is_whole {
            self.workspace.abandon();
        }
    }
}

/// A later attempt's request for what an earlier one has.
pub(super) type Successor = oneshot::Sender<Received>;

/// By writer as well as by bytes, so that nobody learns what another has sent.
#[derive(Default)]
pub(super) struct UnfinishedPuts(Mutex<HashMap<(Key, BlobId), oneshot::Sender<Successor>>>);

impl UnfinishedPuts {
    /// Resolves if the writer comes back with the same version.
    pub(super) fn offer(
        &self,
        writer: Key,
        blob: BlobId,
    ) -> impl Future<Output = Successor> + use<> {
        let ((offer, asked), mut puts) = (oneshot::channel(), self.0.lock());
        puts.retain(|_, earlier| !earlier.is_closed());
        puts.insert((writer, blob), offer);
        async {
            match asked.await {
                Ok(successor) => successor,
                Err(_) => std::future::pending().await,
            }
        }
    }

    pub(super) async fn take_over(&self, writer: Key, blob: BlobId) -> Option<Received> {
        let (earlier, (successor, received)) =
            (self.0.lock().remove(&(writer, blob))?, oneshot::channel());
        earlier.send(successor).ok()?;
        timeout(HANDOVER_TIMEOUT, received).await.ok()?.ok()
    }
}
