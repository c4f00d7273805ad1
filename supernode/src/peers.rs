//! Links to the other supernodes: who is alive, and keeping their boards and this one in step.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering};
use std::time::Duration;

use futures::future::join_all;
use parking_lot::{Mutex, RwLock};
use phera_net::{CALL_TIMEOUT, Period, within};
use phera_wire::message::{Call, Cursor, Meet, Met, Poke};
use phera_wire::{Error, Key, MemberName, Notice, Result, Time};
use tokio::sync::{Notify, watch};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use crate::daemon::Daemon;
use crate::state::State;
use crate::store;

const MEET_INTERVAL: Duration = Duration::from_secs(1);
/// A supernode that takes longer to answer counts as down until it answers again.
const MEET_TIMEOUT: Duration = Duration::from_secs(4);
/// No board holds this supernode for longer at a time. The next meeting reads on.
const READ_TIMEOUT: Duration = Duration::from_secs(60);
/// Long enough for the peer to fetch the news and to wait on its own slowest node.
const POKE_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone, Debug)]
pub(crate) enum Status {
    Up,
    Down { since: Time, cause: String },
}

pub(crate) struct Link {
    pub(crate) key: Key,
    pub(crate) name: MemberName,
    status: watch::Sender<Status>,
    /// How far its board has been read. Holding it lets one meeting run at a time.
    cursor: tokio::sync::Mutex<Cursor>,
    /// When its board was last read to the end.
    last_read: Mutex<Time>,
    hosts_generation: AtomicU64,
    lead_millis: AtomicI64,
    wake: Notify,
    closed: CancellationToken,
}

impl Link {
    pub(crate) fn status(&self) -> Status {
        self.status.borrow().clone()
    }

    /// Its clock's lead over this one, when it last called.
    pub(crate) fn lead_millis(&self) -> i64 {
        self.lead_millis.load(Ordering::Relaxed)
    }

    pub(crate) fn is_up(&self) -> bool {
        matches!(*self.status.borrow(), Status::Up)
    }

    /// Runs `work` for as long as the supernode is up.
    pub(crate) async fn while_up<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let mut status = self.status.subscribe();
        let down = async {
            status
                .wait_for(|status| !matches!(status, Status::Up))
                .await
                .map(drop)
        };
        tokio::select! {
            biased;
            _ = down => Err(Error::unavailable(format_args!("supernode {} is down", self.name))),
            outcome = work => outcome,
        }
    }
}

pub(crate) struct Peers {
    links: RwLock<HashMap<Key, Arc<Link>>>,
    /// When it was last in touch with a majority of the voters, and the latest such time on disk.
    contact: Mutex<(Time, Time)>,
}

impl Peers {
    pub(crate) fn new(last_contact: Time) -> Self {
        Self {
            links: RwLock::default(),
            contact: Mutex::new((last_contact, last_contact)),
        }
    }

    pub(crate) fn get(&self, key: Key) -> Option<Arc<Link>> {
        self.links.read().get(&key).cloned()
    }

    pub(crate) fn all(&self) -> Vec<Arc<Link>> {
        self.links.read().values().cloned().collect()
    }

    /// Changes whenever a host at another supernode may have become eligible for something.
    pub(crate) fn hosts_generation(&self) -> u64 {
        self.links.read().values().fold(0, |sum, link| {
            sum.wrapping_add(link.hosts_generation.load(Ordering::Relaxed))
        })
    }

    pub(crate) fn on_disconnected(&self, key: Key) {
        if let Some(link) = self.get(key).filter(|link| link.is_up()) {
            link.wake.notify_one();
        }
    }
}

impl Daemon {
    /// Keeps one link to each other supernode that is certified now.
    pub(crate) fn relink(self: &Arc<Self>, state: &State, now: Time) {
        let others = || {
            state
                .trust
                .active_supernodes(now)
                .filter(|other| other.key() != state.me)
        };
        let mut links = self.peers.links.write();
        for (_, gone) in links.extract_if(|key, _| state.trust.supernode(*key, now).is_err()) {
            gone.closed.cancel();
            gone.status.send_replace(Status::Down {
                since: now,
                cause: "it has left the network".into(),
            });
            self.keeper.review_all(now + self.settings.repair_grace.0);
        }
        self.overlay
            .set_supernodes(others().map(|other| other.key()).collect());
        for other in others() {
            links.entry(other.key()).or_insert_with(|| {
                let link = Arc::new(Link {
                    key: other.key(),
                    name: other.name.clone(),
                    status: watch::Sender::new(Status::Down {
                        since: now,
                        cause: "not yet reached".into(),
                    }),
                    cursor: Default::default(),
                    last_read: Mutex::default(),
                    hosts_generation: AtomicU64::new(0),
                    lead_millis: AtomicI64::new(0),
                    wake: Notify::new(),
                    closed: CancellationToken::new(),
                });
                tokio::spawn(
                    link.closed
                        .clone()
                        .run_until_cancelled_owned(self.clone().maintain(link.clone())),
                );
                link
            });
        }
    }

