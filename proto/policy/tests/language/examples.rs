//! The policies in `docs/examples` load, and do what their comments say.

use std::fs;
use std::path::{Path, PathBuf};

use phera_policy::Block;

use crate::{ask, load};

fn docs() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs")
}

fn permits(example: &str, block: Block, request: &str) -> bool {
    let text = fs::read_to_string(docs().join(format!("examples/{example}.policy"))).unwrap();
    ask(load(&text).unwrap().block(block).unwrap(), request).permits()
}

#[test]
fn every_example_loads_without_warnings() {
    let files = fs::read_dir(docs().join("examples"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let files = files.filter(|path| {
        path.extension()
            .is_some_and(|extension| extension == "policy")
    });
    let texts: Vec<_> = files
        .map(|path| fs::read_to_string(path).unwrap())
        .collect();

    assert!(texts.len() > 4);
    for text in texts {
        assert_eq!(
            load(&text).map(|document| document.warnings()),
            Ok(vec![]),
            "{text}"
        );
    }
}

#[test]
fn the_study_is_read_by_the_project_unless_suspended() {
    let reader =
        |more| format!(r#"{{"subject": {{"project": "heart-study", "clearance": 2{more}}}}}"#);
    assert!(permits("clinical-study", Block::Access, &reader("")));
    assert!(!permits(
        "clinical-study",
        Block::Access,
        &reader(r#", "suspended": true"#)
    ));
}

#[test]
fn the_archive_sells_only_priced_items_to_cleared_customers() {
    let asks = |clearance, item| {
        let request = format!(
            r#"{{"subject": {{"org": "a", "clearance": {clearance}}}, "owner": {{"org": "b"}}, "item": {item}}}"#
        );
        permits("metered-archive", Block::Access, &request)
    };
    assert!(asks(2, r#"{"price": 5}"#));
    assert!(!asks(1, r#"{"price": 5}"#));
    assert!(!asks(2, "{}"));
}

#[test]
fn the_embargo_lifts_at_midnight_in_new_york() {
    let at = |now| {
        format!(
            r#"{{"subject": {{"org": "a"}}, "owner": {{"org": "b"}}, "env": {{"now": "{now}"}}}}"#
        )
    };
    assert!(!permits(
        "embargo",
        Block::Access,
        &at("2027-03-01T04:59:59Z")
    ));
    assert!(permits(
        "embargo",
        Block::Access,
        &at("2027-03-01T05:00:00Z")
    ));
}
