//! The writer's side of a `put`: sending a new version of another member's item to one of its
//! hosts.

use std::sync::Arc;
use std::time::{Duration, Instant};

use phera_net::control::Meter;
use phera_net::operating::doctor::clock_refusal;
use phera_net::runtime::Retry;
use phera_net::{CALL_TIMEOUT, Channel, Clock, Overlay, Sender, unless_stalled};
use phera_wire::message::{Purpose, Push, Upload, UploadV2};
use phera_wire::{
    Error, ErrorKind, Key, Layout, Leg, Manifest, MemberName, Result, is_host_walled_off,
    random_bytes,
};
use tokio::time::timeout;

use super::locator::Locator;
use super::offer::CheckedOffer;
use super::pacing::Pacing;
use super::patience::{ASK_AGAIN, Setback};
use super::traffic::{ByteLimit, Traffic};
use super::want::{Want, any_host, no_host};
use crate::state::{SharedState, Signer};
use crate::store::{Blob, StagedBlob, blocking};

/// How often a writer that waits for a rate limit tells the host that it is still there.
const KEEP_ALIVE_INTERVAL: Duration = Duration::from_millis(500);
/// How long to wait for the other hosts to copy the version. They go on afterwards in any case.
const SPREAD_PATIENCE: Duration = Duration::from_secs(10);
const SPREAD_POLL: Retry = Retry::every(Duration::from_millis(50));
/// Attempts in a row that get no further. A host of the first release begins each from the start.
const MAX_RESTARTS: u32 = 10;

/// The version that is to be sent.
pub(crate) struct Outgoing<'a> {
    pub(crate) bytes: &'a StagedBlob,
    pub(crate) layout: Layout,
    /// Of the content, without a folder's listing.
    pub(crate) size: u64,
    pub(crate) bytes_a_second: Option<u64>,
}

/// How a put has fared.
#[derive(Default)]
struct Trouble {
    /// The attempts that were cut off after sending something.
    restarts: u32,
    /// The most groups that a host has said it has.
    furthest: u32,
    /// Since when no attempt has sent anything, and the worst setback in that time.
    since: Option<(Instant, Setback)>,
}

impl Trouble {
    fn note_stored(&mut self, groups: u32) {
        if groups > self.furthest {
            (self.furthest, self.restarts) = (groups, self.restarts.min(1));
        }
    }

    fn is_worth_waiting(&mut self, setback: Setback, has_sent: bool, now: Instant) -> bool {
        let is_busy = |it: Setback| it == Setback::Busy;
        self.since
            .take_if(|(_, worst)| has_sent || is_busy(*worst) != is_busy(setback));
        self.restarts += u32::from(has_sent);
        let (since, worst) = self.since.get_or_insert((now, setback));
        *worst = setback.max(*worst);
        self.restarts <= MAX_RESTARTS && now - *since < worst.patience(self.restarts > 0)
    }
}

pub(crate) struct Uploader {
    state: Arc<SharedState>,
    locator: Arc<Locator>,
    traffic: Arc<Traffic>,
    overlay: Overlay,
    signer: Signer,
    clock: Clock,
}

