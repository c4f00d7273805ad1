//! Publishing and getting files.

use std::fs;
use std::os::unix::fs::FileExt;

use serde_json::json;

use crate::support::{Net, eventually, items, noise, texts, wait_for_progress};
use crate::{OPEN, PAIR, consortium, placed_at};

pub(crate) fn damage(net: &Net, node: &str, offset: u64) {
    let data = net
        .stored_files(node)
        .into_iter()
        .find(|file| file.extension().is_some_and(|end| end == "data"));
    fs::OpenOptions::new()
        .write(true)
        .open(data.unwrap())
        .unwrap()
        .write_all_at(b"damage", offset)
        .unwrap();
}

#[test]
fn files_arrive_whole_at_every_boundary() {
    let net = Net::new(PAIR);
    for size in [0, 1, 1024, 16_383, 16_384, 16_385, 1 << 20, (3 << 20) + 7] {
        let bytes = net.publish("alice", &format!("f{size}"), size, OPEN);
        assert_eq!(
            net.gets("bob", &format!("alice@unimi/f{size}"), &bytes)["size"],
            size
        );
    }
    assert!(
        items(&net.ok("bob: ls")).is_empty() && net.stored_files("bob").is_empty(),
        "a reader is no host"
    );
}

#[test]
fn a_get_overwrites_nothing_unasked() {
    let net = Net::new(PAIR);
    let bytes = net.publish("alice", "x", 600_000, OPEN);
    net.write("mine", "precious");
    net.fails(2, "--force", "bob: get alice@unimi/x -o ~/mine");
    std::os::unix::fs::symlink(net.path("nowhere"), net.path("link")).unwrap();
    net.fails(2, "--force", "bob: get alice@unimi/x -o ~/link");
    net.fails(2, "is a folder", "bob: get alice@unimi/x -o ~/. --force");

    let slow = net.spawn("bob: get alice@unimi/x -o ~/late --limit-rate 150KB");
    wait_for_progress(&net, "bob");
    net.write("late", "precious too");
    assert_eq!(slow.finish().unwrap().code, 2);
    assert_eq!(
        (net.read("mine"), net.read("late")),
        (b"precious".to_vec(), b"precious too".to_vec())
    );
    net.ok("bob: get alice@unimi/x -o ~/mine --force");
    assert!(net.read("mine") == bytes);
}

#[test]
fn a_get_moves_on_from_a_damaged_host_and_the_damage_is_mended() {
    let net = consortium("");
    let bytes = net.publish("alice", "x", 3 << 20, &placed_at(&["h1"]));
    net.ok("alice: place x --replicas 1");
    damage(&net, "h1", 2 << 20);
    net.gets("bob", "alice@unimi/x", &bytes);
    net.run("h1: scrub");
    net.until("h1: scrub", |scrubbed| scrubbed["versions"] == 1);

    damage(&net, "alice", 5);
    assert_eq!(
        net.exits(6, "alice: scrub")["damaged"],
        json!([{ "item": "alice@unimi/x", "version": 1 }])
    );
    net.until("alice: scrub", |scrubbed| scrubbed["versions"] == 1);
    net.kill("h1").unwrap();
    assert_eq!(
        texts(&net.gets("bob", "alice@unimi/x", &bytes)["hosts"]),
        ["alice@unimi"]
    );
}

#[test]
fn hosts_scrub_by_themselves() {
    let net = consortium("scrub_interval = '1s'");
    let bytes = net.publish("alice", "x", 100_000, &placed_at(&["h1"]));
    net.ok("alice: place x --replicas 1");
    damage(&net, "h1", 50_000);
    eventually("the replica is sound again", || {
        net.stored_files("h1")
            .iter()
            .any(|file| fs::read(file).is_ok_and(|held| held == bytes))
    });
}

#[test]
fn with_only_a_damaged_host_nothing_is_delivered_or_deleted() {
    let net = Net::new(PAIR);
    net.publish("alice", "x", 100_000, OPEN);
    damage(&net, "alice", 99_000);
    net.fails(5, "damaged", "bob: get alice@unimi/x -o ~/got");
    assert!(!net.path("got").exists());
    assert!(
        net.ok("alice: status")["warnings"]
            .to_string()
            .contains("damaged")
    );
    assert!(
        net.stored_files("alice")
            .iter()
            .any(|file| fs::metadata(file).unwrap().len() == 100_000)
    );
}

#[test]
fn a_get_draws_on_several_hosts_and_outlives_one() {
    let net = consortium("upload_limit = '1MB'");
    let bytes = net.publish("alice", "x", 4 << 20, &placed_at(&["h1"]));
    net.ok("alice: place x --replicas 1");
    assert_eq!(
        texts(&net.gets("bob", "alice@unimi/x", &bytes)["hosts"]),
        ["alice@unimi", "h1@vu"]
    );

    let get = net.spawn("bob: get alice@unimi/x -o ~/second");
    wait_for_progress(&net, "bob");
    net.kill("h1").unwrap();
    assert_eq!(get.finish().unwrap().code, 0);
    assert!(net.read("second") == bytes);
}

