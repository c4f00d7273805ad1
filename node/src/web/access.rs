//! Finding members, and asking who can reach an item.

use phera_net::web::{Api, Route};
use phera_wire::Error;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::frontend::Frontend;
use crate::reports::{ItemAccess, MemberAccess};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct MemberSearch {
    /// Any part of a name, in any case.
    #[serde(default)]
    word: String,
    /// 20 unless it is given, and at most 1,000.
    limit: Option<usize>,
}

/// Give one of the two.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct AccessQuery {
    /// One of your items, to list who can reach it.
    item: Option<String>,
    /// `bob@vu` or `@vu`, to list which of your items they can reach.
    member: Option<String>,
}

#[derive(Serialize, JsonSchema)]
#[serde(untagged)]
enum AccessAnswer {
    OfItem(ItemAccess),
    OfMember(MemberAccess),
}

pub(super) fn add(api: Api<Frontend>) -> Api<Frontend> {
    api.operation(
        Route::get("/members", "Find members and organisations by name"),
        async |node, MemberSearch { word, limit }, _| {
            Ok(node.service().directory.search(&word, limit).await)
        },
    )
    .operation(
        Route::get(
            "/access",
            "Show who can reach your items, and by which rule",
        ),
        async |node, AccessQuery { item, member }, _| {
            let access = &node.service().access;
            match (item, member) {
                (Some(item), None) => access.of_item(&item).await.map(AccessAnswer::OfItem),
                (None, Some(who)) => access.of_member(&who).await.map(AccessAnswer::OfMember),
                _ => Err(Error::bad_input("give either `item` or `member`")),
            }
        },
    )
}
