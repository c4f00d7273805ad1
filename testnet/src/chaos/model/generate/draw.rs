//! Drawing the parts of a step, within a seed's features.

use std::collections::BTreeSet;

use fastrand::Rng;

use super::moves::Feature::{self, *};
use crate::chaos::model::cast::{
    CardId, DATASETS, Dataset, ItemId, Marker, NODES, Org, Shape, Who,
};
use crate::chaos::model::reference::{Model, Tri};
use crate::chaos::model::step::{Asker, Extent, Read, Rules};

pub(super) struct Dice {
    pub(super) random: Rng,
    features: BTreeSet<Feature>,
    pub(super) items: Vec<ItemId>,
    /// The node that acts most, so that one member's steps build on each other.
    favourite: Who,
}

impl Dice {
    pub(super) fn new(mut random: Rng, features: BTreeSet<Feature>, items: Vec<ItemId>) -> Self {
        let others = Vec::from_iter(NODES.into_iter().filter(|node| *node != items[0].owner));
        let favourite = others[random.usize(..others.len())];
        Self {
            random,
            features,
            items,
            favourite,
        }
    }

    pub(super) fn has(&self, feature: Feature) -> bool {
        self.features.contains(&feature)
    }

    pub(super) fn chance(&mut self, percent: u8) -> bool {
        self.random.u8(..100) < percent
    }

    pub(super) fn with(&mut self, feature: Feature, percent: u8) -> bool {
        self.has(feature) && self.chance(percent)
    }

    pub(super) fn pick<T: Clone>(&mut self, among: &[T]) -> T {
        among[self.random.usize(..among.len())].clone()
    }

    pub(super) fn item(&mut self) -> ItemId {
        let at = if self.chance(70) {
            0
        } else {
            self.items.len() - 1
        };
        self.items[at]
    }

    pub(super) fn node(&mut self) -> Who {
        if self.chance(50) {
            self.favourite
        } else {
            self.pick(&NODES)
        }
    }

    pub(super) fn member(&mut self, model: &Model) -> Who {
        self.pick(&Vec::from_iter(model.members.keys().copied()))
    }

    pub(super) fn supernode(&mut self) -> Who {
        self.pick(&[Who::Sn1, Who::Sn1, Who::Sn1, Who::Sn2, Who::Sn3])
    }

    /// Mostly a node on which an item depends. The fewer copies a version has, the likelier theirs.
    pub(super) fn victim(&mut self, model: &Model) -> Who {
        let item = self.item();
        let rarest = model
            .kept(item)
            .rev()
            .min_by_key(|version| version.holders.len());
        let holders = Vec::from_iter(
            rarest
                .into_iter()
                .flat_map(|version| version.holders.iter().copied()),
        );
        match self.random.u8(..10) {
            0..4 => item.owner,
            4..8 if !holders.is_empty() => self.pick(&holders),
            _ => self.node(),
        }
    }

    pub(super) fn card(&mut self, model: &Model) -> CardId {
        match Vec::from_iter(model.cards.keys().copied()) {
            made if !made.is_empty() && self.chance(88) => self.pick(&made),
            _ => CardId {
                org: self.pick(&[Org::A, Org::B, Org::C]),
                spare: self.chance(50),
            },
        }
    }

    pub(super) fn asker(&mut self, model: &Model) -> Asker {
        let mut asker = Asker {
            as_staff: self.with(Roles, 15),
            ..self.node().into()
        };
        if !model.cards.is_empty() && self.chance(50) {
            let card = self.card(model);
            asker.card = Some(card);
            let borrower = model.cards.get(&card).and_then(|card| card.borrower);
            asker.node = borrower.filter(|_| self.chance(70)).unwrap_or(asker.node);
        }
        asker
    }

    pub(super) fn new_marker(&mut self) -> Marker {
        let is_large = self.chance(if self.has(Breaks) { 80 } else { 25 });
        Marker(self.random.u16(..5000) * 2 + u16::from(is_large))
    }

    pub(super) fn old_marker(&mut self, model: &Model, item: ItemId) -> Option<Marker> {
        let versions = &model.items.get(&item)?.versions;
        Some(
            self.pick(&versions[versions.len().saturating_sub(4)..])
                .marker,
        )
    }

    pub(super) fn dataset(&mut self, item: ItemId) -> Option<Dataset> {
        let usual = DATASETS[usize::from(item != self.items[0])];
        let dataset = if self.chance(85) {
            usual
        } else {
            self.pick(&DATASETS)
        };
        self.with(Walls, 45).then_some(dataset)
    }

    pub(super) fn read(&mut self, model: &Model) -> Read {
        let mut unfinished = model
            .broken
            .iter()
            .filter(|(_, broken)| broken.continues == Tri::Yes);
        if let Some(((node, _), broken)) = unfinished.next().filter(|_| self.chance(60)) {
            return Read::plain(*node, broken.item);
        }
        let item = self.item();
        let extent = match item.shape == Shape::Dir && self.with(SubPaths, 50) {
            true => self.pick(&[Extent::OneFile, Extent::OneFile, Extent::Mistyped]),
            false => Extent::Whole,
        };
        Read {
            asker: self.asker(model),
            item,
            version: self.old_marker(model, item).filter(|_| self.chance(25)),
            extent,
            accept: self.with(Terms, 60),
            piped: false,
        }
    }

    /// The same, now and then into a pipe.
    pub(super) fn read_anywhere(&mut self, model: &Model) -> Read {
        let read = self.read(model);
        // A copy of the generator, so that a seed draws the same steps with and without pipes.
        let piped = self.random.clone().u8(..3) == 0 && model.can_pipe(&read);
        Read { piped, ..read }
    }

    fn some_nodes(&mut self, percent: u8) -> BTreeSet<Who> {
        NODES.into_iter().filter(|_| self.chance(percent)).collect()
    }

    pub(super) fn rules(&mut self, item: ItemId) -> Rules {
        let writers = if self.has(Puts) { 60 } else { 0 };
        // A plan cannot know which hosts the network will choose, unless it has no choice.
        let others = Vec::from_iter(NODES.into_iter().filter(|node| *node != item.owner));
        let hosts = match self.has(Replicas) {
            true if self.chance(60) => [self.pick(&others)].into(),
            true => self.some_nodes(70),
            false => BTreeSet::new(),
        };
        Rules {
            readers: self.some_nodes(65),
            staff: self.with(Roles, 60) || self.with(Cards, 70) || self.with(SupernodeState, 70),
            alarm: self.with(Roles, 30),
            listed: self.chance(25),
            writers: self.some_nodes(writers),
            hosts,
            uses: self.with(Meters, 60).then(|| self.pick(&[1, 2, 3, 9])),
            bytes: self
                .with(Meters, 60)
                .then(|| self.pick(&[10_000, 500_000, 1_000_000, 9_000_000])),
            credit: self.with(Meters, 30),
            terms: self.with(Terms, 60),
            keep: self.with(Terms, 30),
            view: item.shape == Shape::Doc && self.with(Views, 60),
        }
    }

    /// Mostly the present policy with other readers and writers, so that meters and replicas last.
    pub(super) fn next_rules(&mut self, model: &Model, item: ItemId) -> Rules {
        let new = self.rules(item);
        match model.items.get(&item).filter(|_| self.chance(65)) {
            Some(old) => Rules {
                readers: new.readers,
                writers: new.writers,
                ..old.rules.clone()
            },
            None => new,
        }
    }
}
