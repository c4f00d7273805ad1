//! Numbers, durations and instants keep their meaning.

use serde_json::json;

use crate::support::{Net, items};

fn net() -> Net {
    Net::new(
        r#"supernode = [{ name = "sn1", org = "o" }]
        node = [{ name = "ann", org = "o" },
                { name = "bob", org = "o", attrs = { keeps = "30d", until = 2027-01-01T01:00:00+05:00 } }]"#,
    )
}

/// Publishes an item with one attribute, and says whether bob may get it.
fn bob_gets(net: &Net, name: &str, attr: &str, condition: &str) -> bool {
    net.write("file", name);
    net.write(
        "policy",
        format!(
            "access {{ permit get when {condition} permit get when subject.name == owner.name }}"
        ),
    );
    net.ok(&format!(
        "ann: publish ~/file --name {name} --policy ~/policy --attr {attr}"
    ));
    let got = net.run(&format!("bob: get ann@o/{name} -o ~/{name}.got"));
    assert!([0, 3].contains(&got.code), "{got:?}");
    got.code == 0
}

#[test]
fn durations_and_instants_are_ordered_as_such_in_gets_and_searches() {
    let net = net();
    let (within, after) = ("subject.keeps <= item.longest", "subject.until > item.ends");
    assert!(!bob_gets(&net, "week", "longest=7d", within));
    assert!(bob_gets(&net, "term", "longest=100d", within));
    assert!(!bob_gets(
        &net,
        "midnight",
        "ends=2027-01-01T00:00:00Z",
        after
    ));
    assert!(bob_gets(
        &net,
        "evening",
        "ends=2027-01-01T02:00:00+09:00",
        after
    ));
    assert_eq!(
        items(&net.ok("bob: search")),
        ["ann@o/evening", "ann@o/term"]
    );
    assert_eq!(
        items(&net.ok("ann: search --where 'longest < \"30d\"'")),
        ["ann@o/week"]
    );
}

#[test]
fn two_long_identifiers_are_never_equal() {
    let net = net();
    net.fails(
        2,
        "cannot be kept exactly",
        "sn1: amend bob --attr id:=18446744073709551615",
    );
    net.ok("sn1: amend bob --attr id=18446744073709552000");
    net.until("bob: status", |it| {
        it["attrs"]["id"] == json!("18446744073709552000")
    });
    let same = "subject.id == item.id";
    assert!(!bob_gets(&net, "other", "id=18446744073709551616", same));
    assert!(bob_gets(&net, "own", "id=18446744073709552000", same));
    for filter in [
        "id == \"18446744073709551616\"",
        "id > 5 and id < \"18446744073709551617\"",
    ] {
        assert_eq!(
            items(&net.ok(&format!("ann: search --where '{filter}'"))),
            ["ann@o/other"]
        );
    }
}

#[test]
fn eval_names_a_date_that_the_policy_cannot_read() {
    let net = Net::empty();
    net.write(
        "policy",
        "access { permit get when env.date < subject.until }",
    );
    net.write("request", r#"{"subject": {"until": "31/01/2099"}}"#);
    let report = net.ok("ann: policy eval ~/policy --request ~/request");
    assert_eq!(report["decision"], "indeterminate");
    assert!(
        report["warnings"].to_string().contains("subject.until"),
        "{report}"
    );
}
