//! Showing, checking, trying and setting policies whose text comes in a request.

use phera_net::web::{Api, Route};
use phera_wire::{Error, Result};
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
            let policy = tokio::task::block_in_place(|| draft.checked())?;
            let policies = &node.service().policies;
            policies.set(draft.item.as_deref(), policy).await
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

/// A large policy takes long to parse, and must not hold up an async thread.
async fn off_thread<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(Error::failed)?
}
