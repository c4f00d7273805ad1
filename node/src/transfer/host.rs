//! Serving one transfer.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use phera_net::{Channel, Receiver, Sender};
use phera_wire::audit::Kind;
use phera_wire::message::{Fetch, GROUP_BYTES, MAX_GROUPS, MAX_STRANGER_FRAME, Pull, Push};
use phera_wire::{Error, Key, Manifest, QueryId, Redaction, Result, Term};
use tokio::sync::mpsc;
use tokio::time::timeout;

use super::blocking;
use super::lease::Lease;
use crate::daemon::Daemon;
use crate::enforce::{Allowed, Manager, Pass};
use crate::store::{Blob, Fault};

/// How often a running transfer is checked when nothing has changed, and a quiet one shows life.
const CHECK_INTERVAL: Duration = Duration::from_millis(500);
/// Within the silence that a reader puts up with.
const SETTLE_TIMEOUT: Duration = Duration::from_secs(7);
const IDLE_TIMEOUT: Duration = Duration::from_secs(120);
/// Readers keep fewer than this outstanding, so a renewal never waits behind them.
const MAX_REQUESTS: usize = 32;

impl Daemon {
    pub(crate) async fn serve_transfer(
        self: &Arc<Self>,
        peer: Key,
        fetch: &Fetch,
        mut channel: Channel,
    ) {
        let opening = async {
            let manager = self.manager_of(fetch).await?;
            let pass = self.enforce(|enforcer| enforcer.admit(manager, peer, fetch, None));
            let pass = pass.inspect_err(|_| self.metrics.decided(None, false))?;
            let checked = self.enforce(|enforcer| enforcer.check(&pass));
            let query = fetch.grant.unverified().map(|it| QueryId::behind(&it));
            self.metrics.decided(query.ok(), checked.is_ok());
            let Allowed {
                manifest,
                guards,
                veil,
            } = checked.inspect_err(|error| {
                if self.refusals.admits(self.now()) {
                    self.trail
                        .record(&self.event_of(Kind::Decision, &pass).refused(error));
                }
            })?;
            let slot = self.upload_slots.take(peer)?;
            let blob = match &veil {
                Some(veil) => self.render(&manifest, veil).await?.blob.clone(),
                None => Arc::new(
                    self.store
                        .open_blob(&manifest)
                        .map_err(|fault| self.on_fault(&manifest, fault))?,
                ),
            };
            let lease = match pass.leg() {
                Some(leg) => Some(Lease::claim(self, pass.name().clone(), leg, guards).await?),
                None => None,
            };
            let began = self.event_of(Kind::Transfer, &pass);
            self.trail.record(&began);
            // Offline, this record is all that anyone will know of the use.
            if pass.is_offline() {
                tokio::task::block_in_place(|| self.trail.sync())
                    .map_err(|_| Error::unavailable("the host cannot record the use"))?;
            }
            Ok((
                began,
                Transfer {
                    daemon: self,
                    peer,
                    manifest,
                    veil,
                    blob,
                    pass: Mutex::new(pass),
                    lease,
                    sent: AtomicU64::new(0),
                },
                slot,
            ))
        };
        let (began, transfer, _slot) = match opening.await {
            Ok(opened) => opened,
            Err(error) => return channel.finish::<()>(&Err(error)).await,
        };
        // If this fails, so does the first read.
        let _ = channel.send(&Ok::<_, Error>(())).await;
        channel.limit_frames(MAX_STRANGER_FRAME);
        let (mut sender, receiver) = channel.split();
        let (requests, requested) = mpsc::channel(MAX_REQUESTS);
        let ending = tokio::select! {
            biased;
            ending = transfer.watch() => ending,
            ending = transfer.keep_lease() => ending,
            ending = transfer.listen(receiver, requests) => ending,
            ending = transfer.send(&mut sender, requested) => ending,
        };
        if let Err(error) = &ending {
            tracing::debug!(
                "stopped sending {} to {}: {error}",
                transfer.manifest.item,
                transfer.pass.lock().name()
            );
        }
        self.record_ending(began, transfer.sent.load(Ordering::Relaxed), &ending);
        // The reader may come straight back, and should then find only what was sent charged.
        if let Some(lease) = &transfer.lease {
            let _ = timeout(SETTLE_TIMEOUT, lease.settle()).await;
        }
        sender.finish(&ending.map(|()| Push::Waiting)).await;
    }

