//! What the members do during the faults. Each actor has its own random number generator.

use fastrand::Rng;
use phera_wire::Result;

use super::cast::{Item, ItemKind, LEAVER, MISSING, READERS, WRITERS};
use super::history::Event;
use super::recorder::Recorder;
use crate::launch::in_parallel;
use crate::wait_for;

/// With the pauses between writes, this keeps every item below `keep_versions`.
const MAX_WRITES: usize = 45;

/// Publishes every item, and places some. The other documents are placed under faults.
pub(super) fn prepare(run: &Recorder<'_>, items: &[Item], random: &mut Rng) -> Result<()> {
    let seeded: Vec<_> = items.iter().map(|it| (it, random.u64(..))).collect();
    in_parallel(&seeded, |&(item, seed)| {
        let terms = Event::Declare {
            item: item.name(),
            readers: item.readers.iter().map(|name| (*name).into()).collect(),
            quota: item.quota(),
            dataset: item.dataset().map(String::from),
        };
        run.note(run.now(), item.owner, terms);
        let mut random = Rng::with_seed(seed);
        wait_for("an item is published", || {
            Ok((run.create(item, &mut random)? == 0).then_some(()))
        })?;
        if item.dataset().is_none() && !["doc2", "doc4"].contains(&item.path) {
            run.place(item)?;
        }
        Ok(())
    })
}

#[derive(Clone, Copy)]
pub(super) enum Part {
    Owner(&'static str),
    Reader(&'static str),
    Writer(&'static str),
    /// Starts a get that is still running when its permission is withdrawn.
    SlowReader(&'static str),
    /// Tightens the long item's policy against one slow reader, and revokes the other.
    Withdrawer,
}

pub(super) fn parts() -> Vec<Part> {
    let owners = super::cast::OWNERS.map(Part::Owner);
    let slow = [SHUT_OUT, LEAVER].map(Part::SlowReader);
    let (readers, writers) = (READERS.map(Part::Reader), WRITERS.map(Part::Writer));
    [&owners[..], &readers, &writers, &slow, &[Part::Withdrawer]].concat()
}

/// The reader that loses the long item to a tighter policy.
const SHUT_OUT: &str = "r2";

pub(super) struct Actor<'a> {
    pub(super) run: &'a Recorder<'a>,
    pub(super) items: &'a [Item],
    pub(super) random: Rng,
    pub(super) until: u64,
}

impl Actor<'_> {
    pub(super) fn play(mut self, part: Part) -> Result<()> {
        match part {
            Part::Owner(name) => self.own(name),
            Part::Reader(name) => self.read(name),
            Part::Writer(name) => self.put(name),
            Part::SlowReader(name) => (self.of_kind(ItemKind::Long).iter())
                .try_for_each(|item| self.run.get_slowly(name, item).map(drop)),
            Part::Withdrawer => self.withdraw(),
        }
    }

    fn of_kind(&self, kind: ItemKind) -> Vec<Item> {
        let all = self.items.iter();
        all.filter(|item| item.kind == kind).cloned().collect()
    }

    /// Rests for up to `millis`, and says whether there is time for another step.
    fn goes_on(&mut self, millis: u64) -> Result<bool> {
        self.run.rest(self.random.u64(millis / 3..millis))?;
        Ok(self.run.now() < self.until)
    }

    fn own(&mut self, owner: &str) -> Result<()> {
        let mut mine = self.of_kind(ItemKind::Document);
        mine.retain(|item| item.owner == owner);
        let mut writes = 0;
        while self.goes_on(1200)? {
            let chosen = self.random.usize(..mine.len());
            let item = &mut mine[chosen];
            match self.random.u8(..10) {
                0..2 if item.readers.len() > 1 => {
                    let reader = item
                        .readers
                        .remove(self.random.usize(1..item.readers.len()));
                    self.run.tighten(item, reader)?
                }
                4.. if writes < MAX_WRITES => {
                    writes += 1;
                    self.run.write(owner, item, &[], &mut self.random)?
                }
                _ => self.run.place(item)?,
            };
        }
        Ok(())
    }

    fn put(&mut self, writer: &str) -> Result<()> {
        for item in self
            .of_kind(ItemKind::Shared)
            .iter()
            .cycle()
            .take(MAX_WRITES)
        {
            if !self.goes_on(2500)? {
                break;
            }
            self.run.write(writer, item, &[], &mut self.random)?;
        }
        Ok(())
    }

    fn read(&mut self, reader: &str) -> Result<()> {
        let (run, items) = (self.run, self.items);
        let names = |wanted: fn(ItemKind) -> bool| -> Vec<_> {
            let chosen = items.iter().filter(|item| wanted(item.kind));
            chosen.map(Item::name).collect()
        };
        let plain = names(|kind| matches!(kind, ItemKind::Document | ItemKind::Shared));
        let metered = names(|kind| kind == ItemKind::Metered);
        let rivals = names(|kind| matches!(kind, ItemKind::Dataset(_)));
        while self.goes_on(600)? {
            let wanted = match self.random.u8(..12) {
                0..2 => {
                    run.search(reader)?;
                    continue;
                }
                2 => &[MISSING.to_owned()][..],
                3..6 => &metered,
                // Gets both competing datasets at once: the wall must let at most one through.
                6 => &rivals,
                _ => std::slice::from_ref(&plain[self.random.usize(..plain.len())]),
            };
            in_parallel(wanted, |item| run.get(reader, item, &[]).map(drop))?;
        }
        Ok(())
    }

    fn withdraw(&mut self) -> Result<()> {
        let third = self.until.saturating_sub(self.run.now()) / 3 + 3;
        for mut item in self.of_kind(ItemKind::Long) {
            item.readers.retain(|reader| *reader != SHUT_OUT);
            self.goes_on(third.min(4000))?;
            wait_for("a policy is tightened", || {
                Ok((self.run.tighten(&item, SHUT_OUT)? == 0).then_some(()))
            })?;
        }
        self.goes_on(third * 2)?;
        wait_for("a reader is revoked", || {
            Ok((self.run.revoke(LEAVER)? == 0).then_some(()))
        })
    }
}
