//! Hierarchical roles, activation, separation of duty, named conditions and importing members.

use serde_json::json;

use crate::support::{Net, assert_failed, items, wait_for_progress};

const POLICY: &str = r#"
role "engineer" inherits "staff"    role "lead" inherits "engineer"
role "medic" when subject.org == "unimi" and subject.unit within "hospital/medicine"
role "chief" inherits "approver"    separate static "payer", "approver"
role "editor" inherits "reviewer"   separate dynamic "author", "reviewer"
item role "sensitive" when item.class == "phi"
env role "incident" switch
"#;

/// The owner is behind another supernode than its readers.
pub(crate) fn staffed(settings: &str) -> Net {
    Net::new(&format!(
        r#"
        policy = '''{POLICY}'''
        settings = {{ {settings} }}
        supernode = [{{ name = "sn1", org = "unimi" }}, {{ name = "sn2", org = "vu" }}]
        node = [
          {{ name = "owner", org = "vu", roles = ["lead"] }},
          {{ name = "ann", org = "unimi", roles = ["lead", "payer"], attrs = {{ unit = "hospital/medicine/icu" }} }},
          {{ name = "bob", org = "unimi", roles = ["author", "editor", "staff"], attrs = {{ unit = "hospital/medicines" }} }},
        ]
        "#
    ))
}

pub(crate) fn for_role(role: &str) -> String {
    format!("access {{ permit get when \"{role}\" in subject.roles }}")
}

/// Whether `who` may have the item, on which `search`, `get` and `explain` must agree.
#[track_caller]
pub(crate) fn may(net: &Net, who: &str, item: &str, options: &str) -> bool {
    let item = format!("owner@vu/{item}");
    let is_found = items(&net.ok(&format!("{who}: search {options}"))).contains(&item.as_str());
    let got = net.run(&format!("{who}: get {item} -o ~/got --force {options}"));
    let explained = net.run(&format!("{who}: explain {item} {options}"));
    assert!([0, 3, 4].contains(&got.code), "{got:#?}");
    assert_eq!(
        [got.code == 0, explained.json["decision"] == "permit"],
        [is_found; 2],
        "{item}"
    );
    is_found
}

#[test]
fn roles_are_inherited_assigned_by_rule_and_changed_without_enrolling_again() {
    let net = staffed("");
    for role in ["staff", "lead", "medic"] {
        net.publish("owner", role, 10, &for_role(role));
    }
    let rights = |who, options| ["staff", "lead", "medic"].map(|it| may(&net, who, it, options));
    assert_eq!(rights("ann", ""), [true; 3]);
    assert_eq!(rights("ann", "--role engineer"), [true, false, false]);
    assert_eq!(rights("bob", ""), [true, false, false]);
    net.fails(
        4,
        "--role activates others",
        "ann: get owner@vu/lead --role staff -o ~/no",
    );
    net.fails(
        4,
        "does not hold the role \"lead\"",
        "bob: search --role lead",
    );
    net.fails(
        3,
        "does not exist",
        "bob: get owner@vu/lead --role staff -o ~/no",
    );

    net.ok("sn1: amend bob --role lead --attr unit=hospital/medicine");
    assert_eq!(rights("bob", ""), [true; 3]);
    net.write("flat", "role \"lead\" inherits \"medic\"");
    net.ok("sn1: policy set ~/flat");
    assert_eq!(rights("ann", ""), [false, true, true]);
    net.write(
        "cycle",
        "role \"a\" inherits \"b\" role \"b\" inherits \"a\"",
    );
    net.exits(2, "sn1: policy set ~/cycle");
    net.fails(
        2,
        "belong in the network's policy",
        "ann: policy set ~/flat",
    );
}

#[test]
fn dropping_a_role_escapes_neither_its_denial_nor_its_limit() {
    let net = staffed("");
    net.publish(
        "owner",
        "x",
        10,
        r#"access { permit get  deny when "payer" in subject.roles }"#,
    );
    assert!(!may(&net, "ann", "x", "--role staff") && may(&net, "bob", "x", "--role staff"));
    let limited = r#"access { permit get  permit get when "payer" in subject.roles limit 1 uses per 36000d }"#;
    net.publish("owner", "y", 10, limited);
    net.ok("ann: get owner@vu/y -o ~/y --role staff");
    net.fails(4, "quota", "ann: get owner@vu/y -o ~/no --role staff");
}

