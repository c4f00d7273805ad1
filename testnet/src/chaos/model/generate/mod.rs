//! Planning a run from its seed alone.
//!
//! Each seed turns on a few features and uses one or two items, so that its features keep meeting.

mod draw;
mod lines;
mod moves;
mod sharing;

use fastrand::Rng;

use self::draw::Dice;
use self::moves::{FEATURES, Feature, LATER_FEATURES, MOVES};
use super::cast::{ItemId, NODES, Shape, Who};
use super::reference::{Model, Tri};
use super::step::{Asker, Query, Read, Step};

/// What the members run.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Binaries {
    Current,
    /// The last release, which lacks some commands.
    Released,
    /// That at first, and this build by the end.
    Upgrading,
}

pub(super) fn plan(seed: u64, length: usize, binaries: Binaries) -> Vec<Step> {
    let (mut random, upgrading) = (Rng::with_seed(seed), binaries == Binaries::Upgrading);
    // These have dice of their own, so that without them a seed has the same steps on every release.
    let mut apart = Rng::with_seed(seed.rotate_left(32));
    let later = LATER_FEATURES
        .into_iter()
        .filter(|(_, percent)| apart.u8(..100) < *percent && binaries != Binaries::Released);
    let features = FEATURES
        .into_iter()
        .filter(|(_, percent)| random.u8(..100) < *percent);
    let features = features.chain(later).map(|(feature, _)| feature).collect();
    let mut items = Vec::from_iter((0..random.usize(1..=2)).map(|_| ItemId {
        owner: NODES[random.usize(..NODES.len())],
        shape: if random.bool() {
            Shape::Doc
        } else {
            Shape::Dir
        },
    }));
    items.dedup();
    let mut planner = Planner {
        dice: Dice::new(random, features, items),
        model: Model::new(upgrading),
        steps: Vec::new(),
    };
    let first = moves::publish(&mut planner.dice, &planner.model);
    planner.take(first);
    // Most draws name something that does not exist, or is not running.
    for _ in 0..length * 200 {
        if planner.steps.len() < length {
            planner.advance();
        }
    }
    planner.close();
    lines::lay_over(planner.steps, seed, upgrading)
}

struct Planner {
    dice: Dice,
    model: Model,
    steps: Vec<Step>,
}

impl Planner {
    fn take(&mut self, step: Step) {
        if self.model.allows(&step) {
            self.model.imagine(&step);
            self.steps.push(step);
        }
    }

    fn advance(&mut self) {
        let open = MOVES.iter().filter(|(feature, ..)| self.dice.has(*feature));
        let weighted =
            Vec::from_iter(open.flat_map(|(_, weight, draw)| std::iter::repeat_n(draw, *weight)));
        let step = self.dice.pick(&weighted)(&mut self.dice, &self.model);
        let Some(step) = step.filter(|step| self.model.allows(step)) else {
            return;
        };
        // A refusal changes little, so most are passed over.
        if self.model.expects(&step).outcome == Tri::No && self.dice.chance(75) {
            return;
        }
        let before = self.model.clone();
        self.take(step.clone());
        let earlier = match step {
            Step::GoBack(who) => &before.saves[&who].then,
            _ => &before,
        };
        if self.dice.chance(60) {
            self.probe(earlier, step.restarts());
        }
    }

    /// Tries a get that would have had another outcome `earlier`. If there is none and daemons have
    /// come or gone, it tries one that must still work.
    fn probe(&mut self, earlier: &Model, has_restarted: bool) {
        let outcome =
            |model: &Model, get: &Step| model.allows(get).then(|| model.expects(get).outcome);
        let (mut changed, mut working) = (Vec::new(), Vec::new());
        for get in self.every_read().into_iter().map(Step::Get) {
            match (outcome(earlier, &get), outcome(&self.model, &get)) {
                (Some(Tri::Yes), Some(Tri::No)) | (Some(Tri::No), Some(Tri::Yes)) => {
                    changed.push(get)
                }
                (_, Some(Tri::Yes)) if has_restarted => working.push(get),
                _ => {}
            }
        }
        if let Some(gets) = [changed, working].iter().find(|gets| !gets.is_empty()) {
            let get = self.dice.pick(gets);
            self.take(get);
        }
    }

    /// Each node with its own credential, and each card at the nodes of its organisation.
    fn askers(&self) -> Vec<Asker> {
        let mut askers = Vec::from(NODES.map(Asker::from));
        for id in self.model.cards.keys() {
            let nodes = NODES.into_iter().filter(|node| node.org() == id.org);
            askers.extend(nodes.map(|node| Asker {
                card: Some(*id),
                ..node.into()
            }));
        }
        askers
    }

    fn every_read(&self) -> Vec<Read> {
        let askers = self.askers();
        let mut reads = Vec::new();
        for (&item, published) in &self.model.items {
            let recent = published
                .versions
                .iter()
                .rev()
                .take(4)
                .map(|version| Some(version.marker));
            for version in recent.chain([None]) {
                reads.extend(askers.iter().map(|&asker| Read {
                    asker,
                    version,
                    ..Read::plain(asker.node, item)
                }));
            }
        }
        reads
    }

    /// Ends every fault. Then everyone asks for each item, someone for each kept version, each
    /// owner for its trail, and an operator for the members.
    fn close(&mut self) {
        let members = Vec::from_iter(self.model.members.keys().copied());
        for mend in [Step::FreeDisk, Step::Start, Step::Rekey, Step::Upgrade] {
            for who in &members {
                self.take(mend(*who));
            }
        }
        self.take(Step::Clocks(0));
        for item in Vec::from_iter(self.model.items.keys().copied()) {
            let accept = self.model.items[&item].rules.terms;
            for marker in Vec::from_iter(
                self.model
                    .kept(item)
                    .rev()
                    .skip(1)
                    .map(|version| version.marker),
            ) {
                let mut reads = self.every_read();
                reads.retain(|read| {
                    read.version == Some(marker) && self.model.may_get(read) == Tri::Yes
                });
                if !reads.is_empty() {
                    let read = self.dice.pick(&reads);
                    self.take(Step::Get(Read { accept, ..read }));
                }
            }
            for asker in self.askers() {
                self.take(Step::Get(Read {
                    asker,
                    ..Read::plain(asker.node, item)
                }));
            }
        }
        for item in self.dice.items.clone() {
            if self.dice.has(Feature::Shares) {
                self.take(Step::Ask(item.owner.into(), Query::Access, item));
            }
            self.take(Step::Ask(item.owner.into(), Query::Audit, item));
        }
        self.take(Step::Ask(
            Who::Sn2.into(),
            Query::Members,
            self.dice.items[0],
        ));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_plan_depends_on_its_seed_alone_and_survives_a_replay_file() {
        for seed in 0..10 {
            let steps = plan(seed, 40, Binaries::Current);
            assert_eq!(steps, plan(seed, 40, Binaries::Current));
            assert_ne!(steps, plan(seed + 1, 40, Binaries::Current));
            let text = serde_json::to_string(&steps).unwrap();
            assert_eq!(serde_json::from_str::<Vec<Step>>(&text).unwrap(), steps);
        }
    }
}
