//! One command is one use, and only a live permit opens an item's bytes.

use serde_json::{Value, json};

use super::{EVER, OWNER_ONLY, SHARED, WALL, network};
use crate::OPEN;
use crate::support::{Net, assert_failed, eventually, files_under, noise, wait_for_progress};

fn publish_folder(net: &Net, name: &str, size: usize, policy: &str) {
    for file in ["a", "b", "c"] {
        net.write(&format!("dir/{file}"), noise(file, size));
    }
    net.write("policy", policy);
    net.ok(&format!(
        "alice: publish ~/dir --policy ~/policy --name {name}"
    ));
}

/// Leaves `reader` with part of an item.
fn interrupt(net: &Net, reader: &str, item: &str) {
    let get = net.spawn(&format!(
        "{reader}: get {item} -o ~/unfinished --limit-rate 300KB"
    ));
    wait_for_progress(net, reader);
    net.kill(reader).unwrap();
    drop(get);
    net.start(reader).unwrap();
}

/// The kinds of the events of bob's gets, once `ends` of them have ended.
fn kinds(net: &Net, item: &str, ends: usize) -> Vec<String> {
    let kinds = |trail: &Value| {
        let events = trail["events"].as_array().unwrap().iter();
        Vec::from_iter(events.map(|it| it["kind"].as_str().unwrap().to_owned()))
    };
    let has_ended = |trail: &Value| kinds(trail).iter().filter(|it| *it == "end").count() >= ends;
    kinds(&net.until(
        &format!("alice: audit --item {item} --member bob@o"),
        has_ended,
    ))
}

#[test]
fn bytes_that_one_card_left_at_a_desk_are_no_use_to_another() {
    let net = network("sn1 alice ann bob desk", WALL);
    net.lend("sn1", "anns", "ann");
    net.lend("sn1", "bobs", "bob");
    publish_folder(&net, "d --dataset a", 1_000_000, OPEN);
    net.offer("alice", "y --dataset notes", "unwalled", OPEN);
    net.offer("desk", "rival --dataset b", "b", OPEN);
    assert_eq!(net.get("bob", "desk@o/rival"), 0);

    assert_eq!(net.get("desk", "alice@o/d/typo --card ~/anns"), 3);
    net.has_no_unfinished_get("desk");
    assert_eq!(
        net.ok("desk: usage --card ~/anns")["wall"]["granted"],
        json!([])
    );

    interrupt(&net, "desk", "alice@o/d --card ~/anns");
    for path in ["d", "d/a", "d/typo"] {
        net.fails(
            4,
            "Chinese wall",
            &format!("desk: get alice@o/{path} --card ~/bobs -o ~/leak"),
        );
    }
    let got = net.ok("desk: get alice@o/d --card ~/anns -o ~/whole");
    assert!(got["resumed"].as_u64() > Some(0));
}

#[test]
fn a_reader_that_is_refused_keeps_nothing_of_an_earlier_attempt() {
    let net = network("sn1 alice bob", "");
    net.publish("alice", "x", 3_000_000, OPEN);
    interrupt(&net, "bob", "alice@o/x");
    net.set_policy("alice --item x", "access { permit list }");
    assert_eq!(net.get("bob", "alice@o/x"), 4);
    net.has_no_unfinished_get("bob");
}

#[test]
fn a_use_has_one_event_of_each_kind_however_many_hosts_and_ranges_it_takes() {
    let net = network("sn1 alice bob h1 h2", "");
    publish_folder(&net, "d", 2_500_000, OPEN);
    net.ok("alice: place d --replicas 2");
    net.gets("bob", "alice@o/d/c", &noise("c", 2_500_000));
    assert_eq!(kinds(&net, "d", 1), ["grant", "transfer", "end"]);
    net.offer(
        "alice",
        "empty",
        "",
        &format!("access {{ permit get limit 1 uses {EVER} }}"),
    );
    net.gets("bob", "alice@o/empty", b"");
    assert_eq!(kinds(&net, "empty", 1), ["grant", "transfer", "end"]);
    assert_eq!(net.get("bob", "alice@o/empty"), 4);
}

#[test]
fn a_path_in_a_folder_is_one_use_and_a_mistyped_one_is_none() {
    let net = network("sn1 alice bob", "");
    let paid_after = "mutable subject.credit = 1
        access { permit get while ledger.subject.credit >= 1 update ledger.subject.credit -= 1 after }";
    publish_folder(&net, "paid", 100_000, paid_after);
    net.gets("bob", "alice@o/paid/c", &noise("c", 100_000));
    assert_eq!(kinds(&net, "paid", 1), ["grant", "transfer", "end"]);
    net.fails(4, "`while`", "bob: get alice@o/paid/b -o ~/again");

    publish_folder(
        &net,
        "once",
        100_000,
        &format!("access {{ permit get limit 1 uses {EVER} }}"),
    );
    net.fails(3, "has no typo", "bob: get alice@o/once/typo -o ~/typo");
    net.gets("bob", "alice@o/once/b", &noise("b", 100_000));
    for path in ["b", "typo"] {
        net.fails(
            4,
            "quota",
            &format!("bob: get alice@o/once/{path} -o ~/again"),
        );
    }

    publish_folder(
        &net,
        "exact",
        100_000,
        &format!("access {{ permit get limit 300 KB {EVER} }}"),
    );
    net.ok("bob: get alice@o/exact -o ~/whole");
}

