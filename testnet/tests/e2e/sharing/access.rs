//! `access`, against what gets and puts really come to.

use serde_json::{Value, json};

use crate::http::Web;
use crate::roles::for_role;
use crate::support::{Net, items, texts};

/// Alice owns, Ann and Abe are her colleagues, and Bob and Bea are behind another supernode.
fn hospital() -> Net {
    Net::new(
        r#"
        policy = '''role "doctor" inherits "nurse"  role "medic" when subject.unit == "icu"
          separate dynamic "author", "reviewer"'''
        supernode = [{ name = "sn1", org = "unimi" }, { name = "sn2", org = "vu" }]
        node = [
          { name = "alice", org = "unimi" },
          { name = "ann", org = "unimi", roles = ["doctor"], attrs = { unit = "icu" } },
          { name = "abe", org = "unimi", roles = ["author", "reviewer"], policy = "hosting { permit }" },
          { name = "bob", org = "vu", roles = ["nurse"], attrs = { clearance = 3 } },
          { name = "bea", org = "vu" },
        ]
        "#,
    )
}

/// What `access` says of a member: its actions, rule and condition, or null if it is left out.
#[track_caller]
fn said(net: &Net, item: &str, member: &str) -> Value {
    let report = net.ok(&format!("alice: access {item}"));
    let mut readers = report["readers"].as_array().unwrap().iter();
    let row = readers.find(|it| it["member"] == member);
    row.map_or(Value::Null, |it| {
        json!([texts(&it["actions"]).join(" "), it["rule"], it["condition"]])
    })
}

#[track_caller]
fn condition(net: &Net, item: &str, member: &str) -> String {
    let said = said(net, item, member);
    said[2].as_str().unwrap_or_else(|| panic!("{said}")).into()
}

fn gets(net: &Net, who: &str, item: &str, options: &str) -> bool {
    let line = format!("{who}: get alice@unimi/{item} -o ~/got --force {options}");
    net.run(&line).code == 0
}

#[test]
fn colleagues_are_judged_on_their_credentials_and_outsiders_on_their_names() {
    let net = hospital();
    let policy = r#"access { permit "ward" get when "nurse" in subject.roles
        permit "icu" put when "medic" in subject.roles and subject.org == owner.org
        permit "mine" get when subject.name == owner.name and subject.org == owner.org }"#;
    net.publish("alice", "x", 10, policy);
    assert_eq!(
        said(&net, "x", "alice@unimi"),
        json!(["list get put", "mine", null])
    );
    assert_eq!(
        said(&net, "x", "ann@unimi"),
        json!(["list get put", "ward", null])
    );
    assert_eq!(said(&net, "x", "abe@unimi"), Value::Null);
    assert!(gets(&net, "ann", "x", "") && !gets(&net, "abe", "x", ""));
    net.ok("ann: put alice@unimi/x ~/source");

    let if_nurse = json!(["list get", "ward", "if they hold the role nurse"]);
    assert_eq!(
        [said(&net, "x", "bob@vu"), said(&net, "x", "bea@vu")],
        [if_nurse.clone(), if_nurse]
    );
    assert!(gets(&net, "bob", "x", "") && !gets(&net, "bea", "x", ""));
    let before = net.ok("alice: access x");
    net.ok("sn2: amend bob@vu --drop-role nurse");
    assert_eq!(net.ok("alice: access x"), before);
    assert!(before["policy"].as_str().unwrap().contains("\"ward\""));

    net.ok("sn2: invite newcomer --org vu");
    net.ok("sn2: revoke bea@vu");
    let readers = net.ok("alice: access x")["readers"].clone();
    let members = readers.as_array().unwrap().iter().map(|it| &it["member"]);
    assert_eq!(
        Vec::from_iter(members),
        ["alice@unimi", "ann@unimi", "bob@vu"]
    );
}

