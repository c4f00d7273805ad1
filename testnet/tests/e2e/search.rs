//! Finding items, and not finding hidden ones.

use serde_json::json;

use crate::support::{Net, items, texts};
use crate::{OPEN, PAIR, consortium};

#[test]
fn words_and_conditions_find_items_in_any_script() {
    let net = Net::new(PAIR);
    net.write("f", "data");
    net.write("open", OPEN);
    for (name, attrs) in [
        (
            "reports/Q3 résumé.csv",
            "--attr year=2026 --attr 'topic=heart surgery'",
        ),
        (
            "年度報告書.pdf",
            "--attr year=2025 --attr lab=a --attr lab=b",
        ),
        ("Годовой отчёт", "--attr year=unknown"),
    ] {
        net.ok(&format!(
            "alice: publish ~/f --name '{name}' {attrs} --policy ~/open"
        ));
    }
    let found = |search: &str| {
        items(&net.ok(&format!("bob: search {search}")))
            .join(" | ")
            .replace("alice@unimi/", "")
    };
    assert_eq!(found("q3 RE\u{301}SUME\u{301}"), "reports/Q3 résumé.csv");
    assert_eq!(found("surgery"), "reports/Q3 résumé.csv");
    assert_eq!(found("報告"), "年度報告書.pdf");
    assert_eq!(found("ОТЧЁТ"), "Годовой отчёт");
    assert_eq!(found("q3 報告"), "");
    assert_eq!(
        found("--where 'item.year >= 2025'"),
        "reports/Q3 résumé.csv | 年度報告書.pdf"
    );
    assert_eq!(
        found("--where 'year == 2025.0 and \"b\" in lab and item.size == 4'"),
        "年度報告書.pdf"
    );
    assert_eq!(
        found("--where 'item.name like \"*.csv\" and owner.org == \"unimi\"'"),
        "reports/Q3 résumé.csv"
    );
    net.fails(2, "--where:1:", "bob: search --where 'year >='");

    net.ok("alice: publish ~/f --name 'reports/Q3 résumé.csv' --attr topic=lungs");
    assert_eq!(
        (found("surgery"), found("lungs")),
        (String::new(), "reports/Q3 résumé.csv".into())
    );
    net.ok("alice: remove 年度報告書.pdf");
    assert_eq!(found("報告"), "");
}

#[test]
fn queries_travel_by_gossip_and_pages_merge_in_order() {
    let net = consortium("");
    let names: Vec<_> = (0..6)
        .map(|n| format!("{}/page{n}", ["alice@unimi", "h1@vu"][n / 3]))
        .collect();
    for name in &names {
        let (owner, rest) = name.split_once('@').unwrap();
        net.publish(owner, rest.split_once('/').unwrap().1, 1, OPEN);
    }
    net.until("sn2: status", |status| {
        net.ok("bob: search");
        status["queries"]["by_gossip"].as_u64() > Some(0)
    });
    let first = net.ok("bob: search --limit 4");
    assert_eq!(
        (items(&first), &first["complete"]),
        (
            names[..4].iter().map(String::as_str).collect(),
            &json!(false)
        )
    );
    let second = net.ok(&format!(
        "bob: search --limit 4 --after {}",
        first["next"].as_str().unwrap()
    ));
    assert_eq!(
        (items(&second), &second["complete"]),
        (
            names[4..].iter().map(String::as_str).collect(),
            &json!(true)
        )
    );
}

#[test]
fn a_policy_too_large_for_the_gossip_travels_by_request() {
    let net = consortium("");
    net.publish("h1", "x", 1, OPEN);
    net.set_policy(
        "bob",
        &format!(
            "sources {{ permit when host.name == \"h1\" }}\n#{}",
            "x".repeat(200_000)
        ),
    );
    let found = net.ok("bob: search");
    assert_eq!(
        (items(&found), &found["complete"]),
        (vec!["h1@vu/x"], &json!(true))
    );
}

#[test]
fn a_dead_or_frozen_supernode_makes_the_result_incomplete() {
    let net = consortium("");
    net.publish("alice", "x", 1, OPEN);
    net.pause("sn2").unwrap();
    let found = net.ok("bob: search");
    assert_eq!(
        (items(&found), texts(&found["silent"]), &found["complete"]),
        (vec!["alice@unimi/x"], vec!["sn2@vu"], &json!(false))
    );
    net.resume("sn2").unwrap();
    net.until("bob: search", |found| found["complete"] == true);
    net.kill("sn2").unwrap();
    assert_eq!(net.ok("bob: search")["complete"], false);
    net.fails(5, "did not answer", "bob: get h1@vu/anything -o ~/got");
}

#[test]
fn a_hidden_item_looks_exactly_like_one_that_does_not_exist() {
    let net = consortium("");
    let commands = [
        "search",
        "search secret",
        "get ITEM -o ~/got",
        "get ITEM --version 1 -o ~/got",
        "get ITEM/inner -o ~/got",
        "explain ITEM",
        "status ITEM",
        "versions ITEM",
        "remove ITEM",
        "place ITEM --replicas 1",
    ];
    let observe = || {
        commands.map(|command| {
            let output = net.run(&format!(
                "bob: {}",
                command.replace("ITEM", "alice@unimi/secret")
            ));
            (output.code, output.json, output.stderr)
        })
    };
    let absent = observe();
    assert!(
        absent[2..].iter().all(|(code, ..)| *code == 3),
        "{absent:#?}"
    );
    net.publish(
        "alice",
        "secret",
        100,
        "access { permit get when subject.org == \"vu\" } placement { permit }",
    );
    net.ok("alice: place secret --replicas 2");
    assert_eq!(observe(), absent);
    net.kill("alice").unwrap();
    assert_eq!(observe(), absent);
}

#[test]
fn an_item_with_no_policy_is_its_owners_alone() {
    let net = consortium("");
    net.write("f", "mine");
    net.ok("alice: publish ~/f");
    net.fails(3, "does not exist", "bob: get alice@unimi/f -o ~/got");
    net.gets("alice", "f", b"mine");
    assert_eq!(
        texts(&net.exits(6, "alice: place f --replicas 2")["hosts"]),
        ["h3@unimi"]
    );
    net.fails(3, "does not exist", "h3: get alice@unimi/f -o ~/other");
}

#[test]
fn the_index_is_updated_by_changes_and_survives_restarts() {
    let net = Net::new(PAIR);
    let bytes = net.publish(
        "alice",
        "kept",
        100,
        "access { permit get when \"researcher\" in subject.roles }",
    );
    net.publish("alice", "gone", 100, OPEN);
    net.set_policy("alice", "serving { permit when subject.org == \"vu\" }");
    for name in ["alice", "sn1"] {
        net.kill(name).unwrap();
    }
    net.start("sn1").unwrap();
    // The supernode knows them from its own disk, before their node has said anything.
    assert_eq!(net.ok("sn1: status")["items"], 2);
    net.until("bob: search", |found| items(found).is_empty());
    net.fails(5, "is online", "bob: get alice@unimi/kept -o ~/got");

    net.start("alice").unwrap();
    net.ok("alice: remove gone");
    assert_eq!(items(&net.ok("bob: search")), ["alice@unimi/kept"]);
    net.gets("bob", "alice@unimi/kept", &bytes);
    assert_eq!(net.ok("alice: status")["policy_version"], 1);
}
