//! A put is judged once, when it is acknowledged.

use std::fs;

use super::{OWNER_ONLY, SHARED, WALL, network};
use crate::OPEN;
use crate::support::{Net, eventually};

/// Bob's version 2 of `x` is at `host` alone, and alice is stopped.
fn put_while_the_owner_is_away(members: &str) -> Net {
    let net = network(members, "");
    net.offer("alice", "x", "hers", SHARED);
    net.ok("alice: place x --replicas 1");
    net.stop("alice").unwrap();
    net.put("bob", "alice@o/x", "BOBS-WORK");
    net
}

#[test]
fn a_put_outlasts_a_tighter_policy_that_was_set_in_ignorance_of_it() {
    // The owner comes back where it was, or to a supernode that does not know it.
    for members in ["sn1 alice bob host", "sn1 sn2 alice/sn2 bob host"] {
        let net = put_while_the_owner_is_away(members);
        let supernodes = Vec::from_iter(members.split(' ').filter(|it| it.starts_with("sn")));
        supernodes.iter().for_each(|it| net.stop(it).unwrap());
        net.start("alice").unwrap();
        net.write("policy", OPEN);
        net.exits(5, "alice: policy set ~/policy --item x");
        net.start("sn1").unwrap();

        net.comes_to_get("bob", "alice@o/x --version 2", "BOBS-WORK");
        eventually("the owner has it", || net.stores("alice", "BOBS-WORK"));
        supernodes[1..]
            .iter()
            .for_each(|it| drop(net.start(it).unwrap()));
        net.exits(4, "bob: put alice@o/x ~/source");
        assert_eq!(net.offer("alice", "x", "next", OPEN)["version"], 3);
    }
}

#[test]
fn a_put_that_is_taken_in_late_ages_out_the_oldest_version() {
    let net = put_while_the_owner_is_away("sn1 alice bob host");
    net.stop("sn1").unwrap();
    net.set("alice", "keep_versions = 1");
    net.start("alice").unwrap();
    net.write("policy", OPEN);
    net.exits(5, "alice: policy set ~/policy --item x");
    net.start("sn1").unwrap();
    eventually("the owner has the put alone", || {
        net.stores("alice", "BOBS-WORK") && !net.stores("alice", "hers")
    });
}

#[test]
fn an_owner_can_hide_parts_of_a_put_that_it_has_yet_to_fetch() {
    for (put, is_document) in [("<d><a>open</a><b>SECRET</b></d>", true), ("SECRET", false)] {
        let net = network("sn1 alice bob host", "");
        net.offer("alice", "x", "<d><a/><b/></d>", SHARED);
        net.ok("alice: place x --replicas 1");
        net.stop("alice").unwrap();
        net.put("bob", "alice@o/x", put);
        net.stop("host").unwrap();
        net.start("alice").unwrap();
        net.write("policy", format!("{SHARED} view {{ hide element b }}"));
        let changed = net.run("alice: policy set ~/policy --item x");
        assert!(matches!(changed.code, 0 | 6), "{changed:#?}");
        net.start("host").unwrap();
        eventually("the owner has it", || net.stores("alice", "SECRET"));

        let code = net.get("bob", "alice@o/x --version 2");
        assert_eq!(code == 0, is_document);
        if is_document {
            let view = String::from_utf8(net.read("got")).unwrap();
            assert!(view.contains("open") && !view.contains("SECRET"), "{view}");
        }
    }
}

#[test]
fn a_put_outlasts_many_changes_of_the_network_policy() {
    let roles =
        |inherits: &str, n: u32| format!("role \"writer\" role \"r{n}\" role \"staff\" {inherits}");
    let net = network("sn1 alice bob host", &roles("inherits \"writer\"", 0));
    net.ok("sn1: amend bob --role staff");
    let policy =
        "access { permit get permit put when \"writer\" in subject.roles } placement { permit }";
    net.offer("alice", "x", "hers", policy);
    net.ok("alice: place x --replicas 1");
    net.stop("alice").unwrap();
    net.put("bob", "alice@o/x", "BOBS-WORK");
    for n in 1..=18 {
        net.set_policy("sn1", &roles("", n));
    }
    net.start("alice").unwrap();
    eventually("the owner has it", || net.stores("alice", "BOBS-WORK"));
}

