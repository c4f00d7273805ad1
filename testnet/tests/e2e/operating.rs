//! Metrics, probes, logs and `doctor`.

use std::fs;

use serde_json::Value;

use crate::http::{Web, fetch};
use crate::support::{Net, eventually, log_of};
use crate::{OPEN, PAIR, consortium, placed_at};

#[test]
fn metrics_follow_queries_decisions_transfers_replicas_and_the_ledger() {
    let net = consortium("repair_grace = '1s'");
    let [sn1, sn2, alice, bob, h3] =
        ["sn1", "sn2", "alice", "bob", "h3"].map(|who| Web::of(&net, who));
    let bytes = net.publish(
        "alice",
        "x",
        100_000,
        "access { permit get limit 1 GB per day by subject }",
    );
    net.publish("alice", "listed", 1, "access { permit list }");
    assert_eq!(sn1.metric(r#"phera_decisions_total{decision="deny"}"#), 0.0);
    net.ok("bob: search");
    net.gets("bob", "alice@unimi/x", &bytes);
    net.exits(4, "bob: get alice@unimi/listed -o ~/listed");

    // A slow machine may repeat a query or a piece.
    assert!(bob.metric(r#"phera_queries_total{kind="search"}"#) >= 1.0);
    assert_eq!(bob.metric(r#"phera_transfers_total{outcome="ok"}"#), 1.0);
    assert_eq!(
        bob.metric(r#"phera_transfers_total{outcome="denied"}"#),
        1.0
    );
    assert_eq!(
        bob.metric(r#"phera_transfer_bytes_total{direction="received"}"#),
        1e5
    );
    assert!(alice.metric(r#"phera_transfer_bytes_total{direction="sent"}"#) >= 1e5);
    assert!(alice.metric(r#"phera_decisions_total{decision="permit"}"#) >= 1.0);
    assert!(sn1.metric(r#"phera_queries_total{kind="search"}"#) >= 1.0);
    assert!(sn1.metric(r#"phera_decisions_total{decision="deny"}"#) >= 1.0);
    assert!(sn1.metric("phera_query_duration_seconds_count") >= 3.0);
    assert!(sn1.metric(r#"phera_ledger_operations_total{outcome="ok"}"#) >= 1.0);
    assert_eq!(sn1.metric("phera_ledger_is_leader"), 1.0);
    assert_eq!(sn2.metric("phera_ledger_is_leader"), 0.0);

    net.publish("alice", "placed", 10, &placed_at(&["h3"]));
    net.ok("alice: place placed --replicas 1");
    assert_eq!(h3.metric("phera_replicas"), 1.0);
    let missing = || sn1.metric("phera_replicas_missing") + sn2.metric("phera_replicas_missing");
    net.kill("h3").unwrap();
    let short = net.until("sn1: repairs", |short| short["items"][0]["wanted"] == 1);
    assert_eq!(short["items"][0]["item"], "alice@unimi/placed");
    assert!(missing() >= 1.0);
    net.start("h3").unwrap();
    eventually("no replica is missing", || missing() == 0.0);

    let scrape = fetch(&sn1.metrics);
    let mut series = scrape.text().lines().filter(|line| !line.starts_with('#'));
    assert!(series.all(|line| line.starts_with("phera_") && !line.contains("unimi")));
}

#[test]
fn a_node_without_a_supernode_is_healthy_but_not_ready() {
    let net = Net::new(PAIR);
    let (bob, sn1) = (Web::of(&net, "bob"), Web::of(&net, "sn1"));
    let probe = |web: &Web, path| fetch(&web.url(path)).status;
    assert_eq!([probe(&bob, "/readyz"), probe(&sn1, "/readyz")], [200, 200]);
    net.kill("sn1").unwrap();
    eventually("bob is not ready", || probe(&bob, "/readyz") == 503);
    assert_eq!(
        (probe(&bob, "/healthz"), bob.metric("phera_ready")),
        (200, 0.0)
    );
    net.start("sn1").unwrap();
    eventually("bob is ready", || probe(&bob, "/readyz") == 200);
}

#[test]
fn one_id_follows_a_get_from_its_reader_to_its_host() {
    let net = consortium("log_format = 'json'");
    let bytes = net.publish("h1", "confidential-name", 10, OPEN);
    net.gets("bob", "h1@vu/confidential-name", &bytes);
    let events = |who: &str| -> Vec<Value> {
        let log = log_of(&net.member(who).unwrap());
        assert!(!log.contains("confidential"), "{log}");
        let whole_lines = log
            .split_inclusive('\n')
            .filter(|line| line.ends_with('\n'));
        whole_lines
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    };
    let asked = events("bob")
        .into_iter()
        .rfind(|event| event["kind"] == "get");
    let query = asked.unwrap()["query"].as_str().unwrap().to_owned();
    for (who, message) in [
        ("sn1", "gathered"),
        ("sn2", "answered"),
        ("h1", "checked a grant"),
    ] {
        let is_it = |event: &Value| event["query"] == query && event["message"] == message;
        assert!(events(who).iter().any(is_it), "{who} did not log {query}");
    }
}

/// The checks of one kind that have this status, as what was found and the advice.
fn checks(diagnosis: &Value, kind: &str, status: &str) -> String {
    let all = diagnosis["checks"].as_array().unwrap().iter();
    all.filter(|check| check["check"] == kind && check["status"] == status)
        .map(|check| format!("{} {}", check["found"], check["advice"]))
        .collect()
}

fn restart_with(net: &Net, who: &str, setting: &str) {
    net.ok(&format!("{who}: stop"));
    let path = net.dir().join(who).join("settings.toml");
    let old = fs::read_to_string(&path).unwrap();
    let kept = old.lines().filter(|line| !line.starts_with("clock_offset"));
    fs::write(
        path,
        [setting]
            .into_iter()
            .chain(kept)
            .collect::<Vec<_>>()
            .join("\n"),
    )
    .unwrap();
    net.start(who).unwrap();
}

#[test]
fn doctor_finds_a_wrong_clock() {
    let net = consortium("");
    for who in ["bob", "sn2"] {
        let well = net.ok(&format!("{who}: doctor"));
        for kind in ["clock", "reachability", "certificates", "daemon"] {
            assert_ne!(checks(&well, kind, "ok"), "", "{kind} in {well}");
        }
        restart_with(&net, who, "clock_offset = '-18s'");
        net.until(&format!("{who}: doctor"), |it| {
            checks(it, "clock", "warning").contains("behind")
        });
        restart_with(&net, who, "clock_offset = '10m'");
        let ill = net.exits(1, &format!("{who}: doctor"));
        assert!(checks(&ill, "clock", "failed").contains("set-ntp"), "{ill}");
    }
}

#[test]
fn doctor_finds_what_is_unreachable_expiring_or_missing() {
    let net = Net::new(PAIR);
    net.ok("sn1: certify sn1 --valid-for 2d");
    for who in ["sn1", "bob"] {
        let found = net.ok(&format!("{who}: doctor"));
        assert!(
            checks(&found, "certificates", "warning").contains("certify sn1"),
            "{found}"
        );
    }
    net.publish("alice", "x", 10, OPEN);
    net.ok("sn1: revoke bob@vu");
    let revoked = || checks(&net.run("bob: doctor").json, "certificates", "failed");
    eventually("bob knows", || revoked().contains("invitation"));

    net.kill("sn1").unwrap();
    let cut_off = net.exits(1, "alice: doctor");
    assert!(
        checks(&cut_off, "reachability", "failed").contains("firewalls"),
        "{cut_off}"
    );

    net.ok("alice: stop");
    fs::rename(net.dir().join("alice/store"), net.path("unmounted")).unwrap();
    let stopped = net.exits(1, "alice: doctor");
    assert!(checks(&stopped, "daemon", "failed").contains("run --detach"));
    assert!(
        checks(&stopped, "disk", "failed").contains("mount its disk"),
        "{stopped}"
    );
    fs::write(net.dir().join("sn1/supernode.redb"), "rubbish").unwrap();
    assert!(checks(&net.exits(1, "sn1: doctor"), "database", "failed").contains("backup"));
}
