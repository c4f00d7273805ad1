//! Whom a change concerns, and which of them have not acknowledged it.

use std::collections::BTreeMap;
use std::sync::Arc;

use phera_wire::message::Concern;
use phera_wire::{Key, Member, MemberName};

use super::State;
use super::nodes::{Node, NodeId};
use super::notice_log::Slot;

impl State {
    /// The nodes here, online or not, that are concerned and have not read the news.
    pub(crate) fn unacknowledged(&self, concern: &Concern) -> Vec<&Node> {
        let mut due: BTreeMap<NodeId, u64> = BTreeMap::new();
        if let Concern::HoldersOf(items) = concern {
            for name in items {
                let position = self
                    .notices
                    .position(&Slot::Item(name.clone()))
                    .unwrap_or(0);
                for holder in self.content.get(name).iter().flat_map(|it| &it.holders) {
                    let until = due.entry(holder.node).or_default();
                    *until = position.max(*until);
                }
            }
        } else {
            due.extend(
                self.nodes
                    .iter()
                    .map(|(id, _)| (id, self.last_for_everyone)),
            );
        }
        let nodes = due.into_iter().map(|(id, until)| (&self.nodes[id], until));
        nodes
            .filter(|(node, until)| node.unread_until.is_some() && node.read_to < *until)
            .map(|(node, _)| node)
            .collect()
    }

    /// The nodes that are concerned, and were last attached to one of these supernodes.
    pub(crate) fn concerned_at(
        &self,
        concern: &Concern,
        is_one: impl Fn(Key) -> bool,
    ) -> impl Iterator<Item = &MemberName> {
        self.concerned(concern, is_one).map(|it| it.name())
    }

    /// The nodes that are concerned and were last attached here, but that a restore has forgotten.
    pub(crate) fn forgotten(&self, concern: &Concern) -> impl Iterator<Item = &MemberName> {
        self.concerned(concern, |at| at == self.me)
            .filter(|it| self.nodes.get(it.key).is_none())
            .map(|it| it.name())
    }

    fn concerned(
        &self,
        concern: &Concern,
        is_one: impl Fn(Key) -> bool,
    ) -> impl Iterator<Item = &Arc<Member>> {
        let members = self.notices.members();
        members
            .filter(move |it| {
                self.attachment(it.key)
                    .is_some_and(|at| is_one(at.supernode))
            })
            .filter(move |it| match concern {
                Concern::HoldersOf(items) => items
                    .iter()
                    .any(|item| self.is_reported_to_hold(it.key, item)),
                _ => true,
            })
            .filter(|it| self.trust.check_not_revoked(it).is_ok())
    }
}
