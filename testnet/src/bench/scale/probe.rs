//! Searches and gets during churn. A search must find the nodes that were present throughout it.

use std::collections::BTreeSet;
use std::time::Instant;

use fastrand::Rng;
use parking_lot::Mutex;
use phera_net::daemon::block_on;
use phera_net::{IoContext, control};
use phera_wire::{Error, Result};
use serde::Serialize;
use serde_json::{Value, json};

use super::{content, item, name};
use crate::Testnet;
use crate::bench::gets::timed_get;
use crate::bench::samples::Latency;

/// A node that is joining or leaving is in neither set. None comes back.
#[derive(Clone, Default)]
pub(super) struct Census {
    pub(super) present: BTreeSet<u32>,
    pub(super) gone: BTreeSet<u32>,
}

#[derive(Debug, Default, PartialEq, Serialize)]
pub(super) struct Counts {
    pub(super) searches: u32,
    /// Those that failed, or said that they were incomplete.
    pub(super) incomplete: u32,
    /// Items that the asker may see, at nodes that were present throughout.
    pub(super) due: usize,
    pub(super) found: usize,
    /// Hits at nodes that had gone before the search began.
    pub(super) stale: usize,
    pub(super) gets: u32,
    pub(super) failed_gets: u32,
}

impl Counts {
    fn judge(&mut self, asker: u32, hits: &[u32], before: &Census, after: &Census) -> Result<()> {
        if let Some(hidden) = hits.iter().find(|owner| !may_read(asker, **owner)) {
            return Err(Error::failed(format_args!(
                "n{asker} was wrongly shown the item of n{hidden}"
            )));
        }
        let stayed = before.present.intersection(&after.present);
        for owner in stayed.filter(|owner| may_read(asker, **owner)) {
            self.due += 1;
            self.found += usize::from(hits.contains(owner));
        }
        self.stale += hits.iter().filter(|it| before.gone.contains(it)).count();
        Ok(())
    }
}

fn may_read(reader: u32, owner: u32) -> bool {
    super::side(reader) == super::side(owner)
}

#[derive(Debug, Serialize)]
pub(super) struct Phase {
    #[serde(flatten)]
    pub(super) counts: Counts,
    pub(super) search: Latency,
    pub(super) get: Latency,
}

pub(super) struct Probe<'a> {
    pub(super) net: &'a Testnet,
    pub(super) census: &'a Mutex<Census>,
    pub(super) supernodes: u32,
    pub(super) rng: Rng,
}

impl Probe<'_> {
    /// Makes one search and one get after another: `least` of each, and more while `goes_on`.
    pub(super) fn run(&mut self, least: u32, goes_on: impl Fn() -> bool) -> Result<Phase> {
        let (mut counts, mut searches, mut gets) = (Counts::default(), Vec::new(), Vec::new());
        while counts.searches.min(counts.gets) < least || goes_on() {
            self.net.check_not_halted()?;
            searches.extend(self.search(&mut counts)?);
            gets.extend(self.get(&mut counts)?);
        }
        Ok(Phase {
            counts,
            search: Latency::of(searches),
            get: Latency::of(gets),
        })
    }

    fn anyone(&mut self, suits: impl Fn(&u32) -> bool) -> Option<u32> {
        let present = self.census.lock().present.clone();
        self.rng
            .choice(Vec::from_iter(present.into_iter().filter(suits)))
    }

    fn search(&mut self, counts: &mut Counts) -> Result<Option<f64>> {
        let Some(asker) = self.anyone(|_| true) else {
            return Ok(None);
        };
        let command =
            json!({ "Search": [{ "words": ["survey"], "limit": 10_000 }, { "roles": [] }] });
        let (node, before) = (self.net.node(&name(asker)), self.census.lock().clone());
        let start = Instant::now();
        let found = block_on(control::call::<Value>(node.home(), command));
        let (took, after) = (start.elapsed(), self.census.lock().clone());
        if !after.present.contains(&asker) {
            return Ok(None);
        }
        let found = found.unwrap_or_default();
        let owner = |hit: &Value| {
            hit["item"]
                .as_str()?
                .split_once('@')?
                .0
                .get(1..)?
                .parse()
                .ok()
        };
        let hits = found["items"].as_array().into_iter().flatten();
        counts.judge(
            asker,
            &Vec::from_iter(hits.filter_map(owner)),
            &before,
            &after,
        )?;
        counts.searches += 1;
        counts.incomplete += u32::from(found["complete"] != true);
        Ok(Some(took.as_secs_f64() * 1e3))
    }

    fn get(&mut self, counts: &mut Counts) -> Result<Option<f64>> {
        let reader = self.anyone(|_| true);
        let owner =
            reader.and_then(|reader| self.anyone(|it| *it != reader && may_read(reader, *it)));
        let Some((reader, owner)) = reader.zip(owner) else {
            return Ok(None);
        };
        let (item, output) = (item(owner, self.supernodes), self.net.dir().join(".got"));
        let took = timed_get(&self.net.node(&name(reader)), &item, &output).ok();
        if !self
            .census
            .lock()
            .present
            .is_superset(&[reader, owner].into())
        {
            return Ok(None);
        }
        if took.is_some() && std::fs::read(&output).at("read", &output)? != content(owner) {
            return Err(Error::failed(format_args!("{item} came with other bytes")));
        }
        counts.gets += 1;
        counts.failed_gets += u32::from(took.is_none());
        Ok(took)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn missing_stale_and_forbidden_hits_are_told_apart() {
        let census = |present: &[u32], gone: &[u32]| Census {
            present: present.iter().copied().collect(),
            gone: gone.iter().copied().collect(),
        };
        let before = census(&[0, 1, 3, 6], &[9]);
        let after = census(&[0, 1, 3, 12], &[6, 9]);
        let mut counts = Counts::default();
        counts.judge(0, &[0, 6, 9, 12], &before, &after).unwrap();
        assert_eq!((counts.due, counts.found, counts.stale), (2, 1, 1));
        assert!(counts.judge(0, &[1], &before, &after).is_err());
    }
}
