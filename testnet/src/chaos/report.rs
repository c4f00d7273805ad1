//! The summary of a run: its operations, faults and violations.

use std::collections::BTreeMap;
use std::fmt::{self, Display, Formatter};

use phera_net::terminal::{Report, count, one_line, table};
use serde::Serialize;

use super::check::{Violation, check};
use super::history::{Entry, Event, Fault};

#[derive(Serialize)]
pub(super) struct Verdict {
    pub(super) seed: Option<u64>,
    operations: BTreeMap<&'static str, Outcomes>,
    faults: BTreeMap<Fault, usize>,
    /// The kinds of fault that this machine could not make, and why.
    pub(super) left_out: BTreeMap<Fault, String>,
    violations: Vec<Violation>,
}

#[derive(Default, Serialize)]
struct Outcomes {
    done: usize,
    refused: usize,
    failed: usize,
}

impl Verdict {
    pub(super) fn on(history: &[Entry]) -> Self {
        let mut verdict = Self {
            seed: None,
            operations: BTreeMap::new(),
            faults: BTreeMap::new(),
            left_out: BTreeMap::new(),
            violations: check(history),
        };
        history.iter().for_each(|entry| verdict.count(entry));
        verdict
    }

    fn count(&mut self, entry: &Entry) {
        let operation = match &entry.event {
            Event::Write { item, .. } if item.starts_with(&format!("{}@", entry.who)) => "publish",
            Event::Write { .. } => "put",
            Event::Place { .. } => "place",
            Event::Get { .. } => "get",
            Event::Search { .. } => "search",
            Event::Withdraw { item: Some(_), .. } => "tighten",
            Event::Withdraw { item: None, .. } => "revoke",
            Event::Fault { fault } => return *self.faults.entry(*fault).or_default() += 1,
            _ => return,
        };
        let tally = self.operations.entry(operation).or_default();
        match entry.code {
            0 | 6 => tally.done += 1,
            3 | 4 => tally.refused += 1,
            _ => tally.failed += 1,
        }
    }
}

impl Display for Verdict {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if let Some(seed) = self.seed {
            writeln!(f, "Seed {seed}")?;
        }
        let rows = self.operations.iter().map(|(name, tally)| {
            let [done, refused, failed] =
                [tally.done, tally.refused, tally.failed].map(|number| number.to_string());
            [(*name).to_owned(), done, refused, failed]
        });
        table(f, ["OPERATION", "DONE", "REFUSED", "FAILED"], rows)?;
        let faults = Fault::ALL.map(|fault| {
            let times = self.faults.get(&fault).copied().unwrap_or(0);
            count(times, fault.name()).to_string()
        });
        writeln!(f, "Faults: {}", faults.join(", "))?;
        for (fault, why) in &self.left_out {
            writeln!(f, "Left out: {}s ({})", fault.name(), one_line(why))?;
        }
        for Violation { rule, at_ms, what } in &self.violations {
            writeln!(f, "✗ {rule:?}, at {at_ms} ms: {}", one_line(what))?;
        }
        match self.violations.len() {
            0 => f.write_str("No promise was broken."),
            broken => write!(f, "{}", count(broken, "violation")),
        }
    }
}

impl Report for Verdict {
    fn exit_code(&self) -> u8 {
        u8::from(!self.violations.is_empty())
    }
}
