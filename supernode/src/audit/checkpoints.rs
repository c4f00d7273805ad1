//! Keeping signed heads of this supernode's trail in the ledger, where it cannot rewrite them. They
//! are what shows that a trail has been cut short or replaced.

use std::sync::Arc;
use std::time::Duration;

use phera_net::trail::{Trail, Verdict};
use phera_wire::audit::Head;
use phera_wire::message::{Op, Outcome};
use phera_wire::{Key, NetworkId, Result};
use tokio::task::block_in_place;

use crate::ledger::{Ledger, unexpected};

const CHECKPOINT_INTERVAL: Duration = Duration::from_secs(60);

pub(crate) struct Checkpoints {
    trail: Arc<Trail>,
    ledger: Arc<Ledger>,
    me: Key,
    network: NetworkId,
}

impl Checkpoints {
    pub(crate) fn new(trail: Arc<Trail>, ledger: Arc<Ledger>, me: Key, network: NetworkId) -> Self {
        Self {
            trail,
            ledger,
            me,
            network,
        }
    }

    /// Sends the trail's head to the ledger, a while after each time that the trail grows.
    pub(crate) async fn keep_recording(self: Arc<Self>) {
        let mut synced = self.trail.synced();
        synced.mark_changed();
        while synced.changed().await.is_ok() {
            tokio::time::sleep(CHECKPOINT_INTERVAL).await;
            let checkpoint = Op::Witness(self.trail.checkpoint());
            if self.ledger.transact(checkpoint).await.is_err() {
                synced.mark_changed();
            }
        }
    }

    pub(crate) async fn verify_trail(&self) -> Result<Verdict> {
        // If the newest records cannot be written, those on disk are still worth checking.
        let _ = block_in_place(|| self.trail.sync());
        let recorded = self.recorded().await;
        block_in_place(|| self.trail.verify(recorded))
    }

    /// The heads of this trail that the ledger keeps.
    async fn recorded(&self) -> Result<Vec<Head>> {
        match self.ledger.transact(Op::Witnessed(self.me)).await? {
            Outcome::Heads(heads) => {
                let own = heads
                    .iter()
                    .filter_map(|it| it.verify(self.me, self.network).ok());
                Ok(block_in_place(|| own.map(|head| *head).collect()))
            }
            other => unexpected(other),
        }
    }
}
