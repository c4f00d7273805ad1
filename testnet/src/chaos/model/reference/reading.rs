//! Gets: who may, which version, and what it costs.

use super::expects::Expected;
use super::ledger::row;
use super::{Base, Broken, Model, Span, Tri, Version, Wall};
use crate::chaos::model::cast::{ItemId, Marker, Shape, Who};
use crate::chaos::model::content::RANGE;
use crate::chaos::model::step::{Asker, Extent, Read, Rules};

/// At most this many bytes of a folder's listing or a document's tags come with the parts.
const WRAPPING: i64 = 128;
/// Bytes are verified, and so sent, in groups of this size.
const GROUP: i64 = 16 << 10;

impl Model {
    pub(crate) fn gets_a_view(&self, item: ItemId, person: Who) -> bool {
        self.items[&item].rules.view && person.org() != item.owner.org()
    }

    /// What the `access` block says of a get, without its clauses.
    pub(crate) fn grants(&self, item: ItemId, name: Option<Who>, staff: Tri) -> Tri {
        let is_shared = name.map(|name| self.is_shared(item, name, staff, false));
        (self.rule_grants(item, name, staff)).or(is_shared.unwrap_or_default())
    }

    /// The same of the owner's own rule.
    pub(super) fn rule_grants(&self, item: ItemId, name: Option<Who>, staff: Tri) -> Tri {
        let rules = &self.items[&item].rules;
        let is_named = name.is_some_and(|name| rules.readers.contains(&name));
        staff
            .and(rules.staff)
            .or(is_named)
            .or(rules.alarm && self.alarm)
    }

    pub(crate) fn sees(&self, asker: Asker, item: ItemId) -> Tri {
        let person = self.person(asker);
        let may_list = self
            .grants(item, Some(person.name), person.staff)
            .or(self.items[&item].rules.listed);
        may_list
            .and(Tri::Maybe.or(!self.borrows_from_itself(asker, item)))
            .and(self.exists(item))
            .and(!self.members[&item.owner].revoked)
    }

    /// The manual does not say what a card may do with its own borrower's items.
    fn borrows_from_itself(&self, asker: Asker, item: ItemId) -> bool {
        asker.card.is_some() && self.person(asker).name == item.owner
    }

    pub(crate) fn is_in_reach(&self, version: &Version) -> bool {
        version.kept == Tri::Yes && version.holders.iter().any(|host| self.is_active(*host))
    }

    pub(crate) fn is_offered(&self, item: ItemId) -> bool {
        self.kept(item)
            .next_back()
            .is_some_and(|newest| self.is_in_reach(newest))
    }

    /// The versions that a get may yield, newest first. An older one stands in while the newer are
    /// out of reach.
    pub(crate) fn candidates(&self, read: &Read) -> Vec<&Version> {
        let mut found = Vec::new();
        for version in self.kept(read.item).rev() {
            if read.version.is_none_or(|named| named == version.marker) {
                found.push(version);
                if self.is_in_reach(version) {
                    break;
                }
            }
        }
        found
    }

    /// Whether the reader has the right to the version, whatever its meters and walls say.
    pub(crate) fn may_get(&self, read: &Read) -> Tri {
        let person = self.person(read.asker);
        let exists = self
            .candidates(read)
            .iter()
            .fold(Tri::No, |any, version| any.or(version.kept));
        (self.grants(read.item, Some(person.name), person.staff))
            .and(person.valid)
            .and(exists)
            .and(!self.members[&read.item.owner].revoked)
    }

    pub(super) fn expects_read(&self, read: &Read) -> Expected {
        let each = self
            .candidates(read)
            .into_iter()
            .map(|version| self.expects_of(read, version));
        let merged = each.reduce(|newer, older| Expected {
            outcome: newer.outcome.either(older.outcome),
            ..newer
        });
        merged.unwrap_or(Expected::SUCCESS.needs(false, "it was removed"))
    }

