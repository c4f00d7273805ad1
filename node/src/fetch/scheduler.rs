//! Keeping streams to enough hosts running for a download, and replacing those that fail.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use phera_net::runtime::Retry;
use phera_wire::message::HostChoice;
use phera_wire::{Error, ErrorKind, Key, Member, Result};
use tokio::task::{JoinError, JoinSet};
use tokio::time::{sleep, timeout};

use super::assembly::Assembly;
use super::failures::HostFailures;
use super::offer::CheckedOffer;
use super::opener::{StreamError, StreamOpener};
use super::patience::Setback;

const MAX_STREAMS: usize = 4;
/// A further host is worth its handshake only for this much more to fetch.
const BYTES_A_STREAM: u64 = 1 << 20;
const TRY_ANOTHER_AFTER: Duration = Duration::from_secs(1);
/// How often to look for a host when there is none. [`HostFailures`] says when to stop.
const LOOK_AGAIN: Retry = Retry::every(Duration::from_millis(250));
/// A changed policy takes a moment to reach both a host and its supernode. So each time in a row
/// that a host finds its grant stale, the download waits this much longer.
const STALE_GRANT_DELAY: Duration = Duration::from_micros(62_500);
/// The same for a busy host, up to eight times this. One of the first release refuses at once.
const BUSY_DELAY: Duration = Duration::from_millis(125);

pub(super) struct Scheduler {
    assembly: Arc<Assembly>,
    opener: Arc<StreamOpener>,
    /// Offers that have not yet been used.
    spare: Vec<CheckedOffer>,
    is_view: bool,
}

type Ending = (Arc<Member>, Result<(), StreamError>);

/// The streams of one call of [`Scheduler::run`]. Dropping this ends them.
#[derive(Default)]
struct Streams {
    running: JoinSet<Ending>,
    hosts: Vec<Key>,
    failures: HostFailures,
}

impl Scheduler {
    /// Offers that are already at hand save it a query.
    pub(super) fn new(opener: StreamOpener, offers: Vec<CheckedOffer>) -> Self {
        Self {
            assembly: opener.assembly.clone(),
            opener: Arc::new(opener),
            is_view: offers.iter().any(CheckedOffer::is_view),
            spare: offers,
        }
    }

    /// Returns once nothing is missing, and nothing more can be added.
    pub(super) async fn run(&mut self) -> Result<()> {
        if self.assembly.manifest().stored_size() == 0
            && !self.assembly.is_permitted()
            && let Some(offer) = self.spare.first()
        {
            self.opener.use_empty_file(offer).await?;
        }
        let (mut streams, mut backoff) = (Streams::default(), LOOK_AGAIN.start());
        let (mut plans, mut has_one_ended) = (self.assembly.plans(), false);
        while !self.assembly.is_done() {
            let missing = self.assembly.missing_bytes();
            if missing == 0 && streams.running.is_empty() {
                let _it_outlives_this = plans.changed().await;
                continue;
            }
            let has_no_host = self.spare.is_empty() && streams.running.is_empty();
            if (std::mem::take(&mut has_one_ended) || has_no_host)
                && let Err(error) = self.look_for_hosts(&streams).await
                && streams.running.is_empty()
                && !self.assembly.is_done()
            {
                let (item, progress) = (&self.opener.want.item, self.assembly.last_progress());
                let can_resume = self.assembly.outlasts_its_command();
                streams
                    .failures
                    .forgive_or_give_up(item, error, progress, can_resume)?;
                backoff.wait().await;
                continue;
            }
            let most = self.assembly.missing_bytes().div_ceil(BYTES_A_STREAM);
            self.start_streams(&mut streams, most.min(MAX_STREAMS as u64) as usize);
            let ended = tokio::select! {
                ended = self.next_ending(&mut streams) => ended,
                _ = plans.changed() => None,
            };
            let Some(ended) = ended else {
                continue;
            };
            let (host, outcome) = ended.map_err(Error::failed)?;
            streams.hosts.retain(|key| *key != host.key);
            match outcome {
                Ok(()) => {}
                Err(StreamError::Local(error)) => return Err(error),
                Err(StreamError::Host(error)) => {
                    self.note_failure(&mut streams.failures, &host, error).await
                }
            }
            has_one_ended = true;
        }
        Ok(())
    }

