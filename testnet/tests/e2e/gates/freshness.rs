//! State that has gone back, been copied, or been written on a wrong clock is not believed.

use super::{EVER, OWNER_ONLY, SHARED, network};
use crate::OPEN;
use crate::http::{Web, fetch};
use crate::support::{Net, eventually};

#[test]
fn a_node_that_is_rolled_back_reopens_nothing_and_reuses_no_number() {
    let net = network("sn1 alice bob", "");
    for name in ["tightened", "removed", "same"] {
        net.offer("alice", name, "one", OPEN);
    }
    net.snapshot("alice");
    net.offer("alice", "tightened", "two", OWNER_ONLY);
    net.ok("alice: remove removed");
    net.roll_back("alice");
    net.start("alice").unwrap();

    let codes = ["tightened", "removed", "same"].map(|it| net.get("bob", &format!("alice@o/{it}")));
    assert_eq!(codes, [3, 3, 0]);
    assert_eq!(
        net.ok("alice: publish ~/source --name tightened")["version"],
        3
    );
    assert!(net.troubles("alice").contains("alice@o/removed"));
}

#[test]
fn changes_on_top_of_a_rolled_back_state_do_not_outrank_what_was_forgotten() {
    let net = network("sn1 alice bob", "");
    net.offer("alice", "x", "one", OPEN);
    net.offer("alice", "edited", "one", OPEN);
    // A snapshot of a running node has the attachment that the network has.
    net.pause("alice").unwrap();
    net.copy("alice", ".snapshot");
    net.resume("alice").unwrap();
    net.set_policy("alice --item x", OWNER_ONLY);
    net.set_policy("alice", "hosting { permit }");
    net.set_policy("alice", "hosting { permit } serving { permit }");
    net.roll_back("alice");

    net.stop("sn1").unwrap();
    net.start("alice").unwrap();
    let health = || fetch(&Web::of(&net, "alice").url("/healthz")).status;
    assert_eq!(health(), 503);
    net.write("policy", "hosting { deny }");
    let changes = [
        "policy set ~/policy",
        "publish ~/source --name x",
        "place x --replicas 0",
        "publish ~/source --name edited",
        "publish ~/source --name new",
    ];
    for change in changes.map(|it| net.spawn(&format!("alice: {it}"))) {
        assert_eq!(change.finish().unwrap().code, 5);
    }
    net.stop("alice").unwrap();
    net.start("sn1").unwrap();
    net.start("alice").unwrap();

    assert_eq!(health(), 200);
    assert_eq!(net.get("bob", "alice@o/x"), 3);
    assert_eq!(net.gets("bob", "alice@o/edited", b"one")["version"], 2);
    assert_eq!(net.ok("alice: policy show")["policy"], "hosting { deny }");
    let troubles = net.troubles("alice");
    assert!(troubles.contains("alice@o/x") && !troubles.contains("alice@o/new"));
}

#[test]
fn a_restored_node_takes_its_policy_from_its_records_and_then_from_its_last_supernode() {
    let net = network("sn1 sn2 alice/sn2 bob host", "");
    net.set_policy("alice", OPEN);
    net.write("source", "secret");
    net.ok("alice: publish ~/source --name x");
    net.ok("alice: place x --replicas 1");
    net.ok("alice: backup ~/backup");
    net.set_policy("alice", &format!("{OWNER_ONLY} placement {{ permit }}"));
    net.lose("alice");
    net.stop("sn2").unwrap();
    net.ok("alice: restore ~/backup");
    net.start("alice").unwrap();
    net.attached("alice");
    net.gets("alice", "x", b"secret");
    net.ok("alice: publish ~/source --name new");
    assert!(
        net.troubles("alice")
            .contains("older than the one that sn2@o has")
    );
    net.start("sn2").unwrap();
    eventually("the policy is confirmed", || {
        !net.troubles("alice").contains("older than")
    });
    assert_eq!(
        [net.get("bob", "alice@o/x"), net.get("bob", "alice@o/new")],
        [3, 3]
    );
}

#[test]
fn a_policy_that_no_record_carries_comes_back_when_its_supernode_does() {
    let net = network("sn1 sn2 alice/sn2", "");
    net.set_policy("alice", "serving { permit }");
    net.ok("alice: backup ~/backup");
    net.set_policy("alice", "serving { deny }");
    net.lose("alice");
    net.stop("sn2").unwrap();
    net.ok("alice: restore ~/backup");
    net.start("alice").unwrap();
    net.attached("alice");
    net.start("sn2").unwrap();
    net.until("alice: policy show", |shown| {
        shown["policy"] == "serving { deny }"
    });
}

