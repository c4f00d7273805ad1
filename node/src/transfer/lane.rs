//! One host's share of a download.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use phera_net::{CALL_TIMEOUT, within};
use phera_wire::message::{GROUP_BYTES, HostChoice, MAX_PIECE_FRAME, Pull, Push, Stage};
use phera_wire::{Error, ErrorKind, Grant, Result, Signed};
use tokio::sync::{Semaphore, mpsc};
use tokio::time::{Instant, sleep, timeout};

use super::download::Shared;
use super::{Source, Want, blocking};
use crate::store::Fault;

/// Requests in flight: few at first, so that other hosts get a share, and more as pieces arrive.
const FIRST_WINDOW: usize = 2;
const FULL_WINDOW: usize = 12;
/// A live host sends something twice a second.
const SILENCE: Duration = Duration::from_secs(10);
/// How long a host may show life and send no bytes that are asked for.
const STALL: Duration = Duration::from_secs(120);
/// How long to stand idle before asking for groups that another host is late with.
const IDLE: Duration = Duration::from_millis(300);

/// Why a lane ended before the download did.
pub(super) enum Setback {
    Host(Error),
    /// No other host would help.
    Local(Error),
}

pub(super) struct Lane {
    shared: Arc<Shared>,
    source: Source,
    asked: Mutex<VecDeque<Range<u32>>>,
    window: Semaphore,
}

impl Drop for Lane {
    fn drop(&mut self) {
        let mut work = self.shared.work.lock();
        self.asked
            .get_mut()
            .drain(..)
            .for_each(|groups| work.release(groups));
    }
}

impl Lane {
    /// Returns once the download is complete, or this host is of no more use.
    pub(super) async fn run(shared: Arc<Shared>, source: Source) -> Result<(), Setback> {
        let (daemon, host) = (&shared.daemon, source.host.key);
        within(
            CALL_TIMEOUT,
            daemon.overlay.connect(host, &source.addresses),
        )
        .await
        .map_err(Setback::Host)?;
        let grant = match source.grant.clone() {
            Some(grant) => grant,
            None => shared
                .open_leg(&source)
                .await
                .map_err(|error| match error.kind {
                    // The ledger would be no nearer from another host.
                    ErrorKind::Unavailable => Setback::Local(error),
                    _ => Setback::Host(error),
                })?,
        };
        let opening = daemon.overlay.converse(host, shared.fetch(grant.clone()));
        let ((), mut channel) = within(CALL_TIMEOUT, opening).await.map_err(Setback::Host)?;
        channel.limit_frames(MAX_PIECE_FRAME);
        let (mut sender, mut receiver) = channel.split();
        let (pulls, mut pulled) = mpsc::unbounded_channel();
        let sending = async {
            // If this fails, the receiving half says why.
            while let Some(pull) = pulled.recv().await {
                let _ = sender.send::<Pull>(&pull).await;
            }
        };
        // The next piece arrives while the last is checked and written.
        let (pushes, pushed) = mpsc::channel(1);
        let arriving = async {
            while let Ok(room) = pushes.reserve().await {
                room.send(receiver.receive_reply().await);
            }
        };
        let lane = Self {
            shared: shared.clone(),
            source,
            asked: Mutex::default(),
            window: Semaphore::new(FIRST_WINDOW),
        };
        tokio::select! {
            ending = lane.receive(pushed) => ending,
            error = lane.renew(grant, &pulls) => Err(Setback::Host(error)),
            _ = futures::future::join3(lane.ask(&pulls), sending, arriving) => Ok(()),
        }
    }

    async fn ask(&self, pulls: &mpsc::UnboundedSender<Pull>) {
        let paces = [&self.shared.pace, &self.shared.daemon.download_pace];
        let step = paces[0].step().min(paces[1].step());
        let mut has_waited = false;
        while let Ok(room) = self.window.acquire().await {
            let groups = {
                let (mut work, mut asked) = (self.shared.work.lock(), self.asked.lock());
                let groups = work.claim(step).or_else(|| {
                    work.duplicate(step)
                        .filter(|_| has_waited && asked.is_empty())
                });
                asked.extend(groups.clone());
                groups
            };
            let Some(groups) = groups else {
                sleep(IDLE).await;
                has_waited = true;
                continue;
            };
            room.forget();
            let bytes = (groups.len() as u64 * GROUP_BYTES).min(self.shared.manifest.stored_size());
            tokio::join!(paces[0].admit(bytes), paces[1].admit(bytes));
            let _ = pulls.send(Pull::Groups(groups));
        }
    }

