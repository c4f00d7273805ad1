//! Gathering the events that match a filter, page by page.

use std::collections::BTreeSet;

use jiff::{Timestamp, civil};
use phera_wire::audit::{Entry, Event, Portion};
use phera_wire::message::{TrailCursor, TrailPage};
use phera_wire::{MemberName, Result, Time};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::fold::Newest;
use crate::disk::Period;
use crate::runtime::Clock;

/// A time without a zone is UTC, as in policies.
pub(crate) fn moment(text: &str) -> Result<Time, String> {
    let civil = || text.parse::<civil::DateTime>()?.in_tz("UTC");
    let exact = text
        .parse::<Timestamp>()
        .or_else(|_| civil().map(|it| it.timestamp()));
    exact
        .map(|time| Time::from_millis(time.as_millisecond()))
        .or_else(|_| {
            text.parse()
                .map(|ago: Period| Clock::default().now() - ago.0)
        })
        .map_err(|_| {
            "write a time such as 2026-03-01 or 2026-03-01T09:00Z, or an age such as 12h".into()
        })
}

/// Hands on every event in the pages that `fetch` returns, and returns the silent supernodes.
pub fn each_event(
    fetch: impl FnMut(TrailCursor) -> Result<TrailPage>,
    mut take: impl FnMut(Event) -> Result<()>,
) -> Result<Vec<MemberName>> {
    each_entry(fetch, |entry| take(entry.event))
}

pub(crate) fn each_entry(
    mut fetch: impl FnMut(TrailCursor) -> Result<TrailPage>,
    mut take: impl FnMut(Entry) -> Result<()>,
) -> Result<Vec<MemberName>> {
    let (mut cursor, mut silent) = (Some(TrailCursor::default()), BTreeSet::new());
    while let Some(from) = cursor {
        let page = fetch(from)?;
        let events = page
            .events
            .iter()
            .filter_map(|it| Entry::from_json(it).ok());
        events.into_iter().try_for_each(&mut take)?;
        silent.extend(page.silent);
        cursor = page.next.filter(|next| *next > from);
    }
    Ok(silent.into_iter().collect())
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ShownEvent {
    #[serde(flatten)]
    pub event: Event,
    #[serde(flatten)]
    pub portion: Portion,
}

impl From<Entry> for ShownEvent {
    fn from(Entry { event, portion, .. }: Entry) -> Self {
        Self { event, portion }
    }
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "Listing")]
#[non_exhaustive]
pub struct AuditListing {
    /// Oldest first. A use has one event of each kind, however many grants and hosts it took.
    pub events: Vec<ShownEvent>,
    pub complete: bool,
    /// Older events that matched too.
    pub omitted: u64,
    pub silent: Vec<MemberName>,
}

impl AuditListing {
    pub fn newest(
        limit: usize,
        fetch: impl FnMut(TrailCursor) -> Result<TrailPage>,
    ) -> Result<Self> {
        let mut newest = Newest::new(limit);
        let silent = each_entry(fetch, |entry| {
            newest.add(entry);
            Ok(())
        })?;
        let (events, omitted) = newest.finish();
        Ok(Self {
            events: events.into_iter().map(ShownEvent::from).collect(),
            complete: omitted == 0 && silent.is_empty(),
            omitted,
            silent,
        })
    }
}

/// An [`AuditListing`] with only the fields that events had in the first release.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Listing {
    pub events: Vec<Event>,
    pub complete: bool,
    pub omitted: u64,
    pub silent: Vec<MemberName>,
}

impl Listing {
    pub fn newest(
        limit: usize,
        fetch: impl FnMut(TrailCursor) -> Result<TrailPage>,
    ) -> Result<Self> {
        let listing = AuditListing::newest(limit, fetch)?;
        Ok(Self {
            events: listing.events.into_iter().map(|it| it.event).collect(),
            complete: listing.complete,
            omitted: listing.omitted,
            silent: listing.silent,
        })
    }
}
