//! The commands that come over the control socket, and which part of the service answers each.
//! This is where results become JSON.

use phera_net::control::{Meter, to_value};
use phera_policy::usage::Change;
use phera_wire::message::{Search, TrailCursor, TrailFilter};
use phera_wire::{Bundle, Label, PolicyText, ReplicationSpec, Result};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::api::Service;
use super::files::{GetToPath, PreviewPath, PublishPath, PutPath};
use super::sharing::{ShareRequest, UnshareRequest};
use crate::uplink::ActingAs;

/// A command may meet a daemon of another release, so the names in its JSON never change.
#[derive(Serialize, Deserialize)]
pub(crate) enum Command {
    Status,
    ItemStatus(String),
    List,
    Publish(PublishPath),
    Search(Search, ActingAs),
    Get(GetToPath),
    Place {
        item: String,
        #[serde(rename = "wish")]
        spec: ReplicationSpec,
        dry_run: bool,
    },
    Remove {
        item: String,
        version: Option<u64>,
    },
    Explain {
        item: String,
        version: Option<u64>,
        #[serde(rename = "persona")]
        acting_as: ActingAs,
    },
    Versions(String, ActingAs),
    SetPolicy {
        item: Option<String>,
        policy: PolicyText,
    },
    ShowPolicy(Option<String>),
    Share(ShareRequest),
    Unshare(UnshareRequest),
    Scrub,
    Put(PutPath),
    Usage,
    Terms(String, ActingAs),
    Confirm(String),
    Adjust {
        name: String,
        of: String,
        change: Change,
    },
    Offline,
    /// One page of the events on this member's items. Start from the default cursor.
    Trail {
        item: Option<String>,
        filter: TrailFilter,
        cursor: TrailCursor,
    },
    VerifyTrail,
    Doctor,
    AddSchema {
        name: Label,
        bundle: Bundle,
        policy: Option<PolicyText>,
    },
    SetSchemaPolicy {
        name: String,
        policy: PolicyText,
    },
    ShowSchemaPolicy(String),
    RemoveSchema(String),
    Schemas,
    Preview(PreviewPath),
    ItemAccess(String),
    MemberAccess(String),
    UsageAs(ActingAs),
    ConfirmAs(String, ActingAs),
    Reconnect(Option<String>),
    RehearsePolicy {
        item: Option<String>,
        policy: PolicyText,
    },
    RehearseSchemaPolicy {
        name: String,
        policy: PolicyText,
    },
}

pub(crate) async fn answer(service: &Service, command: Command, meter: Meter) -> Result<Value> {
    let Service {
        files,
        search,
        items,
        policies,
        schemas,
        usage,
        trail,
        ..
    } = service;
    match command {
        Command::Get(get) => to_value(files.get(get, meter).await?),
        Command::Publish(publish) => to_value(files.publish(publish, meter).await?),
        Command::Put(put) => to_value(files.put(put, meter).await?),
        Command::Preview(preview) => to_value(files.preview(preview).await?),

        Command::Search(query, acting_as) => to_value(search.search(query, &acting_as).await?),
        Command::Explain {
            item,
            version,
            acting_as,
        } => to_value(search.explain(&item, version, acting_as).await?),
        Command::Versions(item, acting_as) => to_value(search.versions(&item, acting_as).await?),
        Command::Terms(item, acting_as) => to_value(search.terms(&item, acting_as).await?),

        Command::List => to_value(items.list()),
        Command::ItemStatus(item) => to_value(items.replicas(&item).await?),
        Command::Place {
            item,
            spec,
            dry_run,
        } => to_value(items.place(&item, spec, dry_run, &meter).await?),
        Command::Remove { item, version } => to_value(items.remove(&item, version).await?),
        Command::Scrub => to_value(items.scrub(&meter).await?),

        Command::SetPolicy { item, policy } => {
            to_value(policies.set(item.as_deref(), policy).await?)
        }
        Command::RehearsePolicy { item, policy } => {
            to_value(policies.rehearse(item.as_deref(), policy).await?)
        }
        Command::ShowPolicy(item) => to_value(policies.show(item.as_deref())?),
        Command::Share(request) => to_value(service.sharing.share(request).await?),
        Command::Unshare(request) => to_value(service.sharing.unshare(request).await?),

        Command::ItemAccess(item) => to_value(service.access.of_item(&item).await?),
        Command::MemberAccess(party) => to_value(service.access.of_member(&party).await?),

        Command::Schemas => to_value(schemas.list()?),
        Command::AddSchema {
            name,
            bundle,
            policy,
        } => to_value(schemas.add(name, bundle, policy).await?),
        Command::RemoveSchema(name) => to_value(schemas.remove(&name).await?),
        Command::SetSchemaPolicy { name, policy } => {
            to_value(schemas.set_policy(&name, policy).await?)
        }
        Command::RehearseSchemaPolicy { name, policy } => {
            to_value(schemas.rehearse_policy(&name, policy).await?)
        }
        Command::ShowSchemaPolicy(name) => to_value(schemas.show_policy(&name)?),

        Command::Usage => to_value(usage.usage().await?),
        Command::Confirm(name) => to_value(usage.confirm(name).await?),
        Command::UsageAs(card) => to_value(usage.usage_as(&card).await?),
        Command::ConfirmAs(name, card) => to_value(usage.confirm_as(name, &card).await?),
        Command::Adjust { name, of, change } => to_value(usage.adjust(&name, &of, change).await?),

        Command::Trail {
            item,
            filter,
            cursor,
        } => to_value(trail.page(item.as_deref(), filter, cursor).await?),
        Command::VerifyTrail => to_value(trail.verify().await?),

        Command::Status => to_value(service.status.status()),
        Command::Doctor => to_value(service.health.diagnose().await),
        Command::Reconnect(address) => {
            to_value(service.network.reconnect(address.as_deref()).await?)
        }
        Command::Offline => to_value(service.offline.status().await?),
    }
}
