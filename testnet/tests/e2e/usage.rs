//! Usage control: authorizations, obligations and conditions, before and during use.

use phera_testnet::Running;
use serde_json::{Value, json};

use crate::support::{Net, assert_failed, items, wait_for_progress};
use crate::{PAIR, consortium};

/// A period that no test run straddles.
const EVER: &str = "per 36500d";

fn slow_get(net: &Net, reader: &str) -> Running {
    let get = net.spawn(&format!(
        "{reader}: get alice@unimi/x -o ~/{reader} --limit-rate 200KB"
    ));
    wait_for_progress(net, reader);
    get
}

fn settled(net: &Net, member: &str) -> Value {
    net.until(&format!("{member}: usage"), |usage| {
        usage["running"] == json!([])
    })
}

#[test]
fn a_broken_transfer_is_charged_for_what_was_sent_and_a_resumed_one_for_its_size() {
    let net = Net::new(PAIR);
    let bytes = net.publish(
        "alice",
        "x",
        8_000_000,
        &format!("access {{ permit get limit 12 MB {EVER} by subject limit 2 uses {EVER} }}"),
    );
    let used = |unit: &str| {
        let usage = settled(&net, "bob");
        usage["meters"]
            .as_array()
            .unwrap()
            .iter()
            .find(|meter| meter["unit"] == unit)
            .unwrap()["used"]
            .as_u64()
            .unwrap()
    };
    for victim in ["bob", "alice"] {
        let (before, get) = (
            net.ok("bob: usage")["meters"][0]
                .is_object()
                .then(|| used("bytes")),
            slow_get(&net, "bob"),
        );
        net.until("bob: usage", |usage| {
            usage["running"][0]["sent"].as_u64() > before
        });
        net.kill(victim).unwrap();
        drop(get);
        net.start(victim).unwrap();
        assert!((100_000..4_000_000).contains(&used("bytes")));
    }
    net.gets("bob", "alice@unimi/x", &bytes);
    assert_eq!((used("bytes"), used("uses")), (8_000_000, 1));
    net.fails(4, "12 MB per", "bob: get alice@unimi/x -o ~/again");
    assert!(
        net.ok("bob: explain alice@unimi/x")["rule"]
            .as_str()
            .unwrap()
            .contains("quota")
    );
    net.gets("alice", "x", &bytes);
}

#[test]
fn a_quota_is_one_across_hosts_survives_edits_and_is_seen_only_by_those_it_concerns() {
    let net = consortium("");
    let policy = |uses| {
        format!(
            "access {{ permit get limit {uses} uses {EVER} by subject }} placement {{ permit when host.name == \"h1\" }}"
        )
    };
    let bytes = net.publish("alice", "x", 0, &policy(2));
    net.ok("alice: place x --replicas 1");
    net.gets("bob", "alice@unimi/x", &bytes);
    net.kill("alice").unwrap();
    net.gets("bob", "alice@unimi/x", &bytes);
    net.fails(4, "2 have been made", "bob: get alice@unimi/x -o ~/third");
    net.start("alice").unwrap();
    net.set_policy("alice --item x", &policy(3));
    net.gets("bob", "alice@unimi/x", &bytes);
    net.fails(4, "3 have been made", "bob: get alice@unimi/x -o ~/fourth");
    assert_eq!(
        ["bob", "alice", "h1", "h2"]
            .map(|member| net.ok(&format!("{member}: usage"))["meters"][0]["used"].as_u64()),
        [Some(3), Some(3), None, None]
    );
}

#[test]
fn a_hosts_quota_counts_across_items_and_sends_readers_elsewhere() {
    let net = consortium("");
    net.set_policy(
        "h1",
        &format!("hosting {{ permit }} serving {{ permit limit 150 KB {EVER} by subject.org }}"),
    );
    let bytes =
        ["a", "b"].map(|name| net.publish("alice", name, 100_000, &crate::placed_at(&["h1"])));
    ["a", "b"]
        .iter()
        .for_each(|name| drop(net.ok(&format!("alice: place {name} --replicas 1"))));
    net.kill("alice").unwrap();
    net.gets("bob", "alice@unimi/a", &bytes[0]);
    net.fails(4, "serving", "h3: get alice@unimi/b -o ~/refused");
    assert_eq!(net.ok("h1: usage")["meters"][0]["group"], "unimi");
    net.start("alice").unwrap();
    net.gets("h3", "alice@unimi/b", &bytes[1]);
}

