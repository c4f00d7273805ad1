//! The schemas that this node has registered, and the bundles that its replicas need.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use phera_net::terminal::{count, list};
use phera_policy::{Block, Document};
use phera_wire::message::{GetSchema, Register};
use phera_wire::{
    Bundle, Digest, Error, Item, ItemName, Label, PolicyText, Result, Schema, Signed,
};

use crate::daemon::{Daemon, Edit};
use crate::records::check_not_the_networks;
use crate::reports::{Done, SchemaRow, Schemas};
use crate::state::{self, Row, State};
use crate::transfer::blocking;
use crate::view;

const MAX_SCHEMAS: usize = 1000;
const FETCH_RETRY: Duration = Duration::from_secs(2);

impl State {
    pub(crate) fn schema(&self, name: &str) -> Result<&Schema> {
        let found = name
            .parse()
            .ok()
            .and_then(|name: Label| self.schemas.get(&name));
        found.ok_or_else(|| {
            Error::not_found(format_args!(
                "this node has no schema {name:?}; `phera-node schema add {name} ROOT.xsd` registers one"
            ))
        })
    }

    fn own_items(&self) -> impl Iterator<Item = &Row> {
        let own = self.catalog.rows().filter(|row| self.owns(&row.item));
        own.filter(|row| row.item.latest().is_some())
    }

    fn instances<'a>(&'a self, name: &'a Label) -> impl Iterator<Item = &'a Row> {
        self.own_items()
            .filter(move |row| row.item.schema() == Some(name))
    }

    /// The items and other schemas that would be broken without this one.
    fn users_of(&self, name: &Label) -> Vec<String> {
        let requires = |policy: &PolicyText| {
            let rules = self.trust.rules(policy);
            rules
                .view()
                .is_some_and(|it| it.required_schemas().iter().any(|it| it == name.as_str()))
        };
        let items = self.own_items().map(|row| &row.item).filter(|item| {
            item.schema() == Some(name) || item.has_views() && requires(&item.record().policy)
        });
        let others = self
            .schemas
            .values()
            .filter(|it| it.name != *name && requires(&it.policy));
        let others = others.map(|schema| format!("the schema {}", schema.name));
        items
            .map(|item| item.name().to_string())
            .chain(others)
            .collect()
    }

    fn check_unused(&self, name: &Label, advice: &str) -> Result<()> {
        match &self.users_of(name)[..] {
            [] => Ok(()),
            users => Err(Error::bad_input(format_args!(
                "the schema {name} is in use, by {}{}; {advice}",
                list(users.iter().take(3)),
                if users.len() > 3 { " and others" } else { "" }
            ))),
        }
    }
}

impl Daemon {
    /// Adding the same files again changes only the policy, if one is given.
    pub(crate) async fn add_schema(
        &self,
        name: Label,
        bundle: Bundle,
        policy: Option<PolicyText>,
    ) -> Result<Done> {
        let (digest, files, bundle) = (bundle.digest(), bundle.files.len(), Arc::new(bundle));
        let earlier = self.state().schemas.get(&name).map(|it| it.policy.clone());
        let policy = policy.or(earlier).unwrap_or_default();
        self.check_schema_policy(bundle.clone(), &policy).await?;
        let check_room = |state: &State| match state.schemas.get(&name) {
            Some(earlier) if earlier.bundle == digest => Ok(()),
            Some(_) => state.check_unused(&name, "register the new files under another name"),
            // Its policy would be lost, and with it what the instances hide.
            None if state.instances(&name).next().is_some() => {
                state.check_unused(&name, "register these files under another name")
            }
            None if state.schemas.len() < MAX_SCHEMAS => Ok(()),
            None => Err(Error::failed(
                "this node has as many schemas as one may; remove some",
            )),
        };
        check_room(&self.state())?;
        let signed = Signed::new(&*bundle, &self.identity, self.state().trust.network());
        self.request(Register(signed.clone())).await?;
        let mut changed = Vec::new();
        self.edit(|state| {
            check_room(state)?;
            let schema = Schema {
                name: name.clone(),
                bundle: digest,
                policy,
            };
            let mut edit = self.with_schema(state, schema)?;
            edit.batch.put(&state::BUNDLES, &digest, &signed);
            changed = edit.items();
            Ok(edit)
        })?;
        let done = format!("registered the schema {name} ({})", count(files, "file"));
        self.announced(done, &changed).await
    }

