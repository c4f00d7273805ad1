//! A testnet with the short, panicking calls that tests want. Commands are written as one line, in
//! which `~/x` is a path in the test's own folder.

use std::ops::Deref;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{fs, io};

use phera_testnet::{Member, Output, Running, Testnet, Topology, wait_for};
use serde_json::Value;

pub(crate) const EXECUTABLE: &str = env!("CARGO_BIN_EXE_phera-testnet");

pub(crate) struct Net(Testnet);

impl Deref for Net {
    type Target = Testnet;

    fn deref(&self) -> &Testnet {
        &self.0
    }
}

impl Drop for Net {
    fn drop(&mut self) {
        let logs = self.members().into_iter().map(|member| {
            (
                fs::read_to_string(member.dir().join("daemon.log")).unwrap_or_default(),
                member,
            )
        });
        let logs: Vec<_> = logs.collect();
        if std::thread::panicking() {
            logs.iter()
                .for_each(|(log, member)| eprintln!("--- {}\n{log}", member.dir().display()));
        } else if let Some((log, _)) = logs.iter().find(|(log, who)| has_panicked(who, log)) {
            panic!("a daemon panicked:\n{log}");
        }
    }
}

/// 0.1.0 stops without waiting for its tasks, so one of them may find the runtime gone. That is
/// excused in the part of a log that 0.1.0 wrote.
fn has_panicked(member: &Member, log: &str) -> bool {
    let by_first_release = match log.split_once(" INFO migrated ") {
        _ if member.version().is_ok_and(|version| version == "0.1.0") => log,
        Some((before_upgrade, _)) => before_upgrade,
        None => "",
    };
    let excused = by_first_release.matches("but it is being shutdown");
    log.matches("panicked").count() > excused.count()
}

impl Net {
    pub(crate) fn empty() -> Self {
        let net = Self(Testnet::temporary(Path::new(EXECUTABLE)).unwrap());
        fs::create_dir(net.path("")).unwrap();
        net
    }

    pub(crate) fn new(topology: &str) -> Self {
        let net = Self::empty();
        net.up(&Topology::parse(topology).unwrap()).unwrap();
        net
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.dir().join(".files").join(name)
    }

    pub(crate) fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    pub(crate) fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    /// Starts `who: arguments`. Single quotes keep spaces in one argument.
    pub(crate) fn spawn(&self, line: &str) -> Running {
        let (who, rest) = line.split_once(": ").unwrap();
        let words = rest.split('\'').enumerate().flat_map(|(at, part)| {
            if at % 2 == 1 {
                vec![part]
            } else {
                part.split_whitespace().collect()
            }
        });
        let args = words.map(|word| {
            word.strip_prefix("~/")
                .map_or_else(|| word.into(), |name| self.path(name))
        });
        let member = if who.starts_with("sn") {
            self.supernode(who)
        } else {
            self.node(who)
        };
        member.spawn(args).unwrap()
    }

    pub(crate) fn run(&self, line: &str) -> Output {
        self.spawn(line).finish().unwrap()
    }

    #[track_caller]
    pub(crate) fn ok(&self, line: &str) -> Value {
        self.exits(0, line)
    }

    #[track_caller]
    pub(crate) fn exits(&self, code: i32, line: &str) -> Value {
        let output = self.run(line);
        assert_eq!(output.code, code, "{line}\n{output:#?}");
        output.json
    }

    /// The command must exit with `code`, and its error must hold `words`.
    #[track_caller]
    pub(crate) fn fails(&self, code: i32, words: &str, line: &str) {
        assert_failed(&self.run(line), code, words);
    }

    /// Repeats a command until it succeeds with JSON that `holds`.
    #[track_caller]
    pub(crate) fn until(&self, line: &str, holds: impl Fn(&Value) -> bool) -> Value {
        let mut last = None;
        let found = wait_for(line, || {
            let output = last.insert(self.run(line));
            Ok((output.code == 0 && holds(&output.json)).then(|| output.json.clone()))
        });
        match found {
            Ok(json) => json,
            Err(error) => panic!("{error}\n{last:#?}"),
        }
    }

    /// Publishes `size` bytes as `name`, with this policy, and returns them.
    #[track_caller]
    pub(crate) fn publish(&self, owner: &str, name: &str, size: usize, policy: &str) -> Vec<u8> {
        let bytes = noise(name, size);
        self.write("source", &bytes);
        self.write("policy", policy);
        self.ok(&format!(
            "{owner}: publish ~/source --name '{name}' --policy ~/policy"
        ));
        bytes
    }

