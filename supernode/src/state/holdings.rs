//! What the nodes hold, and the replicas that they are fetching. Each node is the source of truth
//! for its own holdings, and announces every change.

use std::sync::Arc;

use phera_wire::message::{Announce, Announced, Holding};
use phera_wire::{BlobId, Error, Item, ItemName, Key, Result, Time};

use super::content_manager::ItemId;
use super::model::{Effect, State};
use super::nodes::{FailedCopy, NodeId};
use super::tables;

/// A record carries policies and can be large, so `max_items` alone does not bound a node's memory.
const RECORD_BYTES_PER_NODE: usize = 1 << 30;

impl State {
    /// Applies a node's numbered changes. A holding that is refused does not stop the others.
    pub(crate) fn announce(
        &mut self,
        key: Key,
        announce: &Announce,

        now: Time,
    ) -> Result<Announced> {
        let id = self.nodes.attached(key)?;
        self.nodes[id].last_heard = now;
        if let Some(policy) = &announce.policy {
            self.set_node_policy(id, policy, now)?;
        }
        if announce.after > self.nodes[id].announced {
            return Err(Error::stale(
                "the supernode missed earlier changes; attach again",
            ));
        }
        if announce.after == 0 {
            // If its state has gone back, it will not announce some of these again.
            self.review_replicas(id, Effect::Review);
            self.drop_holdings(id);
        }
        let mut announced = Announced::default();
        for holding in &announce.holdings {
            let name = holding.dossier.record.peek()?.into_item();
            if holding.dossier.record.signer() != key {
                self.effects.push(Effect::Holding(key, name.clone()));
            }
            if let Err(error) = self.take_holding(id, &name, holding) {
                announced.refused.push((name, error));
            }
        }
        self.nodes[id].announced = announce.through;
        self.save_node(id);
        Ok(announced)
    }

    /// Verifies one holding, learns its record, and indexes the versions that the node has.
    fn take_holding(&mut self, id: NodeId, name: &ItemName, holding: &Holding) -> Result<()> {
        let item = match self.item(name) {
            Some(known) if known.is(&holding.dossier) => known,
            _ => self.trust.verify_item(&holding.dossier)?,
        };
        let node = &self.nodes[id];
        let is_owner = item.owner().key == node.key();
        if !is_owner && item.replication_spec().is_none() {
            return Err(Error::denied("its owner has not placed it"));
        }
        if is_owner && item.latest().is_some() && self.trust.is_replaced(item.owner()) {
            return Err(Error::stale(
                "it is signed under a credential that has since been replaced",
            ));
        }
        let is_known = self
            .content
            .id(name)
            .is_some_and(|known| node.items.contains(known));
        let growth = item.record_size().saturating_sub(
            self.item(name)
                .filter(|_| is_known)
                .map_or(0, |known| known.record_size()),
        );
        let is_full = !is_known && node.items.len() >= self.limits.items_per_node as u64
            || growth > 0 && node.record_bytes + growth > RECORD_BYTES_PER_NODE;
        if is_full && item.latest().is_some() && (is_owner || !holding.held.is_empty()) {
            return Err(Error::failed(
                "the node has as many items as its supernode allows (`max_items`); remove some, or \
                 publish small files together as a folder",
            ));
        }

        self.learn_item(item.clone())?;
        let newest = self.item(name).unwrap_or_else(|| item.clone());
        if !newest.is(&holding.dossier) {
            if self.notices.item(name).is_none()
                || newest.owner().key != item.owner().key && is_owner
            {
                return Err(Error::denied(format_args!(
                    "revision {} of its record is in force, and cannot be rolled back or replaced \
                     by revision {} from this key",
                    newest.revision(),
                    item.revision()
                )));
            }
            self.nodes[id].must_reread = true;
            self.mark_unread(id);
        }
        if newest.replication_spec().is_some() {
            self.effects.push(Effect::Review(name.clone()));
        }
        let is_kept = |blob: &&BlobId| {
            newest
                .versions()
                .iter()
                .any(|version| version.blob == **blob)
        };
        let mut held: Vec<BlobId> = holding.held.iter().filter(is_kept).copied().collect();
        held.dedup();
        held.truncate(newest.versions().len());
        // An owner stays a holder even with no bytes, so that it hears of changes to its item, and
        // readers learn that the item exists but is unavailable.
        // So does a host of an earlier key's versions, until it has read who has the item now.
        let is_superseded = newest.owner().key != item.owner().key && !holding.held.is_empty();
        if held.is_empty() && !(is_owner && newest.latest().is_some()) && !is_superseded {
            self.content
                .id(name)
                .into_iter()
                .for_each(|item| self.drop_holding(id, item));
            // This host has only versions that the record no longer keeps. It is told that, and is
            // not shown the record.
            if !holding.held.is_empty() {
                return Err(Error::not_found("none of those versions is kept any more"));
            }
        } else {
            let item = self
                .content
                .id(name)
                .unwrap_or_else(|| self.index_item(&newest));
            self.journal.put(
                &tables::HOLDINGS,
                &(self.nodes[id].key(), name.clone()),
                &held,
            );
            self.add_holding(id, item, &held);
        }
        Ok(())
    }

