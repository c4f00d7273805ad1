//! Slow and far lines, on real TCP.

use phera_testnet::Line;
use serde_json::Value;

use crate::http::Web;
use crate::support::{log_of, noise, testnet, wait_for_progress};
use crate::{SHARED, on_wan};

const VOTERS: &str = r#"
supernode = [{ name = "sn1", org = "a" }, { name = "sn2", org = "b", voter = true }, { name = "sn3", org = "c", voter = true }]
"#;

/// Every command in these parts of the benchmark must succeed. Their times are not judged here.
fn bench(args: &str) -> Value {
    let line = format!("bench network {args}");
    let (code, report) = testnet(&Vec::from_iter(line.split(' ')));
    assert_eq!(code, 0, "{report:#}");
    report
}

#[test]
fn every_kind_of_use_finishes_at_256_kilobits_with_800_ms_and_loss() {
    assert_eq!(bench("--only slow")["timings"].as_array().unwrap().len(), 7);
}

#[test]
fn voters_an_ocean_apart_commit_and_one_catches_up_on_10_000_changes() {
    assert_eq!(
        bench("--only ledger")["timings"].as_array().unwrap().len(),
        2
    );
}

#[test]
fn a_get_and_a_put_outlast_any_fixed_wait_through_a_relay_whose_heartbeats_go_on() {
    let (net, wan) = on_wan(
        r#"
        supernode = [{ name = "sn1", org = "o" }]
        node = [{ name = "alice", org = "o", settings = { direct = false } }, { name = "bob", org = "o" }]
        "#,
        &["sn1", "alice", "bob"],
    );
    let bytes = net.publish("alice", "x", 1_200_000, SHARED);
    wan.set_line("alice", Line::new(500, 20)).unwrap();
    let get = net.spawn("bob: get alice@o/x -o ~/got");
    wait_for_progress(&net, "bob");
    net.ok("alice: search");
    get.finish().unwrap().into_json().unwrap();
    assert!(net.read("got") == bytes);
    net.write("new", noise("new", 1_200_000));
    net.ok("bob: put alice@o/x ~/new");
    let log = log_of(&net.node("alice"));
    assert!(!log.contains("lost supernode"), "{log}");
}

#[test]
fn a_long_notice_log_is_read_over_a_slow_line() {
    let (net, wan) = on_wan(
        r#"supernode = [{ name = "sn1", org = "o" }]"#,
        &["sn1", "bob"],
    );
    let ticket = net.ticket("sn1: invite bob");
    net.ok(&format!("bob: join {ticket}"));
    net.write(
        "long",
        format!("role \"a\"\n{}", "# A comment.\n".repeat(70_000)),
    );
    net.ok("sn1: policy set ~/long");
    wan.set_line("bob", Line::new(256, 20)).unwrap();
    assert!(net.start("bob").unwrap().warnings.is_empty());
    net.ok("bob: search");
}

#[test]
fn the_ledger_commits_and_elects_across_600_ms() {
    let (net, wan) = on_wan(VOTERS, &["sn1", "sn2", "sn3"]);
    wan.set_line("sn3", Line::new(10_000, 600)).unwrap();
    net.stop("sn2").unwrap();
    for card in 0..3 {
        net.ok(&format!("sn1: card create c{card} -o ~/c{card}"));
    }
    net.start("sn2").unwrap();
    net.kill("sn1").unwrap();
    net.until("sn2: ledger", |ledger| ledger["leader"] != "sn1@a");
}

#[test]
fn a_voter_that_returns_leaves_the_leader_in_place() {
    let (net, wan) = on_wan(VOTERS, &["sn1", "sn2", "sn3"]);
    let term = || {
        wan.inside("sn1", || {
            Ok(Web::of(&net, "sn1").metric("phera_ledger_term"))
        })
        .unwrap()
    };
    let before = term();
    wan.set_apart("sn3", true).unwrap();
    // Each refusal comes after a search for a leader. Together they outlast several election timeouts.
    for _ in 0..3 {
        net.fails(5, "needs the ledger", "sn3: ledger");
    }
    wan.set_apart("sn3", false).unwrap();
    net.until("sn3: ledger", |_| true);
    // Now a commit needs its vote.
    net.stop("sn2").unwrap();
    assert_eq!(net.until("sn1: ledger", |_| true)["leader"], "sn1@a");
    assert_eq!(term(), before);
}
