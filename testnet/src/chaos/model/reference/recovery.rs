//! Members that lose their key, their state or the right time.

use super::{Base, Model, Saved, Span, Standing, Tri};
use crate::chaos::model::cast::{ItemId, NODES, Who};
use crate::chaos::model::step::{Medium, Rules};

impl Model {
    /// Its replicas, and others' replicas of its items, stay on the disks unserved.
    pub(super) fn revoke(&mut self, who: Who) {
        self.member(who).revoked = true;
        self.saves.remove(&who);
        self.set_aside_copies(|node, item| node != item.owner && [node, item.owner].contains(&who));
        self.lose_copies(who, |item, _| item.owner != who);
        for card in self
            .cards
            .values_mut()
            .filter(|card| card.borrower == Some(who))
        {
            card.in_doubt = true;
        }
        self.doubt_broken(|node, broken| [node, broken.person, broken.item.owner].contains(&who));
    }

    /// It is the same member, and every acknowledged version of its items is still there.
    pub(super) fn rekey(&mut self, who: Who) {
        let member = self.member(who);
        (member.revoked, member.down) = (false, false);
        member.suspended = member.suspended.and(Tri::Maybe);
        self.doubt_bases(|node, item| node == who || item.owner == who);
        self.blur_trails();
    }

    pub(super) fn reuse_name(&mut self, who: Who) {
        self.lose_copies(who, |_, _| true);
        self.items.retain(|item, _| item.owner != who);
        self.set_aside.retain(|(node, _)| *node != who);
        self.broken.retain(|(node, _), _| *node != who);
        self.blur_trails();
        self.trail.retain(|(item, ..), _| item.owner != who);
        self.ledger.reuse_name(who);
        self.before_jump
            .iter_mut()
            .for_each(|ledger| ledger.reuse_name(who));
        self.doubt_bases(|_, item| item.owner == who);
        let old = &self.members[&who];
        let new = Standing {
            outdated: old.outdated,
            suspended: old.suspended.and(Tri::Maybe),
            ..Standing::default()
        };
        self.members.insert(who, new);
        for card in self
            .cards
            .values_mut()
            .filter(|card| card.borrower == Some(who))
        {
            card.suspended = true;
        }
    }

    pub(super) fn clear_replica(&mut self, host: Who, item: ItemId) {
        let markers: Vec<_> = self.kept(item).map(|version| version.marker).collect();
        self.set_aside
            .retain(|(node, marker)| *node != host || !markers.contains(marker));
        self.lose_copies(host, |lost, _| lost == item);
    }

    pub(super) fn retire(&mut self, who: Who) {
        self.members.remove(&who);
        self.retired.insert(who);
        self.blur_trails();
    }

    pub(super) fn save(&mut self, who: Who, medium: Medium) {
        let then = Box::new(Self {
            saves: Default::default(),
            ..self.clone()
        });
        self.saves.insert(who, Saved { medium, then });
    }

    /// Whatever another member knows is learnt again. Only what nobody else had may be lost.
    pub(super) fn go_back(&mut self, who: Who) {
        let Saved { medium, then } = self.saves[&who].clone();
        self.member(who).down = false;
        self.cut_trail(who);
        if who.is_node() {
            self.node_goes_back(who, medium, &then);
        } else if who == Who::Sn1 {
            self.ledger_goes_back(&then);
        }
    }

    fn node_goes_back(&mut self, who: Who, medium: Medium, then: &Self) {
        let had = |marker| {
            then.version(marker).is_some_and(|(_, version)| {
                version.kept != Tri::No && version.holders.contains(&who)
            })
        };
        self.lose_copies(who, |item, marker| item.owner != who || !had(marker));
        for (id, old) in then.items.iter().filter(|(id, _)| id.owner == who) {
            // An item that has since been removed may come back, closed to all but its owner.
            if self.exists(*id) == Tri::No {
                let item = self.item(*id);
                let revived = item
                    .versions
                    .iter_mut()
                    .filter(|version| had(version.marker));
                revived.for_each(|version| version.kept = Tri::Maybe);
                item.rules = Rules {
                    readers: [who].into(),
                    ..Rules::default()
                };
                item.shares.clear();
                (item.keeps_rules, item.dataset) = (false, old.dataset);
                item.replicas = old.replicas.either(Span::default());
            }
        }
        if medium == Medium::Snapshot {
            self.set_aside
                .extend(then.set_aside.iter().filter(|(node, _)| *node == who));
            let partial = then.broken.iter().filter(|((node, _), _)| *node == who);
            self.broken
                .extend(partial.map(|(key, broken)| (*key, broken.clone())));
        }
        self.doubt_broken(|node, _| node == who);
        self.doubt_bases(|node, item| node == who || item.owner == who);
        let member = self.member(who);
        member.has_schema = member.has_schema.either(then.members[&who].has_schema);
    }

    /// The only voter takes quotas, walls and loans back with it.
    fn ledger_goes_back(&mut self, then: &Self) {
        self.ledger.go_back(&then.ledger);
        then.before_jump
            .iter()
            .for_each(|ledger| self.ledger.go_back(ledger));
        self.doubt_broken(|_, _| true);
        for (id, card) in &mut self.cards {
            card.in_doubt |= then.cards.get(id) != Some(card);
        }
        for node in NODES {
            let member = self.member(node);
            member.suspended = member.suspended.either(then.members[&node].suspended);
        }
    }

    /// The last release did not count a use's events as this one does.
    pub(super) fn upgrade(&mut self, who: Who) {
        self.member(who).outdated = false;
        for count in self.trail.values_mut() {
            count.most *= NODES.len() as i64;
        }
        self.blur_trails();
    }

    /// The clocks go ahead, into another day's quotas, or come back.
    pub(super) fn jump(&mut self, days: i64) {
        (self.days_ahead, self.has_jumped) = (days, true);
        match self.before_jump.take() {
            Some(before) => self.ledger.return_to_today(&before),
            None => {
                self.before_jump = Some(self.ledger.clone());
                self.ledger.may_reset(|_, _| true);
            }
        }
        self.doubt_broken(|_, _| true);
        self.blur_trails();
    }

    pub(super) fn cut_trail(&mut self, who: Who) {
        self.member(who).trail_cut = true;
        self.blur_trails();
    }

    /// Events so far may have gone with a recorder. None may appear that did not happen.
    fn blur_trails(&mut self) {
        self.trail.values_mut().for_each(|count| count.least = 0);
    }

    fn set_aside_copies(&mut self, is_affected: impl Fn(Who, ItemId) -> bool) {
        for (id, item) in &self.items {
            for version in &item.versions {
                let holders = version
                    .holders
                    .iter()
                    .filter(|node| is_affected(**node, *id));
                self.set_aside
                    .extend(holders.map(|node| (*node, version.marker)));
            }
        }
    }

    fn doubt_bases(&mut self, is_affected: impl Fn(Who, ItemId) -> bool) {
        for (node, member) in &mut self.members {
            let bases = member
                .bases
                .iter_mut()
                .filter(|(item, _)| is_affected(*node, **item));
            bases.for_each(|(_, base)| *base = Base::Open);
        }
    }
}