    pub(crate) async fn set_schema_policy(&self, name: &str, policy: PolicyText) -> Result<Done> {
        let schema = self.state().schema(name)?.clone();
        self.check_schema_policy(self.own_bundle(schema.bundle)?, &policy)
            .await?;
        let mut changed = Vec::new();
        self.edit(|state| {
            check_unchanged(state, &schema)?;
            let edit = self.with_schema(state, Schema { policy, ..schema })?;
            changed = edit.items();
            Ok(edit)
        })?;
        let instances = count(changed.len(), "instance");
        let done = format!("the new policy of the schema {name} is in force, for {instances}");
        self.announced(done, &changed).await
    }

    /// Saves a schema and signs every instance's record anew, as one change.
    pub(crate) fn with_schema(&self, state: &State, schema: Schema) -> Result<Edit> {
        let revise = |row: &Row| {
            let mut record = row.item.record();
            let is_same = record.schema.replace(schema.clone()).as_ref() == Some(&schema);
            (!is_same).then(|| self.sign_record(state, &state.policy, record, &row.held))
        };
        let mut edit = Edit {
            rows: state
                .instances(&schema.name)
                // After a restore, the name may have stood for other files in some of them.
                .filter(|row| row.item.schema_bundle() == Some(schema.bundle))
                .filter_map(revise)
                .collect::<Result<_>>()?,
            ..Edit::default()
        };
        edit.batch.put(&state::SCHEMAS, &schema.name, &schema);
        edit.also = Some(Box::new(|state| {
            drop(state.schemas.insert(schema.name.clone(), schema))
        }));
        Ok(edit)
    }

    async fn check_schema_policy(&self, bundle: Arc<Bundle>, policy: &PolicyText) -> Result<()> {
        let document = policy.parse()?;
        check_not_the_networks(&document)?;
        let is_foreign = |block: &Block| !crate::records::ITEM_BLOCKS.contains(block);
        if let Some(block) = document.blocks().find(is_foreign) {
            return Err(Error::bad_input(format_args!(
                "`{block}` belongs in the node's own policy, and not in a schema's"
            )));
        }
        let checked = bundle.clone();
        blocking(move || view::check_bundle(&checked)).await??;
        self.check_view(Some(bundle), &document).await
    }

    /// Refuses a `view` whose rules could never match, or that requires an unknown schema.
    pub(crate) async fn check_view(
        &self,
        schema: Option<Arc<Bundle>>,
        policy: &Document,
    ) -> Result<()> {
        let Some(rules) = policy.view().cloned() else {
            return Ok(());
        };
        for name in rules.required_schemas() {
            self.state().schema(name).map_err(Error::bad_input)?;
        }
        blocking(move || view::check_rules(schema.as_deref(), &rules)).await?
    }

    pub(crate) fn remove_schema(&self, name: &str) -> Result<Done> {
        self.edit(|state| {
            let (name, mut edit) = (state.schema(name)?.name.clone(), Edit::default());
            state.check_unused(&name, "remove those first")?;
            edit.batch.delete(&state::SCHEMAS, &name);
            edit.also = Some(Box::new(move |state| drop(state.schemas.remove(&name))));
            Ok(edit)
        })?;
        Ok(Done {
            done: format!("removed the schema {name}"),
            version: None,
            unreached: Vec::new(),
        })
    }