#[test]
fn a_put_is_handed_to_a_key_that_the_old_one_has_signed_for() {
    let net = put_while_the_owner_is_away("sn1 alice bob host");
    let warned = net.rekey("alice");
    assert!(
        warned.contains("version 2 of alice@o/x, by bob@o, is not on this disk"),
        "{warned}"
    );
    net.comes_to_get("bob", "alice@o/x", "BOBS-WORK");
    eventually("the owner has it", || net.stores("alice", "BOBS-WORK"));
    assert_eq!(
        net.ok("alice: versions x")["versions"][1]["writer"],
        "bob@o"
    );
    net.ok("alice: remove x");
    eventually("the host is rid of it", || {
        net.stored_files("host").is_empty()
    });
}

#[test]
fn without_the_old_key_a_put_stays_at_its_host_and_is_named() {
    let net = put_while_the_owner_is_away("sn1 alice bob host");
    fs::remove_file(net.node("alice").dir().join("member.key")).unwrap();
    let named = "version 2 of alice@o/x, by bob@o, stays at its hosts";
    assert!(net.rekey("alice").contains(named));
    assert!(net.troubles("alice").contains(named));
    net.comes_to_get("bob", "alice@o/x", "hers");
    assert_eq!(net.offer("alice", "x", "next", OWNER_ONLY)["version"], 3);

    net.stop("host").unwrap();
    net.start("host").unwrap();
    net.until("host: ls", |held| {
        held["items"]
            .as_array()
            .unwrap()
            .iter()
            .any(|it| it["pinned"] == true)
    });
    assert!(net.stores("host", "BOBS-WORK") && !net.stores("alice", "BOBS-WORK"));
    net.ok("host: remove alice@o/x");
    assert!(!net.stores("host", "BOBS-WORK"));
}

#[test]
fn a_new_key_brings_items_back_inside_the_walls_that_they_had() {
    let net = network("sn1 alice bob rival", WALL);
    let items = [
        ("alice", "in-a --dataset a"),
        ("alice", "clean"),
        ("alice", "note --dataset notes"),
        ("rival", "note --dataset notes"),
        ("rival", "in-b --dataset b"),
    ];
    for (owner, target) in items {
        net.offer(owner, target, "text", OPEN);
    }
    assert_eq!(net.get("alice", "rival@o/in-b"), 0);
    let walls = net.ok("sn1: walls");
    net.stop("alice").unwrap();
    net.rekey("alice");
    assert_eq!(net.ok("sn1: walls"), walls);
    for item in [
        "alice@o/in-a",
        "alice@o/clean",
        "alice@o/note",
        "rival@o/note",
    ] {
        net.gets("bob", item, b"text");
    }
    assert_eq!(
        [net.get("bob", "rival@o/in-b"), net.get("alice", "in-a")],
        [4, 4]
    );
}

#[test]
fn only_getting_all_of_a_version_into_a_folder_lets_that_folder_follow_it() {
    let net = network("sn1 alice bob carl", "");
    net.write("team/a", "a1");
    net.write("team/b", "b1");
    net.write("policy", SHARED);
    net.ok("alice: publish ~/team --policy ~/policy");
    net.lend("sn1", "card", "carl");
    net.ok("carl: get alice@o/team -o ~/carls");
    let looks = [
        "alice@o/team/b -o ~/file",
        "alice@o/team -o ~/elsewhere",
        "alice@o/team --card ~/card -o ~/visitors",
    ];
    for (round, look) in looks.into_iter().enumerate() {
        net.ok(&format!("bob: get alice@o/team -o ~/bobs{round}"));
        net.write("carls/a", format!("work {round}"));
        net.ok("carl: put alice@o/team ~/carls");
        net.ok(&format!("bob: get {look}"));
        net.fails(
            5,
            "carl@o has written",
            &format!("bob: put alice@o/team ~/bobs{round}"),
        );
    }
    net.ok("bob: put alice@o/team ~/visitors");
}

