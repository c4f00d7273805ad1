//! The routes that each call one method of the service.

use phera_net::web::{Api, AuditQuery, Nothing, Route};
use phera_policy::nfc;
use phera_policy::usage::Change;
use phera_wire::message::Search;
use phera_wire::{Error, ItemName, Label, Result};
use schemars::JsonSchema;
use serde::Deserialize;

use super::frontend::Frontend;
use crate::service::control::Command;
use crate::service::{ActingAs, DEFAULT_SEARCH_LIMIT, checked_search, replication_spec};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct AnItem {
    /// Such as `alice@unimi/reports/q3.csv`. An owner may leave out its own name.
    pub(super) item: String,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Asking {
    item: String,
    /// Activate only these roles.
    #[serde(default)]
    role: Vec<Label>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Explaining {
    item: String,
    version: Option<u64>,
    /// Activate only these roles.
    #[serde(default)]
    role: Vec<Label>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Searching {
    /// Words that the name, the attributes or an indexed file's path must all hold. `rain*` matches
    /// beginnings.
    #[serde(default)]
    word: Vec<String>,
    /// A condition on `item` and `owner`, in the policy language.
    r#where: Option<String>,
    /// Start after this item, to go on from an earlier search.
    after: Option<ItemName>,
    limit: Option<u32>,
    /// Activate only these roles.
    #[serde(default)]
    role: Vec<Label>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Place {
    item: String,
    /// How many copies to keep besides your own; 0 withdraws them
    replicas: u32,
    /// Put the replicas on hosts that all differ in this attribute
    spread: Option<String>,
    /// A kind of reader that every host must be willing to serve, such as org=vu,role=researcher
    #[serde(default)]
    audience: Vec<String>,
    /// Show what would happen, and why other hosts are passed over
    #[serde(default)]
    dry_run: bool,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct AVersion {
    item: String,
    version: Option<u64>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct AnObligation {
    name: String,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Adjustment {
    name: String,
    /// The member or the item whose attribute it is.
    of: String,
    add: Option<i64>,
    set: Option<i64>,
}

impl Adjustment {
    fn change(&self) -> Result<Change> {
        match (self.add, self.set) {
            (Some(amount), None) => Ok(Change::Add(amount)),
            (None, Some(value)) => Ok(Change::Set(value)),
            _ => Err(Error::bad_input("give either `add` or `set`")),
        }
    }
}

/// A card is a secret file, so it is used from the command line alone.
pub(super) fn acting_as(roles: Vec<Label>) -> ActingAs {
    ActingAs { roles, card: None }
}

pub(super) fn composed(names: &[String]) -> Vec<String> {
    names.iter().map(|name| nfc(name).into()).collect()
}

pub(super) fn add(api: Api<Frontend>) -> Api<Frontend> {
    api.operation(
        Route::get("/status", "Show this node"),
        async |node, Nothing {}, _| Ok(node.service().status.status()),
    )
    .operation(
        Route::get(
            "/doctor",
            "Check clock, reachability, certificates and disk",
        ),
        async |node, Nothing {}, _| Ok(node.service().health.diagnose().await),
    )
    .operation(
        Route::get("/search", "Find the items that you may see"),
        async |node, it: Searching, _| {
            let search = checked_search(Search {
                words: it.word,
                filter: it.r#where,
                after: it.after,
                limit: it.limit.unwrap_or(DEFAULT_SEARCH_LIMIT),
            })?;
            node.service()
                .search
                .search(search, &acting_as(it.role))
                .await
        },
    )
    .operation(
        Route::get("/items", "List what this node has published or hosts"),
        async |node, Nothing {}, _| Ok(node.service().items.list()),
    )
    .operation(
        Route::get("/replicas", "Show an item's replicas"),
        async |node, AnItem { item }, _| node.service().items.replicas(&item).await,
    )
    .operation(
        Route::get("/versions", "List the versions of an item that are kept"),
        async |node, Asking { item, role }, _| {
            node.service().search.versions(&item, acting_as(role)).await
        },
    )
    .operation(
        Route::get(
            "/explain",
            "Say which rule decides whether you may get an item",
        ),
        async |node, it: Explaining, _| {
            let (search, who) = (&node.service().search, acting_as(it.role));
            search.explain(&it.item, it.version, who).await
        },
    )
    .operation(
        Route::get("/terms", "Show the terms to accept before using an item"),
        async |node, Asking { item, role }, _| {
            node.service().search.terms(&item, acting_as(role)).await
        },
    )
    .operation(
        Route::get("/schemas", "List this node's schemas"),
        async |node, Nothing {}, _| node.service().schemas.list(),
    )
    .operation(
        Route::get("/usage", "Show your quotas, credit and wall"),
        async |node, Nothing {}, _| node.service().usage.usage().await,
    )
    .operation(
        Route::post("/place", "Have the network keep replicas of your item"),
        async |node, it: Place, meter| {
            let spec = replication_spec(it.replicas, it.spread.as_deref(), &it.audience)?;
            let items = &node.service().items;
            items.place(&it.item, spec, it.dry_run, &meter).await
        },
    )
    .operation(
        Route::post("/remove", "Remove your item, or one version of it"),
        async |node, AVersion { item, version }, _| {
            node.service().items.remove(&item, version).await
        },
    )
    .operation(
        Route::post("/confirm", "Keep up an obligation"),
        async |node, AnObligation { name }, _| {
            node.service().usage.confirm(nfc(&name).into()).await
        },
    )
    .operation(
        Route::post("/adjust", "Change a mutable attribute"),
        async |node, it: Adjustment, _| {
            let usage = &node.service().usage;
            usage.adjust(&it.name, &it.of, it.change()?).await
        },
    )
    .operation(
        Route::post("/scrub", "Check the store against its hashes"),
        async |node, Nothing {}, meter| node.service().items.scrub(&meter).await,
    )
    .operation(
        Route::get("/audit", "List the newest events on your items"),
        |node, query: AuditQuery, _| {
            query.list(node, |filter, cursor| Command::Trail {
                item: filter.item.as_ref().map(ItemName::to_string),
                filter,
                cursor,
            })
        },
    )
}