#[test]
fn of_two_daemons_with_one_key_one_is_refused_and_says_why() {
    let net = network("sn1 alice bob", "");
    net.offer("alice", "x", "text", OPEN);
    let is_refused = |who| net.troubles(who).contains("another daemon is running");
    net.stop("alice").unwrap();
    net.copy("alice", "twin");
    net.start("alice").unwrap();
    net.start("twin").unwrap();
    assert!(is_refused("twin") && !is_refused("alice"));
    net.fails(5, "can change nothing", "twin: remove x");
    net.stop("alice").unwrap();
    net.attached("twin");
    net.comes_to_get("bob", "alice@o/x", "text");

    // A copy of a running node cannot be told from its restart, so it is the original that gives way.
    net.lose("alice");
    net.pause("twin").unwrap();
    net.copy("twin", "alice");
    net.resume("twin").unwrap();
    net.start("alice").unwrap();
    eventually("one of them is refused", || {
        is_refused("twin") || is_refused("alice")
    });
}

fn restore_sn1(net: &Net) {
    net.lose("sn1");
    net.ok("sn1: restore ~/backup");
    net.ok("sn1: root-key restore ~/root");
    net.start("sn1").unwrap();
}

fn back_up_sn1(net: &Net) {
    net.ok("sn1: backup ~/backup");
    net.ok("sn1: root-key backup ~/root");
}

#[test]
fn a_restored_supernode_learns_revocations_cards_and_puts_from_its_nodes() {
    let net = network("sn1 alice ann eve desk host", "");
    net.ok("sn1: amend ann --role nurse");
    net.offer("alice", "x", "text", SHARED);
    net.ok("alice: place x --replicas 1");
    back_up_sn1(&net);
    net.stop("eve").unwrap();
    net.stop("alice").unwrap();
    net.put("desk", "alice@o/x", "second");
    net.ok("sn1: revoke eve");
    net.ok("sn1: card create c --role nurse -o ~/c");
    net.ok("sn1: card lend c --to ann");
    restore_sn1(&net);
    net.comes_to_get("desk", "alice@o/x --card ~/c", "second");

    assert!(net.ok("sn1: members").to_string().contains("revoked"));
    assert_eq!(net.put("desk", "alice@o/x", "third")["version"], 3);
    net.ok("sn1: card lost c");
    assert_eq!(net.get("desk", "alice@o/x --card ~/c"), 4);
    net.ok("sn1: card restore ann");
    net.gets("ann", "alice@o/x", b"third");
}

#[test]
fn a_network_policy_set_after_a_restore_outranks_those_that_were_forgotten() {
    let net = network("sn1 alice bob", "role 'staff'");
    net.ok("sn1: amend bob --role guest");
    net.offer(
        "alice",
        "x",
        "text",
        "access { permit get when \"staff\" in subject.roles }",
    );
    back_up_sn1(&net);
    net.set_policy("sn1", "role \"staff\" role \"forgotten\"");
    for node in ["alice", "bob"] {
        net.stop(node).unwrap();
    }
    restore_sn1(&net);
    net.set_policy("sn1", "role \"staff\" role \"guest\" inherits \"staff\"");
    for node in ["alice", "bob"] {
        net.start(node).unwrap();
    }
    net.gets("bob", "alice@o/x", b"text");
}

#[test]
fn two_network_policies_with_one_number_are_reported() {
    let net = network("sn1 alice", "role 'staff'");
    net.snapshot("sn1");
    net.attached("alice");
    net.set_policy("sn1", "role \"forgotten\"");
    net.stop("alice").unwrap();
    net.roll_back("sn1");
    net.start("sn1").unwrap();
    net.set_policy("sn1", "role \"wanted\"");
    net.start("alice").unwrap();
    assert!(
        net.troubles("sn1")
            .contains("two different network policies")
    );
    net.set_policy("sn1", "role \"wanted\"");
    assert!(!net.troubles("sn1").contains("network policies"));
}

