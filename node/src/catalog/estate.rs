//! What a former key leaves of one item: its own record, and the puts that only the network has.

use std::collections::BTreeMap;
use std::sync::Arc;

use phera_wire::message::{Holding, Sequel, VersionSummary};
use phera_wire::{BlobId, Item, ItemName, Result, Trust, Version};

pub(crate) struct Estate {
    pub(super) item: Arc<Item>,
    /// Other dossiers of the same record or an earlier one, for their puts.
    earlier: Vec<Arc<Item>>,
    on_disk: Vec<BlobId>,
}

impl Estate {
    /// The key may have been stolen, so a later record than the node's own is believed only if the
    /// node's is known to be `outdated`. The item then comes back closed.
    pub(crate) fn new(
        trust: &Trust,
        own: &Holding,
        sequel: Option<&Sequel>,
        is_outdated: bool,
    ) -> Result<Self> {
        let mut item = trust.verify_item(&own.dossier)?;
        let dossiers = sequel.iter().flat_map(|it| &it.dossiers);
        let mut earlier: Vec<_> = dossiers
            .filter_map(|it| trust.verify_item(it).ok())
            .collect();
        earlier.retain(|it| it.name() == item.name() && it.owner().key == item.owner().key);
        let is_later = |it: &&Arc<Item>| it.revision() > item.revision() && it.latest().is_some();
        if let Some(later) = earlier.iter().find(is_later).filter(|_| is_outdated) {
            item = later.clone();
        }
        Ok(Self {
            item,
            earlier,
            on_disk: own.held.clone(),
        })
    }

    /// Oldest first.
    pub(super) fn versions(&self) -> impl Iterator<Item = &Version> {
        let puts = self
            .earlier
            .iter()
            .flat_map(|it| it.puts_overlooked_by(&self.item));
        let all = puts.chain(self.item.versions());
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
