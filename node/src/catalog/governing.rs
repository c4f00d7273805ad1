//! Which of the policies around an item supplies each block.

use phera_policy::review::Guards;
use phera_policy::{Block, Policy};
use phera_wire::{ItemRecord, PolicyCache, PolicyText, Rules};

use crate::reports::Supplier;

/// The policies that may have a say on an item. One that is not set is empty.
#[derive(Clone, Default)]
pub(crate) struct Governing {
    pub(crate) own: Rules,
    pub(crate) schema: Rules,
    pub(crate) node: Rules,
}

impl Governing {
    pub(crate) fn of(record: &ItemRecord, node: &Rules, cache: &PolicyCache) -> Self {
        let read = |text: &PolicyText| cache.rules(text);
        Self {
            own: read(&record.policy),
            schema: (record.schema.as_ref()).map_or_else(Rules::default, |it| read(&it.policy)),
            node: node.clone(),
        }
    }

    /// All of these must permit: the schema's and the item's own, or else the node's or the default.
    pub(crate) fn block(&self, block: Block) -> Vec<(Supplier, &Policy)> {
        let nearest = self.nearest().into_iter();
        let written = nearest.filter_map(|(origin, rules)| Some((origin, rules.written(block)?)));
        match (Vec::from_iter(written), self.node.written(block)) {
            (written, _) if !written.is_empty() => written,
            (_, Some(policy)) => vec![(Supplier::Node, policy)],
            (_, None) => vec![(Supplier::Default, Policy::when_absent(block))],
        }
    }

    /// Those that may hold a `view`.
    pub(crate) fn nearest(&self) -> [(Supplier, &Rules); 2] {
        [
            (Supplier::Schema, &self.schema),
            (Supplier::Item, &self.own),
        ]
    }

    /// The node's `serving` guards nothing that other hosts serve too.
    pub(crate) fn guards(&self, has_replicas: bool) -> Guards {
        let access = self.block(Block::Access).into_iter();
        let views = self.nearest().into_iter().filter_map(|(_, it)| it.view());
        Guards::new(
            access.map(|(_, policy)| policy.clone()).collect(),
            (!has_replicas).then(|| self.node.get(Block::Serving).clone()),
            views.cloned().collect(),
        )
    }
}
