//! `chaos` as anyone can run it. The privileged tests add the faults that need root.

use std::process::Command;

use serde_json::Value;

use crate::support::{EXECUTABLE, Net};

fn chaos(net: &Net, args: &str) -> (Option<i32>, Value) {
    let mut command = Command::new(EXECUTABLE);
    command.current_dir(net.path("")).args(["chaos", "--json"]);
    let output = command.args(args.split(' ')).output().unwrap();
    let verdict = serde_json::from_slice(&output.stdout).unwrap();
    (output.status.code(), verdict)
}

#[test]
fn a_short_run_keeps_the_promises_and_its_history_fails_once_it_is_falsified() {
    let net = Net::empty();
    let (code, verdict) = chaos(&net, "--seed 1 --duration 4 --unprivileged --keep kept");
    let kept = String::from_utf8(net.read("kept")).unwrap();
    assert_eq!(code, Some(0), "{verdict:#}\n{kept}");
    assert_eq!(verdict["left_out"]["partition"], "they need root");
    assert_eq!(verdict["operations"]["revoke"]["done"], 1);
    let (code, again) = chaos(&net, "--check kept");
    assert_eq!((code, &again["faults"]), (Some(0), &verdict["faults"]));

    net.write("forged", kept.replace(r#""who":"r1""#, r#""who":"spy""#));
    let (code, forged) = chaos(&net, "--check forged");
    assert_eq!(code, Some(1));
    assert!(forged["violations"].to_string().contains("never permitted"));

    net.write("junk", [0xff, 0xfe, b'{']);
    assert_eq!(chaos(&net, "--check junk").0, Some(2));
}
