//! The first start on a folder that the release wrote.

use std::collections::HashSet;
use std::fs;
use std::io::{BufRead, BufReader};
use std::os::unix::fs::{MetadataExt, symlink};
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use crate::contents::{metered, used};
use crate::support::{EXECUTABLE, Net, files_under};
use crate::{OPEN, PAIR, RELEASED, mixed, row};

/// The system calls that change a database or its copy. Not every machine has them all. Syncs are
/// left out: the kernel outlives a killed process, so they change nothing that the next start sees.
const DISK_CALLS: [&str; 7] = [
    "pwrite64",
    "write",
    "copy_file_range",
    "ftruncate",
    "rename",
    "renameat",
    "renameat2",
];

/// A released network with an item, a use of it, and a revoked member.
fn released_pair() -> (Net, Vec<u8>) {
    let net = mixed(PAIR, &["sn1", "ann", "bob", "eve"]);
    let bytes = net.publish("ann", "x", 200_000, &metered(1000));
    net.gets("bob", "ann@unimi/x", &bytes);
    net.enrol("sn1", "eve", "");
    net.ok("sn1: revoke eve");
    (net, bytes)
}

fn database(net: &Net, member: &str) -> PathBuf {
    net.member(member).unwrap().home().database_path()
}

fn kept_copy(net: &Net, member: &str) -> PathBuf {
    database(net, member).with_extension("redb.format-1")
}

#[track_caller]
fn assert_is_read(net: &Net, bytes: &[u8]) {
    net.until("bob: search", |found| found["items"][0].is_object());
    net.gets("bob", "ann@unimi/x", bytes);
}

#[test]
fn it_keeps_the_database_and_leaves_the_stored_bytes_where_they_are() {
    let (net, _) = released_pair();
    let bytes = net.publish("ann", "large", 8 << 20, OPEN);
    let folder = net.node("ann").dir().to_owned();
    let identities = || -> Vec<_> {
        let identity = |file: PathBuf| {
            let found = file.metadata().unwrap();
            (file, found.ino(), found.modified().unwrap())
        };
        net.stored_files("ann").into_iter().map(identity).collect()
    };
    let size = || -> u64 {
        let files = files_under(&folder).unwrap();
        files.iter().map(|it| it.metadata().unwrap().len()).sum()
    };
    net.stop("ann").unwrap();
    let (stored, size_before) = (identities(), size());

    for member in ["ann", "sn1"] {
        assert!(!kept_copy(&net, member).exists());
        net.upgrade(member).unwrap();
        let kept = fs::read(kept_copy(&net, member)).unwrap();
        assert_eq!(
            kept_copy(&net, member).metadata().unwrap().mode() & 0o077,
            0
        );
        let doctor = net.run(&format!("{member}: doctor")).json.to_string();
        assert!(doctor.contains(".redb.format-1"), "{doctor}");

        net.upgrade(member).unwrap();
        let is_untouched = fs::read(kept_copy(&net, member)).unwrap() == kept;
        assert!(is_untouched, "a second start rewrote the copy");
    }
    net.until("bob: search", |found| found["items"][0].is_object());
    net.gets("bob", "ann@unimi/large", &bytes);
    net.stop("ann").unwrap();
    assert_eq!(identities(), stored);
    assert!(size() < size_before + bytes.len() as u64 / 2);
}

#[test]
fn the_release_refuses_a_migrated_folder_and_starts_from_the_kept_copy() {
    let (net, bytes) = released_pair();
    for member in ["sn1", "ann"] {
        net.upgrade(member).unwrap();
        assert_is_read(&net, &bytes);
        net.stop(member).unwrap();
        net.set_release(member, Some(&RELEASED)).unwrap();
        let refusal = net.start(member).unwrap_err().message;
        assert!(refusal.contains("format 2"), "{refusal}");

        fs::rename(kept_copy(&net, member), database(&net, member)).unwrap();
        if member == "ann" {
            fs::write(net.node(member).dir().join("restored"), "").unwrap();
        }
        net.start(member).unwrap();
        assert_is_read(&net, &bytes);
        net.ok(&format!("{member}: audit verify"));
    }
    assert_eq!(
        row(&net.ok("sn1: members")["members"], "eve")["status"],
        "revoked"
    );
    // The ledger has no copy, and so has not gone back.
    assert_eq!(used(&net, "bob", "ann@unimi/x"), 5);

    for member in ["sn1", "ann"] {
        net.upgrade(member).unwrap();
        assert!(kept_copy(&net, member).exists());
    }
    assert_is_read(&net, &bytes);
}

