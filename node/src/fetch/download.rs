//! Fetching a version, or part of one, from several hosts at once.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use phera_net::Overlay;
use phera_net::control::Meter;
use phera_net::runtime::Retry;
use phera_wire::message::HostChoice;
use phera_wire::{Error, ErrorKind, Key, Manifest, Member, Result, is_resumable_refusal};
use roaring::RoaringBitmap;
use tokio::io::AsyncWrite;
use tokio::task::{JoinError, JoinSet};
use tokio::time::{sleep, timeout};

use super::assembly::{Assembly, Tally};
use super::failures::HostFailures;
use super::locator::Locator;
use super::offer::CheckedOffer;
use super::opener::{StreamError, StreamOpener};
use super::patience::Setback;
use super::permit::Permitted;
use super::traffic::Traffic;
use super::want::Want;
use crate::state::SharedState;
use crate::store::{Workspace, groups_of};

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

pub(crate) struct Downloader {
    state: Arc<SharedState>,
    locator: Arc<Locator>,
    traffic: Arc<Traffic>,
    overlay: Overlay,
}

impl Downloader {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        locator: &Arc<Locator>,
        traffic: &Arc<Traffic>,
        overlay: &Overlay,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            locator: locator.clone(),
            traffic: traffic.clone(),
            overlay: overlay.clone(),
        })
    }

    /// Prepares to download this version into a workspace. Nothing moves until it is asked for.
    pub(crate) fn open(
        &self,
        want: Want,
        manifest: &Manifest,
        into: &Workspace,
        bytes_a_second: Option<u64>,
        meter: Meter,
    ) -> Result<Download> {
        let assembly = Assembly::open(manifest, into, &want, meter)?;
        let opener = StreamOpener {
            want: Want {
                version: Some(manifest.version),
                ..want
            },
            assembly: assembly.clone(),
            own_limit: self.traffic.own_limit(bytes_a_second),
            traffic: self.traffic.clone(),
            locator: self.locator.clone(),
            state: self.state.clone(),
            overlay: self.overlay.clone(),
            was_let_in: AtomicBool::new(false),
        };
        Ok(Download {
            assembly,
            opener: Arc::new(opener),
            spare: Vec::new(),
            is_view: false,
        })
    }
}

pub(crate) struct Download {
    assembly: Arc<Assembly>,
    opener: Arc<StreamOpener>,
    /// Offers that have not yet been used.
    spare: Vec<CheckedOffer>,
    is_view: bool,
}

type Ending = (Arc<Member>, Result<(), StreamError>);

/// The streams of one call of [`Download::fetch`]. Dropping this ends them.
#[derive(Default)]
struct Streams {
    running: JoinSet<Ending>,
    hosts: Vec<Key>,
    failures: HostFailures,
}

impl Download {
    /// Gives it offers that are already at hand, which saves it a query.
    pub(crate) fn start_from(&mut self, offers: Vec<CheckedOffer>) {
        self.is_view = offers.iter().any(CheckedOffer::is_view);
        self.spare = offers;
    }

    /// Returns once these bytes are in the workspace and verified. What is there already is
    /// checked, and not fetched again.
    pub(crate) async fn fetch(
        &mut self,
        ranges: impl IntoIterator<Item = Range<u64>>,
    ) -> Result<Permitted> {
        let needed = self.plan(ranges).await?;
        self.run(needed).await?;
        Permitted::of(&self.assembly)
    }

    /// Fetches these bytes, and meanwhile writes out in order those that have been verified.
    pub(crate) async fn fetch_into(
        &mut self,
        bytes: Range<u64>,
        writer: &mut (impl AsyncWrite + Unpin),
    ) -> Result<()> {
        self.assembly.follow(bytes.start);
        let needed = self.plan(Some(bytes.clone())).await?;
        let assembly = self.assembly.clone();
        tokio::try_join!(self.run(needed), assembly.copy_in_order(bytes, writer)).map(drop)
    }

    /// Returns how many bytes must come from hosts.
    async fn plan(&self, ranges: impl IntoIterator<Item = Range<u64>>) -> Result<u64> {
        let mut wanted = RoaringBitmap::new();
        for bytes in ranges {
            wanted.insert_range(groups_of(bytes));
        }
        if self.assembly.manifest().stored_size() == 0
            && !self.assembly.is_permitted()
            && let Some(offer) = self.spare.first()
        {
            self.opener.use_empty_file(offer).await?;
        }
        self.assembly.plan(wanted).await
    }

    async fn run(&mut self, needed: u64) -> Result<()> {
        let most = needed.div_ceil(BYTES_A_STREAM).min(MAX_STREAMS as u64) as usize;
        let outcome = self.run_streams(most).await;
        // Unless the ledger says otherwise, a use that was refused cannot be carried on.
        let is_over = |error: &Error| match error.kind {
            ErrorKind::Denied => !is_resumable_refusal(error),
            kind => matches!(kind, ErrorKind::NotFound | ErrorKind::BadInput),
        };
        if outcome.as_ref().is_err_and(is_over) {
            self.assembly.forget_use();
        }
        outcome
    }

    /// Keeps up to `most` streams running until nothing is missing, and replaces those that fail.
    async fn run_streams(&mut self, most: usize) -> Result<()> {
        let (mut streams, mut backoff) = (Streams::default(), LOOK_AGAIN.start());
        let mut should_look = self.spare.is_empty();
        while !self.assembly.is_done() {
            if should_look
                && let Err(error) = self.look_for_hosts(&streams).await
                && streams.running.is_empty()
                && !self.assembly.is_done()
            {
                let (item, progress) = (&self.opener.want.item, self.assembly.last_progress());
                streams.failures.forgive_or_give_up(item, error, progress)?;
                backoff.wait().await;
                continue;
            }
            self.start_streams(&mut streams, most);
            let Some(ended) = self.next_ending(&mut streams).await else {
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
            should_look = true;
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

    /// Waits for the writes in progress, and lets no other begin.
    pub(crate) fn close(&self) {
        self.assembly.close();
    }

    /// Ends the use, and returns whether the workspace holds another that is unfinished.
    pub(crate) fn finish(&self) -> bool {
        self.assembly.forget_use();
        self.assembly.has_other_uses()
    }

    pub(crate) fn tally(&self) -> Tally {
        self.assembly.tally()
    }
}

impl Drop for Download {
    fn drop(&mut self) {
        self.close();
    }
}
