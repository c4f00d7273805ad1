//! Changing the node's own items and policy. Each change is a newly signed record.

use phera_policy::{Action, Block, Document};
use phera_wire::{
    Cover, Dossier, Error, ItemName, ItemRecord, NodePolicy, PolicyText, Result, Schema, Signed,
};

use crate::daemon::{Daemon, Edit};
use crate::reports::Done;
use crate::state::{self, OwnPolicy, Row, State};

/// The blocks that an owner writes for its items.
pub(crate) const ITEM_BLOCKS: [Block; 3] = [Block::Access, Block::Placement, Block::Offline];

impl Daemon {
    /// Signs `record` as the item's next revision, with the node's present credential and defaults.
    pub(crate) fn sign_record(
        &self,
        state: &State,
        policy: &OwnPolicy,
        mut record: ItemRecord,
        held: &[phera_wire::BlobId],
    ) -> Result<Row> {
        self.check_recalled()?;
        record.revision += 1;
        record.defaults = defaults_for(state, policy, &record);
        let of_schema = record
            .schema
            .as_ref()
            .map(|it| state.trust.rules(&it.policy))
            .unwrap_or_default();
        let [own, defaults] =
            [&record.policy, &record.defaults].map(|text| state.trust.rules(text));
        let mut access: Vec<_> = [&of_schema, &own]
            .iter()
            .filter_map(|it| it.written(Block::Access))
            .collect();
        access.extend(
            defaults
                .written(Block::Access)
                .filter(|_| access.is_empty()),
        );
        if !access.is_empty() && access.iter().all(|access| access.may_permit(Action::Put)) {
            record.shared = true;
            record.wish.get_or_insert_default();
        }
        let views: Vec<_> = of_schema.view().into_iter().chain(own.view()).collect();
        let required = views.iter().flat_map(|view| view.required_schemas());
        let earlier = std::mem::take(&mut record.outputs);
        for name in required {
            match state.schema(name) {
                Ok(schema) => record.outputs.extend([schema.bundle]),
                // After a restore, a record may know of a schema that the node does not.
                Err(_) if !earlier.is_empty() => record.outputs.extend(&earlier),
                Err(error) => return Err(error),
            }
        }
        let cover = Cover {
            item: record.item.clone(),
        };
        record.cover =
            (!views.is_empty()).then(|| Signed::new(&cover, &self.identity, state.trust.network()));
        // Readers then need no more than the owner's word for what others wrote.
        for edition in record
            .versions
            .iter_mut()
            .filter(|edition| edition.manifest.signer() != state.me.key)
        {
            edition.manifest = Signed::new(
                &edition.manifest.unverified()?,
                &self.identity,
                state.trust.network(),
            );
        }
        let record = Signed::new(&record, &self.identity, state.trust.network());
        let item = state.trust.verify_item(&Dossier {
            record,
            owner: state.me.chain().clone(),
            additions: Vec::new(),
        })?;
        Ok(Row::new(item, held))
    }

    /// What one of the node's items would be after `change`.
    pub(crate) fn revised(
        &self,
        state: &State,
        name: &ItemName,
        change: impl FnOnce(&mut ItemRecord) -> Result<()>,
    ) -> Result<Row> {
        let row = state.own_item(name)?;
        let mut record = row.item.record();
        change(&mut record)?;
        self.sign_record(state, &state.policy, record, &row.held)
    }

    /// New records for the items that an earlier credential or node policy still governs.
    fn outdated(&self, state: &State, policy: &OwnPolicy) -> Result<Vec<Row>> {
        let own = state
            .catalog
            .rows()
            .filter(|row| state.owns(&row.item) && row.item.latest().is_some());
        let is_in_good_standing = state.trust.check_not_revoked(&state.me).is_ok();
        own.filter_map(|row| {
            let (owner, record) = (row.item.owner(), row.item.record());
            let is_outdated = (owner.serial, &owner.profile)
                != (state.me.serial, &state.me.profile)
                || is_in_good_standing && state.trust.check_not_revoked(owner).is_err()
                || record.defaults != defaults_for(state, policy, &record);
            is_outdated.then(|| self.sign_record(state, policy, record, &row.held))
        })
        .collect()
    }

    /// Drops the oldest versions beyond `keep_versions`, and returns their numbers.
    pub(crate) fn trim(&self, record: &mut ItemRecord) -> Vec<u64> {
        let surplus = record
            .versions
            .len()
            .saturating_sub(self.settings.keep_versions);
        record
            .versions
            .drain(..surplus)
            .filter_map(|old| Some(old.manifest.unverified().ok()?.version))
            .collect()
    }

    /// Takes others' puts into the record of one of its own items, once it has the newest.
    pub(crate) fn sign_in(&self, name: &ItemName) -> Result<()> {
        self.edit(|state| match state.own_item(name) {
            Ok(row)
                if !row.item.additions().is_empty()
                    && row.item.latest().is_some_and(|latest| row.has(latest)) =>
            {
                let trim = |record: &mut ItemRecord| {
                    self.trim(record);
                    Ok(())
                };
                self.revised(state, name, trim).map(Edit::of)
            }
            _ => Ok(Edit::default()),
        })
    }

    pub(crate) fn refresh_records(&self) -> Result<()> {
        if self.check_recalled().is_err() {
            return Ok(());
        }
        self.edit(|state| {
            Ok(Edit {
                rows: self.outdated(state, &state.policy)?,
                ..Edit::default()
            })
        })
    }

