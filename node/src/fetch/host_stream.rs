//! One host's share of a download: asking it for groups, verifying and storing what it sends, and
//! renewing its grant.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use phera_net::unless_stalled;
use phera_wire::message::{GROUP_BYTES, HostChoice, MAX_PIECE_FRAME, Pull, Push, Stage};
use phera_wire::{Error, Grant, Result, Signed};
use tokio::sync::{Notify, mpsc};
use tokio::time::{sleep, timeout};

use super::assembly::Assembly;
use super::offer::CheckedOffer;
use super::opener::{StreamError, StreamOpener};
use super::pacing::Pacing;
use super::want::Want;
use crate::store::{Fault, blocking};

/// Requests in flight. A host ends a transfer that has more than 32.
const MAX_ASKED: usize = 24;
/// How long a host may send nothing at all. A live one sends a keep-alive twice a second.
const SILENCE: Duration = Duration::from_secs(10);
/// How long a host may send keep-alives, and none of the bytes that it was asked for.
const STALL: Duration = Duration::from_secs(120);
/// How long to stand idle before asking for groups that another host is late with.
const IDLE: Duration = Duration::from_millis(300);
/// A grant is renewed after a third of its life, but no more often than this.
const SHORTEST_RENEWAL_INTERVAL: Duration = Duration::from_millis(200);

impl StreamOpener {
    /// Returns once the download is complete, or this host is of no more use.
    pub(super) async fn stream_from(&self, offer: CheckedOffer) -> Result<(), StreamError> {
        let (grant, mut channel) = self.open(&offer).await?;
        channel.limit_frames(MAX_PIECE_FRAME);
        let (mut sender, mut receiver) = channel.split();
        let (pulls, mut pulled) = mpsc::unbounded_channel();
        let sending = async {
            // A failure to send is ignored, since `receive` then gets the reason from the host.
            while let Some(pull) = pulled.recv().await {
                let _ = sender.send::<Pull>(&pull).await;
            }
        };
        // The next piece arrives while the last is checked and written.
        let (pushes, pushed) = mpsc::channel(1);
        let arriving = async {
            while let Ok(room) = pushes.reserve().await {
                room.send(unless_stalled(SILENCE, receiver.receive_reply()).await);
            }
        };
        let stream = HostStream {
            opener: self,
            assembly: &self.assembly,
            offer,
            asked: Mutex::default(),
            pacing: Mutex::new(Pacing::new(Instant::now())),
            piece_came: Notify::new(),
        };
        tokio::select! {
            ending = stream.receive(pushed) => ending,
            error = stream.renew(grant, &pulls) => Err(StreamError::Host(error)),
            _ = futures::future::join3(stream.ask(&pulls), sending, arriving) => Ok(()),
        }
    }
}

struct HostStream<'a> {
    opener: &'a StreamOpener,
    assembly: &'a Arc<Assembly>,
    offer: CheckedOffer,
    /// The requests in flight, oldest first.
    asked: Mutex<VecDeque<Range<u32>>>,
    pacing: Mutex<Pacing>,
    piece_came: Notify,
}