#[test]
fn static_separation_holds_wherever_a_role_is_given() {
    let net = staffed("");
    for command in [
        "invite cy --role payer --role chief",
        "amend ann --role chief",
        "card create c --role chief --role payer -o ~/c",
    ] {
        net.fails(4, "separation of duty", &format!("sn1: {command}"));
    }
    assert!(!net.path("c").exists());
    net.ok("sn1: card create c --role chief -o ~/c");
    net.fails(4, "separation of duty", "sn1: card lend c --to ann");
    net.ok("sn1: card lend c --to bob");
    net.fails(4, "separation of duty", "sn1: amend bob --role payer");

    net.write(
        "stricter",
        format!("{POLICY} separate static \"staff\", \"payer\""),
    );
    net.fails(4, "ann@unimi", "sn1: policy set ~/stricter");
    assert_eq!(net.ok("sn2: status")["policy_version"], 1);
}

#[test]
fn dynamic_separation_spans_simultaneous_uses_and_cards() {
    let net = staffed("");
    net.publish("owner", "draft", 16 << 20, &for_role("author"));
    net.publish("owner", "review", 10, &for_role("reviewer"));
    net.publish(
        "owner",
        "both",
        10,
        r#"access { permit get when "author" in subject.roles and "reviewer" in subject.roles }"#,
    );
    net.publish("owner", "plain", 10, &for_role("staff"));
    assert!(may(&net, "bob", "plain", "") && !may(&net, "bob", "review", ""));
    assert!(may(&net, "bob", "review", "--role editor"));
    net.fails(3, "does not exist", "bob: get owner@vu/both -o ~/no");
    net.fails(
        4,
        "active together",
        "bob: get owner@vu/both -o ~/no --role author --role editor",
    );

    net.ok("sn1: card create v --visitor --role reviewer -o ~/v");
    net.ok("sn1: card lend v --to bob");
    let drafting = net.spawn("bob: get owner@vu/draft -o ~/draft --role author --limit-rate 100KB");
    wait_for_progress(&net, "bob");
    for asker in ["bob: get --role editor", "ann: get --card ~/v"] {
        net.fails(
            4,
            "another transfer running",
            &format!("{asker} owner@vu/review -o ~/no"),
        );
    }
    net.ok("bob: get owner@vu/plain -o ~/plain");
    drop(drafting);
    net.until("bob: get owner@vu/review -o ~/review --role editor", |_| {
        true
    });
}

#[test]
fn a_use_that_began_alone_counts_once_its_member_gains_the_other_role() {
    let net = staffed("");
    let metered = r#"access { permit get when "author" in subject.roles limit 1 GB per day }"#;
    net.publish("owner", "draft", 16 << 20, metered);
    net.publish("owner", "review", 10, &for_role("reviewer"));
    net.ok("sn1: amend bob --drop-role editor");
    let _drafting =
        net.spawn("bob: get owner@vu/draft -o ~/draft --role author --limit-rate 100KB");
    wait_for_progress(&net, "bob");
    net.ok("sn1: card create v --visitor --role reviewer -o ~/v");
    net.ok("sn1: card lend v --to bob");
    net.until("owner: audit --item draft", |trail| {
        trail.to_string().contains(" transfers")
    });
    net.fails(
        4,
        "another transfer running",
        "ann: get owner@vu/review -o ~/no --card ~/v",
    );
}

