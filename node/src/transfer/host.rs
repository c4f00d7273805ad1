//! Serving one transfer.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use phera_net::{Channel, Receiver, Sender};
use phera_wire::message::{Fetch, GROUP_BYTES, MAX_GROUPS, MAX_STRANGER_FRAME, Pull, Push};
use phera_wire::{Error, Key, Manifest, Result};
use tokio::sync::mpsc;
use tokio::time::timeout;

use super::blocking;
use crate::daemon::Daemon;
use crate::enforce::Pass;
use crate::store::{Blob, Fault};

/// How often a running transfer is checked when nothing has changed, and a quiet one shows life.
const CHECK_INTERVAL: Duration = Duration::from_millis(500);
const IDLE_TIMEOUT: Duration = Duration::from_secs(120);
/// Readers keep fewer than this outstanding, so a renewal never waits behind them.
const MAX_REQUESTS: usize = 32;

impl Daemon {
    pub(crate) async fn serve_transfer(&self, peer: Key, fetch: &Fetch, mut channel: Channel) {
        let opening = async {
            let pass = self.admit(peer, fetch).await?;
            let manifest = self.enforce(|enforcer| enforcer.check(&pass))?;
            let slot = self.upload_slots.take(peer)?;
            let blob = self
                .store
                .open_blob(&manifest)
                .map_err(|fault| self.on_fault(&manifest, fault))?;
            Ok((pass, manifest, blob, slot))
        };
        let (pass, manifest, blob, _slot) = match opening.await {
            Ok(opened) => opened,
            Err(error) => return channel.finish::<()>(&Err(error)).await,
        };
        if channel.send(&Ok::<_, Error>(())).await.is_err() {
            return;
        }
        channel.limit_frames(MAX_STRANGER_FRAME);
        let (mut sender, receiver) = channel.split();
        let (requests, requested) = mpsc::channel(MAX_REQUESTS);
        let upload = Upload {
            daemon: self,
            peer,
            manifest,
            blob: Arc::new(blob),
            pass: Mutex::new(pass),
        };
        let ending = tokio::select! {
            biased;
            ending = upload.watch() => ending,
            ending = upload.listen(receiver, requests) => ending,
            ending = upload.send(&mut sender, requested) => ending,
        };
        if let Err(error) = &ending {
            tracing::debug!(
                "stopped sending {} to {}: {error}",
                upload.manifest.item,
                upload.pass.lock().reader.name()
            );
        }
        sender.finish(&ending.map(|()| Push::Waiting)).await;
    }

    /// A host that is not attached and caught up cannot know that a grant still stands.
    async fn admit(&self, peer: Key, fetch: &Fetch) -> Result<Pass> {
        let manager = self.session().await?.manager();
        self.enforce(|enforcer| enforcer.admit(manager, peer, fetch))
    }
}

struct Upload<'a> {
    daemon: &'a Daemon,
    peer: Key,
    manifest: Manifest,
    blob: Arc<Blob>,
    pass: Mutex<Pass>,
}

impl Upload<'_> {
    /// Ends the transfer as soon as its pass no longer holds.
    async fn watch(&self) -> Result<()> {
        let mut changed = self.daemon.changed.subscribe();
        loop {
            self.check(&self.pass.lock())?;
            let _ = timeout(CHECK_INTERVAL, changed.changed()).await;
        }
    }

    fn check(&self, pass: &Pass) -> Result<()> {
        match self.daemon.enforce(|enforcer| enforcer.check(pass))? == self.manifest {
            true => Ok(()),
            false => Err(Error::denied(
                "the grant is for another item or version than this transfer",
            )),
        }
    }

    async fn listen(
        &self,
        mut receiver: Receiver,
        requests: mpsc::Sender<Range<u32>>,
    ) -> Result<()> {
        loop {
            match receiver.receive().await? {
                Pull::Groups(groups) => {
                    if groups.is_empty()
                        || groups.len() > MAX_GROUPS as usize
                        || groups.end > self.blob.groups().end
                    {
                        return Err(Error::bad_input(
                            "the requested range is empty, too long or outside the item",
                        ));
                    }
                    requests
                        .try_send(groups)
                        .map_err(|_| Error::bad_input("too many ranges are requested at once"))?;
                }
                Pull::Renew(fetch) => match self.daemon.admit(self.peer, &fetch).await {
                    // The earlier grant holds until it expires.
                    Err(error) if error.is_transient() => {}
                    pass => {
                        let pass = pass?;
                        self.check(&pass)?;
                        *self.pass.lock() = pass;
                    }
                },
            }
        }
    }

    async fn send(
        &self,
        sender: &mut Sender,
        mut requested: mpsc::Receiver<Range<u32>>,
    ) -> Result<()> {
        let pace = &self.daemon.upload_pace;
        let idle = |_| Error::stale("the transfer has been idle for too long");
        while let Some(request) = showing_life(sender, timeout(IDLE_TIMEOUT, requested.recv()))
            .await?
            .map_err(idle)?
        {
            for start in request.clone().step_by(pace.step() as usize) {
                let groups = start..request.end.min(start + pace.step());
                let (blob, wanted) = (self.blob.clone(), groups.clone());
                let reading = async {
                    pace.admit(wanted.len() as u64 * GROUP_BYTES).await;
                    blocking(move || blob.read(wanted)).await
                };
                let encoded = showing_life(sender, reading)
                    .await??
                    .map_err(|fault| self.daemon.on_fault(&self.manifest, fault))?;
                sender
                    .send(&Ok::<_, Error>(Push::Piece { groups, encoded }))
                    .await?;
            }
        }
        Ok(())
    }
}

async fn showing_life<T>(sender: &mut Sender, work: impl Future<Output = T>) -> Result<T> {
    let mut work = std::pin::pin!(work);
    loop {
        match timeout(CHECK_INTERVAL, &mut work).await {
            Ok(outcome) => return Ok(outcome),
            Err(_) => sender.send(&Ok::<_, Error>(Push::Waiting)).await?,
        }
    }
}

impl Daemon {
    /// Stops offering a version that proved damaged, and words the fault for a peer.
    fn on_fault(&self, manifest: &Manifest, fault: Fault) -> Error {
        match fault {
            Fault::Corrupt => {
                self.report_damage(manifest);
                Error::failed("the host's copy is damaged")
            }
            Fault::Disk(error) => {
                tracing::error!("{error}");
                Error::unavailable("the host cannot read its disk")
            }
        }
    }
}