    async fn receive(&self, mut pushed: mpsc::Receiver<Result<Push>>) -> Result<(), Setback> {
        let (daemon, host) = (&self.shared.daemon, &self.source.host);
        let (mut window, mut last_piece) = (FIRST_WINDOW, Instant::now());
        let own_policy = daemon.state().policy.claim.version;
        let was_relayed = daemon.overlay.is_relayed(host.key);
        loop {
            let Ok(Some(push)) = timeout(SILENCE, pushed.recv()).await else {
                daemon.overlay.disconnect(host.key);
                return Err(Setback::Host(Error::unavailable("it has gone silent")));
            };
            let push = push.map_err(Setback::Host)?;
            daemon
                .state()
                .trust
                .check_not_revoked(host)
                .map_err(Setback::Host)?;
            if daemon.state().policy.claim.version != own_policy {
                return Err(Setback::Host(Error::stale(
                    "this node's `sources` may have changed",
                )));
            }
            let Push::Piece { groups, encoded } = push else {
                if self.asked.lock().is_empty() {
                    last_piece = Instant::now();
                } else if last_piece.elapsed() > STALL {
                    return Err(Setback::Host(Error::unavailable("it has stopped sending")));
                }
                continue;
            };
            last_piece = Instant::now();
            self.store(groups.clone(), encoded).await?;
            if self.shared.complete(groups.clone(), host, was_relayed) {
                return Ok(());
            }
            if self.strike_off(groups) {
                let growth = usize::from(window < FULL_WINDOW);
                window += growth;
                self.window.add_permits(1 + growth);
            }
            if was_relayed && !daemon.overlay.is_relayed(host.key) {
                return Err(Setback::Host(Error::stale(
                    "a direct connection has opened",
                )));
            }
        }
    }

    async fn store(&self, groups: Range<u32>, encoded: Vec<u8>) -> Result<(), Setback> {
        let is_next = |next: &Range<u32>| {
            groups.start == next.start && groups.start < groups.end && groups.end <= next.end
        };
        if !self.asked.lock().front().is_some_and(is_next) {
            return Err(Setback::Host(Error::failed(
                "it sent bytes that were not asked for",
            )));
        }
        let shared = self.shared.clone();
        match blocking(move || shared.write(groups, &encoded))
            .await
            .map_err(Setback::Local)?
        {
            Ok(()) => Ok(()),
            Err(Fault::Corrupt) => Err(Setback::Host(Error::failed(
                "it sent bytes that do not match the owner's hash",
            ))),
            Err(Fault::Disk(error)) => Err(Setback::Local(error)),
        }
    }

    /// Returns whether the piece was the last of its request.
    fn strike_off(&self, piece: Range<u32>) -> bool {
        let mut asked = self.asked.lock();
        asked
            .iter_mut()
            .take(1)
            .for_each(|request| request.start = piece.end);
        asked
            .pop_front_if(|request| request.start == request.end)
            .is_some()
    }

    /// Keeps the host supplied with fresh grants, until one is refused.
    async fn renew(&self, mut grant: Signed<Grant>, pulls: &mpsc::UnboundedSender<Pull>) -> Error {
        // The grant is the host's to verify. Its life only says when to renew it.
        let life = grant
            .unverified()
            .map(|grant| grant.expires.since(grant.issued))
            .unwrap_or_default();
        let interval = (life / 3).max(Duration::from_millis(200));
        let mut wait = interval;
        loop {
            sleep(wait).await;
            let want = Want {
                stage: Stage::Renewing(grant.clone()),
                ..self.shared.want.clone()
            };
            let renewed = self
                .shared
                .daemon
                .offered(&want, HostChoice::Only(self.source.host.key))
                .await;
            wait = match renewed.map(|sources| sources.into_iter().find_map(|source| source.grant))
            {
                Ok(Some(fresh)) => {
                    grant = fresh;
                    let _ = pulls.send(Pull::Renew(Box::new(self.shared.fetch(grant.clone()))));
                    interval
                }
                Err(error) if !error.is_transient() => return error,
                // The present grant may outlast the trouble. If not, the host will say so.
                _ => interval / 4,
            };
        }
    }
}
