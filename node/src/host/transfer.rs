//! Sending an item's bytes to a reader, for as long as its pass holds.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use phera_net::metrics::{Exposition, Tally};
use phera_net::{Channel, Receiver, Sender};
use phera_wire::message::{
    ExtendedCall, Fetch, FetchPart, GROUP_BYTES, MAX_GROUPS, MAX_STRANGER_FRAME, Part, Pull, Push,
};
use phera_wire::{Envelope, Error, Key, Manifest, Redaction, Result, Term};
use roaring::RoaringBitmap;
use tokio::sync::mpsc;
use tokio::time::timeout;

use super::enforce::{Allowed, Pass};
use super::gate::Gate;
use super::lease::Lease;
use super::parts::PartFinder;
use super::slots::{Slot, Slots};
use super::view_cache::ViewCache;
use crate::audit::AuditLog;
use crate::catalog::Inventory;
use crate::fetch::{Pacing, Traffic};
use crate::store::{Blob, blocking};
use crate::uplink::{Grantor, Uplink};

/// How often a running transfer is checked when nothing has changed, and a quiet one sends a
/// keep-alive.
const CHECK_INTERVAL: Duration = Duration::from_millis(500);
/// How long the last report to the ledger may take. A reader gives up on a silent host a little
/// later.
const SETTLE_TIMEOUT: Duration = Duration::from_secs(7);
const IDLE_TIMEOUT: Duration = Duration::from_secs(120);
/// The most requests for bytes that one transfer may have queued. An honest reader has far fewer.
const MAX_REQUESTS: usize = 32;

pub(crate) struct TransferServer {
    gate: Arc<Gate>,
    audit: Arc<AuditLog>,
    slots: Arc<Slots>,
    inventory: Arc<Inventory>,
    views: Arc<ViewCache>,
    parts: Arc<PartFinder>,
    uplink: Arc<Uplink>,
    traffic: Arc<Traffic>,
    decisions: Tally,
}

impl TransferServer {
    pub(crate) fn new(
        gate: &Arc<Gate>,
        audit: &Arc<AuditLog>,
        slots: &Arc<Slots>,
        (inventory, views, parts): (&Arc<Inventory>, &Arc<ViewCache>, &Arc<PartFinder>),
        uplink: &Arc<Uplink>,
        traffic: &Arc<Traffic>,
    ) -> Arc<Self> {
        Arc::new(Self {
            gate: gate.clone(),
            audit: audit.clone(),
            slots: slots.clone(),
            inventory: inventory.clone(),
            views: views.clone(),
            parts: parts.clone(),
            uplink: uplink.clone(),
            traffic: traffic.clone(),
            decisions: Tally::new("decision", &["permit", "deny"]),
        })
    }

