//! Which steps make sense in a state. A run skips the others, so any part of a list can be run.

use super::{Model, Tri};
use crate::chaos::model::cast::{ItemId, STATION, Shape, Who};
use crate::chaos::model::step::{Asker, Extent, Query, Read, Rules, Share, Step};

impl Model {
    pub(crate) fn allows(&self, step: &Step) -> bool {
        self.suits_the_faults(step)
            && (self.is_upgraded() || self.suits_the_last_release(step))
            && self.has_what_it_names(step)
    }

    /// Until every member is upgraded, only what the last release got right is asked of them.
    fn suits_the_last_release(&self, step: &Step) -> bool {
        use Step::*;
        match step {
            Publish {
                item,
                dataset,
                index,
                ..
            } => index.is_none() && (dataset.is_none() || !self.items.contains_key(item)),
            Get(read) => read.extent == Extent::Whole,
            Confirm(asker) => asker.card.is_none(),
            Put(..)
            | Place(..)
            | SetRules(..)
            | SetCredit { .. }
            | AddSchema(_)
            | SetStaff { .. }
            | Card(..)
            | Switch(_)
            | Save(..)
            | Upgrade(_) => true,
            _ => false,
        }
    }

    /// The manual says little about most commands while a disk is full or the ledger is away.
    fn suits_the_faults(&self, step: &Step) -> bool {
        use Step::*;
        let needs_no_ledger = matches!(
            step,
            Get(_)
                | SetRules(..)
                | Start(_)
                | Stop(_)
                | Kill(_)
                | Ask(
                    _,
                    Query::Search | Query::SearchFiles | Query::Access | Query::Ls,
                    _
                )
        );
        let suits_a_full_disk = matches!(
            step,
            Get(_) | Publish { .. } | Put(..) | SetRules(..) | Remove(..) | Switch(_) | FreeDisk(_)
        );
        (self.has_ledger() || needs_no_ledger) && (self.full_disk.is_none() || suits_a_full_disk)
    }

