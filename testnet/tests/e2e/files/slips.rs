//! Slips in policies that succeed, and what the command says of them.

use serde_json::{Value, json};

use crate::http::Web;
use crate::support::{Net, texts};

const NETWORK: &str = r#"
policy = '''role "doctor" inherits "staff"    separate dynamic "author", "reviewer"'''
supernode = [{ name = "sn1", org = "o" }, { name = "sn2", org = "north" }]
node = [
  { name = "a", org = "o" },
  { name = "carl", org = "o", roles = ["nurse", "doctor", "author", "reviewer"], attrs = { clearance = 2 } },
  { name = "paul", org = "north", roles = ["oncologist", "nurses"] },
]
"#;

const OURS: &str = "access { permit get when subject.org == owner.org }";
const PARTNERS: &str = r#"access { permit get when subject.org in ["o", "north"] }"#;

/// Sets a policy of a's. Whatever the JSON lists as a warning must be on standard error too.
#[track_caller]
fn set(net: &Net, options: &str, policy: &str) -> Value {
    net.write("policy", policy);
    let output = net.run(&format!("a: policy set ~/policy {options}"));
    let warnings = texts(&output.json["warnings"]);
    let printed = output
        .stderr
        .lines()
        .filter_map(|it| it.strip_prefix("warning: "));
    assert!(output.code == 0 && printed.eq(warnings), "{output:#?}");
    output.json
}

#[track_caller]
fn assert_warns(report: &Value, expected: &[&str]) {
    let warnings = texts(&report["warnings"]);
    let mut pairs = warnings.iter().zip(expected);
    let is_so = warnings.len() == expected.len() && pairs.all(|(it, words)| it.contains(words));
    assert!(is_so, "wanted {expected:?}: {warnings:#?}");
}

