//! `share` and `unshare`, as an owner and its readers meet them.

use serde_json::{Value, json};

use crate::http::Web;
use crate::support::{Net, eventually, noise, texts};

const TOPOLOGY: &str = r#"
supernode = [{ name = "sn1", org = "unimi" }, { name = "sn2", org = "vu" }]
node = [
  { name = "alice", org = "unimi" },
  { name = "carol", org = "unimi", roles = ["nurse"] },
  { name = "bob", org = "vu" },
  { name = "dora", org = "vu", roles = ["nurse"], policy = "hosting { permit }" },
]
"#;
const ITEM: &str = "alice@unimi/x";

/// alice has published `x` with this policy.
fn network(policy: &str) -> (Net, Vec<u8>) {
    let net = Net::new(TOPOLOGY);
    let bytes = net.publish("alice", "x", 100, policy);
    (net, bytes)
}

fn policy(net: &Net) -> String {
    let shown = net.ok("alice: policy show --item x");
    shown["policy"].as_str().unwrap().into()
}

#[track_caller]
fn is_hidden_from(net: &Net, reader: &str) {
    net.exits(3, &format!("{reader}: get {ITEM} -o ~/no"));
}

#[track_caller]
fn says(list: &Value, words: &str) {
    let lines = texts(list);
    assert!(lines.iter().any(|it| it.contains(words)), "{lines:#?}");
}

#[test]
fn a_share_lets_in_whom_it_names_until_it_is_taken_back() {
    let (net, bytes) = network("");
    is_hidden_from(&net, "bob");
    let shared = net.ok("alice: share x bob@vu");
    assert_eq!(shared["warnings"], json!([]));
    let changes = texts(&shared["changes"]);
    assert_eq!(
        changes,
        ["shared with bob@vu for reading, with no end date"]
    );
    net.gets("bob", ITEM, &bytes);
    net.gets("alice", ITEM, &bytes);
    is_hidden_from(&net, "dora");
    is_hidden_from(&net, "carol");
    assert_eq!(
        net.ok("alice: share x bob@vu")["version"],
        shared["version"]
    );

    // A later version is shared too.
    net.write("next", noise("next", 10));
    net.fails(
        4,
        "ask alice@unimi to run `phera-node share alice@unimi/x bob@vu --put`",
        &format!("bob: put {ITEM} ~/next"),
    );
    net.ok("alice: put x ~/next");
    net.gets("bob", ITEM, &noise("next", 10));
    let writable = net.ok("alice: share x bob@vu --put");
    says(&writable["changes"], "it was for reading");
    says(&writable["changes"], "others can write it");
    net.ok(&format!("bob: put {ITEM} ~/source"));

    assert_eq!(net.ok("alice: unshare x bob@vu")["still"], json!([]));
    is_hidden_from(&net, "bob");
    net.exits(3, &format!("bob: put {ITEM} ~/next"));
    net.gets("alice", ITEM, &bytes);
    assert_eq!(policy(&net), "");
    says(
        &net.ok("alice: unshare x bob@vu")["changes"],
        "no share with bob@vu",
    );
    net.until("alice: audit --item x", |it| {
        let events = it["events"].as_array().unwrap();
        let has = |action| events.iter().any(|it| it["action"] == action);
        has("share") && has("unshare")
    });
}

#[test]
fn unsharing_names_the_rule_that_still_lets_them_in() {
    let (net, bytes) = network("");
    net.ok("alice: share x @vu --role nurse");
    net.gets("dora", ITEM, &bytes);
    is_hidden_from(&net, "bob");
    net.ok("alice: share x bob@vu");
    let ending = net.ok("alice: share x bob@vu --until 2099-01-01");
    says(
        &ending["warnings"],
        "also get it by the rule \"shared with @vu as nurse\"",
    );

    let unshared = net.exits(6, "alice: unshare x bob@vu");
    says(&unshared["warnings"], "shared with @vu as nurse");
    assert!(
        unshared["still"][0]["condition"]
            .to_string()
            .contains("nurse")
    );
    is_hidden_from(&net, "bob");

    net.ok("alice: share x bob@vu");
    let unshared = net.exits(6, "alice: unshare x @vu");
    says(&unshared["warnings"], "shared with bob@vu");
    is_hidden_from(&net, "dora");
    net.gets("bob", ITEM, &bytes);

    // The owner is in its own organisation, and is not one of those who are still let in.
    net.ok("alice: share x @unimi");
    net.ok("alice: unshare x @unimi");
    net.ok("alice: share x @unimi --role nurse");
    net.exits(6, "alice: unshare x carol@unimi");
}

