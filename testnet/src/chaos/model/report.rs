//! The summary of the model's runs.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{self, Display, Formatter};
use std::path::PathBuf;

use phera_net::terminal::{Report, count, one_line, table};
use serde::Serialize;

use super::judge::Check;
use super::run::Taken;

#[derive(Default, Serialize)]
pub(super) struct ModelVerdict {
    pub(super) seeds: Vec<u64>,
    operations: BTreeMap<String, Tally>,
    /// The kinds of step that this machine could not take, and why.
    pub(super) left_out: BTreeMap<&'static str, &'static str>,
    pub(super) violations: Vec<Finding>,
}

#[derive(Default, Serialize)]
struct Tally {
    done: usize,
    refused: usize,
    failed: usize,
}

#[derive(Serialize)]
pub(super) struct Finding {
    pub(super) seed: Option<u64>,
    pub(super) rule: Check,
    pub(super) what: String,
    /// What leads to it, for a person to read.
    pub(super) commands: Vec<String>,
    pub(super) steps: usize,
    pub(super) replay: PathBuf,
}

impl ModelVerdict {
    pub(super) fn count(&mut self, taken: &[Taken]) {
        for Taken { step, code, .. } in taken {
            let tally = self.operations.entry(step.name()).or_default();
            match code {
                0 | 6 => tally.done += 1,
                3 | 4 => tally.refused += 1,
                _ => tally.failed += 1,
            }
        }
    }
}

/// Each step's commands, with the exit code of any that did not succeed.
pub(super) fn transcript(taken: &[Taken]) -> Vec<String> {
    let lines = |Taken { lines, code, .. }: &Taken| {
        let mut lines = lines.clone();
        if let Some(last) = lines.last_mut().filter(|_| *code > 0) {
            *last += &format!("    # exit {code}");
        }
        lines
    };
    taken.iter().flat_map(lines).collect()
}

impl Display for Finding {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let seed = self
            .seed
            .map(|seed| format!(" in seed {seed}"))
            .unwrap_or_default();
        writeln!(
            f,
            "✗ {:?}{seed}, after {}:",
            self.rule,
            count(self.steps, "step")
        )?;
        self.commands
            .iter()
            .try_for_each(|line| writeln!(f, "    {line}"))?;
        writeln!(f, "  {}", one_line(&self.what))?;
        writeln!(f, "  Replay it with --replay {}", self.replay.display())
    }
}

impl Display for ModelVerdict {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let rows = self.operations.iter().map(|(name, tally)| {
            let [done, refused, failed] =
                [tally.done, tally.refused, tally.failed].map(|number| number.to_string());
            [name.clone(), done, refused, failed]
        });
        table(f, ["OPERATION", "DONE", "REFUSED", "FAILED"], rows)?;
        for (step, why) in &self.left_out {
            writeln!(f, "Left out: {step} ({why})")?;
        }
        self.violations
            .iter()
            .try_for_each(|finding| write!(f, "{finding}"))?;
        match self.seeds[..] {
            [] => {}
            [seed] => write!(f, "Seed {seed}: ")?,
            _ => write!(f, "{}: ", count(self.seeds.len(), "seed"))?,
        }
        match self.violations.len() {
            0 => f.write_str("No promise was broken."),
            broken => write!(f, "{}", count(broken, "violation")),
        }
    }
}

impl Report for ModelVerdict {
    fn exit_code(&self) -> u8 {
        u8::from(!self.violations.is_empty())
    }
}

/// What `--dry-run` prints.
#[derive(Default, Serialize)]
pub(super) struct Rehearsal {
    pub(super) lines: Vec<String>,
    /// Each distinct command line, with its program.
    pub(super) commands: BTreeSet<String>,
    pub(super) steps: BTreeSet<String>,
    pub(super) not_run: BTreeMap<&'static str, &'static str>,
}

impl Display for Rehearsal {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(&self.lines.join("\n"))
    }
}

impl Report for Rehearsal {}
