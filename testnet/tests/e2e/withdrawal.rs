//! Withdrawn means withdrawn. Grants last an hour here unless a test says otherwise, so only the
//! withdrawal itself can end a transfer.

use phera_testnet::Running;
use serde_json::json;

use crate::support::{Net, assert_failed, eventually, items, texts, wait_for_progress};
use crate::{OPEN, consortium, placed_at};

const RESEARCHERS: &str = "access { permit get when \"researcher\" in subject.roles } placement { permit when host.name == \"h1\" }";

/// Bob, reading for minutes from h1, which is behind another supernode than he and the owner.
fn slow_get(settings: &str) -> (Net, Running) {
    let net = consortium(settings);
    net.publish("alice", "x", 16 << 20, RESEARCHERS);
    net.ok("alice: place x --replicas 1");
    net.set_policy("bob", "sources { permit when host.name == \"h1\" }");
    let get = net.spawn("bob: get alice@unimi/x -o ~/out --limit-rate 100KB");
    wait_for_progress(&net, "bob");
    (net, get)
}

#[test]
fn each_kind_of_withdrawal_stops_a_running_transfer() {
    let withdrawals: [fn(&Net); 7] = [
        |net| drop(net.ok("sn1: revoke bob")),
        |net| drop(net.ok("sn1: amend bob --drop-role researcher")),
        |net| drop(net.ok("sn1: revoke alice")),
        |net| drop(net.ok("alice: remove x")),
        |net| {
            net.set_policy(
                "alice --item x",
                &RESEARCHERS.replace("researcher", "surgeon"),
            )
        },
        |net| net.set_policy("h1", "hosting { permit } serving { deny }"),
        |net| net.set_policy("bob", "sources { deny }"),
    ];
    for (withdraw, recheck) in withdrawals
        .into_iter()
        .zip([true, false].into_iter().cycle())
        .chain([(withdrawals[4], false)])
    {
        let (net, get) = slow_get(&format!("grant_life = '1h', recheck = {recheck}"));
        withdraw(&net);
        net.until("h1: status", |status| status["sending"] == 0);
        assert_failed(&get.finish().unwrap(), 4, "");
        assert!(!net.path("out").exists() && net.stored_files("bob").is_empty());
    }
}

#[test]
fn a_credential_that_runs_out_stops_a_running_transfer() {
    let (net, get) = slow_get("grant_life = '1h', credential_life = '8s'");
    // Bob moves to sn2, which may not renew for his organisation.
    net.kill("sn1").unwrap();
    net.until("h1: status", |status| status["sending"] == 0);
    assert_failed(&get.finish().unwrap(), 4, "expired");
}

#[test]
fn a_host_that_is_cut_off_stops_when_the_grant_ends() {
    let (net, get) = slow_get("grant_life = '3s'");
    ["sn1", "sn2"]
        .iter()
        .for_each(|name| net.pause(name).unwrap());
    net.until("h1: status", |status| status["sending"] == 0);
    assert_eq!(get.finish().unwrap().code, 5);
}

#[test]
fn whoever_was_down_catches_up_before_serving() {
    let net = consortium("");
    let bytes = net.publish("alice", "tightened", 10, &placed_at(&["h1"]));
    net.publish("alice", "removed", 10, &placed_at(&["h1"]));
    ["tightened", "removed"]
        .iter()
        .for_each(|name| drop(net.ok(&format!("alice: place {name} --replicas 1"))));
    ["h1", "h2", "sn2"]
        .iter()
        .for_each(|name| net.kill(name).unwrap());

    net.set_policy("alice --item tightened", "access { permit get when subject.name == \"h3\" } placement { permit when host.name == \"h1\" }");
    assert_eq!(
        texts(&net.ok("alice: remove removed")["unreached"]),
        ["h1@vu", "sn2@vu"]
    );
    net.ok("sn1: revoke h2@vu");
    net.kill("alice").unwrap();
    net.start("sn2").unwrap();
    // From here on, sn2 is on its own with what it has learnt.
    net.kill("sn1").unwrap();
    ["h1", "h2"]
        .iter()
        .for_each(|name| drop(net.start(name).unwrap()));

    assert_eq!(items(&net.ok("h1: ls")), ["alice@unimi/tightened"]);
    assert!(items(&net.ok("bob: search")).is_empty());
    net.gets("h3", "alice@unimi/tightened", &bytes);
    net.fails(4, "revoked", "h2: search");
}

#[test]
fn a_revoked_host_is_no_longer_offered_and_is_replaced_at_once() {
    let net = consortium("repair_grace = '1h'");
    net.publish("alice", "x", 10, &placed_at(&["h1"]));
    net.ok("alice: place x --replicas 1");
    net.set_policy("alice --item x", &placed_at(&["h1", "h3"]));
    net.ok("sn2: revoke h1");
    assert!(!texts(&net.ok("bob: search")["items"][0]["hosts"]).contains(&"h1@vu"));
    net.until("alice: status x", |status| {
        status["hosts"] == json!(["h3@unimi"])
    });
}

#[test]
fn only_a_voucher_or_the_root_revokes() {
    let net = consortium("");
    net.fails(4, "may not vouch", "sn2: revoke alice@unimi");
    net.fails(3, "not a member", "sn1: revoke nobody@unimi");
    net.ok("alice: search");
    net.ok("sn1: revoke h1@vu");
    net.fails(4, "revoked", "h1: search");
}

#[test]
fn a_supernode_out_of_touch_with_the_voters_stops_granting() {
    let net = consortium("max_isolation = '2s'");
    let bytes = net.publish("h1", "x", 10, OPEN);
    net.kill("sn1").unwrap();
    eventually("sn2 stops granting", || {
        net.run("h2: get h1@vu/x -o ~/got --force").code == 5
    });
    net.kill("sn2").unwrap();
    net.start("sn2").unwrap();
    net.fails(5, "out of touch", "h2: get h1@vu/x -o ~/other");
    net.until("h2: search", |found| items(found) == ["h1@vu/x"]);

    net.start("sn1").unwrap();
    net.until("sn2: status", |status| status["warnings"] == json!([]));
    net.gets("h2", "h1@vu/x", &bytes);
}

#[test]
fn each_change_names_only_those_that_it_has_missed_itself() {
    let net = consortium("");
    for name in ["placed", "unplaced"] {
        net.publish("alice", name, 10, &placed_at(&["h3"]));
    }
    net.ok("alice: place placed --replicas 1");
    net.kill("sn2").unwrap();
    let withdrawn = net.ok("alice: place placed --replicas 0");
    assert!(
        texts(&withdrawn["unreached"]).contains(&"sn2@vu"),
        "{withdrawn}"
    );
    assert_eq!(net.ok("alice: remove unplaced")["unreached"], json!([]));
}
