//! Folders as items.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, SystemTime};

use crate::support::{Net, assert_failed, noise};
use crate::{OPEN, PAIR, consortium};

/// Every name under `top` but links, with its bytes, run bit and time.
fn picture(top: &Path) -> Vec<(PathBuf, Option<Vec<u8>>, bool, SystemTime)> {
    let (mut found, mut pending) = (Vec::new(), vec![top.to_owned()]);
    while let Some(path) = pending.pop() {
        let about = fs::symlink_metadata(&path).unwrap();
        if about.is_dir() {
            pending.extend(
                fs::read_dir(&path)
                    .unwrap()
                    .map(|entry| entry.unwrap().path()),
            );
        }
        if !about.is_symlink() {
            let runs = about.permissions().mode() & 0o100 != 0;
            found.push((
                path.strip_prefix(top).unwrap().to_owned(),
                fs::read(&path).ok(),
                runs,
                about.modified().unwrap(),
            ));
        }
    }
    found.sort();
    found
}

#[test]
fn a_folder_arrives_as_it_was_whole_or_by_sub_path() {
    let net = consortium("");
    let long = format!("set/{}", "長".repeat(85));
    for (name, size) in [
        ("set/caf\u{e9}", 3),
        ("set/cafe\u{301}", 4),
        ("set/ -x\n\\*", 5),
        (&long, 6),
        ("set/empty", 0),
        ("set/a/b/big", 200_000),
        ("set/a/run", 7),
    ] {
        net.write(name, noise(name, size));
    }
    fs::write(
        net.path("set").join(OsStr::from_bytes(b"latin\xe9")),
        "not UTF-8",
    )
    .unwrap();
    fs::create_dir(net.path("set/a/hollow")).unwrap();
    fs::set_permissions(net.path("set/a/run"), fs::Permissions::from_mode(0o755)).unwrap();
    File::open(net.path("set/empty"))
        .unwrap()
        .set_modified(SystemTime::UNIX_EPOCH - Duration::new(86_400, 5))
        .unwrap();
    net.write("secret", "outside");
    symlink(net.path("secret"), net.path("set/to-file")).unwrap();
    symlink(net.path(""), net.path("set/a/to-folder")).unwrap();

    net.write("open", OPEN);
    let published = net.ok("alice: publish ~/set --policy ~/open");
    assert_eq!(
        [0, 1].map(|at| published["skipped"][at]["path"].as_str()),
        [Some("a/to-folder"), Some("to-file")]
    );
    net.ok("alice: place set --replicas 1");
    net.kill("alice").unwrap();

    net.ok("bob: get alice@unimi/set -o ~/whole");
    assert_eq!(picture(&net.path("whole")), picture(&net.path("set")));
    assert!(fs::symlink_metadata(net.path("whole/to-file")).is_err());
    net.ok("bob: get alice@unimi/set --path a -o ~/part");
    assert_eq!(picture(&net.path("part")), picture(&net.path("set/a")));
    net.gets("bob", "alice@unimi/set/a/b/big", &net.read("set/a/b/big"));
    assert_eq!(
        net.gets(
            "bob",
            "alice@unimi/set/cafe\u{301}",
            &net.read("set/cafe\u{301}")
        )["resumed"],
        0
    );
    net.fails(
        3,
        "has no",
        "bob: get alice@unimi/set --path ../secret -o ~/escaped",
    );
    net.fails(
        2,
        "already exists",
        "bob: get alice@unimi/set -o ~/whole --force",
    );
}

#[test]
fn thousands_of_small_files_are_one_item() {
    let net = Net::new(PAIR);
    (0..3000).for_each(|n| net.write(&format!("many/{}/{n}", n % 30), n.to_string()));
    net.write("open", OPEN);
    assert_eq!(
        net.ok("alice: publish ~/many --policy ~/open")["files"],
        3000
    );
    net.ok("bob: get alice@unimi/many -o ~/copy");
    assert_eq!(picture(&net.path("copy")), picture(&net.path("many")));
}

#[test]
fn a_file_that_changes_while_it_is_read_is_never_published_torn() {
    const SIZE: u64 = 16 << 20;
    let net = Net::new(PAIR);
    net.write("busy/file", vec![0; SIZE as usize]);
    let (file, is_done) = (
        File::options()
            .write(true)
            .open(net.path("busy/file"))
            .unwrap(),
        AtomicBool::new(false),
    );
    let published = std::thread::scope(|scope| {
        scope.spawn(|| {
            for round in (1u64..).take_while(|_| !is_done.load(Ordering::Relaxed)) {
                [0, SIZE - 8]
                    .iter()
                    .for_each(|end| file.write_all_at(&round.to_le_bytes(), *end).unwrap());
                std::thread::yield_now();
            }
        });
        let published = net.run("alice: publish ~/busy");
        is_done.store(true, Ordering::Relaxed);
        published
    });
    if published.code != 0 {
        assert_failed(&published, 5, "keeps changing");
        return assert!(net.stored_files("alice").is_empty());
    }
    // The writer was starved for a whole read, so the copy must be one state of the file.
    net.ok("alice: get busy/file -o ~/got");
    let got = net.read("got");
    let [head, tail] =
        [&got[..8], &got[got.len() - 8..]].map(|end| u64::from_le_bytes(end.try_into().unwrap()));
    assert!(head - tail <= 1);
}

#[test]
fn a_node_never_publishes_its_own_key() {
    let net = Net::new(PAIR);
    let home = net.node("alice").dir().to_owned();
    net.fails(
        2,
        "private key",
        &format!("alice: publish {}", home.join("member.key").display()),
    );
}
