//! Cards, online and at hosts that have no supernode in reach.

use serde_json::{Value, json};

use crate::roles::{for_role, may, staffed};
use crate::support::{Net, assert_failed, wait_for_progress};

#[test]
fn a_spare_stands_for_its_borrower_at_any_node_until_it_is_taken_back() {
    let net = staffed("");
    net.publish(
        "owner",
        "x",
        10,
        r#"access { permit get when subject.name == "ann" and "medic" in subject.roles }"#,
    );
    net.publish("owner", "lead", 10, &for_role("lead"));
    net.ok("sn1: card create small --role staff -o ~/small");
    net.ok("sn1: card create spare --role lead --role payer -o ~/spare");
    net.fails(2, "already exists", "sn1: card create other -o ~/spare");
    net.fails(2, "already a card", "sn1: card create spare -o ~/other");
    net.fails(4, "not lent", "bob: search --card ~/spare");
    net.fails(2, "not a card", "bob: search --card ~/policy");
    net.fails(4, "may not vouch", "sn2: card lend spare@unimi --to owner");
    net.fails(4, "vouches for unimi", "sn2: card lost spare@unimi");

    assert_eq!(net.ok("sn1: card lend --to ann")["card"], "spare");
    net.fails(4, "suspended", "ann: search");
    assert!(may(&net, "bob", "x", "--card ~/spare") && !may(&net, "bob", "x", ""));
    assert!(may(&net, "ann", "lead", "--card ~/spare"));

    assert_eq!(
        net.ok("sn1: card lend small --to ann")["other_cards"][0]["state"],
        "ready"
    );
    assert!(!may(&net, "ann", "lead", "--card ~/small"));
    for name in ["sn1", "sn2", "owner"] {
        net.kill(name).unwrap();
        net.start(name).unwrap();
    }
    net.until("ann: status", |status| status["supernode"].is_string());
    net.fails(4, "suspended", "ann: search");
    net.ok("sn1: card lost small");
    net.fails(4, "is lost", "ann: search --card ~/small");
    net.fails(4, "is lost", "sn1: card lend small --to bob");
    net.until("ann: get owner@vu/x -o ~/x", |_| true);

    let reckoning = net.ok("sn1: audit reconcile");
    // A host that lost its supernode's reply in the kills hands the same event in again.
    let mut uses = reckoning["attributed"].as_array().unwrap().clone();
    uses.sort_by_key(|it| format!("{} {}", it["item"], it["time"]));
    uses.dedup();
    let named: Vec<_> = uses
        .iter()
        .map(|it| json!([it["card"], it["member"], it["item"]]))
        .collect();
    let expected = ["lead", "x"].map(|it| json!(["spare", "ann@unimi", format!("owner@vu/{it}")]));
    assert_eq!(
        (&named[..], &reckoning["incidents"]),
        (&expected[..], &json!([]))
    );
    let loans = net.ok("sn1: card history spare")["loans"].clone();
    assert!(loans[0]["member"] == "ann@unimi" && loans[0]["end"].is_string() && loans[1].is_null());
}

#[test]
fn each_change_of_a_card_stops_a_running_transfer() {
    let net = staffed("grant_life = '1h', recheck = false");
    net.publish("owner", "x", 16 << 20, &for_role("staff"));
    let stopped_by = |options: &str, change: &str| {
        let get = net.spawn(&format!(
            "bob: get owner@vu/x -o ~/out --limit-rate 100KB {options}"
        ));
        wait_for_progress(&net, "bob");
        net.ok(&format!("sn1: {change}"));
        assert_failed(&get.finish().unwrap(), 4, "stopped sending");
    };
    net.ok("sn1: card create c --role staff -o ~/c");
    stopped_by("", "card lend c --to bob");
    stopped_by("--card ~/c", "card suspend c");
    net.ok("sn1: card resume c");
    stopped_by("--card ~/c", "card return c");
    net.ok("sn1: card lend c --to ann");
    stopped_by("--card ~/c", "revoke ann");
}

