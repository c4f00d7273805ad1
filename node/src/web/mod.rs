//! The node's HTTP API and page.

mod files;
mod policy;

use phera_net::metrics::Exposition;
use phera_net::operating::doctor::Diagnosis;
use phera_net::page_files;
use phera_net::web::{Api, Asset, AuditQuery, HttpListener, Nothing, Route, Site};
use phera_policy::nfc;
use phera_policy::usage::Change;
use phera_wire::message::Search;
use phera_wire::{Error, ItemName, Label, Result};
use schemars::JsonSchema;
use serde::Deserialize;

pub(crate) use self::files::Parcels;
use crate::cli;
use crate::commands::Command;
use crate::daemon::Daemon;
use crate::persona::Persona;
use crate::reports::{
    Adjusted, Done, Explained, Found, Held, Replicas, Schemas, Scrubbed, ShownTerms, Status, Usage,
    Versions,
};
use crate::search::{DEFAULT_LIMIT, checked};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct AnItem {
    /// Such as `alice@unimi/reports/q3.csv`. An owner may leave out its own name.
    item: String,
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
    /// Words that the name or the attributes must all hold.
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

/// A card is a secret file, so it is used from the command line alone.
fn acting_as(roles: Vec<Label>) -> Persona {
    Persona { roles, card: None }
}

fn search(it: Searching) -> Result<Command> {
    let search = Search {
        words: it.word,
        filter: it.r#where,
        after: it.after,
        limit: it.limit.unwrap_or(DEFAULT_LIMIT),
    };
    Ok(Command::Search(checked(search)?, acting_as(it.role)))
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

fn adjust(Adjustment { name, of, add, set }: Adjustment) -> Result<Command> {
    let change = match (add, set) {
        (Some(amount), None) => Change::Add(amount),
        (None, Some(value)) => Change::Set(value),
        _ => return Err(Error::bad_input("give either `add` or `set`")),
    };
    Ok(Command::Adjust { name, of, change })
}

impl Site for Daemon {
    const PAGE: &[Asset] = page_files![
        "main.js",
        "main.css",
        "search.js",
        "downloads.js",
        "publish.js",
        "items.js",
        "placing.js",
        "readers.js",
        "editor.js",
        "policy.js",
        "usage.js",
        "node.js",
    ];

    fn door(&self) -> &HttpListener {
        &self.door
    }

    fn api() -> Api<Self> {
        let api = Api::default()
            .command::<_, Status>(Route::get("/status", "Show this node"), |Nothing {}| {
                Ok(Command::Status)
            })
            .command::<_, Diagnosis>(
                Route::get(
                    "/doctor",
                    "Check clock, reachability, certificates and disk",
                ),
                |Nothing {}| Ok(Command::Doctor),
            )
            .command::<_, Found>(
                Route::get("/search", "Find the items that you may see"),
                search,
            )
            .command::<_, Held>(
                Route::get("/items", "List what this node has published or hosts"),
                |Nothing {}| Ok(Command::List),
            )
            .command::<_, Replicas>(
                Route::get("/replicas", "Show an item's replicas"),
                |AnItem { item }| Ok(Command::ItemStatus(item)),
            )
            .command::<_, Versions>(
                Route::get("/versions", "List the versions of an item that are kept"),
                |Asking { item, role }| Ok(Command::Versions(item, acting_as(role))),
            )
            .command::<_, Explained>(
                Route::get(
                    "/explain",
                    "Say which rule decides whether you may get an item",
                ),
                |Explaining {
                     item,
                     version,
                     role,
                 }| {
                    let persona = acting_as(role);
                    Ok(Command::Explain {
                        item,
                        version,
                        persona,
                    })
                },
            )
            .command::<_, ShownTerms>(
                Route::get("/terms", "Show the terms to accept before using an item"),
                |Asking { item, role }| Ok(Command::Terms(item, acting_as(role))),
            )
            .command::<_, Schemas>(
                Route::get("/schemas", "List this node's schemas"),
                |Nothing {}| Ok(Command::Schemas),
            )
            .command::<_, Usage>(
                Route::get("/usage", "Show your quotas, credit and wall"),
                |Nothing {}| Ok(Command::Usage),
            )
            .command::<_, Replicas>(
                Route::post("/place", "Have the network keep replicas of your item"),
                cli::place,
            )
            .command::<_, Done>(
                Route::post("/remove", "Remove your item, or one version of it"),
                |AVersion { item, version }| Ok(Command::Remove { item, version }),
            )
            .command::<_, Done>(
                Route::post("/confirm", "Keep up an obligation"),
                |AnObligation { name }| Ok(Command::Confirm(nfc(&name).into())),
            )
            .command::<_, Adjusted>(Route::post("/adjust", "Change a mutable attribute"), adjust)
            .command::<_, Scrubbed>(
                Route::post("/scrub", "Check the store against its hashes"),
                |Nothing {}| Ok(Command::Scrub),
            );
        let api = api.operation(
            Route::get("/audit", "List the newest events on your items"),
            |daemon, query: AuditQuery, _| {
                query.list(daemon, |filter, cursor| {
                    let item = filter.item.as_ref().map(ItemName::to_string);
                    Command::Trail {
                        item,
                        filter,
                        cursor,
                    }
                })
            },
        );
        files::routes(policy::routes(api))
    }

    fn readiness(&self) -> Result<()> {
        self.store.check_present()?;
        let state = self.state();
        state.trust.check_current(&state.me, self.now())?;
        let detached = || Error::unavailable("it is not attached to a supernode");
        self.uplink.supernode().map(drop).ok_or_else(detached)
    }

    fn measure(&self, metrics: &mut Exposition) {
        self.expose(metrics);
    }
}