impl Uploader {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        locator: &Arc<Locator>,
        traffic: &Arc<Traffic>,
        overlay: &Overlay,
        signer: &Signer,
        clock: Clock,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            locator: locator.clone(),
            traffic: traffic.clone(),
            overlay: overlay.clone(),
            signer: signer.clone(),
            clock,
        })
    }

    /// Sends the version to the first of `hosts` that takes it, all as one use. Returns its manifest,
    /// and the hosts that have it once the others have had time to copy it.
    ///
    /// It waits for a host that is busy, and for a line that breaks.
    pub(crate) async fn put(
        &self,
        want: &Want,
        hosts: &[CheckedOffer],
        version: &Outgoing<'_>,
        meter: &Meter,
    ) -> Result<(Manifest, Vec<MemberName>)> {
        let (usage, mut hosts) = (random_bytes(), hosts.to_vec());
        let (mut backoff, mut trouble) = (ASK_AGAIN.start(), Trouble::default());
        loop {
            meter.start("writing", 0, version.bytes.size);
            let (error, setback) = match self
                .put_at_any(want, &hosts, (usage, &mut trouble), version, meter)
                .await
            {
                Ok(written) => return Ok(written),
                Err(failure) => failure,
            };
            tracing::debug!("did not finish writing {}: {error}", want.item);
            let was_cut_off = trouble.restarts > 0;
            let should_retry = setback
                .is_some_and(|it| trouble.is_worth_waiting(it, meter.done() > 0, Instant::now()))
                && backoff.wait().await;
            if !(should_retry || was_cut_off) {
                return Err(error);
            }
            // The host may have moved, or have stored it all and been cut off before it could say so.
            if let Ok(fresh) = self.locator.offers(want, any_host()).await {
                hosts = fresh;
            }
            if let Some(at) = hosts
                .iter()
                .find(|it| self.is_this_put(&it.manifest, want, version))
            {
                let holders = self.await_hosts(&at.manifest, want, &hosts, at).await;
                return Ok((at.manifest.clone(), holders));
            } else if !should_retry {
                return Err(error);
            }
        }
    }

    fn is_this_put(&self, newest: &Manifest, want: &Want, version: &Outgoing<'_>) -> bool {
        matches!(want.purpose, Purpose::Put { base, .. } if newest.version > base)
            && (newest.hash, newest.layout) == (version.bytes.hash, version.layout)
            && newest.writer.as_ref() == Some(self.state.read().me.name())
    }

    /// A failure comes with a [`Setback`] if it may pass.
    async fn put_at_any(
        &self,
        want: &Want,
        hosts: &[CheckedOffer],
        (usage, trouble): ([u8; 16], &mut Trouble),
        version: &Outgoing<'_>,
        meter: &Meter,
    ) -> Result<(Manifest, Vec<MemberName>), (Error, Option<Setback>)> {
        let (mut failure, mut setback) = (None, None);
        for (tried, host) in hosts.iter().enumerate() {
            let error = match self
                .put_at(host, want, (usage, trouble), version, meter)
                .await
            {
                Ok(manifest) => {
                    let holders = self
                        .await_hosts(&manifest, want, &hosts[tried..], host)
                        .await;
                    return Ok((manifest, holders));
                }
                Err(error) => error,
            };
            match error.kind {
                // Sending it all again would not mend a clock.
                ErrorKind::Unavailable if clock_refusal(&error.message).is_none() => {
                    setback = setback.max(Some(Setback::of(&error, host.host.key, &self.overlay)));
                }
                ErrorKind::Unavailable | ErrorKind::Failed => {}
                _ if is_host_walled_off(&error) => {}
                _ => return Err((error, None)),
            }
            failure.get_or_insert(error);
        }
        let error = failure.unwrap_or_else(|| Error::unavailable("no host is online"));
        Err((error, setback))
    }

    /// Takes the item's write lock, which comes with the new version's number, and sends the bytes.
    async fn put_at(
        &self,
        offer: &CheckedOffer,
        want: &Want,
        (usage, trouble): ([u8; 16], &mut Trouble),
        version: &Outgoing<'_>,
        meter: &Meter,
    ) -> Result<Manifest> {
        let at_host = |error: Error| error.context(offer.host.name());
        self.overlay
            .connect(offer.host.key, &offer.addresses)
            .await
            .map_err(at_host)?;
        let leg = Leg {
            usage,
            id: random_bytes(),
            bytes: version.bytes.size,
        };
        let locked = self.locator.open_leg(want, offer, leg, None).await?;
        let grant = locked
            .grant
            .ok_or_else(|| Error::failed("no grant came with the lock"))?;
        let me = self.state.read().me.clone();
        let manifest = Manifest {
            version: grant.peek()?.version(),
            hash: version.bytes.hash,
            size: version.size,
            layout: version.layout,
            published: self.clock.now(),
            writer: Some(me.name().clone()),
            ..locked.manifest
        };
        manifest.check()?;
        let blob = Blob::open(version.bytes.workspace.blob_paths(), &manifest)
            .map_err(|_| unreadable())?;
        let upload = Upload {
            grant,
            passport: me.chain().clone(),
            manifest: self.signer.sign(&manifest),
        };
        let uploading = async {
            let (stored, channel) = self.present(locked.host.key, upload).await?;
            let stored = stored.min(blob.groups().end);
            trouble.note_stored(stored);
            meter.start("writing", blob.bytes_in(&(0..stored).collect()), leg.bytes);
            let (sender, mut receiver) = channel.split();
            let limit = self.traffic.own_limit(version.bytes_a_second);
            // The host sends keep-alives until the version is stored, and is the item's newest.
            let outcome = async {
                while let Some(Push::Waiting) =
                    unless_stalled(CALL_TIMEOUT, receiver.receive_reply()).await?
                {}
                Ok(())
            };
            tokio::select! {
                failure = self.send(blob, stored, sender, limit, meter) => failure,
                outcome = outcome => outcome,
            }
        };
        uploading.await.map_err(at_host).map(|()| manifest)
    }

    /// Returns how many groups the host has from an earlier attempt.
    async fn present(&self, host: Key, upload: Upload) -> Result<(u32, Channel)> {
        let call = UploadV2::new(upload);
        if let Some(opened) = self
            .overlay
            .converse_extended(CALL_TIMEOUT, host, &call)
            .await?
        {
            return Ok(opened);
        }
        let opening = unless_stalled(CALL_TIMEOUT, self.overlay.converse(host, call.upload));
        opening.await.map(|((), channel)| (0, channel))
    }

    /// Sends every piece from group `first` on. It returns only if it cannot read one.
    async fn send(
        &self,
        blob: Blob,
        first: u32,
        mut sender: Sender,
        own_limit: ByteLimit,
        meter: &Meter,
    ) -> Result<()> {
        let (blob, node_limit) = (Arc::new(blob), self.traffic.sending());
        let largest = own_limit.groups_a_piece().min(node_limit.groups_a_piece());
        let (mut unsent, mut pacing) = (first..blob.groups().end, Pacing::new(Instant::now()));
        while !unsent.is_empty() {
            let step = largest.min(pacing.groups_a_piece(Instant::now()));
            let groups = unsent.start..unsent.end.min(unsent.start.saturating_add(step));
            unsent.start = groups.end;
            pacing.note(groups.len(), Instant::now());
            let bytes = blob.bytes_in(&groups.clone().collect());
            let allowed =
                futures::future::join(own_limit.acquire(bytes), node_limit.acquire(bytes));
            let mut allowed = std::pin::pin!(allowed);
            while timeout(KEEP_ALIVE_INTERVAL, &mut allowed).await.is_err() {
                let _ = sender.send(&Push::Waiting).await;
            }
            self.traffic.count_sent(bytes);
            let (reading, wanted) = (blob.clone(), groups.clone());
            let encoded = blocking(move || reading.read(wanted))
                .await?
                .map_err(|_| unreadable())?;
            // If this fails, the host's reply says why.
            if sender.send(&Push::Piece { groups, encoded }).await.is_err() {
                break;
            }
            meter.advance(bytes);
        }
        std::future::pending().await
    }

    /// Returns the hosts that have the new version, once all that were online do.
    async fn await_hosts(
        &self,
        written: &Manifest,
        asked: &Want,
        online: &[CheckedOffer],
        first: &CheckedOffer,
    ) -> Vec<MemberName> {
        let mut have = vec![first.host.name().clone()];
        let want = Want {
            acting_as: asked.acting_as.clone(),
            use_id: asked.use_id,
            ..Want::new(
                written.item.clone(),
                Some(written.version),
                Purpose::Explain,
            )
        };
        let waiting = async {
            let mut poll = SPREAD_POLL.start();
            while !online.iter().all(|offer| have.contains(offer.host.name())) {
                // This fails if the writer may not list the item, and then it cannot know.
                let Ok((finding, _)) = self.locator.locate(&want, no_host()).await else {
                    return;
                };
                have.extend(
                    finding
                        .hosts
                        .into_iter()
                        .filter(|verdict| verdict.available)
                        .map(|verdict| verdict.host),
                );
                have.sort();
                have.dedup();
                poll.wait().await;
            }
        };
        let _ = timeout(SPREAD_PATIENCE, waiting).await;
        have
    }
}

fn unreadable() -> Error {
    Error::failed("this node cannot read its own copy")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn time_spent_sending_does_not_count_as_waiting() {
        let (mut trouble, began) = (Trouble::default(), Instant::now());
        let mut waits = |has_sent, seconds| {
            let now = began + Duration::from_secs(seconds);
            trouble.is_worth_waiting(Setback::Answered, has_sent, now)
        };
        assert!(!waits(false, 0));
        assert!(waits(true, 1) && waits(false, 5) && waits(true, 5000));
        assert!(!waits(false, 5020));
        assert!(!(0..MAX_RESTARTS).all(|_| waits(true, 6000)));
    }
}
