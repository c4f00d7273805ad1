//! Checks a history against the promises, with no I/O. A slow machine cannot cause a violation: a
//! request may always fail, and must reflect only what was acknowledged before it began.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use super::history::{Entry, Event, Holding};

/// How long a withdrawal may take to spread through a connected network.
pub(super) const SPREAD_MS: u64 = 5000;
/// How long a host that is cut off may go on sending.
pub(super) const GRANT_LIFE_MS: u64 = 5000;

const NOT_FOUND: i32 = 3;
const DENIED: i32 = 4;
const PARTLY_DONE: i32 = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Promise {
    Permission,
    Sight,
    Withdrawal,
    Durability,
    Quota,
    Wall,
    Convergence,
    Liveness,
}

#[derive(Debug, Serialize)]
pub(super) struct Violation {
    pub(super) rule: Promise,
    pub(super) at_ms: u64,
    pub(super) what: String,
}

pub(super) fn check(history: &[Entry]) -> Vec<Violation> {
    let mut checker = Checker {
        history,
        terms: history.iter().filter_map(Terms::declared).collect(),
        charged: BTreeMap::new(),
        sides: BTreeMap::new(),
        violations: Vec::new(),
    };
    history.iter().for_each(|entry| checker.judge(entry));
    let reached = |wanted: fn(&Event) -> bool| history.iter().any(|entry| wanted(&entry.event));
    if !(reached(|event| *event == Event::Connected)
        && reached(|event| matches!(event, Event::Census { .. }))
        && reached(|event| *event == Event::End))
    {
        checker.violations.push(Violation {
            rule: Promise::Liveness,
            at_ms: history.last().map_or(0, |entry| entry.end),
            what: "the network never came together again, or the history is cut short".into(),
        });
    }
    checker.violations
}

/// Lists what `holdings` lack: each placed item should have all its replicas, at the owner's newest
/// version. Older versions do not count, since a replica is not sent those that it missed.
pub(super) fn divergences(history: &[Entry], holdings: &[Holding]) -> Vec<String> {
    let mut found = Vec::new();
    for held in holdings {
        let Holding { node, item, .. } = held;
        let original = holdings.iter().find(|it| it.own && it.item == *item);
        if held.damaged {
            found.push(format!("{item} stays damaged at {node}"));
        } else if original.is_none_or(|original| original.versions.last() != held.versions.last()) {
            let versions = &held.versions;
            found.push(format!(
                "{node} holds versions {versions:?} of {item}, unlike its owner"
            ));
        }
    }
    let placements = history.iter().filter_map(|entry| match &entry.event {
        Event::Place { item, replicas } if [0, PARTLY_DONE].contains(&entry.code) => {
            Some((item, *replicas))
        }
        _ => None,
    });
    for (item, wanted) in placements.collect::<BTreeMap<_, _>>() {
        let replicas = holdings.iter().filter(|it| !it.own && it.item == *item);
        let held = replicas.count();
        if held != wanted {
            found.push(format!("{item} has {held} replicas, and wants {wanted}"));
        }
    }
    found
}

#[derive(Clone, Copy)]
struct Terms<'a> {
    readers: &'a [String],
    quota: Option<u64>,
    dataset: Option<&'a str>,
}

impl<'a> Terms<'a> {
    fn declared(entry: &'a Entry) -> Option<(&'a str, Self)> {
        let Event::Declare {
            item,
            readers,
            quota,
            dataset,
        } = &entry.event
        else {
            return None;
        };
        let terms = Self {
            readers,
            quota: *quota,
            dataset: dataset.as_deref(),
        };
        Some((item, terms))
    }
}

struct Checker<'a> {
    history: &'a [Entry],
    terms: BTreeMap<&'a str, Terms<'a>>,
    /// Bytes delivered, by reader and item.
    charged: BTreeMap<(&'a str, &'a str), u64>,
    /// The first dataset that each reader got.
    sides: BTreeMap<&'a str, &'a str>,
    violations: Vec<Violation>,
}

impl<'a> Checker<'a> {
    fn judge(&mut self, entry: &'a Entry) {
        match &entry.event {
            Event::Get {
                item,
                found: Some(found),
                version,
                paced_ms,
            } => {
                self.judge_delivery(entry, item, *paced_ms);
                self.judge_bytes(entry, item, &found.hash, *version);
                self.judge_usage(entry, item, found.size);
            }
            Event::Get { item, .. } if entry.code == 0 => {
                let what = format!("was told that it got {item}, and nothing is there");
                self.report(Promise::Durability, entry, &what);
            }
            Event::Get { item, .. } => self.judge_refusal(entry, item),
            Event::Search { items } => items.iter().for_each(|it| self.judge_hit(entry, it)),
            Event::Write {
                item,
                hash,
                version: Some(version),
            } => self.judge_write(entry, item, hash, *version),
            Event::Census { holdings } => {
                for what in divergences(self.history, holdings) {
                    self.report(Promise::Convergence, entry, &format!("found that {what}"));
                }
            }
            Event::Crash => self.report(Promise::Liveness, entry, &entry.error),
            _ => {}
        }
    }

    fn report(&mut self, rule: Promise, entry: &Entry, what: &str) {
        self.violations.push(Violation {
            rule,
            at_ms: entry.start,
            what: format!("{} {what}", entry.who),
        });
    }

    fn was_ever_permitted(&self, reader: &String, item: &str) -> bool {
        let terms = self.terms.get(item);
        terms.is_some_and(|terms| terms.readers.contains(reader))
    }

