//! One of everything that the release can store, and the check that it is all still there.

use std::fs;

use phera_testnet::library;
use serde_json::{Value, json};

use crate::network::{OUTSIDER, SUPERNODES, assert_refused, get, only_at};
use crate::support::{Net, eventually, noise, texts};
use crate::{OPEN, RELEASED};

const FOR_STAFF: &str = r#"access { permit get, put when "staff" in subject.roles }"#;
const SCAN_SIZE: usize = 300_000;

/// What the network said when the contents were made.
pub(crate) struct Contents {
    /// Commands, each with the JSON that it must go on printing. It may gain fields.
    reports: Vec<(&'static str, Value)>,
    view: Vec<u8>,
    events: Vec<Value>,
    loan_began: Value,
    uses: u64,
}

impl Contents {
    pub(crate) fn make(net: &Net) -> Self {
        make_folder(net);
        make_put(net);
        make_meters(net);
        make_wall(net);
        make_cards(net);
        make_revocation(net);
        let reports = [
            "cyd: versions ann@unimi/trial",
            "ann: versions bob@vu/notes",
            "ann: policy show --item trial",
            "bob: policy show",
            "ann: schema ls",
            "sn3: walls",
        ];
        Self {
            view: make_view(net),
            reports: reports.map(|line| (line, net.ok(line))).into(),
            events: events(net),
            loan_began: loan_began(net),
            uses: 0,
        }
    }

    pub(crate) fn check(&mut self, net: &Net) {
        std::thread::scope(|scope| {
            scope.spawn(|| self.check_records(net));
            scope.spawn(|| self.check_bytes(net));
            check_refusals(net);
        });
        self.check_meter(net);
    }

    fn check_records(&self, net: &Net) {
        for (line, before) in &self.reports {
            let now = net.ok(line);
            assert!(includes(&now, before), "{line}: {before:#} became {now:#}");
        }
        assert_eq!(loan_began(net), self.loan_began);
        let now = events(net);
        for event in &self.events {
            let is_kept = now.iter().any(|kept| includes(kept, event));
            assert!(is_kept, "the trail has lost {event}");
        }
        net.until("ann: status trial", |replicas| {
            texts(&replicas["hosts"]) == ["bob@vu", "cyd@purdue"]
        });
    }

    fn check_bytes(&self, net: &Net) {
        let folder = format!("trial-{}", fastrand::u64(..));
        net.ok(&format!("cyd: get ann@unimi/trial -o ~/{folder}"));
        assert_eq!(net.read(&format!("{folder}/visits.csv")), b"second");
        assert!(net.read(&format!("{folder}/scans/1.bin")) == noise("scan", SCAN_SIZE));
        assert!(net.path(&format!("{folder}/empty")).is_dir());
        let first = get(net, "bob", "ann@unimi/trial/visits.csv --version 1");
        assert_eq!(first.0, b"first");

        assert_eq!(get(net, "ann", "bob@vu/notes").0, b"by cyd");
        assert_eq!(get(net, "ann", "bob@vu/notes --version 1").0, b"by bob");
        assert_eq!(get(net, OUTSIDER, "ann@unimi/red").0, b"red");
        let with_card = get(net, OUTSIDER, "bob@vu/notes --card ~/spare.card");
        assert_eq!(with_card.0, b"by cyd");

        let (view, got) = get(net, "cyd", "ann@unimi/books");
        assert_eq!((&view, &got["hosts"]), (&self.view, &json!(["bob@vu"])));
        assert_eq!(get(net, OUTSIDER, "ann@unimi/books").0, self.view);
    }

