//! Reading the other supernodes' notice logs, and letting them read this one.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use futures::future::join_all;
use phera_net::runtime::Retry;
use phera_net::{CALL_TIMEOUT, Overlay, unless_stalled};
use phera_wire::message::{
    Concern, Cursor, ExtendedCall, Meet, MeetV2, Met, MetV2, NoticePage, PokeV2, Supersedes,
};
use phera_wire::{Error, Key, MemberName, Notice, ReleaseInfo, Result};
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::links::{Link, Links, MEET_TIMEOUT};
use crate::state::{SharedState, Signer, State};

const MEET_INTERVAL: Duration = Duration::from_secs(1);
/// For how long further pages of one supernode's log are asked for. The next call reads on.
const READ_TIMEOUT: Duration = Duration::from_secs(60);
/// A connection that closes under a call does not mean that the peer is down.
const REDIAL: Retry = Retry::every(Duration::ZERO).attempts(2);

pub(crate) struct Peers {
    state: Arc<SharedState>,
    links: Arc<Links>,
    overlay: Overlay,
    signer: Signer,
    unreadable_notices: AtomicU64,
}

impl Peers {
    pub(crate) fn new(
        state: Arc<SharedState>,
        links: Arc<Links>,
        overlay: Overlay,
        signer: Signer,
    ) -> Self {
        Self {
            state,
            links,
            overlay,
            signer,
            unreadable_notices: AtomicU64::new(0),
        }
    }

    pub(crate) fn links(&self) -> &Links {
        &self.links
    }

    /// How many notices it has skipped since it started, because they are of a later release or
    /// garbled.
    pub(crate) fn unreadable_notices(&self) -> u64 {
        self.unreadable_notices.load(Ordering::Relaxed)
    }

    pub(crate) fn report_own_release(&self) {
        self.state.update(|state, now| {
            state.report_release(state.me(), ReleaseInfo::current(), &self.signer, now)
        });
    }

    /// Keeps a task running for each link, until that supernode leaves the network. If one of them
    /// panics, so does this, and its own restart brings them all back.
    pub(crate) async fn maintain_links(self: Arc<Self>) {
        let (mut tasks, mut maintained) = (JoinSet::new(), Vec::<Arc<Link>>::new());
        loop {
            let current = self.links.all();
            for link in &current {
                if !maintained.iter().any(|known| Arc::ptr_eq(known, link)) {
                    let maintaining = self.clone().maintain(link.clone());
                    tasks.spawn(link.closed.clone().run_until_cancelled_owned(maintaining));
                }
            }
            maintained = current;
            tokio::select! {
                () = self.links.link_added() => {}
                Some(ended) = tasks.join_next() => {
                    if let Err(Ok(panic)) = ended.map_err(|crash| crash.try_into_panic()) {
                        std::panic::resume_unwind(panic);
                    }
                }
            }
        }
    }

    /// Calls one supernode again and again, to read its notices and to learn whether it is up.
    async fn maintain(self: Arc<Self>, link: Arc<Link>) {
        let mut rounds_without_gossip = 0;
        loop {
            let _its_status_tells = self.meet(&link, MEET_TIMEOUT).await;
            let lacks_gossip = link.is_up() && !self.overlay.gossipers().await.contains(&link.key);
            rounds_without_gossip = if lacks_gossip {
                rounds_without_gossip + 1
            } else {
                0
            };
            // A connection that opened before both sides knew each other's certificate never carries
            // gossip.
            if rounds_without_gossip % 4 == 3 {
                self.overlay.disconnect(link.key);
            }
            let _ = timeout(MEET_INTERVAL, link.wake.notified()).await;
        }
    }

    /// Makes a call that is safe to repeat, connecting first if need be. Returns nothing if the other
    /// supernode lacks it.
    pub(crate) async fn call_extended<C: ExtendedCall>(
        &self,
        link: &Link,
        call: &C,
    ) -> Result<Option<C::Reply>> {
        self.connected(link, || {
            self.overlay.call_extended(CALL_TIMEOUT, link.key, call)
        })
        .await
    }

