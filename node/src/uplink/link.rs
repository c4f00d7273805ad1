//! Sending requests to whichever supernode the node is attached to.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use phera_net::runtime::Retry;
use phera_net::{Clock, Overlay, within};
use phera_wire::message::{Answer, Call, ExtendedCall, GatheredV2, Inquiry, InquiryV2, Search};
use phera_wire::{
    Error, ErrorKind, ItemName, Key, MemberName, ReleaseInfo, Resources, Result, Time,
};
use tokio::sync::watch;

use super::session::Session;
use super::sync::{REQUEST_TIMEOUT, Synchroniser};
use crate::state::SharedState;

/// How long a request waits for the node to attach.
const ATTACH_PATIENCE: Duration = Duration::from_secs(12);
/// How long it waits if the last attempt to attach failed.
const PATIENCE_IN_TROUBLE: Duration = Duration::from_secs(3);
/// A node that has heard nothing for this long, as after a pause, may have missed a revocation. It
/// then serves nobody until a heartbeat is answered. Like the two above, it is for a local network.
const STALE_AFTER: Duration = Duration::from_secs(7);
/// News that the connection has closed can come this much later than a request's failure.
const DISCONNECT_LAG: Duration = Duration::from_millis(100);
/// Each attempt waits for a usable session, so there is no pause between them.
const RESEND: Retry = Retry::every(Duration::ZERO).attempts(4);

#[derive(Clone, Default)]
struct LinkStatus {
    session: Option<Arc<Session>>,
    /// When the supernode last confirmed that the node had missed nothing.
    confirmed: Option<Time>,
    /// Why the last attempt to attach failed, if it did.
    trouble: Option<Error>,
}

pub(crate) struct Uplink {
    state: Arc<SharedState>,
    sync: Arc<Synchroniser>,
    overlay: Overlay,
    clock: Clock,
    status: watch::Sender<LinkStatus>,
    has_caught_up: AtomicBool,
}

