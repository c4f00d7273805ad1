//! Supernodes that die, join and leave.

use serde_json::json;

use crate::support::{Net, items, wait_for_progress};
use crate::{OPEN, consortium};

#[test]
fn a_node_fails_over_from_a_dead_or_frozen_supernode_and_returns() {
    let net = consortium("rebalance_interval = '1s'");
    let bytes = net.publish("h1", "x", 10, OPEN);
    net.set_policy("h1", "serving { permit when subject.name == \"bob\" }");
    for is_frozen in [false, true] {
        if is_frozen {
            net.pause("sn2")
        } else {
            net.kill("sn2")
        }
        .unwrap();
        net.until("h1: status", |status| status["supernode"] == "sn1@unimi");
        assert_eq!(items(&net.ok("bob: search")), ["h1@vu/x"]);
        net.gets("bob", "h1@vu/x", &bytes);
        assert!(
            items(&net.ok("alice: search")).is_empty(),
            "its policy came along"
        );
        if is_frozen {
            net.resume("sn2")
        } else {
            net.start("sn2").map(drop)
        }
        .unwrap();
        net.until("h1: status", |status| status["supernode"] == "sn2@vu");
        net.until("bob: search", |found| {
            found["complete"] == true && found["items"][0]["hosts"] == json!(["h1@vu"])
        });
    }
}

/// The host leaves while its restarted supernode holds back an answer, and others have given theirs.
#[test]
fn an_item_is_never_missing_because_its_host_is_changing_supernodes() {
    let net = consortium("rebalance_interval = '1s'");
    net.publish("h1", "x", 10, OPEN);
    std::thread::scope(|scope| {
        let restarting = scope.spawn(|| {
            for _ in 0..8 {
                net.stop("sn2").unwrap();
                net.start("sn2").unwrap();
                net.until("h1: status", |status| status["supernode"] == "sn2@vu");
            }
        });
        while !restarting.is_finished() {
            let got = net.run("bob: get h1@vu/x -o ~/out --force");
            assert!(matches!(got.code, 0 | 5), "{got:#?}");
        }
    });
    net.until("bob: get h1@vu/x -o ~/out --force", |_| true);
}

#[test]
fn a_transfer_carries_on_through_a_failover() {
    let net = consortium("grant_life = '2s'");
    let bytes = net.publish("h1", "x", 1_000_000, OPEN);
    let slow = net.spawn("bob: get h1@vu/x -o ~/out --limit-rate 200KB");
    wait_for_progress(&net, "bob");
    net.kill("sn2").unwrap();
    assert_eq!(slow.finish().unwrap().code, 0);
    assert!(net.read("out") == bytes);
}

#[test]
fn a_node_attaches_only_where_it_trusts() {
    let net = Net::new(
        r#"
        supernode = [{ name = "sn1", org = "unimi" }, { name = "sn2", org = "vu" }, { name = "sn3", org = "purdue" }]
        node = [{ name = "bob", org = "vu", settings = { trusted_supernodes = ["*@vu", "sn3@purdue"] } }]
        "#,
    );
    net.kill("sn2").unwrap();
    net.until("bob: status", |status| status["supernode"] == "sn3@purdue");
    net.kill("sn3").unwrap();
    net.until("bob: status", |status| status["warnings"][0].is_string());
    net.fails(5, "no supernode will take this node", "bob: search");
}

#[test]
fn nodes_spread_by_load_also_onto_a_supernode_that_joins_later() {
    let nodes: String = (0..8)
        .map(|n| format!("[[node]]\nname = 'n{n}'\norg = 'unimi'\n"))
        .collect();
    let supernodes =
        "supernode = [{ name = 'sn1', org = 'unimi' }, { name = 'sn2', org = 'unimi' }]";
    let net = Net::new(&format!(
        "settings = {{ rebalance_interval = '1s' }}\n{supernodes}\n{nodes}"
    ));
    let carries = |name: &str, least| {
        drop(net.until(&format!("{name}: status"), |status| {
            status["nodes"].as_u64() >= Some(least)
        }))
    };
    ["sn1", "sn2"].iter().for_each(|name| carries(name, 3));

    let ticket = net.ticket("sn1: invite sn3 --supernode --org unimi");
    net.ok(&format!("sn3: join {ticket}"));
    net.start("sn3").unwrap();
    carries("sn3", 2);
}

#[test]
fn a_retired_supernode_hands_on_its_nodes() {
    let net = consortium("");
    let bytes = net.publish("h1", "x", 10, OPEN);
    net.ok("sn1: retire sn2");
    net.until("bob: search", |found| {
        found["complete"] == true && items(found) == ["h1@vu/x"]
    });
    net.gets("h2", "h1@vu/x", &bytes);

    assert_eq!(net.ok("sn1: members")["members"][2]["issuer"], "sn2@vu");
    net.ok("sn1: certify sn1 --vouch-for vu");
    net.kill("h1").unwrap();
    net.start("h1").unwrap();
    net.until("sn1: members", |members| {
        members["members"][2]["issuer"] == "sn1@unimi"
    });

    // Should its key be stolen later, what it alone vouches for can still be voided.
    net.ok("sn1: revoke sn2@vu");
    net.fails(4, "has been revoked", "h2: search");
    net.gets("bob", "h1@vu/x", &bytes);
}

#[test]
fn a_revoked_supernode_takes_its_credentials_with_it() {
    let net = consortium("");
    let bytes = net.publish("h1", "x", 10, OPEN);
    net.publish("alice", "y", 10, OPEN);
    net.fails(4, "root key", "sn2: revoke sn1@unimi");
    net.ok("sn1: revoke sn2@vu");
    let found = net.ok("bob: search");
    assert_eq!(
        (items(&found), &found["complete"]),
        (vec!["alice@unimi/y"], &json!(true))
    );
    crate::support::eventually("h2 knows", || net.run("h2: search").code == 4);
    net.fails(4, "has been revoked", "h2: get alice@unimi/y -o ~/got");

    // Its nodes keep their items if another supernode vouches for them.
    net.kill("h1").unwrap();
    net.enrol("sn1", "h1", "--org vu");
    net.start("h1").unwrap();
    net.gets("bob", "h1@vu/x", &bytes);
}

#[test]
fn members_are_warned_before_a_certificate_runs_out() {
    let net = consortium("");
    assert_eq!(net.ok("h1: status")["warnings"], json!([]));
    net.ok("sn1: certify sn2 --valid-for 10d");
    for member in ["h1", "sn1", "sn2"] {
        let warnings = net.ok(&format!("{member}: status"))["warnings"].to_string();
        assert!(
            warnings.contains("phera-supernode certify sn2@vu"),
            "{member}: {warnings}"
        );
    }
    net.ok("sn1: certify sn2");
    assert_eq!(net.ok("h1: status")["warnings"], json!([]));
}