    pub(crate) fn schemas(&self) -> Result<Schemas> {
        let state = self.state();
        let row = |schema: &Schema| {
            let bundle = self.own_bundle(schema.bundle)?;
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
            unreached: self.announce(changed).await?,
        })
    }

    fn stored_bundle(&self, digest: Digest) -> Result<Option<Arc<Bundle>>> {
        let signed = self.db.get(&state::BUNDLES, &digest)?;
        signed
            .map(|signed| signed.unverified().map(Arc::new))
            .transpose()
    }

    pub(crate) fn own_bundle(&self, digest: Digest) -> Result<Arc<Bundle>> {
        self.stored_bundle(digest)?.ok_or_else(|| {
            Error::failed("a schema's files are missing from this node; add the schema again")
        })
    }

    /// A bundle that the record of `item` names, from the supernode if it is not yet here.
    pub(crate) async fn bundle(&self, item: &ItemName, digest: Digest) -> Result<Arc<Bundle>> {
        if let Some(bundle) = self.stored_bundle(digest)? {
            return Ok(bundle);
        }
        let item = item.clone();
        let signed = self
            .request(GetSchema {
                item,
                bundle: digest,
            })
            .await?;
        // The owner's signature on the record covers the digest.
        let bundle = signed.unverified().ok().filter(|it| it.digest() == digest);
        let bundle = bundle.ok_or_else(|| Error::failed("the supernode sent another schema"))?;
        let mut edit = Edit::default();
        edit.batch.put(&state::BUNDLES, &digest, &signed);
        edit.is_quiet = true;
        self.edit(|_| Ok(edit)).map(|()| Arc::new(bundle))
    }

    pub(crate) async fn fetch_bundles(&self, item: &Item) -> Result<()> {
        for digest in item.bundles() {
            self.bundle(item.name(), digest).await?;
        }
        Ok(())
    }

    /// Deletes the bundles that nothing names. Only at the start is none on its way to being named.
    pub(crate) fn drop_unused_bundles(&self) -> Result<()> {
        self.edit(|state| {
            let held = state
                .catalog
                .rows()
                .filter(|row| !row.held.is_empty() || state.owns(&row.item));
            let mut used: BTreeSet<_> = held.flat_map(|row| row.item.bundles()).collect();
            used.extend(state.schemas.values().map(|schema| schema.bundle));
            let mut edit = Edit {
                is_withdrawal: true,
                ..Edit::default()
            };
            self.db.scan(&state::BUNDLES, |digest, _| {
                if !used.contains(&digest) {
                    edit.batch.delete(&state::BUNDLES, &digest);
                }
                Ok(())
            })?;
            Ok(edit)
        })
    }

    /// Fetches the bundles that newer records of its replicas have come to name.
    pub(crate) async fn keep_bundles(self: Arc<Self>) {
        loop {
            let typed: Vec<Arc<Item>> = {
                let state = self.state();
                let held = state.catalog.rows().filter(|row| !row.held.is_empty());
                let mut seen = BTreeSet::new();
                let adds_one = |item: &Arc<Item>| {
                    let known = seen.len();
                    seen.extend(item.bundles());
                    seen.len() > known
                };
                held.map(|row| row.item.clone()).filter(adds_one).collect()
            };
            let mut is_done = true;
            for item in typed {
                is_done &= self.fetch_bundles(&item).await.is_ok();
            }
            if is_done {
                self.retyped.notified().await;
            }
            tokio::time::sleep(FETCH_RETRY).await;
        }
    }
}

/// What was checked against a schema's files holds only while the name still stands for those.
pub(crate) fn check_unchanged<'a>(state: &'a State, checked: &Schema) -> Result<&'a Schema> {
    let now = state.schema(checked.name.as_str())?;
    match now.bundle == checked.bundle {
        true => Ok(now),
        false => Err(Error::stale("the schema was replaced meanwhile; try again")),
    }
}
