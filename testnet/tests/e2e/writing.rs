//! Shared writing.

use serde_json::json;

use crate::consortium;
use crate::support::{Net, eventually, noise, texts, wait_for_progress};

const SHARED: &str = "access { permit get  permit put when subject.org == \"unimi\" } placement { permit when host.org == \"vu\" }";

fn shared(replicas: usize) -> Net {
    let net = consortium("");
    net.publish("alice", "x", 10, SHARED);
    net.ok(&format!("alice: place x --replicas {replicas}"));
    net
}

#[test]
fn a_put_is_held_by_the_items_hosts_under_the_owners_policy() {
    let net = shared(1);
    net.write("new", "second");
    net.fails(4, "may not write", "h1: put alice@unimi/x ~/new");
    net.publish("alice", "hidden", 10, "");
    net.fails(3, "does not exist", "bob: put alice@unimi/hidden ~/new");

    let put = net.ok("bob: put alice@unimi/x ~/new");
    assert_eq!(
        (&put["version"], texts(&put["hosts"]).len()),
        (&json!(2), 2)
    );
    assert!(net.stored_files("bob").is_empty(), "a writer is no host");
    assert_eq!(net.ok("alice: policy show --item x")["policy"], SHARED);
    assert_eq!(net.ok("alice: put x ~/new")["version"], 3);
    net.kill("alice").unwrap();
    net.gets("h3", "alice@unimi/x --version 2", b"second");
    assert_eq!(
        net.ok("h3: versions alice@unimi/x")["versions"][1]["writer"],
        "bob@unimi"
    );
}

#[test]
fn puts_go_on_without_the_owner_who_takes_them_in_on_its_return() {
    let net = shared(2);
    net.kill("alice").unwrap();
    net.write("two", "second");
    net.write("three/inner", "third");
    net.ok("bob: put alice@unimi/x ~/two");
    assert_eq!(
        texts(&net.ok("h3: put alice@unimi/x ~/three")["hosts"]),
        ["h1@vu", "h2@vu"]
    );
    net.gets("bob", "alice@unimi/x/inner", b"third");

    // The owner changes the policy before it has heard of them.
    ["sn1", "sn2"]
        .iter()
        .for_each(|name| net.kill(name).unwrap());
    net.start("alice").unwrap();
    net.write("policy", format!("{SHARED} # revised"));
    net.fails(5, "saved here", "alice: policy set ~/policy --item x");
    ["sn1", "sn2"]
        .iter()
        .for_each(|name| drop(net.start(name).unwrap()));
    net.until("alice: ls", |held| {
        held["items"][0]["versions"] == json!([1, 2, 3])
    });
    assert_eq!(net.ok("alice: publish ~/two --name x")["version"], 4);
    ["h1", "h2"].iter().for_each(|name| net.kill(name).unwrap());
    net.gets("bob", "alice@unimi/x --version 2", b"second");
}

#[test]
fn of_racing_writers_each_is_either_kept_or_told() {
    let net = shared(1);
    let writers = ["alice", "bob", "h3"];
    for round in 0..3 {
        for writer in writers {
            net.write(writer, format!("{writer} {round}"));
        }
        let puts = writers.map(|writer| {
            net.spawn(&format!(
                "{writer}: put alice@unimi/x ~/{writer} --base {}",
                round + 1
            ))
        });
        let outputs = puts.map(|put| put.finish().unwrap());
        let winners: Vec<_> = writers
            .iter()
            .zip(&outputs)
            .filter(|(_, output)| output.code == 0)
            .collect();
        assert!(
            winners.len() == 1
                && outputs
                    .iter()
                    .all(|put| put.code == 0 || put.json["error"]["kind"] == "conflict"),
            "{outputs:#?}"
        );
        net.gets(
            "h2",
            "alice@unimi/x",
            format!("{} {round}", winners[0].0).as_bytes(),
        );
    }
}

#[test]
fn a_writer_who_worked_from_an_older_version_is_told_once() {
    let net = shared(0);
    net.ok("bob: get alice@unimi/x -o ~/draft");
    net.ok("h3: put alice@unimi/x ~/draft");
    net.fails(
        5,
        "h3@unimi has written version 2",
        "bob: put alice@unimi/x ~/draft",
    );
    assert_eq!(net.ok("bob: put alice@unimi/x ~/draft")["version"], 3);
}

#[test]
fn a_lock_excludes_every_other_writer_and_lapses_if_its_holder_freezes() {
    let net = shared(0);
    net.write("long", noise("long", 8 << 20));
    let _writing = net.spawn("bob: put alice@unimi/x ~/long --limit-rate 200KB");
    wait_for_progress(&net, "alice");
    net.fails(5, "bob@unimi is writing", "h3: put alice@unimi/x ~/source");
    net.fails(
        5,
        "bob@unimi is writing",
        "alice: publish ~/source --name x",
    );
    net.pause("bob").unwrap();
    eventually("the lock lapses", || {
        net.run("h3: put alice@unimi/x ~/source").code == 0
    });
    assert_eq!(
        (
            net.ok("alice: ls")["items"][0]["versions"].clone(),
            net.stored_files("alice").len()
        ),
        (json!([1, 2]), 4)
    );
}

#[test]
fn a_put_is_metered_and_stops_when_the_right_to_write_is_withdrawn() {
    let net = consortium("");
    net.publish(
        "alice",
        "x",
        10,
        "access { permit put limit 9 MB per 36500d by subject }",
    );
    net.write("long", noise("long", 8_000_000));
    net.ok("h3: put alice@unimi/x ~/long");
    net.fails(4, "quota", "h3: put alice@unimi/x ~/long");
    let writing = net.spawn("bob: put alice@unimi/x ~/long --limit-rate 200KB");
    wait_for_progress(&net, "alice");
    net.set_policy("alice --item x", "access { permit get }");
    assert_eq!(writing.finish().unwrap().code, 4);
    net.gets("bob", "alice@unimi/x", &net.read("long"));
    assert_eq!(net.ok("alice: ls")["items"][0]["version"], 2);
}

#[test]
fn a_put_may_take_longer_than_clocks_may_differ() {
    let net = shared(0);
    // With its writer's clock this far behind, seven seconds are as good as a slow line's half minute.
    net.stop("bob").unwrap();
    net.node("bob")
        .home()
        .add_settings("clock_offset = '-24s'\n")
        .unwrap();
    net.start("bob").unwrap();
    net.write("long", noise("long", 800_000));
    assert_eq!(
        net.ok("bob: put alice@unimi/x ~/long --limit-rate 100KB")["version"],
        2
    );
}