    /// Serves a [`Fetch`], or with a `part` a [`FetchPart`].
    pub(crate) async fn serve(
        &self,
        peer: Key,
        fetch: &Fetch,
        part: Option<&Part>,
        mut channel: Channel,
    ) {
        let transfer = match self.open(peer, fetch, part).await {
            Ok(opened) => opened,
            Err(error) => return channel.finish::<()>(&Err(error)).await,
        };
        // A failure is ignored here, since `listen` then fails too and the ending is recorded.
        let _ = match part {
            Some(_) => {
                channel
                    .send(&Ok::<_, Error>(Envelope::new(FetchPart::KIND, &())))
                    .await
            }
            None => channel.send(&Ok::<_, Error>(())).await,
        };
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
            let (item, pass) = (&transfer.manifest.item, transfer.pass.lock());
            tracing::debug!("stopped sending {item} to {}: {error}", pass.name());
        }
        let sent = transfer.sent.load(Ordering::Relaxed);
        // A use that only needs a newer grant, as after a publish, has not been stopped.
        let listed = ending
            .clone()
            .or_else(|error| match self.gate.is_still_permitted(&error) {
                true => Ok(()),
                false => Err(error),
            });
        transfer
            .pass
            .lock()
            .record_ending(&self.audit, sent, &listed);
        // The reader may come straight back, and should then be charged only for what was sent.
        if let Some(lease) = &transfer.lease {
            let _ = timeout(SETTLE_TIMEOUT, lease.settle()).await;
        }
        sender.finish(&ending.map(|()| Push::Waiting)).await;
    }

    /// Opens the bytes that the request's grant allows.
    async fn open(&self, peer: Key, fetch: &Fetch, part: Option<&Part>) -> Result<Transfer<'_>> {
        let mut pass = self.decide(peer, fetch, part).await?;
        let slot = self.slots.take(peer).await?;
        let allowed = self.gate.enforce(|enforcer| enforcer.check(&pass));
        let Allowed {
            manifest,
            guards,
            redaction,
        } = allowed.inspect_err(|error| pass.record_refusal(&self.audit, error))?;
        let blob = match &redaction {
            Some(redaction) => self.views.get(&manifest, redaction).await?.blob.clone(),
            None => Arc::new(self.inventory.open_for_peer(&manifest)?),
        };
        let mut allowed = RoaringBitmap::new();
        match part {
            Some(part) => {
                let extent = self.parts.to_send(&blob, &manifest, part).await?;
                pass.name_part(extent.portion);
                allowed.extend(extent.runs.into_iter().flatten());
            }
            None => drop(allowed.insert_range(blob.groups())),
        }
        // The ledger closes a leg that has nothing to send as soon as it opens it.
        let lease = match pass.leg().filter(|_| !allowed.is_empty()) {
            Some(leg) => Some(Lease::claim(&self.uplink, pass.name().clone(), leg, guards).await?),
            None => None,
        };
        pass.record_start(&self.audit);
        // Offline, this record is all that anyone will know of the use.
        if pass.is_offline() {
            self.audit
                .sync()
                .map_err(|_| Error::unavailable("the host cannot record the use"))?;
        }
        Ok(Transfer {
            server: self,
            allowed,
            peer,
            manifest,
            redaction,
            blob,
            pass: Mutex::new(pass),
            lease,
            sent: AtomicU64::new(0),
            _slot: slot,
        })
    }

    async fn decide(&self, peer: Key, fetch: &Fetch, part: Option<&Part>) -> Result<Pass> {
        let grantor = self.grantor_of(fetch).await?;
        let pass = self
            .gate
            .enforce(|enforcer| enforcer.admit(grantor, peer, fetch, None));
        // A request with bad signatures is counted but not logged, or strangers could fill the log.
        let pass = pass
            .inspect_err(|_| self.decisions.add("deny", 1))?
            .for_part(part);
        let allowed = self.gate.enforce(|enforcer| enforcer.check(&pass));
        let decision = if allowed.is_ok() { "permit" } else { "deny" };
        self.decisions.add(decision, 1);
        tracing::info!(query = %pass.query(), %decision, "checked a grant");
        allowed.inspect_err(|error| pass.record_refusal(&self.audit, error))?;
        Ok(pass)
    }

    /// The supernode that must have signed the grant, or `None` if the grant says that it is this
    /// host's own. Such a grant holds only while no supernode is in reach.
    async fn grantor_of(&self, fetch: &Fetch) -> Result<Option<Grantor>> {
        match fetch.grant.signer() == self.gate.own_key() {
            true if self.audit.is_full() => {
                Err(Error::unavailable("the host's audit trail is full"))
            }
            true => Ok(None),
            false => self.gate.grantor().await.map(Some),
        }
    }

    pub(crate) fn measure(&self, out: &mut Exposition) {
        let help = "Its decisions as a host on readers' grants";
        out.tally("decisions", help, &self.decisions);
        let serving = self.slots.in_use();
        out.gauge("transfers_serving", "Transfers that it serves now", serving);
    }
}

