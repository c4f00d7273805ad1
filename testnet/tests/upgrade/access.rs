//! `access` at a node whose supernode cannot list the members.

use crate::support::{items, texts};
use crate::{PAIR, mixed};

#[test]
fn organisations_stand_in_for_the_members_that_a_released_supernode_cannot_list() {
    let net = mixed(PAIR, &["sn1"]);
    net.publish(
        "ann",
        "x",
        10,
        r#"access { permit get when subject.name == "bob" }"#,
    );
    let report = net.ok("ann: access x");
    assert!(report["complete"] == false && texts(&report["warnings"])[0].contains("upgrade it"));
    let others = &report["readers"][1];
    assert!(others["member"] == "@unimi" && others["condition"] == r#"if their name is "bob""#);

    let of_bob = net.ok("ann: access --member bob@unimi");
    assert_eq!(items(&of_bob), ["ann@unimi/x"]);
    assert!(texts(&of_bob["warnings"])[1].contains("name of bob@unimi alone"));
}