    /// The same, but falls back on the first release's form of the call.
    pub(crate) async fn call_or_earlier<C: Supersedes + Clone>(
        &self,
        link: &Link,
        call: C,
    ) -> Result<C::Reply> {
        self.connected(link, || {
            self.overlay
                .call_or_earlier(CALL_TIMEOUT, link.key, call.clone())
        })
        .await
    }

    /// Has another supernode read this one's log, and returns its nodes that did not follow.
    pub(super) async fn poke(&self, link: &Link, concern: &Concern) -> Result<Vec<MemberName>> {
        self.call_or_earlier(link, PokeV2::new(concern.clone()))
            .await
    }

    async fn connected<T, F: Future<Output = Result<T>>>(
        &self,
        link: &Link,
        call: impl Fn() -> F,
    ) -> Result<T> {
        let addresses = self.state.read().trust().addresses(link.key).to_vec();
        let attempt = || async {
            self.overlay.connect(link.key, &addresses).await?;
            call().await
        };
        REDIAL.run(attempt, Error::is_transient).await
    }

    /// Reads another supernode's notice log to its end, and records whether it is up.
    pub(super) async fn meet(&self, link: &Link, patience: Duration) -> Result<()> {
        // Another reader may be part of the way through a long log, which this one needs too.
        let began = Instant::now();
        let mut cursor = link.cursor.lock().await;
        if !link.is_up() && began.elapsed() > patience / 2 {
            return Err(Error::unavailable(format_args!(
                "supernode {} is down",
                link.name
            )));
        }
        let reading = self.read_notices(link, &mut cursor, patience);
        let outcome = link
            .closed
            .run_until_cancelled(reading)
            .await
            .ok_or_else(|| Error::denied("it has left the network"))?;
        if outcome.is_ok() {
            *link.last_read.lock() = self.state.now();
        }
        self.links
            .set_status(link, outcome.as_ref().err(), self.state.now());
        outcome
    }

    async fn read_notices(
        &self,
        link: &Link,
        cursor: &mut Cursor,
        mut patience: Duration,
    ) -> Result<()> {
        let began = Instant::now();
        while began.elapsed() < READ_TIMEOUT {
            let listing = self.state.read().trust().listing(self.state.me());
            let listing =
                listing.ok_or_else(|| Error::failed("this supernode has no certificate"))?;
            let meet = MeetV2::new(Meet {
                listing,
                cursor: *cursor,
                time: self.state.now(),
            });
            let call = || {
                self.overlay
                    .call_or_earlier(patience, link.key, meet.clone())
            };
            let MetV2 {
                page,
                hosts_generation,
                release,
                ..
            } = unless_stalled(patience, self.connected(link, call)).await?;
            self.learn_page(link, &page);
            self.note_release(link, &release);
            link.hosts_generation
                .store(hosts_generation, Ordering::Relaxed);
            let is_advancing = page.cursor != *cursor && !page.is_empty();
            *cursor = page.cursor;
            if !(page.more && is_advancing) {
                return Ok(());
            }
            patience = CALL_TIMEOUT;
        }
        Err(Error::unavailable("its notices are still being read"))
    }

