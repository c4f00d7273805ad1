//! Runs members' commands, and writes down what came of each.

use std::fs;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use phera_net::IoContext;
use phera_wire::{Error, Result};
use serde_json::Value;

use super::cast::{self, Item, REPLICAS};
use super::history::{Content, Entry, Event};
use crate::{Output, Testnet};

/// Far longer than any fault, so a command that takes it will never return.
const HUNG: Duration = Duration::from_secs(120);
/// The rate limit of a slow get, in bytes a second.
const SLOW: usize = 100_000;

pub(super) struct Recorder<'a> {
    pub(super) net: &'a Testnet,
    began: Instant,
    entries: Mutex<Vec<Entry>>,
    files: AtomicU64,
}

impl<'a> Recorder<'a> {
    pub(super) fn new(net: &'a Testnet) -> Self {
        Self {
            net,
            began: Instant::now(),
            entries: Mutex::default(),
            files: AtomicU64::new(0),
        }
    }

    pub(super) fn now(&self) -> u64 {
        self.began.elapsed().as_millis() as u64
    }

    pub(super) fn history(&self) -> Vec<Entry> {
        self.entries.lock().clone()
    }

    /// Sleeps, unless the run is interrupted.
    pub(super) fn rest(&self, millis: u64) -> Result<()> {
        let until = self.now() + millis;
        while let Some(left @ 1..) = until.checked_sub(self.now()) {
            self.net.check_not_halted()?;
            std::thread::sleep(Duration::from_millis(left.min(100)));
        }
        Ok(())
    }

    pub(super) fn note(&self, start: u64, who: &str, event: Event) {
        self.push(start, who, event, 0, "");
    }

    pub(super) fn note_crash(&self, who: &str, what: &str) {
        self.push(self.now(), who, Event::Crash, 1, what);
    }

    fn push(&self, start: u64, who: &str, event: Event, code: i32, error: &str) {
        self.entries.lock().push(Entry {
            start,
            end: self.now(),
            who: who.into(),
            event,
            code,
            error: error.into(),
        });
    }

    /// Runs a command, and records nothing unless it hangs.
    pub(super) fn ask(&self, who: &str, args: &[&str]) -> Result<Output> {
        let (mut running, since) = (self.net.member(who)?.spawn(args)?, Instant::now());
        while !running.has_finished() {
            self.rest(10)?;
            if since.elapsed() > HUNG {
                let what = format!("never returned from `{}`", args.join(" "));
                self.note_crash(who, &what);
                return Err(Error::failed(format_args!("{who} {what}")));
            }
        }
        running.finish()
    }

    /// Runs a command, records the event that `describe` makes of its JSON, and returns its exit code.
    fn run(&self, who: &str, args: &[&str], describe: impl FnOnce(&Value) -> Event) -> Result<i32> {
        let start = self.now();
        let Output { code, json, .. } = self.ask(who, args)?;
        let error = json["error"]["message"].as_str().unwrap_or_default();
        self.push(start, who, describe(&json), code, error);
        Ok(code)
    }

    fn fresh_path(&self) -> String {
        let number = self.files.fetch_add(1, Ordering::Relaxed);
        let path = self.net.dir().join(format!(".file{number}"));
        path.to_string_lossy().into_owned()
    }

    fn file(&self, bytes: &[u8]) -> Result<String> {
        let path = self.fresh_path();
        fs::write(&path, bytes).at("write", Path::new(&path))?;
        Ok(path)
    }

    /// Publishes an item with its policy.
    pub(super) fn create(&self, item: &Item, random: &mut fastrand::Rng) -> Result<i32> {
        let policy = self.file(item.policy().as_bytes())?;
        let mut options = vec!["--policy", &policy];
        options.extend(item.dataset().into_iter().flat_map(|it| ["--dataset", it]));
        self.write(item.owner, item, &options, random)
    }

    /// Writes a version with unique bytes, which begin with the item's name.
    pub(super) fn write(
        &self,
        who: &str,
        item: &Item,
        options: &[&str],
        random: &mut fastrand::Rng,
    ) -> Result<i32> {
        let mut bytes = vec![0; item.size()];
        random.fill(&mut bytes);
        bytes[..item.path.len()].copy_from_slice(item.path.as_bytes());
        let (file, name) = (self.file(&bytes)?, item.name());
        let command = match who == item.owner {
            true => vec!["publish", &file, "--name", item.path],
            false => vec!["put", &name, &file],
        };
        self.run(who, &[&command, options].concat(), |json| Event::Write {
            item: item.name(),
            hash: content(&bytes).hash,
            version: json["version"].as_u64(),
        })
    }

    pub(super) fn place(&self, item: &Item) -> Result<i32> {
        let args = ["place", item.path, "--replicas", &REPLICAS.to_string()];
        self.run(item.owner, &args, |_| Event::Place {
            item: item.name(),
            replicas: REPLICAS,
        })
    }

    pub(super) fn get(&self, who: &str, item: &str, options: &[&str]) -> Result<i32> {
        self.get_at_pace(who, item, options, 0)
    }

    /// Gets an item under a rate limit, and records the least time that this can take. Call it once
    /// for each reader and item: a second get would resume the first, and be quicker.
    pub(super) fn get_slowly(&self, who: &str, item: &Item) -> Result<i32> {
        // Only 80% of the time is certain, since the limit allows bursts and reading ahead.
        let paced_ms = (item.size() / SLOW * 800) as u64;
        let options = ["--limit-rate", &format!("{}KB", SLOW / 1000)];
        self.get_at_pace(who, &item.name(), &options, paced_ms)
    }

    fn get_at_pace(&self, who: &str, item: &str, options: &[&str], paced_ms: u64) -> Result<i32> {
        let path = self.fresh_path();
        let args = [&["get", item, "-o", &path], options].concat();
        let code = self.run(who, &args, |json| Event::Get {
            item: item.into(),
            found: fs::read(&path).ok().map(|bytes| content(&bytes)),
            version: json["version"].as_u64(),
            paced_ms,
        });
        let _none_there = fs::remove_file(&path);
        code
    }

    pub(super) fn search(&self, who: &str) -> Result<i32> {
        self.run(who, &["search"], |json| Event::Search {
            items: (list(&json["items"]).iter())
                .filter_map(|hit| hit["item"].as_str().map(String::from))
                .collect(),
        })
    }

    /// Sets the policy of `item`, whose readers no longer include `reader`.
    pub(super) fn tighten(&self, item: &Item, reader: &str) -> Result<i32> {
        let file = self.file(item.policy().as_bytes())?;
        let args = ["policy", "set", &file, "--item", item.path];
        self.run(item.owner, &args, |json| {
            withdrawal(Some(item.name()), reader, json)
        })
    }

    pub(super) fn revoke(&self, reader: &str) -> Result<i32> {
        let voucher = format!("sn{}", cast::site(reader));
        self.run(&voucher, &["revoke", &cast::full_name(reader)], |json| {
            withdrawal(None, reader, json)
        })
    }
}

fn withdrawal(item: Option<String>, reader: &str, json: &Value) -> Event {
    Event::Withdraw {
        item,
        reader: reader.into(),
        unreached: serde_json::from_value(json["unreached"].clone()).unwrap_or_default(),
    }
}

fn content(bytes: &[u8]) -> Content {
    Content {
        hash: blake3::hash(bytes).to_hex()[..16].into(),
        size: bytes.len() as u64,
    }
}

pub(super) fn list(json: &Value) -> &[Value] {
    json.as_array().map_or(&[], Vec::as_slice)
}
