//! `chaos` as anyone can run it. The privileged tests add the faults that need root.

use std::collections::BTreeSet;
use std::os::unix::process::CommandExt;
use std::process::Command;

use serde_json::{Value, json};

use crate::help::groups;
use crate::support::{EXECUTABLE, Net, texts};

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

/// Every command of a program that can be run, such as `phera-node policy set`.
fn subcommands(words: &[&str]) -> Vec<String> {
    let mut command = Command::new(EXECUTABLE);
    let output = command.arg0(words[0]).args(&words[1..]).arg("--help");
    let help = String::from_utf8(output.output().unwrap().stdout).unwrap();
    let names = groups(&help).into_iter().flat_map(|(_, names)| names);
    let nested = names.filter(|name| *name != "help");
    let nested = nested.flat_map(|name| subcommands(&[words, &[name]].concat()));
    // `audit` has subcommands, and a line of usage without one.
    let usage = help.lines().skip_while(|line| !line.starts_with("Usage:"));
    let runs_alone = usage
        .take_while(|line| !line.is_empty())
        .any(|line| !line.contains("<COMMAND>"));
    nested.chain(runs_alone.then(|| words.join(" "))).collect()
}

#[test]
fn the_model_runs_every_subcommand_or_says_why_not() {
    let (_, plans) = chaos(&Net::empty(), "--model --seeds 1..160 --dry-run");
    let all = [
        subcommands(&["phera-node"]),
        subcommands(&["phera-supernode"]),
    ]
    .concat();
    assert!(
        all.contains(&"phera-supernode card lend".to_owned()),
        "{all:?}"
    );
    let subcommand_of = |line: &str| {
        let matching = all
            .iter()
            .filter(|name| format!("{line} ").starts_with(&format!("{name} ")));
        matching.max_by_key(|name| name.len()).expect(line)
    };
    let run: BTreeSet<_> = texts(&plans["commands"])
        .into_iter()
        .map(subcommand_of)
        .collect();
    let left: BTreeSet<_> = all.iter().filter(|name| !run.contains(name)).collect();
    let excused: BTreeSet<_> = plans["not_run"].as_object().unwrap().keys().collect();
    assert_eq!(left, excused, "give each a step, or a reason in NOT_RUN");

    let lines = plans["lines"].to_string();
    for act in [
        "snapshot back",
        "second daemon",
        "Ctrl-C",
        "kill -9",
        "days ahead",
        "fill the disk",
        "700 kbit/s",
        "change its address",
    ] {
        assert!(lines.contains(act), "no seed has {act:?}");
    }
}

fn agrees_with_the_model(seed: u64) {
    let (code, verdict) = chaos(
        &Net::empty(),
        &format!("--model --seed {seed} --unprivileged --shrink 0"),
    );
    assert_eq!(code, Some(0), "{verdict:#}");
    assert!(
        verdict["operations"]["get"]["done"].as_u64() > Some(0),
        "{verdict:#}"
    );
}

#[test]
fn the_network_agrees_with_the_model_on_a_few_seeds() {
    [1, 2, 3, 13].into_iter().for_each(agrees_with_the_model);
}

#[test]
fn a_replay_skips_what_has_no_meaning_and_refuses_what_is_no_step() {
    let net = Net::empty();
    net.write("steps", "{\"start\":\"ann\"}\n{\"switch\":true}\n");
    let (code, verdict) = chaos(&net, "--model --replay steps");
    let only_the_switch = json!({ "switch": { "done": 1, "refused": 0, "failed": 0 } });
    assert_eq!((code, &verdict["operations"]), (Some(0), &only_the_switch));

    net.write("junk", "{\"fly\":\"ann\"}");
    assert_eq!(chaos(&net, "--model --replay junk").0, Some(2));
}