#[test]
fn a_share_keeps_the_owners_text_and_says_what_still_blocks_the_reader() {
    let own = "# Ours.\naccess {\n  permit get when subject.org == owner.org  # all of us\n  \
               deny \"not bob\" when subject.name == \"bob\"\n}\n";
    let (net, bytes) = network(&format!("```\r\n{}```\r\n", own.replace('\n', "\r\n")));
    let before = policy(&net);
    assert!(before.contains(own));
    says(
        &net.ok("alice: share x bob@vu dora@vu")["warnings"],
        "not bob",
    );
    is_hidden_from(&net, "bob");
    net.gets("dora", ITEM, &bytes);
    net.gets("carol", ITEM, &bytes);

    net.set_policy(
        "alice",
        r#"serving { permit  deny "no vu" when subject.org == "vu" }"#,
    );
    says(&net.ok("alice: share x dora@vu")["warnings"], "serving");
    net.ok("alice: unshare x bob@vu dora@vu");
    assert_eq!(policy(&net), before);

    net.ok("alice: share x dora@vu");
    net.write("other", own);
    for replacing in [
        "policy set ~/other --item x --dry-run",
        "publish ~/source --name x --policy ~/other",
    ] {
        let report = net.ok(&format!("alice: {replacing}"));
        says(&report["warnings"], "drops the share with dora@vu");
    }
}

#[test]
fn an_item_that_follows_the_default_keeps_what_that_gave() {
    let (net, bytes) = network("");
    let default = r#"terms "licence" "Cite us."
        access { permit "colleagues" get when subject.org == owner.org accept "licence" limit 2 uses per year }
        placement { permit }"#;
    net.set_policy("alice", default);
    net.ok("alice: place x --replicas 1");
    net.gets("carol", &format!("{ITEM} --accept licence"), &bytes);
    says(
        &net.exits(6, "alice: unshare x carol@unimi")["warnings"],
        "colleagues",
    );

    let shared = net.ok("alice: share x bob@vu");
    says(&shared["changes"], "does not follow later changes");
    says(&shared["warnings"], "starting from zero");
    net.gets("bob", ITEM, &bytes);
    net.gets("carol", ITEM, &bytes);
    net.gets("carol", ITEM, &bytes);
    net.fails(
        4,
        "ask alice@unimi if you need more",
        &format!("carol: get {ITEM} -o ~/no"),
    );
    assert_eq!(net.ok("alice: status x")["hosts"], json!(["dora@vu"]));

    net.stop("dora").unwrap();
    let unshared = net.ok("alice: unshare x bob@vu");
    assert_eq!(unshared["unreached"], json!(["dora@vu"]));
    says(&unshared["changes"], "follows this node's default");
    assert_eq!(policy(&net), "");
}

#[test]
fn a_slip_changes_nothing_and_says_what_was_meant() {
    let (net, _) = network("");
    net.write("folder/a.csv", "1");
    net.ok("alice: publish ~/folder");
    net.ticket("sn2: invite erin");
    for (code, words, arguments) in [
        (2, "did you mean bob@vu?", "x dora@vu bbo@vu"),
        (2, "did you mean bob@vu?", "x bob"),
        (2, "did you mean @vu?", "x vu"),
        (2, "did you mean @unimi?", "x @unmi"),
        (2, "once it has joined", "x erin@vu"),
        (2, "is you", "x alice@unimi"),
        (2, "shared as a whole", "folder/a.csv bob@vu"),
        (3, "did you mean folder?", "fodler bob@vu"),
        (4, "only bob@vu", "bob@vu/x dora@vu"),
    ] {
        net.fails(code, words, &format!("alice: share {arguments}"));
        net.fails(code, words, &format!("alice: unshare {arguments}"));
    }
    net.fails(2, "in the past", "alice: share x bob@vu --until 2020-01-01");
    net.fails(2, "not a date", "alice: share x bob@vu --until 31/03/2099");
    assert_eq!(policy(&net), "");

    let misspelt = net.ok("alice: share x @unimi --role nurze");
    says(&misspelt["warnings"], "did you mean \"nurse\"");
    net.ok("alice: share x bob@vu");
    net.ok("sn2: revoke bob@vu");
    net.fails(2, "no member bob@vu", "alice: share folder bob@vu");
    net.ok("alice: unshare x bob@vu");
    assert!(!policy(&net).contains("bob"));
}

