//! The network that is upgraded: three organisations, each with a voter and a node.

use serde_json::Value;

use crate::support::{Net, items, texts};
use crate::{OPEN, mixed, short};

pub(crate) const SUPERNODES: [&str; 3] = ["sn1", "sn2", "sn3"];
/// Each owns, hosts, reads and writes, behind the supernode in the same position.
pub(crate) const STAFF: [&str; 3] = ["ann@unimi", "bob@vu", "cyd@purdue"];
/// A member with no role.
pub(crate) const OUTSIDER: &str = "dan";

pub(crate) const NETWORK_POLICY: &str = r#"
dataset "red" owned by "unimi"   dataset "blue" owned by "vu"   conflict "red" "blue"
role "nurse" inherits "staff"
"#;

/// An item's `via` attribute names the one host that readers take it from. Without that a get
/// might never touch the host that is being tested.
const NODE_POLICY: &str = r#"
hosting { permit }
sources { permit   deny when has item.via and item.via != host.name and item.via != subject.name }
"#;

pub(crate) fn members() -> impl Iterator<Item = &'static str> {
    SUPERNODES.into_iter().chain(nodes())
}

fn nodes() -> impl Iterator<Item = &'static str> {
    STAFF.into_iter().map(short).chain([OUTSIDER])
}

/// The network, wholly on the released binaries.
pub(crate) fn released() -> Net {
    let mut topology = format!(
        "policy = '''{NETWORK_POLICY}'''
         settings = {{ rebalance_interval = '1s', keep_versions = 100, snapshot_every = 32 }}\n"
    );
    for (supernode, node) in SUPERNODES.iter().zip(STAFF) {
        let (name, org) = node.split_once('@').unwrap();
        topology += &format!(
            "[[supernode]]\nname = '{supernode}'\norg = '{org}'\nvoter = true
             [[node]]\nname = '{name}'\norg = '{org}'\nroles = ['staff']\npolicy = '''{NODE_POLICY}'''\n"
        );
    }
    topology += &format!("[[node]]\nname = '{OUTSIDER}'\norg = 'vu'");
    let net = mixed(&topology, &members().collect::<Vec<_>>());
    for node in STAFF.map(short) {
        net.publish(node, "beacon", 1, OPEN);
    }
    settle(&net);
    net
}

/// Waits until the network has recovered from a restart.
pub(crate) fn settle(net: &Net) {
    for supernode in SUPERNODES {
        net.until(&format!("{supernode}: status"), |status| {
            let peers = status["supernodes"].as_array().unwrap();
            peers.iter().all(|peer| peer["status"] == "up")
        });
        net.until(&format!("{supernode}: ledger"), |ledger| {
            texts(&ledger["voters"]).len() == SUPERNODES.len()
        });
    }
    let homes = ["sn1", "sn2", "sn3", "sn2"];
    for (node, home) in nodes().zip(homes) {
        net.until(&format!("{node}: status"), |status| {
            status["supernode"].as_str().map(short) == Some(home)
        });
    }
    // 0.1.0 goes on granting for a node that has left it, until that has been silent for a while.
    for supernode in SUPERNODES {
        let own = homes.iter().filter(|it| **it == supernode).count();
        net.until(&format!("{supernode}: status"), |status| {
            status["nodes"] == own
        });
    }
    for node in nodes() {
        net.until(&format!("{node}: search beacon"), |found| {
            found["complete"] == true && items(found).len() == STAFF.len()
        });
    }
}

pub(crate) fn leader(net: &Net, asked: &str) -> String {
    let ledger = net.until(&format!("{asked}: ledger"), |it| it["leader"].is_string());
    short(ledger["leader"].as_str().unwrap()).to_owned()
}

/// Makes `chosen` the ledger's leader, and returns the supernodes that were restarted for it.
///
/// Raft elects no voter whose log is behind. So the third voter is made to miss an entry, and
/// then replaces the leader in the majority.
pub(crate) fn elect(net: &Net, chosen: &str) -> Vec<&'static str> {
    let mut others: Vec<_> = SUPERNODES.into_iter().filter(|it| *it != chosen).collect();
    let present = leader(net, chosen);
    if present == chosen {
        return Vec::new();
    }
    others.sort_by_key(|other| *other == present);
    let (third, deposed) = (others[0], others[1]);
    net.stop(third).unwrap();
    // Even a read waits for an entry of its own.
    net.until(&format!("{chosen}: walls"), |_| true);
    net.stop(deposed).unwrap();
    net.start(third).unwrap();
    net.until(&format!("{chosen}: ledger"), |ledger| {
        ledger["leader"].as_str().map(short) == Some(chosen)
    });
    net.start(deposed).unwrap();
    others
}

/// Gets an item into a file of its own, so that threads may do so at once.
#[track_caller]
pub(crate) fn get(net: &Net, reader: &str, what: &str) -> (Vec<u8>, Value) {
    let copy = format!("copy-{}", fastrand::u64(..));
    let got = net.ok(&format!("{}: get {what} -o ~/{copy}", short(reader)));
    (net.read(&copy), got)
}

/// The get must exit with `code`, and leave no file.
#[track_caller]
pub(crate) fn assert_refused(net: &Net, code: i32, reader: &str, what: &str) {
    let reader = short(reader);
    net.exits(code, &format!("{reader}: get {what} -o ~/refused"));
    assert!(!net.path("refused").exists(), "{reader} got {what}");
}

/// For the `placement` block.
pub(crate) fn only_at(host: &str) -> String {
    format!("placement {{ permit when host.name == {:?} }}", short(host))
}