    pub(super) fn index_item(&mut self, item: &Arc<Item>) -> ItemId {
        if let Some(entry) = self.content.get(item.name()) {
            let earlier = entry.kept.item().record_size();
            for holder in &entry.holders {
                let bytes = &mut self.nodes[holder.node].record_bytes;
                *bytes = *bytes + item.record_size() - earlier;
            }
        }
        self.journal
            .put(&tables::ITEMS, item.name(), &item.dossier());
        let id = self.content.put(item);
        self.policies.set_item(id, item);
        id
    }

    pub(super) fn add_holding(&mut self, id: NodeId, item: ItemId, held: &[BlobId]) {
        self.content.set_holder(item, id, held);
        if self.nodes[id].items.insert(item) {
            self.nodes[id].record_bytes += self.content.entry(item).kept.item().record_size();
        }
    }

    fn drop_holding(&mut self, id: NodeId, item: ItemId) {
        let node = &mut self.nodes[id];
        if !node.items.remove(item) {
            return;
        }
        let record = self.content.entry(item).kept.item();
        node.record_bytes -= record.record_size();
        self.journal
            .delete(&tables::HOLDINGS, &(node.key(), record.name().clone()));
        if self.content.remove_holder(item, id) {
            self.policies.remove_item(item);
            self.journal.delete(&tables::ITEMS, record.name());
        }
    }

    pub(super) fn drop_holdings(&mut self, id: NodeId) {
        self.nodes[id]
            .items
            .clone()
            .into_iter()
            .for_each(|item| self.drop_holding(id, item));
    }

    /// Replaces the list of items whose changes, as `node` announced them, some member may lack.
    pub(crate) fn swap_undelivered(&mut self, node: Key, items: Vec<ItemName>) -> Vec<ItemName> {
        let node = self.nodes.get_mut(node);
        node.map_or_else(Vec::new, |node| {
            std::mem::replace(&mut node.undelivered, items)
        })
    }

    /// Records that a host is copying an item, and has this many bytes of it.
    pub(crate) fn set_copy_progress(
        &mut self,
        host: Key,
        item: &ItemName,
        bytes: u64,
    ) -> Result<()> {
        let id = self.nodes.attached(host)?;
        self.nodes[id].copies.insert(item.clone(), bytes);
        Ok(())
    }

    /// Lets a host ask for grants to copy an item.
    pub(crate) fn clear_copy(&mut self, host: Key, item: &ItemName) {
        if let Some(host) = self.nodes.get_mut(host) {
            host.cleared_copies.insert(item.clone());
        }
    }

    pub(crate) fn end_copy(&mut self, host: Key, item: &ItemName, failure: Option<FailedCopy>) {
        if let Some(host) = self.nodes.get_mut(host) {
            host.copies.remove(item);
            host.cleared_copies.remove(item);
            host.failed_copies
                .extend(failure.map(|failure| (item.clone(), failure)));
        }
    }
}
