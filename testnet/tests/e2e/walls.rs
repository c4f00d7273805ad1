//! The Chinese wall, beyond the worked example that `scenario chinese-wall` plays.

use serde_json::json;

use crate::OPEN;
use crate::support::{Net, items, texts};

const DATASETS: &str =
    r#"dataset "a" owned by "alpha"  dataset "b" owned by "beta"  dataset "c" owned by "beta""#;

/// Two banks, each with a report, and advisers who also lend their disks.
fn banks(conflicts: &str) -> Net {
    let net = Net::new(&format!(
        r#"
        policy = '{DATASETS} {conflicts}'
        supernode = [{{ name = "sn1", org = "firm" }}, {{ name = "sn2", org = "alpha" }}]
        node = [
          {{ name = "ann", org = "alpha" }}, {{ name = "ben", org = "beta" }},
          {{ name = "x", org = "firm", policy = "hosting {{ permit }}" }},
          {{ name = "y", org = "firm", policy = "hosting {{ permit }}" }},
        ]
        "#
    ));
    net.write("file", "figures");
    net.write("open", OPEN);
    net.ok("ann: publish ~/file --name report --dataset a --policy ~/open");
    net.ok("ben: publish ~/file --name report --dataset b --policy ~/open");
    net
}

const RIVALS: &str = r#"conflict "a" "b""#;
const WALL: &str = "a Chinese wall is in the way";

#[test]
fn only_a_datasets_own_organisation_publishes_into_it() {
    let net = banks(RIVALS);
    net.fails(
        4,
        "only members of alpha",
        "ben: publish ~/file --name planted --dataset a",
    );
    net.fails(
        2,
        "no dataset \"z\"",
        "ben: publish ~/file --name planted --dataset z",
    );
    assert_eq!(items(&net.ok("ben: ls")), ["ben@beta/report"]);
    net.write("policy", RIVALS);
    net.fails(2, "network's policy", "ben: policy set ~/policy");
}

#[test]
fn searching_explaining_and_being_refused_change_no_wall() {
    let net = banks(RIVALS);
    assert_eq!(
        items(&net.ok("x: search --where 'item.dataset == \"a\"'")),
        ["ann@alpha/report"]
    );
    assert_eq!(net.ok("x: explain ben@beta/report")["decision"], "permit");
    assert_eq!(net.ok("sn1: walls")["subjects"], json!({}));
    net.gets("x", "ann@alpha/report", b"figures");
    let before = net.ok("sn1: walls --matrix");
    net.fails(4, WALL, "x: get ben@beta/report -o ~/b");
    assert_eq!(net.ok("x: explain ben@beta/report")["decision"], "deny");
    assert_eq!(net.ok("sn2: walls --matrix"), before);
    assert_eq!(
        before["subjects"]["x@firm"]["row"],
        json!({ "a": 1, "b": 0, "c": -1 })
    );
}

#[test]
fn a_new_item_carries_what_its_publisher_has_read() {
    let net = banks(RIVALS);
    net.ok("x: publish ~/file --name before --policy ~/open");
    net.gets("x", "ann@alpha/report", b"figures");
    net.ok("x: publish ~/file --name after --policy ~/open");
    net.gets("y", "ben@beta/report", b"figures");
    net.gets("y", "x@firm/before", b"figures");
    net.fails(4, WALL, "y: get x@firm/after -o ~/leak");

    net.gets("ben", "x@firm/after", b"figures");
    net.fails(4, WALL, "ben: publish ~/file --name report");
    net.ok("ben: publish ~/file --name other --dataset c --policy ~/open");
    assert_eq!(
        net.ok("sn1: walls")["datasets"]["c"],
        json!({ "allied": ["a", "c"], "conflict": ["b"] })
    );
}

#[test]
fn a_wall_follows_its_member_and_new_conflicts_apply_to_the_past() {
    let net = banks("");
    net.gets("x", "ann@alpha/report", b"figures");
    net.write("network", format!("{DATASETS} {RIVALS}"));
    net.ok("sn1: policy set ~/network");
    net.fails(4, WALL, "x: get ben@beta/report -o ~/b");

    net.ok("sn1: revoke x");
    net.kill("x").unwrap();
    std::fs::remove_dir_all(net.node("x").dir()).unwrap();
    net.enrol("sn1", "x", "");
    net.node("x")
        .home()
        .add_settings("supernode = 'sn2'\n")
        .unwrap();
    net.start("x").unwrap();
    net.fails(4, WALL, "x: get ben@beta/report -o ~/b");
}

#[test]
fn items_from_before_the_walls_stay_clean_and_need_no_ledger() {
    let net = crate::consortium("");
    let bytes = net.publish("h1", "old", 10, OPEN);
    net.write("network", RIVALS);
    net.ok("sn1: policy set ~/network");
    net.until("h1: policy show --item old", |policy| {
        policy["version"] == 2
    });
    net.ok("alice: publish ~/source --name report --dataset a --policy ~/policy");
    net.gets("h1", "alice@unimi/report", &bytes);
    net.kill("sn1").unwrap();
    net.gets("h2", "h1@vu/old", &bytes);
    net.fails(5, "needs the ledger", "h1: publish ~/source --name new");
}

#[test]
fn an_owner_can_mark_its_own_data_sanitised_on_the_record() {
    let net = banks(RIVALS);
    net.ok("ann: publish ~/file --name press --dataset a --sanitised --policy ~/open");
    net.gets("y", "ben@beta/report", b"figures");
    net.gets("y", "ann@alpha/press", b"figures");
    net.fails(
        4,
        "only the organisation that owns",
        "y: publish ~/file --name summary --sanitised",
    );
    let walls = net.ok("sn1: walls");
    assert_eq!(
        (
            &walls["sanitised"][0]["item"],
            &walls["subjects"]["y@firm"]["granted"]
        ),
        (&json!("ann@alpha/press"), &json!(["b"]))
    );
    net.ok("ann: publish ~/file --name press");
    net.fails(4, WALL, "y: get ann@alpha/press -o ~/next");
}

#[test]
fn competitors_data_never_lands_on_one_host() {
    let net = banks(RIVALS);
    let racing =
        ["ann", "ben"].map(|owner| net.spawn(&format!("{owner}: place report --replicas 2")));
    racing.into_iter().for_each(|place| drop(place.finish()));
    let held =
        ["x", "y"].map(|host| net.until(&format!("{host}: ls"), |held| !items(held).is_empty()));
    assert!(held.iter().all(|held| items(held).len() == 1), "{held:#?}");
    let statuses = ["ann", "ben"].map(|owner| net.ok(&format!("{owner}: status report")));
    assert_eq!(
        statuses
            .iter()
            .map(|status| texts(&status["hosts"]).len())
            .sum::<usize>(),
        2
    );
    assert!(
        statuses
            .iter()
            .any(|status| status["passed_over"].to_string().contains(WALL))
    );
}
