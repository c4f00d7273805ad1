//! What the policies say of a request at each host of the item.

use phera_policy::{Action, Block, Policy};
use phera_wire::message::{Purpose, Ruling};
use phera_wire::{Digest, Manifest, Term, Version};

use super::case::Case;
use crate::state::content_manager::Holder;

/// How the request fares at one holder.
pub(super) struct HostDecision<'a> {
    pub(super) holder: &'a Holder,
    pub(super) rulings: Vec<Ruling>,
    pub(super) terms: Vec<Term>,
    /// The view that it would send in place of the original.
    pub(super) redaction: Option<Digest>,
}

impl<'a> Case<'a> {
    /// What `access`, `serving` and `sources` say at each host. `explain` gets every ruling, and a
    /// get only the refusals.
    pub(super) fn reading(&self, version: &'a Version) -> Vec<HostDecision<'a>> {
        let (policies, item) = (self.state.policies(), self.item());
        let is_latest = item
            .latest()
            .is_some_and(|latest| latest.blob == version.blob);
        let asking = self.asker.asking(Action::Get, self.state, self.began);
        let access = policies.access(&asking);
        let serving = policies.serving(&asking);
        let decision = |holder: &'a Holder| {
            let node = self.node(holder);
            let request = self.request(Action::Get, version, &node.attributes);
            let (hosts, readers) = (node.rules.get(Block::Serving), self.asker.sources());
            let permits_access = match is_latest {
                true => {
                    access.permits(self.id, item.access().outer(), &request)
                        && item.access().inner_permits(&request)
                }
                false => item.access().permits(&request),
            };
            let redaction = item.redaction(&request);
            // The reader's own policy sees only the rounded size of a redacted item. Otherwise it
            // could find the exact size by trying conditions.
            let visible = redaction.as_ref().map(|_| version.redacted_attributes());
            let seen = visible
                .as_ref()
                .map_or(request, |visible| request.item(visible));
            let blocks = [
                (
                    Block::Access,
                    item.access().deciding(&request),
                    &request,
                    permits_access,
                ),
                (
                    Block::Serving,
                    hosts,
                    &request,
                    serving.permits(holder.node, hosts, &request),
                ),
                (Block::Sources, readers, &seen, readers.permits(&seen)),
            ];
            let is_permitted = blocks.iter().all(|(.., permits)| *permits);
            let shown = blocks
                .into_iter()
                .filter(|(.., permits)| self.locate.purpose == Purpose::Explain || !permits);
            let ruling = |(block, policy, request, permits)| Ruling {
                permits,
                ..Ruling::of(block, policy, request)
            };
            HostDecision {
                holder,
                rulings: shown.map(ruling).collect(),
                terms: match is_permitted {
                    true => item.get_terms((node.member.name(), hosts), &request, self.now),
                    false => Vec::new(),
                },
                redaction: redaction.map(|redaction| redaction.digest()),
            }
        };
        self.entry
            .holders
            .iter()
            .filter(|holder| self.is_listed_at(version, holder))
            .map(decision)
            .collect()
    }

    /// Whether the owner would let the asker write `size` bytes, and each host would take them.
    pub(super) fn writing(&self, latest: &'a Version, size: u64) -> Vec<HostDecision<'a>> {
        let item = self.item();
        let next = Manifest {
            size,
            version: item.last_version().saturating_add(1),
            ..latest.manifest.clone()
        }
        .attributes();
        // The version will be copied to every host, so `access` is asked once, with the owner as
        // the host.
        let request = self
            .request(Action::Put, latest, item.owner().attributes())
            .item(&next);
        let refusal = match item.is_shared() {
            true => item.put_refusal(&request, &latest.attributes),
            false => Ruling::refusal(Block::Access, Policy::when_absent(Block::Access), &request)
                .or_else(|| {
                    item.redaction(&request.item(&latest.attributes))
                        .map(|_| Ruling::of_view())
                }),
        };
        let terms = if refusal.is_none() {
            item.access_terms(&request, self.now)
        } else {
            Vec::new()
        };
        let decision = |holder: &'a Holder| {
            let node = self.node(holder);
            let placing = item
                .request(
                    self.state.trust().roles(),
                    Action::Place,
                    latest,
                    &node.attributes,
                    self.now,
                )
                .item(&next);
            let blocks = [
                (Block::Placement, item.placement().deciding(&placing)),
                (Block::Hosting, node.rules.get(Block::Hosting)),
            ];
            let as_replica = blocks
                .into_iter()
                .filter(|_| node.key() != item.owner().key);
            // An offer to put shows the newest manifest, so a host that would redact it for this
            // asker refuses.
            let reading = self.request(Action::Get, latest, &node.attributes);
            let redacted = || item.redaction(&reading).map(|_| Ruling::of_view());
            let rulings = refusal.clone().or_else(redacted).or_else(|| {
                as_replica
                    .filter_map(|(block, policy)| Ruling::refusal(block, policy, &placing))
                    .next()
            });
            HostDecision {
                holder,
                rulings: Vec::from_iter(rulings),
                terms: terms.clone(),
                redaction: None,
            }
        };
        self.entry.holders.iter().map(decision).collect()
    }
}
