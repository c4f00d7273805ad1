//! Shares, who may be told to have access, and which file names can be searched.

use super::{Model, Tri};
use crate::chaos::model::cast::{ItemId, NODES, Party, Who};
use crate::chaos::model::step::{Rules, Share};

/// A share that ends does so this many days after it is made.
pub(crate) const BRIEF_DAYS: i64 = 3;

/// A share in force, or one that has run out.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Shared {
    pub(crate) share: Share,
    /// How many days ahead of the true date its last day is.
    last_day: i64,
}

impl Model {
    /// Whether a share lets this person get the item, or put it.
    pub(super) fn is_shared(&self, item: ItemId, name: Who, staff: Tri, is_put: bool) -> Tri {
        let applies = |Shared { share, last_day }: &Shared| {
            // On its last day, the time of day and the zone decide.
            let is_running = Tri::from(self.days_ahead < *last_day);
            let is_running = is_running.either((self.days_ahead <= *last_day).into());
            Tri::from(share.with.includes(name) && (share.put || !is_put))
                .and(staff.or(!share.staff))
                .and(is_running.or(!share.brief))
        };
        let shares = self.items[&item].shares.iter();
        shares.map(applies).fold(Tri::No, Tri::or)
    }

    pub(super) fn may_write(&self, item: ItemId, name: Who, staff: Tri) -> Tri {
        let is_named = self.items[&item].rules.writers.contains(&name);
        self.is_shared(item, name, staff, true).or(is_named)
    }

    /// The item's rules as they bind this person. Their clauses do not bind whom only a share lets in.
    pub(crate) fn binding(&self, item: ItemId, name: Who, staff: Tri) -> Rules {
        let rules = self.items[&item].rules.clone();
        let is_shared = self.is_shared(item, name, staff, false) != Tri::No;
        match is_shared && self.rule_grants(item, Some(name), staff) == Tri::No {
            true => rules.without_clauses(),
            false => rules,
        }
    }

    /// Whether the owner must be told that this member can list, get and put the item, or may.
    /// An outsider's roles are not the owner's to know, and a switch may be thrown at any time.
    pub(crate) fn may_reach(&self, item: ItemId, who: Who) -> [Tri; 3] {
        let rules = &self.items[&item].rules;
        let own = match who.org() == item.owner.org() {
            true => self.person(who.into()).staff,
            false => Tri::Yes,
        };
        let cards = self.cards.iter().filter(|(id, _)| id.org == who.org());
        let by_card = cards.map(|(_, card)| match card.borrower == Some(who) {
            _ if card.in_doubt => Tri::Maybe,
            true if card.name() == "lent" => Tri::Maybe.or(who != item.owner),
            _ => Tri::No,
        });
        let staff = by_card.fold(own, Tri::or);
        let gets = self.grants(item, Some(who), staff).or(rules.alarm);
        let puts = self.may_write(item, who, own);
        let puts = puts.and(!self.gets_a_view(item, who)).or(who == item.owner);
        [gets.or(rules.listed), gets, puts].map(|it| it.and(!self.members[&who].revoked))
    }

    /// Whether somebody of the party, other than the owner, can still reach the item, or may.
    pub(crate) fn is_still_open(&self, item: ItemId, party: Party) -> Tri {
        let members = NODES.into_iter().filter(|it| party.includes(*it));
        let each = members.filter(|it| *it != item.owner);
        let each = each.flat_map(|who| self.may_reach(item, who));
        // An organisation may gain members, and a name may be used again.
        let is_closed = matches!(party, Party::Member(who) if !self.members[&who].revoked);
        each.fold(Tri::Maybe.and(!is_closed), Tri::or)
    }

    pub(super) fn can_share(&self, item: ItemId, with: Party) -> bool {
        let is_known = match with {
            Party::Member(who) => who.is_node() && who != item.owner && !self.members[&who].revoked,
            Party::Organisation(_) => true,
        };
        self.is_at_hand(item) && self.items[&item].keeps_rules && is_known
    }

    pub(super) fn has_share(&self, item: ItemId, with: Party) -> bool {
        let mut shares = self.items[&item].shares.iter();
        shares.any(|it| it.share.with == with)
    }

    /// It takes the place of one for the same people and role.
    pub(super) fn share(&mut self, item: ItemId, share: Share) {
        let last_day = self.days_ahead + BRIEF_DAYS;
        let shares = &mut self.item(item).shares;
        shares.retain(|it| (it.share.with, it.share.staff) != (share.with, share.staff));
        shares.push(Shared { share, last_day });
        self.doubt_broken(|_, broken| broken.item == item);
    }

    pub(super) fn unshare(&mut self, item: ItemId, with: Party) {
        self.item(item).shares.retain(|it| it.share.with != with);
        self.doubt_broken(|_, broken| broken.item == item);
    }

    /// Whether the next version's file names can be searched, if its writer does not say.
    pub(super) fn inherits_index(&self, item: ItemId) -> Tri {
        let kept = self.kept(item);
        kept.fold(Tri::No, |earlier, version| match version.kept {
            Tri::Yes if version.holders.contains(&item.owner) => version.indexed,
            _ => earlier.either(version.indexed),
        })
    }
}
