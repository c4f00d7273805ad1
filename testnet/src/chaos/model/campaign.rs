//! Running many plans, each on a network of its own, and keeping what fails.

use std::fs;
use std::path::Path;
use std::time::{Duration, Instant};

use clap::ValueEnum;
use phera_net::terminal::{self, count, one_line};
use phera_net::{IoContext, Program};
use phera_wire::{Error, Result};

use super::judge::Check;
use super::reference::Model;
use super::report::{Finding, ModelVerdict, Rehearsal, transcript};
use super::run::{Conditions, Taken, run};
use super::script::{NOT_RUN, script, tell};
use super::shrink::shrink;
use super::step::Step;
use crate::scenario::on_temporary_testnet;

/// Most of a failing run is spent waiting in vain, so shrinking waits less.
const SHRINKING_PATIENCE: Duration = Duration::from_secs(3);
const INTERRUPTED: &str = "interrupted";

/// A list of steps, and the seed that it came from, if any.
type Plan = (Option<u64>, Vec<Step>);

pub(super) struct Campaign<'a> {
    pub(super) conditions: Conditions<'a>,
    pub(super) shrink_budget: usize,
    pub(super) failures: &'a Path,
}

impl Campaign<'_> {
    /// Returns nothing if a signal interrupted it.
    pub(super) fn run(&self, plans: impl Iterator<Item = Plan>) -> Result<Option<ModelVerdict>> {
        let mut verdict = ModelVerdict::default();
        if !self.conditions.has_root {
            for step in ["fill-disk", "set-line", "move", "roam"] {
                verdict.left_out.insert(step, "it needs root");
            }
        }
        for (seed, steps) in plans {
            match self.run_plan(seed, &steps, &mut verdict) {
                Err(error) if error.message == INTERRUPTED => return Ok(None),
                other => other.map_err(|error| error.context(label(seed)))?,
            }
        }
        Ok(Some(verdict))
    }

    fn run_plan(
        &self,
        seed: Option<u64>,
        steps: &[Step],
        verdict: &mut ModelVerdict,
    ) -> Result<()> {
        let began = Instant::now();
        let taken = on_new_network(&self.conditions, steps)?;
        verdict.seeds.extend(seed);
        verdict.count(&taken);
        let (steps, seconds) = (count(taken.len(), "step"), began.elapsed().as_secs());
        terminal::note(format_args!("{}: {steps} in {seconds} s", label(seed)));
        for (at, step) in taken.iter().enumerate() {
            for breach in &step.breaches {
                terminal::note(format_args!(
                    "  {:?} at step {}, {}: {}",
                    breach.check,
                    at + 1,
                    step.step.name(),
                    one_line(&breach.what)
                ));
                let shortest = self.shorten(&taken[..=at], breach.check)?;
                verdict
                    .violations
                    .push(self.keep(seed, breach.check, &shortest)?);
            }
        }
        Ok(())
    }

    /// The shortest run found that ends in a breach of `check` at the same kind of step.
    fn shorten(&self, taken: &[Taken], check: Check) -> Result<Vec<Taken>> {
        let others = Check::value_variants()
            .iter()
            .filter(|other| **other != check && other.lets_the_run_go_on());
        let patient = Conditions {
            ignored: others.copied().collect(),
            logs: None,
            ..self.conditions.clone()
        };
        let hasty = Conditions {
            patience: patient.patience.min(SHRINKING_PATIENCE),
            ..patient.clone()
        };
        let kind = taken.last().map(|last| last.step.name());
        let fails = |conditions: &Conditions<'_>, steps: &[Step]| {
            let mut taken = on_new_network(conditions, steps)?;
            let at = taken
                .iter()
                .position(|each| each.breaches.iter().any(|breach| breach.check == check));
            taken.truncate(at.map_or(0, |at| at + 1));
            Ok::<_, Error>((taken.last().map(|last| last.step.name()) == kind).then_some(taken))
        };
        let first = Model::new(self.conditions.upgrading);
        let shortest = shrink(steps_of(taken), &first, self.shrink_budget, |steps| {
            Ok(fails(&hasty, steps)?.as_deref().map(steps_of))
        })?;
        if shortest == steps_of(taken) {
            return Ok(taken.to_vec());
        }
        Ok(fails(&patient, &shortest)?.unwrap_or_else(|| taken.to_vec()))
    }

    fn keep(&self, seed: Option<u64>, rule: Check, taken: &[Taken]) -> Result<Finding> {
        let name = format!("{}-{rule:?}.steps", label(seed)).replace(' ', "-");
        let replay = self.failures.join(name.to_lowercase());
        let lines = taken
            .iter()
            .map(|each| serde_json::to_string(&each.step).map(|line| line + "\n"));
        let text = lines
            .collect::<Result<String, _>>()
            .map_err(Error::failed)?;
        fs::create_dir_all(self.failures)
            .and_then(|()| fs::write(&replay, text))
            .at("write", &replay)?;
        let breach = taken
            .iter()
            .flat_map(|each| &each.breaches)
            .find(|breach| breach.check == rule);
        let what = breach.map(|breach| breach.what.clone()).unwrap_or_default();
        Ok(Finding {
            seed,
            rule,
            what,
            commands: transcript(taken),
            steps: taken.len(),
            replay,
        })
    }
}

fn label(seed: Option<u64>) -> String {
    seed.map_or("replay".into(), |seed| format!("seed {seed}"))
}

fn steps_of(taken: &[Taken]) -> Vec<Step> {
    taken.iter().map(|each| each.step.clone()).collect()
}

fn on_new_network(conditions: &Conditions<'_>, steps: &[Step]) -> Result<Vec<Taken>> {
    on_temporary_testnet(|net| run(net, conditions, steps))?
        .ok_or_else(|| Error::failed(INTERRUPTED))
}

pub(super) fn read_steps(path: &Path) -> Result<Vec<Step>> {
    let text = phera_net::read_file(path)?;
    let steps = serde_json::Deserializer::from_slice(&text).into_iter();
    let steps: Result<_, _> = steps.collect();
    steps.map_err(|why| Error::bad_input(why).context(path.display()))
}

/// The commands of each plan, if all goes as the model thinks likely.
pub(super) fn rehearse(plans: impl Iterator<Item = Plan>, upgrading: bool) -> Rehearsal {
    let mut rehearsal = Rehearsal {
        not_run: NOT_RUN.into(),
        ..Rehearsal::default()
    };
    for (seed, steps) in plans {
        rehearsal.lines.push(format!("# {}", label(seed)));
        let mut model = Model::new(upgrading);
        for step in &steps {
            if model.allows(step) {
                rehearsal.lines.extend(tell(&model, step));
                rehearsal.steps.insert(step.name());
                for (who, words) in script(&model, step)
                    .iter()
                    .filter_map(|action| action.command())
                {
                    let program = if who.is_node() {
                        Program::Node
                    } else {
                        Program::Supernode
                    };
                    rehearsal
                        .commands
                        .insert(format!("{} {words}", program.name()));
                }
                model.imagine(step);
            }
        }
    }
    rehearsal
}
