//! Catching up after the node's state has gone back, through `restore` or a snapshot of its disk.
//!
//! It may hold a policy that has since been tightened, or an item that has been removed, and neither
//! may come back into force. So before it announces anything, it asks every supernode for the newest
//! of its own records. [`Recalled`] decides what to make of them.

use std::collections::HashSet;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures::future::join_all;
use parking_lot::Mutex;
use phera_net::{CALL_TIMEOUT, Home, Overlay, unless_stalled, within, write_private};
use phera_wire::message::{Recall, Whereabouts};
use phera_wire::{Attachment, Error, ErrorKind, Key, Notice, Result, Time};

use super::notices::{ask_briefly, dial};
use crate::state::tables::{self, AwaitedPolicy};
use crate::state::{Edit, NoticeApplier, Recalled, Records, SharedState};

const REACH_TIMEOUT: Duration = Duration::from_secs(3);
/// How long a move waits for the supernode that is being left, which may be down.
const GLANCE_TIMEOUT: Duration = Duration::from_millis(1500);
/// Each page gives up much sooner if it stalls. This stops a supernode that draws them out.
const RECALL_TIMEOUT: Duration = Duration::from_secs(3600);

pub(crate) struct Restoration {
    state: Arc<SharedState>,
    records: Arc<Records>,
    applier: Arc<NoticeApplier>,
    overlay: Overlay,
    marker: PathBuf,
    is_unfinished: AtomicBool,
    is_recalled: AtomicBool,
}

/// The newest attachment that a supernode knows this key to have signed.
struct Sighting {
    attachment: Attachment,
    /// The supernode that it names says that its daemon is still there.
    is_live: bool,
    /// How many of its changes that supernode has, if it is the one that answered.
    announced: Option<u64>,
}

