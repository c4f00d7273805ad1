//! Where each version's bytes may lie, and where they must.

use std::collections::BTreeSet;

use super::{Model, Tri, Version, Wall};
use crate::chaos::model::cast::{ItemId, KEEP_VERSIONS, Marker, NODES, Who};
use crate::chaos::model::step::Hosting;

impl Model {
    /// Both sides' policies permit a replica there, and it has room.
    pub(super) fn welcomes(&self, host: Who, item: ItemId) -> bool {
        host != item.owner
            && self.items[&item].rules.hosts.contains(&host)
            && self.members[&host].hosting == Hosting::Open
    }

    /// Whether some host may have read, published or hosted a competitor of `wall`.
    pub(super) fn may_bar_hosts(&self, wall: Wall) -> bool {
        let versions = self.items.values().flat_map(|item| &item.versions);
        let walls = versions
            .map(|version| version.wall)
            .chain(self.ledger.walls.values().copied());
        wall.holds_any() != Tri::No && self.clashes(walls.fold(wall, Wall::join)) != Tri::No
    }

    /// The running nodes that are sure to be eligible for a replica.
    pub(crate) fn eligible_hosts(&self, item: ItemId) -> Vec<Who> {
        let is_open = !self
            .kept(item)
            .any(|version| self.may_bar_hosts(self.read_wall(item, version)));
        self.active_nodes()
            .filter(|host| is_open && self.welcomes(*host, item))
            .collect()
    }

    /// How many running hosts must have the newest version. An absent one keeps its place.
    pub(crate) fn replicas_due(&self, item: ItemId) -> usize {
        let published = &self.items[&item];
        let absent = self
            .down()
            .filter(|host| published.past_hosts.contains(host))
            .count();
        let is_possible = self.is_at_hand(item)
            && self.is_offered(item)
            && self.supernodes_are_up()
            && self.full_disk.is_none();
        let wanted = if is_possible {
            published.replicas.least as usize
        } else {
            0
        };
        wanted
            .saturating_sub(absent)
            .min(self.eligible_hosts(item).len())
    }

    /// An owner that is running takes in whatever a host in reach has.
    pub(crate) fn owner_must_hold(&self, item: ItemId, version: &Version) -> bool {
        let can_fetch =
            self.is_in_reach(version) && self.supernodes_are_up() && self.full_disk.is_none();
        version.kept == Tri::Yes
            && self.is_active(item.owner)
            && (can_fetch || version.holders.contains(&item.owner))
    }

    /// Why a node may not have a version in its store or scratch space, if it may not.
    pub(crate) fn forbids_storing(&self, node: Who, marker: Marker) -> Option<&'static str> {
        if self.set_aside.contains(&(node, marker)) {
            return None;
        }
        let Some((item, version)) = self.version(marker) else {
            return Some("it was never acknowledged, or belongs to an earlier member");
        };
        let published = &self.items[&item];
        let has_it =
            version.holders.contains(&node) || self.members[&node].unseen_copies.contains(&marker);
        let is_safe_elsewhere = self.is_active(item.owner) && version.holders.contains(&item.owner);
        let is_new_host = !published.past_hosts.contains(&node);
        let hosting = self.members[&node].hosting;
        if version.kept == Tri::No {
            Some("it was removed, or has aged out")
        } else if node == item.owner || (has_it && !(is_safe_elsewhere && self.supernodes_are_up()))
        {
            None
        } else if self.members[&item.owner].revoked {
            Some("its owner is revoked, and the node had no replica or has cleared it")
        } else if !published.rules.hosts.contains(&node) || hosting == Hosting::Closed {
            Some("the policies permit no replica there")
        } else if published.replicas.most == 0 {
            Some("no replica is wanted")
        } else if hosting == Hosting::NoRoom
            && !(has_it && self.eligible_hosts(item).len() < published.replicas.most as usize)
        {
            Some("it has no room, and other hosts have")
        } else if is_new_host
            && self
                .clashes(version.wall.join(self.ledger.wall(node)))
                .and(version.wall.holds_any())
                == Tri::Yes
        {
            Some("it has read a competitor's data")
        } else {
            None
        }
    }

    pub(crate) fn may_keep_partial(&self, node: Who, marker: Marker) -> bool {
        self.broken
            .get(&(node, marker))
            .is_some_and(|broken| broken.may_keep_bytes)
    }

    pub(super) fn set_hosting(&mut self, node: Who, hosting: Hosting) {
        let welcome = self.items.keys().filter(|item| self.welcomes(node, **item));
        let hosted = welcome.filter(|item| self.items[item].past_hosts.contains(&node));
        let markers = hosted.flat_map(|item| self.kept(*item)).map(|it| it.marker);
        self.member(node).unseen_copies = markers.collect();
        self.member(node).hosting = hosting;
    }

    /// Notes what a running node has been seen to hold.
    pub(crate) fn learn_holdings(&mut self, node: Who, markers: &BTreeSet<Marker>) {
        self.member(node).unseen_copies.clear();
        for (id, item) in &mut self.items {
            for version in &mut item.versions {
                if !markers.contains(&version.marker) {
                    version.holders.remove(&node);
                } else if version.holders.insert(node) && node != id.owner {
                    item.past_hosts.insert(node);
                }
            }
        }
        self.age();
    }

    pub(crate) fn count_gone(&self) -> usize {
        let versions = self.items.values().flat_map(|item| &item.versions);
        versions.filter(|version| version.kept == Tri::No).count()
    }

    /// A version goes once its owner has enough newer ones, and may go once any host has.
    pub(super) fn age(&mut self) {
        for owner in NODES {
            let is_active = self.is_active(owner);
            for (_, item) in self.items.iter_mut().filter(|(id, _)| id.owner == owner) {
                let (mut at_owner, mut anywhere) = (0, 0);
                for version in item
                    .versions
                    .iter_mut()
                    .rev()
                    .filter(|version| version.kept != Tri::No)
                {
                    let is_sure = version.kept == Tri::Yes && version.holders.contains(&owner);
                    version.kept = version
                        .kept
                        .and(Tri::Maybe.or(anywhere < KEEP_VERSIONS))
                        .and(!is_active || at_owner < KEEP_VERSIONS);
                    at_owner += usize::from(is_sure);
                    anywhere += 1;
                }
            }
        }
    }

    /// A node's copies are gone or out of use. Where one was the last, the version may be lost.
    pub(super) fn lose_copies(&mut self, node: Who, is_lost: impl Fn(ItemId, Marker) -> bool) {
        for (id, item) in &mut self.items {
            for version in item
                .versions
                .iter_mut()
                .filter(|version| is_lost(*id, version.marker))
            {
                let counts = |host: &Who| *host == id.owner || !self.members[host].revoked;
                if version.holders.remove(&node) && !version.holders.iter().any(counts) {
                    version.kept = version.kept.and(Tri::Maybe);
                    item.keeps_rules = false;
                }
            }
        }
    }
}