    /// While no host has let it in, as when the first has a queue, it tries one more now and then.
    async fn next_ending(&mut self, streams: &mut Streams) -> Option<Result<Ending, JoinError>> {
        while streams.running.len() < MAX_STREAMS
            && self.spare.iter().any(|it| it.grant.is_some())
            && let Some(waited_for) = streams.hosts.last()
        {
            let patience = self.opener.overlay.stretch(*waited_for, TRY_ANOTHER_AFTER);
            match timeout(patience, streams.running.join_next()).await {
                Ok(ended) => return ended,
                Err(_) if self.opener.was_let_in.load(Ordering::Relaxed) => break,
                Err(_) => self.start_streams(streams, streams.running.len() + 1),
            }
        }
        streams.running.join_next().await
    }

    async fn look_for_hosts(&mut self, streams: &Streams) -> Result<()> {
        let (want, manifest) = (&self.opener.want, self.assembly.manifest());
        let unwanted = streams
            .failures
            .given_up()
            .chain(streams.hosts.iter().copied());
        let choice = HostChoice::Except(unwanted.collect());
        self.spare.clear();
        let mut offers = self.opener.locator.find_hosts(want, choice.clone()).await?;
        let is_another_view =
            |it: &CheckedOffer| it.manifest != *manifest && (self.is_view || it.is_view());
        if offers.iter().all(is_another_view) {
            return Err(Error::denied(format_args!(
                "what you may see of {} has changed; get it again",
                want.item
            )));
        }
        offers.retain(|offer| offer.manifest == *manifest && choice.includes(offer.host.key));
        if offers.is_empty() {
            return Err(Error::unavailable(
                "no host offers the version that this transfer began with",
            ));
        }
        // Hosts that have not failed come first.
        offers.sort_by_key(|offer| streams.failures.includes(offer.host.key));
        self.spare = offers;
        Ok(())
    }

    fn start_streams(&mut self, streams: &mut Streams, most: usize) {
        // An offer with no grant needs a leg from the ledger, which allows a use one leg at a time.
        // So such a host is used only if there is no other, and then alone.
        self.spare.sort_by_key(|offer| offer.grant.is_none());
        let usable = match self.spare.iter().filter(|it| it.grant.is_some()).count() {
            0 if streams.running.is_empty() => self.spare.len().min(1),
            granted => granted,
        };
        let room = most.saturating_sub(streams.running.len());
        for offer in self.spare.drain(..usable.min(room)) {
            let (opener, host) = (self.opener.clone(), offer.host.clone());
            streams.hosts.push(host.key);
            streams
                .running
                .spawn(async move { (host, opener.stream_from(offer).await) });
        }
    }

    async fn note_failure(&self, failures: &mut HostFailures, host: &Member, error: Error) {
        // A host hears of a removal a moment before or after the supernodes. They must tell whether
        // the item is gone, or only this host's copy.
        let error = match error.kind {
            ErrorKind::NotFound => Error::stale(error),
            _ => error,
        };
        let (item, is_stale) = (&self.opener.want.item, error.kind == ErrorKind::Stale);
        tracing::debug!("{} did not finish sending {item}: {error}", host.name());
        let setback = Setback::of(&error, host.key, &self.opener.overlay);
        let earlier_strikes = failures.note(host, (error, setback), self.assembly.last_progress());
        if self.assembly.backlog().is_held_back() {
            // No strike counts meanwhile, so nothing else would slow a run of failures.
            sleep(BUSY_DELAY).await;
        } else if is_stale {
            sleep(STALE_GRANT_DELAY * earlier_strikes).await;
        } else if setback == Setback::Busy {
            sleep(BUSY_DELAY * earlier_strikes.min(8)).await;
        }
    }
}
