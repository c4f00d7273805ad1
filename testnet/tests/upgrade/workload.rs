//! Members who keep using the network while it is upgraded.

use std::collections::BTreeMap;
use std::mem;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use phera_testnet::Output;

use crate::contents::{metered, publish, used};
use crate::network::{OUTSIDER, get, only_at};
use crate::support::{Net, eventually};

const UNAVAILABLE: i32 = 5;
const JOURNAL: &str = "ann@unimi/journal";
const METERED: &str = "bob@vu/metered";
/// Few enough that `keep_versions` keeps them all, to be read back at the end.
const PUTS_A_STEP: usize = 6;

pub(crate) struct Workload<'a> {
    net: &'a Net,
    is_over: AtomicBool,
    log: Mutex<Log>,
}

#[derive(Default)]
struct Log {
    rounds: usize,
    /// The last round in which every command did what it should.
    last_clean: usize,
    /// The commands that did not, and have not been judged yet.
    failures: Vec<(String, Output)>,
    /// What was written, by the version that acknowledged it.
    puts: BTreeMap<u64, String>,
    puts_allowed: usize,
    metered_gets: u64,
    is_restarting: bool,
}

impl Log {
    /// The workload is dense around a restart, and otherwise leaves the processor to the checks.
    fn pause(&self) -> Duration {
        Duration::from_millis(if self.is_restarting { 50 } else { 600 })
    }
}

impl<'a> Workload<'a> {
    /// Runs `upgrade` while the workload goes on, and then checks what the workload was promised.
    pub(crate) fn during(net: &'a Net, upgrade: impl FnOnce(&Self)) {
        let shared = format!("access {{ permit get, put }} {}", only_at("bob"));
        publish(net, "ann", "journal", "empty", &shared, "");
        net.ok("ann: place journal --replicas 1");
        publish(net, "bob", "metered", "metered", &metered(100_000), "");
        let workload = Self {
            net,
            is_over: AtomicBool::new(false),
            log: Mutex::default(),
        };
        std::thread::scope(|scope| {
            scope.spawn(|| {
                while !workload.is_over.load(Ordering::Relaxed) {
                    workload.round();
                    let pause = workload.log.lock().pause();
                    std::thread::sleep(pause);
                }
            });
            let _end_however_it_goes = End(&workload.is_over);
            upgrade(&workload);
        });
        workload.judge_failures(&[]);
        workload.check_promises();
    }

    /// Lets the workload write again, so that its puts fall on the restart that follows.
    pub(crate) fn before_restart(&self) {
        let mut log = self.log.lock();
        (log.puts_allowed, log.is_restarting) = (PUTS_A_STEP, true);
    }

    /// Waits for a round that began after this call and had no failure.
    pub(crate) fn after_restart(&self, restarted: &[&str]) {
        let running = self.log.lock().rounds;
        eventually("the workload has a clean round", || {
            self.log.lock().last_clean > running
        });
        self.log.lock().is_restarting = false;
        self.judge_failures(restarted);
    }

    /// A restart may cut off that member's own commands, and tell others to try again. It may not
    /// deny what is permitted, or say that an item does not exist.
    fn judge_failures(&self, restarted: &[&str]) {
        for (line, output) in mem::take(&mut self.log.lock().failures) {
            let (member, _) = line.split_once(':').unwrap();
            let is_excused = output.code == UNAVAILABLE || restarted.contains(&member);
            assert!(
                is_excused,
                "while {restarted:?} restarted, {line}: {output:#?}"
            );
        }
    }

    fn round(&self) {
        let (round, failures) = {
            let mut log = self.log.lock();
            log.rounds += 1;
            (log.rounds, log.failures.len())
        };
        if self
            .run(0, "cyd: get bob@vu/metered -o ~/metered --force")
            .is_some()
        {
            assert_eq!(self.net.read("metered"), b"metered");
            self.log.lock().metered_gets += 1;
        }
        if self
            .run(0, "ann: get bob@vu/notes -o ~/read --force")
            .is_some()
        {
            assert_eq!(self.net.read("read"), b"by cyd");
        }
        self.run(3, &format!("{OUTSIDER}: get ann@unimi/trial -o ~/stolen"));
        assert!(!self.net.path("stolen").exists());
        self.put(round);

        let mut log = self.log.lock();
        if log.failures.len() == failures {
            log.last_clean = round;
        }
    }

    fn put(&self, round: usize) {
        if self.log.lock().puts_allowed == 0 {
            return;
        }
        let entry = format!("entry {round}");
        self.net.write("entry", &entry);
        if let Some(put) = self.run(0, &format!("cyd: put {JOURNAL} ~/entry")) {
            let (version, mut log) = (put.json["version"].as_u64().unwrap(), self.log.lock());
            log.puts_allowed -= 1;
            assert_eq!(
                log.puts.insert(version, entry),
                None,
                "version {version} twice"
            );
        }
    }

    fn run(&self, expected: i32, line: &str) -> Option<Output> {
        let output = self.net.run(line);
        if output.code == expected {
            return Some(output);
        }
        self.log.lock().failures.push((line.to_owned(), output));
        None
    }

    fn check_promises(&self) {
        let log = self.log.lock();
        assert!(!log.puts.is_empty());
        for (version, entry) in &log.puts {
            let what = format!("{JOURNAL} --version {version}");
            assert_eq!(get(self.net, "cyd", &what).0, entry.as_bytes());
        }
        // A get that was cut off may have been counted.
        let counted = used(self.net, "cyd", METERED);
        assert!(
            (log.metered_gets..=log.rounds as u64).contains(&counted),
            "{counted} uses for {} gets in {} tries",
            log.metered_gets,
            log.rounds
        );
    }
}

struct End<'a>(&'a AtomicBool);

impl Drop for End<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}
