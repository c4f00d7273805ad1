//! `chaos`: a seeded workload on real processes under faults, and a checker for its history. With
//! `--model`, a list of steps instead, each of which is compared with a reference model.

mod aftermath;
mod cast;
mod check;
#[cfg(test)]
mod check_tests;
mod faults;
mod history;
mod model;
mod recorder;
mod report;
mod small_disk;
mod workload;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use fastrand::Rng;
use phera_net::IoContext;
use phera_net::terminal::Globals;
use phera_wire::{Error, Result};

use self::faults::{FaultInjector, ON_SMALL_DISKS, Victims};
use self::history::Fault;
use self::recorder::Recorder;
use self::report::Verdict;
use self::small_disk::SmallDisk;
use self::workload::Actor;
use crate::scenario::{INTERRUPTED, on_temporary_testnet};
use crate::{Testnet, Topology, Wan};

#[derive(clap::Args)]
pub(crate) struct Chaos {
    /// Chooses the operations and the faults [default: any]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// How long the faults go on, in seconds
    #[arg(long, value_name = "SECONDS", default_value_t = 12, value_parser = clap::value_parser!(u64).range(1..=600))]
    duration: u64,
    /// Write the history here, as JSON Lines
    #[arg(long, value_name = "HISTORY")]
    keep: Option<PathBuf>,
    /// Copy each daemon's log into this folder
    #[arg(long, value_name = "FOLDER")]
    logs: Option<PathBuf>,
    /// Stay on loopback, and leave out the faults that need root
    #[arg(long)]
    unprivileged: bool,
    /// Run nothing, and check a history that was kept
    #[arg(long, value_name = "HISTORY", conflicts_with_all = ["seed", "duration", "keep", "logs", "unprivileged"])]
    check: Option<PathBuf>,
    #[command(flatten)]
    model: model::ModelArgs,
}

impl Chaos {
    pub(crate) fn run(&self, globals: &Globals) -> Result<u8> {
        if let Some(path) = &self.check {
            let bytes = phera_net::read_file(path)?;
            let history = history::parse(&String::from_utf8_lossy(&bytes))
                .map_err(|why| Error::bad_input(why).context(path.display()))?;
            return globals.show(&Verdict::on(&history));
        }
        let seed = self.seed.unwrap_or_else(|| fastrand::u64(..1_000_000));
        if self.model.is_chosen() {
            return self
                .model
                .run(globals, seed, self.logs.as_deref(), self.has_root());
        }
        let verdict = on_temporary_testnet(|net| self.stage(net, seed))
            .map_err(|error| error.context(format_args!("seed {seed}")))?;
        verdict.map_or(Ok(INTERRUPTED), |verdict| globals.show(&verdict))
    }

    fn stage(&self, net: &Testnet, seed: u64) -> Result<Verdict> {
        let run = Recorder::new(net);
        // Find out now, not after the run, if the path cannot be written.
        self.save(&run)?;
        let mut left_out = BTreeMap::new();
        let wan = self.privileged(
            Fault::Partition,
            &mut left_out,
            || Wan::new(cast::members()),
        );
        wan.iter().for_each(|wan| net.on_wan(wan));
        net.up(&Topology::parse(&cast::topology())?)?;
        let _disks = self.privileged(Fault::FullDisk, &mut left_out, || small_disks(net));

        let mut faults = Fault::ALL.to_vec();
        faults.retain(|fault| !left_out.contains_key(fault));
        let played = self.play(&run, seed, wan.as_ref(), &faults);
        self.save(&run)?;
        played?;
        let mut verdict = Verdict::on(&run.history());
        (verdict.seed, verdict.left_out) = (Some(seed), left_out);
        Ok(verdict)
    }

    fn has_root(&self) -> bool {
        !self.unprivileged && rustix::process::geteuid().is_root()
    }

    /// Sets up what `fault` needs, or else notes why it is left out.
    fn privileged<T>(
        &self,
        fault: Fault,
        left_out: &mut BTreeMap<Fault, String>,
        set_up: impl FnOnce() -> Result<T>,
    ) -> Option<T> {
        let made = match self.has_root() {
            true => set_up(),
            false => Err(Error::failed("they need root")),
        };
        made.map_err(|why| left_out.insert(fault, why.message)).ok()
    }

    fn play(
        &self,
        run: &Recorder<'_>,
        seed: u64,
        wan: Option<&Wan>,
        faults: &[Fault],
    ) -> Result<()> {
        let mut random = Rng::with_seed(seed);
        let items = &cast::items(&mut random);
        workload::prepare(run, items, &mut random)?;
        let until = run.now() + self.duration * 1000;
        std::thread::scope(|scope| {
            let mut threads = Vec::new();
            for side in [Victims::Supernodes, Victims::Nodes] {
                let injector = FaultInjector {
                    run,
                    wan,
                    faults,
                    random: random.fork(),
                    until,
                };
                threads.push(scope.spawn(move || injector.work(side)));
            }
            for part in workload::parts() {
                let actor = Actor {
                    run,
                    items,
                    random: random.fork(),
                    until,
                };
                threads.push(scope.spawn(move || actor.play(part)));
            }
            threads.into_iter().try_for_each(|thread| {
                let ended = thread.join();
                ended.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            })
        })?;
        aftermath::inspect(run, items)
    }

    fn save(&self, run: &Recorder<'_>) -> Result<()> {
        if let Some(path) = &self.keep {
            let mut text = String::new();
            for entry in run.history() {
                text += &(serde_json::to_string(&entry).map_err(Error::failed)? + "\n");
            }
            fs::write(path, text).at("write", path)?;
        }
        (self.logs.iter()).try_for_each(|folder| copy_logs(run.net, folder))
    }
}

fn small_disks(net: &Testnet) -> Result<Vec<SmallDisk>> {
    let moved = ON_SMALL_DISKS.iter().map(|name| {
        net.kill(name)?;
        let disk = SmallDisk::mount(net.member(name)?.dir());
        net.start(name).and(disk)
    });
    moved.collect()
}

fn copy_logs(net: &Testnet, folder: &Path) -> Result<()> {
    fs::create_dir_all(folder).at("create", folder)?;
    for member in net.members() {
        let copy = folder.join(format!("{}.log", member.name));
        fs::copy(member.home.path("daemon.log"), &copy).at("write", &copy)?;
    }
    Ok(())
}
