//! Attaching to a supernode, staying attached, and moving to another.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use futures::future::join_all;
use phera_net::{address, within};
use phera_wire::message::{Attach, Cursor, Heartbeat, Probe};
use phera_wire::{
    Attachment, Error, ErrorKind, Key, MemberName, Resources, Result, Signed, random_bytes,
};
use tokio::time::{Instant, sleep, timeout};

use super::choice::{self, Candidate, Fit};
use super::{CATCH_UP_TIMEOUT, Session, Status};
use crate::daemon::{Daemon, Edit};
use crate::state;

const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(2);
/// With the interval and one round of probes, this keeps failover within ten seconds.
const HEARTBEAT_TIMEOUT: Duration = Duration::from_secs(4);
const PROBE_TIMEOUT: Duration = Duration::from_secs(3);
const FIRST_RETRY: Duration = Duration::from_millis(50);
const LAST_RETRY: Duration = Duration::from_secs(1);

/// A supernode that the node could attach to.
struct Known {
    key: Key,
    name: MemberName,
    fit: Fit,
}

impl Daemon {
    pub(crate) async fn stay_attached(self: Arc<Self>) {
        let (mut retry, mut just_lost) = (FIRST_RETRY, None);
        loop {
            self.renew_if_due().await;
            let avoid = just_lost.take();
            match self.attach_somewhere(avoid).await {
                Ok(session) => {
                    tracing::info!("attached to {}", session.name);
                    let outcome = session.during(self.tend(&session)).await;
                    self.uplink.status.send_replace(Status::default());
                    session.end("the node has left that supernode");
                    if let Err(error) = outcome {
                        tracing::warn!("lost supernode {}: {error}", session.name);
                        self.overlay.disconnect(session.supernode);
                        just_lost = Some(session.supernode);
                    }
                    retry = FIRST_RETRY;
                }
                Err(_) if avoid.is_some() => self
                    .uplink
                    .status
                    .send_modify(|status| status.session = None),
                Err(error) => {
                    let earlier = self.uplink.status.send_replace(Status {
                        trouble: Some(error.clone()),
                        ..Status::default()
                    });
                    if earlier.trouble.is_none() {
                        tracing::warn!("cannot attach: {error}");
                    }
                    retry = LAST_RETRY.min(retry * 2);
                }
            }
            sleep(jittered(retry)).await;
        }
    }

    /// The supernodes that it trusts, in a random order.
    fn known_supernodes(&self) -> Vec<Known> {
        let state = self.state();
        // One whose certificate looks expired may have been given a new one.
        let in_service = state
            .trust
            .supernodes()
            .filter(|known| state.trust.dismissal(known.key()).is_none());
        let mut known: Vec<_> = in_service
            .filter_map(|known| {
                let fit = choice::fit(&known.name, state.me.name(), &self.settings)?;
                Some(Known {
                    key: known.key(),
                    name: known.name.clone(),
                    fit,
                })
            })
            .collect();
        known.sort_by_cached_key(|_| random_bytes::<4>());
        known
    }

    pub(crate) async fn reach(&self, supernode: Key) -> Result<()> {
        let addresses = self.state().trust.addresses(supernode).to_vec();
        self.overlay.connect(supernode, &addresses).await
    }

    async fn probe(&self, known: &Known) -> Result<Candidate> {
        let probing = async {
            self.reach(known.key).await?;
            self.overlay.call(known.key, Probe).await
        };
        match within(PROBE_TIMEOUT, probing).await {
            Ok(load) => Ok(Candidate {
                key: known.key,
                fit: known.fit,
                load: load.nodes,
            }),
            Err(error) => {
                // The connection may be dead without knowing it.
                self.overlay.disconnect(known.key);
                Err(Error::unavailable(error).context(&known.name))
            }
        }
    }