    async fn maintain(self: Arc<Self>, link: Arc<Link>) {
        let (mut patience, mut rounds_without_gossip) = (MEET_TIMEOUT, 0);
        loop {
            // A slow line must get through its first large page in the end.
            patience = match self.meet(&link, patience).await {
                Err(_) if self.overlay.is_connected(link.key) => CALL_TIMEOUT,
                _ => MEET_TIMEOUT,
            };
            let lacks_gossip = link.is_up() && !self.overlay.gossipers().await.contains(&link.key);
            rounds_without_gossip = if lacks_gossip {
                rounds_without_gossip + 1
            } else {
                0
            };
            // A connection may be dead without knowing it. One that opened before both sides knew
            // each other's certificate never carries gossip.
            if !link.is_up() && patience == CALL_TIMEOUT || rounds_without_gossip % 4 == 3 {
                self.overlay.disconnect(link.key);
            }
            let _ = timeout(MEET_INTERVAL, link.wake.notified()).await;
        }
    }

    /// Makes a call that is safe to repeat. One connection closing under it does not mean that the
    /// peer is down.
    pub(crate) async fn call_peer<C: Call + Clone>(
        &self,
        link: &Link,
        call: C,
    ) -> Result<C::Reply> {
        let addresses = self.state().trust.addresses(link.key).to_vec();
        let attempt = async |call: C| {
            self.overlay.connect(link.key, &addresses).await?;
            self.overlay.call(link.key, call).await
        };
        match attempt(call.clone()).await {
            Err(error) if error.is_transient() => attempt(call).await,
            answer => answer,
        }
    }

    /// Reads another supernode's board to its end.
    pub(crate) async fn meet(self: &Arc<Self>, link: &Link, patience: Duration) -> Result<()> {
        let mut cursor = within(patience, async { Ok(link.cursor.lock().await) }).await?;
        let reading = within(READ_TIMEOUT, self.read_board(link, &mut cursor, patience));
        let outcome = link
            .closed
            .run_until_cancelled(reading)
            .await
            .ok_or_else(|| Error::denied("it has left the network"))?;
        if outcome.is_ok() {
            *link.last_read.lock() = self.now();
        }
        self.set_status(link, outcome.as_ref().err());
        outcome
    }

    async fn read_board(
        self: &Arc<Self>,
        link: &Link,
        cursor: &mut Cursor,
        mut patience: Duration,
    ) -> Result<()> {
        loop {
            let listing = self.state().trust.listing(self.me());
            let listing =
                listing.ok_or_else(|| Error::failed("this supernode has no certificate"))?;
            let meet = Meet {
                listing,
                cursor: *cursor,
                time: self.now(),
            };
            let Met {
                page,
                hosts_generation,
            } = within(patience, self.call_peer(link, meet)).await?;
            for notice in &page.notices {
                if let Notice::Item(dossier) = notice {
                    self.prepare_policies(|cache| cache.prepare(dossier));
                }
                let learn = |state: &mut State, now| {
                    state
                        .trust
                        .check_carrier(notice, link.key, now)
                        .and_then(|()| state.learn(notice, now))
                };
                if let Err(error) = self.update(learn) {
                    tracing::debug!("ignored a notice from {}: {error}", link.name);
                }
            }
            link.hosts_generation
                .store(hosts_generation, Ordering::Relaxed);
            let is_advancing = page.cursor != *cursor && !page.notices.is_empty();
            *cursor = page.cursor;
            if !(page.more && is_advancing) {
                return Ok(());
            }
            patience = CALL_TIMEOUT;
        }
    }