struct Transfer<'a> {
    server: &'a TransferServer,
    peer: Key,
    manifest: Manifest,
    /// If present, `blob` is the view, and the original is out of this transfer's reach.
    redaction: Option<Redaction>,
    blob: Arc<Blob>,
    /// The groups of `blob` that the grant covers.
    allowed: RoaringBitmap,
    pass: Mutex<Pass>,
    /// Present if the ledger records the use.
    lease: Option<Lease<'a>>,
    sent: AtomicU64,
    _slot: Slot<'a>,
}

impl Transfer<'_> {
    /// Ends the transfer as soon as its pass no longer holds.
    async fn watch(&self) -> Result<()> {
        let mut changed = self.server.gate.changes();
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
        let allowed = self.server.gate.enforce(|enforcer| enforcer.check(pass))?;
        if allowed.redaction != self.redaction {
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
        let grantor = self.server.grantor_of(fetch).await?;
        let earlier = self.pass.lock();
        self.server
            .gate
            .enforce(|enforcer| enforcer.admit(grantor, self.peer, fetch, Some(&earlier)))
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
                        || !self.allowed.contains_range(groups.clone())
                    {
                        return Err(Error::bad_input(
                            "the requested range is empty, too long or outside what was granted",
                        ));
                    }
                    requests
                        .try_send(groups)
                        .map_err(|_| Error::bad_input("too many ranges are requested at once"))?;
                }
                Pull::Renew(fetch) => match self.renewed(&fetch).await {
                    // The transfer goes on under the earlier grant, until that expires.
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
        let mut pacing = Pacing::new(Instant::now());
        while let Some(mut request) =
            with_keep_alives(sender, timeout(IDLE_TIMEOUT, requested.recv()))
                .await?
                .map_err(idle)?
        {
            while !request.is_empty() {
                let most = pacing.groups_a_piece(Instant::now());
                let (groups, encoded) =
                    with_keep_alives(sender, self.next_piece(&request, most)).await??;
                pacing.note(groups.len(), Instant::now());
                request.start = groups.end;
                let bytes = self.blob.bytes_in(&groups.clone().collect());
                self.sent.fetch_add(bytes, Ordering::Relaxed);
                self.server.traffic.count_sent(bytes);
                sender
                    .send(&Ok::<_, Error>(Push::Piece { groups, encoded }))
                    .await?;
            }
        }
        Ok(())
    }

    /// As much of the start of a request as the rate limit and the ledger allow.
    async fn next_piece(&self, request: &Range<u32>, most: u32) -> Result<(Range<u32>, Vec<u8>)> {
        let limit = self.server.traffic.sending();
        let mut groups = request.start
            ..request
                .end
                .min(request.start + most.min(limit.groups_a_piece()));
        let bytes = self.blob.bytes_in(&groups.clone().collect());
        limit.acquire(bytes).await;
        if let Some(lease) = &self.lease {
            groups.end =
                groups.start + lease.spend(bytes, GROUP_BYTES).await?.div_ceil(GROUP_BYTES) as u32;
        }
        let (blob, wanted) = (self.blob.clone(), groups.clone());
        let encoded = blocking(move || blob.read(wanted))
            .await?
            .map_err(|fault| match self.redaction {
                None => self.server.inventory.on_fault(&self.manifest, fault),
                Some(_) => {
                    self.server.views.discard(&self.manifest);
                    Error::stale("the host must make the view again")
                }
            })?;
        Ok((groups, encoded))
    }
}

/// Tells the reader that the host is still there for as long as `work` takes.
async fn with_keep_alives<T>(sender: &mut Sender, work: impl Future<Output = T>) -> Result<T> {
    let mut work = std::pin::pin!(work);
    loop {
        match timeout(CHECK_INTERVAL, &mut work).await {
            Ok(outcome) => return Ok(outcome),
            Err(_) => sender.send(&Ok::<_, Error>(Push::Waiting)).await?,
        }
    }
}
