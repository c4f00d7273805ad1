//! The replicated ledger: voters that come, go and die.

use serde_json::json;

use crate::OPEN;
use crate::race::{NETWORK_POLICY, race};
use crate::support::{Net, eventually, texts, wait_for_progress};

const METERED: &str = "access { permit get limit 1000 uses per 36500d by subject }";

/// Three supernodes, each with an owner and a reader.
fn three(voters: bool, preamble: &str) -> Net {
    let members: String = (1..=3)
        .map(|n| {
            let node =
                |kind| format!("[[node]]\nname = '{kind}{n}'\norg = 'org'\nsupernode = 'sn{n}'\n");
            format!(
                "[[supernode]]\nname = 'sn{n}'\norg = 'org'\nvoter = {voters}\n{}{}",
                node("h"),
                node("r")
            )
        })
        .collect();
    Net::new(&format!("{preamble}\n{members}"))
}

fn uses(net: &Net, member: &str) -> u64 {
    net.until(&format!("{member}: usage"), |_| true)["meters"][0]["used"]
        .as_u64()
        .unwrap()
}

#[test]
fn no_quota_is_exceeded_and_no_wall_crossed_while_leaders_die_and_freeze() {
    let net = three(
        true,
        &format!(
            "policy = '{NETWORK_POLICY}'\nsettings = {{ rebalance_interval = '1s', snapshot_every = 32 }}"
        ),
    );
    race(&net, |leader, let_some_through| {
        let_some_through();
        let killed = leader();
        net.kill(&killed).unwrap();
        let_some_through();
        net.start(&killed).unwrap();
        let frozen = leader();
        net.pause(&frozen).unwrap();
        let_some_through();
        net.resume(&frozen).unwrap();
    });
}

#[test]
fn without_a_majority_only_what_needs_the_ledger_is_unavailable() {
    let net = three(true, "");
    let (metered, plain) = (
        net.publish("h3", "metered", 10, METERED),
        net.publish("h3", "plain", 10, OPEN),
    );
    net.kill("sn1").unwrap();
    eventually("two of three decide", || {
        net.run("r3: get h3@org/metered -o ~/got").code == 0
    });
    net.kill("sn2").unwrap();
    net.fails(5, "needs the ledger", "r3: get h3@org/metered -o ~/refused");
    net.gets("r3", "h3@org/plain", &plain);
    net.publish("h3", "plain", 20, OPEN);
    assert_eq!(net.ok("r3: search")["items"][0]["item"], "h3@org/metered");

    net.kill("sn3").unwrap();
    ["sn1", "sn2", "sn3"]
        .iter()
        .for_each(|name| drop(net.start(name).unwrap()));
    net.until("sn1: ledger", |_| true);
    // The refused get may have reached the last voter's log. If so, this get resumes that use.
    net.gets("r3", "h3@org/metered", &metered);
    assert_eq!(uses(&net, "r3"), 2);
}

#[test]
fn voters_are_added_and_removed_while_it_runs_and_snapshots_bound_the_log() {
    let net = three(false, "settings = { snapshot_every = 8 }");
    let bytes = net.publish("h3", "x", 10, METERED);
    (0..12).for_each(|_| drop(net.gets("r3", "h3@org/x", &bytes)));
    let ledger = net.until("sn3: ledger", |ledger| {
        ledger["log_entries"].as_u64() < Some(16)
    });
    assert_eq!(ledger["voters"], json!(["sn1@org"]));

    // The log no longer reaches back, so the newcomers are sent a snapshot.
    ["sn2", "sn3"]
        .iter()
        .for_each(|name| drop(net.ok(&format!("sn1: certify {name} --voter"))));
    assert_eq!(texts(&net.ok("sn3: ledger")["voters"]).len(), 3);
    net.ok("sn1: certify sn1 --no-voter");
    net.until("sn3: ledger", |ledger| {
        ledger["voters"] == json!(["sn2@org", "sn3@org"]) && ledger["leader"] != "sn1@org"
    });
    net.ok("sn1: retire sn2");
    net.until("sn3: ledger", |ledger| {
        ledger["voters"] == json!(["sn3@org"]) && ledger["leader"] == "sn3@org"
    });
    net.fails(2, "no voter", "sn1: certify sn3 --no-voter");

    ["sn1", "sn2", "sn3"]
        .iter()
        .for_each(|name| net.kill(name).unwrap());
    net.start("sn3").unwrap();
    net.gets("r3", "h3@org/x", &bytes);
    assert_eq!(uses(&net, "r3"), 13);
}

#[test]
fn a_transfer_outlives_the_leader_and_stops_without_a_majority() {
    let net = three(true, "");
    let bytes = net.publish(
        "h3",
        "x",
        1_500_000,
        "access { permit get limit 1 GB per 36500d }",
    );
    let get = net.spawn("r3: get h3@org/x -o ~/out --limit-rate 200KB");
    wait_for_progress(&net, "r3");
    net.kill("sn1").unwrap();
    assert_eq!(get.finish().unwrap().code, 0);
    assert!(net.read("out") == bytes);

    let get = net.spawn("r3: get h3@org/x -o ~/again --limit-rate 20KB");
    net.until("h3: status", |status| status["sending"] == 1);
    net.kill("sn2").unwrap();
    assert_eq!(get.finish().unwrap().code, 5);
}