#[test]
fn the_last_day_is_the_users_and_the_api_agrees() {
    let (net, bytes) = network("");
    let said = net.script("TZ=Asia/Tokyo alice share x bob@vu --until 2099-03-31");
    assert!(
        said.ends_with("2099-03-31 in Asia/Tokyo (2099-03-31T15:00:00Z)"),
        "{said}"
    );
    let said = net.script("TZ=XYZ-2 alice share x carol@unimi --until 2099-03-31");
    assert!(said.ends_with("until 2099-03-31T22:00:00Z"), "{said}");
    net.gets("bob", ITEM, &bytes);

    let web = Web::of(&net, "alice");
    let wanted = json!({"item": "x", "who": ["@vu"], "role": "nurse", "put": true,
                        "until": "2099-01-01", "zone": "Europe/Rome"});
    web.post("/share", wanted).json(200);
    let shares = &web.get("/shares?item=x").json(200)["shares"];
    assert_eq!(shares[0]["until"], "2099-03-31");
    let expected = json!({"who": "@vu", "put": true, "role": "nurse", "until": "2099-01-01",
                          "zone": "Europe/Rome", "rule": "shared with @vu as nurse", "edited": false});
    assert_eq!(shares[2], expected);
    let unshared = web.post("/unshare", json!({"item": "x", "who": ["bob@vu"]}));
    assert_eq!(unshared.json(200)["still"][0]["who"], "bob@vu");
    (web.post("/share", json!({"item": "x", "who": []}))).fails(400, "name between");
}

#[test]
fn shares_made_at_once_are_all_kept() {
    let (net, _) = network("");
    let roles = Vec::from_iter((0..8).map(|at| format!("r{at}")));
    let sharing = |role| net.spawn(&format!("alice: share x @vu --role {role}"));
    for running in Vec::from_iter(roles.iter().map(sharing)) {
        assert_eq!(running.finish().unwrap().code, 0);
    }
    assert_eq!(policy(&net).matches("shared with @vu").count(), roles.len());
}

#[test]
fn xacml_is_left_alone_and_unsharing_tells_the_truth_about_it() {
    let xacml = include_str!("../../../../docs/examples/xacml-access.xml");
    let (net, bytes) = network(xacml);
    net.fails(2, "XACML", "alice: share x carol@unimi");
    says(
        &net.exits(6, "alice: unshare x bob@vu")["warnings"],
        "readers-from-vu",
    );
    net.ok("alice: unshare x carol@unimi");
    net.gets("bob", ITEM, &bytes);

    net.set_policy("alice --item x", "");
    net.set_policy("alice", xacml);
    net.fails(2, "XACML", "alice: share x carol@unimi");
    net.exits(6, "alice: unshare x @vu");
}

#[test]
fn a_share_cannot_widen_a_schemas_policy_and_never_narrows_it() {
    let (net, _) = network("");
    let schema = r#"<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema"><xs:element name="a"/></xs:schema>"#;
    net.write("a.xsd", schema);
    net.write("a.xml", "<a/>");
    net.write(
        "ours",
        "access { permit get when subject.org == owner.org }",
    );
    net.ok("alice: schema add a ~/a.xsd --policy ~/ours");
    net.ok("alice: publish ~/a.xml --name x --schema a");
    says(&net.ok("alice: share x bob@vu")["warnings"], "schema");
    is_hidden_from(&net, "bob");
    net.gets("carol", ITEM, b"<a/>");
    net.exits(6, "alice: unshare x carol@unimi");

    net.set_policy("alice --item x", "access { }");
    is_hidden_from(&net, "carol");
    says(
        &net.ok("alice: share x bob@vu carol@unimi")["warnings"],
        "schema",
    );
    is_hidden_from(&net, "bob");
    net.gets("carol", ITEM, b"<a/>");
}

