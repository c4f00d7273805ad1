//! Recording what happens at this node.

use std::sync::Arc;
use std::time::Duration;

use phera_net::Clock;
use phera_net::runtime::RateLimiter;
use phera_net::trail::Trail;
use phera_wire::audit::{Entry, Event, Kind};
use phera_wire::{ItemName, Result};

/// Any member can have itself refused, and could otherwise fill the trail and push real uses out.
const REFUSALS_A_SECOND: u64 = 10;
const REFUSAL_BURST: Duration = Duration::from_secs(1);

pub(crate) struct AuditLog {
    trail: Arc<Trail>,
    clock: Clock,
    refusals: RateLimiter,
}

impl AuditLog {
    pub(crate) fn new(trail: &Arc<Trail>, clock: Clock) -> Arc<Self> {
        Arc::new(Self {
            trail: trail.clone(),
            clock,
            refusals: RateLimiter::new(REFUSALS_A_SECOND, REFUSAL_BURST),
        })
    }

    /// An event of now, with this node as its host.
    pub(crate) fn event_here(&self, kind: Kind, action: &str) -> Event {
        let event = self.trail.event(kind, action);
        Event {
            host: Some(event.recorder.clone()),
            ..event
        }
    }

    pub(crate) fn record(&self, event: &Event) {
        self.trail.record(event);
    }

    pub(crate) fn record_entry(&self, entry: &Entry) {
        self.trail.record_entry(entry);
    }

    /// False if there have been too many lately.
    pub(crate) fn may_record_refusal(&self) -> bool {
        self.refusals.try_acquire(1, self.clock.now())
    }

    /// Runs a change that this node's user asked for, and records it whether or not it succeeds.
    /// `item` is as the user typed it. Nothing is recorded for another member's item.
    pub(crate) async fn record_change<T>(
        &self,
        action: &str,
        item: Option<&str>,
        detail: Option<String>,
        change: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let event = self.trail.event(Kind::Admin, action);
        let resolve = |text: &str| ItemName::resolve(text.trim_end_matches('/'), &event.recorder);
        let item = match item.map(resolve) {
            None => None,
            Some(Ok(item)) if *item.owner() == event.recorder => Some(item),
            Some(_) => return change.await,
        };
        let event = detail
            .into_iter()
            .fold(Event { item, ..event }, Event::saying);
        let outcome = change.await;
        self.record(
            &outcome
                .as_ref()
                .err()
                .into_iter()
                .fold(event, Event::refused),
        );
        outcome
    }

    /// Makes every record so far durable.
    pub(crate) fn sync(&self) -> Result<()> {
        tokio::task::block_in_place(|| self.trail.sync())
    }

    /// Whether so much waits for a supernode that the trail can take no more.
    pub(crate) fn is_full(&self) -> bool {
        self.trail.is_backed_up()
    }
}