    pub(crate) fn expects_of(&self, read: &Read, version: &Version) -> Expected {
        let (item, person) = (read.item, self.person(read.asker));
        let (rules, name) = (self.rules_for(read), person.name);
        let wall = self.read_wall(item, version);
        let continues = self.continues(read, version.marker);
        let fits = |rows, limit: Option<i64>, cost: Span| {
            let mut used: Span = row(rows, (item, name));
            used += cost;
            limit
                .map_or(Tri::Yes, |limit| used.at_most(limit))
                .or(continues)
        };
        let has_credit = (!self.ledger.credit(item.owner, name).at_most(0)).or(continues);
        let has_accepted = row(&self.ledger.accepted, (item.owner, name)).or(read.accept);
        let needs_ledger = wall.holds_any().or(rules.has_clauses());
        Expected::SUCCESS
            .needs(person.valid, "its credential or card is not valid")
            .needs(!self.members[&item.owner].revoked, "the owner is revoked")
            .needs(
                self.grants(item, Some(name), person.staff),
                "the policy does not permit it",
            )
            .needs(!self.bars(name, item, version), "a wall is in the way")
            .needs(
                has_accepted.or(!rules.terms),
                "it has not accepted the terms",
            )
            .needs(
                row(&self.ledger.confirmed, name).or(!rules.keep),
                "it has not confirmed",
            )
            .needs(has_credit.or(!rules.credit), "it has no credit")
            .needs(
                fits(&self.ledger.uses, rules.uses, Span::exactly(1)),
                "its uses are spent",
            )
            .needs(
                fits(
                    &self.ledger.bytes,
                    rules.bytes,
                    self.cost(read, version.marker),
                ),
                "its bytes are spent",
            )
            .needs(
                (!needs_ledger).or(self.has_ledger()),
                "the ledger is out of reach",
            )
            .needs(read.extent != Extent::Mistyped, "there is no such file")
            .unless(
                self.borrows_from_itself(read.asker, item),
                "a card is never the owner",
            )
            .unless(!self.is_in_reach(version), "no host is in reach")
            .unless(self.full_disk == Some(read.asker.node), "the disk is full")
    }

    /// A listing meets the clauses that a get does, but for its quotas.
    fn rules_for(&self, read: &Read) -> Rules {
        let person = self.person(read.asker);
        let rules = self.binding(read.item, person.name, person.staff);
        match read.extent {
            Extent::Names => rules.without_quotas(),
            _ => rules,
        }
    }

    pub(super) fn bars(&self, person: Who, item: ItemId, version: &Version) -> Tri {
        let wall = self.read_wall(item, version);
        self.clashes(wall.join(self.ledger.wall(person)))
            .and(wall.holds_any())
    }

    /// An owner's preview takes in what a get would, unless it shows nothing.
    pub(super) fn preview(&mut self, item: ItemId) {
        let newest = self.kept(item).next_back();
        let wall = newest
            .map(|version| self.read_wall(item, version))
            .unwrap_or_default();
        let is_shown = self
            .grants(item, Some(Who::Di), Tri::No)
            .and(self.gets_a_view(item, Who::Di));
        let joined = self
            .ledger
            .wall(item.owner)
            .join(wall.when(is_shown.or(Tri::Maybe)));
        self.ledger.walls.insert(item.owner, joined);
    }

    /// What a reader takes in. Whatever was carried into the dataset later may count too.
    pub(crate) fn read_wall(&self, item: ItemId, version: &Version) -> Wall {
        let carried = self.items[&item]
            .dataset
            .map(|dataset| row(&self.ledger.carried, dataset));
        version
            .wall
            .join(carried.unwrap_or_default().when(Tri::Maybe))
    }

    fn cost(&self, read: &Read, marker: Marker) -> Span {
        let part = marker.part_size() as i64;
        let range = RANGE.count() as i64;
        match (read.item.shape, read.extent) {
            // A view's size is rounded up, to at least 4 KiB and by up to a quarter.
            (Shape::Doc, _) if self.gets_a_view(read.item, self.person(read.asker).name) => Span {
                least: if read.extent == Extent::Range {
                    range
                } else {
                    part
                },
                most: ((part + WRAPPING) * 5 / 4).max(4096),
            },
            (_, Extent::Whole) => Span {
                least: 2 * part,
                most: 2 * part + WRAPPING,
            },
            (_, Extent::OneFile) => Span {
                least: part,
                most: part + WRAPPING,
            },
            (_, Extent::Range) => Span {
                least: range,
                most: GROUP.min(2 * part + WRAPPING),
            },
            (_, Extent::Mistyped | Extent::Names) => Span::default(),
        }
    }

    /// Whether this get goes on with a use that has been paid for.
    fn continues(&self, read: &Read, marker: Marker) -> Tri {
        let Some(broken) = self.broken.get(&(read.asker.node, marker)) else {
            return Tri::No;
        };
        let is_the_same =
            read.extent == Extent::Whole && broken.person == self.person(read.asker).name;
        broken.continues.and(Tri::Maybe.or(is_the_same))
    }

