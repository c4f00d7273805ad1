//! The owner's side of replication: saying how many replicas it wants, and waiting for them.

use std::sync::Arc;
use std::time::Duration;

use phera_net::control::Meter;
use phera_net::runtime::Retry;
use phera_wire::message::{Replication, Tend};
use phera_wire::{ItemName, ItemRecord, Manifest, ReplicationSpec, Result};
use tokio::time::Instant;

use super::editor::ItemEditor;
use crate::reports::{Mode, Replicas};
use crate::state::{Records, SharedState};
use crate::uplink::Uplink;

/// Small items are copied within milliseconds, so the first looks come quickly.
const POLL: Retry = Retry::doubling(Duration::from_millis(20), Duration::from_millis(500));
/// With no progress for this long the command returns, and the network carries on.
const STALL: Duration = Duration::from_secs(45);

pub(crate) struct Placement {
    state: Arc<SharedState>,
    records: Arc<Records>,
    editor: Arc<ItemEditor>,
    uplink: Arc<Uplink>,
}

impl Placement {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        records: &Arc<Records>,
        editor: &Arc<ItemEditor>,
        uplink: &Arc<Uplink>,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            records: records.clone(),
            editor: editor.clone(),
            uplink: uplink.clone(),
        })
    }

    pub(crate) async fn place(
        &self,
        name: ItemName,
        spec: ReplicationSpec,
        meter: &Meter,
    ) -> Result<Replicas> {
        spec.check()?;
        let revising = self.editor.revise(&name, String::new(), setting(spec));
        let unreached = revising.await?.unreached;
        let latest = self.state.read().own_latest(&name)?.clone();
        let replication = self
            .await_replicas(Tend::Place(name.clone()), &latest, meter)
            .await?;
        let mut replicas = Replicas::new(name, Mode::Place, replication);
        replicas.unreached = unreached;
        Ok(replicas)
    }

    /// What [`Self::place`] would do. Nothing is saved.
    pub(crate) async fn dry_run(&self, name: ItemName, spec: ReplicationSpec) -> Result<Replicas> {
        spec.check()?;
        let imagined = self
            .records
            .revised(&self.state.read(), &name, setting(spec))?;
        let replication = self
            .uplink
            .request(Tend::DryRun(imagined.item.dossier()))
            .await?;
        Ok(Replicas::new(name, Mode::DryRun, replication))
    }

    /// Has a new version copied to the item's replicas. `None` if it has none, or that failed.
    pub(crate) async fn refresh(&self, latest: &Manifest, meter: &Meter) -> Option<Replication> {
        let wanted = self.state.read().own_item(&latest.item).ok()?.item.wanted();
        if wanted == 0 {
            return None;
        }
        self.await_replicas(Tend::Refresh(latest.item.clone()), latest, meter)
            .await
            .ok()
    }

    /// Where the replicas are, for the owner or a host.
    pub(crate) async fn status(&self, name: ItemName) -> Result<Replication> {
        self.uplink.request(Tend::Status(name)).await
    }

    /// Repeats `request` until there is nothing more to copy or delete.
    async fn await_replicas(
        &self,
        request: Tend,
        latest: &Manifest,
        meter: &Meter,
    ) -> Result<Replication> {
        let (mut poll, mut best, mut last_progress) = (POLL.start(), 0, Instant::now());
        loop {
            let now = self.uplink.request(request.clone()).await?;
            let is_settled =
                now.copying.is_empty() && now.chosen.is_empty() && now.leaving.is_empty();
            if is_settled || last_progress.elapsed() > STALL {
                return Ok(now);
            }
            let bytes = |replicas: usize| latest.stored_size().saturating_mul(replicas as u64);
            let done = now
                .copying
                .iter()
                .fold(bytes(now.hosts.len()), |sum, (_, fetched)| {
                    sum.saturating_add(*fetched)
                });
            meter.start(
                "copying",
                done,
                bytes(now.hosts.len() + now.copying.len() + now.chosen.len()),
            );
            if done > best {
                (best, last_progress) = (done, Instant::now());
            }
            poll.wait().await;
        }
    }
}

fn setting(spec: ReplicationSpec) -> impl FnOnce(&mut ItemRecord) -> Result<()> {
    |record| {
        record.wish = Some(spec);
        Ok(())
    }
}
