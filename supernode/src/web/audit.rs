//! The audit trail and its incidents.

use std::collections::BTreeSet;
use std::sync::Arc;

use phera_net::control::Meter;
use phera_net::trail::Verdict;
use phera_net::web::{self, Api, AuditQuery, Nothing, Route};
use phera_wire::message::TrailCursor;
use phera_wire::{MemberName, Result};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::console::Console;
use crate::daemon::Command;
use crate::reports::{Attributed, Incident, Reconciled};

/// Of each list. The command line has no such limit, since it keeps them in files.
const MAX_ROWS: usize = 10_000;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Span {
    host: Option<MemberName>,
    /// Such as `2026-03-01`, `2026-03-01T09:00Z`, or an age such as `12h`.
    since: Option<String>,
    until: Option<String>,
}

#[derive(Default, Serialize, JsonSchema)]
struct Reconciliation {
    attributed: Vec<Attributed>,
    incidents: Vec<Incident>,
    /// Every supernode answered, and neither list was cut at 10,000.
    complete: bool,
    silent: BTreeSet<MemberName>,
}

pub(super) fn routes(api: Api<Console>) -> Api<Console> {
    api.operation(
        Route::get("/audit", "List the newest events of the audit trail"),
        |console, query: AuditQuery, _| {
            query.list(console, |filter, cursor| Command::Trail { filter, cursor })
        },
    )
    .operation(
        Route::get(
            "/audit/reconcile",
            "Name the member behind each use of a card",
        ),
        reconcile,
    )
    .command::<_, Verdict>(
        Route::get("/audit/verify", "Look for an altered or missing record"),
        |Nothing {}| Ok(Command::VerifyTrail),
    )
}

async fn reconcile(console: Arc<Console>, span: Span, meter: Meter) -> Result<Reconciliation> {
    let filter = web::span(span.host, span.since, span.until)?;
    let (mut all, mut was_cut) = (Reconciliation::default(), false);
    let mut next = Some(TrailCursor::default());
    while let Some(cursor) = next {
        let filter = filter.clone();
        let command = Command::Reconcile { filter, cursor };
        let page: Reconciled = web::run(console.clone(), command, meter.clone()).await?;
        all.attributed.extend(page.attributed);
        all.incidents.extend(page.incidents);
        all.silent.extend(page.silent);
        was_cut |= all.attributed.len().max(all.incidents.len()) > MAX_ROWS;
        all.attributed.truncate(MAX_ROWS);
        all.incidents.truncate(MAX_ROWS);
        next = page.next.filter(|next| *next > cursor);
    }
    all.complete = !was_cut && all.silent.is_empty();
    Ok(all)
}
