//! Listing the audit trail, which both APIs do as their `audit` commands do.

use std::sync::Arc;

use phera_wire::audit::{Event, Kind};
use phera_wire::message::{TrailCursor, TrailFilter, TrailPage};
use phera_wire::{Error, ItemName, MemberName, Result};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::control::{Meter, Service};
use crate::trail_layer::{AuditListing, moment};

const DEFAULT_LIMIT: usize = 1000;
const MAX_LIMIT: usize = 100_000;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AuditQuery {
    /// Only what this member or card did, or what was done about it.
    member: Option<MemberName>,
    item: Option<ItemName>,
    host: Option<MemberName>,
    /// Such as `2026-03-01`, `2026-03-01T09:00Z`, or an age such as `12h`.
    since: Option<String>,
    until: Option<String>,
    /// Only events of these kinds.
    #[serde(default)]
    kind: Vec<Kind>,
    /// How many of the newest to give; 1,000 if absent.
    limit: Option<usize>,
}

/// The filter for a span of time at a host.
pub fn span(
    host: Option<MemberName>,
    since: Option<String>,
    until: Option<String>,
) -> Result<TrailFilter> {
    let [since, until] = [since, until].map(|text| text.as_deref().map(moment).transpose());
    Ok(TrailFilter {
        host,
        since: since.map_err(Error::bad_input)?,
        until: until.map_err(Error::bad_input)?,
        ..TrailFilter::default()
    })
}

impl AuditQuery {
    /// `page` is the daemon's command for one page of the trail.
    pub async fn list<S: Service>(
        self,
        service: Arc<S>,
        page: fn(TrailFilter, TrailCursor) -> S::Command,
    ) -> Result<AuditListing> {
        let filter = TrailFilter {
            member: self.member,
            item: self.item,
            ..span(self.host, self.since, self.until)?
        };
        let (limit, kinds) = (
            self.limit.unwrap_or(DEFAULT_LIMIT).min(MAX_LIMIT),
            self.kind,
        );
        let is_wanted = move |json: &String| {
            kinds.is_empty() || Event::from_json(json).is_ok_and(|it| kinds.contains(&it.kind))
        };
        // The reading below cannot be aborted, so it watches for the end of this future.
        let (gone, runtime) = (
            tokio_util::sync::CancellationToken::new(),
            tokio::runtime::Handle::current(),
        );
        let _cancels_when_dropped = gone.clone().drop_guard();
        let fetch = move |cursor| {
            let asking = super::run(
                service.clone(),
                page(filter.clone(), cursor),
                Meter::default(),
            );
            let outcome = runtime.block_on(gone.run_until_cancelled(asking));
            let mut page: TrailPage = outcome.ok_or_else(|| Error::failed("interrupted"))??;
            page.events.retain(&is_wanted);
            Ok(page)
        };
        let listing = tokio::task::spawn_blocking(move || AuditListing::newest(limit, fetch));
        listing.await.map_err(Error::failed)?
    }
}
