//! The benchmarks of search, scale and routing, at small sizes. Each fails by itself if a member is
//! shown what it may not see.

use std::process::{Command, Output};

use serde_json::Value;

use crate::support::EXECUTABLE;

fn run(line: &str) -> Output {
    let mut command = Command::new(EXECUTABLE);
    command.args(["--json", "bench"]).args(line.split(' '));
    command.output().unwrap()
}

fn bench(line: &str) -> Value {
    let output = run(line);
    assert!(output.status.success(), "{line}: {output:?}");
    serde_json::from_slice(&output.stdout).unwrap()
}

fn number(value: &Value) -> u64 {
    value.as_u64().unwrap()
}

#[test]
fn supernodes_of_two_sizes_give_every_hit_and_grant() {
    let report = bench("search --nodes 200 --entries 2 --clients 2 --rounds 1 --turn-ms 100");
    let supernodes = report["supernodes"].as_array().unwrap();
    let entries: Vec<_> = supernodes.iter().map(|it| number(&it["entries"])).collect();
    assert_eq!(entries, [400, 40]);
    // A machine that stalls for seconds makes nodes lapse, and their files are then rightly left out.
    let has_stalled = supernodes.iter().any(|it| number(&it["lapses"]) > 0);
    let requests = report["requests"].as_array().unwrap();
    assert_eq!(requests.len(), 7);
    for request in requests {
        assert!(number(&request["count"]) >= 2, "{report}");
        assert!(request["short"] == 0 || has_stalled, "{report}");
    }
}

#[test]
fn nodes_find_and_get_items_while_others_come_and_go() {
    let report = bench("scale --nodes 6 --supernodes 2 --turnover 2 --requests 6");
    for phase in [&report["at_rest"], &report["in_turnover"]] {
        // Under load a supernode may be late, so only most requests must succeed.
        let [due, found, gets, failed] =
            ["due", "found", "gets", "failed_gets"].map(|name| number(&phase[name]));
        assert!(due >= 6 && 2 * found > due, "{report}");
        assert!(gets >= 6 && 2 * failed < gets, "{report}");
    }
}

const SIMULATION: &str = "routing --nodes 100 --per-supernode 10 --queries 10";

#[test]
fn a_simulation_finds_everything_and_follows_its_seed() {
    let network =
        |seed| bench(&format!("{SIMULATION} --loss 0 --seed {seed}"))["networks"][0].take();
    let first = network(1);
    assert_eq!(first, network(1));
    assert_ne!(first, network(2));
    assert_eq!(first["completeness"], 1.0);
    // Nine other supernodes hear each of ten queries, and each answers once.
    let count = |name| number(&first["messages"][name]);
    assert_eq!(
        ["published", "delivering", "repeating"].map(count),
        [90, 180, 0]
    );
    assert!(first["flooding_a_query"].as_f64().unwrap() >= 99.0);
}

#[test]
fn with_all_gossip_lost_each_supernode_is_asked_directly() {
    let network = bench(&format!("{SIMULATION} --loss 100"))["networks"][0].take();
    assert_eq!(network["completeness"], 1.0);
    let count = |name| number(&network["messages"][name]);
    assert_eq!(
        ["forwarded", "delivering", "repeating"].map(count),
        [0, 0, 180]
    );
}

#[test]
fn sizes_that_cannot_work_are_refused() {
    for line in [
        "search --nodes 150",
        "search --nodes 20000",
        "routing --nodes 0",
        "routing --per-supernode 1",
        "scale --supernodes 0",
    ] {
        assert_eq!(run(line).status.code(), Some(2), "{line}");
    }
}