#[test]
fn a_resumed_get_fits_the_quota_and_the_credit_that_an_unbroken_one_would() {
    let net = network("sn1 alice bob", "");
    let policy = |limit| {
        format!(
            "mutable subject.credit = 1
             access {{ permit get limit {limit} {EVER} limit 1 uses {EVER}
                       while ledger.subject.credit >= 1 update ledger.subject.credit = 0 after }}"
        )
    };
    let bytes = net.publish("alice", "x", 3_000_000, &policy("3 MB"));
    interrupt(&net, "bob", "alice@o/x");
    net.gets("bob", "alice@o/x", &bytes);
    assert_eq!(net.get("bob", "alice@o/x"), 4);

    net.ok("alice: adjust credit --of bob@o --set 1");
    publish_folder(&net, "d", 3_000_000, &policy("3 MB"));
    interrupt(&net, "bob", "alice@o/d/b");
    net.gets("bob", "alice@o/d/b", &noise("b", 3_000_000));
}

#[test]
fn a_reader_whose_item_is_removed_keeps_none_of_it() {
    let net = network("sn1 alice bob", "");
    let metered = format!("access {{ permit get limit 1 GB {EVER} }}");
    for (name, policy) in [("free", OPEN), ("metered", &metered)] {
        net.publish("alice", name, 8_000_000, policy);
        let get = net.spawn(&format!(
            "bob: get alice@o/{name} -o ~/x --limit-rate 300KB"
        ));
        wait_for_progress(&net, "bob");
        net.ok(&format!("alice: remove {name}"));
        assert_failed(&get.finish().unwrap(), 4, "removed");
        net.has_no_unfinished_get("bob");
    }
    publish_folder(&net, "d", 3_000_000, &metered);
    interrupt(&net, "bob", "alice@o/d/a");
    net.ok("alice: remove d");
    assert_eq!(net.get("bob", "alice@o/d/a"), 3);
    net.has_no_unfinished_get("bob");
}

#[test]
fn a_reader_that_is_stopped_keeps_nothing_of_other_versions_that_are_refused_too() {
    let net = network("sn1 alice bob", "");
    for (name, change) in [
        ("a", "remove a"),
        ("b", "policy set ~/closed --item b"),
        ("c", "remove c --version 2"),
    ] {
        net.write("closed", OWNER_ONLY);
        net.publish("alice", name, 8_000_000, OPEN);
        interrupt(&net, "bob", &format!("alice@o/{name}"));
        net.publish("alice", name, 9_000_000, OPEN);
        let get = net.spawn(&format!(
            "bob: get alice@o/{name} -o ~/x --limit-rate 300KB"
        ));
        let unfinished = || {
            let files = files_under(&net.node("bob").dir().join("partial")).unwrap_or_default();
            files.iter().filter(|it| it.ends_with("data")).count()
        };
        eventually("both gets have begun", || unfinished() == 2);
        net.ok(&format!("alice: {change}"));
        assert_ne!(get.finish().unwrap().code, 0);
        eventually("only what may be resumed is left", || {
            unfinished() == usize::from(name == "c")
        });
    }
}

#[test]
fn an_owner_cannot_preview_what_another_put_from_behind_a_wall() {
    let net = network("sn1 alice bob carl", WALL);
    let policy = format!("{SHARED} view {{ hide element x when subject.name == \"eve\" }}");
    net.offer("alice", "doc", "<r><x/>hers</r>", &policy);
    net.offer("carl", "a --dataset a", "a", OPEN);
    net.offer("bob", "b --dataset b", "b", OPEN);
    let preview = "alice: preview --item doc --as name=eve";
    net.ok(preview);
    assert_eq!(
        [net.get("bob", "carl@o/a"), net.get("alice", "bob@o/b")],
        [0, 0]
    );
    net.put("bob", "alice@o/doc", "<r><x/>from a</r>");
    net.fails(4, "Chinese wall", preview);
}