    /// The time by which `who` had certainly lost access to `wanted`. That is when the withdrawal
    /// was acknowledged, if it reached everybody; else once the network had been connected for long
    /// enough.
    fn withdrawn_at(&self, who: &str, wanted: &str) -> Option<u64> {
        let in_force = |entry: &Entry| match &entry.event {
            Event::Withdraw {
                item,
                reader,
                unreached,
            } if entry.code == 0
                && reader == who
                && item.as_ref().is_none_or(|it| it == wanted) =>
            {
                if unreached.is_empty() {
                    return Some(entry.end);
                }
                let connected = self
                    .history
                    .iter()
                    .find(|it| it.event == Event::Connected)?;
                Some(connected.end.max(entry.end).saturating_add(SPREAD_MS))
            }
            _ => None,
        };
        self.history.iter().filter_map(in_force).min()
    }

    fn judge_delivery(&mut self, entry: &Entry, item: &str, paced_ms: u64) {
        if !self.was_ever_permitted(&entry.who, item) {
            let what = format!("got {item}, and was never permitted to");
            self.report(Promise::Permission, entry, &what);
        }
        let Some(withdrawn) = self.withdrawn_at(&entry.who, item) else {
            return;
        };
        // A get may stall after its last byte, so its end does not show when bytes were still
        // flowing. Its rate limit gives a lower bound for that.
        let last_byte = entry.start.saturating_add(paced_ms);
        if entry.start > withdrawn
            || last_byte > withdrawn.saturating_add(SPREAD_MS + GRANT_LIFE_MS)
        {
            let what = format!("got {item}, which was withdrawn at {withdrawn} ms");
            self.report(Promise::Withdrawal, entry, &what);
        }
    }

    fn judge_hit(&mut self, entry: &Entry, item: &str) {
        if !self.was_ever_permitted(&entry.who, item) {
            let what = format!("found {item}, and was never permitted to");
            self.report(Promise::Sight, entry, &what);
        } else if let Some(withdrawn) = self.withdrawn_at(&entry.who, item)
            && entry.start > withdrawn
        {
            let what = format!("found {item}, which was withdrawn at {withdrawn} ms");
            self.report(Promise::Withdrawal, entry, &what);
        }
    }

    /// A hidden item must be refused in the very words that a missing one is.
    fn judge_refusal(&mut self, entry: &Entry, item: &str) {
        if !self.terms.contains_key(item) || self.was_ever_permitted(&entry.who, item) {
            return;
        }
        // A refusal may repeat what was asked for, and who asked.
        let wording = |entry: &Entry, item: &str| {
            let (error, asker) = (entry.error.replace(item, ""), format!("{}@", entry.who));
            Vec::from_iter(error.split(' ').filter(|it| !it.starts_with(&asker))).join(" ")
        };
        let of_missing: BTreeSet<_> = (self.history.iter())
            .filter(|other| other.code == entry.code)
            .filter_map(|other| match &other.event {
                Event::Get { item, .. } if !self.terms.contains_key(item.as_str()) => {
                    Some(wording(other, item))
                }
                _ => None,
            })
            .collect();
        let is_revoked = self.history.iter().any(|other| {
            matches!(&other.event, Event::Withdraw { item: None, reader, .. } if *reader == entry.who)
                && other.start <= entry.end
        });
        let stands_out = !of_missing.contains(&wording(entry, item));
        let tells = match entry.code {
            NOT_FOUND => stands_out && !of_missing.is_empty(),
            DENIED => stands_out && !is_revoked,
            _ => false,
        };
        if tells {
            let what = format!("can tell that {item} exists: {}", entry.error);
            self.report(Promise::Sight, entry, &what);
        }
    }

    fn judge_bytes(&mut self, entry: &Entry, wanted: &str, got: &str, number: Option<u64>) {
        let (mut was_written, mut is_another) = (false, false);
        for write in self.history {
            if let Event::Write {
                item,
                hash,
                version,
            } = &write.event
                && item == wanted
            {
                was_written |= hash == got && write.start <= entry.end;
                is_another |= hash != got && version.is_some() && *version == number;
            }
        }
        if !was_written || is_another {
            let what = format!("got bytes that were not written as that version of {wanted}");
            self.report(Promise::Durability, entry, &what);
        }
    }

    fn judge_write(&mut self, entry: &Entry, written: &str, hash: &str, number: u64) {
        let after_faults = (self.history.iter()).skip_while(|it| it.event != Event::Connected);
        let mut reads = after_faults.filter_map(|read| match &read.event {
            Event::Get { item, found, .. } if item == written => found.as_ref(),
            _ => None,
        });
        if !reads.any(|found| found.hash == hash) {
            let what = format!("wrote version {number} of {written}, which was not read back");
            self.report(Promise::Durability, entry, &what);
        }
    }

    fn judge_usage(&mut self, entry: &'a Entry, item: &'a str, size: u64) {
        let Some(&Terms { quota, dataset, .. }) = self.terms.get(item) else {
            return;
        };
        let charged = self.charged.entry((&entry.who, item)).or_default();
        *charged = charged.saturating_add(size);
        if let Some(quota) = quota.filter(|quota| *charged > *quota) {
            let what = format!("got {charged} bytes of {item}, under a quota of {quota}");
            self.report(Promise::Quota, entry, &what);
        }
        if let Some(dataset) = dataset {
            let first = *self.sides.entry(&entry.who).or_insert(dataset);
            if first != dataset {
                let what = format!("got data of both {first} and {dataset}");
                self.report(Promise::Wall, entry, &what);
            }
        }
    }
}
