//! Checking policies behind a supernode of the first release.

use crate::mixed;
use crate::support::texts;

const TOPOLOGY: &str = r#"
supernode = [{ name = "sn1", org = "unimi" }]
node = [{ name = "ann", org = "unimi", roles = ["nurse"] }, { name = "bob", org = "unimi" }]
"#;

#[test]
fn a_released_supernode_leaves_a_node_to_what_it_knows_itself() {
    let net = mixed(TOPOLOGY, &["sn1"]);
    net.publish("ann", "x", 10, "");
    net.write(
        "policy",
        r#"access { permit get when "nurze" not in subject.roles }"#,
    );
    let report = net.ok("ann: policy set ~/policy");
    let warnings = texts(&report["warnings"]).join("\n");
    assert!(
        warnings.contains("this opens x") && warnings.contains("did you mean \"nurse\""),
        "{warnings}"
    );
    net.fails(1, "upgrade it", "ann: preview --item x --as bob");
    let by_name = net.ok("ann: preview --item x --as bob@unimi");
    assert!(by_name["warnings"].to_string().contains("upgrade it"));
    assert_eq!(
        net.ok("ann: preview --item x --as org=unimi")["gets"],
        "whole"
    );
}
