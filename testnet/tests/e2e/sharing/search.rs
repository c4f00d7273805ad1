//! Searching as people type, and finding the files of a folder by their names.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;

use serde_json::{Value, json};

use crate::support::{Net, items, texts};
use crate::{OPEN, PAIR};

/// The owner, the reader and a host are each at a supernode of their own.
const THREE: &str = r#"
supernode = [{ name = "sn1", org = "unimi" }, { name = "sn2", org = "vu" }, { name = "sn3", org = "purdue" }]
node = [
  { name = "alice", org = "unimi" }, { name = "bob", org = "vu" },
  { name = "host", org = "purdue", policy = "hosting { permit }" },
]
"#;

/// Each item without its owner, and after it each path.
fn summary(report: &Value) -> String {
    let line = |found: &Value| {
        let name = found["item"].as_str().unwrap().split_once('/').unwrap().1;
        [vec![name], texts(&found["paths"])].concat().join(" ")
    };
    Vec::from_iter(report["items"].as_array().unwrap().iter().map(line)).join(" | ")
}

impl Net {
    #[track_caller]
    fn finds(&self, search: &str, expected: &str) {
        assert_eq!(summary(&self.ok(search)), expected, "{search}");
    }

    #[track_caller]
    fn comes_to_find(&self, search: &str, expected: &str) {
        self.until(search, |report| summary(report) == expected);
    }

    /// Publishes a folder that has just these files, with `arguments` that start with its name.
    #[track_caller]
    fn publish_files(&self, owner: &str, arguments: &str, files: &[&str]) -> Value {
        self.make_folder(files);
        self.ok(&format!("{owner}: publish ~/folder --name {arguments}"))
    }

    fn make_folder(&self, files: &[&str]) {
        let _none_yet = fs::remove_dir_all(self.path("folder"));
        for file in files {
            self.write(&format!("folder/{file}"), "data");
        }
    }

    #[track_caller]
    fn index(&self, owner: &str, arguments: &str, policy: &str, files: &[&str]) {
        self.write("policy", policy);
        let arguments = format!("{arguments} --index-files --policy ~/policy");
        assert_eq!(
            self.publish_files(owner, &arguments, files)["index_files"],
            true
        );
    }

    /// The answer must be that to a word which nothing has.
    #[track_caller]
    fn finds_no_trace(&self, who: &str, search: &str) {
        let nothing = self.ok(&format!("{who}: search nosuchword"));
        assert_eq!(self.ok(&format!("{who}: search {search}")), nothing);
    }
}

#[test]
fn beginnings_parts_and_plain_spellings_find_items() {
    let net = Net::new(PAIR);
    for name in ["Q3Report", "q1_report_3", "rainfall", "report2024", "Łódź"] {
        net.publish("alice", name, 4, OPEN);
    }
    net.publish("alice", "rain-check", 4, "");
    net.finds("bob: search lodz", "Łódź");
    net.finds("bob: search report", "Q3Report | q1_report_3 | report2024");
    net.finds("bob: search q3_rep*", "Q3Report");
    net.finds("bob: search Q1Report", "q1_report_3");
    net.finds("bob: search rain", "");
    net.finds("alice: search rain*", "rain-check | rainfall");
    let page = net.ok("bob: search rain* --limit 1");
    assert_eq!(
        (summary(&page), &page["complete"]),
        ("rainfall".into(), &json!(true))
    );
    assert_eq!(net.ok("bob: search *"), net.ok("bob: search"));
    net.script_says(0, "a word of its own", "bob search 'ra*l'");
}