#[test]
fn a_newcomer_is_refused_until_a_crashed_readers_seat_frees_itself() {
    let net = consortium("");
    let bytes = net.publish(
        "alice",
        "x",
        8_000_000,
        "access { permit get limit 1 at once }",
    );
    let _seated = slow_get(&net, "bob");
    net.fails(4, "every seat", "h1: get alice@unimi/x -o ~/refused");
    net.kill("bob").unwrap();
    settled(&net, "alice");
    // A finished get frees its seat before it returns.
    (0..3).for_each(|_| drop(net.gets("h1", "alice@unimi/x", &bytes)));
}

#[test]
fn while_is_rechecked_when_attributes_change_even_at_a_host_that_trusts_grants() {
    let net = consortium("recheck = false, grant_life = '1h'");
    net.publish(
        "alice",
        "x",
        16 << 20,
        "access { permit \"cleared\" get while subject.clearance >= 2 }",
    );
    net.fails(
        4,
        "`while` clause does not hold",
        "bob: get alice@unimi/x -o ~/bob",
    );
    net.ok("sn1: amend bob --attr clearance=2");
    let get = slow_get(&net, "bob");
    net.ok("sn1: amend bob --attr clearance=1");
    assert_failed(
        &get.finish().unwrap(),
        4,
        "`while` clause does not hold (access: rule \"cleared\"",
    );
}

#[test]
fn as_time_passes_while_stops_a_transfer_and_when_does_not() {
    let net = Net::new(&format!("settings = {{ grant_life = '2s' }}\n{PAIR}"));
    let deadline = crate::rogue::now() + std::time::Duration::from_secs(8);
    net.publish(
        "alice",
        "x",
        16 << 20,
        &format!("access {{ permit get while env.now < {deadline} }}"),
    );
    net.publish(
        "alice",
        "y",
        1_200_000,
        &format!("access {{ permit get when env.now < {deadline} }}"),
    );
    let gets = ["x", "y"].map(|name| {
        net.spawn(&format!(
            "bob: get alice@unimi/{name} -o ~/{name} --limit-rate 100KB"
        ))
    });
    let [ongoing, before_only] = gets.map(|get| get.finish().unwrap());
    assert_failed(&ongoing, 4, "`while` clause does not hold");
    assert_eq!(before_only.code, 0, "{before_only:#?}");
    net.fails(3, "does not exist", "bob: get alice@unimi/y -o ~/late");
}

#[test]
fn terms_are_accepted_once_with_a_signature_and_again_if_they_change() {
    let net = Net::new(PAIR);
    let policy =
        |text| format!("terms \"licence\" \"{text}\" access {{ permit get accept \"licence\" }}");
    let bytes = net.publish("alice", "x", 10, &policy("Cite us."));
    net.fails(4, "--accept licence", "bob: get alice@unimi/x -o ~/got");
    net.fails(
        4,
        "--accept licence",
        "bob: get alice@unimi/x -o ~/got --accept other",
    );
    assert_eq!(
        net.ok("bob: terms alice@unimi/x")["terms"],
        json!([{ "author": "alice@unimi", "name": "licence", "text": "Cite us." }])
    );
    net.gets("bob", "alice@unimi/x --accept licence", &bytes);
    net.gets("bob", "alice@unimi/x", &bytes);
    let accepted = net.ok("alice: usage")["accepted"][0].clone();
    assert_eq!(
        (&accepted["subject"], &accepted["key"]),
        (&json!("bob@vu"), &net.ok("bob: status")["key"])
    );
    net.set_policy("alice --item x", &policy("Pay us."));
    net.fails(4, "--accept licence", "bob: get alice@unimi/x -o ~/other");
}

