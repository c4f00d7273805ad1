//! Whether this supernode knows enough to answer. One that has just started, was paused, or is cut
//! off from the voters may have missed a revocation.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use phera_net::Period;
use phera_wire::{Error, Key, Result, Time};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use super::sync::Peers;
use crate::state::{SharedState, State, tables};

const TICK: Duration = Duration::from_millis(500);
/// A gap this long between ticks means that the process was stopped or the machine was asleep.
const PAUSE: Duration = Duration::from_secs(3);
/// How long a restarted supernode waits for its nodes, so that its first answers are not empty.
const WARM_UP: Duration = Duration::from_millis(2500);
const WARM_UP_POLL: Duration = Duration::from_millis(20);

pub(crate) struct Freshness {
    state: Arc<SharedState>,
    peers: Arc<Peers>,
    max_isolation: Duration,
    last_tick: watch::Sender<Time>,
    is_warm: watch::Sender<bool>,
    contact: Mutex<Contact>,
}

/// When a majority of the voters was last in reach.
struct Contact {
    last: Time,
    /// The value of `last` that is on disk.
    saved: Time,
}

impl Freshness {
    pub(crate) fn new(
        state: Arc<SharedState>,
        peers: Arc<Peers>,
        last_contact: Time,
        max_isolation: Duration,
    ) -> Self {
        Self {
            state,
            peers,
            max_isolation,
            last_tick: watch::Sender::default(),
            is_warm: watch::Sender::default(),
            contact: Mutex::new(Contact {
                last: last_contact,
                saved: last_contact,
            }),
        }
    }

    /// Waits until it has the notices of every supernode that it can reach.
    pub(crate) async fn caught_up(&self) {
        let mut ticks = self.last_tick.subscribe();
        let _ = ticks.wait_for(|tick| self.is_recent(*tick)).await;
    }

    /// Waits until it has caught up and its nodes are back, and so is fit to answer queries.
    pub(crate) async fn ready(&self) {
        if self.is_ready() {
            return;
        }
        self.caught_up().await;
        let _ = self.is_warm.subscribe().wait_for(|is_warm| *is_warm).await;
    }

    /// Whether it would answer a query now, without first catching up.
    pub(crate) fn is_ready(&self) -> bool {
        *self.is_warm.borrow() && self.is_recent(*self.last_tick.borrow())
    }

    /// Refuses once this supernode's knowledge of revocations may be too old to grant on.
    pub(crate) fn check_in_touch(&self, now: Time) -> Result<()> {
        let last = self.contact.lock().last;
        if now.distance(last) <= self.max_isolation {
            return Ok(());
        }
        Err(Error::unavailable(format_args!(
            "supernode {} has been out of touch with the voters' majority since {last}, which is \
             more than {}; it grants nothing until it reaches them",
            self.state.name(),
            Period(self.max_isolation)
        )))
    }

    /// Why this supernode cannot grant anything now, if it cannot.
    pub(crate) fn check_in_service(&self) -> Result<()> {
        let now = self.state.now();
        self.state.read().trust().supernode(self.state.me(), now)?;
        self.check_in_touch(now)
    }

    /// Gives the nodes that were attached before a restart a moment to come back.
    pub(crate) async fn warm_up(&self) {
        let all_back = async {
            while !self
                .state
                .read()
                .nodes()
                .iter()
                .all(|(_, node)| node.is_live())
            {
                sleep(WARM_UP_POLL).await;
            }
        };
        let _ = timeout(WARM_UP, all_back).await;
        self.is_warm.send_replace(true);
    }

    /// Catches up after a start or a pause, and notices what has run out with time.
    pub(crate) async fn keep_current(self: Arc<Self>) {
        loop {
            if !self.is_recent(*self.last_tick.borrow()) {
                self.peers.meet_everyone().await;
            }
            self.state.update(|state, now| {
                state.sweep(now, |node, quiet, patience| {
                    self.peers.links().has_gone_quiet(node, quiet, patience)
                });
                // No notice announces that a certificate has expired.
                self.peers.links().refresh(state, now);
                self.note_contact(state, now);
            });
            self.last_tick.send_replace(self.state.now());
            sleep(TICK).await;
        }
    }

    fn is_recent(&self, tick: Time) -> bool {
        self.state.now().distance(tick) < PAUSE
    }

    /// Records the time, if a majority of the voters is in reach.
    fn note_contact(&self, state: &mut State, now: Time) {
        let links = self.peers.links();
        let in_reach = |key: Key| {
            key == state.me()
                || links
                    .get(key)
                    .is_some_and(|link| links.is_in_step(&link, now))
        };
        let voters = state
            .trust()
            .active_supernodes(now)
            .filter(|supernode| supernode.voter);
        let (near, far): (Vec<_>, Vec<_>) = voters.partition(|voter| in_reach(voter.key()));
        if near.len() > far.len() {
            let mut contact = self.contact.lock();
            contact.last = now;
            // Saving every tick would keep the disk busy, and a restart loses at most 1% this way.
            if now.distance(contact.saved) > self.max_isolation / 100 {
                contact.saved = now;
                state.put_row(&tables::LAST_CONTACT, &(), &now);
            }
        }
    }
}