#[test]
fn words_are_shared_between_an_item_and_one_of_its_files() {
    let net = Net::new(THREE);
    let files = [
        "2025/rain.csv",
        "2026/rain.csv",
        "2026/wind.csv",
        "Notes.txt",
    ];
    net.index("alice", "weather --attr site=milan", OPEN, &files);
    net.publish_files("alice", "plain --policy ~/policy", &files);
    net.finds("bob: search rain", "weather 2025/rain.csv 2026/rain.csv");
    net.finds("bob: search 2026 ra*", "weather 2026/rain.csv");
    net.finds("bob: search milan weather wind", "weather 2026/wind.csv");
    net.finds("bob: search weather", "weather");
    net.finds("bob: search rain wind", "");
    net.finds(
        "bob: search notes --where 'site == \"milan\"'",
        "weather Notes.txt",
    );
    net.finds("bob: search notes --where 'site == \"rome\"'", "");
    let found = &net.ok("bob: search notes")["items"][0];
    assert_eq!(
        (&found["folder"], &found["attrs"]),
        (&json!(true), &json!({ "site": "milan" }))
    );
    net.fails(
        2,
        "is for a folder",
        "alice: publish ~/policy --index-files",
    );
}

#[test]
fn odd_names_stay_text_and_many_matches_are_counted() {
    let net = Net::new(PAIR);
    // So long that they fill several pages.
    let long = "x".repeat(200);
    let many = Vec::from_iter((0..3000).map(|n| format!("d{}/{long}/scan{n}.{long}.dcm", n % 2)));
    net.make_folder(&Vec::from_iter(many.iter().map(String::as_str)));
    let odd = OsStr::from_bytes(b"odd\x1b[2J\ncaf\xe9.txt");
    fs::write(net.path("folder").join(odd), "").unwrap();
    net.ok("alice: publish ~/folder --index-files");
    net.finds("alice: search scan999", &format!("folder {}", many[999]));
    let found = &net.ok("alice: search dcm")["items"][0];
    let shown = texts(&found["paths"]).len();
    assert!(shown > 0 && found["more_paths"] == 3000 - shown, "{found}");
    let shown = net.script("alice search odd");
    assert!(
        shown.ends_with("alice@unimi/folder/odd\\u{1b}[2J\\ncaf\u{fffd}.txt"),
        "{shown}"
    );
}