    /// `target` is a node, or `node --item NAME`.
    #[track_caller]
    pub(crate) fn set_policy(&self, target: &str, policy: &str) {
        let (who, options) = target.split_once(' ').unwrap_or((target, ""));
        self.write("policy", policy);
        self.ok(&format!("{who}: policy set ~/policy {options}"));
    }

    /// Gets an item, checks its bytes, and returns the report.
    #[track_caller]
    pub(crate) fn gets(&self, reader: &str, item: &str, expected: &[u8]) -> Value {
        let got = self.ok(&format!("{reader}: get {item} -o ~/got --force"));
        assert!(
            self.read("got") == expected,
            "{reader} got other bytes of {item}"
        );
        got
    }

    /// Invites a node at a supernode, and joins it on loopback.
    #[track_caller]
    pub(crate) fn enrol(&self, supernode: &str, name: &str, options: &str) {
        let ticket = self.ticket(&format!("{supernode}: invite {name} {options}"));
        self.ok(&format!(
            "{name}: join {ticket} --listen /ip4/127.0.0.1/tcp/0"
        ));
    }

    #[track_caller]
    pub(crate) fn ticket(&self, line: &str) -> String {
        self.ok(line)["ticket"].as_str().unwrap().to_owned()
    }

    /// Every file in a node's store and among its unfinished gets.
    pub(crate) fn stored_files(&self, node: &str) -> Vec<PathBuf> {
        let folders = ["store/blobs", "store/incoming", "partial"]
            .map(|folder| self.node(node).dir().join(folder));
        folders
            .iter()
            .flat_map(|folder| files_under(folder).unwrap_or_default())
            .collect()
    }
}

/// Runs `phera-testnet`, and returns its exit code and its JSON.
pub(crate) fn testnet(args: &[&str]) -> (i32, Value) {
    let output = Command::new(EXECUTABLE)
        .args(args)
        .arg("--json")
        .output()
        .unwrap();
    (
        output.status.code().unwrap(),
        serde_json::from_slice(&output.stdout).unwrap(),
    )
}

/// Stops a detached testnet, however the test ends.
pub(crate) struct Detached<'a>(pub(crate) &'a str);

impl Drop for Detached<'_> {
    fn drop(&mut self) {
        testnet(&["down", "--dir", self.0]);
    }
}

#[track_caller]
pub(crate) fn assert_failed(output: &Output, code: i32, words: &str) {
    let message = output.json["error"]["message"].as_str().unwrap_or_default();
    assert!(
        output.code == code && message.contains(words),
        "wanted exit {code} and {words:?}: {output:#?}"
    );
}

#[track_caller]
pub(crate) fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || Ok(holds().then_some(()))).unwrap();
}

pub(crate) fn log_of(member: &Member) -> String {
    fs::read_to_string(member.dir().join("daemon.log")).unwrap()
}

/// How many copies these supernodes have seen to their end. `place` can return just before the end
/// is logged, since a host announces its replica first.
pub(crate) fn finished_copies(net: &Net, supernodes: &[&str]) -> usize {
    let logs = supernodes.iter().map(|name| log_of(&net.supernode(name)));
    logs.map(|log| log.matches("now holds").count()).sum()
}

/// Waits until a get or a copy has written some of its bytes.
pub(crate) fn wait_for_progress(net: &Net, node: &str) {
    let has_bytes = |file: &PathBuf| {
        file.ends_with("data") && fs::metadata(file).is_ok_and(|found| found.blocks() >= 256)
    };
    eventually("some bytes have arrived", || {
        net.stored_files(node).iter().any(has_bytes)
    });
}

/// Bytes that depend on `seed`, and do not repeat.
pub(crate) fn noise(seed: &str, size: usize) -> Vec<u8> {
    let mut bytes = vec![0; size];
    blake3::Hasher::new()
        .update(seed.as_bytes())
        .update(&size.to_le_bytes())
        .finalize_xof()
        .fill(&mut bytes);
    bytes
}

pub(crate) fn texts(list: &Value) -> Vec<&str> {
    list.as_array()
        .unwrap()
        .iter()
        .map(|text| text.as_str().unwrap())
        .collect()
}

/// The names in the report of `search` or `ls`.
pub(crate) fn items(report: &Value) -> Vec<&str> {
    report["items"]
        .as_array()
        .unwrap()
        .iter()
        .map(|item| item["item"].as_str().unwrap())
        .collect()
}

pub(crate) fn files_under(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        if entry.file_type()?.is_dir() {
            files.extend(files_under(&entry.path())?)
        } else {
            files.push(entry.path())
        }
    }
    files.sort();
    Ok(files)
}
