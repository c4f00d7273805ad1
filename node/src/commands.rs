//! What the command line can ask of the running node.

use std::sync::Arc;

use phera_net::control::{Meter, Service, to_value};
use phera_policy::usage::Change;
use phera_wire::audit::Event;
use phera_wire::message::{Confirm, Search, TrailCursor, TrailFilter};
use phera_wire::{Bundle, ItemName, Label, Layout, PolicyText, ReplicationSpec, Result};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::daemon::Daemon;
use crate::documents::Preview;
use crate::get::Get;
use crate::persona::Persona;
use crate::publish::Publish;
use crate::put::Put;
use crate::reports::{Done, Held, HeldItem, ShownPolicy, Status};

/// Items are named as the user typed them, since only the daemon knows whose "own" they would be.
#[derive(Serialize, Deserialize)]
pub(crate) enum Command {
    Status,
    ItemStatus(String),
    List,
    Publish(Publish),
    Search(Search, Persona),
    Get(Get),
    Place {
        item: String,
        wish: ReplicationSpec,
        dry_run: bool,
    },
    Remove {
        item: String,
        version: Option<u64>,
    },
    Explain {
        item: String,
        version: Option<u64>,
        persona: Persona,
    },
    Versions(String, Persona),
    SetPolicy {
        item: Option<String>,
        policy: PolicyText,
    },
    ShowPolicy(Option<String>),
    Scrub,
    Put(Put),
    Usage,
    Terms(String, Persona),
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
    Preview(Preview),
}

impl Service for Daemon {
    type Command = Command;

    async fn handle(self: Arc<Self>, command: Command, meter: Meter) -> Result<Value> {
        let change = self.change_of(&command);
        let outcome = self.clone().run(command, meter).await;
        if let Some(change) = change {
            self.trail.record(
                &outcome
                    .as_ref()
                    .err()
                    .into_iter()
                    .fold(change, Event::refused),
            );
        }
        outcome
    }

    fn close(&self) {
        if let Err(error) = self.trail.sync() {
            tracing::error!("{error}");
        }
        self.db.close();
    }
}

impl Daemon {
    async fn run(self: Arc<Self>, command: Command, meter: Meter) -> Result<Value> {
        let name = |text: &str| self.item_name(text);
        match command {
            Command::Status => to_value(self.status()),
            Command::ItemStatus(item) => to_value(self.item_status(name(&item)?).await?),
            Command::Doctor => to_value(self.diagnose().await),
            Command::List => to_value(self.held()),
            Command::Publish(publish) => to_value(self.publish(publish, meter).await?),
            Command::Search(search, persona) => to_value(self.search(search, &persona).await?),
            Command::Get(get) => to_value(self.metrics.got(self.get(get, meter).await)?),
            Command::Place {
                item,
                wish,
                dry_run,
            } => to_value(self.place(name(&item)?, wish, dry_run, &meter).await?),
            Command::Remove { item, version } => {
                to_value(self.remove(&name(&item)?, version).await?)
            }
            Command::Explain {
                item,
                version,
                persona,
            } => to_value(self.explain(name(&item)?, version, persona).await?),
            Command::Versions(item, persona) => {
                to_value(self.versions(name(&item)?, persona).await?)
            }
            Command::SetPolicy { item: None, policy } => {
                to_value(self.set_node_policy(policy).await?)
            }
            Command::SetPolicy {
                item: Some(item),
                policy,
            } => to_value(self.set_item_policy(&name(&item)?, policy).await?),
            Command::ShowPolicy(item) => {
                to_value(self.policy_of(item.as_deref().map(name).transpose()?)?)
            }
            Command::Put(put) => to_value(self.put(put, meter).await?),
            Command::Usage => to_value(self.usage().await?),
            Command::Terms(item, persona) => to_value(self.terms(name(&item)?, persona).await?),
            Command::Confirm(name) => {
                self.request(Confirm { name: name.clone() }).await?;
                to_value(Done {
                    done: format!("confirmed {name:?}"),
                    version: None,
                    unreached: Vec::new(),
                })
            }
            Command::Adjust { name, of, change } => {
                to_value(self.adjust(&name, &of, change).await?)
            }
            Command::Scrub => to_value(self.scrub(&meter).await?),
            Command::AddSchema {
                name,
                bundle,
                policy,
            } => to_value(self.add_schema(name, bundle, policy).await?),
            Command::SetSchemaPolicy { name, policy } => {
                to_value(self.set_schema_policy(&name, policy).await?)
            }
            Command::ShowSchemaPolicy(name) => to_value(ShownPolicy {
                version: None,
                policy: self.state().schema(&name)?.policy.text.clone(),
            }),
            Command::RemoveSchema(name) => to_value(self.remove_schema(&name)?),
            Command::Schemas => to_value(self.schemas()?),
            Command::Preview(preview) => to_value(self.preview(preview).await?),
            Command::Offline => to_value(self.offline_status().await?),
            Command::Trail {
                item,
                filter,
                cursor,
            } => {
                let item = item.as_deref().map(name).transpose()?;
                to_value(
                    self.read_trail(TrailFilter { item, ..filter }, cursor)
                        .await?,
                )
            }
            Command::VerifyTrail => to_value(self.verify_trail().await?),
        }
    }