#[test]
fn a_get_resumes_after_either_side_is_killed() {
    let net = Net::new(PAIR);
    let bytes = net.publish("alice", "x", 8 << 20, OPEN);
    for victim in ["bob", "alice"] {
        let slow = net.spawn("bob: get alice@unimi/x -o ~/out --limit-rate 200KB");
        wait_for_progress(&net, "bob");
        net.kill(victim).unwrap();
        assert_eq!(slow.finish().unwrap().code, 5);
        assert!(!net.path("out").exists());
        net.start(victim).unwrap();
        let got = net.gets("bob", "alice@unimi/x", &bytes);
        assert!(got["resumed"].as_u64() > Some(50_000), "{got}");
        assert!(net.stored_files("bob").is_empty());
    }
}

#[test]
fn a_partial_get_is_checked_again_and_needs_a_fresh_grant() {
    let net = Net::new(PAIR);
    let bytes = net.publish("alice", "x", 8 << 20, OPEN);
    let interrupted = net.spawn("bob: get alice@unimi/x -o ~/out --limit-rate 200KB");
    wait_for_progress(&net, "bob");
    drop(interrupted);
    net.until("alice: status", |status| status["sending"] == 0);
    let partial = net
        .stored_files("bob")
        .into_iter()
        .find(|file| file.ends_with("data"))
        .unwrap();
    fs::OpenOptions::new()
        .write(true)
        .open(partial)
        .unwrap()
        .write_all_at(b"tampered", 10)
        .unwrap();

    net.set_policy("alice --item x", "access { permit list }");
    net.fails(4, "may not get", "bob: get alice@unimi/x -o ~/out");
    net.set_policy("alice --item x", OPEN);
    net.gets("bob", "alice@unimi/x", &bytes);
}

#[test]
fn a_transfer_outlasts_its_grant_and_a_change_of_policy_that_still_permits_it() {
    let net = Net::new(&format!("settings = {{ grant_life = '2s' }}\n{PAIR}"));
    let bytes = net.publish("alice", "x", 1_000_000, OPEN);
    let slow = net.spawn("bob: get alice@unimi/x -o ~/out --limit-rate 200KB");
    wait_for_progress(&net, "bob");
    net.set_policy(
        "alice --item x",
        "access { permit get when subject.org == \"vu\" }",
    );
    assert_eq!(slow.finish().unwrap().code, 0);
    assert!(net.read("out") == bytes);
}

#[test]
fn versions_are_kept_listed_replicated_and_reclaimed() {
    let net = consortium("keep_versions = 2");
    let version = |n: usize| noise("x", 1000 + n);
    net.publish("alice", "x", 1001, &placed_at(&["h1"]));
    net.ok("alice: place x --replicas 1");
    for n in [2, 3] {
        net.write("source", version(n));
        let published = net.ok("alice: publish ~/source --name x");
        assert_eq!(
            (&published["version"], texts(&published["hosts"])),
            (&json!(n), vec!["h1@vu"])
        );
    }
    let listed = net.ok("bob: versions alice@unimi/x");
    assert_eq!(
        [0, 1, 2].map(|at| listed["versions"][at]["version"].as_u64()),
        [Some(2), Some(3), None]
    );
    assert_eq!(
        ["alice", "h1"].map(|node| net.stored_files(node).len()),
        [4, 4]
    );
    net.fails(
        3,
        "no such version",
        "bob: get alice@unimi/x --version 1 -o ~/old",
    );

    net.kill("alice").unwrap();
    net.gets("bob", "alice@unimi/x", &version(3));
    net.gets("bob", "alice@unimi/x --version 2", &version(2));
    net.start("alice").unwrap();
    net.ok("alice: remove x");
    assert_eq!(
        ["alice", "h1"].map(|node| net.stored_files(node).len()),
        [0, 0]
    );
    assert_eq!(net.ok("alice: publish ~/source --name x")["version"], 4);
    net.fails(3, "does not exist", "bob: get alice@unimi/x -o ~/old");
}

#[test]
fn nodes_that_accept_no_connections_host_and_read_through_the_relay() {
    let net = consortium("direct = false");
    assert_eq!(net.ok("h1: status")["addresses"], json!([]));
    let bytes = net.publish("alice", "x", 3 << 20, &placed_at(&["h1"]));
    net.ok("alice: place x --replicas 1");
    net.kill("alice").unwrap();
    assert_eq!(net.gets("bob", "alice@unimi/x", &bytes)["relayed"], 3 << 20);
}
