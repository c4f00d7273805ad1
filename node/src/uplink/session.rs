//! One attachment to one supernode.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use phera_wire::message::Cursor;
use phera_wire::{Attachment, Digest, Error, Key, MemberName, ReleaseInfo, Result, Time};
use tokio::sync::{Mutex, watch};

pub(crate) struct Session {
    pub(super) supernode: Key,
    pub(super) name: MemberName,
    /// What the supernode said that it runs, when the node attached.
    pub(crate) release: Arc<ReleaseInfo>,
    /// How far the supernode's notice log has been read.
    pub(super) cursor: Mutex<Cursor>,
    /// That of the attachment under which it was opened.
    pub(super) serial: u64,
    /// The fingerprints of the notices that it has read, until it has told the supernode of others.
    pub(super) seen: parking_lot::Mutex<Option<HashSet<Digest>>>,
    pub(super) acknowledged: Mutex<Acknowledged>,
    lead_millis: AtomicI64,
    ended: watch::Sender<Option<Error>>,
}

/// How much of this node's state the supernode has acknowledged.
pub(super) struct Acknowledged {
    pub(super) changes: u64,
    pub(super) policy_version: u64,
    /// The supernode must first forget holdings that this node does not know of.
    pub(super) must_reset: bool,
    /// The members that the latest announcement did not reach, from a supernode of the first release.
    pub(super) unreached: Vec<MemberName>,
}

/// The supernode whose grants this node honours as a host.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Grantor {
    pub(crate) key: Key,
    /// How far its clock is ahead of this node's.
    pub(crate) lead_millis: i64,
}

impl Grantor {
    /// What its clock reads at `now`. Grants are timed on that clock, so a difference of a few
    /// seconds neither shortens nor stretches them.
    pub(crate) fn time(self, now: Time) -> Time {
        Time::from_millis(now.millis().saturating_add(self.lead_millis))
    }
}

impl Session {
    pub(super) fn new(
        Attachment { supernode, serial }: Attachment,
        name: MemberName,
        release: Arc<ReleaseInfo>,
        acknowledged: Acknowledged,
    ) -> Self {
        Self {
            supernode,
            name,
            release,
            cursor: Mutex::default(),
            serial,
            seen: Some(HashSet::new()).into(),
            acknowledged: acknowledged.into(),
            lead_millis: AtomicI64::new(0),
            ended: watch::Sender::default(),
        }
    }

    pub(crate) fn grantor(&self) -> Grantor {
        Grantor {
            key: self.supernode,
            lead_millis: self.lead_millis.load(Ordering::Relaxed),
        }
    }

    pub(super) fn compare_clocks(&self, theirs: Time, ours: Time) {
        let lead = theirs.millis().saturating_sub(ours.millis());
        self.lead_millis.store(lead, Ordering::Relaxed);
    }

    pub(crate) fn end(&self, cause: impl std::fmt::Display) {
        self.ended.send_replace(Some(Error::unavailable(cause)));
    }

    pub(super) fn has_ended(&self) -> bool {
        self.ended.borrow().is_some()
    }

    /// Runs `work` for as long as the session lasts.
    pub(super) async fn during<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let mut ended = self.ended.subscribe();
        let ending = async {
            ended
                .wait_for(Option::is_some)
                .await
                .ok()
                .and_then(|cause| cause.clone())
        };
        tokio::select! {
            biased;
            outcome = work => outcome,
            Some(cause) = ending => Err(cause),
        }
    }
}
