//! The five blocks on a live network, and the policy commands.

use std::fs;
use std::path::Path;

use serde_json::json;

use crate::support::{Net, items, texts};
use crate::{OPEN, PAIR, consortium, placed_at};

fn example(name: &str) -> Vec<u8> {
    fs::read(
        Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("../docs/examples")
            .join(name),
    )
    .unwrap()
}

#[test]
fn a_get_needs_the_owner_the_host_and_the_reader_to_agree() {
    let net = consortium("");
    let bytes = net.publish("alice", "x", 100, &placed_at(&["h1", "h3"]));
    net.ok("alice: place x --replicas 2");
    let hosts = || net.ok("bob: search")["items"][0]["hosts"].clone();
    assert_eq!(hosts(), json!(["alice@unimi", "h1@vu", "h3@unimi"]));

    net.set_policy(
        "alice",
        "serving { permit   deny \"not-bob\" when subject.name == \"bob\" and has subject.roles }",
    );
    net.set_policy(
        "bob",
        "sources { permit \"dutch\" when host.country == \"NL\" }",
    );
    assert_eq!(hosts(), json!(["h1@vu"]));
    assert_eq!(
        texts(&net.gets("bob", "alice@unimi/x", &bytes)["hosts"]),
        ["h1@vu"]
    );

    net.set_policy(
        "h1",
        "hosting { permit } serving { permit when item.size > 1 KB }",
    );
    assert_eq!(hosts(), json!(null));
    net.fails(4, "you may not get", "bob: get alice@unimi/x -o ~/other");
    let explained = net.ok("bob: explain alice@unimi/x");
    assert_eq!(
        (&explained["decision"], &explained["block"]),
        (&json!("deny"), &json!("serving"))
    );
    let said = explained.to_string();
    assert!(said.contains("not-bob") && said.contains("dutch"), "{said}");
    assert!(
        !said.contains("subject.name") && !said.contains("1 KB"),
        "conditions stay private: {said}"
    );
}

#[test]
fn listing_is_not_getting() {
    let net = Net::new(PAIR);
    net.publish(
        "alice",
        "x",
        100,
        "access { permit get  permit list  deny \"embargo\" get when subject.org == \"vu\" }",
    );
    assert_eq!(items(&net.ok("bob: search")), ["alice@unimi/x"]);
    net.fails(
        4,
        "access: denied by rule \"embargo\"",
        "bob: get alice@unimi/x -o ~/got",
    );
    assert!(!net.path("got").exists());
}

#[test]
fn a_nodes_defaults_govern_its_items_that_have_no_block_of_their_own() {
    let net = Net::new(PAIR);
    net.publish("alice", "plain", 1, "");
    net.publish("alice", "own", 1, OPEN);
    let visible = || items(&net.ok("bob: search")).len();
    assert_eq!(visible(), 1);
    net.set_policy("alice", "access { permit get when subject.org == \"vu\" }");
    assert_eq!(visible(), 2);
    net.set_policy("alice", "access { deny }");
    assert_eq!(items(&net.ok("bob: search")), ["alice@unimi/own"]);
}

#[test]
fn a_refused_policy_changes_nothing() {
    let net = Net::new(PAIR);
    let bytes = net.publish("alice", "x", 1, OPEN);
    for (policy, words) in [
        (
            "access {\n  permit get when subjet.org == \"vu\"\n}",
            "policy:2:19",
        ),
        ("hosting { permit }", "belongs in the node's own policy"),
        ("view { hide element a:b }", "`a` is not declared"),
    ] {
        net.write("policy", policy);
        net.fails(2, words, "alice: policy set ~/policy --item x");
        net.fails(
            2,
            words,
            "alice: publish ~/source --name x --policy ~/policy",
        );
    }
    assert_eq!(net.gets("bob", "alice@unimi/x", &bytes)["version"], 1);
}

#[test]
fn check_and_eval_need_no_daemon_and_read_files_as_people_save_them() {
    let net = Net::empty();
    let policy = "access { permit get when subject.org == \"Zu\u{308}rich\"\r\n deny when env.time in 20:00..08:00 tz \"Europe/Rome\" }";
    let utf16: Vec<u8> = [0xfeff]
        .into_iter()
        .chain(policy.encode_utf16())
        .flat_map(u16::to_le_bytes)
        .collect();
    net.write("policy", utf16);
    assert_eq!(
        net.ok("nobody: policy check ~/policy")["blocks"],
        json!(["access"])
    );
    for (org, now, decision) in [
        ("Zürich", "06:00", "permit"),
        ("Zürich", "05:59", "deny"),
        ("vu", "12:00", "not-applicable"),
    ] {
        let request = json!({ "action": "get", "subject": { "org": org }, "env": { "now": format!("2026-03-29T{now}:00Z") } });
        net.write("request", request.to_string());
        let evaluated = net.ok("nobody: policy eval ~/policy --request ~/request");
        assert_eq!(
            (&evaluated["decision"], &evaluated["obligations"]),
            (&json!(decision), &json!([]))
        );
    }
    net.write(
        "policy",
        b"access { permit get when subject.org == \"Z\xfcrich\" }",
    );
    net.fails(2, "UTF-8", "nobody: policy check ~/policy");
}

#[test]
fn xacml_hosting_and_access_policies_work_on_a_live_network() {
    let net = consortium("");
    net.write("hosting.xml", example("xacml-hosting.xml"));
    net.ok("h1: policy set ~/hosting.xml --block hosting");
    net.write("access.xml", example("xacml-access.xml"));
    net.write("f", "data");
    net.set_policy("alice", "placement { permit when host.name == \"h1\" }");
    net.ok("alice: publish ~/f --policy ~/access.xml");
    assert_eq!(
        texts(&net.ok("alice: place f --replicas 1")["hosts"]),
        ["h1@vu"]
    );
    net.publish("h2", "theirs", 1, &placed_at(&["h1"]));
    let refused = net.exits(6, "h2: place theirs --replicas 1");
    assert!(
        refused["passed_over"].to_string().contains("hosting: "),
        "{refused:#}"
    );

    net.kill("alice").unwrap();
    net.gets("h2", "alice@unimi/f", b"data");
    net.fails(3, "does not exist", "bob: get alice@unimi/f -o ~/other");
}

#[test]
fn a_misspelt_setting_stops_the_daemon_from_starting() {
    let net = Net::new(PAIR);
    net.kill("bob").unwrap();
    fs::write(
        net.node("bob").dir().join("settings.toml"),
        "\u{feff}# mine\r\nrecheck = true\r\ncapacty = '1 GB'\r\n",
    )
    .unwrap();
    let error = net.start("bob").unwrap_err();
    assert!(
        error.exit_code() == 2
            && error.message.contains("line 3")
            && error.message.contains("did you mean `capacity`"),
        "{error}"
    );
}
