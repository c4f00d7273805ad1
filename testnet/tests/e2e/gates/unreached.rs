//! `unreached` is those concerned, less those who acknowledged.

use super::{OWNER_ONLY, SHARED, network};
use crate::support::{Net, texts};
use crate::{OPEN, placed_at};

#[track_caller]
fn assert_unreached(net: &Net, line: &str, expected: &[&str]) {
    assert_eq!(texts(&net.ok(line)["unreached"]), expected, "{line}");
}

#[test]
fn it_names_the_hosts_that_have_not_heard_wherever_they_are_and_no_others() {
    let net = network("sn1 sn2 alice h1 h2/sn2 bob/sn2", "");
    for (name, policy, replicas) in [
        ("x", OPEN.into(), 2),
        ("y", OPEN.into(), 2),
        ("z", placed_at(&["h1"]), 1),
    ] {
        net.offer("alice", name, "text", &policy);
        net.ok(&format!("alice: place {name} --replicas {replicas}"));
    }
    net.stop("bob").unwrap();
    net.pause("h2").unwrap();
    assert_unreached(&net, "alice: remove y", &["h2@o"]);
    net.kill("h2").unwrap();
    net.write("policy", format!("{OWNER_ONLY} placement {{ permit }}"));
    assert_unreached(&net, "alice: policy set ~/policy --item z", &[]);

    net.kill("h1").unwrap();
    for supernode in ["sn2", "sn1"] {
        net.stop(supernode).unwrap();
        net.start(supernode).unwrap();
    }
    net.until("alice: search", |found| found["complete"] == true);
    assert_unreached(&net, "alice: remove x", &["h1@o", "h2@o"]);

    net.start("h1").unwrap();
    assert_unreached(&net, "sn1: amend alice --role staff", &["bob@o", "h2@o"]);
}

#[test]
fn a_supernode_that_is_down_is_named_with_the_nodes_that_it_left() {
    let net = network("sn1 sn2 alice bob/sn2", "");
    net.kill("bob").unwrap();
    net.kill("sn2").unwrap();
    assert_unreached(&net, "sn1: amend alice --role staff", &["bob@o", "sn2@o"]);
    assert_unreached(&net, "sn1: retire sn2", &["bob@o"]);
}

#[test]
fn a_host_is_named_when_its_supernode_is_down_or_retired_and_its_neighbours_are_not() {
    let net = network("sn1 sn2 alice h1/sn2 h2/sn2", "");
    for (name, host) in [("x", "h1"), ("y", "h2")] {
        net.offer("alice", name, "text", &placed_at(&[host]));
        net.ok(&format!("alice: place {name} --replicas 1"));
    }
    // This returns once sn1 has read all that sn2 knows.
    net.ok("sn2: amend h1 --role staff");
    for member in ["h1", "h2", "sn2"] {
        net.kill(member).unwrap();
    }
    net.stop("sn1").unwrap();
    net.start("sn1").unwrap();
    net.until("alice: status", |status| status["supernode"] == "sn1@o");
    assert_unreached(&net, "alice: remove x", &["h1@o", "sn2@o"]);
    net.ok("sn1: retire sn2");
    assert_unreached(&net, "alice: remove y", &["h2@o"]);
}

#[test]
fn a_writer_and_an_owner_who_places_are_told_of_a_host_that_is_away() {
    let net = network("sn1 alice bob h1 h2", "");
    net.offer("alice", "x", "text", SHARED);
    assert_unreached(&net, "alice: place x --replicas 2", &[]);
    net.kill("h2").unwrap();
    assert_unreached(&net, "bob: put alice@o/x ~/source", &["h2@o"]);
    assert_unreached(&net, "alice: place x --replicas 0", &["h2@o"]);
}

#[test]
fn a_restored_supernode_names_an_absent_node_that_came_after_its_backup() {
    let net = network("sn1 sn2 alice", "");
    net.ok("sn1: certify sn2 --no-voter");
    net.ok("sn2: backup ~/backup");
    net.enrol("sn2", "late", "");
    net.set("late", "supernode = 'sn2'");
    net.start("late").unwrap();
    net.ok("sn2: amend alice --role staff");
    net.stop("late").unwrap();
    net.lose("sn2");
    net.ok("sn2: restore ~/backup");
    net.start("sn2").unwrap();
    assert_unreached(&net, "sn1: amend alice --role nurse", &["late@o"]);
}
