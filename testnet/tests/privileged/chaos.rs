//! A short chaos run, with partitions and full disks among its faults.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::{EXECUTABLE, Net};

#[test]
fn a_short_run_with_no_fault_left_out_keeps_the_promises() {
    let net = Net::empty();
    let mut command = Command::new(EXECUTABLE);
    command.args("chaos --json --seed 2 --duration 8 --keep".split(' '));
    let output = command.arg(net.path("kept")).output().unwrap();
    let verdict: Value = serde_json::from_slice(&output.stdout).unwrap();
    let kept = String::from_utf8(net.read("kept")).unwrap();
    assert!(output.status.success(), "{verdict:#}\n{kept}");
    assert_eq!(verdict["left_out"], json!({}));
}

#[test]
fn a_network_agrees_with_the_model_while_a_disk_fills() {
    let net = Net::empty();
    let mut command = Command::new(EXECUTABLE);
    command.args("chaos --json --model --seed 14 --shrink 0 --failures".split(' '));
    let output = command.arg(net.path("failures")).output().unwrap();
    let verdict: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert!(output.status.success(), "{verdict:#}");
    let filled = verdict["operations"]["fill-disk"]["done"].as_u64();
    assert!(filled > Some(0), "choose a seed that fills a disk");
}

#[test]
fn a_network_agrees_with_the_model_on_a_slow_line_and_across_a_move() {
    let net = Net::empty();
    net.write("steps", STEPS_ON_BAD_LINES.trim());
    let mut command = Command::new(EXECUTABLE);
    command.args("chaos --json --model --shrink 0 --replay steps".split(' '));
    let output = command.current_dir(net.path("")).output().unwrap();
    let verdict: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert!(output.status.success(), "{verdict:#}");
    for step in ["set-line", "roam", "reconnect"] {
        assert_eq!(verdict["operations"][step]["done"], 1, "{verdict:#}");
    }
}

const STEPS_ON_BAD_LINES: &str = r#"
{"publish":{"item":{"owner":"ann","shape":"dir"},"marker":1,"rules":{"readers":["cy"],"uses":1},"dataset":null}}
{"set-line":["sn2","far"]}
{"roam":[{"asker":{"node":"cy","card":null,"as_staff":false},"item":{"owner":"ann","shape":"dir"},"version":null,"extent":"whole","accept":false},"cy"]}
{"reconnect":"cy"}
"#;
