//! One [`Link`] for each other supernode that is certified now, with what is known of its health.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::{Mutex, RwLock};
use phera_net::Overlay;
use phera_wire::message::Cursor;
use phera_wire::{Error, Item, Key, MemberName, ReleaseInfo, Result, Supernode, Time};
use tokio::sync::{Notify, watch};
use tokio_util::sync::CancellationToken;

use crate::state::State;

/// A supernode whose answer stalls for longer counts as down until it answers again.
pub(super) const MEET_TIMEOUT: Duration = Duration::from_secs(4);

#[derive(Clone, Debug)]
pub(crate) enum LinkStatus {
    Up,
    Down { since: Time, cause: String },
}

pub(crate) struct Link {
    pub(crate) key: Key,
    pub(crate) name: MemberName,
    status: watch::Sender<LinkStatus>,
    /// How far its notice log has been read. Holding the lock lets one reader run at a time.
    pub(super) cursor: tokio::sync::Mutex<Cursor>,
    /// When its notice log was last read to the end.
    pub(super) last_read: Mutex<Time>,
    pub(super) hosts_generation: AtomicU64,
    pub(super) release: Mutex<Option<Arc<ReleaseInfo>>>,
    /// Its clock's lead over this one, when it last called.
    pub(super) lead_millis: AtomicI64,
    /// Cuts short the wait before the next call to it.
    pub(super) wake: Notify,
    /// Cancelled when it leaves the network.
    pub(super) closed: CancellationToken,
}

impl Link {
    fn new(supernode: &Supernode, now: Time) -> Self {
        Self {
            key: supernode.key(),
            name: supernode.name.clone(),
            status: watch::Sender::new(LinkStatus::Down {
                since: now,
                cause: "not yet reached".into(),
            }),
            cursor: Default::default(),
            last_read: Mutex::default(),
            hosts_generation: AtomicU64::new(0),
            release: Mutex::default(),
            lead_millis: AtomicI64::new(0),
            wake: Notify::new(),
            closed: CancellationToken::new(),
        }
    }

    pub(crate) fn status(&self) -> LinkStatus {
        self.status.borrow().clone()
    }

    /// What it said that it runs at their last meeting, if there has been one since this one
    /// started.
    pub(crate) fn release(&self) -> Option<Arc<ReleaseInfo>> {
        self.release.lock().clone()
    }

    /// Whether it is known to have the features that the item's policies need. If it lacks one it
    /// reads them as forbidding every host, so its surveys and orders for the item are wrong.
    pub(crate) fn can_enforce(&self, item: &Item) -> bool {
        let required = item.requirements();
        let has_them = |release: Arc<ReleaseInfo>| release.check(required, &self.name).is_ok();
        required.is_empty() || self.release().is_some_and(has_them)
    }

    pub(crate) fn is_up(&self) -> bool {
        matches!(*self.status.borrow(), LinkStatus::Up)
    }

    /// Runs `work` for as long as the supernode is up.
    pub(crate) async fn while_up<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let mut status = self.status.subscribe();
        let down = async {
            let down = status.wait_for(|status| !matches!(status, LinkStatus::Up));
            down.await.map(drop)
        };
        tokio::select! {
            biased;
            _ = down => Err(Error::unavailable(format_args!("supernode {} is down", self.name))),
            outcome = work => outcome,
        }
    }
}

pub(crate) struct Links {
    overlay: Overlay,
    links: RwLock<HashMap<Key, Arc<Link>>>,
    on_added: Notify,
    /// When supernodes went down or left, since [`Self::take_losses`] was last called.
    losses: Mutex<Vec<Time>>,
}

impl Links {
    pub(crate) fn new(overlay: Overlay) -> Self {
        Self {
            overlay,
            links: RwLock::default(),
            on_added: Notify::new(),
            losses: Mutex::default(),
        }
    }

    pub(crate) fn get(&self, key: Key) -> Option<Arc<Link>> {
        self.links.read().get(&key).cloned()
    }

    pub(crate) fn all(&self) -> Vec<Arc<Link>> {
        self.links.read().values().cloned().collect()
    }

    /// Whether it is up, and its notices were read a moment ago.
    pub(super) fn is_in_step(&self, link: &Link, now: Time) -> bool {
        let moment = self.overlay.stretch(link.key, MEET_TIMEOUT);
        link.is_up() && now.since(*link.last_read.lock()) < moment
    }

    /// Whether a node's heartbeats have stopped. Its connection is then probed, since a dead one
    /// would go on holding its place at the relay.
    pub(super) fn has_gone_quiet(&self, node: Key, quiet: Duration, patience: Duration) -> bool {
        let is_overdue = self.overlay.is_overdue(node, quiet, patience);
        if is_overdue {
            self.overlay.suspect(node);
        }
        is_overdue
    }

    /// Changes whenever a host at another supernode may have become eligible for a replica.
    pub(crate) fn hosts_generation(&self) -> u64 {
        self.links.read().values().fold(0, |sum, link| {
            sum.wrapping_add(link.hosts_generation.load(Ordering::Relaxed))
        })
    }

    /// The times at which a supernode was lost, and perhaps its hosts' replicas with it.
    pub(crate) fn take_losses(&self) -> Vec<Time> {
        std::mem::take(&mut self.losses.lock())
    }

    pub(crate) fn on_disconnected(&self, key: Key) {
        if let Some(link) = self.get(key).filter(|link| link.is_up()) {
            link.wake.notify_one();
        }
    }

    /// Adds and closes links, until there is one for each other supernode that is certified now.
    pub(crate) fn refresh(&self, state: &State, now: Time) {
        let trust = state.trust();
        let others = || {
            trust
                .active_supernodes(now)
                .filter(|other| other.key() != state.me())
        };
        let mut links = self.links.write();
        for (_, gone) in links.extract_if(|key, _| trust.supernode(*key, now).is_err()) {
            gone.closed.cancel();
            gone.status.send_replace(LinkStatus::Down {
                since: now,
                cause: "it has left the network".into(),
            });
            self.losses.lock().push(now);
        }
        self.overlay
            .set_supernodes(others().map(|other| other.key()).collect());
        for other in others() {
            links.entry(other.key()).or_insert_with(|| {
                self.on_added.notify_one();
                Arc::new(Link::new(other, now))
            });
        }
    }

    pub(super) async fn link_added(&self) {
        self.on_added.notified().await;
    }

    /// Records how the last exchange with a supernode ended.
    pub(super) fn set_status(&self, link: &Link, failure: Option<&Error>, now: Time) {
        let status = match (failure, link.status()) {
            (None, LinkStatus::Up) => return,
            (None, LinkStatus::Down { .. }) => {
                tracing::info!("supernode {} is up", link.name);
                LinkStatus::Up
            }
            (Some(error), LinkStatus::Up) => {
                tracing::warn!("supernode {} is down: {error}", link.name);
                self.losses.lock().push(now);
                LinkStatus::Down {
                    since: now,
                    cause: error.to_string(),
                }
            }
            (Some(error), LinkStatus::Down { since, .. }) => LinkStatus::Down {
                since,
                cause: error.to_string(),
            },
        };
        link.status.send_replace(status);
    }
}
