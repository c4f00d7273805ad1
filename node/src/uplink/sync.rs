//! Keeping the node and its supernode in step: heartbeats, announcements and catching up.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use phera_net::{Clock, Overlay};
use phera_wire::message::{Announce, AnnounceV2, Heartbeat, HeartbeatV2, MAX_CONCERNED, Spread};
use phera_wire::{Error, ErrorKind, ItemName, MemberName, Notice, Resources, Result, Time};
use tokio::time::Instant;

use super::addresses::OwnAddresses;
use super::notices::NoticeReader;
use super::reminders::fingerprint;
use super::session::{Acknowledged, Session};
use crate::state::{Capacity, SharedState};
use crate::store::Reason;

/// Longer than a supernode spends waiting on other supernodes.
pub(super) const REQUEST_TIMEOUT: Duration = Duration::from_secs(60);
/// With the heartbeat's interval and one round of probes, this keeps failover within ten seconds.
const HEARTBEAT_TIMEOUT: Duration = Duration::from_secs(4);
/// How long a supernode may go on saying that the node is behind, once it has read to the end.
const STILL_BEHIND: Duration = Duration::from_secs(120);

pub(crate) struct Synchroniser {
    state: Arc<SharedState>,
    capacity: Arc<Capacity>,
    notices: Arc<NoticeReader>,
    addresses: Arc<OwnAddresses>,
    overlay: Overlay,
    clock: Clock,
    /// The highest change that it has announced since it started.
    sent: AtomicU64,
}
impl Synchroniser {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        capacity: &Arc<Capacity>,
        notices: &Arc<NoticeReader>,
        addresses: &Arc<OwnAddresses>,
        overlay: &Overlay,
        clock: Clock,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            capacity: capacity.clone(),
            notices: notices.clone(),
            addresses: addresses.clone(),
            overlay: overlay.clone(),
            clock,
            sent: AtomicU64::new(0),
        })
    }

    /// Sends a heartbeat, and reads notices until the supernode says that the node has missed none.
    /// Returns when that was, and the resources that the node reported.
    pub(super) async fn heartbeat(&self, session: &Session) -> Result<(Time, Resources)> {
        let (supernode, mut caught_up) = (session.supernode, None);
        while caught_up.is_none_or(|at: Instant| at.elapsed() < STILL_BEHIND) {
            let addresses = self
                .addresses
                .to_announce(supernode, self.state.read().trust.addresses(supernode));
            let resources = self.capacity.resources();
            let heartbeat = Heartbeat {
                resources,
                addresses,
            };
            let heartbeat = HeartbeatV2::new(heartbeat, session.serial);
            let beating = self
                .overlay
                .call_or_earlier(HEARTBEAT_TIMEOUT, supernode, heartbeat);
            let pulse = self
                .overlay
                .within(HEARTBEAT_TIMEOUT, &[supernode], beating)
                .await?;
            let now = self.clock.now();
            now.check_clock(pulse.time, format_args!("supernode {}", session.name))?;
            session.compare_clocks(pulse.time, now);
            if !pulse.behind {
                return Ok((now, resources));
            }
            self.catch_up(session).await?;
            caught_up.get_or_insert_with(Instant::now);
        }
        Err(Error::unavailable("its notices do not come to an end"))
    }

    /// Whether free space has changed so much since `reported` that the next heartbeat is due
    /// early.
    pub(super) fn is_outdated(&self, reported: Resources) -> bool {
        self.capacity.resources().free.abs_diff(reported.free) > reported.free / 8
    }

    pub(super) async fn catch_up(&self, session: &Session) -> Result<()> {
        let note = |notices: &[Notice]| {
            if let Some(seen) = &mut *session.seen.lock() {
                seen.extend(notices.iter().filter_map(fingerprint));
            }
        };
        let cursor = &mut *session.cursor.lock().await;
        let outcome = self
            .notices
            .read_noting(session.supernode, cursor, note)
            .await;
        // The supernode may believe that a lost page was read, so only a new session is safe.
        outcome.inspect_err(|error| session.end(error))
    }

    /// Announces every change so far, and returns the members that the news did not reach.
    pub(super) async fn announce(&self, session: &Session) -> Result<Vec<MemberName>> {
        let mut acknowledged = session.acknowledged.lock().await;
        loop {
            let (announce, policy_version) =
                self.next_announcement(&acknowledged, self.overlay.batch_bytes(session.supernode));
            if announce.policy.is_none() && announce.holdings.is_empty() && !acknowledged.must_reset
            {
                return Ok(acknowledged.unreached.clone());
            }
            let changes = announce.through;
            self.sent.fetch_max(changes, Ordering::Relaxed);
            let reply = self
                .overlay
                .call_or_earlier(
                    REQUEST_TIMEOUT,
                    session.supernode,
                    AnnounceV2::new(announce),
                )
                .await?;
            *acknowledged = Acknowledged {
                changes,
                policy_version,
                must_reset: false,
                unreached: reply.unreached,
            };
            self.note_refusals(reply.refused);
        }
    }

    /// Waits until the records of these placed items are in force, and returns the members that have
    /// not acknowledged them.
    pub(super) async fn spread(
        &self,
        session: &Session,
        items: &[ItemName],
    ) -> Result<Vec<MemberName>> {
        let mut unreached = BTreeSet::new();
        for items in items.chunks(MAX_CONCERNED) {
            let spread = Spread::new(items.to_vec());
            let missed = self
                .overlay
                .call_extended(REQUEST_TIMEOUT, session.supernode, &spread);
            unreached.extend(missed.await?.unwrap_or_default());
        }
        Ok(unreached.into_iter().collect())
    }

    /// Whether a supernode that has this many of the node's changes has some that the node never
    /// made, as far as it remembers.
    pub(super) fn is_beyond_memory(&self, announced: u64) -> bool {
        let state = self.state.read();
        let alone = state.out_of_touch.as_ref();
        let made = alone.map_or(state.holdings.last_change(), |it| it.checkpoint.changes);
        announced > made.max(self.sent.load(Ordering::Relaxed))
    }

    /// One page of what the supernode lacks, and the version of the node's policy.
    fn next_announcement(&self, known: &Acknowledged, bytes: usize) -> (Announce, u64) {
        let state = self.state.read();
        let version = state.policy.claim.version;
        let policy = state
            .policy
            .signed
            .clone()
            .filter(|_| version > known.policy_version);
        // A large policy and a large record would not fit one frame, so the policy goes alone.
        let (holdings, through) = match policy {
            Some(_) => (Vec::new(), known.changes),
            None => state.holdings.changed_since(known.changes, bytes),
        };
        (
            Announce {
                policy,
                holdings,
                after: known.changes,
                through,
            },
            version,
        )
    }

    fn note_refusals(&self, refused: Vec<(ItemName, Error)>) {
        // "Not found" means that the item keeps none of the versions that this node holds.
        let (obsolete, mut refused): (Vec<_>, Vec<_>) = refused
            .into_iter()
            .partition(|(_, error)| error.kind == ErrorKind::NotFound);
        for (item, _) in obsolete {
            let _owners_keep_theirs =
                self.state
                    .give_up(&item, Reason::SaidToBeSuperseded, |row| Ok(row.numbers()));
        }
        self.state.learn(|state| {
            refused.retain(|(item, _)| state.holdings.get(item).is_some());
            state.holdings.refusals.extend(refused);
        });
    }
}
