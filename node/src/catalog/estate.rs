//! What a former key leaves of one item: its own record, and the puts that only the network has.

use std::collections::BTreeMap;
use std::sync::Arc;

use phera_wire::message::{Holding, Sequel, VersionSummary};
use phera_wire::{BlobId, Item, ItemName, Result, Trust, Version};

pub(crate) struct Estate {
    /// The node's own record.
    item: Arc<Item>,
    /// The network's records under the same key.
    others: Vec<Arc<Item>>,
    on_disk: Vec<BlobId>,
}

impl Estate {
    pub(crate) fn new(trust: &Trust, own: &Holding, sequel: Option<&Sequel>) -> Result<Self> {
        let item = trust.verify_item(&own.dossier)?;
        let dossiers = sequel.iter().flat_map(|it| &it.dossiers);
        let mut others: Vec<_> = dossiers
            .filter_map(|it| trust.verify_item(it).ok())
            .collect();
        others.retain(|it| it.name() == item.name() && it.owner().key == item.owner().key);
        Ok(Self {
            item,
            others,
            on_disk: own.held.clone(),
        })
    }

    /// A later record than the node's own. Either the node's state has gone back, or a thief has
    /// used its key, so neither record's policy can be trusted and neither's versions may be lost.
    pub(crate) fn later(&self) -> Option<&Arc<Item>> {
        self.others
            .iter()
            .find(|it| it.revision() > self.item.revision())
    }

    /// The record that the new one is made from. It is the node's own, unless the item has been
    /// published or placed since that.
    pub(super) fn model(&self) -> &Arc<Item> {
        let is_placed = self.item.latest().is_some() && self.item.replication_spec().is_some();
        self.later().filter(|_| !is_placed).unwrap_or(&self.item)
    }

    /// Oldest first.
    pub(super) fn versions(&self) -> impl Iterator<Item = &Version> {
        let newest = self.later().unwrap_or(&self.item);
        let puts = self
            .others
            .iter()
            .flat_map(|it| it.puts_overlooked_by(newest));
        let all = puts.chain(newest.versions()).chain(self.item.versions());
        BTreeMap::from_iter(all.map(|it| (it.manifest.version, it))).into_values()
    }

    pub(super) fn is_on_disk(&self, version: &Version) -> bool {
        self.on_disk.contains(&version.blob)
    }

    pub(crate) fn not_on_disk(&self) -> Vec<VersionSummary> {
        let missing = self.versions().filter(|it| !self.is_on_disk(it));
        missing.map(|it| it.manifest.summary()).collect()
    }
}

/// Such as `version 2 of alice@unimi/results, by bob@vu`.
pub(crate) fn describe_version(item: &ItemName, version: &VersionSummary) -> String {
    let writer = version.writer.as_ref().unwrap_or(item.owner());
    format!("version {} of {item}, by {writer}", version.version)
}
