//! The model of `chaos` finds the last release's faults, and follows an upgrade from it.

use std::process::Command;

use serde_json::Value;

use crate::released_folder;
use crate::support::{EXECUTABLE, Net};

fn model(net: &Net, args: &str, is_on_the_release: bool) -> (Option<i32>, Value) {
    let mut command = Command::new(EXECUTABLE);
    command.current_dir(net.path(""));
    command.args("chaos --json --model --unprivileged --shrink 0".split(' '));
    if is_on_the_release {
        command
            .arg("--released")
            .arg(std::path::absolute(released_folder()).unwrap());
    }
    let output = command.args(args.split(' ')).output().unwrap();
    (
        output.status.code(),
        serde_json::from_slice(&output.stdout).unwrap(),
    )
}

#[test]
fn it_finds_a_fault_in_the_last_release_that_this_one_does_not_have() {
    let net = Net::empty();
    // These checks could fail on a slow machine alone, given so little patience.
    let hastily = "--patience 3 --ignore replicas,clone,unreached";
    let mut runs = (1..=30).map(|seed| model(&net, &format!("--seed {seed} {hastily}"), true));
    let (_, verdict) = runs
        .find(|(code, _)| *code == Some(1))
        .expect("no seed found a fault");
    let fault = &verdict["violations"][0];
    let replay = format!("--replay {}", fault["replay"].as_str().unwrap());

    let (code, again) = model(&net, &format!("{replay} {hastily}"), true);
    assert_eq!(
        (code, &again["violations"][0]["rule"]),
        (Some(1), &fault["rule"]),
        "{verdict:#}"
    );
    let (code, fixed) = model(&net, &replay, false);
    assert_eq!(code, Some(0), "{fixed:#}");
}

#[test]
fn a_network_agrees_with_it_through_an_upgrade() {
    let (code, verdict) = model(&Net::empty(), "--upgrade --seed 1 --steps 30", true);
    assert_eq!(code, Some(0), "{verdict:#}");
    assert_eq!(verdict["operations"]["upgrade"]["done"], 6);
}
