//! One run: take each step on a new network, and compare the network with the model.

use std::collections::BTreeSet;
use std::path::Path;
use std::time::{Duration, Instant};

use phera_wire::Result;

use super::action::Action;
use super::cast::Who;
use super::driver::{self, Driver};
use super::judge::{self, Breach, Check, Reply};
use super::quiet::{self, Patience};
use super::reference::{Happened, Model, Tri};
use super::script::{script, tell};
use super::step::{Query, Read, Step};
use crate::{Release, Testnet};

#[derive(Clone)]
pub(super) struct Conditions<'a> {
    pub(super) release: Option<&'a Release>,
    /// The members begin on `release`, and steps move them to this build.
    pub(super) upgrading: bool,
    /// Without it, the steps that fill disks or change lines are left out.
    pub(super) has_root: bool,
    pub(super) patience: Duration,
    pub(super) ignored: BTreeSet<Check>,
    pub(super) logs: Option<&'a Path>,
}

/// A step that the model allowed.
#[derive(Clone)]
pub(super) struct Taken {
    pub(super) step: Step,
    pub(super) lines: Vec<String>,
    /// The exit code of its last command.
    pub(super) code: i32,
    pub(super) breaches: Vec<Breach>,
}

pub(super) fn run(
    net: &Testnet,
    conditions: &Conditions<'_>,
    steps: &[Step],
) -> Result<Vec<Taken>> {
    let is_on_wan = conditions.has_root && steps.iter().any(Step::needs_a_wan);
    let mut runner = ModelRun {
        driver: Driver::start(net, conditions.release, !conditions.upgrading, is_on_wan)?,
        model: Model::new(conditions.upgrading),
        patience: Patience {
            limit: conditions.patience,
            muted: conditions.ignored.clone(),
        },
        restarted: None,
        code: 0,
        found: Vec::new(),
        has_diverged: false,
    };
    let mut taken = Vec::new();
    for step in steps {
        let needs_root = matches!(step, Step::FillDisk(_)) || step.needs_a_wan();
        if !runner.model.allows(step) || needs_root && !conditions.has_root {
            continue;
        }
        let lines = tell(&runner.model, step);
        runner.take(step)?;
        let code = runner.code;
        runner.inspect(step)?;
        taken.push(Taken {
            step: step.clone(),
            lines,
            code,
            breaches: std::mem::take(&mut runner.found),
        });
        if runner.has_diverged {
            break;
        }
    }
    conditions
        .logs
        .iter()
        .try_for_each(|folder| crate::chaos::copy_logs(net, folder))?;
    net.halt();
    Ok(taken)
}

struct ModelRun<'a> {
    driver: Driver<'a>,
    model: Model,
    patience: Patience,
    /// When a daemon last came or went.
    restarted: Option<Instant>,
    code: i32,
    found: Vec<Breach>,
    /// The model no longer describes the network, so the run ends.
    has_diverged: bool,
}