    fn set_status(&self, link: &Link, failure: Option<&Error>) {
        let now = self.now();
        let status = match (failure, link.status()) {
            (None, Status::Up) => return,
            (None, Status::Down { .. }) => {
                tracing::info!("supernode {} is up", link.name);
                Status::Up
            }
            (Some(error), Status::Up) => {
                tracing::warn!("supernode {} is down: {error}", link.name);
                // Its hosts may have gone with it, and so may the items that it was looking after.
                self.keeper.review_all(now + self.settings.repair_grace.0);
                Status::Down {
                    since: now,
                    cause: error.to_string(),
                }
            }
            (Some(error), Status::Down { since, .. }) => Status::Down {
                since,
                cause: error.to_string(),
            },
        };
        link.status.send_replace(status);
    }

    /// Catches up with every supernode in reach, and with those that it learns of from them.
    pub(crate) async fn meet_everyone(self: &Arc<Self>) {
        self.update(|state, now| self.relink(state, now));
        let mut met = Vec::new();
        loop {
            let mut unmet = self.peers.all();
            unmet.retain(|link| !met.contains(&link.key));
            if unmet.is_empty() {
                return;
            }
            join_all(unmet.iter().map(|link| self.meet(link, MEET_TIMEOUT))).await;
            met.extend(unmet.iter().map(|link| link.key));
        }
    }

    pub(crate) fn on_meet(self: &Arc<Self>, peer: Key, meet: &Meet) -> Result<Met> {
        if meet.listing.addresses.signer() != peer {
            return Err(Error::denied("the certificate belongs to another key"));
        }
        self.update(|state, now| state.learn(&Notice::Supernode(meet.listing.clone()), now))?;
        meet.time
            .check_clock(self.now(), format_args!("supernode {}", self.name))?;
        let Some(link) = self.peers.get(peer) else {
            return Ok(Met {
                page: self.state().notices_about(peer),
                hosts_generation: 0,
            });
        };
        let lead = meet.time.millis().saturating_sub(self.now().millis());
        link.lead_millis.store(lead, Ordering::Relaxed);
        if !link.is_up() {
            self.set_status(&link, None);
            link.wake.notify_one();
        }
        let state = self.state();
        Ok(Met {
            page: state.board.page(meet.cursor, |_| true),
            hosts_generation: state.hosts_generation,
        })
    }

    pub(crate) async fn on_poke(self: &Arc<Self>, link: &Link) -> Result<()> {
        self.meet(link, CALL_TIMEOUT).await?;
        self.poke_nodes().await;
        self.save()
    }

    /// Has every other supernode fetch the news, and returns those that did not.
    pub(crate) async fn poke_peers(&self) -> Vec<MemberName> {
        let links = self.peers.all();
        let pokes = links
            .iter()
            .map(|link| link.while_up(within(POKE_TIMEOUT, self.call_peer(link, Poke))));
        let outcomes = join_all(pokes).await;
        links
            .iter()
            .zip(outcomes)
            .filter(|(_, outcome)| outcome.is_err())
            .map(|(link, _)| link.name.clone())
            .collect()
    }

    /// Records the time, if a majority of the voters is in reach.
    pub(crate) fn note_contact(&self, state: &mut State, now: Time) {
        let in_reach = |key: Key| {
            key == state.me
                || self.peers.get(key).is_some_and(|link| {
                    link.is_up() && now.since(*link.last_read.lock()) < MEET_TIMEOUT
                })
        };
        let voters = state
            .trust
            .active_supernodes(now)
            .filter(|supernode| supernode.voter);
        let (near, far): (Vec<_>, Vec<_>) = voters.partition(|voter| in_reach(voter.key()));
        if near.len() > far.len() {
            let (last, saved) = &mut *self.peers.contact.lock();
            *last = now;
            if now.since(*saved) > self.settings.max_isolation.0 / 100 {
                *saved = now;
                state.journal.put(&store::LAST_CONTACT, &(), &now);
            }
        }
    }

    /// Refuses once this supernode's knowledge of revocations may be too old to grant on.
    pub(crate) fn check_in_touch(&self, now: Time) -> Result<()> {
        let (last, _) = *self.peers.contact.lock();
        if now.since(last) <= self.settings.max_isolation.0 {
            return Ok(());
        }
        Err(Error::unavailable(format_args!(
            "supernode {} has been out of touch with the voters' majority since {last}, which is \
             more than {}; it grants nothing until it reaches them",
            self.name,
            Period(self.settings.max_isolation.0)
        )))
    }
}