#[test]
fn quotas_and_walls_follow_the_borrower_also_of_another_organisations_card() {
    let net = staffed("");
    net.write("walls", r#"conflict "a" "b""#);
    net.ok("sn1: policy set ~/walls");
    net.publish(
        "owner",
        "x",
        10,
        "access { permit get limit 3 uses per 36000d by subject }",
    );
    net.write("open", "access { permit get }");
    for dataset in ["a", "b"] {
        net.ok(&format!(
            "owner: publish ~/open --name {dataset} --dataset {dataset} --policy ~/open"
        ));
    }
    net.ok("sn1: card create spare -o ~/spare");
    net.ok("sn2: card create guest -o ~/guest");
    net.ok("ann: get owner@vu/x -o ~/1");
    net.ok("sn1: card lend spare --to ann");
    assert_eq!(
        net.ok("sn2: card lend guest --to ann@unimi")["suspended"],
        json!([])
    );
    net.ok("bob: get owner@vu/x -o ~/2 --card ~/spare");
    net.ok("bob: get owner@vu/x -o ~/3 --card ~/guest");
    net.ok("bob: get owner@vu/a -o ~/4 --card ~/guest");
    for card in ["spare", "guest"] {
        net.fails(
            4,
            "quota",
            &format!("bob: get owner@vu/x -o ~/no --card ~/{card}"),
        );
        net.fails(
            4,
            "\"a\"",
            &format!("bob: get owner@vu/b -o ~/no --card ~/{card}"),
        );
    }
    net.ok("bob: get owner@vu/b -o ~/5");

    // Lending a card does not let one organisation speak for another's member.
    net.publish(
        "owner",
        "hers",
        10,
        r#"access { permit get when subject.org == "unimi" }"#,
    );
    assert!(
        may(&net, "bob", "hers", "--card ~/spare") && !may(&net, "bob", "hers", "--card ~/guest")
    );
}

/// A station that holds its own items, and a reader.
fn field(settings: &str) -> Net {
    let net = Net::new(&format!(
        r#"
        policy = 'role "nurse" inherits "staff"  separate dynamic "author", "reviewer"'
        settings = {{ {settings} }}
        supernode = [{{ name = "sn1", org = "a" }}]
        node = [{{ name = "station", org = "a" }}, {{ name = "ann", org = "a", roles = ["nurse"] }}]
        "#
    ));
    for (id, roles) in [
        ("nurse", "nurse"),
        ("temp", "nurse temp"),
        ("gone", "nurse"),
        ("none", "x"),
        ("author", "staff author"),
    ] {
        net.ok(&format!("sn1: card create {id} --role {roles} -o ~/{id}"));
    }
    net.ok("sn1: card lost gone");
    net
}

fn cut_off(net: &Net) -> String {
    net.ok("station: offline");
    net.kill("sn1").unwrap();
    let table: Value = net.until("station: offline", |table| table["serving"] == true);
    format!(
        "--force -o ~/got --from {}",
        table["addresses"][0].as_str().unwrap()
    )
}

#[test]
fn an_offline_host_serves_what_both_opted_into_and_nothing_that_needs_the_ledger() {
    for kind in ["cards", "roles"] {
        let net = field(&format!("offline_table = '{kind}', grant_life = '1s'"));
        let staff = r#"permit get when "staff" in subject.roles"#;
        let policy = |rest: &str| format!("access {{ {staff} {rest} }} offline {{ permit }}");
        let bytes = net.publish(
            "station",
            "x",
            1 << 20,
            &policy(r#"deny when "temp" in subject.roles"#),
        );
        net.publish("station", "metered", 10, &policy("limit 5 uses per day"));
        net.publish("station", "online", 10, &for_role("staff"));
        let address = net.ok("station: offline")["addresses"][0]
            .as_str()
            .unwrap()
            .to_owned();
        net.fails(
            4,
            "without --from",
            &format!("ann: get station@a/x -o ~/no --from {address}"),
        );

        let from = cut_off(&net);
        // The transfer outlasts its grant, so the offline host must renew the grant too.
        net.ok(&format!(
            "ann: get station@a/x {from} --card ~/nurse --limit-rate 500KB"
        ));
        assert!(net.read("got") == bytes);
        net.ok(&format!("ann: get station@a/x {from}"));
        net.ok("station: get station@a/x -o ~/here --card ~/nurse");
        for (code, words, rest) in [
            (3, "does not exist", "metered --card ~/nurse"),
            (3, "does not exist", "online --card ~/nurse"),
            (3, "does not exist", "missing --card ~/nurse"),
            (3, "does not exist", "x --card ~/none"),
            (3, "does not exist", "x --card ~/temp"),
            (4, "is lost", "x --card ~/gone"),
            (4, "needs the ledger", "x --card ~/author"),
        ] {
            net.fails(code, words, &format!("ann: get station@a/{rest} {from}"));
        }
        net.start("sn1").unwrap();
        net.until("station: status", |status| status["supernode"].is_string());
        let events = net.ok("station: audit --item x --member ann@a")["events"].clone();
        assert!(
            events
                .as_array()
                .unwrap()
                .iter()
                .any(|it| it["kind"] == "transfer" && it["offline"] == true)
        );
    }
}

#[test]
fn a_table_expires_and_a_clock_that_is_set_back_does_not_revive_it() {
    let net = field("offline_table = 'cards'");
    net.publish(
        "station",
        "x",
        10,
        "access { permit get } offline { permit }",
    );
    cut_off(&net);
    let settings = net.node("station").dir().join("settings.toml");
    let usual = std::fs::read_to_string(&settings).unwrap();
    for (offset, code) in [("23h", 0), ("25h", 4), ("-1h", 5)] {
        net.kill("station").unwrap();
        std::fs::write(&settings, format!("clock_offset = '{offset}'\n{usual}")).unwrap();
        net.start("station").unwrap();
        net.exits(
            code,
            "station: get station@a/x -o ~/got --force --card ~/nurse",
        );
    }
}

#[test]
fn a_card_opens_neither_its_borrowers_own_items_nor_attributes_beyond_its_lender() {
    let net = staffed("");
    net.publish("owner", "medic", 10, &for_role("medic"));
    net.publish("ann", "private", 10, "");
    net.ok("sn1: certify sn2 --vouch-for unimi --only-attrs country");
    net.ok("sn2: card create limited@unimi -o ~/limited");
    net.ok("sn2: card lend limited@unimi --to ann@unimi");
    assert!(!may(&net, "bob", "medic", "--card ~/limited"));
    net.ok("sn1: card create full -o ~/full");
    net.ok("sn1: card lend full --to ann");
    assert!(may(&net, "bob", "medic", "--card ~/full"));
    net.fails(
        3,
        "does not exist",
        "bob: get ann@unimi/private -o ~/no --card ~/full",
    );
}

#[test]
fn a_lent_card_is_refused_offline_what_its_borrower_would_be() {
    for kind in ["cards", "roles"] {
        let net = field(&format!("offline_table = '{kind}'"));
        let policy = r#"access { permit get when "staff" in subject.roles  deny when "intern" in subject.roles }"#;
        net.publish(
            "station",
            "x",
            10,
            &format!("{policy} offline {{ permit }}"),
        );
        net.ok("sn1: amend ann --role intern");
        net.ok("sn1: card lend nurse --to ann");
        let from = cut_off(&net);
        net.fails(
            3,
            "does not exist",
            &format!("ann: get station@a/x {from} --card ~/nurse"),
        );
        net.ok(&format!("ann: get station@a/x {from} --card ~/temp"));
    }
}