impl ModelRun<'_> {
    /// Each check is reported once in a run.
    fn note(&mut self, breaches: Vec<Breach>) {
        for breach in breaches {
            self.has_diverged |= !breach.check.lets_the_run_go_on();
            if self.patience.muted.insert(breach.check) {
                self.found.push(breach);
            }
        }
    }

    fn take(&mut self, step: &Step) -> Result<()> {
        let happened = self.perform(step)?;
        if !self.has_diverged {
            match (step, &happened) {
                // The get was over before the withdrawal reached it.
                (Step::Withdraw(read, change), Happened::Got(_)) => {
                    self.model.apply(&Step::Get(*read), happened);
                    self.model.apply(change, Happened::Done);
                }
                _ => self.model.apply(step, happened),
            }
        }
        Ok(())
    }

    fn perform(&mut self, step: &Step) -> Result<Happened> {
        let mut happened = Happened::Done;
        self.code = 0;
        for action in script(&self.model, step) {
            match (&action, step) {
                _ if self.has_diverged => break,
                (
                    Action::Try(_, words),
                    Step::Interrupt(read) | Step::Withdraw(read, _) | Step::Roam(read, _),
                ) => happened = self.break_off(step, read, words)?,
                (Action::Try(who, words), _) => {
                    happened = judge::happened(step, &self.attempt(step, *who, words)?)
                }
                (Action::Run(who, words), _) => drop(self.attempt(step, *who, words)?),
                (Action::Twin(who), _) => self.clone_node(*who)?,
                (Action::Start(who), _) => {
                    let failure = self.driver.act(&action).err();
                    self.note(Vec::from_iter(failure.map(|error| {
                        Breach::new(
                            Check::Liveness,
                            format_args!("{who} does not start: {error}"),
                        )
                    })));
                }
                _ => self.driver.act(&action)?,
            }
        }
        Ok(happened)
    }

    /// Runs a command, and again while a failure may only be a delay.
    fn attempt(&mut self, step: &Step, who: Who, words: &str) -> Result<Reply> {
        let is_fresh = self
            .restarted
            .is_some_and(|then| then.elapsed() < self.patience.limit);
        let (mut reply, mut found) = (Reply::default(), Vec::new());
        let mut retries = 0;
        self.patience.until(|| {
            retries += i64::from(reply.says_try_again());
            reply = self.driver.command(who, words)?;
            if step.read().is_some() {
                reply = self.driver.with_output(std::mem::take(&mut reply));
            }
            found = judge::on_reply(&self.model, step, &reply);
            let may_repeat = match step {
                // A change must be in force at once, so a search is not given time.
                Step::Ask(_, Query::Search | Query::SearchBeginning, _) => is_fresh,
                // File names take a moment to reach a supernode, but none to be withheld.
                Step::Ask(_, Query::SearchFiles, _) => {
                    is_fresh || found.iter().all(|it| it.check != Check::Sight)
                }
                Step::Ask(..) => true,
                _ => reply.says_try_again() || (is_fresh && reply.code == 3),
            };
            Ok(if may_repeat {
                found.clone()
            } else {
                Vec::new()
            })
        })?;
        self.code = reply.code;
        self.model.note_retries(step, retries);
        self.driver.note_ticket(&reply);
        self.note(found);
        Ok(reply)
    }

    /// Begins a slow get, and once bytes have arrived, interrupts it, withdraws its permission or
    /// moves a node.
    fn break_off(&mut self, step: &Step, read: &Read, words: &str) -> Result<Happened> {
        let (node, get) = (read.asker.node, Step::Get(*read));
        let marker = self.model.candidates(read)[0].marker;
        let mut running = self.driver.spawn(node, words)?;
        let waited = self.patience.until(|| {
            if running.has_finished() {
                running = self.driver.spawn(node, words)?;
            }
            let has_begun = self
                .driver
                .scan(node)
                .iter()
                .any(|seen| seen.marker == marker && seen.path.starts_with("partial/"));
            Ok(Vec::from_iter((!has_begun).then(|| {
                Breach::new(Check::Availability, "it is permitted, but no byte arrives")
            })))
        })?;
        self.note(waited);
        match step {
            Step::Withdraw(_, change) => drop(self.perform(change)?),
            Step::Roam(_, who) => self.driver.act(&Action::Renumber(*who))?,
            _ => running.interrupt(),
        }
        let broken_at = Instant::now();
        let reply = self.driver.with_output(driver::finish(running)?);
        self.note(match step {
            Step::Roam(..) => judge::on_reply(&self.model, &get, &reply),
            _ => judge::on_withdrawal(&reply, broken_at.elapsed()),
        });
        self.code = reply.code;
        Ok(if reply.is_done() {
            judge::happened(&get, &reply)
        } else {
            Happened::BrokeOff(marker)
        })
    }

    fn clone_node(&mut self, who: Who) -> Result<()> {
        let has_started = self.driver.start_twin(who)?;
        let unnoticed = self.patience.until(|| {
            let Some(at_twin) = self.driver.examine_twin()?.filter(|_| has_started) else {
                return Ok(Vec::new());
            };
            Ok(judge::on_clone(&[
                at_twin,
                self.driver.command(who, "doctor")?,
            ]))
        })?;
        self.note(unnoticed);
        self.driver.end_twin()
    }

    /// Waits for the network to come to rest, and compares its disks and meters with the model.
    fn inspect(&mut self, step: &Step) -> Result<()> {
        if step.restarts() && !self.has_diverged {
            let found = self
                .patience
                .until(|| quiet::reconnection(&self.driver, &self.model))?;
            self.note(found);
            self.restarted = Some(Instant::now());
        }
        if !matches!(step, Step::Ask(..)) && !self.has_diverged {
            self.inspect_disks(step)?;
        }
        if let Some(read) = step.read().filter(|_| !self.has_diverged) {
            let usage = Step::Ask(
                self.model.person(read.asker).name.into(),
                Query::Usage,
                read.item,
            );
            let item = &self.model.items[&read.item];
            let is_walled = item
                .versions
                .iter()
                .any(|version| version.wall.holds_any() != Tri::No);
            if (item.rules.has_clauses() || is_walled) && self.model.allows(&usage) {
                self.perform(&usage)?;
            }
        }
        let deaths = quiet::deaths(&self.driver, &self.model);
        self.note(deaths);
        Ok(())
    }

    fn inspect_disks(&mut self, step: &Step) -> Result<()> {
        let (driver, model) = (&self.driver, &self.model);
        let mut disks = judge::Disks::new();
        let found = self.patience.until(|| {
            let mut found = if matches!(step, Step::Get(_)) {
                Vec::new()
            } else {
                quiet::copying(driver, model)?
            };
            disks = quiet::scan(driver, model);
            found.extend(judge::on_disks(model, &disks));
            found.extend(quiet::recording(driver, model, &disks)?);
            found.extend(quiet::forgetting(driver, model, &disks)?);
            Ok(found)
        })?;
        self.note(found);
        let gone = self.model.count_gone();
        for (who, sightings) in &disks {
            let held = judge::holdings(&self.model, sightings);
            self.model.learn_holdings(*who, &held);
        }
        // An owner that has just fetched a put has yet to drop the version that this ages out.
        if self.model.count_gone() > gone && !self.has_diverged {
            return self.inspect_disks(step);
        }
        Ok(())
    }
}
