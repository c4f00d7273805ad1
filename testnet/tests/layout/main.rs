//! Checks the sources against the layout: which crate and which module may use which.

mod made_up;
mod resolve;
mod rules;
mod source;

use std::fs;
use std::path::Path;

use rules::Layers;
use source::Crate;

/// Cargo runs a test in its package's folder.
const WORKSPACE: &str = "..";

const CRATES: Layers = &[
    &["phera-policy"],
    &["phera-wire"],
    &["phera-net"],
    &["phera-node", "phera-supernode"],
    &["phera-testnet"],
];

const NET: Layers = &[
    &["runtime"],
    &["disk"],
    &["overlay"],
    &["trail_layer"],
    &["control"],
    &["web"],
    &["process"],
    &["cli"],
];

const NODE: Layers = &[
    &["store"],
    &["views"],
    &["reports"],
    &["state"],
    &["uplink"],
    &["audit"],
    &["catalog"],
    &["fetch"],
    &["host"],
    &["service"],
    &["daemon"],
    &["cli", "web", "s3"],
];

const SUPERNODE: Layers = &[
    &["reports"],
    &["state"],
    &["peers"],
    &["ledger"],
    &["audit"],
    &["query_evaluator"],
    &["placement"],
    &["members"],
    &["catalog"],
    &["daemon"],
    &["cli", "web"],
];

#[test]
fn net_keeps_its_layout() {
    assert_none(rules::layout(&read("proto/net"), NET));
}

#[test]
fn the_node_keeps_its_layout() {
    assert_none(rules::daemon_layout(&read("node"), NODE));
}

#[test]
fn the_supernode_keeps_its_layout() {
    assert_none(rules::daemon_layout(&read("supernode"), SUPERNODE));
}

#[test]
fn the_testnet_names_each_type_once() {
    assert_none(rules::shared_type_names(&read("testnet")));
}

#[test]
fn crates_import_one_way() {
    let manifest = |folder: &str| -> toml::Table {
        let text = fs::read_to_string(Path::new(WORKSPACE).join(folder).join("Cargo.toml"));
        text.unwrap().parse().unwrap()
    };
    let root = manifest(".");
    for member in root["workspace"]["members"].as_array().unwrap() {
        let member = manifest(member.as_str().unwrap());
        assert_none(rules::crate_order(&member, CRATES));
    }
}

fn read(folder: &str) -> Crate {
    Crate::read(Path::new(WORKSPACE), &Path::new(folder).join("src/lib.rs"))
}

#[track_caller]
fn assert_none(faults: Vec<String>) {
    assert!(faults.is_empty(), "\n{}\n", faults.join("\n"));
}
