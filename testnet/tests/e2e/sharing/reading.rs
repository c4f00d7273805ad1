//! `ls`, `cat` and ranges, and what the audit trail says of them.

use std::io::Read;
use std::process::Stdio;

use serde_json::{Value, json};

use crate::OPEN;
use crate::http::Web;
use crate::support::{Net, eventually, noise};

const TOPOLOGY: &str = r#"
policy = 'dataset "a" dataset "b" conflict "a" "b"'
supernode = [{ name = "sn1", org = "unimi" }]
node = [{ name = "alice", org = "unimi" }, { name = "bob", org = "vu" }, { name = "eve", org = "vu" }]
"#;
const EVER: &str = "per 36500d";
const BIG: usize = 3_000_000;

/// `target` is a name, and any further options.
fn publish_trial(net: &Net, target: &str, policy: &str) {
    net.write("trial/readme", "read me");
    net.write("trial/data/big", noise("big", BIG));
    net.write("trial/data/empty", "");
    net.write("policy", policy);
    net.ok(&format!(
        "alice: publish ~/trial --policy ~/policy --name {target}"
    ));
}

/// Each as `path:size`, with a slash after a folder's path.
fn entries(listed: &Value) -> Vec<String> {
    let row = |it: &Value| {
        let slash = if it["kind"] == "folder" { "/" } else { "" };
        format!("{}{slash}:{}", it["path"].as_str().unwrap(), it["size"])
    };
    Vec::from_iter(listed["entries"].as_array().unwrap().iter().map(row))
}