    async fn attach_somewhere(&self, avoid: Option<Key>) -> Result<Arc<Session>> {
        self.recall().await?;
        let known = self.known_supernodes();
        let last = self.state().attachment.as_ref().map(|last| last.supernode);
        let mut errors = Vec::new();
        // A worse fit is tried only if no better one will do, so a dead one there costs no time.
        for fit in [Fit::Preferred, Fit::OwnOrganisation, Fit::Other] {
            let alike = known
                .iter()
                .filter(|known| known.fit == fit && Some(known.key) != avoid);
            let probes = join_all(alike.map(|known| self.probe(known))).await;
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
                match self.attach(key, name, load_limit).await {
                    Ok(session) => return Ok(session),
                    Err(error) if error.kind == ErrorKind::Denied => {
                        // It may have the revocation that explains this.
                        let _ = self.read_board(key, &mut Cursor::default()).await;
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
            self.learn_of_supernodes().await;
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

    /// Reads the notices of supernodes that it would not attach to, since notices prove themselves.
    /// One that it trusts may have joined, or been revoked.
    async fn learn_of_supernodes(&self) {
        let keys: Vec<Key> = self
            .state()
            .trust
            .active_supernodes(self.now())
            .map(|known| known.key())
            .collect();
        join_all(keys.into_iter().map(|key| {
            within(PROBE_TIMEOUT, async move {
                self.reach(key).await?;
                self.read_board(key, &mut Cursor::default()).await
            })
        }))
        .await;
    }

    async fn attach(
        &self,
        supernode: Key,
        name: &MemberName,
        load_limit: Option<u32>,
    ) -> Result<Arc<Session>> {
        // The serial follows the clock, so it still rises after a restore from a backup.
        let earlier = self.state().attachment.clone();
        let attachment = earlier
            .clone()
            .filter(|at| at.supernode == supernode)
            .unwrap_or_else(|| {
                let serial = earlier
                    .map_or(0, |at| at.serial + 1)
                    .max(self.now().millis().unsigned_abs());
                Attachment { supernode, serial }
            });
        let attach = {
            let state = self.state();
            let attachment = Signed::new(&attachment, &self.identity, state.trust.network());
            Attach {
                passport: state.me.chain().clone(),
                attachment,
                load_limit,
                time: self.now(),
            }
        };
        let attached = self.overlay.call(supernode, attach).await?;
        self.edit(|_| {
            let mut edit = Edit {
                is_withdrawal: true,
                ..Edit::default()
            };
            edit.batch.put(&state::ATTACHMENT, &(), &attachment);
            Ok(Edit {
                also: Some(Box::new(|state| state.attachment = Some(attachment))),
                ..edit
            })
        })?;
        let session = Arc::new(Session {
            supernode,
            name: name.clone(),
            lead_millis: AtomicI64::new(0),
            cursor: Default::default(),
            told: self.resume_telling(attached)?.into(),
            ended: Default::default(),
        });
        self.uplink
            .status
            .send_modify(|status| status.session = Some(session.clone()));

        let getting_ready = async {
            self.catch_up(&session).await?;
            self.state()
                .trust
                .supernode(supernode, self.now())
                .map_err(Error::unavailable)?;
            if self.settings.relay {
                let relay = self.state().trust.addresses(supernode).to_vec();
                match within(PROBE_TIMEOUT, self.overlay.reserve(supernode, &relay)).await {
                    Err(error) if !self.settings.direct => return Err(error),
                    Err(error) => tracing::debug!("{name} does not relay for this node: {error}"),
                    Ok(()) => {}
                }
            }
            self.tell(&session).await?;
            self.confirm(&session).await
        };
        session.during(getting_ready).await?;
        self.finish_restore();
        Ok(session)
    }

    /// Sends a heartbeat, and catches up until the supernode has nothing more to say.
    pub(super) async fn confirm(&self, session: &Session) -> Result<Resources> {
        let deadline = Instant::now() + CATCH_UP_TIMEOUT;
        while Instant::now() < deadline {
            let mut addresses = if self.settings.direct {
                self.overlay.addresses(&self.settings)
            } else {
                Vec::new()
            };
            if self.settings.relay {
                addresses.extend(address::through_relay(
                    session.supernode,
                    self.state().trust.addresses(session.supernode),
                ));
            }
            let resources = self.resources();
            let pulse = self
                .overlay
                .call_within(
                    HEARTBEAT_TIMEOUT,
                    session.supernode,
                    Heartbeat {
                        resources,
                        addresses,
                    },
                )
                .await?;
            let now = self.now();
            now.check_clock(pulse.time, format_args!("supernode {}", session.name))?;
            session.lead_millis.store(
                pulse.time.millis().saturating_sub(now.millis()),
                Ordering::Relaxed,
            );
            if !pulse.behind {
                self.uplink.status.send_modify(|status| {
                    if status
                        .session
                        .as_deref()
                        .is_some_and(|current| std::ptr::eq(current, session))
                    {
                        (status.confirmed, status.trouble) = (Some(now), None);
                    }
                });
                return Ok(resources);
            }
            self.catch_up(session).await?;
        }
        Err(Error::unavailable("its notices do not come to an end"))
    }

    /// Keeps a session going. It returns without error when a better supernode is to be had.
    async fn tend(&self, session: &Session) -> Result<()> {
        let beating = async {
            loop {
                let (reported, at) = (self.confirm(session).await?, Instant::now());
                // A marked change in free space is reported early.
                while at.elapsed() < HEARTBEAT_INTERVAL
                    && self.resources().free.abs_diff(reported.free) <= reported.free / 8
                {
                    sleep(HEARTBEAT_INTERVAL / 8).await;
                }
                sleep(
                    HEARTBEAT_INTERVAL
                        .saturating_sub(at.elapsed())
                        .min(FIRST_RETRY),
                )
                .await;
            }
        };
        let announcing = async {
            loop {
                let _ = timeout(HEARTBEAT_INTERVAL, self.uplink.wake.notified()).await;
                match self.tell(session).await {
                    Err(error) if error.kind == ErrorKind::Stale => return Err(error),
                    Err(error) => tracing::debug!("cannot announce changes: {error}"),
                    Ok(_) => {}
                }
            }
        };
        let looking_around = async {
            let mut cursors = HashMap::new();
            loop {
                sleep(jittered(self.settings.rebalance_interval.0)).await;
                if self
                    .look_around(session, &mut cursors)
                    .await
                    .unwrap_or(false)
                {
                    return Ok(());
                }
            }
        };
        let trusting = async {
            let mut changed = self.changed.subscribe();
            while changed.changed().await.is_ok() {
                self.state()
                    .trust
                    .supernode(session.supernode, self.now())?;
            }
            Ok(())
        };
        tokio::select! {
            outcome = beating => outcome,
            outcome = announcing => outcome,
            outcome = looking_around => outcome,
            outcome = trusting => outcome,
        }
    }

    /// Visits one other supernode, and says whether to move. Reading its notices means that the
    /// node's own supernode cannot hide a revocation, its own included, for long.
    async fn look_around(
        &self,
        session: &Session,
        cursors: &mut HashMap<Key, Cursor>,
    ) -> Result<bool> {
        let (here, mut others): (Vec<_>, Vec<_>) = self
            .known_supernodes()
            .into_iter()
            .partition(|known| known.key == session.supernode);
        let Some(here) = here.first() else {
            return Ok(true);
        };
        if others.is_empty() {
            self.learn_of_supernodes().await;
        }
        others.sort_by_key(|other| other.fit.min(here.fit));
        for other in &others {
            let Ok(there) = self.probe(other).await else {
                continue;
            };
            self.read_board(other.key, cursors.entry(other.key).or_default())
                .await?;
            return Ok(
                there.fit <= here.fit && choice::is_worth_moving(self.probe(here).await?, there)
            );
        }
        Ok(false)
    }
}

/// Between a half and the whole of `span`, so that nodes do not act in step.
fn jittered(span: Duration) -> Duration {
    span.mul_f32(0.5 + f32::from(random_bytes::<1>()[0]) / 510.0)
}
