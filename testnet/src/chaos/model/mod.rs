//! `chaos --model`: seeded steps on real processes, each compared with a reference model.
//!
//! `generate` plans the steps, `script` turns each into commands, and `driver` runs those. `judge`
//! compares what comes of them with `reference`, and `shrink` shortens a list that fails.

mod action;
mod campaign;
mod cast;
mod content;
mod driver;
mod files;
mod generate;
mod judge;
mod quiet;
mod reference;
mod report;
mod run;
mod script;
mod shrink;
mod step;
mod texts;

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::time::Duration;

use phera_net::terminal::Globals;
use phera_wire::Result;

use self::campaign::Campaign;
use self::generate::Binaries;
use self::judge::Check;
use self::run::Conditions;
use crate::Release;
use crate::scenario::INTERRUPTED;

#[derive(clap::Args)]
#[command(next_help_heading = "The model")]
pub(super) struct ModelArgs {
    /// Take steps one at a time, and compare each with a reference model
    #[arg(long, conflicts_with_all = ["duration", "keep", "check"])]
    model: bool,
    /// Run each of these seeds, such as 1..200
    #[arg(long, value_name = "FIRST..LAST", requires = "model", conflicts_with = "seed", value_parser = seed_range)]
    seeds: Option<RangeInclusive<u64>>,
    /// How many steps to take before the closing checks
    #[arg(long, value_name = "N", requires = "model", default_value_t = 40, value_parser = clap::value_parser!(u16).range(1..=5000))]
    steps: u16,
    /// Take the steps in a file that a failure left
    #[arg(long, value_name = "FILE", requires = "model", conflicts_with_all = ["seed", "seeds", "steps"])]
    replay: Option<PathBuf>,
    /// Run on the phera-node and phera-supernode in this folder
    #[arg(long, value_name = "DIR", requires = "model")]
    released: Option<PathBuf>,
    /// Begin on those, and upgrade each member to this build during the run
    #[arg(long, requires = "released")]
    upgrade: bool,
    /// The most runs to spend on shortening a failure
    #[arg(long, value_name = "RUNS", requires = "model", default_value_t = 40)]
    shrink: usize,
    /// Where to write the steps of each failure
    #[arg(long, value_name = "FOLDER", requires = "model", default_value = ".")]
    failures: PathBuf,
    /// Report nothing that these checks find
    #[arg(
        long,
        value_name = "CHECK,...",
        requires = "model",
        value_delimiter = ','
    )]
    ignore: Vec<Check>,
    /// How long the network may take to come to rest, in seconds
    #[arg(long, value_name = "SECONDS", requires = "model", default_value_t = 20, value_parser = clap::value_parser!(u64).range(1..=600))]
    patience: u64,
    /// Print the commands, and run nothing
    #[arg(long, requires = "model")]
    dry_run: bool,
}

fn seed_range(text: &str) -> Result<RangeInclusive<u64>, &'static str> {
    let ends = text
        .split_once("..")
        .and_then(|(first, last)| Some(first.parse().ok()?..=last.parse().ok()?));
    ends.filter(|seeds| !seeds.is_empty())
        .ok_or("give the first and the last, such as 1..200")
}

impl ModelArgs {
    pub(super) fn is_chosen(&self) -> bool {
        self.model
    }

    pub(super) fn run(
        &self,
        globals: &Globals,
        seed: u64,
        logs: Option<&Path>,
        has_root: bool,
    ) -> Result<u8> {
        let release = self
            .released
            .as_deref()
            .map(Release::in_folder)
            .transpose()?;
        let replayed = self
            .replay
            .as_deref()
            .map(campaign::read_steps)
            .transpose()?;
        let plans: Box<dyn Iterator<Item = _>> = match replayed {
            Some(steps) => Box::new([(None, steps)].into_iter()),
            None => {
                let seeds = self.seeds.clone().unwrap_or(seed..=seed);
                let binaries = match (&release, self.upgrade) {
                    (None, _) => Binaries::Current,
                    (Some(_), true) => Binaries::Upgrading,
                    (Some(_), false) => Binaries::Released,
                };
                Box::new(seeds.map(move |seed| {
                    (
                        Some(seed),
                        generate::plan(seed, self.steps.into(), binaries),
                    )
                }))
            }
        };
        if self.dry_run {
            return globals.show(&campaign::rehearse(plans, self.upgrade));
        }
        let campaign = Campaign {
            conditions: Conditions {
                release: release.as_ref(),
                upgrading: self.upgrade,
                has_root,
                patience: Duration::from_secs(self.patience),
                ignored: self.ignore.iter().copied().collect(),
                logs,
            },
            shrink_budget: self.shrink,
            failures: &self.failures,
        };
        campaign
            .run(plans)?
            .map_or(Ok(INTERRUPTED), |verdict| globals.show(&verdict))
    }
}
