//! Shares, as members of the first release decide them.

use crate::mixed;
use crate::support::texts;

const TOPOLOGY: &str = r#"
supernode = [{ name = "sn1", org = "unimi" }]
node = [
  { name = "ann", org = "unimi" },
  { name = "bob", org = "vu" },
  { name = "Ζωή", org = "vu", roles = ["nurse"] },
  { name = "host", org = "unimi", policy = "hosting { permit }", settings = { recheck = true } },
]
"#;

#[test]
fn a_released_supernode_and_host_enforce_every_kind_of_share() {
    let net = mixed(TOPOLOGY, &["sn1", "host", "bob"]);
    let (item, bytes) = ("ann@unimi/x", net.publish("ann", "x", 100, ""));
    net.ok("ann: place x --replicas 1");
    // Every get then goes to the released host.
    net.set_policy("ann", "serving { permit when subject.org == host.org }");
    let shared = net.ok("ann: share x Ζωή@vu --role nurse --put --until 2099-01-01T00:00:00+01:00");
    assert!(texts(&shared["warnings"]).concat().contains("not checked"));
    assert_eq!(net.gets("Ζωή", item, &bytes)["hosts"][0], "host@unimi");
    net.exits(3, "bob: get ann@unimi/x -o ~/no");

    net.script("TZ=Europe/Rome ann share x @vu --until 2099-03-31");
    assert_eq!(net.gets("bob", item, &bytes)["hosts"][0], "host@unimi");
    net.exits(6, "ann: unshare x bob@vu");
    net.exits(6, "ann: unshare x @vu");
    net.exits(3, "bob: get ann@unimi/x -o ~/no");
    net.ok("Ζωή: put ann@unimi/x ~/source");
    net.ok("ann: unshare x Ζωή@vu");
    net.exits(3, "Ζωή: get ann@unimi/x -o ~/no");
}