    pub(crate) fn item_name(&self, text: &str) -> Result<ItemName> {
        ItemName::resolve(text.trim_end_matches('/'), self.state().me.name())
    }

    fn status(&self) -> Status {
        let (warnings, resources, held) = (self.warnings(), self.resources(), self.held().items);
        let state = self.state();
        Status {
            member: state.me.name().clone(),
            supernode: self.uplink.supernode(),
            network: state.me.issuer().network.clone(),
            key: state.me.key.to_string(),
            pid: std::process::id(),
            addresses: self.overlay.addresses(&self.settings),
            attrs: state.me.profile.attrs.to_json(),
            roles: state.me.profile.roles.iter().cloned().collect(),
            holds: state
                .trust
                .roles()
                .held(state.me.attributes())
                .into_iter()
                .collect(),
            credential_expires: state.me.expires.to_string(),
            policy_version: state.policy.claim.version,
            items: held.iter().filter(|item| item.own).count(),
            replicas: held.iter().filter(|item| !item.own).count(),
            used: resources.used,
            free: resources.free,
            sending: self.upload_slots.in_use(),
            warnings,
            links: self.door.links(),
        }
    }

    fn held(&self) -> Held {
        let state = self.state();
        let items = state.catalog.rows().filter_map(|row| {
            let own = state.owns(&row.item);
            let shown = if own {
                row.item.latest()
            } else {
                row.held_versions().last()
            }?;
            Some(HeldItem {
                item: row.item.name().clone(),
                version: shown.manifest.version,
                size: shown.manifest.size,
                folder: matches!(shown.manifest.layout, Layout::Folder { .. }),
                attrs: shown.manifest.attrs.to_json(),
                own,
                schema: row.item.schema().cloned(),
                damaged: !row.has(shown) && shown.manifest.version <= row.item.signed_in(),
                wanted: row.item.wanted(),
                versions: row
                    .held_versions()
                    .map(|version| version.manifest.version)
                    .collect(),
            })
        });
        Held {
            items: items.collect(),
        }
    }

    fn policy_of(&self, item: Option<ItemName>) -> Result<ShownPolicy> {
        let state = self.state();
        Ok(match item {
            None => ShownPolicy {
                version: Some(state.policy.claim.version),
                policy: state.policy.claim.policy.text.clone(),
            },
            Some(item) => {
                let record = state.own_item(&item)?.item.record();
                ShownPolicy {
                    version: Some(record.revision),
                    policy: record.policy.text,
                }
            }
        })
    }
}