    fn has_what_it_names(&self, step: &Step) -> bool {
        let is_member = |who| self.members.contains_key(who);
        let is_active_node = |who: &Who| who.is_node() && self.is_active(*who);
        let is_revoked = |who| is_member(who) && self.members[who].revoked;
        let can_manage = |who: &Who| who.is_node() && self.is_up(self.voucher(who.org()));
        let is_unused = |marker: &_| self.version(*marker).is_none();
        match step {
            Step::Publish {
                item,
                marker,
                rules,
                dataset,
                index,
            } => {
                let old = self.items.get(item);
                let keeps_dataset = match old.and_then(|old| old.dataset) {
                    Some(old) => {
                        *dataset == Some(old) || (dataset.is_none() && self.is_at_hand(*item))
                    }
                    None => true,
                };
                let has_rules = match rules {
                    Some(rules) => suits(rules, *item),
                    None => old.is_some_and(|old| old.keeps_rules),
                };
                let has_names = index.is_none() || item.shape == Shape::Dir;
                is_active_node(&item.owner)
                    && is_unused(marker)
                    && has_rules
                    && keeps_dataset
                    && has_names
            }
            Step::Put(who, item, marker) => {
                self.can_ask((*who).into())
                    && *who != item.owner
                    && is_unused(marker)
                    && self.items.contains_key(item)
            }
            Step::Get(read) => self.can_read(read),
            Step::Interrupt(read) => self.can_read_slowly(read),
            Step::Roam(read, who) => self.can_read_slowly(read) && self.allows(&Step::Move(*who)),
            Step::Withdraw(read, change) => {
                self.can_read_slowly(read) && self.withdraws(change, read)
            }
            Step::Place(item, _) => self.is_at_hand(*item) && self.supernodes_are_up(),
            Step::SetRules(item, rules) => self.is_at_hand(*item) && suits(rules, *item),
            Step::Share(item, Share { with, .. }) | Step::Unshare(item, with) => {
                self.can_share(*item, *with)
            }
            Step::Remove(item, None) => self.is_at_hand(*item),
            Step::Remove(item, Some(marker)) => {
                self.is_at_hand(*item)
                    && self.kept(*item).any(|version| {
                        version.marker == *marker
                            && version.kept == Tri::Yes
                            && version.holders.contains(&item.owner)
                    })
            }
            Step::ClearReplica(host, item) => {
                let holds = self
                    .kept(*item)
                    .any(|version| version.holders.contains(host));
                is_active_node(host) && is_revoked(&item.owner) && holds
            }
            Step::SetHosting(who, new) => is_active_node(who) && self.members[who].hosting != *new,
            Step::Confirm(asker) => {
                self.can_ask(*asker) && !asker.as_staff && self.person(*asker).valid == Tri::Yes
            }
            Step::SetCredit { author, of, .. } => {
                let declares = |(id, item): (&ItemId, &super::Published)| {
                    id.owner == *author && item.rules.credit && self.is_at_hand(*id)
                };
                of.is_node() && !is_revoked(of) && self.items.iter().any(declares)
            }
            Step::AddSchema(who) => is_active_node(who),
            Step::RemoveSchema(who) => {
                is_active_node(who) && self.members[who].has_schema == Tri::Yes
            }
            Step::Ask(asker, query, item) => self.can_query(*asker, *query, *item),

            Step::SetStaff { who, staff, .. } => {
                can_manage(who) && !is_revoked(who) && self.members[who].staff != *staff
            }
            Step::Card(card, event) => {
                self.is_up(self.voucher(card.org)) && self.allows_card(*card, *event)
            }
            Step::Reinstate(who) => {
                can_manage(who) && !is_revoked(who) && self.members[who].suspended == Tri::Yes
            }
            Step::Switch(on) => self.alarm != *on,
            Step::SetNetwork(new) => self.network != *new,
            Step::Revoke(who) => can_manage(who) && !is_revoked(who),
            Step::Rekey(who) | Step::ReuseName(who) => is_revoked(who) && self.supernodes_are_up(),
            Step::AddSupernode => {
                self.supernodes_are_up()
                    && !is_member(&Who::Sn3)
                    && !self.retired.contains(&Who::Sn3)
            }
            Step::HandOver => self.is_whole() && is_member(&Who::Sn3) && !self.has_handed_over,
            Step::Retire(who) => {
                [Who::Sn2, Who::Sn3].contains(who) && self.is_up(*who) && self.supernodes_are_up()
            }

            Step::Stop(who) | Step::Kill(who) => self.is_up(*who) && self.can_spare(*who),
            Step::Start(who) => is_member(who) && !self.is_up(*who) && !is_revoked(who),
            Step::Save(who, _) => self.is_active(*who),
            // Somebody in reach must know better, or the manual promises nothing.
            Step::GoBack(who) => {
                let is_witnessed = match who.is_node() {
                    true => self.supernodes_are_up(),
                    false => self.is_whole() && self.can_spare(*who) && self.before_jump.is_none(),
                };
                self.saves.contains_key(who) && is_member(who) && !is_revoked(who) && is_witnessed
            }
            Step::Clone(who) => is_active_node(who) && self.supernodes_are_up(),
            Step::Upgrade(who) => {
                self.is_active(*who) && self.members[who].outdated && self.supernodes_are_up()
            }
            Step::Skew(who, seconds) => {
                self.is_active(*who)
                    && self.supernodes_are_up()
                    && self.before_jump.is_none()
                    && seconds.abs() <= 12
            }
            Step::Clocks(days) => {
                let all_active = self.members.keys().all(|who| self.is_active(*who));
                all_active && (*days == 0) == self.before_jump.is_some()
            }
            Step::FillDisk(who) => is_active_node(who) && self.supernodes_are_up(),
            Step::SetLine(who, _) => is_member(who),
            Step::Move(who) | Step::Reconnect(who) => {
                is_active_node(who) && self.supernodes_are_up()
            }
            Step::FreeDisk(who) => self.full_disk == Some(*who),
        }
    }

    /// The owner is running and has a version, so it can change the item.
    pub(crate) fn is_at_hand(&self, item: ItemId) -> bool {
        let is_held = |version: &super::Version| {
            version.kept == Tri::Yes && version.holders.contains(&item.owner)
        };
        self.is_active(item.owner) && self.kept(item).any(is_held)
    }

