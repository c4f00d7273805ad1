//! Staying attached: choosing a supernode, keeping the session going, and moving to another.

use std::sync::Arc;
use std::time::Duration;

use phera_net::runtime::Retry;
use phera_net::{Clock, Overlay};
use phera_wire::{Error, ErrorKind, Key, Result};
use tokio::time::{Instant, sleep, timeout};

use super::choice::{self, Fit};
use super::credential::CredentialRenewer;
use super::finder::SupernodeFinder;
use super::handshake::Handshake;
use super::link::Uplink;
use super::session::Session;
use crate::state::SharedState;

const REATTACH: Retry =
    Retry::doubling(Duration::from_millis(50), Duration::from_secs(1)).jittered();
const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(2);
/// How often free space is looked at between heartbeats.
const SPACE_CHECK_INTERVAL: Duration = Duration::from_millis(250);
/// Keeps early heartbeats apart while free space changes quickly.
const HEARTBEAT_GAP: Duration = Duration::from_millis(50);

/// How long it keeps out of the way of another daemon that has its key.
const TWIN_PAUSE: Duration = Duration::from_secs(2);

pub(crate) struct Attacher {
    state: Arc<SharedState>,
    uplink: Arc<Uplink>,
    finder: Arc<SupernodeFinder>,
    handshake: Arc<Handshake>,
    renewer: Arc<CredentialRenewer>,
    overlay: Overlay,
    clock: Clock,
}

impl Attacher {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        uplink: &Arc<Uplink>,
        finder: &Arc<SupernodeFinder>,
        handshake: &Arc<Handshake>,
        renewer: &Arc<CredentialRenewer>,
        overlay: &Overlay,
        clock: Clock,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            uplink: uplink.clone(),
            finder: finder.clone(),
            handshake: handshake.clone(),
            renewer: renewer.clone(),
            overlay: overlay.clone(),
            clock,
        })
    }

    pub(crate) async fn run(self: Arc<Self>) {
        let (mut backoff, mut just_lost) = (REATTACH.start(), None);
        loop {
            self.renewer.renew_if_due().await;
            let avoid = just_lost.take();
            match self.attach_somewhere(avoid).await {
                Ok(session) => {
                    tracing::info!("attached to {}", session.name);
                    let outcome = session.during(self.maintain(&session)).await;
                    self.uplink.set_detached(None);
                    self.state.lose_touch();
                    session.end("the node has left that supernode");
                    if let Err(error) = outcome {
                        tracing::warn!("lost supernode {}: {error}", session.name);
                        self.overlay.disconnect(session.supernode);
                        just_lost = Some(session.supernode);
                    }
                    backoff.reset();
                }
                // This is no failure yet: the supernode that it has just lost is still to be tried.
                Err(error) if avoid.is_some() && error.kind != ErrorKind::Conflict => {
                    self.uplink.set_session(None);
                    backoff.reset();
                }
                Err(error) => {
                    if self.uplink.set_detached(Some(error.clone())).is_none() {
                        tracing::warn!("cannot attach: {error}");
                    }
                    if error.kind == ErrorKind::Conflict {
                        sleep(TWIN_PAUSE).await;
                    }
                }
            }
            backoff.wait().await;
        }
    }

    async fn attach_somewhere(&self, avoid: Option<Key>) -> Result<Arc<Session>> {
        self.handshake.prepare().await?;
        let known = self.finder.known_supernodes();
        let last = self
            .state
            .read()
            .attachment
            .as_ref()
            .map(|last| last.supernode);
        let mut errors = Vec::new();
        // A worse fit is probed only if no better one will do, so its being down delays nothing.
        for fit in [Fit::Preferred, Fit::OwnOrganisation, Fit::Other] {
            let alike = known
                .iter()
                .filter(|known| known.fit == fit && Some(known.key) != avoid);
            let probes = self.finder.probe_all(alike.collect()).await;
            let candidates = probes
                .into_iter()
                .filter_map(|probe| probe.map_err(|error| errors.push(error)).ok());
            for (key, load_limit) in choice::order(candidates.collect(), last) {
                let Some(name) = known
                    .iter()
                    .find(|known| known.key == key)
                    .map(|known| &known.name)
                else {
                    continue;
                };
                match self.handshake.attach(key, name, load_limit).await {
                    Ok(session) => return Ok(session),
                    Err(error) if error.kind == ErrorKind::Conflict => return Err(error),
                    Err(error) if error.kind == ErrorKind::Denied => {
                        // Its log may hold the revocation that explains the refusal.
                        let _ = self.finder.read_whole_log(key).await;
                        errors.insert(0, error);
                    }
                    Err(error) => errors.insert(
                        errors
                            .iter()
                            .take_while(|e| e.kind == ErrorKind::Denied)
                            .count(),
                        error.context(name),
                    ),
                }
            }
        }
        if known.is_empty() {
            self.finder.learn_of_supernodes().await;
        }
        Err(match errors.into_iter().next() {
            Some(error) if error.kind == ErrorKind::Denied => error,
            Some(error) => Error::unavailable(format_args!(
                "no supernode will take this node ({error}); it keeps trying"
            )),
            None => Error::unavailable(
                "it trusts none of the network's supernodes; check `trusted_supernodes` in settings.toml",
            ),
        })
    }

    /// Keeps a session going. It returns without error when a better supernode is to be had.
    async fn maintain(&self, session: &Session) -> Result<()> {
        tokio::select! {
            outcome = self.send_heartbeats(session) => outcome,
            outcome = self.announce_changes(session) => outcome,
            outcome = self.handshake.keep_reserved(session) => outcome,
            outcome = self.watch_for_dismissal(session) => outcome,
            () = self.finder.wait_for_better_than(session.supernode) => Ok(()),
        }
    }

    async fn send_heartbeats(&self, session: &Session) -> Result<()> {
        loop {
            let (reported, at) = (self.uplink.heartbeat(session).await?, Instant::now());
            while at.elapsed() < HEARTBEAT_INTERVAL && !self.uplink.is_outdated(reported) {
                sleep(SPACE_CHECK_INTERVAL).await;
            }
            let until_due = HEARTBEAT_INTERVAL.saturating_sub(at.elapsed());
            sleep(until_due.min(HEARTBEAT_GAP)).await;
        }
    }

    async fn announce_changes(&self, session: &Session) -> Result<()> {
        loop {
            let _ = timeout(HEARTBEAT_INTERVAL, self.state.signals().edited.raised()).await;
            match self.uplink.announce_in(session).await {
                Err(error) if error.kind == ErrorKind::Stale => return Err(error),
                Err(error) => tracing::debug!("cannot announce changes: {error}"),
                Ok(_) => {}
            }
        }
    }

    /// Fails as soon as the node learns that its supernode is revoked or retired.
    async fn watch_for_dismissal(&self, session: &Session) -> Result<()> {
        let mut changes = self.state.changes();
        while changes.changed().await.is_ok() {
            self.state
                .read()
                .trust
                .supernode(session.supernode, self.clock.now())?;
        }
        Ok(())
    }
}