fn add_schema(net: &Net) {
    net.write("s.xsd", r#"<schema xmlns="http://www.w3.org/2001/XMLSchema"><element name="d"><complexType><sequence>
        <element name="pay" minOccurs="0"/></sequence></complexType></element></schema>"#);
    net.write("d.xml", "<d><pay/></d>");
    net.write("policy", format!("{OURS} view {{ hide element pay }}"));
    assert_warns(&net.ok("a: schema add s ~/s.xsd --policy ~/policy"), &[]);
    net.ok("a: publish ~/d.xml --schema s");
}

#[test]
fn a_policy_says_which_items_it_opens_and_to_whom() {
    let net = Net::new(NETWORK);
    let payroll = net.publish("a", "payroll", 10, "");
    net.publish("a", "diary", 10, OURS);
    add_schema(&net);
    let opens = ["this opens payroll to members of every organisation (north, o)"];
    assert_warns(&set(&net, "--dry-run", PARTNERS), &opens);
    net.exits(3, "paul: get a@o/payroll -o ~/got");
    let report = set(&net, "", PARTNERS);
    assert_warns(&report, &opens);
    assert_eq!(report["opens"][0]["items"], json!(["a@o/payroll"]));
    net.gets("paul", "a@o/payroll", &payroll);

    let shown = |options| net.ok(&format!("a: policy show {options}"));
    let inherited = shown("--item payroll");
    assert_eq!(inherited["policy"], "");
    let in_force = inherited["in_force"].as_str().unwrap();
    assert!(in_force.contains(&format!("# access, from this node's policy\n{PARTNERS}")));
    assert!(in_force.contains("# placement, by default"), "{in_force}");
    assert!(
        !shown("--item diary")["in_force"]
            .to_string()
            .contains("north")
    );
    let blocks = &shown("--item d.xml")["blocks"];
    assert_eq!([&blocks[0]["schema"], &blocks[1]["block"]], ["s", "view"]);
    let (text, _) = net.script_exits(0, "phera-node --dir ../a policy show --item payroll");
    assert!(text.contains(PARTNERS), "{text}");
    let again = set(&net, "--item payroll", &text);
    assert_eq!(again["opens"], json!([]));
    assert_eq!(shown("--item payroll")["blocks"][0]["from"], "node");

    for same_or_tighter in [PARTNERS, OURS, ""] {
        assert_warns(&set(&net, "", same_or_tighter), &[]);
    }
    assert_warns(
        &set(&net, "--schema s", PARTNERS),
        &[
            "this opens d.xml to members of north",
            "hidden element pay of d.xml to members of o",
        ],
    );

    // Whoever names the item means to open it, but not by leaving `access` out.
    let meant = set(&net, "--item payroll", PARTNERS);
    assert_warns(&meant, &[]);
    assert_eq!(meant["opens"][0]["action"], "get");
    assert_warns(&set(&net, "", PARTNERS), &[]);
    let dropped = set(&net, "--item diary", "placement { permit }");
    assert_warns(
        &dropped,
        &["opens diary to members of north; the new policy has no `access`"],
    );
}

#[test]
fn misspelt_names_and_an_owner_shut_out_are_pointed_out() {
    let net = Net::new(NETWORK);
    net.publish("a", "payroll", 10, "");
    let or_ours = |test: &str| OURS.replace('}', &format!("or {test} }}"));
    let cases: [(&str, &[&str]); 8] = [
        (
            r#"subject.org == "nroth""#,
            &[r#"no organisation "nroth"; did you mean "north"?"#],
        ),
        (
            r#""nurze" in subject.roles"#,
            &[r#""nurze" looks misspelt; did you mean "nurse"?"#],
        ),
        (r#""Staff" in subject.roles"#, &[r#"did you mean "staff"?"#]),
        (
            r#""oncologst" in subject.roles"#,
            &[r#""oncologst" looks misspelt: nobody holds it"#],
        ),
        (
            r#""incident" in env.roles"#,
            &[r#"no environment role "incident""#],
        ),
        (r#""oncologist" in subject.roles"#, &[]),
        (r#""nurses" in subject.roles"#, &[]),
        (r#""astronaut" in subject.roles"#, &[]),
    ];
    for (test, expected) in cases {
        let report = set(&net, "--item payroll", &or_ours(test));
        assert_warns(&report, expected);
        assert!(!report["warnings"].to_string().contains("oncologist"));
    }

    let nurses = r#"access { permit get when "nurse" in subject.roles }"#;
    assert_warns(
        &set(&net, "--item payroll", nurses),
        &["you shut yourself out of payroll"],
    );
    net.exits(4, "a: get payroll -o ~/got");
    assert_warns(&set(&net, "--item payroll", nurses), &[]);
    assert_warns(&set(&net, "", nurses), &["out of any item that follows"]);

    let web = Web::of(&net, "a");
    let draft = json!({ "item": "payroll", "policy": or_ours(cases[0].0) });
    assert_warns(
        &web.post("/policy/dry-run", draft.clone()).json(200),
        cases[0].1,
    );
    net.exits(4, "a: get payroll -o ~/got");
    assert_warns(&web.post("/policy", draft).json(200), cases[0].1);

    net.write("d.xml", r#"<d xmlns="urn:x"><pay/></d>"#);
    net.ok("a: publish ~/d.xml");
    let missing = format!("{OURS} view {{ hide element pay }}");
    for options in ["--item d.xml --dry-run", "--item d.xml"] {
        assert_warns(&set(&net, options, &missing), &["urn:x"]);
    }
}

#[test]
fn a_change_that_cannot_be_announced_is_warned_of_all_the_same() {
    let net = Net::new(crate::PAIR);
    net.publish("alice", "payroll", 10, "");
    net.ok("sn1: stop");
    net.write("policy", crate::OPEN);
    net.fails(
        5,
        "warning: this opens payroll",
        "alice: policy set ~/policy",
    );
}

#[test]
fn only_a_terminal_is_asked_and_only_before_widening() {
    let net = Net::new(NETWORK);
    let payroll = net.publish("a", "payroll", 10, "");
    add_schema(&net);
    net.write("partners", PARTNERS);
    net.write("ours", OURS);
    let asks = |code, typed, command: &str| {
        let shown = net.on_terminal(code, typed, &format!("phera-node --dir ../a {command}"));
        assert!(shown.matches("warning: this opens").count() <= 1, "{shown}");
        shown.contains("this opens") && shown.contains("Go ahead?")
    };
    let widenings = [
        "policy set partners",
        "policy set partners --item payroll",
        "policy set partners --schema s",
        "schema add s s.xsd --policy partners",
    ];
    for (command, refusal) in widenings.into_iter().zip(["n\n", "\n", "maybe\n", "no\n"]) {
        assert!(asks(1, refusal, command));
    }
    assert_eq!(net.ok("paul: search")["items"], json!([]));
    assert!(asks(0, "y\n", "policy set partners"));
    net.gets("paul", "a@o/payroll", &payroll);
    assert!(!asks(0, "", "policy set ours"));
    assert!(!asks(0, "", "policy set partners --yes"));
    net.gets("paul", "a@o/payroll", &payroll);
}

#[test]
fn a_preview_as_a_colleague_agrees_with_its_get() {
    let net = Net::new(NETWORK);
    net.write("d.xml", "<d><pay/></d>");
    net.ok("a: publish ~/d.xml");
    let agreed = |expected: &str| {
        let preview = net.ok("a: preview --item d.xml --as carl@o");
        let got = match net.run("carl: get a@o/d.xml -o ~/got --force").code {
            0 if net.read("got") == net.read("d.xml") => "whole",
            0 => "view",
            _ => "nothing",
        };
        assert_eq!(
            [preview["gets"].as_str().unwrap(), got],
            [expected; 2],
            "{preview}"
        );
        preview
    };
    let when = |test: &str| format!("access {{ permit get when {test} }}");
    let cases = [
        (when(r#""nurse" in subject.roles"#), "whole"),
        (
            when(r#""staff" in subject.roles and subject.clearance >= 2"#),
            "whole",
        ),
        (when("subject.clearance >= 3"), "nothing"),
        (when(r#""author" in subject.roles"#), "nothing"),
        (when("true require subject.clearance > 2"), "nothing"),
        (
            when("true") + r#"view { hide element pay when "reviewer" in subject.roles }"#,
            "view",
        ),
        (when("true limit 9 uses per day"), "whole"),
    ];
    for (policy, expected) in cases {
        net.set_policy("a --item d.xml", &policy);
        agreed(expected);
    }
    let preview = net.ok("a: preview --item d.xml --as carl");
    assert!(
        preview["unchecked"].to_string().contains("limit 9 uses"),
        "{preview}"
    );
    net.set_policy("a", r#"serving { permit when subject.name != "carl" }"#);
    agreed("nothing");
    net.set_policy("a", "");

    let outsiders = ["paul", "pete"].map(|name| {
        let by_name = net.ok(&format!("a: preview --item d.xml --as {name}@north"));
        assert!(by_name["warnings"].to_string().contains("may differ"));
        by_name.to_string().replace(name, "NAME")
    });
    assert_eq!(outsiders[0], outsiders[1]);
    net.fails(3, "has not joined", "a: preview --item d.xml --as karl");
    net.fails(2, "not a valid name", "a: preview --item d.xml --as carl/x");
    let described = net.ok("a: preview --item d.xml --as paul@north,clearance=1");
    assert_eq!(described["gets"], "whole");

    net.ok("sn1: card create spare --role nurse -o ~/spare");
    net.ok("sn1: card lend spare --to carl");
    assert!(
        agreed("nothing")["refusal"]
            .to_string()
            .contains("suspended")
    );
    net.ok("sn1: revoke carl");
    assert!(agreed("nothing")["refusal"].to_string().contains("revoked"));
}
