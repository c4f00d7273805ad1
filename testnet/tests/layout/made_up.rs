//! The rules, tried on small made-up crates.

use std::fs;
use std::path::Path;

use crate::rules::{self, Layers};
use crate::source::Crate;

const LAYERS: Layers = &[&["store"], &["fetch"], &["daemon"], &["cli", "web"]];

/// A crate that keeps every rule, in ways that come close to breaking them.
const GOOD: &[(&str, &str)] = &[
    (
        "lib.rs",
        "mod cli; mod daemon; mod fetch; mod store; mod web;
         pub use daemon::Daemon as Running;
         pub use fetch::*;
         pub use store::blobs as bytes;
         pub type Old = daemon::Daemon;
         pub mod released { pub use crate::daemon::start; pub type Store = crate::store::Store; }",
    ),
    (
        "store/mod.rs",
        "pub mod blobs; mod index; mod sweep;
         use self::index::Index;
         pub struct Store(blobs::Blob, Index);",
    ),
    ("store/blobs.rs", "pub struct Blob; fn of(_: &super::Store) {}"),
    ("store/index.rs", "use super::blobs::Blob; pub struct Index;"),
    (
        "store/sweep.rs",
        r#"use super::*;
           /// See [`crate::daemon`].
           pub fn sweep(daemon: u8, _: Index) { println!("crate::daemon {}", daemon); }"#,
    ),
    (
        "fetch.rs",
        "mod plan;
         use crate::{bytes::Blob, released::Store};
         pub fn get(tasks: Tasks) { tasks.spawn(work()); AbortOnDropHandle::new(tokio::spawn(work())); }
         #[cfg(test)] mod tests { struct Blob; fn run() { tokio::spawn(async {}); } }",
    ),
    ("fetch/plan.rs", "fn plan() { super::get(); }"),
    (
        "daemon/mod.rs",
        "mod routes; pub struct Daemon; impl Daemon {} pub fn start() { crate::get() }",
    ),
    ("daemon/routes.rs", "impl Site for super::Daemon {}"),
    ("cli.rs", "use crate::daemon::Daemon; pub struct Cli; impl From<Daemon> for Cli {}"),
    ("web.rs", "use crate::Running; pub fn serve() {}"),
];

/// The faults of the good crate, once each file has had a line added.
fn faults(additions: &[(&str, &str)]) -> Vec<String> {
    let folder = tempfile::tempdir().unwrap();
    for (name, code) in GOOD.iter().chain(additions) {
        let file = folder.path().join(name);
        fs::create_dir_all(file.parent().unwrap()).unwrap();
        let before = fs::read_to_string(&file).unwrap_or_default();
        fs::write(&file, format!("{before}{code}\n")).unwrap();
    }
    rules::daemon_layout(&Crate::read(folder.path(), Path::new("lib.rs")), LAYERS)
}

/// Adding `code` to `file` must cause one fault, which names the file and holds `words`.
#[track_caller]
fn assert_caught(file: &str, code: &str, words: &str) {
    let faults = faults(&[(file, code)]);
    assert!(
        matches!(&faults[..], [fault] if fault.starts_with(file) && fault.contains(words)),
        "{code}: {faults:#?}"
    );
}

#[test]
fn a_good_crate_passes() {
    assert_eq!(faults(&[]), [""; 0]);
}

#[test]
fn a_fault_names_the_line_and_the_import() {
    assert_eq!(
        faults(&[("store/blobs.rs", "use crate::{store, fetch::get};")]),
        ["store/blobs.rs:2: `crate::fetch::get`: \
          `store` may not use `fetch`, which does not come before it"]
    );
}

#[test]
fn a_module_must_be_listed() {
    assert_caught("lib.rs", "mod util { fn f() {} }", "`util` is not a layer");
    let in_a_file = faults(&[("lib.rs", "mod util;"), ("util.rs", "use crate::cli;")]);
    assert!(in_a_file.concat().contains("`util` is not a layer"));
}