impl Uplink {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        sync: &Arc<Synchroniser>,
        overlay: &Overlay,
        clock: Clock,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            sync: sync.clone(),
            overlay: overlay.clone(),
            clock,
            status: watch::Sender::default(),
            has_caught_up: AtomicBool::new(false),
        })
    }

    pub(crate) async fn request<C: Call + Clone>(&self, call: C) -> Result<C::Reply> {
        self.request_with(|_| call.clone()).await
    }

    /// The same, for a request that names the supernode and so is made afresh for each attempt.
    pub(crate) async fn request_with<C: Call>(&self, call: impl Fn(Key) -> C) -> Result<C::Reply> {
        self.with_session(|session| self.call(session.supernode, call(session.supernode)))
            .await
    }

    /// Returns nothing if the supernode's release lacks the call.
    pub(crate) async fn request_extended<C: ExtendedCall>(
        &self,
        call: &C,
    ) -> Result<Option<C::Reply>> {
        self.with_session(|session| {
            self.overlay
                .call_extended(REQUEST_TIMEOUT, session.supernode, call)
        })
        .await
    }

    /// The same for a call that cannot be done without. `what` names it for the user.
    pub(crate) async fn require<C: ExtendedCall>(&self, call: &C, what: &str) -> Result<C::Reply> {
        self.request_extended(call).await?.ok_or_else(|| {
            Error::failed(format_args!(
                "this node's supernode runs a release that cannot {what}; upgrade it"
            ))
        })
    }

    /// Makes an inquiry that is a search. A supernode of the first release is
    /// [outdated](GatheredV2::outdated) if the search has beginnings, or a hit may have lost its paths.
    pub(super) async fn search(
        &self,
        session: &Session,
        inquiry: Inquiry,
        search: &Search,
    ) -> Result<GatheredV2> {
        let (supernode, call) = (session.supernode, InquiryV2::new(inquiry));
        let asking = self
            .overlay
            .call_extended(REQUEST_TIMEOUT, supernode, &call);
        if let Some(gathered) = asking.await? {
            return Ok(gathered);
        }
        let gathered = self.call(supernode, call.inquiry).await?;
        let may_lack_paths = !search.words.is_empty()
            && matches!(&gathered.answer, Answer::Hits { hits, .. } if hits.iter().any(|hit| hit.folder && hit.attrs.indexes_files()));
        let is_outdated = search.has_beginnings() || may_lack_paths;
        let outdated = Vec::from_iter(is_outdated.then(|| session.name.clone()));
        Ok(GatheredV2::new(gathered, Vec::new(), outdated))
    }

    pub(super) async fn call<C: Call>(&self, supernode: Key, call: C) -> Result<C::Reply> {
        self.overlay
            .call_within(REQUEST_TIMEOUT, supernode, call)
            .await
    }

    /// Returns once the node's changes are in force in the network, with the members that they did
    /// not reach. It fails if the supernode refused one of the items that they are `about`.
    pub(crate) async fn announce(
        &self,
        about: impl IntoIterator<Item = &ItemName>,
    ) -> Result<Vec<MemberName>> {
        let about: Vec<_> = about.into_iter().collect();
        let placed: &[_] = &{
            let state = self.state.read();
            let items = about.iter().filter_map(|name| state.item(name));
            let placed = items.filter(|it| state.owns(it) && it.replication_spec().is_some());
            Vec::from_iter(placed.map(|it| it.name().clone()))
        };
        let announcing = self.with_session(|session| async move {
            let mut unreached = self.announce_in(&session).await?;
            unreached.extend(self.sync.spread(&session, placed).await?);
            // A change also alters the free space, which a heartbeat reports.
            self.heartbeat(&session).await.map(|_| unreached)
        });
        let unreached = announcing.await.map_err(|error| match error.is_transient() {
            true => error.context("the change is saved here, and takes effect in the network once it can be announced"),
            false => error,
        })?;
        let refusals = &self.state.read().holdings.refusals;
        match about
            .into_iter()
            .find_map(|item| refusals.get_key_value(item))
        {
            Some((item, error)) => Err(error.clone().context(format_args!(
                "the change is saved here, but the supernode refused it for {item}"
            ))),
            None => Ok(unreached),
        }
    }

    /// Returns once this member's put is known to the item's hosts, with those that it did not reach.
    pub(crate) async fn spread(&self, item: &ItemName) -> Result<Vec<MemberName>> {
        let items = std::slice::from_ref(item);
        self.with_session(|session| async move { self.sync.spread(&session, items).await })
            .await
    }

    /// Runs `work` against the node's supernode. It is run again if the node loses that supernode,
    /// or turns out to have missed news.
    pub(super) async fn with_session<T, F>(&self, work: impl Fn(Arc<Session>) -> F) -> Result<T>
    where
        F: Future<Output = Result<T>>,
    {
        let mut attempts = RESEND.start();
        loop {
            let session = self.session().await?;
            let error = match session.during(work(session.clone())).await {
                Err(error) if attempts.next_wait().is_some() => error,
                outcome => return outcome,
            };
            match error.kind {
                // Either the node's credential has been replaced, or the supernode has dropped it.
                ErrorKind::Stale => {
                    if let Err(error) = self.heartbeat(&session).await {
                        session.end(error);
                    }
                }
                ErrorKind::Unavailable => {
                    let ending = session.during(std::future::pending::<Result<()>>());
                    let _ = within(DISCONNECT_LAG, ending).await;
                    if !session.has_ended() {
                        return Err(error);
                    }
                }
                _ => return Err(error),
            }
        }
    }

    /// The current session, once the node has caught up in it.
    pub(crate) async fn session(&self) -> Result<Arc<Session>> {
        let usable = |status: &LinkStatus| self.usable(status);
        {
            let state = self.state.read();
            state.trust.check_not_revoked(&state.me)?;
        }
        if let Some(session) = usable(&self.status.borrow()) {
            return Ok(session);
        }
        let mut status = self.status.subscribe();
        let is_refused = |status: &LinkStatus| {
            status
                .trouble
                .as_ref()
                .is_some_and(|error| matches!(error.kind, ErrorKind::Denied | ErrorKind::Conflict))
        };
        let _ = self
            .wait_for(PATIENCE_IN_TROUBLE, |now| {
                usable(now).is_some() || is_refused(now)
            })
            .await;
        let _ = self
            .wait_for(ATTACH_PATIENCE, |now| {
                usable(now).is_some() || now.trouble.is_some()
            })
            .await;
        // Catching up may take long on a slow line. It ends by itself if it stops advancing.
        let _ = status
            .wait_for(|now| now.session.is_none() || now.confirmed.is_some() || is_refused(now))
            .await;
        let status = status.borrow();
        usable(&status).ok_or_else(|| {
            status.trouble.clone().unwrap_or_else(|| {
                Error::unavailable("this node is still attaching to a supernode; try again")
            })
        })
    }

    /// Waits until the node has caught up in another session than `earlier`.
    pub(crate) async fn session_after(&self, earlier: &Weak<Session>) -> Weak<Session> {
        let mut status = self.status.subscribe();
        loop {
            let current = self.usable(&status.borrow_and_update());
            match current.as_ref().map(Arc::downgrade) {
                Some(session) if !session.ptr_eq(earlier) => return session,
                _ => drop(status.changed().await),
            }
        }
    }

    fn usable(&self, status: &LinkStatus) -> Option<Arc<Session>> {
        let session = status.session.as_ref().filter(|it| !it.has_ended())?;
        let age = self.clock.now().distance(status.confirmed?);
        let is_fresh =
            age < STALE_AFTER || age < self.overlay.stretch(session.supernode, STALE_AFTER);
        is_fresh.then(|| session.clone())
    }

    async fn wait_for(
        &self,
        patience: Duration,
        holds: impl Fn(&LinkStatus) -> bool,
    ) -> Result<()> {
        let supernodes = Vec::from_iter(self.state.read().trust.supernodes().map(|it| it.key()));
        let waiting = async {
            let _ = self.status.subscribe().wait_for(holds).await;
            Ok(())
        };
        self.overlay.within(patience, &supernodes, waiting).await
    }

    /// Has a supernode answer a heartbeat, and returns its name. If the node is not attached, that
    /// fails only once an attempt that began after this call has failed.
    pub(super) async fn confirm(&self) -> Result<MemberName> {
        let mut status = self.status.subscribe();
        // The first change may end an attempt that was already under way.
        for _ in 0..2 {
            if status.borrow_and_update().session.is_none() {
                let _ = status.changed().await;
            }
        }
        self.with_session(|session| async move {
            let answered = self.heartbeat(&session).await;
            answered.inspect_err(|error| session.end(error))?;
            Ok(session.name.clone())
        })
        .await
    }

    /// The session with `peer`, if that is the node's supernode.
    pub(crate) fn session_with(&self, peer: Key) -> Result<Arc<Session>> {
        let session = self
            .status
            .borrow()
            .session
            .clone()
            .filter(|session| session.supernode == peer);
        session
            .ok_or_else(|| Error::denied("only the supernode that manages this node may ask that"))
    }

    /// The supernode that it is attached to and has caught up with.
    pub(crate) fn supernode(&self) -> Option<MemberName> {
        let status = self.status.borrow();
        status
            .confirmed
            .and(status.session.as_ref())
            .map(|session| session.name.clone())
    }

    /// Whether it has caught up with a supernode at any time since it started.
    pub(crate) fn has_caught_up(&self) -> bool {
        self.has_caught_up.load(Ordering::Relaxed)
    }

    pub(super) fn is_beyond_memory(&self, announced: u64) -> bool {
        self.sync.is_beyond_memory(announced)
    }

    pub(crate) fn supernode_release(&self) -> Option<Arc<ReleaseInfo>> {
        let status = self.status.borrow();
        let session = status.confirmed.and(status.session.as_ref())?;
        Some(session.release.clone())
    }

    /// Its supernode, and how many milliseconds that one's clock is ahead.
    pub(crate) fn lead(&self) -> Option<(MemberName, i64)> {
        let session = self.status.borrow().session.clone()?;
        Some((session.name.clone(), session.grantor().lead_millis))
    }

    /// Why the last attempt to attach failed, if it did.
    pub(crate) fn trouble(&self) -> Option<Error> {
        self.status.borrow().trouble.clone()
    }

    /// Whether it has tried every supernode and reached none. Being refused by one does not count.
    pub(crate) fn is_cut_off(&self) -> bool {
        self.trouble()
            .is_some_and(|error| error.kind == ErrorKind::Unavailable)
            && !self
                .state
                .read()
                .trust
                .supernodes()
                .any(|it| self.overlay.is_connected(it.key()))
    }

    /// Waits until the node has attached, or has failed to.
    pub(crate) async fn first_attempt(&self) {
        let _ = self
            .status
            .subscribe()
            .wait_for(|status| status.confirmed.is_some() || status.trouble.is_some())
            .await;
    }

    /// Ends the session if it was with `peer`, and no other connection to that is left.
    pub(crate) fn on_disconnected(&self, peer: Key) {
        if !self.overlay.is_connected(peer)
            && let Ok(session) = self.session_with(peer)
        {
            session.end("the connection closed");
        }
    }

    /// Reads the notices that the supernode has for this node.
    pub(crate) async fn catch_up(&self, session: &Session) -> Result<()> {
        self.sync.catch_up(session).await
    }

    /// Announces every change so far in this session, whether or not it is ready for requests.
    pub(crate) async fn announce_in(&self, session: &Session) -> Result<Vec<MemberName>> {
        self.sync.announce(session).await
    }

    /// Sends a heartbeat. Once it is answered, the session is usable for [`STALE_AFTER`].
    pub(super) async fn heartbeat(&self, session: &Session) -> Result<Resources> {
        let (now, reported) = self.sync.heartbeat(session).await?;
        self.status.send_modify(|status| {
            let current = status.session.as_deref();
            if current.is_some_and(|current| std::ptr::eq(current, session)) {
                (status.confirmed, status.trouble) = (Some(now), None);
                self.has_caught_up.store(true, Ordering::Relaxed);
            }
        });
        Ok(reported)
    }

    pub(super) fn is_outdated(&self, reported: Resources) -> bool {
        self.sync.is_outdated(reported)
    }

    /// A new session is unusable until its own first heartbeat, even if the task that kept the last
    /// one died without detaching.
    pub(super) fn set_session(&self, session: Option<Arc<Session>>) {
        self.status.send_modify(|status| {
            status.confirmed = None;
            if let Some(replaced) = std::mem::replace(&mut status.session, session) {
                replaced.end("the node has left that supernode");
            }
        });
    }

    /// Notes that there is no session, and why if an attempt failed. Returns the earlier trouble.
    pub(super) fn set_detached(&self, trouble: Option<Error>) -> Option<Error> {
        let detached = LinkStatus {
            trouble,
            ..LinkStatus::default()
        };
        self.status.send_replace(detached).trouble
    }
}
