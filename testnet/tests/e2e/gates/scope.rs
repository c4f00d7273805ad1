//! What guards an item holds for every version that is kept.

use serde_json::json;

use super::{OWNER_ONLY, SHARED, WALL, network};
use crate::support::eventually;
use crate::{OPEN, placed_at};

#[test]
fn an_item_that_joins_a_dataset_brings_its_earlier_versions_for_good() {
    let net = network("sn1 alice bob carl rival", WALL);
    net.offer("alice", "x", "first", OPEN);
    net.offer("alice", "x --dataset a", "second", OPEN);
    net.offer("rival", "y --dataset b", "b", OPEN);
    assert_eq!(net.get("bob", "rival@o/y"), 0);
    net.fails(
        4,
        "Chinese wall",
        "bob: get alice@o/x --version 1 -o ~/leak",
    );

    net.ok("alice: remove x --version 2");
    net.fails(4, "Chinese wall", "bob: get alice@o/x -o ~/leak");
    net.gets("carl", "alice@o/x", b"first");
    assert_eq!(net.get("carl", "rival@o/y"), 4);
}

#[test]
fn reclassifying_warns_of_earlier_versions_and_takes_them_off_hosts_that_may_not_have_them() {
    let net = network("sn1 alice host", "");
    let policy = |placement| {
        format!(
            "access {{ permit get when item.class != \"phi\" }} placement {{ permit {placement} }}"
        )
    };
    net.offer(
        "alice",
        "x --attr class=phi --attr note=1",
        "FIRST",
        &policy(""),
    );
    net.ok("alice: place x --replicas 1");
    let same = net.offer(
        "alice",
        "x --attr class=phi --attr note=2",
        "SECOND",
        &policy(""),
    );
    assert_eq!(same["classed_otherwise"], json!([]));
    let output = net.run("alice: publish ~/source --name x --attr class=public");
    assert_eq!(output.json["classed_otherwise"], json!([1, 2]));
    assert!(output.stderr.contains("earlier version"), "{output:#?}");

    assert!(net.stores("host", "FIRST"));
    net.set_policy("alice --item x", &policy("when item.class == \"public\""));
    eventually("only the newest is left", || {
        net.ok("host: ls")["items"][0]["versions"] == json!([3])
    });
    assert!(!net.stores("host", "FIRST") && net.stores("alice", "FIRST"));
}

#[test]
fn removing_the_only_version_keeps_all_that_guards_the_item() {
    let net = network("sn1 alice bob", WALL);
    net.set_policy("alice", OPEN);
    net.offer(
        "alice",
        "x --dataset a --attr class=phi",
        "wrong file",
        OWNER_ONLY,
    );
    net.ok("alice: remove x --version 1");
    assert!(net.stored_files("alice").is_empty());
    net.stop("alice").unwrap();
    net.start("alice").unwrap();
    let corrected = net.ok("alice: publish ~/source --name x");
    assert_eq!(
        (&corrected["version"], &corrected["dataset"]),
        (&json!(2), &json!("a"))
    );
    assert_eq!(net.ok("alice: ls")["items"][0]["attrs"]["class"], "phi");
    assert_eq!(net.get("bob", "alice@o/x"), 3);

    net.ok("alice: remove x --version 2");
    net.ok("alice: remove x");
    assert!(net.ok("alice: publish ~/source --name x")["dataset"].is_null());
    assert_eq!(net.get("bob", "alice@o/x"), 0);
}

#[test]
fn removing_the_newest_version_lets_the_next_slip_out_of_neither_its_dataset_nor_its_class() {
    let net = network("sn1 alice", WALL);
    net.offer(
        "alice",
        "x --attr class=public",
        "one",
        "access { permit get when item.class != \"phi\" }",
    );
    net.ok("alice: publish ~/source --name x --attr class=phi --dataset a");
    net.ok("alice: remove x --version 2");
    net.fails(
        2,
        "give this one's with --attr",
        "alice: publish ~/source --name x",
    );
    net.ok("alice: remove x --version 1");
    assert_eq!(
        net.ok("alice: publish ~/source --name x --attr class=phi")["dataset"],
        "a"
    );

    net.ok("alice: place x --replicas 0");
    net.ok("alice: backup ~/backup");
    net.ok("alice: remove x --version 3");
    net.lose("alice");
    net.ok("alice: restore ~/backup");
    net.start("alice").unwrap();
    net.fails(
        2,
        "lost its attributes and dataset",
        "alice: publish ~/source --name x",
    );
}

#[test]
fn a_policy_that_begins_to_tell_versions_apart_warns_of_the_earlier_ones() {
    let net = network(
        "sn1 alice",
        "dataset 'a' item role 'phi' when item.class == 'phi'",
    );
    net.offer("alice", "x --attr class=public", "one", OPEN);
    net.ok("alice: publish ~/source --name x --attr class=phi");
    net.offer("alice", "y", "one", OPEN);
    net.ok("alice: publish ~/source --name y --dataset a");
    for (item, condition) in [
        ("x", "item.class != \"phi\""),
        ("x", "not (\"phi\" in item.roles)"),
        ("y", "item.dataset != \"a\""),
    ] {
        net.write(
            "policy",
            format!("access {{ permit get when {condition} }}"),
        );
        let output = net.run(&format!("alice: policy set ~/policy --item {item}"));
        assert_eq!(output.json["classed_otherwise"], json!([1]), "{output:#?}");
        assert!(output.stderr.contains("earlier version"), "{output:#?}");
    }
}

#[test]
fn a_host_is_held_to_the_walls_of_the_earlier_versions_that_it_would_store() {
    let owned = "dataset 'a' owned by 'o' dataset 'b' conflict 'a' 'b'";
    let net = network("sn1 alice bob rival host", owned);
    net.offer("rival", "b --dataset b", "b", OPEN);
    net.ok("rival: place b --replicas 1");
    net.offer("bob", "a --dataset a", "a", OPEN);
    net.offer("alice", "x", "clean", SHARED);
    assert_eq!(net.get("bob", "a"), 0);
    net.put("bob", "alice@o/x", "FROM-A");
    net.ok("alice: publish ~/policy --name x --sanitised");
    net.exits(6, "alice: place x --replicas 1");
    assert!(!net.stores("host", "FROM-A"));
}

#[test]
fn a_put_passes_over_a_host_that_its_writers_wall_forbids() {
    let net = network("sn1 alice bob carl rival h1 h2", WALL);
    net.offer("carl", "a --dataset a", "a", OPEN);
    assert_eq!(net.get("bob", "carl@o/a"), 0);
    net.offer("rival", "b --dataset b", "b", &placed_at(&["h1"]));
    net.ok("rival: place b --replicas 1");
    let items = ["t", "u", "v", "w", "x", "y"];
    for item in items {
        net.offer("alice", item, "clean", SHARED);
        net.ok(&format!("alice: place {item} --replicas 2"));
    }
    net.stop("alice").unwrap();
    // Hosts are tried in no fixed order.
    for item in items {
        net.put("bob", &format!("alice@o/{item}"), "FROM-A");
    }
    assert!(net.stores("h2", "FROM-A") && !net.stores("h1", "FROM-A"));
}