#[test]
fn a_change_made_offline_is_saved_and_says_that_it_is_not_yet_in_force() {
    let (net, bytes) = network("");
    net.ok("alice: share x bob@vu");
    for name in ["sn1", "sn2"] {
        net.stop(name).unwrap();
    }
    net.fails(5, "saved here", "alice: unshare x bob@vu");
    net.fails(5, "saved here", "alice: share x carol@unimi");
    for name in ["sn1", "sn2"] {
        net.start(name).unwrap();
    }
    net.until(&format!("carol: get {ITEM} -o ~/got"), |_| true);
    assert_eq!(net.read("got"), bytes);
    eventually("bob is refused", || {
        net.run(&format!("bob: get {ITEM} -o ~/no")).code == 3
    });
}

#[test]
fn the_command_that_a_refusal_gives_works_and_reveals_nothing() {
    let net = Net::new(TOPOLOGY);
    let get = "bob get \"alice@unimi/it's \\$(here)\" -o got";
    let (_, absent) = net.script_exits(3, get);
    net.script("echo 1 > f; alice publish f --name \"it's \\$(here)\"");
    assert_eq!(net.script_exits(3, get).1, absent);
    let (_, command) = absent
        .split_once("ask its owner to run `phera-node")
        .unwrap();
    net.script(&format!(
        "alice {}; {get}",
        command.split_once('`').unwrap().0
    ));
}

#[test]
fn a_share_that_lets_nobody_in_today_is_shown_and_can_be_taken_back() {
    let (net, _) = network("");
    net.ok("alice: share x bob@vu dora@vu");
    net.ok("sn2: revoke dora@vu");
    net.until("alice: access x", |it| {
        it["warnings"].to_string().contains("shared with dora@vu")
    });
    assert_eq!(
        net.ok("alice: access --member dora@vu")["items"][0]["item"],
        ITEM
    );

    net.ok("alice: remove x --version 1");
    says(
        &net.ok("alice: access x")["warnings"],
        "the next one will be shared too",
    );
    net.ok("alice: unshare x bob@vu dora@vu");
    net.ok("alice: publish ~/source --name x");
    is_hidden_from(&net, "bob");
}

#[test]
fn a_role_or_an_end_does_not_hide_what_else_stands_in_the_way() {
    let (net, _) = network("");
    let limited = "alice: share x bob@vu --role nurse --until 2099-01-01";
    assert_eq!(net.ok(limited)["warnings"], json!([]));
    for (policy, words) in [
        (
            "access { permit get require subject.clearance > 3 }",
            "clearance is more than 3",
        ),
        (
            "access first-applicable { permit get when subject.clearance > 3 }",
            "clearance",
        ),
    ] {
        net.set_policy("alice --item x", policy);
        let warnings = &net.ok(limited)["warnings"];
        says(warnings, "only if");
        says(warnings, words);
    }
}

#[test]
fn the_owner_hears_when_a_shared_item_is_left_with_an_earlier_default() {
    let (net, _) = network("");
    let set = |policy| {
        net.write("default", policy);
        net.ok("alice: policy set ~/default")["warnings"].to_string()
    };
    set("access { permit get }");
    net.ok("alice: share x carol@unimi --put");
    assert!(!set("access { permit get } hosting { permit }").contains("`share` gave"));
    assert!(set("access { permit get when subject.org == owner.org }").contains("`share` gave x"));
    says(
        &net.exits(6, "alice: unshare x carol@unimi")["warnings"],
        "keeps the `access` block",
    );
}

#[test]
fn sharing_again_keeps_a_comment_inside_the_rule() {
    let (net, _) = network(
        "access {\n  permit \"shared with bob@vu\" get  # ticket 4711\n    \
         when subject.name == \"bob\" and subject.org == \"vu\"\n}",
    );
    let before = policy(&net);
    net.ok("alice: share x bob@vu");
    assert_eq!(policy(&net), before);
    net.ok("alice: share x bob@vu --put");
    assert!(policy(&net).contains("# ticket 4711\n  permit \"shared with bob@vu\" get, put when"));
}
