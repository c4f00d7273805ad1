//! What follows from a step.

use std::collections::BTreeSet;

use super::{Base, Model, Published, Span, Standing, Tri, Version, Wall};
use crate::chaos::model::cast::{Dataset, ItemId, Marker, NODES, Who};
use crate::chaos::model::step::{Query, Read, Rules, Step};

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Happened {
    Done,
    /// A version was acknowledged under this number, by these hosts.
    Wrote(u64, BTreeSet<Who>),
    Got(Marker),
    /// The names in the version of this number.
    Listed(u64),
    /// A get had its first bytes, and went no further.
    BrokeOff(Marker),
    Refused,
    /// It failed for lack of a host, the ledger or room, at any point.
    Failed,
}

impl Model {
    pub(crate) fn apply(&mut self, step: &Step, happened: Happened) {
        match (step, happened) {
            (Step::Get(read) | Step::Interrupt(read) | Step::Roam(read, _), happened) => {
                self.apply_read(read, happened)
            }
            (Step::Withdraw(read, change), happened) => {
                let version = self.candidates(read).first().map(|version| version.marker);
                self.apply_read(read, happened);
                let person = self.person(read.asker).name;
                self.apply(change, Happened::Done);
                self.refuse(&Read { version, ..*read });
                let broken = self.broken.iter_mut().filter(|((node, marker), _)| {
                    *node == read.asker.node && Some(*marker) == version
                });
                broken.for_each(|(_, broken)| broken.may_keep_bytes &= broken.person != person);
            }
            (
                Step::Publish {
                    item,
                    marker,
                    rules,
                    dataset,
                    index,
                },
                Happened::Wrote(number, mut hosts),
            ) => {
                rules.iter().for_each(|rules| self.set_rules(*item, rules));
                self.join_dataset(*item, *dataset);
                hosts.insert(item.owner);
                self.add_version(item.owner, *item, *marker, number, hosts);
                if let (Some(on), Some(added)) = (index, self.item(*item).versions.last_mut()) {
                    added.indexed = (*on).into();
                }
            }
            (Step::Put(who, item, marker), Happened::Wrote(number, hosts)) => {
                self.add_version(*who, *item, *marker, number, hosts);
                self.member(*who).bases.insert(*item, Base::Wrote(number));
                *self.trail.entry((*item, *who, true)).or_default() += Span::exactly(1);
            }
            (Step::Put(who, item, _), happened) => {
                // After a conflict, the same put again replaces the newest version.
                self.member(*who)
                    .bases
                    .entry(*item)
                    .and_modify(|base| *base = Base::Open);
                self.trail.entry((*item, *who, true)).or_default().most +=
                    i64::from(happened == Happened::Failed);
            }
            (_, Happened::Done) => self.apply_change(step),
            _ => {}
        }
        self.age();
    }

    /// A command that was told to try again may have got as far as its grant.
    pub(crate) fn note_retries(&mut self, step: &Step, retries: i64) {
        let key = match step {
            Step::Get(read) => (read.item, self.person(read.asker).name, false),
            Step::Put(who, item, _) => (*item, *who, true),
            _ => return,
        };
        self.trail.entry(key).or_default().most += retries;
    }

    fn apply_read(&mut self, read: &Read, happened: Happened) {
        match happened {
            Happened::Got(marker) => self.use_version(read, marker, Tri::Yes, true),
            Happened::Listed(number) => {
                let listed = self.kept(read.item).find(|it| it.number == number);
                if let Some(marker) = listed.map(|it| it.marker) {
                    self.use_version(read, marker, Tri::Yes, true);
                }
            }
            Happened::BrokeOff(marker) => self.use_version(read, marker, Tri::Yes, false),
            Happened::Failed => {
                let candidates = self.candidates(read).into_iter();
                let possible =
                    candidates.filter(|version| self.expects_of(read, version).outcome != Tri::No);
                for marker in possible.map(|version| version.marker).collect::<Vec<_>>() {
                    self.use_version(read, marker, Tri::Maybe, false);
                }
            }
            _ => self.refuse(read),
        }
    }

    fn apply_change(&mut self, step: &Step) {
        match *step {
            Step::Place(item, replicas) => {
                self.item(item).replicas = Span::exactly(replicas as i64)
            }
            Step::SetRules(item, ref rules) => self.set_rules(item, rules),
            Step::Share(item, share) => self.share(item, share),
            Step::Unshare(item, with) => self.unshare(item, with),
            Step::Remove(item, version) => self.remove(item, version),
            Step::ClearReplica(host, item) => self.clear_replica(host, item),
            Step::SetHosting(who, hosting) => self.set_hosting(who, hosting),
            Step::Confirm(asker) => drop(
                self.ledger
                    .confirmed
                    .insert(self.person(asker).name, Tri::Yes),
            ),
            Step::SetCredit { author, of, credit } => self.ledger.set_credit(author, of, credit),
            Step::Ask(_, Query::Preview, item) => self.preview(item),
            Step::HandOver => self.has_handed_over = true,
            Step::AddSchema(who) => self.member(who).has_schema = Tri::Yes,
            Step::RemoveSchema(who) => self.member(who).has_schema = Tri::No,
            Step::SetStaff { who, staff, .. } => self.member(who).staff = staff,
            Step::Card(card, event) => self.apply_card(card, event),
            Step::Reinstate(who) => self.member(who).suspended = Tri::No,
            Step::Switch(on) => self.alarm = on,
            Step::SetNetwork(rules) => self.network = rules,
            Step::Revoke(who) => self.revoke(who),
            Step::Rekey(who) => self.rekey(who),
            Step::ReuseName(who) => self.reuse_name(who),
            Step::AddSupernode => drop(self.members.insert(Who::Sn3, Standing::default())),
            Step::Retire(who) => self.retire(who),
            Step::Stop(who) | Step::Kill(who) => self.member(who).down = true,
            Step::Start(who) => self.member(who).down = false,
            Step::Save(who, medium) => self.save(who, medium),
            Step::GoBack(who) => self.go_back(who),
            Step::Clone(who) => self.cut_trail(who),
            Step::Upgrade(who) => self.upgrade(who),
            Step::Clocks(days) => self.jump(days),
            Step::FillDisk(who) => self.full_disk = Some(who),
            Step::FreeDisk(_) => self.full_disk = None,
            _ => {}
        }
    }