    /// One more use must be counted on top of all the earlier ones.
    fn check_meter(&mut self, net: &Net) {
        assert_eq!(get(net, "bob", "cyd@purdue/counted").0, b"counted");
        self.uses += 1;
        assert_eq!(used(net, "bob", "cyd@purdue/counted"), self.uses + 1);
    }
}

/// Verifies a member's whole audit trail, and on a node every stored byte.
pub(crate) fn verify_disk(net: &Net, member: &str) {
    assert_eq!(net.ok(&format!("{member}: audit verify"))["intact"], true);
    if !SUPERNODES.contains(&member) {
        assert_eq!(net.ok(&format!("{member}: scrub"))["damaged"], json!([]));
    }
}

fn check_refusals(net: &Net) {
    assert_refused(net, 3, OUTSIDER, "ann@unimi/trial");
    assert_refused(net, 4, OUTSIDER, "bob@vu/blue");
    assert_refused(net, 4, OUTSIDER, "bob@vu/notes --card ~/unlent.card");
    assert_refused(net, 4, "ann", "cyd@purdue/spent");
    net.exits(3, &format!("{OUTSIDER}: put bob@vu/notes ~/books"));
    net.fails(4, "revoked", "eve: search");
}

pub(crate) fn publish(net: &Net, owner: &str, name: &str, text: &str, policy: &str, options: &str) {
    net.write(&format!("{name}.source"), text);
    net.write(&format!("{name}.policy"), policy);
    net.ok(&format!(
        "{owner}: publish ~/{name}.source --name {name} --policy ~/{name}.policy {options}"
    ));
}

/// How many uses of a metered item the ledger has counted for `reader`.
pub(crate) fn used(net: &Net, reader: &str, item: &str) -> u64 {
    let usage = net.ok(&format!("{reader}: usage"));
    let mut meters = usage["meters"].as_array().unwrap().iter();
    meters.find(|meter| meter["item"] == item).unwrap()["used"]
        .as_u64()
        .unwrap()
}

pub(crate) fn metered(uses: u32) -> String {
    format!("access {{ permit get limit {uses} uses per 36500d by subject }}")
}

fn make_folder(net: &Net) {
    net.write("trial/scans/1.bin", noise("scan", SCAN_SIZE));
    fs::create_dir(net.path("trial/empty")).unwrap();
    let hosts = r#"placement { permit when "staff" in host.roles }"#;
    net.write("policy", format!("{FOR_STAFF} {hosts}"));
    for visits in ["first", "second"] {
        net.write("trial/visits.csv", visits);
        net.ok("ann: publish ~/trial --policy ~/policy --attr year=2026");
        net.ok("ann: place trial --replicas 2");
    }
}

fn make_put(net: &Net) {
    let policy = format!("{FOR_STAFF} {}", only_at("cyd"));
    publish(net, "bob", "notes", "by bob", &policy, "");
    net.ok("bob: place notes --replicas 1");
    net.write("draft", "by cyd");
    net.ok("cyd: put bob@vu/notes ~/draft");
}

fn make_meters(net: &Net) {
    publish(net, "cyd", "spent", "spent", &metered(1), "");
    get(net, "ann", "cyd@purdue/spent");
    publish(net, "cyd", "counted", "counted", &metered(1000), "");
    get(net, "bob", "cyd@purdue/counted");
}

fn make_wall(net: &Net) {
    publish(net, "ann", "red", "red", OPEN, "--dataset red");
    publish(net, "bob", "blue", "blue", OPEN, "--dataset blue");
    get(net, OUTSIDER, "ann@unimi/red");
}

fn make_cards(net: &Net) {
    net.set_release("fay", Some(&RELEASED)).unwrap();
    net.enrol("sn1", "fay", "--role nurse");
    for card in ["spare", "unlent"] {
        net.ok(&format!(
            "sn1: card create {card} --role nurse -o ~/{card}.card"
        ));
    }
    net.ok("sn1: card lend spare --to fay");
}

fn loan_began(net: &Net) -> Value {
    let loan = &net.ok("sn1: card history spare")["loans"][0];
    assert_eq!(loan["member"], "fay@unimi");
    loan["begin"].clone()
}

fn make_revocation(net: &Net) {
    net.set_release("eve", Some(&RELEASED)).unwrap();
    net.enrol("sn3", "eve", "--role staff");
    net.start("eve").unwrap();
    net.ok("sn3: revoke eve");
    eventually("eve has heard", || net.run("eve: search").code == 4);
}

fn make_view(net: &Net) -> Vec<u8> {
    let hidden = r#"view { namespace "urn:example:library" hide type Person }"#;
    net.write("library.xsd", library::SCHEMA);
    net.write("books", library::catalogue(3));
    net.write(
        "policy",
        format!("access {{ permit get }} {} {hidden}", only_at("bob")),
    );
    net.ok("ann: schema add library ~/library.xsd --policy ~/policy");
    net.ok("ann: publish ~/books --schema library --attr via=bob");
    net.ok("ann: place books --replicas 1");
    let (view, _) = get(net, "cyd", "ann@unimi/books");
    let text = String::from_utf8_lossy(&view);
    assert!(text.contains("Atlas 3") && !text.contains("Borrower"));
    view
}

/// What the owner, the supernodes and the hosts recorded about the item that was put.
fn events(net: &Net) -> Vec<Value> {
    let trail = net.ok("bob: audit --item notes --limit 10000");
    assert_eq!(trail["complete"], true, "{trail:#}");
    let events = trail["events"].as_array().unwrap();
    assert!(events.iter().any(|event| event["action"] == "put"));
    events.clone()
}

/// Whether `now` equals `before`, but for fields that it has gained.
fn includes(now: &Value, before: &Value) -> bool {
    match (now, before) {
        (Value::Object(now), Value::Object(before)) => before
            .iter()
            .all(|(name, before)| now.get(name).is_some_and(|now| includes(now, before))),
        (Value::Array(now), Value::Array(before)) => {
            now.len() == before.len() && now.iter().zip(before).all(|(a, b)| includes(a, b))
        }
        _ => now == before,
    }
}
