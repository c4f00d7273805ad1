//! Which node may send a folder's file names, and taking them in.

use phera_wire::message::{FileNames, MAX_WANTED_NAMES};
use phera_wire::{BlobId, ItemName, Key, Result};

use super::content_manager::{ItemId, NamePage};
use super::model::State;
use super::nodes::NodeId;

impl State {
    /// The versions whose file names this node should send.
    pub(crate) fn wanted_names(&self, node: Key) -> Result<Vec<(ItemName, BlobId)>> {
        let node = self.nodes.attached(node)?;
        let wanted = self.nodes[node].items.iter().filter_map(|id| {
            let blob = self.content.files().expected(id)?;
            let name = || self.content.entry(id).kept.item().name().clone();
            self.wants_names(id, blob, node).then(|| (name(), blob))
        });
        Ok(wanted.take(MAX_WANTED_NAMES).collect())
    }

    /// Nothing proves that a host's names are the folder's, so the owner's replace them.
    fn wants_names(&self, id: ItemId, blob: BlobId, node: NodeId) -> bool {
        let (entry, files) = (self.content.entry(id), self.content.files());
        let mut holders = entry.holders.iter();
        let holds_it = holders.any(|it| it.node == node && it.held.contains(&blob));
        let (node, owner) = (self.nodes[node].key(), entry.kept.owner().key);
        let is_lacking = files.folder(id).is_none_or(|known| {
            let is_sending = self.nodes.attached(known.sender).is_ok() && known.sender != node;
            node == owner && known.sender != owner || !known.is_whole && !is_sending
        });
        holds_it && files.expected(id) == Some(blob) && is_lacking
    }

    /// Takes one page, which is `names` indexed. Returns whether it was wanted.
    pub(crate) fn take_names(
        &mut self,
        sender: Key,
        names: &FileNames,
        page: NamePage,
    ) -> Result<bool> {
        let node = self.nodes.attached(sender)?;
        let id = self.content.id(&names.item);
        let Some(id) = id.filter(|id| self.wants_names(*id, names.blob, node)) else {
            return Ok(false);
        };
        let files = self.content.files_mut();
        match names.page {
            0 => files.forget(id),
            number if files.is_next(id, sender, number) => {}
            _ => return Ok(false),
        }
        files.add(id, sender, page, names.is_last).map(|()| true)
    }
}
