//! What a member cannot enforce is never placed on it, served by it or granted by it.

use serde_json::json;

use crate::contents::publish;
use crate::network::get;
use crate::support::{Net, eventually, finished_copies, items, log_of, texts, wait_for_progress};
use crate::{ONE_HOST, OPEN, RELEASED, mixed};

/// The release cannot read this line.
const NEEDS: &str = r#"needs "policy-requirements""#;

fn demanding() -> String {
    format!("{NEEDS} {OPEN}")
}

#[track_caller]
fn assert_not_served(net: &Net, reader: &str, item: &str) {
    let refused = net.run(&format!("{reader}: get {item} -o ~/refused"));
    assert!(matches!(refused.code, 3..=5), "{refused:#?}");
    assert!(!net.path("refused").exists());
}

fn two_hosts(settings: &str) -> Net {
    let topology = format!(
        r#"
        settings = {{ {settings} }}
        supernode = [{{ name = "sn1", org = "unimi" }}]
        node = [
          {{ name = "ann", org = "unimi" }},
          {{ name = "bob", org = "unimi" }},
          {{ name = "old", org = "unimi", policy = "hosting {{ permit }}" }},
          {{ name = "new", org = "unimi", policy = "hosting {{ permit }}" }},
        ]
        "#
    );
    mixed(&topology, &["old", "bob"])
}

#[test]
fn a_released_host_is_passed_over_until_it_is_upgraded() {
    let net = two_hosts("");
    let bytes = net.publish("ann", "x", 1000, &demanding());
    let placed = net.exits(6, "ann: place x --replicas 2");
    assert_eq!(placed["hosts"], json!(["new@unimi"]));
    let mut passed_over = placed["passed_over"].as_array().unwrap().iter();
    let reason = passed_over.find(|it| it["host"] == "old@unimi").unwrap()["reason"].to_string();
    assert!(
        reason.contains(RELEASED.version()) && reason.contains("upgrade"),
        "{reason}"
    );
    assert!(net.stored_files("old").is_empty());
    // A reader enforces nothing, so a released one may have it.
    net.gets("bob", "ann@unimi/x", &bytes);

    net.upgrade("old").unwrap();
    net.until("ann: status x", |now| texts(&now["hosts"]).len() == 2);
    ["ann", "new"]
        .iter()
        .for_each(|node| net.stop(node).unwrap());
    let got = net.gets("bob", "ann@unimi/x", &bytes);
    assert_eq!(got["hosts"], json!(["old@unimi"]));
}

#[test]
fn a_released_host_stops_serving_what_it_already_has() {
    for settings in ["", "recheck = false"] {
        let net = two_hosts(settings);
        net.stop("new").unwrap();
        let bytes = net.publish("ann", "x", 1000, OPEN);
        net.ok("ann: place x --replicas 1");
        net.stop("ann").unwrap();
        net.gets("bob", "ann@unimi/x", &bytes);

        net.start("ann").unwrap();
        net.set_policy("ann --item x", &demanding());
        assert_eq!(
            get(&net, "bob", "ann@unimi/x").1["hosts"],
            json!(["ann@unimi"])
        );
        net.stop("ann").unwrap();
        assert_not_served(&net, "bob", "ann@unimi/x");

        ["ann", "new"]
            .iter()
            .for_each(|node| drop(net.start(node).unwrap()));
        net.until("ann: status x", |now| texts(&now["hosts"]) == ["new@unimi"]);
        net.gets("bob", "ann@unimi/x", &bytes);
    }
}

const TWO_SUPERNODES: &str = r#"
settings = { rebalance_interval = "1s" }
supernode = [{ name = "sn1", org = "unimi" }, { name = "sn2", org = "vu" }]
node = [{ name = "ann", org = "unimi" }, { name = "bob", org = "vu" }]
"#;

#[test]
fn a_released_supernode_grants_nothing_of_it_and_publish_says_so() {
    let net = mixed(TWO_SUPERNODES, &["sn2"]);
    publish(&net, "bob", "plain", "plain", OPEN, "");
    net.write("x", "demanding");
    net.write("policy", demanding());
    let published = net.run("bob: publish ~/x --policy ~/policy");
    assert_eq!(
        published.json["needs_upgrade"],
        json!(["sn2@vu"]),
        "{published:#?}"
    );
    assert!(published.stderr.contains("sn2@vu"), "{published:#?}");

    assert_not_served(&net, "ann", "bob@vu/x");
    assert_eq!(items(&net.ok("ann: search")), ["bob@vu/plain"]);
    assert_eq!(get(&net, "ann", "bob@vu/plain").0, b"plain");
    // Behind the upgraded supernode the same policy works, even for a reader behind the other.
    publish(&net, "ann", "y", "demanding", &demanding(), "");
    assert_eq!(get(&net, "bob", "ann@unimi/y").0, b"demanding");

    net.upgrade("sn2").unwrap();
    net.until("bob: status", |status| status["supernode"] == "sn2@vu");
    net.until("ann: search", |found| items(found).contains(&"bob@vu/x"));
    assert_eq!(get(&net, "ann", "bob@vu/x").0, b"demanding");
    assert_eq!(net.ok("bob: publish ~/x")["needs_upgrade"], json!([]));
}

