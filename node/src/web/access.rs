//! Finding members, and asking who can reach an item.

use phera_net::web::{Api, Route};
use schemars::JsonSchema;
use serde::Deserialize;

use super::frontend::Frontend;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct MemberSearch {
    /// Any part of a name, in any case.
    #[serde(default)]
    word: String,
    /// 20 unless it is given, and at most 1,000.
    limit: Option<usize>,
}

pub(super) fn add(api: Api<Frontend>) -> Api<Frontend> {
    api.operation(
        Route::get("/members", "Find members and organisations by name"),
        async |node, MemberSearch { word, limit }, _| {
            Ok(node.service().directory.search(&word, limit).await)
        },
    )
}