    /// Whose grants count: its supernode's, once it is attached and has caught up. A grant of its own
    /// signing has no manager, and holds only while no supernode is in reach.
    async fn manager_of(&self, fetch: &Fetch) -> Result<Option<Manager>> {
        match fetch.grant.signer() == self.identity.key() {
            true if self.trail.is_backed_up() => {
                Err(Error::unavailable("the host's audit trail is full"))
            }
            true => Ok(None),
            false => Ok(Some(self.session().await?.manager())),
        }
    }
}

struct Transfer<'a> {
    daemon: &'a Daemon,
    peer: Key,
    manifest: Manifest,
    /// If present, `blob` is the view, and the original is out of this transfer's reach.
    veil: Option<Redaction>,
    blob: Arc<Blob>,
    pass: Mutex<Pass>,
    /// Present if the ledger records the use.
    lease: Option<Lease<'a>>,
    sent: AtomicU64,
}

impl Transfer<'_> {
    /// Ends the transfer as soon as its pass no longer holds.
    async fn watch(&self) -> Result<()> {
        let mut changed = self.daemon.changed.subscribe();
        loop {
            self.check(&self.pass.lock())?;
            let _ = timeout(CHECK_INTERVAL, changed.changed()).await;
        }
    }

    async fn keep_lease(&self) -> Result<()> {
        match &self.lease {
            Some(lease) => Err(lease.keep(|| self.check(&self.pass.lock())).await),
            None => std::future::pending().await,
        }
    }

    fn check(&self, pass: &Pass) -> Result<Vec<Term>> {
        let allowed = self.daemon.enforce(|enforcer| enforcer.check(pass))?;
        if allowed.veil != self.veil {
            return Err(Error::denied(
                "what you may see of it has changed; get it again",
            ));
        }
        match allowed.manifest == self.manifest {
            true => Ok(allowed.guards),
            false => Err(Error::denied(
                "the grant is for another item or version than this transfer",
            )),
        }
    }

    async fn renewed(&self, fetch: &Fetch) -> Result<Pass> {
        let manager = self.daemon.manager_of(fetch).await?;
        let earlier = self.pass.lock();
        self.daemon
            .enforce(|enforcer| enforcer.admit(manager, self.peer, fetch, Some(&earlier)))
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
                Pull::Renew(fetch) => match self.renewed(&fetch).await {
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
        let idle = |_| Error::stale("the transfer has been idle for too long");
        while let Some(mut request) = showing_life(sender, timeout(IDLE_TIMEOUT, requested.recv()))
            .await?
            .map_err(idle)?
        {
            while !request.is_empty() {
                let (groups, encoded) = showing_life(sender, self.next_piece(&request)).await??;
                request.start = groups.end;
                let bytes = self.blob.bytes_in(&groups.clone().collect());
                self.sent.fetch_add(bytes, Ordering::Relaxed);
                self.daemon.metrics.sent(bytes);
                sender
                    .send(&Ok::<_, Error>(Push::Piece { groups, encoded }))
                    .await?;
            }
        }
        Ok(())
    }

    /// As much of the start of a request as the pace and the ledger allow.
    async fn next_piece(&self, request: &Range<u32>) -> Result<(Range<u32>, Vec<u8>)> {
        let pace = &self.daemon.upload_pace;
        let mut groups = request.start..request.end.min(request.start + pace.step());
        let bytes = self.blob.bytes_in(&groups.clone().collect());
        pace.admit(bytes).await;
        if let Some(lease) = &self.lease {
            groups.end =
                groups.start + lease.spend(bytes, GROUP_BYTES).await?.div_ceil(GROUP_BYTES) as u32;
        }
        let (blob, wanted) = (self.blob.clone(), groups.clone());
        let encoded = blocking(move || blob.read(wanted))
            .await?
            .map_err(|fault| match self.veil {
                None => self.daemon.on_fault(&self.manifest, fault),
                Some(_) => {
                    self.daemon.discard_views(&self.manifest);
                    Error::stale("the host must make the view again")
                }
            })?;
        Ok((groups, encoded))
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
    pub(super) fn on_fault(&self, manifest: &Manifest, fault: Fault) -> Error {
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
