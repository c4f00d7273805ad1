//! The policy manager: which nodes and items permit a request. Their policies are grouped by
//! expression, so one pass decides a request for all of them.

use phera_policy::roles::Roles;
use phera_policy::{Action, Attributes, Block, Fixed, Index, Policy, Request, Verdict, Verdicts};
use phera_wire::{Item, Time, Version};

use super::content_manager::ItemId;
use super::nodes::{Node, NodeId};

#[derive(Default)]
pub(crate) struct PolicyManager {
    /// Each item's `access` block, or its schema's, as it applies to the newest version.
    access: Index,
    serving: Index,
    hosting: Index,
}

impl PolicyManager {
    pub(crate) fn set_node(&mut self, id: NodeId, node: &Node) {
        let fixed = || Fixed::default().host(&node.attributes);
        self.serving
            .insert(id, node.rules.get(Block::Serving), fixed());
        self.hosting
            .insert(id, node.rules.get(Block::Hosting), fixed());
    }

    pub(crate) fn remove_node(&mut self, id: NodeId) {
        self.serving.remove(id);
        self.hosting.remove(id);
    }

    pub(crate) fn set_item(&mut self, id: ItemId, item: &Item) {
        match item.latest() {
            Some(latest) => {
                let fixed = Fixed::default()
                    .owner(item.owner().attributes())
                    .item(&latest.attributes);
                self.access.insert(id, item.access().outer(), fixed);
            }
            None => self.remove_item(id),
        }
    }

    pub(crate) fn remove_item(&mut self, id: ItemId) {
        self.access.remove(id);
    }

    /// Which items permit a reader's request, for their newest version.
    pub(crate) fn access<'a>(&'a self, asking: &Request<'a>) -> Decided<'a> {
        Decided(self.access.decide(asking))
    }

    /// Which hosts would serve that reader.
    pub(crate) fn serving<'a>(&'a self, asking: &Request<'a>) -> Decided<'a> {
        Decided(self.serving.decide(asking))
    }

    /// Which hosts would store `version`.
    pub(crate) fn hosting<'a>(
        &'a self,
        roles: &'a Roles,
        owner: &'a Attributes,
        version: &'a Version,
        now: Time,
    ) -> Decided<'a> {
        let request = Request::new(Action::Place, now.timestamp()).roles(roles);
        let request = request.subject(owner).owner(owner);
        Decided(self.hosting.decide(&request.item(&version.attributes)))
    }
}

/// One request, decided against every policy of one kind at once. A policy that reads both the item
/// and the host stays open until the two are paired.
pub(crate) struct Decided<'a>(Verdicts<'a>);

impl Decided<'_> {
    /// Whether the policy under `id` refuses whatever it is paired with.
    pub(crate) fn rules_out(&self, id: u32) -> bool {
        self.0.of(id) == Verdict::Refuse
    }

    /// Whether `policy`, which is the one under `id`, permits the request once it is complete.
    pub(crate) fn permits(&self, id: u32, policy: &Policy, request: &Request<'_>) -> bool {
        match self.0.of(id) {
            Verdict::Permit => true,
            Verdict::Refuse => false,
            Verdict::Open => policy.permits(request),
        }
    }
}