#[test]
fn a_node_survives_being_killed_at_each_write() {
    let (net, bytes) = released_pair();
    kill_at_each_write(&net, "ann", || {
        assert_eq!(net.ok("ann: policy show --item x")["policy"], metered(1000));
        net.gets("ann", "x", &bytes);
    });
}

#[test]
fn a_supernode_survives_being_killed_at_each_write() {
    // No node ever attaches, so all that it knows comes from its own database.
    let net = mixed(r#"supernode = [{ name = "sn1", org = "unimi" }]"#, &["sn1"]);
    ["ann", "eve"]
        .iter()
        .for_each(|node| net.enrol("sn1", node, ""));
    net.ok("sn1: revoke eve");
    kill_at_each_write(&net, "sn1", || {
        let members = &net.ok("sn1: members")["members"];
        assert_eq!(row(members, "eve")["status"], "revoked");
        assert!(row(members, "ann")["key"].is_string());
    });
}

/// Kills a first start at each of its `DISK_CALLS` in turn, always from the same released folder.
/// After each, this release must start, and the release must start from the copy.
fn kill_at_each_write(net: &Net, member: &str, check: impl Fn()) {
    net.stop(member).unwrap();
    let (folder, original) = (net.dir().join(member), net.path("original"));
    replace_folder(&folder, &original);
    let program = net.path(net.member(member).unwrap().home().program().name());
    symlink(EXECUTABLE, &program).unwrap();

    let files = [database(net, member), kept_copy(net, member)];
    let mut good_copies = HashSet::new();
    let (mut before_the_copy, mut after_it) = (0, 0);
    for call in DISK_CALLS {
        for nth in 1.. {
            replace_folder(&original, &folder);
            if !is_killed_at(&program, &folder, &files, call, nth) {
                break;
            }
            println!("killed at {call} number {nth}");
            match kept_copy(net, member).exists() {
                false => before_the_copy += 1,
                true => after_it += 1,
            }
            net.set_release(member, None).unwrap();
            net.start(member).unwrap();
            check();
            net.kill(member).unwrap();

            if !good_copies.insert(fs::read(kept_copy(net, member)).unwrap()) {
                continue;
            }
            fs::rename(kept_copy(net, member), database(net, member)).unwrap();
            net.set_release(member, Some(&RELEASED)).unwrap();
            net.start(member).unwrap();
            check();
            net.kill(member).unwrap();
        }
    }
    assert!(
        before_the_copy > 0 && after_it > 0,
        "the kills missed the migration"
    );
}

/// Starts a daemon that gets SIGKILL as it makes `call` on one of `files` for the `nth` time.
/// Returns false if it was ready before that.
fn is_killed_at(program: &Path, folder: &Path, files: &[PathBuf], call: &str, nth: u32) -> bool {
    let mut strace = Command::new("strace")
        .args(["--follow-forks", "--output=/dev/null"])
        .args(
            files
                .iter()
                .map(|it| format!("--trace-path={}", it.display())),
        )
        .arg(format!("--trace=?{call}"))
        .arg(format!("--inject=?{call}:signal=KILL:when={nth}"))
        .arg(program)
        .args(["run", "--launched", "--tethered", "--dir"])
        .arg(folder)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .expect("these tests need strace");
    let mut said = String::new();
    let mut output = BufReader::new(strace.stdout.take().unwrap());
    output.read_line(&mut said).unwrap();
    // This closes the daemon's input, which stops it.
    let status = strace.wait().unwrap();
    let was_killed = said.is_empty() && status.signal() == Some(9);
    assert!(
        was_killed || said.starts_with(r#"{"Ok""#),
        "{status}: {said}"
    );
    was_killed
}

fn replace_folder(from: &Path, to: &Path) {
    if to.exists() {
        fs::remove_dir_all(to).unwrap();
    }
    let copied = Command::new("cp").arg("-a").args([from, to]).status();
    assert!(copied.unwrap().success());
}
