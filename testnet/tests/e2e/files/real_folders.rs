//! Folders as people have them: with things to leave out, holes, hard links, or nothing at all.

use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt};

use serde_json::json;

use crate::support::{Net, items, texts};
use crate::{OPEN, PAIR};

#[test]
fn a_dry_run_lists_what_the_flags_and_ignore_files_leave_in() {
    let net = Net::new(PAIR);
    for name in [
        "data.csv",
        ".git/config",
        "run/big.tmp",
        "run/keep.tmp",
        ".env",
        "run/.env",
        "raw/a",
        "raw/b",
    ] {
        net.write(&format!("project/{name}"), name);
    }
    net.write(
        "project/.pheraignore",
        "\u{feff}*.tmp\r\n!keep.tmp\r\n/.env\r\n",
    );
    net.write("project/raw/.pheraignore", "*\n!b\n");
    let kept = [
        ".pheraignore",
        "data.csv",
        "raw/b",
        "run/.env",
        "run/keep.tmp",
    ];
    let rehearsed = net.ok("alice: publish ~/project --exclude .git --dry-run");
    assert_eq!(texts(&rehearsed["paths"]), kept);
    assert_eq!(
        texts(&rehearsed["excluded"]),
        [".env", ".git", "raw/.pheraignore", "raw/a", "run/big.tmp"]
    );
    assert!(items(&net.ok("alice: ls")).is_empty() && net.stored_files("alice").is_empty());

    let published = net.ok("alice: publish ~/project --exclude .git");
    for field in ["item", "version", "size", "files", "warnings"] {
        assert_eq!(published[field], rehearsed[field], "{field}");
    }
    let got =
        net.script("alice get project -o got >&2; cd got; find * .??* -type f | LC_ALL=C sort");
    assert_eq!(Vec::from_iter(got.lines()), kept);

    net.script_says(
        2,
        "write --exclude '/raw'",
        "alice publish project --exclude project/raw",
    );
    net.write("project/raw/.pheraignore", "fine\n[a-\n");
    net.fails(2, "raw/.pheraignore, line 2", "alice: publish ~/project");
}

#[test]
fn a_sparse_file_stays_sparse_alone_and_in_a_folder() {
    const SIZE: u64 = 24 << 20;
    let net = Net::new(PAIR);
    net.write("set/before", "odd");
    net.write("open", OPEN);
    let image = File::create(net.path("set/image")).unwrap();
    image.set_len(SIZE).unwrap();
    for position in [0, 9_000_001, 20 << 20] {
        image.write_all_at(b"data", position).unwrap();
    }
    net.script(
        "alice publish set --policy open; alice publish set/image --policy open
         bob get alice@unimi/image; bob get alice@unimi/set -o whole; bob get alice@unimi/set/image -o part",
    );
    let copies = ["image", "whole/image", "part"].map(|it| net.path(it));
    assert!(
        copies
            .iter()
            .all(|it| fs::read(it).unwrap() == net.read("set/image"))
    );
    for file in copies.into_iter().chain(net.stored_files("alice")) {
        assert!(
            file.metadata().unwrap().blocks() * 512 < SIZE / 16,
            "{file:?}"
        );
    }
}

#[test]
fn publish_says_that_hard_links_and_extended_attributes_are_not_kept() {
    let net = Net::new(PAIR);
    net.write("set/one", "x");
    fs::hard_link(net.path("set/one"), net.path("outside")).unwrap();
    assert_eq!(net.ok("alice: publish ~/set")["warnings"], json!([]));

    fs::hard_link(net.path("set/one"), net.path("set/two")).unwrap();
    let flags = rustix::fs::XattrFlags::empty();
    let has_attribute =
        rustix::fs::setxattr(net.path("set/one"), "user.origin", b"scanner", flags).is_ok();
    let said = net.ok("alice: publish ~/set")["warnings"].to_string();
    assert!(
        said.contains("hard links are not kept") && said.contains("one and two"),
        "{said}"
    );
    assert_eq!(said.contains("user.origin of one"), has_attribute, "{said}");
}

#[test]
fn an_empty_source_draws_a_warning_and_pushes_out_no_data() {
    let net = Net::new(&format!("settings = {{ keep_versions = 2 }}\n{PAIR}"));
    let kept = |item: &str| {
        let report = net.ok(&format!("alice: versions {item}"));
        let versions = report["versions"].as_array().unwrap().iter();
        let mut numbers = Vec::from_iter(versions.map(|it| it["version"].as_u64().unwrap()));
        numbers.sort();
        numbers
    };
    net.script("mkdir mnt; for night in 1 2; do echo $night > mnt/results; alice publish mnt; done; rm mnt/results");
    for _ in 0..3 {
        net.script_says(0, "is empty; is its disk mounted", "alice publish mnt");
    }
    assert_eq!(kept("mnt"), [1, 2, 5]);
    net.gets("alice", "mnt/results --version 1", b"1\n");
    net.script("echo 6 > mnt/results; alice publish mnt");
    assert_eq!(kept("mnt"), [2, 6]);

    net.script("echo rows | alice publish - --name dump");
    for _ in 0..2 {
        net.script_says(
            0,
            "standard input is empty",
            ": | alice publish - --name dump",
        );
    }
    assert_eq!(kept("dump"), [1, 3]);
}
