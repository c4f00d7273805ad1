//! Following the copy of one replica, from the order to its end.

use std::sync::Arc;
use std::time::{Duration, Instant};

use phera_net::runtime::Tasks;
use phera_net::{CALL_TIMEOUT, Overlay, unless_stalled};
use phera_wire::message::{Assign, CopyProgress, GROUP_BYTES, MAX_STRANGER_FRAME, Op, Order};
use phera_wire::{Error, Item, ItemName, Key, Result};

use super::schedule::Schedule;
use super::survey::taints;
use crate::ledger::Ledger;
use crate::state::{FailedCopy, SharedState, State};

/// How long a copy may make no progress. A host needs that to check a large partial copy, or to
/// sync a finished one.
const STALL: Duration = Duration::from_secs(300);
/// How long a host that failed to copy an item is passed over for it.
const PASS_OVER_FOR: Duration = Duration::from_secs(10);

/// The item that an order is about, unless it has changed since.
pub(super) fn ordered_item(state: &State, order: &Order) -> Result<Arc<Item>> {
    let item = state
        .placed(&order.item)
        .filter(|item| (item.revision(), item.last_version()) == (order.revision, order.version));
    item.ok_or_else(|| Error::stale("the item has changed since the order was given"))
}

pub(crate) struct Copies {
    state: Arc<SharedState>,
    overlay: Overlay,
    ledger: Arc<Ledger>,
    schedule: Arc<Schedule>,
    tasks: Tasks,
}

impl Copies {
    pub(crate) fn new(
        state: Arc<SharedState>,
        overlay: Overlay,
        ledger: Arc<Ledger>,
        schedule: Arc<Schedule>,
        tasks: Tasks,
    ) -> Self {
        Self {
            state,
            overlay,
            ledger,
            schedule,
            tasks,
        }
    }

    /// Sets a host copying. The item is reviewed again when that ends, however it ends.
    pub(super) fn start(self: &Arc<Self>, order: Order, assign: Assign) {
        let this = self.clone();
        self.tasks.spawn("replica copy", async move {
            let outcome = this.copy(&order, assign).await;
            this.finish(order, outcome);
        });
    }

    async fn copy(&self, order: &Order, assign: Assign) -> Result<()> {
        self.record_hosting(order).await?;
        self.state
            .update(|state, _| state.clear_copy(order.host, &order.item));
        self.follow_copy(order.host, &order.item, assign).await
    }

    fn finish(&self, order: Order, outcome: Result<()>) {
        self.state.update(|state, now| {
            let Some(host) = state.nodes().get(order.host) else {
                return;
            };
            let (host, item) = (host.member.name(), &order.item);
            match &outcome {
                Ok(()) => tracing::info!("{host} now holds {item}"),
                Err(error) => tracing::info!("{host} could not copy {item}: {error}"),
            }
            let failure = outcome.err().map(|error| FailedCopy {
                revision: order.revision,
                until: now + PASS_OVER_FOR,
                reason: error.message,
            });
            state.end_copy(order.host, item, failure);
        });
        self.schedule.review(order.item, self.state.now());
    }

    /// Has the ledger decide whether a host may take a dataset's information, so that two
    /// competitors' replicas cannot race onto it.
    async fn record_hosting(&self, order: &Order) -> Result<()> {
        let item = ordered_item(&self.state.read(), order)?;
        let (host, taints) = {
            let state = self.state.read();
            let host = state.nodes()[state.nodes().attached(order.host)?]
                .member
                .name()
                .clone();
            (host, taints(state.trust(), &item))
        };
        for taint in taints {
            let host = host.clone();
            self.ledger.transact(Op::Store { host, taint }).await?;
        }
        Ok(())
    }

    async fn follow_copy(&self, host: Key, item: &ItemName, assign: Assign) -> Result<()> {
        let size = self
            .state
            .read()
            .placed(item)
            .and_then(|item| Some(item.latest()?.manifest.stored_size()))
            .unwrap_or(0);
        let ((), mut channel) =
            unless_stalled(CALL_TIMEOUT, self.overlay.converse(host, assign)).await?;
        channel.limit_frames(MAX_STRANGER_FRAME);
        let (mut best, mut last_progress) = (0, Instant::now());
        while let CopyProgress::Fetched(bytes) =
            unless_stalled(CALL_TIMEOUT, channel.receive_reply()).await?
        {
            if bytes.min(size) >= best + GROUP_BYTES {
                (best, last_progress) = (bytes.min(size), Instant::now());
            } else if last_progress.elapsed() > STALL {
                return Err(Error::unavailable("its copy has stopped advancing"));
            }
            self.state
                .update(|state, _| state.set_copy_progress(host, item, bytes))?;
        }
        Ok(())
    }
}