#[test]
fn names_are_shown_only_to_a_reader_who_could_list_them_now() {
    let net = Net::new(THREE);
    let list_only = r#"access { permit list  permit get when subject.org == "unimi" }"#;
    net.index("alice", "trial", list_only, &["smith.csv"]);
    net.finds("bob: search trial", "trial");
    net.finds_no_trace("bob", "smith");
    net.finds_no_trace("bob", "trial smi*");
    net.finds("alice: search smith", "trial smith.csv");

    let condition = r#"access { permit get  require subject.org == "purdue" }"#;
    net.set_policy("alice --item trial", condition);
    net.finds_no_trace("bob", "smith");
    net.finds("host: search smith", "trial smith.csv");

    let terms = r#"terms "nda" "Keep it secret." access { permit get  accept "nda"  limit 1 uses per day by subject }"#;
    net.set_policy("alice --item trial", terms);
    net.finds_no_trace("bob", "smith");
    net.ok("bob: get alice@unimi/trial -o ~/got --accept nda");
    net.exits(4, "bob: get alice@unimi/trial -o ~/again");
    let usage = net.ok("bob: usage");
    net.finds("bob: search smith", "trial smith.csv");
    assert_eq!(net.ok("bob: usage"), usage);

    net.set_policy("alice --item trial", OPEN);
    net.set_policy("bob", r#"sources { permit when host.org == "vu" }"#);
    net.finds_no_trace("bob", "smith");
    net.set_policy("alice", r#"serving { permit when subject.org == "unimi" }"#);
    net.finds_no_trace("host", "smith");
}

#[test]
fn names_behind_a_wall_take_no_place_in_a_page() {
    let net = Net::new(
        r#"
        policy = 'dataset "a" owned by "alpha"  dataset "b" owned by "beta"  conflict "a" "b"'
        supernode = [{ name = "sn1", org = "firm" }, { name = "sn2", org = "alpha" }]
        node = [{ name = "ann", org = "alpha" }, { name = "ben", org = "beta" }, { name = "x", org = "firm" }]
        "#,
    );
    // More than the ledger is asked about at once.
    for number in 0..70 {
        net.index(
            "ann",
            &format!("deal{number} --dataset a"),
            OPEN,
            &["merger.txt"],
        );
    }
    net.index("ann", "open --sanitised", OPEN, &["merger.txt"]);
    net.index("ann", "zed --dataset a", OPEN, &["merger.txt", "zed.txt"]);
    net.index("ben", "bid --dataset b", OPEN, &["offer.txt"]);
    assert_eq!(items(&net.ok("x: search txt")).len(), 73);
    assert_eq!(net.ok("sn1: walls")["subjects"], json!({}));

    net.ok("x: get ben@beta/bid -o ~/got");
    net.finds("x: search offer", "bid offer.txt");
    net.finds("x: search zed", "zed");
    net.finds_no_trace("x", "deal1 merger");
    let page = net.ok("x: search merger --limit 1");
    assert_eq!(
        (summary(&page), &page["complete"]),
        ("open merger.txt".into(), &json!(true))
    );
}

#[test]
fn a_costly_search_is_cut_short_and_says_so_only_to_a_reader_who_could_list() {
    let net = Net::new(THREE);
    // Each name has the parts of each word, but never in the word's order.
    let letters = String::from_iter(('a'..='z').flat_map(|letter| [letter, '_']));
    let names = Vec::from_iter((0..600).map(|n| format!("{letters}{n:0>190}")));
    let pairs = ('a'..='z').flat_map(|later| ('a'..later).map(move |it| (later, it)));
    let words = pairs.map(|(first, second)| format!("{first}{}", second.to_ascii_uppercase()));
    let costly = Vec::from_iter(words).join(" ");
    let terms = r#"terms "nda" "Keep it secret." access { permit get  accept "nda" }"#;
    net.index(
        "alice",
        "trial",
        terms,
        &Vec::from_iter(names.iter().map(String::as_str)),
    );
    net.finds_no_trace("bob", &costly);

    net.ok("bob: get alice@unimi/trial -o ~/got --accept nda");
    let short = net.ok(&format!("bob: search {costly}"));
    assert_eq!(
        (&short["complete"], &short["cut_short"], &short["silent"]),
        (&json!(false), &json!(true), &json!([]))
    );
    net.script_says(0, "too many file names", &format!("bob search {costly}"));
    let cheap = net.ok("bob: search aB");
    assert_eq!(
        (&cheap["complete"], &cheap["items"][0]["uncounted"]),
        (&json!(true), &json!(true))
    );
    assert!(net.script("bob search aB").contains("and at least "));
}

#[test]
fn folders_whose_files_do_not_match_do_not_end_a_page() {
    let net = Net::new(PAIR);
    for number in 0..6 {
        net.index("alice", &format!("a{number}"), OPEN, &["rainbow.csv"]);
    }
    for name in ["b", "c"] {
        net.index("alice", name, OPEN, &["rainfall.csv"]);
    }
    let page = net.ok("bob: search rainfall --limit 1");
    assert_eq!(
        (summary(&page), &page["next"]),
        ("b rainfall.csv".into(), &json!("alice@unimi/b"))
    );
}

#[test]
fn without_the_ledger_names_that_need_it_are_not_found() {
    let net = Net::new(
        r#"
        supernode = [{ name = "sn1", org = "unimi" }, { name = "sn2", org = "vu", voter = false }, { name = "sn3", org = "tue", voter = false }]
        node = [{ name = "alice", org = "vu" }, { name = "bob", org = "tue" }]
        "#,
    );
    let terms = r#"terms "nda" "Keep it secret." access { permit get  accept "nda" }"#;
    net.index("alice", "bound", terms, &["smith.csv"]);
    net.index("alice", "free", OPEN, &["jones.csv"]);
    net.ok("bob: get alice@vu/bound -o ~/got --accept nda");
    net.comes_to_find("bob: search csv", "bound smith.csv | free jones.csv");
    net.ok("sn1: stop");
    net.comes_to_find("bob: search csv", "free jones.csv");
    net.finds_no_trace("bob", "smith");
}

#[test]
fn the_names_are_those_of_the_newest_version_and_only_if_it_is_marked() {
    let net = Net::new(THREE);
    net.write("policy", "access { permit get, put } placement { permit }");
    net.publish_files("alice", "trial --policy ~/policy", &["zero.csv"]);
    net.finds("bob: search csv", "");
    net.publish_files("alice", "trial --index-files", &["one.csv"]);
    let kept = net.publish_files("alice", "trial --attr year=2026", &["two.csv"]);
    assert_eq!(kept["warnings"], json!([]));
    net.finds("bob: search csv", "trial two.csv");
    net.ok("alice: remove trial --version 3");
    net.comes_to_find("bob: search csv", "trial one.csv");

    net.make_folder(&["three.csv"]);
    net.ok("bob: put alice@unimi/trial ~/folder");
    net.comes_to_find("bob: search csv", "trial three.csv");

    net.publish_files("alice", "trial --no-index-files", &["four.csv"]);
    net.finds("bob: search csv", "");
    assert_eq!(
        net.publish_files("alice", "trial", &["five.csv"])["index_files"],
        false
    );
    net.finds("bob: search csv", "");
}

#[test]
fn names_come_back_after_a_restart_a_move_and_a_new_key_and_replicas_have_them() {
    let net = Net::new(THREE);
    let policy = "access { permit get } placement { permit }";
    net.index("alice", "trial", policy, &["smith.csv"]);
    let is_found = || net.comes_to_find("bob: search smith", "trial smith.csv");
    net.ok("sn1: stop");
    is_found();
    net.start("sn1").unwrap();

    net.ok("alice: stop");
    net.ok("sn1: revoke alice");
    let ticket = net.ticket("sn1: invite alice");
    net.ok(&format!("alice: rekey {ticket}"));
    net.start("alice").unwrap();
    is_found();

    net.ok("alice: place trial --replicas 1");
    net.ok("alice: stop");
    net.until("bob: search smith", |it| {
        it["items"][0]["hosts"] == json!(["host@purdue"])
    });
    is_found();
}

#[test]
fn names_are_found_again_after_the_owner_is_restored() {
    let net = Net::new(PAIR);
    net.index("alice", "trial", OPEN, &["smith.csv"]);
    net.ok("alice: backup ~/backup");
    net.lose("alice");
    // Its supernode forgets the names, so they can only come from the backup.
    net.stop("sn1").unwrap();
    net.start("sn1").unwrap();
    net.comes_to_find("bob: search smith", "");
    net.ok("alice: restore ~/backup");
    net.start("alice").unwrap();
    net.comes_to_find("bob: search smith", "trial smith.csv");
    net.publish_files("alice", "trial", &["jones.csv"]);
    net.comes_to_find("bob: search csv", "trial jones.csv");
}

#[test]
fn a_restarted_supernode_is_sent_the_names_again() {
    let net = Net::new(
        r#"supernode = [{ name = "sn1", org = "a" }]
        node = [{ name = "ann", org = "a" }]"#,
    );
    net.index("ann", "trial", OPEN, &["smith.csv"]);
    net.ok("sn1: stop");
    net.start("sn1").unwrap();
    net.comes_to_find("ann: search smith", "trial smith.csv");
}

#[test]
fn a_card_finds_names_by_its_own_roles() {
    let net = Net::new(PAIR);
    let nurses = r#"access { permit list  permit get when "nurse" in subject.roles }"#;
    net.index("alice", "ward", nurses, &["smith.csv"]);
    net.ok("sn1: card create night --role nurse -o ~/night.card");
    net.finds_no_trace("bob", "smith");
    net.ok("sn1: card lend night --to bob@vu");
    net.finds("bob: search smith --card ~/night.card", "ward smith.csv");
}
