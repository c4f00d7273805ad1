//! The schemas that this node has registered. A schema's policy covers all its instances.

use std::sync::Arc;

use phera_net::terminal::{count, list};
use phera_wire::message::Register;
use phera_wire::{Bundle, Error, ItemName, Label, PolicyText, Result, Schema};

use super::bundles::Bundles;
use super::documents::DocumentChecks;
use super::policies::parse_schema_policy;
use crate::reports::{Done, SchemaRow, Schemas};
use crate::state::{Edit, Records, SharedState, Signer, State, tables};
use crate::store::blocking;
use crate::uplink::Uplink;
use crate::views;

const MAX_SCHEMAS: usize = 1000;

pub(crate) struct SchemaRegistry {
    state: Arc<SharedState>,
    records: Arc<Records>,
    bundles: Arc<Bundles>,
    documents: Arc<DocumentChecks>,
    uplink: Arc<Uplink>,
    signer: Signer,
}

impl SchemaRegistry {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        records: &Arc<Records>,
        bundles: &Arc<Bundles>,
        documents: &Arc<DocumentChecks>,
        uplink: &Arc<Uplink>,
        signer: &Signer,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            records: records.clone(),
            bundles: bundles.clone(),
            documents: documents.clone(),
            uplink: uplink.clone(),
            signer: signer.clone(),
        })
    }

    /// Adding the same files again changes only the policy, if one is given.
    pub(crate) async fn add(
        &self,
        name: Label,
        bundle: Bundle,
        policy: Option<PolicyText>,
    ) -> Result<Done> {
        let (digest, files, bundle) = (bundle.digest(), bundle.files.len(), Arc::new(bundle));
        let earlier = self
            .state
            .read()
            .schemas
            .get(&name)
            .map(|it| it.policy.clone());
        let policy = policy.or(earlier).unwrap_or_default();
        self.check_policy(bundle.clone(), &policy).await?;
        let check_room = |state: &State| match state.schemas.get(&name) {
            Some(earlier) if earlier.bundle == digest => Ok(()),
            Some(_) => check_unused(state, &name, "register the new files under another name"),
            // After a restore, items can name a schema that is not registered. Registering
            // it afresh would replace the policy that hides parts of them.
            None if state.instances(&name).next().is_some() => {
                check_unused(state, &name, "register these files under another name")
            }
            None if state.schemas.len() < MAX_SCHEMAS => Ok(()),
            None => Err(Error::failed(
                "this node has as many schemas as one may; remove some",
            )),
        };
        check_room(&self.state.read())?;
        let signed = self.signer.sign(&*bundle);
        self.uplink.request(Register(signed.clone())).await?;
        let mut changed = Vec::new();
        self.state.edit(|state| {
            check_room(state)?;
            let schema = Schema {
                name: name.clone(),
                bundle: digest,
                policy,
            };
            let mut edit = self.records.with_schema(state, schema)?;
            edit.batch.put(&tables::BUNDLES, &digest, &signed);
            changed = edit.items();
            Ok(edit)
        })?;
        let done = format!("registered the schema {name} ({})", count(files, "file"));
        self.announced(done, &changed).await
    }

    pub(crate) async fn set_policy(&self, name: &str, policy: PolicyText) -> Result<Done> {
        let schema = self.state.read().schema(name)?.clone();
        self.check_policy(self.bundles.own(schema.bundle)?, &policy)
            .await?;
        let mut changed = Vec::new();
        self.state.edit(|state| {
            check_unchanged(state, &schema)?;
            let edit = self
                .records
                .with_schema(state, Schema { policy, ..schema })?;
            changed = edit.items();
            Ok(edit)
        })?;
        let instances = count(changed.len(), "instance");
        let done = format!("the new policy of the schema {name} is in force, for {instances}");
        self.announced(done, &changed).await
    }

    /// Warns of the rules in force that miss a schema's instances only because of a namespace.
    pub(crate) async fn view_warnings(&self, name: &str) -> Result<Vec<String>> {
        let schema = self.state.read().schema(name)?.clone();
        Ok(self.documents.review_instances(&schema).await)
    }

    /// Refuses what [`Self::set_policy`] would, and warns as [`Self::view_warnings`] then would.
    pub(crate) async fn try_policy(&self, name: &str, policy: PolicyText) -> Result<Vec<String>> {
        let schema = self.state.read().schema(name)?.clone();
        self.check_policy(self.bundles.own(schema.bundle)?, &policy)
            .await?;
        Ok(self
            .documents
            .review_instances(&Schema { policy, ..schema })
            .await)
    }

    async fn check_policy(&self, bundle: Arc<Bundle>, policy: &PolicyText) -> Result<()> {
        let document = parse_schema_policy(policy)?;
        let checked = bundle.clone();
        blocking(move || views::check_bundle(&checked)).await??;
        self.documents.check_view(Some(bundle), &document).await
    }

    pub(crate) fn remove(&self, name: &str) -> Result<Done> {
        self.state.edit(|state| {
            let (name, mut edit) = (state.schema(name)?.name.clone(), Edit::default());
            check_unused(state, &name, "remove those first")?;
            edit.batch.delete(&tables::SCHEMAS, &name);
            edit.also = Some(Box::new(move |state| drop(state.schemas.remove(&name))));
            Ok(edit)
        })?;
        Ok(Done {
            done: format!("removed the schema {name}"),
            version: None,
            unreached: Vec::new(),
        })
    }

    pub(crate) fn list(&self) -> Result<Schemas> {
        let state = self.state.read();
        let row = |schema: &Schema| {
            let bundle = self.bundles.own(schema.bundle)?;
            Ok(SchemaRow {
                schema: schema.name.clone(),
                root: bundle.root.clone(),
                files: bundle.files.keys().cloned().collect(),
                instances: state.instances(&schema.name).count(),
            })
        };
        Ok(Schemas {
            schemas: state.schemas.values().map(row).collect::<Result<_>>()?,
        })
    }

    async fn announced(&self, done: String, changed: &[ItemName]) -> Result<Done> {
        Ok(Done {
            done,
            version: None,
            unreached: self.uplink.announce(changed).await?,
        })
    }
}

/// Refuses a change that was checked against a schema's files, if the name has since been given to
/// others.
pub(super) fn check_unchanged<'a>(state: &'a State, checked: &Schema) -> Result<&'a Schema> {
    let now = state.schema(checked.name.as_str())?;
    match now.bundle == checked.bundle {
        true => Ok(now),
        false => Err(Error::stale("the schema was replaced meanwhile; try again")),
    }
}

fn check_unused(state: &State, name: &Label, advice: &str) -> Result<()> {
    match &users_of(state, name)[..] {
        [] => Ok(()),
        users => Err(Error::bad_input(format_args!(
            "the schema {name} is in use, by {}{}; {advice}",
            list(users.iter().take(3)),
            if users.len() > 3 { " and others" } else { "" }
        ))),
    }
}

/// The items and other schemas that would be broken without this one.
fn users_of(state: &State, name: &Label) -> Vec<String> {
    let requires = |policy: &PolicyText| {
        let rules = state.trust.rules(policy);
        rules
            .view()
            .is_some_and(|it| it.required_schemas().iter().any(|it| it == name.as_str()))
    };
    let items = state.own_items().map(|row| &row.item).filter(|item| {
        item.schema() == Some(name) || item.has_views() && requires(&item.record().policy)
    });
    let others = state
        .schemas
        .values()
        .filter(|it| it.name != *name && requires(&it.policy));
    let others = others.map(|schema| format!("the schema {}", schema.name));
    items
        .map(|item| item.name().to_string())
        .chain(others)
        .collect()
}
