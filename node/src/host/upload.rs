//! The host's side of a `put`: admitting the writer, and holding its write lock while the bytes
//! come.

use std::sync::Arc;
use std::time::{Duration, Instant};

use phera_net::{Channel, Overlay};
use phera_wire::message::{ExtendedCall, MAX_PIECE_FRAME, Push, Upload, UploadV2};
use phera_wire::{Envelope, Error, Key, Manifest, Result};
use tokio::time::{sleep, timeout};

use super::gate::Gate;
use super::intake::PutIntake;
use super::lease::Lease;
use super::resuming::{KEPT_FOR, Received, UnfinishedPuts};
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
    overlay: Overlay,
    unfinished: UnfinishedPuts,
}

impl UploadServer {
    pub(crate) fn new(
        gate: &Arc<Gate>,
        audit: &Arc<AuditLog>,
        slots: &Arc<Slots>,
        room: &Arc<Room>,
        intake: &Arc<PutIntake>,
        store: &Arc<Store>,
        (uplink, overlay): (&Arc<Uplink>, &Overlay),
    ) -> Arc<Self> {
        Arc::new(Self {
            gate: gate.clone(),
            audit: audit.clone(),
            slots: slots.clone(),
            room: room.clone(),
            intake: intake.clone(),
            store: store.clone(),
            uplink: uplink.clone(),
            overlay: overlay.clone(),
            unfinished: UnfinishedPuts::default(),
        })
    }

    /// Serves an [`Upload`], or one that `may_resume`, which is an [`UploadV2`].
    pub(crate) async fn serve(
        &self,
        peer: Key,
        upload: &Upload,
        may_resume: bool,
        mut channel: Channel,
    ) {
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
        let (slot, lease, pass, manifest, leg) = match opening.await {
            Ok(opened) => opened,
            Err(error) => return channel.finish::<()>(&Err(error)).await,
        };
        pass.record_start(&self.audit);
        channel.limit_frames(MAX_PIECE_FRAME);
        let mut received = match self.begin(peer, &manifest, may_resume).await {
            Ok(received) => received,
            Err(error) => {
                pass.record_ending(&self.audit, 0, &Err(error.clone()));
                lease.settle().await;
                return channel
                    .finish::<()>(&Err(self.store.without_paths(error)))
                    .await;
            }
        };
        let accepted = match may_resume {
            true => {
                channel
                    .send(&Ok::<_, Error>(Envelope::new(
                        UploadV2::KIND,
                        &received.groups,
                    )))
                    .await
            }
            false => channel.send(&Ok::<_, Error>(())).await,
        };
        let (mut sender, mut receiver) = channel.split();
        let mut returning = std::pin::pin!(self.unfinished.offer(peer, manifest.blob()));
        let (began, mut room, mut successor, mut was_cut_off) = (Instant::now(), None, None, false);
        let storing = async {
            accepted?;
            room = self.room.reserve_for_put(upload, &manifest)?;
            let check = || {
                self.gate
                    .enforce(|it| it.check_upload(&pass, upload, &manifest))
            };
            tokio::select! {
                error = lease.keep_lock(check) => {
                    was_cut_off = error.is_transient();
                    Err(error)
                }
                later = &mut returning => {
                    successor = Some(later);
                    Err(Error::unavailable("the writer has gone on over another connection"))
                }
                outcome = self.intake.receive(&mut receiver, &manifest, &mut received) => {
                    was_cut_off = outcome.is_err() && self.overlay.went_silent(peer) > Some(began);
                    outcome
                }
            }?;
            received.is_whole = true;
            self.intake
                .commit(&pass, upload, leg, &manifest, &received.workspace)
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
        drop(slot);
        let stored = outcome.as_ref().map_or(0, |()| manifest.stored_size());
        pass.record_ending(&self.audit, stored, &outcome);
        let clearing_up = async move {
            if was_cut_off {
                successor = tokio::select! {
                    later = timeout(KEPT_FOR, returning) => later.ok(),
                    () = self.until_superseded(&manifest) => None,
                };
            }
            // The successor sets room aside for itself.
            drop(room);
            successor.map(|it| it.send(received).is_ok())
        };
        let replying = async {
            if outcome.is_err() {
                lease.settle().await;
            }
            let reply = outcome.map(|()| None::<Push>);
            sender
                .finish(&reply.map_err(|it| self.store.without_paths(it)))
                .await;
        };
        tokio::join!(biased; clearing_up, replying);
    }

    async fn until_superseded(&self, manifest: &Manifest) {
        let mut changes = self.gate.changes();
        let is_next = || {
            let item = self.gate.enforce(|it| it.state.item(&manifest.item));
            item.is_some_and(|it| it.last_version() < manifest.version)
        };
        while is_next() && changes.changed().await.is_ok() {}
    }

    async fn begin(&self, writer: Key, manifest: &Manifest, may_resume: bool) -> Result<Received> {
        if may_resume
            && let Some(earlier) = self.unfinished.take_over(writer, manifest.blob()).await
        {
            return Ok(earlier);
        }
        self.store
            .workspace(manifest.blob())
            .map(Received::nothing_in)
    }
}