    fn set_rules(&mut self, item: ItemId, rules: &Rules) {
        self.item(item).rules = rules.clone();
        self.item(item).keeps_rules = true;
        self.item(item).shares.clear();
        self.doubt_broken(|_, broken| broken.item == item);
    }

    /// A dataset walls every kept version.
    fn join_dataset(&mut self, item: ItemId, dataset: Option<Dataset>) {
        let item = self.item(item);
        item.dataset = dataset.or(item.dataset);
        for version in item
            .versions
            .iter_mut()
            .filter(|version| version.kept != Tri::No)
        {
            version.wall = version.wall.join(Wall::of(item.dataset));
        }
    }

    fn add_version(
        &mut self,
        writer: Who,
        id: ItemId,
        marker: Marker,
        number: u64,
        holders: BTreeSet<Who>,
    ) {
        let (dataset, indexed) = (self.item(id).dataset, self.inherits_index(id));
        let wall = self
            .written_wall(writer, dataset)
            .join(self.inherited_wall(id));
        self.ledger
            .carried
            .extend(dataset.map(|dataset| (dataset, wall)));
        let item = self.item(id);
        item.highest_number = item.highest_number.max(number);
        item.past_hosts
            .extend(holders.iter().filter(|host| **host != id.owner));
        item.versions.push(Version {
            marker,
            number,
            kept: Tri::Yes,
            wall,
            indexed,
            holders,
        });
    }

    fn remove(&mut self, id: ItemId, only: Option<Marker>) {
        for version in &mut self.item(id).versions {
            version.kept = version
                .kept
                .and(only.is_some_and(|only| only != version.marker));
        }
        for node in NODES {
            self.member(node)
                .bases
                .entry(id)
                .and_modify(|base| *base = Base::Open);
        }
        if !self.is_at_hand(id) {
            self.ledger.may_reset(|item, _| item == id);
            self.item(id).replicas.least = 0;
        }
        if only.is_none() {
            let item = self.item(id);
            (item.keeps_rules, item.dataset, item.replicas) = (false, None, Span::default());
        }
    }

    /// What is likely to come of a step, for planning a run before there is a network.
    pub(crate) fn assume(&self, step: &Step) -> Happened {
        let next = |item| {
            self.items
                .get(item)
                .map_or(0, |item: &Published| item.highest_number)
                + 1
        };
        let newest = step
            .read()
            .and_then(|read| self.candidates(read).first().map(|version| version.marker));
        match (step, newest) {
            _ if self.expects(step).outcome == Tri::No => Happened::Refused,
            (Step::Get(read), Some(marker)) if self.is_offered(read.item) => Happened::Got(marker),
            (Step::Get(_), _) => Happened::Refused,
            (_, Some(marker)) => Happened::BrokeOff(marker),
            (Step::Publish { item, .. }, _) => Happened::Wrote(next(item), BTreeSet::new()),
            (Step::Put(_, item, _), _) => {
                let holders = self
                    .kept(*item)
                    .flat_map(|version| &version.holders)
                    .copied();
                let hosts: BTreeSet<_> = holders.filter(|host| self.is_active(*host)).collect();
                if hosts.is_empty() {
                    Happened::Refused
                } else {
                    Happened::Wrote(next(item), hosts)
                }
            }
            _ => Happened::Done,
        }
    }

    /// Takes a step with no network, and has the copies go where they are likely to.
    pub(crate) fn imagine(&mut self, step: &Step) {
        self.apply(step, self.assume(step));
        for node in self.active_nodes().collect::<Vec<_>>() {
            let mut held = BTreeSet::new();
            for &item in self.items.keys() {
                let is_chosen = self
                    .eligible_hosts(item)
                    .iter()
                    .take(self.replicas_due(item))
                    .any(|host| *host == node);
                let newest = self.kept(item).next_back().map(|version| version.marker);
                for version in self.kept(item) {
                    let stays = version.holders.contains(&node)
                        && self.forbids_storing(node, version.marker).is_none();
                    let is_taken_in = node == item.owner && self.owner_must_hold(item, version);
                    if stays || is_taken_in || (is_chosen && newest == Some(version.marker)) {
                        held.insert(version.marker);
                    }
                }
            }
            self.learn_holdings(node, &held);
        }
    }
}
