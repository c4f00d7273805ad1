//! Changing the node's policy, and the records of its own items. Each change is saved here, and
//! then announced.

use std::sync::Arc;

use phera_policy::sharing::shares;
use phera_wire::{
    Error, Item, ItemName, ItemRecord, MemberName, NodePolicy, PolicyText, Result, Version,
};

use super::Sealer;
use super::classing::classed_otherwise;
use super::documents::{DocumentChecks, Governance, check_same_schema};
use super::policies::{check_item_policy, check_node_policy};
use crate::reports::Done;
use crate::state::{Edit, Records, SharedState, State, tables};
use crate::uplink::Uplink;

pub(crate) struct ItemEditor {
    state: Arc<SharedState>,
    records: Arc<Records>,
    documents: Arc<DocumentChecks>,
    sealer: Arc<Sealer>,
    uplink: Arc<Uplink>,
}

impl ItemEditor {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        records: &Arc<Records>,
        documents: &Arc<DocumentChecks>,
        sealer: &Arc<Sealer>,
        uplink: &Arc<Uplink>,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            records: records.clone(),
            documents: documents.clone(),
            uplink: uplink.clone(),
            sealer: sealer.clone(),
        })
    }

    pub(crate) async fn set_node_policy(&self, policy: PolicyText) -> Result<Done> {
        check_node_policy(&policy)?;
        let (mut version, mut changed) = (0, Vec::new());
        self.state.edit(|state| {
            version = state.policy.claim.version + 1;
            let edit = self
                .records
                .with_policy(state, NodePolicy { version, policy })?;
            changed = edit.items();
            Ok(Edit {
                is_users_policy: true,
                ..edit
            })
        })?;
        let done = format!("version {version} of this node's policy is in force");
        Ok(Done {
            done,
            version: Some(version),
            unreached: self.uplink.announce(&changed).await?,
        })
    }

    /// Refuses a policy that the item cannot have, and warns of `view` rules that miss it.
    pub(crate) async fn check_item_policy(
        &self,
        name: &ItemName,
        policy: &PolicyText,
    ) -> Result<(Governance, Vec<String>)> {
        check_item_policy(policy)?;
        let checked = self.documents.governance(name, None, Some(policy))?;
        let warnings = self.documents.check_new_policy(name, &checked).await?;
        Ok((checked, warnings))
    }

    /// Also returns the warnings of [`Self::check_item_policy`].
    pub(crate) async fn set_item_policy(
        &self,
        name: &ItemName,
        policy: PolicyText,
    ) -> Result<(Done, Vec<String>)> {
        let (checked, warnings) = self.check_item_policy(name, &policy).await?;
        let done = format!("the new policy of {name} is in force");
        let revising = self.revise(name, done, |record| {
            record.policy = policy;
            check_same_schema(record, checked.schema.as_ref())
        });
        Ok((revising.await?, warnings))
    }

    /// Gives an item's policy the text that `rewrite` makes of it, with no other change in between. It
    /// must leave any `view` alone. Returns the item, and the members that the news did not reach.
    pub(crate) async fn rewrite_policy(
        &self,
        name: &ItemName,
        rewrite: impl FnOnce(&State, &ItemRecord) -> Result<String>,
    ) -> Result<(Arc<Item>, Vec<MemberName>)> {
        self.state.edit(|state| {
            // After a restore, even "nothing to change" may rest on an old record.
            self.records.check_may_sign()?;
            let row = state.own_record(name)?;
            let mut record = row.item.record();
            let text = rewrite(state, &record)?;
            if text == record.policy.text {
                return Ok(Edit::default());
            }
            record.policy.text = text;
            check_item_policy(&record.policy)?;
            let signed = self.records.sign(state, &state.policy, record, &row.held);
            signed.map(Edit::of)
        })?;
        let unreached = self.uplink.announce(Some(name)).await?;
        let item = self.state.read().item(name);
        let removed = || Error::not_found(format_args!("{name} has been removed"));
        Ok((item.ok_or_else(removed)?, unreached))
    }

    /// Removes the whole item. Its empty record is kept, so that an older one cannot come back.
    pub(crate) async fn remove(&self, name: &ItemName) -> Result<Done> {
        self.state.edit(|state| {
            let earlier = state.own_record(name)?.item.record();
            // Publishing the name again starts afresh.
            let record = ItemRecord {
                versions: Vec::new(),
                policy: PolicyText::default(),
                schema: None,
                wish: earlier.wish.as_ref().map(|_| Default::default()),
                ..earlier
            };
            let mut edit = Edit::of(self.records.sign(state, &state.policy, record, &[])?);
            edit.batch.delete(&tables::RETRACTED, name);
            edit.batch.delete(&tables::LEFT_BEHIND, name);
            Ok(edit)
        })?;
        self.announced(name, format!("removed {name}")).await
    }

    /// Removes one version. All that guards the item stays, even if that was its only version.
    pub(crate) async fn remove_version(&self, name: &ItemName, number: u64) -> Result<Done> {
        let item = self.state.read().own_item(name)?.item.clone();
        if item.is_shared() && item.versions().len() == 1 {
            // Hosts take a record with no versions to remove every put too, so none may be unknown.
            self.uplink.session().await?;
            self.uplink.announce(None).await?;
        }
        let _checked_below = self.sealer.seal(name).await;
        let mut done = format!("removed version {number} of {name}");
        self.state.edit(|state| {
            let before = &state.own_item(name)?.item;
            let mut versions = before.versions().iter();
            let Some(at) = versions.position(|it| it.manifest.version == number) else {
                return Err(Error::not_found(format_args!(
                    "{name} has no such version; `phera-node versions {name}` lists them"
                )));
            };
            let row = self.records.revised(state, name, |record| {
                record.versions.remove(at);
                Ok(())
            })?;
            check_walls_kept(state, before, &row.item)?;
            let now_newest = row.item.latest().map(|it| it.manifest.version);
            let mut edit = Edit::of(row);
            if let [newest] = &before.versions()[at..] {
                let mut retracted = self.state.retracted(name)?;
                retracted.push(newest.manifest.clone());
                edit.batch.put(&tables::RETRACTED, name, &retracted);
                if let Some(left) = now_newest.filter(|it| classed_otherwise(before).contains(it)) {
                    done += &format!("; a put now takes the other attributes of version {left}");
                }
            }
            if before.versions().len() == 1 {
                done += "; its policy, attributes and dataset stay for the next version";
                if !shares(&before.record().policy.text).is_empty() {
                    done += ", and so do its shares";
                }
            }
            Ok(edit)
        })?;
        self.announced(name, done).await
    }

    pub(super) async fn revise(
        &self,
        name: &ItemName,
        done: String,
        change: impl FnOnce(&mut ItemRecord) -> Result<()>,
    ) -> Result<Done> {
        self.state
            .edit(|state| self.records.revised(state, name, change).map(Edit::of))?;
        self.announced(name, done).await
    }

    async fn announced(&self, name: &ItemName, done: String) -> Result<Done> {
        Ok(Done {
            done,
            version: None,
            unreached: self.uplink.announce(Some(name)).await?,
        })
    }
}

/// An earlier version may be inside a dataset only because a later one is.
fn check_walls_kept(state: &State, before: &Item, after: &Item) -> Result<()> {
    let is_let_out = |kept: &&Version| {
        let was = before.version(kept.manifest.version);
        was.is_some_and(|was| state.trust.taint(was) != state.trust.taint(kept))
    };
    after.versions().iter().find(is_let_out).map_or(Ok(()), |kept| {
        Err(Error::unavailable(format_args!(
            "that would let version {} out of its dataset; try again with an up-to-date supernode \
             in reach, or remove that version first",
            kept.manifest.version
        )))
    })
}