#[test]
fn an_interrupted_use_outlasts_a_look_at_one_file_and_a_passing_refusal() {
    let net = network("sn1 alice bob", "");
    let policy = format!(
        "mutable subject.open = 1
         access {{ permit get while ledger.subject.open == 1 limit 2 uses {EVER} limit 4 MB {EVER} }}"
    );
    publish_folder(&net, "d", 1_000_000, &policy);
    interrupt(&net, "bob", "alice@o/d");
    net.gets("bob", "alice@o/d/c", &noise("c", 1_000_000));
    net.fails(4, "quota", "bob: get alice@o/d/b -o ~/b");
    net.ok("alice: adjust open --of bob@o --set 0");
    net.fails(4, "can go on", "bob: get alice@o/d -o ~/whole");
    net.ok("alice: adjust open --of bob@o --set 1");
    net.ok("bob: get alice@o/d -o ~/whole");
    net.has_no_unfinished_get("bob");
}

#[test]
fn a_reader_keeps_nothing_that_a_view_or_another_roles_refusal_now_hides() {
    let net = network("sn1 alice bob", "");
    let document = format!("<d><a>open</a><b>{}</b></d>", "SECRET ".repeat(400_000));
    net.offer("alice", "x", &document, OPEN);
    interrupt(&net, "bob", "alice@o/x");
    net.set_policy(
        "alice --item x",
        &format!("{OPEN} view {{ hide element b }}"),
    );
    assert_eq!(net.get("bob", "alice@o/x"), 0);
    net.has_no_unfinished_get("bob");

    net.ok("sn1: amend bob --role nurse");
    net.publish("alice", "y", 3_000_000, OPEN);
    interrupt(&net, "bob", "alice@o/y --role nurse");
    net.ok("alice: remove y");
    assert_eq!(net.get("bob", "alice@o/y"), 3);
    net.has_no_unfinished_get("bob");
}

#[test]
fn a_paid_use_outlasts_a_parallel_get_and_a_raised_quota() {
    let net = network("sn1 alice bob", "");
    let policy = |uses| format!("access {{ permit get limit {uses} uses {EVER} }}");
    publish_folder(&net, "d", 2_000_000, &policy(2));
    let gets = ["a", "b"].map(|it| {
        net.spawn(&format!(
            "bob: get alice@o/d/{it} -o ~/{it} --limit-rate 200KB"
        ))
    });
    let used = |usage: &Value| usage["meters"][0]["used"].clone();
    net.until("bob: usage", |usage| used(usage) == 2);
    net.kill("bob").unwrap();
    drop(gets);
    net.start("bob").unwrap();

    net.set_policy("alice --item d", &policy(5));
    for file in ["a", "b"] {
        net.gets("bob", &format!("alice@o/d/{file}"), &noise(file, 2_000_000));
    }
    assert_eq!(used(&net.ok("bob: usage")), 2);
    net.has_no_unfinished_get("bob");
}

#[test]
fn a_put_that_moves_to_another_host_is_one_use() {
    let net = network("sn1 alice bob host", "");
    let limits = format!("limit 1 uses {EVER} limit 1 MB {EVER}");
    let policy = format!("access {{ permit get permit put {limits} }} placement {{ permit }}");
    net.offer("alice", "x", "hers", &policy);
    net.ok("alice: place x --replicas 1");
    net.write("his", noise("his", 1_000_000));
    let put = net.spawn("bob: put alice@o/x ~/his --limit-rate 500KB");
    eventually("the owner is receiving it", || {
        let incoming = net.node("alice").dir().join("store/incoming");
        !files_under(&incoming).unwrap_or_default().is_empty()
    });
    net.kill("alice").unwrap();
    let put = put.finish().unwrap();
    assert_eq!(put.code, 0, "{put:#?}");
    net.fails(4, "quota", "bob: put alice@o/x ~/source");
}

#[test]
fn a_folders_file_never_stands_in_for_an_item_of_its_name_that_is_out_of_reach() {
    let net = network("sn1 alice bob host", "");
    publish_folder(&net, "d", 10, OPEN);
    net.ok("alice: place d --replicas 1");
    net.offer("alice", "d/a", "the item", OPEN);
    net.ok("alice: place d/a --replicas 0");
    net.stop("alice").unwrap();
    assert_eq!(
        [net.get("bob", "alice@o/d/a"), net.get("bob", "alice@o/d/b")],
        [5, 0]
    );
}

#[test]
fn a_get_that_outlasts_a_publish_is_still_one_use() {
    let net = network("sn1 alice bob", "");
    net.publish("alice", "x", 2_000_000, OPEN);
    let get = net.spawn("bob: get alice@o/x -o ~/x --limit-rate 700KB");
    wait_for_progress(&net, "bob");
    net.offer("alice", "x", "next", OPEN);
    assert_eq!(get.finish().unwrap().code, 0);
    assert_eq!(kinds(&net, "x", 1), ["grant", "transfer", "end"]);
}
