//! Taking a replica, and giving one up, when the node's supernode says so.

use std::sync::Arc;
use std::time::Duration;

use phera_net::Channel;
use phera_net::control::Meter;
use phera_wire::message::{Assign, CopyProgress, Release};
use phera_wire::{Error, Item, Result};

use super::copier::Copier;
use super::gate::Gate;
use super::room::Room;
use super::surplus::Surplus;
use crate::catalog::Bundles;
use crate::state::{Row, SharedState};
use crate::store::Store;
use crate::uplink::{Session, Uplink};

const PROGRESS_INTERVAL: Duration = Duration::from_millis(250);

pub(crate) struct ReplicaHost {
    state: Arc<SharedState>,
    store: Arc<Store>,
    gate: Arc<Gate>,
    room: Arc<Room>,
    surplus: Arc<Surplus>,
    copier: Arc<Copier>,
    bundles: Arc<Bundles>,
    uplink: Arc<Uplink>,
}

impl ReplicaHost {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        store: &Arc<Store>,
        gate: &Arc<Gate>,
        (room, surplus): (&Arc<Room>, &Arc<Surplus>),
        copier: &Arc<Copier>,
        bundles: &Arc<Bundles>,
        uplink: &Arc<Uplink>,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            store: store.clone(),
            gate: gate.clone(),
            room: room.clone(),
            surplus: surplus.clone(),
            copier: copier.clone(),
            bundles: bundles.clone(),
            uplink: uplink.clone(),
        })
    }

    /// Copies the newest version here, and reports its progress to the supernode that ordered it.
    pub(crate) async fn take(&self, from: &Session, assign: &Assign, mut channel: Channel) {
        let accepting = async {
            let grantor = from.grantor();
            // The order may come before the node has caught up, and must not be judged on old news.
            self.uplink.session().await?;
            let (item, resources) = self
                .gate
                .enforce(|enforcer| enforcer.accept(grantor, assign))?;
            Ok((self.room.reserve_for_replica(&item).await?, item, resources))
        };
        let (reservation, item, resources) = match accepting.await {
            Ok(accepted) => accepted,
            Err(error) => return channel.finish::<()>(&Err(error)).await,
        };
        let (meter, version) = (Meter::default(), reservation.version());
        let storing = async {
            self.bundles.fetch_for(&item).await?;
            self.copier
                .copy(&item, version.manifest.version, resources, meter.clone())
                .await?;
            drop(reservation);
            self.uplink
                .announce(Some(item.name()))
                .await
                .map(|_| CopyProgress::Stored)
        };
        // The supernode cancels the order by hanging up. A failed report therefore ends the copy.
        let reporting = async {
            channel.send(&Ok::<_, Error>(())).await?;
            loop {
                tokio::time::sleep(PROGRESS_INTERVAL).await;
                self.gate
                    .enforce(|enforcer| enforcer.check_hosting(&item, &version, resources))?;
                channel
                    .send(&Ok::<_, Error>(CopyProgress::Fetched(meter.done())))
                    .await?;
            }
        };
        let outcome = tokio::select! {
            biased;
            outcome = reporting => outcome,
            outcome = storing => outcome,
        };
        if let Err(error) = &outcome {
            tracing::info!("did not take {}: {error}", item.name());
        }
        channel
            .finish(&outcome.map_err(|error| self.store.without_paths(error)))
            .await;
    }

    pub(crate) async fn give_up(&self, session: &Session, release: &Release) -> Result<()> {
        let is_as_ordered = |item: &Item| {
            let known = (item.revision(), item.last_version());
            match known == (release.revision, release.version) {
                true => Ok(()),
                false => Err(Error::stale(
                    "the item has changed since the order was given",
                )),
            }
        };
        let item = self.state.read().item(&release.item);
        if let Some(item) = &item {
            // An order can overtake the record that caused it, and only that record can judge it.
            is_as_ordered(item)?;
            self.gate
                .enforce(|enforcer| enforcer.check_deletion(&session.release, item))
                .inspect_err(|error| tracing::warn!("{}: {error}", item.name()))?;
        }
        // The order rests on a survey of the newest version alone.
        let secured = item.and_then(|it| Some(it.latest()?.blob));
        let all = |row: &Row| is_as_ordered(&row.item).map(|()| row.numbers());
        self.surplus.give_up(&release.item, secured, all).await?;
        self.uplink.announce_in(session).await.map(drop)
    }
}
