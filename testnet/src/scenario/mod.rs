//! Scenarios, each on a network of its own. A step is printed only after it has been checked.

mod cards;
mod demo;
mod durability;
mod library;
mod usage;
mod wall;

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use phera_net::IoContext;
use phera_net::daemon::{block_on, stop_on_signals};
use phera_net::terminal::{self, Globals, one_line};
use phera_wire::{Error, Result};
use serde_json::{Value, json};
use tokio_util::sync::CancellationToken;

pub(crate) use self::demo::demo;
use crate::Testnet;

/// The exit code of a program that Ctrl-C ended.
pub(crate) const INTERRUPTED: u8 = 130;

#[derive(Clone, Copy, clap::ValueEnum)]
pub(crate) enum Scenario {
    /// The owner dies, and its replicas go on serving under its policy
    OwnerDeath,
    /// A host and its supernode die; the replica is rebuilt, and later moves with the owner offline
    Repair,
    /// A reader is revoked in the middle of a transfer
    Revocation,
    /// Three organisations' quotas and a write lock, at a thousandth of their real sizes
    AcademicVo,
    /// The same with 500 MB and 1 GB; it needs 6 GB of disk
    AcademicVoFullSize,
    /// Only two may read at once, and a third evicts the first
    TwoSeats,
    /// No chain of readers and writers carries data between competitors
    ChineseWall,
    /// Cards are used at an offline host, and its log is reconciled with their loans
    SpareCard,
    /// One XML document, of which each kind of reader gets another part
    Library,
}

impl Scenario {
    pub(crate) fn play(self, story: &mut Story<'_>) -> Result<()> {
        match self {
            Self::OwnerDeath => durability::owner_death(story),
            Self::Repair => durability::repair(story),
            Self::Revocation => durability::revocation(story),
            Self::AcademicVo => usage::academic_vo(story, 1000),
            Self::AcademicVoFullSize => usage::academic_vo(story, 1_000_000),
            Self::TwoSeats => usage::two_seats(story),
            Self::ChineseWall => wall::chinese_wall(story),
            Self::SpareCard => cards::spare_card(story),
            Self::Library => library::library(story),
        }
    }
}

pub(crate) struct Story<'a> {
    pub(crate) net: &'a Testnet,
    is_quiet: bool,
    steps: Vec<String>,
}

impl Story<'_> {
    /// Prints a step if it `holds`. Otherwise it fails the scenario, showing what was `seen`.
    fn step(&mut self, told: impl Into<String>, holds: bool, seen: &Value) -> Result<()> {
        let told = told.into();
        self.net.check_not_halted()?;
        if !holds {
            return Err(Error::failed(format_args!(
                "this step did not hold: {told}\nseen instead: {seen:#}"
            )));
        }
        self.say(&format!("✓ {told}"))?;
        self.steps.push(told);
        Ok(())
    }

    /// Polls `look` until the step holds, and then prints it.
    fn eventually(
        &mut self,
        told: &str,
        look: impl Fn() -> Result<Value>,
        holds: impl Fn(&Value) -> bool,
    ) -> Result<()> {
        let mut seen = Value::Null;
        let waited = crate::wait_for(told, || {
            seen = look()?;
            Ok(holds(&seen).then_some(()))
        });
        self.step(
            told,
            waited.is_ok(),
            &waited.map_or_else(|error| json!([error, seen]), |()| Value::Null),
        )
    }

    fn say(&self, line: &str) -> Result<()> {
        if self.is_quiet {
            Ok(())
        } else {
            terminal::print(&one_line(line))
        }
    }

    /// A path in the story's own folder, as an argument.
    fn path(&self, name: &str) -> String {
        self.net
            .dir()
            .join(format!(".{name}"))
            .to_string_lossy()
            .into_owned()
    }

    /// A file of `size` bytes that are all alike.
    fn filler(&self, name: &str, size: u64) -> Result<String> {
        let path = self.path(name);
        File::create(&path)
            .and_then(|file| file.set_len(size))
            .at("write", Path::new(&path))
            .map(|()| path)
    }

    /// Checks that a command was refused with `code`, and prints its message.
    fn refused(&mut self, told: &str, code: i32, output: &crate::Output) -> Result<()> {
        self.step(told, output.code == code, &output.json)?;
        output.json["error"]["message"]
            .as_str()
            .map_or(Ok(()), |message| self.say(&format!("    {message}")))
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) -> Result<String> {
        let path = self.path(name);
        fs::write(&path, bytes)
            .at("write", Path::new(&path))
            .map(|()| path)
    }
}

/// Runs a scenario, and stops every process that it started, however it ends.
pub(crate) fn tell(
    globals: &Globals,
    play: impl FnOnce(&mut Story<'_>) -> Result<()>,
) -> Result<u8> {
    let played = on_temporary_testnet(|net| {
        let mut story = Story {
            net,
            is_quiet: globals.json,
            steps: Vec::new(),
        };
        play(&mut story).map(|()| story.steps)
    })?;
    let Some(steps) = played else {
        return Ok(INTERRUPTED);
    };
    match globals.json {
        true => terminal::print(&format!("{:#}", json!({ "steps": steps })))?,
        false => terminal::print("Every step was checked, and every process has been stopped.")?,
    }
    Ok(0)
}

/// Runs `work`, and returns nothing if a signal interrupted it.
pub(crate) fn on_temporary_testnet<T>(
    work: impl FnOnce(&Testnet) -> Result<T>,
) -> Result<Option<T>> {
    let executable: PathBuf = std::env::current_exe().map_err(Error::failed)?;
    let (interrupt, finished) = (CancellationToken::new(), CancellationToken::new());
    let (listening, is_listening) = std::sync::mpsc::channel();
    let net = Testnet::temporary(&executable)?;
    let outcome = std::thread::scope(|scope| {
        scope.spawn(|| {
            block_on(async {
                stop_on_signals(&interrupt).map(|()| drop(listening))?;
                finished.run_until_cancelled(interrupt.cancelled()).await;
                net.halt();
                Ok(())
            })
        });
        let _: Result<(), _> = is_listening.recv();
        let _finish_when_done = finished.clone().drop_guard();
        work(&net)
    });
    if interrupt.is_cancelled() {
        terminal::note("interrupted; every process has been stopped");
        return Ok(None);
    }
    outcome.map(Some)
}

fn same_bytes(a: impl AsRef<Path>, b: impl AsRef<Path>) -> Result<bool> {
    let hash = |path: &Path| {
        File::open(path)
            .and_then(|file| Ok(blake3::Hasher::new().update_reader(file)?.finalize()))
            .at("read", path)
    };
    Ok(hash(a.as_ref())? == hash(b.as_ref())?)
}

/// The texts in a JSON list.
fn texts(list: &Value) -> Vec<&str> {
    list.as_array()
        .into_iter()
        .flatten()
        .filter_map(Value::as_str)
        .collect()
}