impl Restoration {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        records: &Arc<Records>,
        applier: &Arc<NoticeApplier>,
        overlay: &Overlay,
        marker: PathBuf,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            records: records.clone(),
            applier: applier.clone(),
            overlay: overlay.clone(),
            marker,
            is_unfinished: AtomicBool::new(false),
            is_recalled: AtomicBool::new(false),
        })
    }

    /// A file that exists until a node whose state went back has announced its items afresh.
    pub(crate) fn marker(home: &Home) -> PathBuf {
        home.path("restored")
    }

    pub(super) fn is_unfinished(&self) -> bool {
        self.is_unfinished.load(Ordering::Relaxed)
    }

    pub(super) fn finish(&self) {
        if self.is_unfinished.swap(false, Ordering::Relaxed) {
            let _none_there = std::fs::remove_file(&self.marker);
        }
    }

    /// At the start. A restored node may sign nothing until [`Self::recall`] has succeeded.
    pub(crate) fn begin(&self) {
        if self.marker.exists() {
            self.suspend();
        }
    }

    fn suspend(&self) {
        self.records.suspend();
        self.is_unfinished.store(true, Ordering::Relaxed);
        self.is_recalled.store(false, Ordering::Relaxed);
    }

    /// Catches up if `supernode` has seen a later attachment than the node remembers signing, or the
    /// one that it was last attached to has changes that it does not remember making. Returns whether
    /// it is the supernode that has gone back, to before the node's last attachment.
    pub(super) async fn check_with(
        &self,
        supernode: Key,
        is_beyond_memory: impl Fn(u64) -> bool,
    ) -> Result<bool> {
        let mut seen = self.last_seen_by(supernode).await?;
        let remembered = self.state.read().attachment.clone();
        let last_serial = remembered.as_ref().map(|it| it.serial);
        let is_outdated = |it: &Sighting| Some(it.attachment.serial) < last_serial;
        let is_behind = seen
            .as_ref()
            .is_some_and(|it| it.announced.is_some() && is_outdated(it));
        if let Some(last) = remembered
            .as_ref()
            .map(|it| it.supernode)
            .filter(|it| *it != supernode)
        {
            let asking = self.last_seen_by(last);
            let theirs = ask_briefly((&self.overlay, &self.state), last, GLANCE_TIMEOUT, asking);
            let theirs = theirs.await.ok().flatten();
            seen = seen
                .into_iter()
                .chain(theirs)
                .max_by_key(|it| it.attachment.serial);
        }
        let has_gone_back = seen.filter(|it| !is_outdated(it)).is_some_and(|it| {
            Some(it.attachment.serial) > last_serial
                || !self.is_unfinished() && it.announced.is_some_and(is_beyond_memory)
        });
        if has_gone_back {
            self.went_back().await?;
        }
        Ok(is_behind)
    }

    /// Whether its state has turned out to be old at any time since it started.
    pub(crate) fn has_gone_back(&self) -> bool {
        self.is_unfinished() || self.is_recalled.load(Ordering::Relaxed)
    }

    /// Catches up, now that a supernode has been shown to know more of this node than it does.
    pub(super) async fn went_back(&self) -> Result<()> {
        tracing::warn!("this key has been used since this folder's state, as after a rollback");
        self.suspend();
        let _or_it_is_found_out_again = write_private(&self.marker, b"");
        self.recall().await
    }

    /// Learns the node's own newest records from the supernodes, if its state has gone back.
    pub(super) async fn recall(&self) -> Result<()> {
        if !self.is_unfinished() || self.is_recalled.load(Ordering::Relaxed) {
            return Ok(());
        }
        let (reached, latest) = self.reach_supernodes().await?;
        if let Some(latest) = &latest {
            self.check_is_alone(latest, &reached)?;
            self.forget_changes_before(latest.attachment.serial);
        }
        let recalled = Mutex::new(Recalled::default());
        let asking = |key: &Key| within(RECALL_TIMEOUT, self.recall_from(*key, &recalled));
        let answers = join_all(reached.iter().map(asking)).await;
        if !answers.iter().any(Result::is_ok) {
            return answers.into_iter().collect();
        }

        let recalled = recalled.into_inner();
        let (is_confirmed, went_back_to) = {
            let state = self.state.read();
            (recalled.confirms_policy(&state), state.policy.claim.version)
        };
        self.records.resume();
        let settled = recalled.settle(&self.state, &self.records);
        settled.inspect_err(|_| self.records.suspend())?;
        if let Some(Sighting { attachment, .. }) = latest {
            let is_awaited = !is_confirmed && !reached.contains(&attachment.supernode);
            self.go_on_from(attachment, is_awaited.then_some(went_back_to))?;
        }
        self.is_recalled.store(true, Ordering::Relaxed);
        Ok(())
    }

    /// The supernodes that answer, and the newest attachment that any of them has seen.
    async fn reach_supernodes(&self) -> Result<(Vec<Key>, Option<Sighting>)> {
        let known = self.known_supernodes();
        let answered = self.ask_all(&known).await?;
        // The node's last supernode may have joined or moved since its state.
        match self.known_supernodes() {
            learnt if learnt == known => Ok(answered),
            learnt => self.ask_all(&learnt).await,
        }
    }

    fn known_supernodes(&self) -> Vec<(Key, Vec<String>)> {
        let trust = &self.state.read().trust;
        let keys = phera_net::operating::doctor::in_service(trust).map(|known| known.key());
        keys.map(|key| (key, trust.addresses(key).to_vec()))
            .collect()
    }

    async fn ask_all(
        &self,
        supernodes: &[(Key, Vec<String>)],
    ) -> Result<(Vec<Key>, Option<Sighting>)> {
        let ask = async |supernode| {
            unless_stalled(REACH_TIMEOUT, dial(&self.overlay, &self.state, supernode)).await?;
            Ok((supernode, self.last_seen_by(supernode).await?))
        };
        let (mut reached, mut sightings) = (Vec::new(), Vec::new());
        let mut trouble = Error::unavailable("it knows no supernode");
        for answer in join_all(supernodes.iter().map(|it| ask(it.0))).await {
            match answer {
                Ok((supernode, seen)) => {
                    reached.push(supernode);
                    sightings.extend(seen);
                }
                Err(error) => trouble = error,
            }
        }
        let latest = sightings
            .into_iter()
            .max_by_key(|it| (it.attachment.serial, it.is_live));
        if reached.is_empty() {
            Err(trouble)
        } else {
            Ok((reached, latest))
        }
    }

    async fn last_seen_by(&self, supernode: Key) -> Result<Option<Sighting>> {
        let call = Whereabouts::new(self.state.read().me.key);
        let asking = self.overlay.call_extended(CALL_TIMEOUT, supernode, &call);
        let seen = self
            .overlay
            .within(CALL_TIMEOUT, &[supernode], asking)
            .await?;
        let seen = seen.unwrap_or_default();
        if let Some(listing) = seen.listing {
            self.applier.apply(&[Notice::Supernode(listing)]);
        }
        let Some(signed) = seen.attachment else {
            return Ok(None);
        };
        let attachment = (*signed.verify(call.of, self.state.read().trust.network())?).clone();
        let is_its_own = attachment.supernode == supernode;
        Ok(Some(Sighting {
            attachment,
            is_live: seen.is_live && is_its_own,
            announced: is_its_own.then_some(seen.announced),
        }))
    }

    fn check_is_alone(&self, latest: &Sighting, connected: &[Key]) -> Result<()> {
        if !latest.is_live {
            return Ok(());
        }
        // A supernode cannot tell the two apart, and must not send this one the other's calls.
        connected
            .iter()
            .for_each(|key| self.overlay.disconnect(*key));
        Err(Error::new(
            ErrorKind::Conflict,
            "another daemon is running with this node's key, as from a copy of its folder; stop \
             one of them, or if the key was stolen have it revoked",
        ))
    }

    /// Serials follow the clock. What was changed before the key last attached has been announced
    /// since, and is not its user's latest word.
    fn forget_changes_before(&self, serial: u64) {
        let attached = Time::from_millis(serial.try_into().unwrap_or(i64::MAX));
        self.state.learn(|state| {
            state
                .out_of_touch
                .iter_mut()
                .for_each(|it| it.forget_before(attached))
        });
    }

    /// Applies the records that one supernode has, but for those that were also changed here.
    async fn recall_from(&self, supernode: Key, recalled: &Mutex<Recalled>) -> Result<()> {
        let (mut sent, mut after) = (HashSet::new(), None);
        loop {
            let page = self.overlay.call(supernode, Recall { after }).await?;
            let mut news = Vec::new();
            after = None;
            for dossier in page.records {
                let state = self.state.read();
                let item = state.trust.verify_item(&dossier)?;
                if !state.owns(&item) || !sent.insert(item.name().clone()) {
                    return Err(Error::failed("the supernode sent a record out of turn"));
                }
                after = Some(item.name().clone());
                news.extend(
                    recalled
                        .lock()
                        .add(&state, &item)
                        .then_some(Notice::Item(dossier)),
                );
            }
            self.applier.apply(&news);
            if after.is_none() {
                let has_policy = page.policy.is_some();
                let version = self.state.adopt_policy(page.policy)?;
                let highest = &mut recalled.lock().policy_version;
                *highest = has_policy.then_some(version).max(*highest);
                return Ok(());
            }
        }
    }

    /// Takes the network's last attachment for its own. If it `went_back_to` a policy that is not
    /// confirmed, the supernode in that attachment is asked for a newer one when it returns.
    fn go_on_from(&self, attachment: Attachment, went_back_to: Option<u64>) -> Result<()> {
        self.state.edit(|state| {
            let mut edit = Edit::default();
            if let Some(went_back_to) = went_back_to {
                let awaited = AwaitedPolicy {
                    from: attachment.supernode,
                    went_back_to,
                    in_force: state.policy.claim.version,
                };
                edit.batch.put(&tables::POLICY_AWAITED, &(), &awaited);
            }
            if state
                .attachment
                .as_ref()
                .is_none_or(|it| it.serial < attachment.serial)
            {
                edit.batch.put(&tables::ATTACHMENT, &(), &attachment);
                edit.also = Some(Box::new(|state| state.attachment = Some(attachment)));
            }
            Ok(edit)
        })?;
        self.state.signals().policy_awaited.raise();
        Ok(())
    }
}
