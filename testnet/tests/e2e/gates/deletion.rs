//! Nothing is deleted but what phera made, and no last copy unless someone with the right asks.

use std::fs;

use serde_json::Value;

use super::{SHARED, network};
use crate::OPEN;
use crate::support::{eventually, items, texts};

#[test]
fn a_hosts_user_may_clear_a_revoked_owners_replica_and_no_other() {
    let net = network("sn1 alice bob host", "");
    for owner in ["alice", "bob"] {
        net.offer(owner, "x", &format!("of {owner}"), OPEN);
        net.ok(&format!("{owner}: place x --replicas 1"));
    }
    net.ok("sn1: revoke alice");
    assert!(net.stores("host", "of alice"));
    net.fails(4, "only bob@o can change", "host: remove bob@o/x");
    net.ok("host: remove alice@o/x");
    assert!(!net.stores("host", "of alice") && net.stores("host", "of bob"));
    assert_eq!(items(&net.ok("host: ls")), ["bob@o/x"]);
}

#[test]
fn a_host_whose_capacity_is_lowered_hands_on_just_enough() {
    let net = network("sn1 alice h1 other", "");
    for name in ["x", "y", "z"] {
        net.publish("alice", name, 200_000, OPEN);
        net.ok(&format!("alice: place {name} --replicas 1"));
    }
    net.stop("h1").unwrap();
    net.set("h1", "capacity = '300 KB'");
    net.start("h1").unwrap();
    let is_unfit = |status: &Value| status["passed_over"].to_string().contains("its capacity");
    net.until("alice: status z", is_unfit);
    assert_eq!(
        items(&net.ok("h1: ls")).len(),
        3,
        "nothing goes until it is replaced"
    );

    net.set_policy("other", "hosting { permit }");
    net.until("h1: ls", |held| items(held) == ["alice@o/x"]);
    for name in ["y", "z"] {
        assert_eq!(
            texts(&net.ok(&format!("alice: status {name}"))["hosts"]),
            ["other@o"]
        );
    }
}

#[test]
fn moving_a_replica_leaves_the_last_copy_of_an_earlier_put_until_its_owner_has_it() {
    let net = network("sn1 alice bob h1 other", "");
    net.offer("alice", "x", "hers", SHARED);
    net.ok("alice: place x --replicas 1");
    net.stop("alice").unwrap();
    net.put("bob", "alice@o/x", "FIRST-PUT");
    net.put("bob", "alice@o/x", "SECOND-PUT");
    net.set_policy("other", "hosting { permit }");
    net.set_policy("h1", "hosting { deny }");
    eventually("the replica has moved", || {
        net.stores("other", "SECOND-PUT") && !net.stores("h1", "SECOND-PUT")
    });
    assert!(net.stores("h1", "FIRST-PUT") && !net.stores("h1", "hers"));

    net.start("alice").unwrap();
    eventually("the host is rid of it", || {
        net.stored_files("h1").is_empty()
    });
    net.gets("bob", "alice@o/x --version 2", b"FIRST-PUT");
}

#[test]
fn a_users_own_files_in_the_working_folders_are_left_alone() {
    let net = network("sn1 alice", "");
    net.stop("alice").unwrap();
    net.set("alice", "keep_partial = '1ms'");
    net.set("alice", "repair_grace = '1ms'");
    let (home, digest) = (net.node("alice").dir().to_owned(), "ab".repeat(32));
    let create = |path: &String| {
        fs::create_dir_all(home.join(path).parent().unwrap()).unwrap();
        fs::write(home.join(path), "text").unwrap();
    };
    let theirs = [
        "scratch/thesis/draft".into(),
        "store/blobs/photo.data".into(),
        "store/incoming/scans/data".into(),
        format!("partial/{digest}/thesis"),
    ];
    let ours = [
        "scratch/.tmpAb12Cd/file".into(),
        format!("store/blobs/{digest}.data"),
        format!("store/incoming/{digest}/data"),
        format!("partial/{digest}-1/data"),
    ];
    theirs.iter().chain(&ours).for_each(create);
    net.start("alice").unwrap();
    eventually("its own leftovers are gone", || {
        ours.iter().all(|it| !home.join(it).exists())
    });
    net.stop("alice").unwrap();
    assert!(theirs.iter().all(|it| home.join(it).exists()));
}
