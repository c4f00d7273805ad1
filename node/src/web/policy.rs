//! Showing, checking, trying and setting policies whose text comes in a request.

use phera_net::web::{Api, Route};
use phera_wire::{Error, PolicyText, Result};
use schemars::JsonSchema;
use serde::Deserialize;

use super::frontend::Frontend;
use crate::service::PolicyDraft;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Whose {
    /// The item that it is for; if absent, this node.
    item: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Trial {
    draft: PolicyDraft,
    /// Such as `bob@vu,role=researcher,clearance=2`. What it leaves out is unknown, and all the roles
    /// that it holds are active.
    reader: String,
}

pub(super) fn add(api: Api<Frontend>) -> Api<Frontend> {
    api.operation(
        Route::get("/policy", "Show the policy of this node, or of its item"),
        async |node, Whose { item }, _| node.service().policies.show(item.as_deref()),
    )
    .operation(
        Route::post("/policy", "Put a policy in force"),
        async |node, draft: PolicyDraft, _| {
            let (policy, of_text) = read(&draft)?;
            let policies = &node.service().policies;
            let mut report = policies.set(draft.item.as_deref(), policy).await?;
            report.findings.warnings.extend(of_text);
            Ok(report)
        },
    )
    .operation(
        Route::post(
            "/policy/dry-run",
            "Say what a draft would open, and what looks wrong in it",
        ),
        async |node, draft: PolicyDraft, _| {
            let (policy, of_text) = read(&draft)?;
            let policies = &node.service().policies;
            let mut report = policies.rehearse(draft.item.as_deref(), policy).await?;
            report.findings.warnings.extend(of_text);
            Ok(report)
        },
    )
    .operation(
        Route::post(
            "/policy/check",
            "Find a policy's errors and likely mistakes",
        ),
        |_, draft: PolicyDraft, _| off_thread(move || draft.review()),
    )
    .operation(
        Route::post(
            "/policy/try",
            "Say whether a draft would let a reader get an item",
        ),
        |node, Trial { draft, reader }, _| {
            off_thread(move || node.service().trials.try_reader(&draft, &reader))
        },
    )
}

/// A draft's text, and what looks wrong in that alone.
fn read(draft: &PolicyDraft) -> Result<(PolicyText, Vec<String>)> {
    tokio::task::block_in_place(|| Ok((draft.checked()?, draft.warnings()?)))
}

/// A large policy takes long to parse, and must not hold up an async thread.
async fn off_thread<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(Error::failed)?
}