    /// A notice that cannot be read, or is refused, does not affect the others on its page.
    fn learn_page(&self, link: &Link, page: &NoticePage) {
        let opened = page.open();
        self.unreadable_notices
            .fetch_add(opened.unreadable, Ordering::Relaxed);
        for notice in &opened.notices {
            if let Notice::Item(dossier) = notice {
                self.state.prepare_policies(|cache| cache.prepare(dossier));
            }
            let learn = |state: &mut State, now| {
                state.trust().check_carrier(notice, link.key, now)?;
                state.learn(notice, now)
            };
            if let Err(error) = self.state.update(learn) {
                tracing::debug!("ignored a notice from {}: {error}", link.name);
            }
        }
        for signed in &opened.successions {
            if let Err(error) = self.state.update(|state, _| state.learn_succession(signed)) {
                tracing::debug!("ignored a succession from {}: {error}", link.name);
            }
        }
        for report in &opened.replica_reports {
            if let Err(error) = self
                .state
                .update(|state, _| state.learn_replica_report(report))
            {
                tracing::debug!("ignored a replica report from {}: {error}", link.name);
            }
        }
        for report in &opened.release_reports {
            if let Err(error) = self
                .state
                .update(|state, now| state.learn_release_report(report, now))
            {
                tracing::debug!("ignored a release report from {}: {error}", link.name);
            }
        }
    }

    fn note_release(&self, link: &Link, release: &Arc<ReleaseInfo>) {
        *link.release.lock() = Some(release.clone());
        self.state
            .update(|state, now| state.report_release(link.key, release, &self.signer, now));
    }

    /// Catches up with every supernode in reach, and with those that it learns of from them.
    pub(super) async fn meet_everyone(&self) {
        self.state
            .update(|state, now| self.links.refresh(state, now));
        let mut met = Vec::new();
        loop {
            let mut unmet = self.links.all();
            unmet.retain(|link| !met.contains(&link.key));
            if unmet.is_empty() {
                return;
            }
            // One that draws its log out must not keep this one from serving for long.
            let meet = async |link: &Arc<Link>| {
                let meeting = self.meet(link, MEET_TIMEOUT);
                self.overlay
                    .within(READ_TIMEOUT, &[link.key], meeting)
                    .await
            };
            join_all(unmet.iter().map(meet)).await;
            met.extend(unmet.iter().map(|link| link.key));
        }
    }

    /// Another supernode calls for the next page of this one's notices.
    pub(crate) fn on_meet_v2(&self, peer: Key, call: &MeetV2) -> Result<MetV2> {
        let is_in_service = self.greet(peer, &call.meet, &call.release)?;
        let state = self.state.read();
        Ok(match is_in_service {
            true => MetV2::new(
                state
                    .notices()
                    .extensible_page(call.meet.cursor, self.overlay.batch_bytes(peer)),
                state.hosts_generation(),
            ),
            false => MetV2::new(state.notices_about(peer).into(), 0),
        })
    }

    /// The same, from a supernode of the first release.
    pub(crate) fn on_meet(&self, peer: Key, meet: &Meet) -> Result<Met> {
        let is_in_service = self.greet(peer, meet, ReleaseInfo::first())?;
        let state = self.state.read();
        let (page, hosts_generation) = match is_in_service {
            true => (
                state
                    .notices()
                    .page_of(meet.cursor, self.overlay.batch_bytes(peer), |_| true),
                state.hosts_generation(),
            ),
            false => (state.notices_about(peer), 0),
        };
        Ok(Met {
            page,
            hosts_generation,
        })
    }

    /// Checks a caller's certificate and clock, and notes that it is up. Returns whether it is in
    /// service; one that is not may read only why.
    fn greet(&self, peer: Key, meet: &Meet, release: &Arc<ReleaseInfo>) -> Result<bool> {
        if meet.listing.addresses.signer() != peer {
            return Err(Error::denied("the certificate belongs to another key"));
        }
        let listing = Notice::Supernode(meet.listing.clone());
        self.state.update(|state, now| state.learn(&listing, now))?;
        let now = self.state.now();
        meet.time
            .check_clock(now, format_args!("supernode {}", self.state.name()))?;
        let Some(link) = self.links.get(peer) else {
            return Ok(false);
        };
        let lead = meet.time.millis().saturating_sub(now.millis());
        link.lead_millis.store(lead, Ordering::Relaxed);
        self.note_release(&link, release);
        if !link.is_up() {
            self.links.set_status(&link, None, now);
            link.wake.notify_one();
        }
        Ok(true)
    }
}
