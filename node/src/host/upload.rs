//! The host's side of a `put`: admitting the writer, and holding its write lock while the bytes
//! come.

use std::sync::Arc;
use std::time::Duration;

use phera_net::Channel;
use phera_wire::message::{MAX_PIECE_FRAME, Push, Upload};
use phera_wire::{Error, Key};
use tokio::time::sleep;

use super::gate::Gate;
use super::intake::PutIntake;
use super::lease::Lease;
use super::room::Room;
use super::slots::Slots;
use crate::audit::AuditLog;
use crate::store::Store;
use crate::uplink::Uplink;

const KEEP_ALIVE_INTERVAL: Duration = Duration::from_millis(500);

pub(crate) struct UploadServer {
    gate: Arc<Gate>,
    audit: Arc<AuditLog>,
    slots: Arc<Slots>,
    room: Arc<Room>,
    intake: Arc<PutIntake>,
    store: Arc<Store>,
    uplink: Arc<Uplink>,
}

impl UploadServer {
    pub(crate) fn new(
        gate: &Arc<Gate>,
        audit: &Arc<AuditLog>,
        slots: &Arc<Slots>,
        room: &Arc<Room>,
        intake: &Arc<PutIntake>,
        store: &Arc<Store>,
        uplink: &Arc<Uplink>,
    ) -> Arc<Self> {
        Arc::new(Self {
            gate: gate.clone(),
            audit: audit.clone(),
            slots: slots.clone(),
            room: room.clone(),
            intake: intake.clone(),
            store: store.clone(),
            uplink: uplink.clone(),
        })
    }

    pub(crate) async fn serve(&self, peer: Key, upload: &Upload, mut channel: Channel) {
        let opening = async {
            let grantor = self.gate.grantor().await?;
            let (pass, manifest) = self
                .gate
                .enforce(|enforcer| enforcer.admit_upload(grantor, peer, upload))?;
            let leg = pass
                .leg()
                .ok_or_else(|| Error::denied("the grant holds no write lock"))?;
            let slot = self.slots.take(peer).await?;
            self.gate
                .enforce(|it| it.check_upload(&pass, upload, &manifest))?;
            Ok((
                slot,
                Lease::claim(&self.uplink, pass.name().clone(), leg, Vec::new()).await?,
                pass,
                manifest,
                leg,
            ))
        };
        let (_slot, lease, pass, manifest, leg) = match opening.await {
            Ok(opened) => opened,
            Err(error) => return channel.finish::<()>(&Err(error)).await,
        };
        pass.record_start(&self.audit);
        channel.limit_frames(MAX_PIECE_FRAME);
        let accepted = channel.send(&Ok::<_, Error>(())).await;
        let (mut sender, mut receiver) = channel.split();
        let storing = async {
            accepted?;
            let _room = self.room.reserve_for_put(upload, &manifest)?;
            let workspace = self.store.workspace(manifest.blob())?;
            let check = || {
                self.gate
                    .enforce(|it| it.check_upload(&pass, upload, &manifest))
            };
            let received = tokio::select! {
                error = lease.keep(check) => Err(error),
                received = self.intake.receive(&mut receiver, &manifest, &workspace) => received,
            };
            received.inspect_err(|_| workspace.abandon())?;
            self.intake
                .commit(&pass, upload, leg, &manifest, &workspace)
                .await
        };
        let keep_alives = async {
            loop {
                sleep(KEEP_ALIVE_INTERVAL).await;
                let _ = sender.send(&Ok::<_, Error>(Some(Push::Waiting))).await;
            }
        };
        let outcome = tokio::select! {
            outcome = storing => outcome,
            never = keep_alives => never,
        };
        let stored = outcome.as_ref().map_or(0, |()| manifest.stored_size());
        pass.record_ending(&self.audit, stored, &outcome);
        if outcome.is_err() {
            lease.settle().await;
        }
        sender
            .finish(
                &outcome
                    .map(|()| None::<Push>)
                    .map_err(|error| self.store.without_paths(error)),
            )
            .await;
    }
}