#[test]
fn clocks_that_ran_ahead_and_were_put_right_lock_nobody_out_and_refill_nothing() {
    let net = network("sn1 alice bob", "");
    net.offer("alice", "free", "text", OPEN);
    // The period ends in 2069, and the certificates last longer.
    net.offer(
        "alice",
        "once",
        "text",
        "access { permit get limit 1 uses per 36500d }",
    );
    net.offer(
        "alice",
        "kept",
        "text",
        "access { permit get keep \"watch\" every 1h }",
    );
    net.ok("sn1: certify sn1 --valid-for 73000d");
    assert_eq!(net.get("bob", "alice@o/once"), 0);
    for offset in ["36500d", "0s"] {
        net.set_clocks(&["sn1", "alice", "bob"], offset);
        net.comes_to_get("bob", "alice@o/free", "text");
        if offset != "0s" {
            net.ok("bob: confirm watch");
        }
    }
    net.fails(4, "quota", "bob: get alice@o/once -o ~/again");
    net.fails(
        4,
        "has not been kept up",
        "bob: get alice@o/kept -o ~/again",
    );
}

#[test]
fn a_replica_that_a_hosts_rollback_loses_is_made_again() {
    let net = network("sn1 alice host", "");
    net.snapshot("host");
    net.offer("alice", "x", "REPLICA", OPEN);
    net.ok("alice: place x --replicas 1");
    net.until("sn1: status", |status| status["items_under_repair"] == 0);
    net.roll_back("host");
    net.start("host").unwrap();
    eventually("the host has it again", || net.stores("host", "REPLICA"));
}

#[test]
fn what_was_changed_alone_before_a_snapshot_is_not_the_latest_word() {
    let net = network("sn1 alice bob", "");
    net.offer("alice", "x", "one", OPEN);
    net.stop("sn1").unwrap();
    let changes = ["remove x", "publish ~/source --policy ~/policy --name y"];
    for change in changes.map(|it| net.spawn(&format!("alice: {it}"))) {
        assert_eq!(change.finish().unwrap().code, 5);
    }
    net.snapshot("alice");
    net.start("sn1").unwrap();
    net.attached("alice");
    net.offer("alice", "x", "two", OPEN);
    net.ok("alice: remove y");
    net.roll_back("alice");
    net.start("alice").unwrap();
    assert_eq!(
        net.ok("bob: versions alice@o/x")["versions"][0]["version"],
        2
    );
    assert_eq!(net.get("bob", "alice@o/y"), 3);
}

#[test]
fn a_store_that_is_newer_than_its_database_loses_nothing() {
    let net = network("sn1 alice", "");
    net.offer("alice", "x", "one", OPEN);
    net.snapshot("alice");
    net.offer("alice", "x", "two", OPEN);
    net.stop("alice").unwrap();
    let database = |folder: &str| net.dir().join(folder).join("node.redb");
    std::fs::copy(database(".snapshot"), database("alice")).unwrap();
    net.start("alice").unwrap();
    net.comes_to_get("alice", "x", "two");
}

#[test]
fn a_running_nodes_snapshot_is_found_out_beside_it_and_at_another_supernode() {
    let net = network("sn1 sn2 alice bob", "");
    net.offer("alice", "x", "one", OPEN);
    net.pause("alice").unwrap();
    net.copy("alice", "twin");
    net.resume("alice").unwrap();
    net.offer("alice", "x", "two", OWNER_ONLY);
    net.set("twin", "supernode = 'sn2'");
    net.start("twin").unwrap();
    assert!(net.troubles("twin").contains("another daemon is running"));
    net.gets("alice", "x", b"two");
    net.stop("alice").unwrap();
    net.attached("twin");
    assert_eq!(net.get("bob", "alice@o/x"), 3);
}

#[test]
fn a_new_key_for_a_rolled_back_folder_reopens_and_loses_nothing() {
    let net = network("sn1 alice bob host", "");
    net.offer("alice", "placed", "one", OPEN);
    net.offer("alice", "unplaced", "one", OPEN);
    net.ok("alice: place placed --replicas 1");
    net.snapshot("alice");
    net.offer(
        "alice",
        "placed",
        "two",
        &format!("{OWNER_ONLY} placement {{ permit }}"),
    );
    net.set_policy("alice --item unplaced", OWNER_ONLY);
    net.roll_back("alice");
    assert!(net.rekey("alice").contains("closed"));
    assert_eq!(
        [
            net.get("bob", "alice@o/placed"),
            net.get("bob", "alice@o/unplaced")
        ],
        [3, 3]
    );
    net.comes_to_get("alice", "placed", "two");
}

#[test]
fn removing_the_only_version_that_a_rolled_back_node_knows_spares_the_later_ones() {
    let net = network("sn1 alice host", "");
    net.offer("alice", "x", "one", OPEN);
    net.ok("alice: place x --replicas 1");
    net.snapshot("alice");
    net.offer("alice", "x", "two", OPEN);
    net.roll_back("alice");
    net.stop("sn1").unwrap();
    net.start("alice").unwrap();
    net.exits(5, "alice: remove x --version 1");
    net.start("sn1").unwrap();
    net.comes_to_get("alice", "x", "two");
    assert_eq!(net.get("alice", "x --version 1"), 3);
}