    /// One supernode at a time may be away, and never the last.
    fn can_spare(&self, who: Who) -> bool {
        let mut others = self
            .members
            .keys()
            .filter(|other| !other.is_node() && **other != who);
        who.is_node() || (self.supernodes_are_up() && others.next().is_some())
    }

    fn can_ask(&self, asker: Asker) -> bool {
        asker.node.is_node()
            && self.is_up(asker.node)
            && asker.card.is_none_or(|card| self.cards.contains_key(&card))
    }

    fn can_read(&self, read: &Read) -> bool {
        let is_known = |marker| {
            self.version(marker)
                .is_some_and(|(item, _)| item == read.item)
        };
        let is_streamed = read.piped || matches!(read.extent, Extent::Range | Extent::Names);
        self.can_ask(read.asker)
            && self.items.contains_key(&read.item)
            && read.version.is_none_or(is_known)
            && (matches!(read.extent, Extent::Whole | Extent::Range)
                || read.item.shape == Shape::Dir)
            && (!is_streamed || self.can_pipe(read))
    }

    /// A pipe takes one file, and does not go on with an unfinished get.
    pub(crate) fn can_pipe(&self, read: &Read) -> bool {
        let node = read.asker.node;
        !self.members[&node].outdated
            && (read.item.shape == Shape::Doc || read.extent != Extent::Whole)
            && !self.broken.keys().any(|(at, _)| *at == node)
    }

    /// The get is sure to begin, and to fetch all of a large version from another node.
    fn can_read_slowly(&self, read: &Read) -> bool {
        self.can_read(read)
            && read.extent == Extent::Whole
            && !self.gets_a_view(read.item, self.person(read.asker).name)
            && matches!(self.candidates(read)[..], [version]
                if version.marker.is_large()
                    && !version.holders.contains(&read.asker.node)
                    && !self.broken.contains_key(&(read.asker.node, version.marker))
                    && self.expects_of(read, version).outcome == Tri::Yes)
    }

    fn withdraws(&self, change: &Step, read: &Read) -> bool {
        use Step::*;
        let is_plain = matches!(
            change,
            Remove(..)
                | SetRules(..)
                | Unshare(..)
                | Revoke(_)
                | Card(..)
                | SetStaff { .. }
                | Switch(_)
                | SetNetwork(_)
        );
        is_plain && self.allows(change) && self.expects(change).outcome == Tri::Yes && {
            let read = Read {
                version: Some(self.candidates(read)[0].marker),
                ..*read
            };
            let mut after = self.clone();
            after.apply(change, after.assume(change));
            after.may_get(&read) == Tri::No
        }
    }

    fn can_query(&self, asker: Asker, query: Query, item: ItemId) -> bool {
        use Query::*;
        let who = asker.node;
        if matches!(query, Search | SearchBeginning | SearchFiles) {
            return self.can_ask(asker);
        }
        if matches!(query, Versions | Explain | Terms) {
            // An owner is told more than its policy would let it see.
            return self.can_ask(asker) && who != item.owner && self.items.contains_key(&item);
        }
        asker == who.into()
            && self.is_active(who)
            && match query {
                Status => true,
                VerifyTrail => !self.members[&who].trail_cut,
                Doctor => self.is_whole(),
                Audit => self.supernodes_are_up() && self.members[&who].suspended == Tri::No,
                Ls | Usage | Schemas | Scrub => who.is_node(),
                Access => who.is_node() && (who != item.owner || self.is_at_hand(item)),
                AccessOf(member) => {
                    who.is_node() && member.is_node() && !self.members[&member].revoked
                }
                Offline => who == STATION,
                Preview => {
                    who == item.owner
                        && item.shape == Shape::Doc
                        && self.is_at_hand(item)
                        && self.candidates(&Read::plain(who, item)).len() == 1
                }
                ShowPolicy | CheckPolicy | EvalPolicy => who == item.owner && self.is_at_hand(item),
                Loans(card) => {
                    who == self.voucher(card.org)
                        && self.cards.get(&card).is_some_and(|card| !card.in_doubt)
                }
                _ => !who.is_node() && self.supernodes_are_up(),
            }
    }
}

fn suits(rules: &Rules, item: ItemId) -> bool {
    !rules.view || item.shape == Shape::Doc
}
