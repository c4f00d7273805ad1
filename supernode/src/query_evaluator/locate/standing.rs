//! What the policies say of a request at each host of the item.

use phera_policy::{Action, Block, Policy};
use phera_wire::message::{Purpose, Ruling};
use phera_wire::{Manifest, Term, Version};

use super::Case;
use crate::content_manager::Holder;

/// How the request fares at one holder.
pub(super) struct Standing<'a> {
    pub(super) holder: &'a Holder,
    pub(super) rulings: Vec<Ruling>,
    pub(super) terms: Vec<Term>,
}

impl<'a> Case<'a> {
    /// What the three blocks say at each host. A get gives only the refusals.
    pub(super) fn reading(&self, version: &'a Version) -> Vec<Standing<'a>> {
        let (policies, item) = (&self.state.policies, self.item());
        let is_latest = item
            .latest()
            .is_some_and(|latest| latest.blob == version.blob);
        let asking = self.asker.asking(Action::Get, self.state, self.began);
        let access = policies.access(&asking);
        let serving = policies.serving(&asking);
        let standing = |holder: &'a Holder| {
            let node = self.node(holder);
            let request = self.request(Action::Get, version, &node.attributes);
            let [owners, hosts, readers] = [
                item.access(),
                node.rules.get(Block::Serving),
                self.asker.sources(),
            ];
            let permits_access = if is_latest {
                access.permits(self.id, owners, &request)
            } else {
                owners.permits(&request)
            };
            let blocks = [
                (Block::Access, owners, permits_access),
                (
                    Block::Serving,
                    hosts,
                    serving.permits(holder.node, hosts, &request),
                ),
                (Block::Sources, readers, readers.permits(&request)),
            ];
            let is_permitted = blocks.iter().all(|(.., permits)| *permits);
            let shown = blocks
                .into_iter()
                .filter(|(.., permits)| self.locate.purpose == Purpose::Explain || !permits);
            let rulings = shown
                .map(|(block, policy, permits)| Ruling {
                    permits,
                    ..Ruling::of(block, policy, &request)
                })
                .collect();
            let terms = if is_permitted {
                item.get_terms((node.member.name(), hosts), &request, self.now)
            } else {
                Vec::new()
            };
            Standing {
                holder,
                rulings,
                terms,
            }
        };
        self.entry
            .holders
            .iter()
            .filter(|holder| self.is_listed_at(version, holder))
            .map(standing)
            .collect()
    }

    /// Whether the owner would let the asker write `size` bytes, and each host would take them.
    pub(super) fn writing(&self, latest: &'a Version, size: u64) -> Vec<Standing<'a>> {
        let item = self.item();
        let next = Manifest {
            size,
            version: item.last_version().saturating_add(1),
            ..latest.manifest.clone()
        }
        .attributes();
        // The owner stands in for the host, since the version will reach them all.
        let request = self
            .request(Action::Put, latest, item.owner().attributes())
            .item(&next);
        let access = if item.is_shared() {
            item.access()
        } else {
            Policy::when_absent(Block::Access)
        };
        let refusal = Ruling::refusal(Block::Access, access, &request);
        let terms = if refusal.is_none() {
            item.access_terms(&request, self.now)
        } else {
            Vec::new()
        };
        let standing = |holder: &'a Holder| {
            let node = self.node(holder);
            let placing = item
                .request(
                    self.state.trust.roles(),
                    Action::Place,
                    latest,
                    &node.attributes,
                    self.now,
                )
                .item(&next);
            let blocks = [
                (Block::Placement, item.placement()),
                (Block::Hosting, node.rules.get(Block::Hosting)),
            ];
            let as_replica = blocks
                .into_iter()
                .filter(|_| node.key() != item.owner().key);
            let rulings = refusal.clone().or_else(|| {
                as_replica
                    .filter_map(|(block, policy)| Ruling::refusal(block, policy, &placing))
                    .next()
            });
            Standing {
                holder,
                rulings: Vec::from_iter(rulings),
                terms: terms.clone(),
            }
        };
        self.entry.holders.iter().map(standing).collect()
    }
}
