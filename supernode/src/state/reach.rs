//! Whom a change concerns, and which of them have not acknowledged it.

use std::collections::BTreeMap;
use std::sync::Arc;

use phera_wire::message::Concern;
use phera_wire::{Key, Member, MemberName};

use super::State;
use super::nodes::Node;
use super::notice_log::Slot;

/// How far each node must read the log to have heard of a change. Later notices do not add to it.
pub(crate) struct Due(BTreeMap<Key, u64>);

impl State {
    /// For the nodes here that a change concerns, online or not.
    pub(crate) fn due(&self, concern: &Concern) -> Due {
        let mut due = BTreeMap::new();
        if let Concern::HoldersOf(items) = concern {
            for name in items {
                let position = self
                    .notices
                    .position(&Slot::Item(name.clone()))
                    .unwrap_or(0);
                for holder in self.content.get(name).iter().flat_map(|it| &it.holders) {
                    let until = due.entry(self.nodes[holder.node].key()).or_default();
                    *until = position.max(*until);
                }
            }
        } else {
            due.extend(
                self.nodes
                    .iter()
                    .map(|(_, node)| (node.key(), self.last_for_everyone)),
            );
        }
        Due(due)
    }

    pub(crate) fn unacknowledged(&self, due: &Due) -> Vec<&Node> {
        let nodes = due
            .0
            .iter()
            .filter_map(|(key, until)| Some((self.nodes.get(*key)?, *until)));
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::state::fixture::TestNetwork;

    #[test]
    fn a_host_that_has_read_a_change_is_not_named_for_the_next() {
        let mut net = TestNetwork::new();
        let [alice, host] = ["alice@a", "host@a"].map(|name| net.node(name, &[], ""));
        let policy = "access { permit get } placement { permit }";
        let [first, second, third] = [1, 2, 3].map(|it| net.item(&alice, "x", it, policy, 1));
        net.hold(&alice, &first).unwrap();
        net.hold(&host, &first).unwrap();
        let concern = Concern::HoldersOf(vec!["alice@a/x".parse().unwrap()]);
        let is_named = |net: &TestNetwork, due: &Due| {
            let mut behind = net.state.unacknowledged(due).into_iter();
            behind.any(|it| it.key() == host.key)
        };

        net.hold(&alice, &second).unwrap();
        let due = net.state.due(&concern);
        assert!(is_named(&net, &due));
        net.catch_up(&host);
        net.hold(&alice, &third).unwrap();
        assert!(!is_named(&net, &due) && is_named(&net, &net.state.due(&concern)));
    }
}