#[test]
fn a_put_whose_number_is_given_out_again_stays_at_its_host() {
    let net = network("sn1 alice bob host", "");
    net.offer("alice", "x", "hers", SHARED);
    net.ok("alice: place x --replicas 1");
    net.stop("alice").unwrap();
    net.snapshot("sn1");
    net.comes_to_get("bob", "alice@o/x", "hers");
    net.put("bob", "alice@o/x", "BOBS-WORK");
    net.stop("host").unwrap();
    net.roll_back("sn1");
    net.start("sn1").unwrap();
    net.start("alice").unwrap();
    assert_eq!(net.offer("alice", "x", "another", SHARED)["version"], 2);

    net.start("host").unwrap();
    eventually("its user is told", || {
        net.troubles("host")
            .contains("version 2 of alice@o/x, by bob@o")
    });
    net.offer("alice", "x", "third", SHARED);
    net.ok("alice: remove x --version 2");
    net.stop("host").unwrap();
    net.start("host").unwrap();
    assert!(net.stores("host", "BOBS-WORK"));
    net.ok("alice: remove x");
    eventually("the host is rid of it", || {
        net.stored_files("host").is_empty()
    });
}

#[test]
fn a_name_that_waits_for_the_new_key_cannot_be_published_afresh() {
    let net = put_while_the_owner_is_away("sn1 alice bob host");
    net.ok("sn1: revoke alice");
    net.ok(&format!("alice: rekey {}", net.ticket("sn1: invite alice")));
    net.stop("sn1").unwrap();
    net.start("alice").unwrap();
    net.fails(5, "former key", "alice: publish ~/source --name x");
    net.start("sn1").unwrap();
    net.comes_to_get("bob", "alice@o/x", "BOBS-WORK");
}

#[test]
fn a_writer_is_told_of_each_version_that_it_would_replace_unseen() {
    let net = network("sn1 alice bob carl", "");
    net.offer("alice", "x", "hers", OPEN);
    net.ok("bob: get alice@o/x -o ~/first");
    assert_eq!(net.get("bob", "alice@o/x"), 0);
    net.set_policy("alice --item x", SHARED);
    for version in [2, 3] {
        net.put("carl", "alice@o/x", "his");
        net.ok(&format!("bob: get alice@o/x -o ~/elsewhere{version}"));
        let told = format!("carl@o has written version {version}");
        net.fails(5, &told, "bob: put alice@o/x ~/got");
    }
    net.ok("bob: put alice@o/x ~/got");
}

#[test]
fn a_new_key_for_an_old_backup_loses_nothing_that_was_placed_since() {
    let net = network("sn1 alice bob host", "");
    net.offer("alice", "unplaced", "one", SHARED);
    net.offer("alice", "removed", "one", SHARED);
    net.ok("alice: remove removed");
    net.ok("alice: backup ~/backup");
    let items = ["unplaced", "removed", "new"];
    for item in items {
        net.offer("alice", item, &format!("LATER-{item}"), SHARED);
        net.ok(&format!("alice: place {item} --replicas 1"));
    }
    net.lose("alice");
    net.ok("alice: restore ~/backup");
    net.rekey("alice");
    for item in items {
        net.comes_to_get("alice", item, &format!("LATER-{item}"));
        assert_eq!(net.get("bob", &format!("alice@o/{item}")), 3);
    }
}

#[test]
fn a_restored_host_serves_again_the_put_that_its_store_still_has() {
    let net = network("sn1 alice bob host", "");
    net.stop("host").unwrap();
    net.copy("host", ".snapshot");
    net.start("host").unwrap();
    net.offer("alice", "x", "hers", SHARED);
    net.ok("alice: place x --replicas 1");
    net.stop("alice").unwrap();
    net.put("bob", "alice@o/x", "BOBS-WORK");
    net.stop("host").unwrap();
    let database = |folder: &str| net.dir().join(folder).join("node.redb");
    fs::copy(database(".snapshot"), database("host")).unwrap();
    net.start("host").unwrap();
    net.comes_to_get("bob", "alice@o/x", "BOBS-WORK");
}