#[test]
fn an_obligation_must_be_kept_up_during_use() {
    let net = Net::new(PAIR);
    net.publish(
        "alice",
        "x",
        16 << 20,
        "access { permit get keep \"watching\" every 4s }",
    );
    net.fails(
        4,
        "phera-node confirm watching",
        "bob: get alice@unimi/x -o ~/bob",
    );
    net.ok("bob: confirm watching");
    let get = net.spawn("bob: get alice@unimi/x -o ~/bob --limit-rate 200KB");
    // At this rate, getting this far takes longer than one confirmation lasts.
    net.until("bob: usage", |usage| {
        net.ok("bob: confirm watching");
        usage["running"][0]["sent"].as_u64() > Some(1_200_000)
    });
    assert_failed(&get.finish().unwrap(), 4, "has not been kept up");
}

#[test]
fn mutable_attributes_change_before_during_and_after_and_belong_to_their_author() {
    let net = consortium("");
    let policy = "mutable subject.credit = 5   mutable item.reads = 0
        access {
          permit get require ledger.subject.credit >= 2  while ledger.subject.credit > 0
            update ledger.subject.credit -= 1 before  update ledger.subject.credit -= 1 per 1 MB  update ledger.item.reads += 1 after
        }";
    let bytes = net.publish("alice", "x", 2_500_000, policy);
    net.publish("h1", "x", 2_500_000, policy);
    // A vouched attribute of the same name is another thing altogether.
    net.ok("sn1: amend bob --attr credit=1000");
    let values = || {
        settled(&net, "alice")["attributes"]
            .as_array()
            .unwrap()
            .iter()
            .map(|row| row["value"].as_i64().unwrap())
            .collect::<Vec<_>>()
    };

    net.gets("bob", "alice@unimi/x", &bytes);
    assert_eq!(values(), [1, 1]);
    net.fails(4, "`require`", "bob: get alice@unimi/x -o ~/bob");
    net.ok("h1: adjust credit --of bob@unimi --add 100");
    net.fails(2, "declares", "bob: adjust credit --of bob@unimi --set 100");
    net.fails(4, "`require`", "bob: get alice@unimi/x -o ~/bob");

    assert_eq!(
        net.ok("alice: adjust credit --of bob@unimi --add 2")["value"],
        3
    );
    net.fails(4, "`while`", "bob: get alice@unimi/x -o ~/bob");
    assert_eq!(values(), [0, 2]);
    net.ok("alice: adjust credit --of bob@unimi --set 50");
    let get = net.spawn("bob: get alice@unimi/x -o ~/bob --limit-rate 10KB");
    net.until("alice: status", |status| status["sending"] == 1);
    net.ok("alice: adjust credit --of bob@unimi --add -60");
    assert_failed(&get.finish().unwrap(), 4, "`while`");
}

#[test]
fn a_stored_limit_holds_when_placements_race_and_sheds_replicas_when_lowered() {
    let net = consortium("");
    let limit = |size: &str| {
        net.set_policy(
            "h1",
            &format!("hosting {{ permit limit {size} stored by owner.org }}"),
        )
    };
    limit("250 KB");
    let owners = ["alice", "bob", "h3"];
    owners
        .iter()
        .for_each(|owner| drop(net.publish(owner, "x", 100_000, &crate::placed_at(&["h1"]))));
    let mut codes = owners
        .map(|owner| net.spawn(&format!("{owner}: place x --replicas 1")))
        .map(|place| place.finish().unwrap().code);
    codes.sort();
    let stored = net.ok("h1: usage")["stored"][0].clone();
    assert_eq!(
        (codes, &stored["group"], &stored["used"]),
        ([0, 0, 6], &json!("unimi"), &json!(200_000))
    );
    limit("150 KB");
    net.until("h1: ls", |held| items(held).len() == 1);
}