fn add_sn2(net: &Net, options: &str) {
    let ticket = net.ticket(&format!("sn1: invite sn2 --supernode --org o {options}"));
    net.ok(&format!("sn2: join {ticket} --listen /ip4/127.0.0.1/tcp/0"));
    net.start("sn2").unwrap();
}

#[test]
fn a_restored_node_asks_a_supernode_that_came_after_its_backup() {
    let net = network("sn1 alice", "");
    net.offer("alice", "x", "one", OPEN);
    net.ok("alice: backup ~/backup");
    add_sn2(&net, "");
    net.stop("alice").unwrap();
    net.set("alice", "supernode = 'sn2'");
    net.start("alice").unwrap();
    net.until("alice: status", |status| status["supernode"] == "sn2@o");
    net.offer("alice", "x", "two", OPEN);
    net.ok("sn2: amend alice --role staff");
    net.ok("twin: restore ~/backup");
    net.start("twin").unwrap();
    assert!(net.troubles("twin").contains("another daemon is running"));
    net.stop("alice").unwrap();
    net.attached("twin");
    assert_eq!(net.offer("twin", "x", "three", OPEN)["version"], 3);
}

#[test]
fn a_restored_node_tells_a_supernode_that_is_restored_after_it_everything() {
    let net = network("sn1 alice bob", "");
    net.offer("alice", "x", "one", OPEN);
    net.ok("alice: backup ~/alices");
    (0..8).for_each(|_| net.set_policy("alice --item x", OPEN));
    back_up_sn1(&net);
    net.lose("alice");
    net.ok("alice: restore ~/alices");
    net.start("alice").unwrap();
    net.offer("alice", "new", "text", OPEN);
    restore_sn1(&net);
    net.comes_to_get("bob", "alice@o/new", "text");
}

#[test]
fn a_backup_from_before_other_voters_joined_does_not_overrule_them() {
    let net = network("sn1 alice bob", "");
    let once = format!("access {{ permit get limit 1 uses {EVER} }}");
    net.offer("alice", "once", "text", &once);
    net.offer("alice", "free", "text", OPEN);
    back_up_sn1(&net);
    add_sn2(&net, "--voter");
    net.until("sn1: doctor", |it| it.to_string().contains("2 voters"));
    assert_eq!(net.get("bob", "alice@o/once"), 0);
    restore_sn1(&net);
    eventually("it stays out of the ledger", || {
        net.troubles("sn1").contains("voted with sn2@o")
    });
    net.stop("sn2").unwrap();
    net.ok("sn1: certify sn2");
    net.comes_to_get("bob", "alice@o/free", "text");
    net.fails(
        5,
        "stays out of the ledger",
        "bob: get alice@o/once -o ~/again",
    );
}

#[test]
fn what_a_restored_supernode_signs_outranks_what_it_has_forgotten_but_finds_no_lost_card() {
    let net = network("sn1 alice bob", "");
    let for_nurses = "access { permit get when \"nurse\" in subject.roles }";
    net.offer("alice", "x", "text", for_nurses);
    net.ok("sn1: card create c --role nurse --visitor -o ~/c");
    back_up_sn1(&net);
    for change in [
        "amend bob --role clerk",
        "amend bob --role nurse",
        "card lost c",
    ] {
        net.ok(&format!("sn1: {change}"));
    }
    net.ok("sn1: certify sn1 --vouch-for east");
    net.comes_to_get("bob", "alice@o/x", "text");
    net.stop("alice").unwrap();
    net.stop("bob").unwrap();
    restore_sn1(&net);
    net.ok("sn1: amend bob --role porter");
    net.ok("sn1: certify sn1 --vouch-for west");
    for change in ["lend c --to bob", "return c", "lend c --to bob"] {
        net.ok(&format!("sn1: card {change}"));
    }
    net.start("alice").unwrap();
    net.start("bob").unwrap();
    assert_eq!(
        [
            net.get("bob", "alice@o/x"),
            net.get("bob", "alice@o/x --card ~/c")
        ],
        [3, 4]
    );
    net.fails(4, "is lost", "sn1: card return c");
    let certified = net.ok("sn1: certify sn1")["done"].to_string();
    assert!(
        certified.contains("west") && !certified.contains("east"),
        "{certified}"
    );
}