#[test]
fn a_later_module_is_found_however_it_is_named() {
    for code in [
        "use crate::daemon;",
        "use crate::daemon::{self as later};",
        "use crate::daemon::*;",
        "fn f() { use crate::daemon::start; }",
        "fn f() { crate::daemon::start() }",
        "fn f(_: Vec<super::super::daemon::Daemon>) {}",
        "fn f() { assert!(matches!(x, Y { z: crate::daemon::Daemon })); }",
        "macro_rules! m { () => { $crate::daemon::start() } }",
        r#"struct S { #[serde(default = "crate::daemon::start")] x: u8 }"#,
        "use crate::daemon::MadeByAMacro;",
        "#[cfg(test)] mod tests { use crate::daemon::Daemon; }",
        // Through `lib.rs`.
        "use crate::Running;",
        "use crate::Old;",
        "use crate::released::start;",
        "use crate::released; fn f() { released::start() }",
        "use crate::*; fn f(_: Running) {}",
    ] {
        assert_caught("store/blobs.rs", code, "`store` may not use `daemon`");
    }
    assert_caught("store/blobs.rs", "use crate::get;", "may not use `fetch`");
}

#[test]
fn modules_of_one_rank_may_not_use_each_other() {
    assert_caught(
        "cli.rs",
        "use crate::web::serve;",
        "`cli` may not use `web`",
    );
}

#[test]
fn siblings_may_not_form_a_cycle() {
    let files = |code| -> Vec<String> {
        let faults = faults(&[("store/blobs.rs", code)]);
        assert!(faults.iter().all(|fault| fault.contains("a cycle in")));
        let files = faults.iter().map(|fault| fault.split(':').next().unwrap());
        files.map(str::to_owned).collect()
    };
    let two = ["store/blobs.rs", "store/index.rs"];
    assert_eq!(files("use super::index::Index;"), two);
    // The parent only passes this name on.
    assert_eq!(files("use super::Index;"), two);
    assert_eq!(files("mod inner { use crate::store::index; }"), two);
    assert_eq!(
        files("use super::sweep::sweep;"),
        ["store/blobs.rs", "store/index.rs", "store/sweep.rs"]
    );
    assert_eq!(
        files("mod a { use super::b; } mod b { use super::a; }"),
        ["store/blobs.rs"; 2]
    );
    assert_eq!(
        files("#[cfg(test)] mod tests { use super::super::Index; }"),
        [""; 0]
    );
}

#[test]
fn only_the_daemon_module_implements_the_daemon() {
    for code in [
        "impl crate::daemon::Daemon {}",
        "impl Site for Running {}",
        "impl Site for Arc<crate::Old> {}",
    ] {
        assert_caught("web.rs", code, "only `daemon` may");
    }
}

#[test]
fn two_types_may_not_share_a_name() {
    for code in ["enum Blob {}", "trait Index {}", "fn f() { struct Cli; }"] {
        assert_caught("web.rs", code, "has the same name");
    }
}

#[test]
fn a_task_must_have_an_owner() {
    for code in [
        "fn f() { tokio::spawn(work()); }",
        "use tokio::task; fn f() { task::spawn(work()); }",
        "use tokio::spawn as go; fn f() { go(work()); }",
        "fn f() { select! { _ = a => tokio::spawn(work()) } }",
        "fn f() { AbortOnDropHandle::new(tokio::spawn(async { tokio::spawn(work()) })); }",
    ] {
        assert_caught("web.rs", code, "nothing owns this task");
    }
}

#[test]
fn a_crate_may_use_only_earlier_ones() {
    let count = |name: &str, table: &str, used: &str| {
        let manifest = format!("package.name = '{name}'\n{table}.{used}.workspace = true");
        rules::crate_order(&manifest.parse().unwrap(), LAYERS).len()
    };
    assert_eq!(count("fetch", "dependencies", "store"), 0);
    assert_eq!(count("fetch", "dependencies", "tokio"), 0);
    assert_eq!(count("fetch", "dependencies", "daemon"), 1);
    assert_eq!(count("cli", "dev-dependencies", "web"), 1);
    assert_eq!(count("unlisted", "dependencies", "store"), 1);
}
