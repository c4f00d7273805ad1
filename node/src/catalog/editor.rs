//! Changing the node's policy, and the records of its own items. Each change is saved here, and
//! then announced.

use std::sync::Arc;

use phera_wire::{Checked, Error, ItemName, ItemRecord, NodePolicy, PolicyText, Result};

use super::documents::{DocumentChecks, check_same_schema};
use super::policies::{check_item_policy, check_node_policy};
use crate::reports::Done;
use crate::state::{Edit, Records, SharedState, Signer, tables};
use crate::uplink::Uplink;

pub(crate) struct ItemEditor {
    state: Arc<SharedState>,
    records: Arc<Records>,
    documents: Arc<DocumentChecks>,
    uplink: Arc<Uplink>,
    signer: Signer,
}

impl ItemEditor {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        records: &Arc<Records>,
        documents: &Arc<DocumentChecks>,
        uplink: &Arc<Uplink>,
        signer: &Signer,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            records: records.clone(),
            documents: documents.clone(),
            uplink: uplink.clone(),
            signer: signer.clone(),
        })
    }

    pub(crate) async fn set_node_policy(&self, policy: PolicyText) -> Result<Done> {
        check_node_policy(&policy)?;
        self.records.check_may_sign()?;
        let (mut version, mut changed) = (0, Vec::new());
        self.state.edit(|state| {
            version = state.policy.claim.version + 1;
            let signed = self.signer.sign(&NodePolicy { version, policy });
            let mut edit = Edit::default();
            edit.batch.put(&tables::POLICY, &(), &signed);
            let policy = state.read_policy(signed)?;
            edit.rows = self.records.outdated(state, &policy)?;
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
            unreached: self.uplink.announce(&changed).await?,
        })
    }

    pub(crate) async fn set_item_policy(
        &self,
        name: &ItemName,
        policy: PolicyText,
    ) -> Result<Done> {
        check_item_policy(&policy)?;
        let checked = self.documents.governance(name, None, Some(&policy))?;
        self.documents.check_new_policy(name, &checked).await?;
        let done = format!("the new policy of {name} is in force");
        self.revise(name, done, |record| {
            record.policy = policy;
            check_same_schema(record, checked.schema.as_ref())
        })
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
                        .already_checked(Checked::OnArrival)
                        .is_ok_and(|kept| kept.version != number)
                })
            });
            if record.versions.len() == before {
                return Err(Error::not_found(format_args!(
                    "{name} has no such version; `phera-node versions {name}` lists them"
                )));
            }
            if record.versions.is_empty() {
                // The empty record is kept, so that an older one cannot come back. Its policy and
                // schema are cleared, so that publishing the name again starts afresh.
                (record.policy, record.schema) = Default::default();
                record.wish = record.wish.as_ref().map(|_| Default::default());
            }
            Ok(())
        })
        .await
    }

    pub(super) async fn revise(
        &self,
        name: &ItemName,
        done: String,
        change: impl FnOnce(&mut ItemRecord) -> Result<()>,
    ) -> Result<Done> {
        self.state
            .edit(|state| self.records.revised(state, name, change).map(Edit::of))?;
        Ok(Done {
            done,
            version: None,
            unreached: self.uplink.announce(Some(name)).await?,
        })
    }
}