#[test]
fn a_revoked_member_cannot_return_on_a_ticket_that_another_supernode_gave() {
    let net = network("sn1 sn2", "");
    let spare = net.ticket("sn2: invite eve");
    net.enrol("sn1", "eve", "");
    net.ok("sn1: revoke eve");
    net.fails(4, "ticket", &format!("again: join {spare}"));
    net.ok(&format!("again: join {}", net.ticket("sn2: invite eve")));
}

#[test]
fn a_restored_supernode_relearns_what_a_retired_one_revoked() {
    let members = ["ann", "ben", "cat", "dan", "eve", "fay"];
    let net = network("sn1 alice", "");
    members.iter().for_each(|it| net.enrol("sn1", it, ""));
    back_up_sn1(&net);
    add_sn2(&net, "");
    // A node keeps revocations in the order of their keys, which are random.
    for member in members {
        net.ok(&format!("sn2: revoke {member}"));
    }
    net.ok("sn1: retire sn2");
    net.kill("sn2").unwrap();
    restore_sn1(&net);
    net.until("sn1: members", |it| {
        it.to_string().matches("\"revoked\"").count() == members.len()
    });
}

#[test]
fn two_keys_that_a_restore_lets_share_a_name_are_reported() {
    let net = network("sn1", "");
    back_up_sn1(&net);
    net.enrol("sn1", "bob", "");
    restore_sn1(&net);
    net.ok(&format!("other: join {}", net.ticket("sn1: invite bob")));
    assert!(!net.troubles("sn1").contains("bob@o"));
    net.start("bob").unwrap();
    assert!(net.troubles("sn1").contains("bob@o has more than one key"));
}

#[test]
fn a_loan_that_a_wrong_clock_dated_ahead_reaches_a_node_that_was_away() {
    let net = network("sn1 alice bob", "");
    net.offer("alice", "x", "text", OPEN);
    net.stop("alice").unwrap();
    net.set_clocks(&["sn1", "bob"], "5d");
    net.lend("sn1", "c", "bob");
    net.set_clocks(&["sn1", "bob"], "0s");
    net.start("alice").unwrap();
    net.comes_to_get("bob", "alice@o/x --card ~/c", "text");

    net.ok("sn1: card return c");
    net.ok("sn1: card lend c --to bob");
    let loans = net.ok("sn1: card history c");
    let (begin, now) = (
        &loans["loans"][1]["begin"],
        phera_net::Clock::default().now(),
    );
    let day = |time: &str| time[.."2001-01-01".len()].to_owned();
    assert!(
        day(begin.as_str().unwrap()) <= day(&now.to_string()),
        "{loans}"
    );
}

#[test]
fn a_restored_supernode_does_not_build_on_a_profile_that_it_knows_to_be_old() {
    let net = network("sn1 alice bob", "");
    net.ok("sn1: amend bob --role nurse");
    back_up_sn1(&net);
    net.stop("bob").unwrap();
    net.ok("sn1: amend bob --drop-role nurse");
    restore_sn1(&net);
    net.until("alice: search", |found| found["complete"] == true);
    net.fails(
        5,
        "lost the newest credential",
        "sn1: amend bob --attr desk=2",
    );
    net.write("members.csv", "name,roles\nbob,clerk\n");
    net.ok("sn1: import ~/members.csv");
    net.start("bob").unwrap();
    net.attached("bob");
    let members = net.ok("sn1: members").to_string();
    assert!(
        members.contains("clerk") && !members.contains("nurse"),
        "{members}"
    );
}

#[test]
fn a_switch_that_a_wrong_clock_dated_ahead_does_not_undo_a_later_throw() {
    let net = network("sn1 sn2", "env role 'incident' switch");
    for supernode in ["sn1", "sn2"] {
        net.ok(&format!("sn1: certify {supernode} --switch incident"));
    }
    net.stop("sn2").unwrap();
    net.set_clocks(&["sn1"], "5d");
    net.ok("sn1: switch incident on");
    net.stop("sn1").unwrap();
    net.start("sn2").unwrap();
    net.ok("sn2: switch incident off");
    net.set("sn1", "clock_offset = '0s'");
    net.start("sn1").unwrap();
    assert!(net.troubles("sn1").contains("set it again"));
    net.ok("sn1: switch incident off");
    assert!(!net.troubles("sn1").contains("set it again"));
    assert_eq!(net.ok("sn2: switch")["switches"][0]["on"], false);
}
