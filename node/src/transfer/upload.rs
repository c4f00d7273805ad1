//! A `put`'s bytes, from the writer to the first host that holds them.

use std::sync::Arc;
use std::time::Duration;

use phera_net::control::Meter;
use phera_net::{CALL_TIMEOUT, Channel, within};
use phera_wire::audit::Kind;
use phera_wire::message::{Commit, GROUP_BYTES, MAX_PIECE_FRAME, Push, Upload};
use phera_wire::{Error, Key, Leg, Manifest, Result, Signed};
use tokio::time::{sleep, timeout};

use super::lease::Lease;
use super::{Pace, Source, blocking};
use crate::daemon::Daemon;
use crate::enforce::Pass;
use crate::store::{Blob, Fault, Workspace};

/// A live writer sends something twice a second. One that is silent this long loses its lock.
const SILENCE: Duration = Duration::from_secs(8);
const SHOW_LIFE: Duration = Duration::from_millis(500);
/// How long a writer may show life and send no bytes.
const STALL: Duration = Duration::from_secs(120);
const COMMIT_TRIES: usize = 4;

impl Daemon {
    /// The writer's side. It returns once the version is stored at the host, and is the item's newest.
    pub(crate) async fn upload(
        &self,
        to: &Source,
        manifest: Signed<Manifest>,
        blob: Blob,
        pace: Pace,
        meter: &Meter,
    ) -> Result<()> {
        let grant = to
            .grant
            .clone()
            .ok_or_else(|| Error::failed("no grant came with the lock"))?;
        let upload = Upload {
            grant,
            passport: self.state().me.chain().clone(),
            manifest,
        };
        let ((), channel) =
            within(CALL_TIMEOUT, self.overlay.converse(to.host.key, upload)).await?;
        let ((mut sender, mut receiver), blob) = (channel.split(), Arc::new(blob));
        let sending = async {
            let step = pace.step().min(self.upload_pace.step());
            for start in blob.groups().step_by(step as usize) {
                let (reading, groups) = (
                    blob.clone(),
                    start..blob.groups().end.min(start.saturating_add(step)),
                );
                let bytes = blob.bytes_in(&groups.clone().collect());
                let mut admitted = std::pin::pin!(futures::future::join(
                    pace.admit(bytes),
                    self.upload_pace.admit(bytes)
                ));
                while timeout(SHOW_LIFE, &mut admitted).await.is_err() {
                    let _ = sender.send(&Push::Waiting).await;
                }
                self.metrics.sent(bytes);
                let wanted = groups.clone();
                let encoded = blocking(move || reading.read(wanted))
                    .await?
                    .map_err(|_| Error::failed("this node cannot read its own copy"))?;
                // If this fails, the host's reply says why.
                if sender.send(&Push::Piece { groups, encoded }).await.is_err() {
                    break;
                }
                meter.advance(bytes);
            }
            std::future::pending().await
        };
        let hearing = async {
            while let Some(Push::Waiting) = within(CALL_TIMEOUT, receiver.receive_reply()).await? {}
            Ok(())
        };
        tokio::select! {
            failure = sending => failure,
            outcome = hearing => outcome,
        }
    }