    /// Records a use that `began`, and that either is complete or broke off.
    pub(super) fn use_version(
        &mut self,
        read: &Read,
        marker: Marker,
        began: Tri,
        is_complete: bool,
    ) {
        let (item, node, name) = (read.item, read.asker.node, self.person(read.asker).name);
        let Some(wall) = self
            .version(marker)
            .map(|(_, version)| self.read_wall(item, version))
        else {
            return;
        };
        let ledger = &mut self.ledger;
        (ledger.walls).insert(name, ledger.wall(name).join(wall.when(began)));
        self.accept_terms(read, began);
        // A listing takes a side of the wall, and spends nothing. Only its grant is audited as a get.
        if read.extent == Extent::Names {
            self.trail.entry((item, name, false)).or_default().most += 1;
            return;
        }
        let (rules, continues) = (self.rules_for(read), self.continues(read, marker));
        let (once, size) = (
            Span::exactly(1).when(began.and(!continues)),
            self.cost(read, marker),
        );
        // A use is charged its size in all, however that is split between the attempts.
        let bytes = Span {
            least: if is_complete && continues != Tri::Maybe {
                size.least
            } else {
                0
            },
            most: if continues == Tri::Yes { 0 } else { size.most },
        };
        let ledger = &mut self.ledger;
        *ledger.uses.entry((item, name)).or_default() += once.when(rules.uses.is_some().into());
        *ledger.bytes.entry((item, name)).or_default() += bytes.when(rules.bytes.is_some().into());
        *ledger.spent.entry((item.owner, name)).or_default() += once.when(rules.credit.into());
        *self.trail.entry((item, name, false)).or_default() += Span::exactly(1).when(began);

        self.doubt_broken(|_, broken| broken.item == item && broken.person == name);
        // What somebody else left unfinished at this node stays as it is.
        let earlier = self.broken.get(&(node, marker));
        let is_anothers =
            earlier.is_some_and(|broken| broken.person != name && broken.may_keep_bytes);
        if !is_complete && !is_anothers && read.extent != Extent::Range {
            let continues = began.and(Tri::Maybe.or(continues == Tri::No));
            self.broken.insert(
                (node, marker),
                Broken {
                    item,
                    person: name,
                    continues,
                    may_keep_bytes: true,
                },
            );
        } else if is_complete && read.extent == Extent::Whole {
            let is_plain = read.asker.card.is_none() && !self.gets_a_view(item, name);
            let number = self.version(marker).map(|(_, version)| version.number);
            self.member(node).bases.insert(
                item,
                number.filter(|_| is_plain).map_or(Base::Open, Base::Got),
            );
            if !self.gets_a_view(item, name) && !is_anothers {
                self.broken.remove(&(node, marker));
            }
        } else if is_complete {
            // A part moves no base. With none yet, a put may or may not be taken for stale.
            self.member(node).bases.entry(item).or_insert(Base::Open);
        }
    }

    pub(super) fn refuse(&mut self, read: &Read) {
        self.accept_terms(read, Tri::Maybe);
        let (node, person) = (read.asker.node, self.person(read.asker).name);
        let is_looked_up = match read.extent {
            Extent::Mistyped => true,
            // Only once the host has given the file's size can a quota of bytes refuse it.
            Extent::OneFile | Extent::Range => self.rules_for(read).bytes.is_some(),
            Extent::Whole | Extent::Names => false,
        };
        if is_looked_up && self.may_get(read) != Tri::No {
            // It spends nothing and changes no wall, but its grant may be audited.
            self.trail
                .entry((read.item, person, false))
                .or_default()
                .most += 1;
        }
        let asked_for: Vec<_> = self
            .candidates(read)
            .iter()
            .map(|version| version.marker)
            .collect();
        let is_walled_off = matches!(self.candidates(read)[..], [version] if self.bars(person, read.item, version) == Tri::Yes);
        let is_shut_out = is_walled_off || self.may_get(read) == Tri::No;
        let is_gone = self.exists(read.item) == Tri::No;
        for ((at, marker), broken) in &mut self.broken {
            if *at == node && broken.item == read.item {
                broken.continues = broken.continues.and(Tri::Maybe);
                let is_about_it =
                    is_gone || asked_for == [*marker] || read.version == Some(*marker);
                broken.may_keep_bytes &= !(is_shut_out && is_about_it && broken.person == person);
            }
        }
    }

    fn accept_terms(&mut self, read: &Read, recorded: Tri) {
        let key = (read.item.owner, self.person(read.asker).name);
        let is_asked = Tri::Maybe.or(self.rules_for(read).terms);
        let accepted = self.ledger.accepted.entry(key).or_default();
        *accepted = accepted.or(recorded.and(read.accept).and(is_asked));
    }

    /// These broken gets may count as new uses when they are repeated.
    pub(super) fn doubt_broken(&mut self, is_affected: impl Fn(Who, &Broken) -> bool) {
        for ((node, _), broken) in &mut self.broken {
            if is_affected(*node, broken) {
                broken.continues = broken.continues.and(Tri::Maybe);
            }
        }
    }
}
