//! Whether a step must succeed, must be refused, or may do either.

use std::collections::BTreeSet;

use super::{Base, Model, Tri, Wall};
use crate::chaos::model::cast::{Dataset, ItemId, Who};
use crate::chaos::model::reference::ledger::row;
use crate::chaos::model::step::{Query, Read, Step};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Expected {
    pub(crate) outcome: Tri,
    /// What stands in the way, unless it must succeed.
    pub(crate) because: &'static str,
}

impl Expected {
    pub(super) const SUCCESS: Self = Self {
        outcome: Tri::Yes,
        because: "",
    };

    pub(super) fn needs(self, condition: impl Into<Tri>, otherwise: &'static str) -> Self {
        match condition.into() {
            outcome if outcome < self.outcome => Self {
                outcome,
                because: otherwise,
            },
            _ => self,
        }
    }

    /// Leaves a success open, if `doubt` holds.
    pub(super) fn unless(self, doubt: bool, because: &'static str) -> Self {
        self.needs(Tri::Maybe.or(!doubt), because)
    }
}

impl Model {
    pub(crate) fn expects(&self, step: &Step) -> Expected {
        let success = Expected::SUCCESS;
        let lacks_room = |who| self.full_disk == Some(who);
        match step {
            Step::Get(read)
            | Step::Interrupt(read)
            | Step::Withdraw(read, _)
            | Step::Roam(read, _) => self.expects_read(read),
            Step::Publish { item, dataset, .. } => {
                let dataset = dataset.or(self.items.get(item).and_then(|old| old.dataset));
                let older = self.inherited_wall(*item);
                let with_older = self.written_wall(item.owner, dataset).join(older);
                success
                    .needs(
                        !self.clashes(self.written_wall(item.owner, dataset)),
                        "a wall is in the way",
                    )
                    .unless(
                        self.clashes(with_older) != Tri::No,
                        "a kept version is behind another wall",
                    )
                    .unless(lacks_room(item.owner), "the disk is full")
            }
            Step::Put(who, item, _) => self.expects_put(*who, *item),
            Step::SetRules(item, _) => success.unless(lacks_room(item.owner), "the disk is full"),
            Step::Remove(item, Some(marker)) => {
                let mut others = self.kept(*item).filter(|other| other.marker != *marker);
                let has_other = others
                    .any(|other| other.kept == Tri::Yes && other.holders.contains(&item.owner));
                success.unless(!has_other, "it is the only version")
            }
            Step::Ask(_, Query::Preview, item) => {
                let barred = self
                    .kept(*item)
                    .next_back()
                    .map(|newest| self.bars(item.owner, *item, newest));
                success.unless(barred != Some(Tri::No), "a wall is in the way")
            }
            Step::Ask(asker, Query::Access, item) => {
                success.needs(asker.node == item.owner, "only the owner may ask")
            }
            Step::Ask(asker, Query::Search | Query::SearchBeginning | Query::SearchFiles, _) => {
                success.needs(
                    self.person(*asker).valid,
                    "its credential or card is not valid",
                )
            }
            Step::Ask(asker, Query::Versions | Query::Explain | Query::Terms, item) => success
                .needs(
                    self.person(*asker).valid,
                    "its credential or card is not valid",
                )
                .needs(self.sees(*asker, *item), "the item is hidden from it")
                .unless(!self.is_offered(*item), "no host is in reach"),
            _ => success,
        }
    }