fn sent_by(net: &Net, host: &str) -> u64 {
    Web::of(net, host).metric(r#"phera_transfer_bytes_total{direction="sent"}"#) as u64
}

#[test]
fn ls_lists_a_folder_without_its_files() {
    let net = Net::new(TOPOLOGY);
    net.script("mkdir -p trial/none; echo > note; touch -d 2020-02-03T04:05:06Z note");
    publish_trial(&net, "trial", OPEN);
    let ls = |arguments| entries(&net.ok(&format!("bob: ls alice@unimi/{arguments}")));
    assert_eq!(ls("trial"), ["data/:3000000", "none/:0", "readme:7"]);
    assert_eq!(ls("trial/data/"), ["data/big:3000000", "data/empty:0"]);
    assert_eq!(ls("trial --path ./data//big"), ["data/big:3000000"]);
    assert_eq!(
        ls("trial -R")[..3],
        ["data/:3000000", "data/big:3000000", "data/empty:0"]
    );
    assert!(ls("trial/none").is_empty());
    net.fails(3, "has no nothing", "bob: ls alice@unimi/trial/nothing");
    assert!(sent_by(&net, "alice") < 200_000 && net.stored_files("bob").is_empty());

    // An item wins over a file of the folder, and a file is listed as itself.
    net.ok("alice: publish ~/note --name trial/readme --policy ~/policy");
    let listed = net.ok("bob: ls alice@unimi/trial/readme");
    assert_eq!(entries(&listed), ["readme:1"]);
    assert_eq!(listed["entries"][0]["modified"], "2020-02-03T04:05:06Z");
    assert_eq!(ls("trial --path readme"), ["readme:7"]);
    publish_trial(&net, "trial", OPEN);
    net.fails(
        3,
        "no such version",
        "bob: cat alice@unimi/trial/readme --version 2",
    );
    net.fails(2, "ITEM", "bob: ls -R");
}

#[test]
fn any_name_is_listed_as_text_and_can_be_read() {
    let net = Net::new(TOPOLOGY);
    net.write("open", OPEN);
    let shown = net.script(
        r"mkdir odd; echo 1 > odd/$'a\n\e[31m'; echo 2 > odd/$'b\xff'; echo 3 > odd/$'e\xcc\x81'
          alice publish odd --policy open >&2
          bob cat alice@unimi/odd/$'a\n\e[31m'; bob cat alice@unimi/odd --path $'b\xff'
          bob cat alice@unimi/odd/./$'\xc3\xa9'; bob ls alice@unimi/odd",
    );
    assert!(
        shown.starts_with("1\n2\n3\n") && shown.contains(r"a\n\u{1b}[31m"),
        "{shown}"
    );
    let hex = &net.ok("bob: ls alice@unimi/odd")["entries"][1]["path_bytes"];
    let wanted = json!({ "item": "alice@unimi/odd", "path_bytes": hex });
    assert_eq!(Web::of(&net, "bob").post("/cat", wanted).text(), "2\n");
    net.fails(2, "not a valid item name", "bob: cat alice@unimi/odd/../x");
}

#[test]
fn a_listing_needs_get_and_the_terms_and_spends_nothing() {
    let net = Net::new(TOPOLOGY);
    let policy = format!(
        r#"terms "licence" "Be kind."  mutable subject.paid = 0
        access {{
          permit list when subject.name == "eve"
          permit get when subject.name == "bob" accept "licence" update ledger.subject.paid += 1 before
            limit 1 uses {EVER} limit 7 B {EVER}
        }}"#
    );
    publish_trial(&net, "trial", &policy);
    net.fails(4, "may not get", "eve: ls alice@unimi/trial");
    net.fails(4, "must be accepted", "bob: ls alice@unimi/trial");
    net.ok("bob: ls alice@unimi/trial --accept licence");
    net.ok("bob: ls alice@unimi/trial -R");
    net.fails(2, "is a folder", "bob: cat alice@unimi/trial/data");
    net.fails(
        2,
        "not within",
        "bob: cat alice@unimi/trial/readme --range 7-9",
    );
    let usage = net.ok("bob: usage");
    assert_eq!(
        (&usage["meters"], &usage["attributes"]),
        (&json!([]), &json!([]))
    );

    assert_eq!(net.script("bob cat alice@unimi/trial/readme"), "read me");
    net.fails(4, "quota", "bob: cat alice@unimi/trial/readme");
    assert_eq!(entries(&net.ok("bob: ls alice@unimi/trial")).len(), 2);

    // The names that the node remembers are no use without a permit.
    net.set_policy("alice --item trial", "access { deny }");
    for path in ["trial", "trial/readme", "trial/nothing"] {
        net.fails(3, "does not exist", &format!("bob: ls alice@unimi/{path}"));
    }
}

#[test]
fn a_listing_takes_a_side_of_a_wall_also_through_a_card() {
    let net = Net::new(TOPOLOGY);
    publish_trial(&net, "a --dataset a", OPEN);
    net.write("rival/secret", "b");
    net.ok("eve: publish ~/rival --policy ~/policy --name b --dataset b");
    net.ok("bob: ls alice@unimi/a");
    for line in ["ls eve@vu/b", "ls eve@vu/b/nothing", "cat eve@vu/b/secret"] {
        net.fails(4, "Chinese wall", &format!("bob: {line}"));
    }
    // The owner's node remembers the listing, and the card's borrower is behind the wall.
    net.ok("eve: ls b");
    net.ok("sn1: card create spare --visitor -o ~/spare");
    net.ok("sn1: card lend spare --to bob@vu");
    net.fails(4, "Chinese wall", "eve: ls b --card ~/spare");
    net.ok("eve: ls alice@unimi/a --card ~/spare");
}

#[test]
fn a_range_moves_and_costs_little_more_than_itself() {
    let net = Net::new(TOPOLOGY);
    for number in 0..3000 {
        net.write(&format!("trial/many/{number:0>40}"), "");
    }
    let metered = format!("access {{ permit get limit 100 KB {EVER} }}");
    publish_trial(&net, "free", OPEN);
    publish_trial(&net, "metered", &metered);
    net.write("policy", &metered);
    net.ok("alice: publish ~/trial/data/big --policy ~/policy");
    let big = noise("big", BIG);
    for path in ["free/data/big", "metered/data/big", "big"] {
        let range = |range| {
            net.script(&format!("bob cat alice@unimi/{path} --range {range} > out"));
            net.read("out")
        };
        assert_eq!(range("0-0"), big[..1]);
        // Nor does the listing move a second time.
        let before = sent_by(&net, "alice");
        assert_eq!(range("1000000-1000099"), big[1_000_000..1_000_100]);
        assert!(sent_by(&net, "alice") - before <= 4 << 14, "{path}");
        assert_eq!(range("-10"), big[BIG - 10..]);
    }
    net.fails(4, "quota", "bob: cat alice@unimi/metered/data/big");
    net.script(
        "bob get alice@unimi/free/data/big -o - --range 5- | cmp - <(tail -c +6 trial/data/big)",
    );
    assert_eq!(net.script("bob cat alice@unimi/metered/data/empty"), "");
    net.fails(
        2,
        "ends before it begins",
        "bob: cat alice@unimi/big --range 9-3",
    );
    net.fails(
        2,
        "cat ITEM --range",
        "bob: get alice@unimi/big --range 0-3 -o ~/part",
    );
}

#[test]
fn cat_keeps_pace_with_its_reader_stores_nothing_and_ends_with_its_permission() {
    const SIZE: usize = 48 << 20;
    let net = Net::new(TOPOLOGY);
    let bytes = noise("huge", SIZE);
    net.write("trial/huge", &bytes);
    publish_trial(
        &net,
        "trial",
        &format!("access {{ permit get limit 1 GB {EVER} }}"),
    );
    net.script("bob cat alice@unimi/trial/huge | cmp - trial/huge");

    let (before, mut command) = (sent_by(&net, "alice"), net.node("bob").command());
    command.args(["cat", "alice@unimi/trial/huge", "--json"]);
    let command = command.stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut cat = command.spawn().unwrap();
    let mut first = [0; 100];
    cat.stdout.as_mut().unwrap().read_exact(&mut first).unwrap();
    eventually("it has run ahead", || {
        sent_by(&net, "alice") - before > 14 << 20
    });
    assert!(net.stored_files("bob").is_empty());

    net.set_policy("alice --item trial", "access { deny }");
    let failed = r#"phera_transfers_total{outcome="denied"}"#;
    eventually("it has stopped", || {
        Web::of(&net, "bob").metric(failed) > 0.0
    });
    let output = cat.wait_with_output().unwrap();
    let written = [&first, &output.stdout[..]].concat();
    assert!(written.len() < SIZE / 2 && bytes.starts_with(&written));
    let error: Value = serde_json::from_slice(&output.stderr).unwrap();
    let message = error["error"]["message"].as_str().unwrap();
    assert!(
        message.ends_with(&format!("after {} bytes", written.len())),
        "{message}"
    );
    assert_eq!(output.status.code(), Some(4));
}

#[test]
fn cat_writes_nothing_of_a_damaged_group() {
    let net = Net::new(TOPOLOGY);
    let bytes = net.publish("alice", "x", BIG, OPEN);
    let stored = net.stored_files("alice");
    let data = stored
        .iter()
        .find(|it| it.extension() == Some("data".as_ref()));
    let mut damaged = bytes.clone();
    damaged[2_500_000] ^= 1;
    std::fs::write(data.unwrap(), damaged).unwrap();
    assert_ne!(net.try_script("bob cat alice@unimi/x > out").code, 0);
    assert!(net.read("out").len() <= 2_500_000 && bytes.starts_with(&net.read("out")));
}

#[test]
fn the_trail_names_the_file_and_the_range() {
    let net = Net::new(TOPOLOGY);
    let metered = format!("access {{ permit get limit 1 GB {EVER} }}");
    for (item, policy) in [("free", OPEN), ("metered", &metered)] {
        publish_trial(&net, item, policy);
        net.script(&format!(
            "bob ls alice@unimi/{item}
             bob get alice@unimi/{item}/./readme -o {item}-readme
             bob cat alice@unimi/{item}/data/big --range -10
             bob get alice@unimi/{item} -o {item}"
        ));
        let ended = |trail: &Value| {
            let events = trail["events"].as_array().unwrap().iter();
            let ends = events.filter(|it| it["kind"] == "end");
            Vec::from_iter(ends.map(|it| json!([it["action"], it["path"], it["range"]])))
        };
        let trail = net.until(&format!("alice: audit --item {item}"), |it| {
            ended(it).len() == 4
        });
        let expected = [
            json!(["ls", null, null]),
            json!(["get", "readme", null]),
            json!(["get", "data/big", "2999990-2999999"]),
            json!(["get", null, null]),
        ];
        assert_eq!(ended(&trail), expected);
        let of_file = || ended(&net.ok(&format!("alice: audit --item {item}/data/big")));
        assert_eq!(of_file(), expected[2..]);
        net.ok(&format!("alice: remove {item}"));
        assert_eq!(of_file(), expected[2..]);
    }
    net.publish("alice", "x", 100, OPEN);
    net.script("bob cat alice@unimi/x --range 3-7");
    net.until("sn1: audit --item alice@unimi/x", |it| {
        it.to_string().contains(r#""range":"3-7""#)
    });
    let exports = net.script("sn1 audit --format csv; sn1 audit --format jsonl");
    assert!(exports.contains(r#"bytes 2999990-2999999 of ""data/big"""#));
    assert!(exports.contains(r#""path":"data/big""#));
}

#[test]
fn a_readers_operator_is_not_told_the_names_of_anothers_files() {
    let net = Net::new(
        r#"supernode = [{ name = "sn1", org = "unimi" }, { name = "sn2", org = "vu" }]
        node = [{ name = "alice", org = "unimi" }, { name = "bob", org = "vu" }]"#,
    );
    publish_trial(&net, "trial", OPEN);
    net.script("bob cat alice@unimi/trial/readme");
    net.until("sn1: audit", |it| it.to_string().contains("readme"));
    let theirs = net.ok("sn2: audit --item alice@unimi/trial").to_string();
    assert!(
        theirs.contains("transfer") && !theirs.contains("readme"),
        "{theirs}"
    );
}

#[test]
fn the_api_lists_streams_and_downloads_one_file() {
    let net = Net::new(TOPOLOGY);
    publish_trial(&net, "trial", OPEN);
    let (web, item) = (Web::of(&net, "bob"), "alice@unimi/trial");
    let listed = web.post("/ls", json!({ "item": item, "recursive": true }));
    assert_eq!(listed.json(200), net.ok("bob: ls alice@unimi/trial -R"));
    let cat = |path, range: Option<&str>| {
        web.post(
            "/cat",
            json!({ "item": item, "path": path, "range": range }),
        )
    };
    assert!(cat("data/big", None).body == noise("big", BIG));
    assert_eq!(cat("readme", Some("5-")).text(), "me");
    assert_eq!(cat("data/empty", None).status, 200);
    cat("nothing", None).fails(404, "has no nothing");
    cat("readme", Some("x")).fails(400, "not a range");
    let got = web
        .post("/get", json!({ "item": item, "path": "readme" }))
        .json(200);
    assert_eq!(got["path"], "readme");
    let saved = crate::http::fetch(&web.url(got["url"].as_str().unwrap()));
    assert_eq!(saved.text(), "read me");
}
