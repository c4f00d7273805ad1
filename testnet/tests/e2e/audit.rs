//! What is recorded, who may read it, and whether tampering shows.

use std::fs;

use serde_json::{Value, json};

use crate::roles::{for_role, staffed};
use crate::support::{Net, files_under, wait_for_progress};

/// Each event as `subject action kind decision`.
fn told(net: &Net, command: &str) -> Vec<String> {
    let words = |event: &Value| {
        ["subject", "action", "kind", "decision"].map(|it| event[it].as_str().unwrap().to_owned())
    };
    let events = net.ok(command)["events"].clone();
    events
        .as_array()
        .unwrap()
        .iter()
        .map(|event| words(event).join(" "))
        .collect()
}

#[test]
fn decisions_grants_transfers_stops_and_changes_are_recorded_and_seen_by_whom_they_concern() {
    let net = staffed("");
    net.publish("owner", "x", 16 << 20, &for_role("lead"));
    net.publish("owner", "y", 10, "access { permit list }");
    net.publish("bob", "own", 10, "access { permit get }");
    net.ok("ann: get bob@unimi/own -o ~/own");
    net.ok("bob: search secret-word");
    net.exits(3, "bob: get owner@vu/x -o ~/no");
    net.exits(4, "bob: get owner@vu/y -o ~/no");
    let get = net.spawn("ann: get owner@vu/x -o ~/out --limit-rate 100KB");
    wait_for_progress(&net, "ann");
    net.ok("sn1: revoke ann");
    assert_eq!(get.finish().unwrap().code, 4);
    net.until("owner: status", |status| status["sending"] == 0);

    let of_x = [
        "owner@vu publish admin permit",
        "bob@unimi get decision deny",
        "ann@unimi get grant permit",
        "ann@unimi get transfer permit",
        "ann@unimi get stop deny",
    ];
    assert_eq!(told(&net, "owner: audit --item x"), of_x);
    assert_eq!(told(&net, "sn2: audit --item owner@vu/x"), of_x);
    // Bob's operator learns no more than Bob did of an item that is hidden from him.
    assert_eq!(told(&net, "sn1: audit --item owner@vu/x"), of_x[2..]);
    let of_bob = told(&net, "sn1: audit --member bob");
    let actions: Vec<_> = of_bob
        .iter()
        .map(|it| it.split(' ').nth(1).unwrap())
        .collect();
    assert_eq!(
        actions,
        ["invite", "join", "start", "publish", "search", "get"]
    );
    assert!(
        told(&net, "sn1: audit --member ann").contains(&"ann@unimi revoke admin permit".into())
    );
    assert!(!net.ok("sn1: audit").to_string().contains("secret-word"));
    assert!(!net.ok("sn2: audit").to_string().contains("bob@unimi/own"));

    let bobs = net.ok("bob: audit")["events"].clone();
    assert!(
        bobs.as_array()
            .unwrap()
            .iter()
            .all(|it| it["item"] == "bob@unimi/own")
    );
    assert_eq!(
        told(&net, "bob: audit --member ann@unimi --host bob@unimi").len(),
        3
    );
    net.fails(4, "only owner@vu", "bob: audit --item owner@vu/x");
    assert_eq!(told(&net, "sn2: audit --until 2020-01-01"), [""; 0]);
    assert_eq!(
        told(&net, "sn2: audit --item owner@vu/x --since 1h --limit 2"),
        of_x[3..]
    );

    net.kill("sn2").unwrap();
    let partial = net.ok("sn1: audit");
    assert_eq!(
        (&partial["complete"], &partial["silent"]),
        (&json!(false), &json!(["sn2@vu"]))
    );
}

#[test]
fn a_use_is_told_in_order_though_its_hosts_clock_is_behind() {
    let net = Net::new(
        r#"
        supernode = [{ name = "sn1", org = "unimi" }]
        node = [
          { name = "ann", org = "unimi", settings = { clock_offset = "-18s" } },
          { name = "bob", org = "unimi" },
        ]
        "#,
    );
    let bytes = net.publish("ann", "x", 10, "access { permit get }");
    net.gets("bob", "ann@unimi/x", &bytes);
    net.until("ann: status", |status| status["sending"] == 0);
    assert_eq!(
        told(&net, "ann: audit --member bob@unimi"),
        ["grant", "transfer", "end"].map(|kind| format!("bob@unimi get {kind} permit"))
    );
}

#[test]
fn exports_hold_every_event_and_no_formula() {
    let net = staffed("");
    net.publish("owner", "a;=1+1,\"b\"", 10, "access { permit get }");
    net.exits(4, "sn2: invite x --org unimi");
    net.ok("owner: audit");
    let count = net.ok("sn2: audit --host owner --format jsonl -o ~/a.jsonl")["exported"].clone();
    let lines = String::from_utf8(net.read("a.jsonl")).unwrap();
    let events: Vec<Value> = lines
        .lines()
        .map(|it| serde_json::from_str(it).unwrap())
        .collect();
    assert_eq!(
        (json!(events), json!(events.len())),
        (net.ok("sn2: audit --host owner")["events"].clone(), count)
    );

    net.ok("sn2: audit --format csv -o ~/a.csv");
    let csv = String::from_utf8(net.read("a.csv")).unwrap();
    assert!(
        csv.starts_with("\u{feff}\"time\",") && csv.contains(r#""owner@vu/a;'=1+1,""b""""#),
        "{csv}"
    );
    assert!(csv.contains(r#""x@unimi","invite","","deny""#), "{csv}");
    net.fails(2, "already exists", "sn2: audit --format csv -o ~/a.csv");
}

#[test]
fn verify_finds_tampering_whether_or_not_the_daemon_runs() {
    let net = staffed("");
    let bytes = net.publish("owner", "x", 10, "access { permit get }");
    net.gets("ann", "owner@vu/x", &bytes);
    net.ok("owner: audit");
    for who in ["owner", "sn2"] {
        assert_eq!(net.ok(&format!("{who}: audit verify"))["intact"], true);
        net.kill(who).unwrap();
        assert_eq!(net.ok(&format!("{who}: audit verify"))["intact"], true);
        let folder = net.member(who).unwrap().dir().join("audit");
        let segment = &files_under(&folder).unwrap()[0];
        let sound = fs::read_to_string(segment).unwrap();
        let fault = || net.exits(1, &format!("{who}: audit verify"))["faults"][0]["kind"].clone();
        fs::write(segment, sound.replace("ann@unimi", "bob@unimi")).unwrap();
        assert_eq!(fault(), "altered");
        fs::write(segment, &sound[..sound.find("ann@unimi").unwrap()]).unwrap();
        assert_eq!(fault(), "truncated");
        fs::write(segment, sound).unwrap();
        net.start(who).unwrap();
    }

    // A host that starts its trail afresh cannot erase the events that it gave its supernode.
    net.kill("owner").unwrap();
    fs::remove_dir_all(net.node("owner").dir().join("audit")).unwrap();
    net.start("owner").unwrap();
    net.until("sn2: audit --host owner", |trail| {
        trail["events"]
            .as_array()
            .unwrap()
            .iter()
            .any(|it| it["kind"] == "gap" && it["decision"] == "deny")
    });
    net.exits(1, "owner: audit verify");
    assert!(told(&net, "owner: audit").contains(&"ann@unimi get transfer permit".into()));
}