#[test]
fn limits_times_walls_hosts_and_earlier_versions_are_conditions() {
    let net = hospital();
    net.publish("alice", "x", 10, "access { permit get }");
    for (rule, words) in [
        (
            "limit 2 uses per day",
            "get only if they stay within `limit 2 uses per day`",
        ),
        (
            "when env.date <= 2999-12-31",
            "if the date in UTC is no later than 2999-12-31",
        ),
        (
            "when subject.clearance > item.size",
            "if their clearance is more than 10",
        ),
    ] {
        net.set_policy("alice --item x", &format!("access {{ permit get {rule} }}"));
        assert_eq!(condition(&net, "x", "bob@vu"), words);
    }
    net.set_policy(
        "alice --item x",
        "access { permit get when env.date <= 2020-12-31 }",
    );
    assert_eq!(said(&net, "x", "bob@vu"), Value::Null);

    let elsewhere = r#"access { permit get when host.name == "abe" }"#;
    net.set_policy("alice --item x", elsewhere);
    assert_eq!(said(&net, "x", "ann@unimi"), Value::Null);
    net.ok("alice: place x --replicas 1");
    assert!(condition(&net, "x", "ann@unimi").contains(r#"the host's name is "abe""#));
    assert!(gets(&net, "ann", "x", ""));

    net.write("open", r#"access { permit get when item.class == "open" }"#);
    net.ok("alice: publish ~/source --name old --attr class=open --policy ~/open");
    net.ok("alice: publish ~/source --name old --attr class=secret");
    assert_eq!(
        condition(&net, "old", "bob@vu"),
        "if they ask for an earlier version (1)"
    );
    assert!(gets(&net, "bob", "old", "--version 1") && !gets(&net, "bob", "old", ""));

    net.write("walls", r#"conflict "a" "b""#);
    net.ok("sn1: policy set ~/walls");
    for (owner, dataset) in [("alice", "a"), ("abe", "b")] {
        net.ok(&format!(
            "{owner}: publish ~/source --name walled --dataset {dataset} --attr class=open --policy ~/open"
        ));
    }
    let before = net.ok("alice: access walled");
    for reader in ["ann", "bob"] {
        net.ok(&format!("{reader}: get abe@unimi/walled -o ~/got --force"));
        assert!(!gets(&net, reader, "walled", ""));
    }
    assert_eq!(net.ok("alice: access walled"), before);
    assert!(condition(&net, "walled", "ann@unimi").contains("Chinese wall"));

    net.set_policy("alice", r#"serving { permit when subject.org == "unimi" }"#);
    assert_eq!(said(&net, "walled", "bea@vu")[0], "list");
}

#[test]
fn cards_and_roles_that_must_be_named_are_conditions() {
    let net = hospital();
    net.publish("alice", "draft", 10, &for_role("author"));
    assert!(
        condition(&net, "draft", "abe@unimi").contains("get only if they ask with --role author")
    );
    assert!(gets(&net, "abe", "draft", "--role author") && !gets(&net, "abe", "draft", ""));
    let both =
        r#"access { permit get when "author" in subject.roles and "reviewer" in subject.roles }"#;
    net.set_policy("alice --item draft", both);
    assert_eq!(said(&net, "draft", "abe@unimi"), Value::Null);

    let ours = r#"access { permit get when subject.org == "unimi" and "nurse" in subject.roles }"#;
    net.publish("alice", "x", 10, ours);
    net.ok("sn1: card create guest --visitor --role doctor -o ~/guest");
    assert_eq!(said(&net, "x", "bea@vu"), Value::Null);
    net.ok("sn1: card lend guest --to bea@vu");
    assert_eq!(
        condition(&net, "x", "bea@vu"),
        "if they use the card guest@unimi"
    );
    assert!(gets(&net, "bea", "x", "--card ~/guest"));
    assert_eq!(
        items(&net.ok("alice: access --member @vu")),
        ["alice@unimi/draft", "alice@unimi/x"]
    );

    net.ok("sn1: card create spare --role doctor -o ~/spare");
    net.ok("sn1: card lend spare --to ann");
    assert!(condition(&net, "x", "ann@unimi").contains("they use the card spare@unimi"));
    assert!(gets(&net, "ann", "x", "--card ~/spare") && !gets(&net, "ann", "x", ""));
}

#[test]
fn a_schema_a_view_the_nodes_default_and_xacml_all_count() {
    let net = hospital();
    let xsd = r#"<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema"><xs:element name="doc"/><xs:element name="b"/></xs:schema>"#;
    net.write("doc.xsd", xsd);
    net.write("doc.xml", "<doc><a/><b/></doc>");
    net.write(
        "outer",
        r#"access { permit get, put when subject.name != "bea" }"#,
    );
    let inner = r#"access { permit "all" get, put } view { hide element b unless "doctor" in subject.roles }"#;
    net.write("inner", inner);
    net.ok("alice: schema add doc ~/doc.xsd --policy ~/outer");
    net.ok("alice: publish ~/doc.xml --name doc --schema doc --policy ~/inner");
    assert_eq!(said(&net, "doc", "bea@vu"), Value::Null);
    assert_eq!(said(&net, "doc", "ann@unimi")[0], "list get put");
    let viewing = "get only if they make do with a view that hides element b";
    assert_eq!(
        said(&net, "doc", "abe@unimi"),
        json!(["list get", "all", viewing])
    );
    net.fails(4, "only part", "abe: put alice@unimi/doc ~/doc.xml");

    net.ok("alice: publish ~/doc.xsd --name plain");
    assert_eq!(
        net.ok("alice: access plain")["readers"]
            .as_array()
            .unwrap()
            .len(),
        1
    );
    net.set_policy(
        "alice",
        include_str!("../../../../docs/examples/xacml-access.xml"),
    );
    assert_eq!(
        said(&net, "plain", "bob@vu"),
        json!(["list get", "readers-from-vu", null])
    );
    assert_eq!(said(&net, "plain", "alice@unimi")[0], "put");
    assert!(gets(&net, "bob", "plain", "") && !gets(&net, "alice", "plain", ""));
    assert_eq!(
        items(&net.ok("alice: access --member bea@vu")),
        ["alice@unimi/plain"]
    );
    assert_eq!(
        items(&net.ok("alice: access --member ann@unimi")),
        ["alice@unimi/doc"]
    );
}

#[test]
fn only_the_owner_asks_and_no_list_is_silently_short() {
    let net = hospital();
    net.publish(
        "alice",
        "x",
        10,
        r#"access { permit get when subject.name == "bob" }"#,
    );
    net.ok("alice: place x --replicas 1");
    for asker in ["bob", "bea", "abe"] {
        let [there, absent] =
            ["x", "y"].map(|it| net.exits(3, &format!("{asker}: access alice@unimi/{it}")));
        assert_eq!(there.to_string().replace("/x", "/y"), absent.to_string());
    }
    net.fails(3, "has not published", "alice: access y");
    net.fails(2, "did you mean bob@vu?", "alice: access --member bbo@vu");
    net.fails(2, "NAME@ORG", "alice: access --member bob");
    net.exits(2, "alice: access");

    let web = Web::of(&net, "alice");
    assert_eq!(
        web.get("/access?item=x").json(200),
        net.ok("alice: access x")
    );
    assert_eq!(
        items(&web.get("/access?member=bob@vu").json(200)),
        ["alice@unimi/x"]
    );
    web.get("/access").json(400);
    let found = web.get("/members?word=B&limit=2").json(200);
    assert_eq!(texts(&found["members"]), ["bea@vu", "bob@vu"]);
    assert_eq!(found["complete"], false);

    for supernode in ["sn1", "sn2"] {
        net.kill(supernode).unwrap();
    }
    let alone = net.ok("alice: access x");
    assert!(
        alone["complete"] == false && texts(&alone["warnings"])[0].contains("whole organisations")
    );
    assert!(condition(&net, "x", "@vu").contains(r#"their name is "bob""#));
}
