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