    fn expects_put(&self, who: Who, item: ItemId) -> Expected {
        let published = &self.items[&item];
        let wall = self.written_wall(who, published.dataset);
        let newest = self.candidates(&Read::plain(who, item));
        let is_current = match (self.members[&who].bases.get(&item), &newest[..]) {
            (None, _) => Tri::Yes,
            (Some(Base::Got(base)), [newest]) => (*base == newest.number).into(),
            (Some(Base::Wrote(base)), [newest]) => Tri::Maybe.or(*base == newest.number),
            _ => Tri::Maybe,
        };
        let may_be_barred =
            !self.is_active(item.owner) && wall.holds_any() != Tri::No && self.may_bar_hosts(wall);
        let takes_it = |host: &Who| *host == item.owner || self.welcomes(*host, item);
        let has_host = matches!(newest[..], [newest] if newest.holders.iter().any(|host| *host != who && self.is_active(*host) && takes_it(host)));
        Expected::SUCCESS
            .needs(self.person(who.into()).valid, "its credential is not valid")
            .needs(
                self.exists(item).and(!self.members[&item.owner].revoked),
                "the item is gone",
            )
            .needs(
                self.may_write(item, who, self.person(who.into()).staff),
                "the policy does not let it write",
            )
            .needs(!self.gets_a_view(item, who), "it sees only a view")
            .needs(!self.clashes(wall), "a wall is in the way")
            .needs(is_current, "it has not got all of the newest version")
            .unless(
                self.clashes(wall.join(self.inherited_wall(item))) != Tri::No,
                "an earlier version is behind another wall",
            )
            .unless(!has_host || may_be_barred, "no host can take it")
            .unless(self.full_disk.is_some(), "a disk is full")
    }

    /// What a version holds if `writer` writes it into `dataset`.
    pub(super) fn written_wall(&self, writer: Who, dataset: Option<Dataset>) -> Wall {
        let carried = dataset.map(|dataset| row(&self.ledger.carried, dataset));
        self.ledger
            .wall(writer)
            .join(Wall::of(dataset))
            .join(carried.unwrap_or_default())
    }

    /// What a new version takes from the newest, and perhaps from those before it.
    pub(super) fn inherited_wall(&self, item: ItemId) -> Wall {
        let versions = self.items.get(&item).map_or(&[][..], |it| &it.versions);
        let earlier = versions.iter().map(|it| it.wall.when(Tri::Maybe));
        let newest = versions.last().map(|it| it.wall.when(it.kept));
        earlier.chain(newest).fold(Wall::default(), Wall::join)
    }

    pub(super) fn clashes(&self, wall: Wall) -> Tri {
        wall.holds_both().and(self.network.conflict)
    }

    /// Who must be in a change's `unreached`, and who may be.
    pub(crate) fn unreached(&self, step: &Step) -> Option<[BTreeSet<Who>; 2]> {
        let away = || self.down().filter(|who| !self.members[who].revoked);
        let holds = |who: &Who, item| self.kept(item).any(|version| version.holders.contains(who));
        let hosts_of = |item: ItemId| {
            away()
                .filter(|who| *who != item.owner && holds(who, item))
                .collect()
        };
        let (must, item): (BTreeSet<_>, _) = match step {
            Step::SetRules(item, _)
            | Step::Remove(item, _)
            | Step::Put(_, item, _)
            | Step::Place(item, _)
            | Step::Publish {
                item,
                rules: Some(_),
                ..
            } => (hosts_of(*item), Some(item)),
            Step::Unshare(item, with) if self.has_share(*item, *with) => {
                (hosts_of(*item), Some(item))
            }
            Step::Share(item, share) if !self.has_share(*item, share.with) => {
                (hosts_of(*item), Some(item))
            }
            Step::Publish { item, .. } | Step::Share(item, _) | Step::Unshare(item, _) => {
                (BTreeSet::new(), Some(item))
            }
            Step::SetNetwork(_)
            | Step::Switch(_)
            | Step::Revoke(_)
            | Step::Card(..)
            | Step::Reinstate(_)
            | Step::SetStaff { .. } => (
                away().filter(|who| *step != Step::Revoke(*who)).collect(),
                None,
            ),
            _ => return None,
        };
        let may_be_concerned = |who: &Who| {
            item.is_none_or(|item| {
                let has_hosted = self
                    .items
                    .get(item)
                    .is_some_and(|item| item.past_hosts.contains(who));
                let has_leftovers = self.set_aside.iter().any(|(node, _)| node == who);
                !who.is_node() || *who == item.owner || has_hosted || has_leftovers
            })
        };
        let may = self.down().chain(self.full_disk).filter(may_be_concerned);
        self.is_upgraded().then(|| [must, may.collect()])
    }
}