impl HostStream<'_> {
    /// Claims missing groups and asks for them, as fast as the window and the rate limits allow.
    async fn ask(&self, pulls: &mpsc::UnboundedSender<Pull>) {
        let limits = [&self.opener.own_limit, self.opener.traffic.receiving()];
        let largest = limits[0].groups_a_piece().min(limits[1].groups_a_piece());
        let mut has_waited = false;
        loop {
            let step = largest.min(self.next_request().await);
            let groups = {
                let (mut backlog, mut asked) = (self.assembly.backlog(), self.asked.lock());
                let groups = backlog.claim(step).or_else(|| {
                    backlog
                        .duplicate(step)
                        .filter(|_| has_waited && asked.is_empty())
                });
                asked.extend(groups.clone());
                groups
            };
            let Some(groups) = groups else {
                has_waited = timeout(IDLE, self.assembly.horizon_moved()).await.is_err();
                continue;
            };
            let bytes =
                (groups.len() as u64 * GROUP_BYTES).min(self.assembly.manifest().stored_size());
            tokio::join!(limits[0].acquire(bytes), limits[1].acquire(bytes));
            let _ = pulls.send(Pull::Groups(groups));
        }
    }

    /// Waits for room in the window, and returns how many groups to ask for.
    async fn next_request(&self) -> u32 {
        loop {
            {
                let (asked, pacing, now) = (self.asked.lock(), self.pacing.lock(), Instant::now());
                let groups: usize = asked.iter().map(Range::len).sum();
                if asked.len() < MAX_ASKED && groups as u64 * GROUP_BYTES < pacing.window(now) {
                    return pacing.groups_a_piece(now);
                }
            }
            self.piece_came.notified().await;
        }
    }

    /// Stores each piece that comes. It stops if the host is revoked, goes quiet or sends bad
    /// bytes.
    async fn receive(&self, mut pushed: mpsc::Receiver<Result<Push>>) -> Result<(), StreamError> {
        let (StreamOpener { state, overlay, .. }, host) = (self.opener, &self.offer.host);
        let mut last_piece = Instant::now();
        let own_policy = state.read().policy.claim.version;
        let was_relayed = overlay.is_relayed(host.key);
        loop {
            let push = pushed.recv().await;
            let push = push.unwrap_or_else(|| Err(Error::unavailable("the connection was closed")));
            let push = push.map_err(StreamError::Host)?;
            state
                .read()
                .trust
                .check_not_revoked(host)
                .map_err(StreamError::Host)?;
            if state.read().policy.claim.version != own_policy {
                return Err(StreamError::Host(Error::stale(
                    "this node's `sources` may have changed",
                )));
            }
            let Push::Piece { groups, encoded } = push else {
                if self.asked.lock().is_empty() {
                    last_piece = Instant::now();
                } else if last_piece.elapsed() > STALL {
                    return Err(StreamError::Host(Error::unavailable(
                        "it has stopped sending",
                    )));
                }
                continue;
            };
            last_piece = Instant::now();
            self.store(groups.clone(), encoded).await?;
            let arrival = self
                .assembly
                .complete(groups.clone(), host.name(), was_relayed);
            self.opener.traffic.count_received(arrival.fresh_bytes);
            // A leg covers only what was missing when it was opened.
            let has_leg = self.offer.grant.is_none();
            if self.assembly.is_done() || has_leg && arrival.is_last {
                return Ok(());
            }
            self.strike_off(groups);
            if was_relayed && !overlay.is_relayed(host.key) {
                return Err(StreamError::Host(Error::stale(
                    "a direct connection has opened",
                )));
            }
        }
    }

    async fn store(&self, groups: Range<u32>, encoded: Vec<u8>) -> Result<(), StreamError> {
        let is_next = |next: &Range<u32>| {
            groups.start == next.start && groups.start < groups.end && groups.end <= next.end
        };
        if !self.asked.lock().front().is_some_and(is_next) {
            return Err(StreamError::Host(Error::failed(
                "it sent bytes that were not asked for",
            )));
        }
        let assembly = self.assembly.clone();
        match blocking(move || assembly.write(groups, &encoded))
            .await
            .map_err(StreamError::Local)?
        {
            Ok(()) => Ok(()),
            Err(Fault::Corrupt) => Err(StreamError::Host(Error::failed(
                "it sent bytes that do not match the owner's hash",
            ))),
            Err(Fault::Disk(error)) => Err(StreamError::Local(error)),
        }
    }

    /// Takes a piece off the oldest request.
    fn strike_off(&self, piece: Range<u32>) {
        let mut asked = self.asked.lock();
        asked
            .iter_mut()
            .take(1)
            .for_each(|request| request.start = piece.end);
        asked.pop_front_if(|request| request.start == request.end);
        self.pacing.lock().note(piece.len(), Instant::now());
        self.piece_came.notify_one();
    }

    /// Keeps the host supplied with fresh grants, until one is refused.
    async fn renew(&self, mut grant: Signed<Grant>, pulls: &mpsc::UnboundedSender<Pull>) -> Error {
        let life = grant.peek().map(|it| it.life()).unwrap_or_default();
        let interval = (life / 3).max(SHORTEST_RENEWAL_INTERVAL);
        let mut wait = interval;
        loop {
            sleep(wait).await;
            let want = Want {
                stage: Stage::Renewing(grant.clone()),
                ..self.opener.want.clone()
            };
            let renewed = self
                .opener
                .locator
                .offers(&want, HostChoice::Only(self.offer.host.key))
                .await;
            wait = match renewed.map(|offers| offers.into_iter().find_map(|offer| offer.grant)) {
                Ok(Some(fresh)) => {
                    grant = fresh;
                    let _ = pulls.send(Pull::Renew(Box::new(self.opener.request(grant.clone()))));
                    interval
                }
                Err(error) if !error.is_transient() => return error,
                // Try again soon. The transfer goes on under the present grant until that expires.
                _ => interval / 4,
            };
        }
    }
}

/// What this host was asked for and did not send goes back to the others.
impl Drop for HostStream<'_> {
    fn drop(&mut self) {
        let mut backlog = self.assembly.backlog();
        self.asked
            .get_mut()
            .drain(..)
            .for_each(|groups| backlog.release(groups));
    }
}
