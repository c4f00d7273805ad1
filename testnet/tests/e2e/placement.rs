//! Placing replicas, and the network keeping them.

use serde_json::{Value, json};

use crate::support::{Net, eventually, finished_copies, items, texts, wait_for_progress};
use crate::{OPEN, consortium, placed_at, short};

fn reason<'a>(report: &'a Value, host: &str) -> &'a str {
    let passed = report["passed_over"]
        .as_array()
        .unwrap()
        .iter()
        .find(|passed| passed["host"] == host);
    passed.unwrap_or_else(|| panic!("{host} is not passed over: {report:#}"))["reason"]
        .as_str()
        .unwrap()
}

fn holders(net: &Net, hosts: &[&'static str]) -> Vec<&'static str> {
    hosts
        .iter()
        .copied()
        .filter(|host| !items(&net.ok(&format!("{host}: ls"))).is_empty())
        .collect()
}

#[test]
fn a_dry_run_explains_and_changes_nothing() {
    let net = consortium("");
    net.set_policy("h2", "hosting { permit when item.size < 50 }");
    net.publish(
        "alice",
        "x",
        100,
        "placement { permit when host.org == \"vu\" or host.name == \"bob\" }",
    );
    let plan = net.exits(6, "alice: place x --replicas 2 --dry-run");
    assert_eq!(
        (&plan["wanted"], texts(&plan["hosts"])),
        (&json!(2), vec!["h1@vu"])
    );
    assert!(
        reason(&plan, "h2@vu").starts_with("hosting")
            && reason(&plan, "h3@unimi").starts_with("placement")
    );
    assert!(reason(&plan, "bob@unimi").contains("stores nothing for others"));
    assert_eq!(
        (
            net.ok("alice: status x")["wanted"].as_u64(),
            holders(&net, &["h1"]).len()
        ),
        (Some(0), 0)
    );
}

#[test]
fn capacity_holds_when_placements_race_and_frees_with_removal() {
    let net = consortium("capacity = '1 MB'");
    let names = ["a", "b", "c", "d"];
    names
        .iter()
        .for_each(|name| drop(net.publish("alice", name, 400_000, &placed_at(&["h1"]))));
    let racing = names.map(|name| net.spawn(&format!("alice: place {name} --replicas 1")));
    let mut codes = racing.map(|place| place.finish().unwrap().code);
    codes.sort();
    assert_eq!(
        (codes, net.ok("h1: status")["used"].as_u64()),
        ([0, 0, 6, 6], Some(800_000))
    );

    let first = items(&net.ok("h1: ls"))[0].to_owned();
    net.ok(&format!("alice: remove {first}"));
    net.until("h1: ls", |held| {
        items(held).len() == 2 && !items(held).contains(&first.as_str())
    });
}

#[test]
fn a_replica_counts_only_once_it_is_durable() {
    let net = consortium("");
    let bytes = net.publish("alice", "x", 2 << 20, &placed_at(&["h1"]));
    net.ok("alice: place x --replicas 1");
    for name in ["h1", "alice"] {
        net.kill(name).unwrap();
    }
    net.start("h1").unwrap();
    net.gets("bob", "alice@unimi/x", &bytes);
}

#[test]
fn spread_and_audience_narrow_the_hosts() {
    let net = consortium("");
    net.publish("alice", "x", 10, OPEN);
    let spread = net.exits(6, "alice: place x --replicas 3 --spread country");
    assert!(
        texts(&spread["hosts"]).len() == 2 && texts(&spread["hosts"]).contains(&"h3@unimi"),
        "{spread:#}"
    );

    net.publish("alice", "y", 10, OPEN);
    net.set_policy(
        "h1",
        "hosting { permit } serving { permit when subject.org == \"vu\" }",
    );
    net.set_policy(
        "h2",
        "hosting { permit } serving { permit when \"researcher\" in subject.roles }",
    );
    let placed = net.exits(
        6,
        "alice: place y --replicas 3 --audience org=purdue,role=researcher",
    );
    assert_eq!(texts(&placed["hosts"]), ["h2@vu", "h3@unimi"]);
    assert!(reason(&placed, "h1@vu").contains("audience"));
}

#[test]
fn a_lost_replica_is_rebuilt_without_its_owner_or_either_supernode() {
    for victim in ["sn1", "sn2"] {
        let net = consortium("repair_grace = '2s'");
        let bytes = net.publish("alice", "x", 100_000, OPEN);
        let placed = net.ok("alice: place x --replicas 2");
        let (lost, kept) = (short(&placed["hosts"][0]), short(&placed["hosts"][1]));
        for name in ["alice", victim, &lost] {
            net.kill(name).unwrap();
        }
        net.until("bob: status alice@unimi/x", |status| {
            texts(&status["hosts"]).len() == 2
                && short(&status["hosts"][0]) != lost
                && short(&status["hosts"][1]) != lost
        });
        net.kill(&kept).unwrap();
        net.gets("bob", "alice@unimi/x", &bytes);
    }
}

#[test]
fn a_stuck_item_stays_short_says_why_and_holds_up_no_other() {
    let net = consortium("repair_grace = '1s'");
    net.publish("alice", "a-stuck", 10, &placed_at(&["h1"]));
    net.publish("alice", "b-free", 10, &placed_at(&["h1"]));
    ["a-stuck", "b-free"]
        .iter()
        .for_each(|name| drop(net.ok(&format!("alice: place {name} --replicas 1"))));
    net.set_policy("alice --item b-free", &placed_at(&["h1", "h3"]));
    net.kill("h1").unwrap();
    net.until("alice: status b-free", |status| {
        status["hosts"] == json!(["h3@unimi"])
    });
    let status = net.ok("alice: status a-stuck");
    assert_eq!(
        (&status["hosts"], &status["short"]),
        (&json!([]), &json!("too few hosts are eligible"))
    );
    assert!(
        reason(&status, "h2@vu").starts_with("placement")
            && reason(&status, "h1@vu").contains("offline")
    );
    assert!(net.stored_files("h2").is_empty());
}

#[test]
fn a_host_that_comes_and_goes_causes_no_copying() {
    let net = consortium("repair_grace = '1h'");
    net.publish("alice", "x", 10, OPEN);
    let placed = net.ok("alice: place x --replicas 1");
    let host = short(&placed["hosts"][0]);
    let copies = || finished_copies(&net, &["sn1", "sn2"]);
    eventually("the copy has ended", || copies() > 0);
    for name in [&host, "sn2", &host, "sn1"] {
        net.kill(name).unwrap();
        if name == host {
            net.until("alice: status x", |status| {
                status["short"]
                    .as_str()
                    .is_some_and(|why| why.contains("repair_grace"))
            });
        }
        net.start(name).unwrap();
        net.until("alice: status x", |status| {
            status["hosts"] == placed["hosts"] && status["short"].is_null()
        });
    }
    assert_eq!(copies(), 1);
}

#[test]
fn surplus_is_trimmed() {
    let net = consortium("repair_grace = '1s'");
    net.publish("alice", "x", 10, OPEN);
    let placed = net.ok("alice: place x --replicas 2");
    let away = short(&placed["hosts"][0]);
    net.kill(&away).unwrap();
    net.until("alice: status x", |status| {
        status["hosts"] != placed["hosts"] && texts(&status["hosts"]).len() == 2
    });
    net.start(&away).unwrap();
    eventually("one of three is trimmed", || {
        holders(&net, &["h1", "h2", "h3"]).len() == 2
    });

    assert_eq!(net.ok("alice: place x --replicas 0")["hosts"], json!([]));
    assert!(
        ["h1", "h2", "h3"]
            .iter()
            .all(|host| net.stored_files(host).is_empty())
    );
}

#[test]
fn a_replica_moves_by_copying_first_and_deleting_after() {
    let net = consortium("download_limit = '1MB'");
    let bytes = net.publish("alice", "x", 2 << 20, &placed_at(&["h1"]));
    net.ok("alice: place x --replicas 1");
    net.set_policy(
        "alice --item x",
        &placed_at(&["h2", "h3"]).replace("permit when", "permit when host.org == \"unimi\" and"),
    );
    net.kill("alice").unwrap();
    wait_for_progress(&net, "h3");
    eventually("h1 has given it up", || holders(&net, &["h1"]).is_empty());
    assert_eq!(holders(&net, &["h3"]), ["h3"]);

    // The only copy in reach stays, though its host no longer wants it.
    net.set_policy("h3", "");
    net.until("h3: status alice@unimi/x", |status| {
        status["short"] == "too few hosts are eligible"
    });
    net.gets("bob", "alice@unimi/x", &bytes);
    net.start("alice").unwrap();
    eventually("h3 has given it up", || net.stored_files("h3").is_empty());
}

#[test]
fn a_replica_that_no_policy_forbids_stays_until_there_is_a_better_one() {
    let net = consortium("capacity = '1 MB'");
    net.publish("alice", "x", 600_000, &placed_at(&["h1"]));
    net.ok("alice: place x --replicas 1");
    let second = net.publish("alice", "x", 700_000, &placed_at(&["h1"]));
    assert_eq!(
        net.ok("h1: ls")["items"][0]["versions"],
        json!([2]),
        "the old version makes way"
    );
    net.exits(6, "alice: place x --replicas 1 --spread contry");
    net.publish("alice", "x", 2_000_000, &placed_at(&["h1"]));
    net.exits(6, "alice: place x --replicas 1");
    net.kill("alice").unwrap();
    net.gets("bob", "alice@unimi/x --version 2", &second);
}
