//! Injects faults, and ends them.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use fastrand::Rng;
use phera_net::IoContext;
use phera_wire::Result;

use super::cast::{self, DOCUMENT, HOSTS, SUPERNODES};
use super::history::{Event, Fault};
use super::recorder::Recorder;
use super::small_disk::SmallDisk;
use crate::Wan;

/// The members whose disks can fill: a voter, an owner and a host.
pub(super) const ON_SMALL_DISKS: [&str; 3] = ["sn1", "o1", "h1"];
/// Any two clocks then stay within the 30 seconds that operators are asked to keep.
const MAX_OFFSET_SECONDS: i32 = 12;

/// Whom one injector strikes. Two run at once, one for each side, so no member gets two faults at a
/// time.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Victims {
    Supernodes,
    Nodes,
}

pub(super) struct FaultInjector<'a> {
    pub(super) run: &'a Recorder<'a>,
    pub(super) wan: Option<&'a Wan>,
    pub(super) faults: &'a [Fault],
    pub(super) random: Rng,
    pub(super) until: u64,
}

impl FaultInjector<'_> {
    /// Returns with every fault ended, except the offsets of clocks and any damage.
    pub(super) fn work(mut self, side: Victims) -> Result<()> {
        let mut deck = Vec::new();
        loop {
            self.run.rest(self.random.u64(200..1000))?;
            if self.run.now() >= self.until {
                return Ok(());
            }
            // Each kind is used once before any is repeated, so that a short run tries as many as
            // it can.
            if deck.is_empty() {
                deck = self.faults.to_vec();
                self.random.shuffle(&mut deck);
            }
            let Some(fault) = deck.pop() else {
                return Ok(());
            };
            if let Some(victim) = self.random.choice(victims(side, fault)) {
                self.strike(fault, victim)?;
            }
        }
    }

    fn strike(&mut self, fault: Fault, victim: &'static str) -> Result<()> {
        let (run, net, start) = (self.run, self.run.net, self.run.now());
        // One fault in four lasts long enough for peers to declare the victim dead.
        let length = match self.random.u8(..4) {
            0 => self.random.u64(4500..7000),
            _ => self.random.u64(300..2000),
        };
        let (member, mut struck) = (net.member(victim)?, vec![victim]);
        if !member.home.is_running() {
            run.note_crash(victim, "ended unasked");
            net.start(victim)?;
        }
        match fault {
            Fault::Kill => {
                net.kill(victim)?;
                run.rest(length)?;
                net.start(victim)?;
            }
            Fault::Pause => {
                net.pause(victim)?;
                run.rest(length)?;
                net.resume(victim)?;
            }
            Fault::Partition => {
                if SUPERNODES.contains(&victim) && self.random.bool() {
                    struck.extend(cast::nodes().filter(|it| cast::site(it) == cast::site(victim)));
                }
                let Some(wan) = self.wan else {
                    return Ok(());
                };
                struck.iter().try_for_each(|it| wan.set_apart(it, true))?;
                run.rest(length)?;
                struck.iter().try_for_each(|it| wan.set_apart(it, false))?;
            }
            Fault::ClockOffset => {
                net.kill(victim)?;
                let seconds = self.random.i32(-MAX_OFFSET_SECONDS..=MAX_OFFSET_SECONDS);
                set_clock(&member.home.path("settings.toml"), seconds)?;
                net.start(victim)?;
            }
            Fault::FullDisk => {
                SmallDisk::fill(member.dir())?;
                run.rest(length)?;
                SmallDisk::free(member.dir())?;
            }
            Fault::DamagedBlock => {
                if !damage(&member.home.path("store/blobs"), self.random.fork()) {
                    return Ok(());
                }
            }
        }
        run.note(start, &struck.join(" "), Event::Fault { fault });
        Ok(())
    }
}

fn victims(side: Victims, fault: Fault) -> Vec<&'static str> {
    let is_on_side = |name: &&str| SUPERNODES.contains(name) == (side == Victims::Supernodes);
    let can_suffer = |name: &&str| match fault {
        Fault::FullDisk => ON_SMALL_DISKS.contains(name),
        Fault::DamagedBlock => HOSTS.contains(name),
        _ => true,
    };
    cast::members()
        .filter(is_on_side)
        .filter(can_suffer)
        .collect()
}

fn set_clock(settings: &Path, seconds: i32) -> Result<()> {
    let old = fs::read_to_string(settings).at("read", settings)?;
    let kept = old.lines().filter(|line| !line.starts_with("clock_offset"));
    let kept: Vec<_> = kept.collect();
    let new = format!("clock_offset = '{seconds}s'\n{}\n", kept.join("\n"));
    fs::write(settings, new).at("write", settings)
}

/// Overwrites a few bytes in a replica of a document, if there is one. Only documents are damaged:
/// their owner always has another copy, while a version that was put may have none.
fn damage(store: &Path, mut random: Rng) -> bool {
    let mut files = files_under(store);
    files.sort();
    random.shuffle(&mut files);
    files.iter().any(|path| {
        let mut head = [0; DOCUMENT.len()];
        let opened = File::options().read(true).write(true).open(path);
        opened.is_ok_and(|file| {
            file.read_exact_at(&mut head, 0).is_ok()
                && head == DOCUMENT.as_bytes()
                && file.write_all_at(b"damage", random.u64(16..60_000)).is_ok()
        })
    })
}

fn files_under(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries
        .flat_map(|entry| match entry.path() {
            path if path.is_dir() => files_under(&path),
            path => vec![path],
        })
        .collect()
}
