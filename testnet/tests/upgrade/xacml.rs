//! XACML that strays from the standard, which the release cannot load.

use serde_json::json;

use crate::support::Net;
use crate::{ONE_HOST, OPEN, mixed};

/// Permits what `pattern`, which is typed `anyURI`, finds in an item's name.
fn straying(block: &str, pattern: &str) -> String {
    format!(
        r##"<Policy PolicyId="urn:phera:block:{block}" RuleCombiningAlgId="first-applicable">
        <Rule RuleId="r" Effect="Permit"><Target><Resources><Resource>
          <ResourceMatch MatchId="anyURI-regexp-match">
            <AttributeValue DataType="#anyURI">{pattern}</AttributeValue>
            <ResourceAttributeDesignator AttributeId="resource-id" DataType="#anyURI"/>
          </ResourceMatch>
        </Resource></Resources></Target></Rule></Policy>"##
    )
}

fn may_get(net: &Net) -> bool {
    net.run("bob: get ann@unimi/x -o ~/got --force").code == 0
}

#[test]
fn released_members_refuse_all_under_it_and_policy_set_says_so() {
    let net = mixed(ONE_HOST, &["sn1", "host"]);
    net.publish("ann", "x", 10, OPEN);
    net.ok("ann: place x --replicas 1");
    assert!(may_get(&net));

    // An inherited block closes the whole item, as its own policy does.
    for (block, option) in [("offline", ""), ("access", "--item x")] {
        net.write("straying", straying(block, "/x$"));
        let set = net.run(&format!("ann: policy set ~/straying {option}"));
        assert_eq!(set.json["needs_upgrade"], json!(["sn1@unimi"]), "{set:#?}");
        assert!(set.stderr.contains("xacml-departures"), "{set:#?}");
        assert!(!may_get(&net));
        net.set_policy("ann", "");
        assert_eq!(may_get(&net), option.is_empty());
    }

    net.upgrade("sn1").unwrap();
    net.until("bob: get ann@unimi/x -o ~/got --force", |got| {
        got["hosts"] == json!(["ann@unimi"])
    });
    net.stop("ann").unwrap();
    assert!(!may_get(&net));
}