#[test]
fn a_network_policy_waits_until_every_supernode_can_enforce_it() {
    let net = mixed(TWO_SUPERNODES, &["sn2"]);
    net.write("network", NEEDS);
    net.fails(4, "sn2@vu", "sn1: policy set ~/network");
    assert_eq!(net.ok("sn1: status")["policy_version"], 0);

    net.upgrade("sn2").unwrap();
    net.until("sn1: policy set ~/network", |_| true);
    net.until("sn2: status", |status| status["policy_version"] == 1);
    let bytes = net.publish("ann", "x", 10, OPEN);
    net.gets("bob", "ann@unimi/x", &bytes);
}

#[test]
fn an_upgraded_host_keeps_its_replica_behind_a_released_supernode() {
    let net = mixed(ONE_HOST, &["sn1"]);
    let bytes = net.publish("ann", "x", 1000, OPEN);
    net.ok("ann: place x --replicas 1");
    net.set_policy("ann --item x", &demanding());
    eventually("the host has been ordered to delete it", || {
        assert!(!net.stored_files("host").is_empty(), "it has obeyed");
        log_of(&net.node("host")).contains("keeps the replica")
    });

    net.upgrade("sn1").unwrap();
    net.stop("ann").unwrap();
    net.until("bob: get ann@unimi/x -o ~/got", |_| true);
    assert!(net.read("got") == bytes);
}

#[test]
fn one_inherited_block_is_enough_to_close_an_item_at_a_released_supernode() {
    // It takes a replica to show this, since the owner's node policy already closes its own copy.
    let net = mixed(ONE_HOST, &["sn1", "host"]);
    let bytes = net.publish("ann", "x", 10, OPEN);
    net.ok("ann: place x --replicas 1");
    net.gets("bob", "ann@unimi/x", &bytes);

    net.set_policy("ann", &format!("{NEEDS} offline {{ permit }}"));
    assert_not_served(&net, "bob", "ann@unimi/x");
    assert_eq!(net.ok("ann: policy show --item x")["policy"], OPEN);
    net.set_policy("ann", "offline { permit }");
    net.gets("bob", "ann@unimi/x", &bytes);
}

#[test]
fn a_released_supernode_cannot_unsettle_the_replicas_of_an_item_that_it_cannot_read() {
    let topology = r#"
        settings = { log = "debug" }
        supernode = [{ name = "sn1", org = "unimi" }, { name = "sn2", org = "vu" }]
        node = [
          { name = "ann", org = "unimi" },
          { name = "one", org = "unimi", policy = "hosting { permit }" },
          { name = "two", org = "unimi", policy = "hosting { permit }" },
        ]
    "#;
    let net = mixed(topology, &["sn2"]);
    // It ranks first for about half of them, and then plans with every holder forbidden.
    for item in 0..24 {
        publish(&net, "ann", &format!("x{item}"), "bytes", &demanding(), "");
        net.ok(&format!("ann: place x{item} --replicas 1"));
    }
    let copies = || finished_copies(&net, &["sn1"]);
    eventually("every copy has ended", || copies() >= 24);
    eventually("an order of sn2 is refused", || {
        log_of(&net.supernode("sn1")).contains("sn2@vu cannot read the policy")
    });
    assert_eq!(copies(), 24);
}

#[test]
fn a_copy_under_way_to_a_released_host_ends_once_the_policy_needs_more() {
    for supernode in ["sn1", "sn2"] {
        let topology = format!(
            r#"
            supernode = [{{ name = "sn1", org = "unimi" }}, {{ name = "sn2", org = "unimi" }}]
            [[node]]
            name = "ann"
            org = "unimi"
            supernode = "sn1"
            [[node]]
            name = "old"
            org = "unimi"
            supernode = "{supernode}"
            policy = "hosting {{ permit }}"
            settings = {{ download_limit = "200KB" }}
            "#
        );
        let net = mixed(&topology, &["old", "sn2"]);
        net.publish("ann", "x", 6 << 20, OPEN);
        let _placing = net.spawn("ann: place x --replicas 1");
        wait_for_progress(&net, "old");
        net.set_policy("ann --item x", &demanding());

        let copies = || finished_copies(&net, &[supernode]);
        eventually("the copy has ended", || {
            log_of(&net.supernode(supernode)).contains("could not copy") || copies() > 0
        });
        assert_eq!(copies(), 0, "behind {supernode}");
        assert_eq!(net.ok("old: ls")["items"], json!([]));
    }
}