    pub(crate) async fn set_node_policy(&self, policy: PolicyText) -> Result<Done> {
        check_node_policy(&policy)?;
        self.check_recalled()?;
        let (mut version, mut changed) = (0, Vec::new());
        self.edit(|state| {
            version = state.policy.claim.version + 1;
            let signed = Signed::new(
                &NodePolicy { version, policy },
                &self.identity,
                state.trust.network(),
            );
            let mut edit = Edit::default();
            edit.batch.put(&state::POLICY, &(), &signed);
            let policy = state.read_policy(signed)?;
            edit.rows = self.outdated(state, &policy)?;
            changed = edit.items();
            Ok(Edit {
                also: Some(Box::new(|state| state.policy = policy)),
                ..edit
            })
        })?;
        let done = format!("version {version} of this node's policy is in force");
        Ok(Done {
            done,
            version: Some(version),
            unreached: self.announce(&changed).await?,
        })
    }

    pub(crate) async fn set_item_policy(
        &self,
        name: &ItemName,
        policy: PolicyText,
    ) -> Result<Done> {
        check_item_policy(&policy)?;
        let checked = self.governing(name, None, Some(&policy))?;
        let latest = self
            .state()
            .own_item(name)?
            .item
            .latest()
            .map(|it| it.manifest.clone());
        match (policy.parse()?, &checked.0, latest) {
            // Its schema has vouched for the document, and only the rules are new.
            (document, Some(schema), _) => {
                self.check_view(Some(self.own_bundle(schema.bundle)?), &document)
                    .await?
            }
            (document, None, Some(latest)) if document.view().is_some() => {
                let stored = (&*self.stored_path(&latest)?, latest.layout);
                self.check_document(&checked, stored, name).await?;
            }
            _ => {}
        }
        self.revise(
            name,
            format!("the new policy of {name} is in force"),
            |record| {
                record.policy = policy;
                check_same_schema(record, checked.0.as_ref())
            },
        )
        .await
    }

    /// Removes one version, or the whole item.
    pub(crate) async fn remove(&self, name: &ItemName, version: Option<u64>) -> Result<Done> {
        let done = version.map_or(format!("removed {name}"), |number| {
            format!("removed version {number} of {name}")
        });
        self.revise(name, done, |record| {
            let before = record.versions.len();
            record.versions.retain(|kept| {
                version.is_some_and(|number| {
                    kept.manifest
                        .unverified()
                        .is_ok_and(|kept| kept.version != number)
                })
            });
            if record.versions.len() == before {
                return Err(Error::not_found(format_args!(
                    "{name} has no such version; `phera-node versions {name}` lists them"
                )));
            }
            if record.versions.is_empty() {
                // Publishing the name again starts afresh. The record stays with every supernode.
                (record.policy, record.schema) = Default::default();
                record.wish = record.wish.as_ref().map(|_| Default::default());
            }
            Ok(())
        })
        .await
    }

    pub(crate) async fn revise(
        &self,
        name: &ItemName,
        done: String,
        change: impl FnOnce(&mut ItemRecord) -> Result<()>,
    ) -> Result<Done> {
        self.edit(|state| self.revised(state, name, change).map(Edit::of))?;
        Ok(Done {
            done,
            version: None,
            unreached: self.announce(Some(name)).await?,
        })
    }
}

/// The node's policy, if the item needs a block from it. Hosts see it, so it is left out otherwise.
fn defaults_for(state: &State, policy: &OwnPolicy, record: &ItemRecord) -> PolicyText {
    let own = state.trust.rules(&record.policy);
    let of_schema = record
        .schema
        .as_ref()
        .map(|it| state.trust.rules(&it.policy))
        .unwrap_or_default();
    let is_needed = |block| {
        own.written(block).or(of_schema.written(block)).is_none()
            && policy.rules.written(block).is_some()
    };
    match !record.versions.is_empty() && ITEM_BLOCKS.into_iter().any(is_needed) {
        true => policy.claim.policy.clone(),
        false => PolicyText::default(),
    }
}

pub(crate) fn check_node_policy(policy: &PolicyText) -> Result<()> {
    let document = policy.parse()?;
    if document.block_was_assumed() {
        return Err(Error::bad_input(
            "this XACML policy does not say which block it stands for; name the block too",
        ));
    }
    if document.view().is_some() {
        return Err(Error::bad_input(
            "a `view` belongs in a schema's policy or an item's; add --schema NAME or --item ITEM",
        ));
    }
    check_not_the_networks(&document)
}

/// Rules that were checked against one schema may name nothing in another.
pub(crate) fn check_same_schema(record: &ItemRecord, checked: Option<&Schema>) -> Result<()> {
    match record.schema.as_ref().map(|it| it.bundle) == checked.map(|it| it.bundle) {
        true => Ok(()),
        false => Err(Error::stale(
            "the item's schema was changed meanwhile; try again",
        )),
    }
}

/// A block that would have no effect is refused, and never ignored.
pub(crate) fn check_item_policy(policy: &PolicyText) -> Result<()> {
    let document = policy.parse()?;
    check_not_the_networks(&document)?;
    match document.blocks().find(|block| !ITEM_BLOCKS.contains(block)) {
        None => Ok(()),
        Some(block) => Err(Error::bad_input(format_args!(
            "an item's policy holds `access`, `placement`, `offline` and `view` only; `{block}` belongs in the node's \
             own policy, which `phera-node policy set FILE` sets"
        ))),
    }
}

pub(crate) fn check_not_the_networks(document: &Document) -> Result<()> {
    match document.has_network_declarations() {
        false => Ok(()),
        true => Err(Error::bad_input(
            "datasets, conflicts, roles and card rules belong in the network's policy, which `phera-supernode policy set` sets",
        )),
    }
}