    /// The host's side.
    pub(crate) async fn receive_upload(
        self: &Arc<Self>,
        peer: Key,
        upload: &Upload,
        mut channel: Channel,
    ) {
        let opening = async {
            let manager = self.session().await?.manager();
            let (pass, manifest) =
                self.enforce(|enforcer| enforcer.admit_upload(manager, peer, upload))?;
            let leg = pass
                .leg()
                .ok_or_else(|| Error::denied("the grant holds no write lock"))?;
            Ok((
                Lease::claim(self, pass.name().clone(), leg, Vec::new()).await?,
                pass,
                manifest,
                leg,
            ))
        };
        let (lease, pass, manifest, leg) = match opening.await {
            Ok(opened) => opened,
            Err(error) => return channel.finish::<()>(&Err(error)).await,
        };
        let began = self.event_of(Kind::Transfer, &pass);
        self.trail.record(&began);
        channel.limit_frames(MAX_PIECE_FRAME);
        let accepted = channel.send(&Ok::<_, Error>(())).await;
        let (mut sender, mut receiver) = channel.split();
        let storing = async {
            accepted?;
            let _slot = self.upload_slots.take(peer)?;
            let _room = self.reserve_for_upload(upload, &manifest)?;
            let workspace = self.store.workspace(manifest.blob())?;
            let received = tokio::select! {
                error = lease.keep(|| self.enforce(|enforcer| enforcer.check_upload(&pass, upload, &manifest))) => Err(error),
                received = self.receive_bytes(&mut receiver, &manifest, &workspace) => received,
            };
            received.inspect_err(|_| workspace.abandon())?;
            self.commit_upload(&pass, upload, leg, &manifest, &workspace)
                .await
        };
        let showing_life = async {
            loop {
                sleep(SHOW_LIFE).await;
                let _ = sender.send(&Ok::<_, Error>(Some(Push::Waiting))).await;
            }
        };
        let outcome = tokio::select! {
            outcome = storing => outcome,
            never = showing_life => never,
        };
        let stored = outcome.as_ref().map_or(0, |()| manifest.stored_size());
        self.record_ending(began, stored, &outcome);
        if outcome.is_err() {
            lease.settle().await;
        }
        sender
            .finish(
                &outcome
                    .map(|()| None::<Push>)
                    .map_err(|error| self.without_paths(error)),
            )
            .await;
    }

    async fn receive_bytes(
        &self,
        receiver: &mut phera_net::Receiver,
        manifest: &Manifest,
        into: &Workspace,
    ) -> Result<()> {
        let blob = Arc::new(Blob::open_partial(into.blob_paths(), manifest)?);
        let mut next = 0;
        while next < blob.groups().end {
            let piece = async {
                loop {
                    if let Push::Piece { groups, encoded } =
                        within(SILENCE, receiver.receive()).await?
                    {
                        return Ok((groups, encoded));
                    }
                }
            };
            let (groups, encoded) = within(STALL, piece).await?;
            if groups.start != next || groups.is_empty() || groups.end > blob.groups().end {
                return Err(Error::bad_input("the pieces must come in order"));
            }
            next = groups.end;
            let (writing, bytes) = (blob.clone(), groups.len() as u64 * GROUP_BYTES);
            blocking(move || writing.write(groups, &encoded))
                .await?
                .map_err(|fault| match fault {
                    Fault::Corrupt => Error::bad_input("the bytes do not match the writer's hash"),
                    Fault::Disk(error) => error,
                })?;
            self.metrics.received(bytes);
            self.download_pace.admit(bytes).await;
        }
        let item = self
            .state()
            .catalog
            .get(&manifest.item)
            .map(|row| row.item.clone());
        if let Some(item) = item {
            self.check_put(&item, &blob.paths().data, manifest.layout)
                .await?;
        }
        // From here on this may be the only copy of a version that the ledger has recorded.
        into.cherish();
        blocking(move || blob.sync()).await??;
        into.sync()
    }

    async fn commit_upload(
        &self,
        pass: &Pass,
        upload: &Upload,
        leg: Leg,
        manifest: &Manifest,
        workspace: &Workspace,
    ) -> Result<()> {
        let commit = Commit {
            manifest: upload.manifest.clone(),
            writer: pass.node().chain().clone(),
            leg,
        };
        let mut outcome = self.request(commit.clone()).await;
        let mut is_in_doubt = false;
        for _ in 1..COMMIT_TRIES {
            if outcome
                .as_ref()
                .is_err_and(|error| error.kind == phera_wire::ErrorKind::Unavailable)
            {
                is_in_doubt = true;
                outcome = self.request(commit.clone()).await;
            }
        }
        let dossier = outcome.map_err(|error| match is_in_doubt {
            true => error.context(
                "the version may or may not have been written; `phera-node versions` tells",
            ),
            false => {
                workspace.abandon();
                error
            }
        })?;
        let item = self.state().trust.verify_item(&dossier)?;
        self.adopt(&item, manifest.blob(), workspace)?;
        self.announce(None).await.map(drop)
    }
}