#[test]
fn item_roles_owners_roles_and_switches_work_in_any_policy() {
    let net = staffed("grant_life = '1h', recheck = false");
    net.write("file", vec![1; 16 << 20]);
    net.write("rules", r#"access { permit get when "staff" in owner.roles  deny when "sensitive" in item.roles and "incident" in env.roles }"#);
    net.ok("owner: publish ~/file --name chart --attr class=phi --policy ~/rules");
    net.write("file", "soup");
    net.ok("owner: publish ~/file --name menu --attr class=public --policy ~/rules");
    net.fails(2, "reserved", "owner: publish ~/file --attr roles=x");
    let found = net.ok("ann: search --where '\"sensitive\" in item.roles'");
    assert_eq!(items(&found), ["owner@vu/chart"]);

    let get = net.spawn("ann: get owner@vu/chart -o ~/out --limit-rate 100KB");
    wait_for_progress(&net, "ann");
    net.fails(4, "may not throw", "sn2: switch incident on");
    net.fails(3, "has no `env role", "sn1: switch incidence on");
    net.ok("sn1: switch incident on");
    assert_failed(&get.finish().unwrap(), 4, "");
    assert!(!may(&net, "ann", "chart", "") && may(&net, "ann", "menu", ""));

    net.kill("sn2").unwrap();
    net.start("sn2").unwrap();
    assert_eq!(
        net.ok("sn2: switch")["switches"],
        json!([{ "switch": "incident", "on": true }])
    );
    net.ok("sn1: certify sn2 --switch incident");
    net.ok("sn2: switch incident off");
    net.until("ann: search chart", |found| items(found).len() == 1);
}

#[test]
fn a_put_outlasts_the_role_that_permitted_it() {
    let net = staffed("");
    net.set_policy("bob", "hosting { permit }");
    let policy =
        r#"access { permit get  permit put when "staff" in subject.roles } placement { permit }"#;
    net.publish("owner", "notes", 10, policy);
    net.ok("owner: place notes --replicas 1");
    net.kill("owner").unwrap();
    net.write("new", "by ann");
    net.fails(
        4,
        "may not write",
        "ann: put owner@vu/notes ~/new --role payer",
    );
    net.until("ann: put owner@vu/notes ~/new", |_| true);
    net.write("none", "");
    net.ok("sn1: policy set ~/none");
    net.fails(4, "may not write", "ann: put owner@vu/notes ~/new");
    net.start("owner").unwrap();
    net.until("owner: ls", |held| {
        held["items"][0]["versions"] == json!([1, 2])
    });
    net.gets("ann", "owner@vu/notes", b"by ann");
}

#[test]
fn an_import_is_applied_whole_or_not_at_all() {
    let net = staffed("");
    let before = net.ok("sn1: members");
    net.write(
        "bad.csv",
        "name,org,roles\ncy,,staff\nann,,payer chief\ncy,,\ndi,vu,\ne e,,\n",
    );
    let refused = net.run("sn1: import ~/bad.csv");
    for words in [
        "row 3: separation",
        "row 4: cy@unimi is in row 2",
        "row 5: supernode",
        "row 6: \"e e\"",
    ] {
        assert_failed(&refused, 2, words);
    }
    net.write("good.csv", "\u{feff}Name;Roles;unit;on_call\r\nzoe\u{308};\"lead; payer\";hospital/medicine;TRUE\r\nbob;staff;;\r\n;;;\r\n");
    let plan = net.ok("sn1: import ~/good.csv --dry-run");
    assert_eq!(
        [0, 1].map(|at| plan["members"][at]["change"].clone()),
        ["invite", "amend"]
    );
    assert_eq!(
        (&net.ok("sn1: members"), &plan["members"][0]["ticket"]),
        (&before, &json!(null))
    );

    let ticket = net.ok("sn1: import ~/good.csv")["members"][0]["ticket"].clone();
    net.ok(&format!(
        "zoe: join {} --listen /ip4/127.0.0.1/tcp/0",
        ticket.as_str().unwrap()
    ));
    net.start("zoe").unwrap();
    let [zoe, bob] = ["zoe", "bob"].map(|who| net.ok(&format!("{who}: status")));
    assert_eq!(
        (&zoe["member"], &zoe["attrs"]["on_call"]),
        (&json!("zoë@unimi"), &json!(true))
    );
    assert_eq!(
        zoe["holds"],
        json!(["engineer", "lead", "medic", "payer", "staff"])
    );
    assert_eq!(
        (&bob["roles"], &bob["attrs"]),
        (&json!(["staff"]), &json!({}))
    );
    let again = net.ok("sn1: import ~/good.csv");
    assert_eq!(
        [0, 1].map(|at| again["members"][at]["change"].clone()),
        ["keep"; 2]
    );
}
