//! Comparing a policy with the one that it replaces.

use phera_policy::review::{Guards, Mentions, Outline, PolicyChange, Right, Setting, is_slip_for};
use phera_policy::{Action, Attributes, Block, Policy, Request, Value};
use proptest::prelude::*;

use crate::{NOON, load};

const NETWORK: &str = r#"
    role "doctor" inherits "staff"
    role "local" when subject.org == "o"
    separate static "payer", "approver"
    item role "sensitive" when item.class == "phi"
    env role "incident" switch
    env role "night" when env.time in 22:00..06:00"#;

fn member(name: &str, org: &str) -> Attributes {
    let mut member = Attributes::from_iter([("name", name.into()), ("org", org.into())]);
    member.insert_set("roles", []);
    member
}

fn setting() -> Setting {
    let (roles, owner) = (load(NETWORK).unwrap().roles().clone(), member("a", "o"));
    let orgs = ["north", "o", "vu"].map(String::from).into();
    Setting::new(roles, orgs, owner.clone(), owner, NOON)
}

fn guards(text: &str) -> Guards {
    let document = load(text).unwrap_or_else(|error| panic!("{}", error.render("test")));
    let access = document
        .block(Block::Access)
        .unwrap_or(Policy::when_absent(Block::Access));
    let (serving, view) = (document.block(Block::Serving), document.view());
    Guards::new(
        vec![access.clone()],
        serving.cloned(),
        Vec::from_iter(view.cloned()),
    )
}

fn item(class: &str) -> Attributes {
    Attributes::from_iter([("name", "x".into()), ("class", class.into())])
}

fn gains_on(before: &str, after: &str, items: [&Attributes; 2]) -> Vec<String> {
    let widening = PolicyChange::new(&guards(before), &guards(after), &setting()).widening(items);
    assert!(!widening.is_partial, "{before} to {after}");
    let said = widening.gains.iter().map(|gain| match &gain.right {
        Right::To(action) => format!("{action}: {}", gain.readers),
        Right::ToSee(part) => format!("{part}: {}", gain.readers),
        other => panic!("{other:?}"),
    });
    said.collect()
}

fn gains(before: &str, after: &str) -> Vec<String> {
    gains_on(before, after, [&item("phi"); 2])
}

fn when(condition: &str) -> String {
    format!("access {{ permit get when {condition} }}")
}

/// An XACML policy that permits a get where the subject's `attribute` passes this test.
fn xacml(function: &str, value: &str, attribute: &str) -> String {
    let string = r#"DataType="http://www.w3.org/2001/XMLSchema#string""#;
    let test = |function: &str, value: &str, category: &str, id: &str| {
        format!(
            r#"<Match MatchId="urn:oasis:names:tc:xacml:1.0:function:{function}">
                 <AttributeValue {string}>{value}</AttributeValue>
                 <AttributeDesignator Category="urn:oasis:names:tc:xacml:{category}" AttributeId="{id}"
                                      {string} MustBePresent="false"/>
               </Match>"#
        )
    };
    let who = test(
        function,
        value,
        "1.0:subject-category:access-subject",
        attribute,
    );
    let what = test(
        "string-equal",
        "get",
        "3.0:attribute-category:action",
        "action-id",
    );
    format!(
        r#"<Policy PolicyId="p"
             RuleCombiningAlgId="urn:oasis:names:tc:xacml:3.0:rule-combining-algorithm:deny-overrides">
           <Rule RuleId="r" Effect="Permit"><Target><AnyOf><AllOf>{who}{what}</AllOf></AnyOf></Target></Rule>
           </Policy>"#
    )
}

const SUBJECT_ID: &str = "urn:oasis:names:tc:xacml:1.0:subject:subject-id";
const ROLE: &str = "urn:oasis:names:tc:xacml:2.0:subject:role";

#[test]
fn a_wider_condition_names_who_gains_and_the_narrower_one_nobody() {
    let everyone = "members of every organisation (north, o, vu)";
    let cases = [
        (
            r#"subject.org == "o""#,
            r#"subject.org in ["o", "north"]"#,
            "members of north".into(),
        ),
        (
            r#"subject.org == owner.org"#,
            r#"subject.org != "vu""#,
            "members of north".into(),
        ),
        (
            r#""local" in subject.roles"#,
            r#""local" in subject.roles or subject.org == "vu""#,
            "members of vu".into(),
        ),
        (
            r#""doctor" in subject.roles"#,
            r#""staff" in subject.roles"#,
            format!(r#"{everyone} with the role "staff""#),
        ),
        (
            "subject.clearance >= 3",
            "subject.clearance >= 2",
            format!("{everyone} with `clearance` such as 2"),
        ),
        (
            "subject.clearance > 3",
            "subject.clearance > 1",
            format!("{everyone} with `clearance` such as 3"),
        ),
        (
            r#"subject.land == "IT""#,
            r#"subject.land in ["IT", "NL"]"#,
            format!("{everyone} with land=NL"),
        ),
        (
            r#"subject.land == "IT""#,
            r#"subject.land != "XX""#,
            format!("{everyone} with some `land`"),
        ),
        (
            r#"subject.unit within "a/b""#,
            r#"subject.unit within "a""#,
            format!("{everyone} with unit=a"),
        ),
        (
            r#"subject.mail like "*@a.org""#,
            r#"subject.mail like "*.org""#,
            format!("{everyone} with mail=*.org"),
        ),
        (
            "subject.vetted and subject.paid",
            "subject.vetted",
            format!("{everyone} with vetted=true"),
        ),
        (
            r#""a" in subject.groups and "b" in subject.groups"#,
            r#""b" in subject.groups"#,
            format!("{everyone} with groups=b"),
        ),
        (
            "false",
            "subject.class == item.class",
            format!("{everyone} with class=phi"),
        ),
        (
            "false",
            r#"subject.name == "bob" and subject.org == "vu""#,
            "bob@vu".into(),
        ),
        ("false", r#""sensitive" in item.roles"#, everyone.into()),
        (
            "false",
            r#""incident" in env.roles"#,
            format!(r#"{everyone} while "incident" is switched on"#),
        ),
        (
            "false",
            r#""night" in env.roles"#,
            format!("{everyone} at times such as 2026-03-04T22:00:00Z"),
        ),
        (
            "env.date >= 2031-01-01",
            "env.date >= 2030-01-01",
            format!("{everyone} at times such as 2030-01-01T00:00:00Z"),
        ),
        (
            r#"env.time in 09:00..17:00 tz "Asia/Tokyo""#,
            r#"env.time in 08:00..17:00 tz "Asia/Tokyo""#,
            format!("{everyone} at times such as 2026-03-04T23:00:00Z"),
        ),
    ];
    for (narrow, wide, readers) in cases {
        assert_eq!(
            gains(&when(narrow), &when(wide)),
            [format!("get: {readers}")],
            "{wide}"
        );
        assert_eq!(gains(&when(wide), &when(narrow)), [""; 0], "{narrow}");
    }
}

#[test]
fn a_change_that_admits_nobody_who_could_exist_is_no_widening() {
    let cases = [
        (r#"subject.org == "o""#, "subject.org == owner.org"),
        (r#"subject.org == "o""#, r#"subject.org in ["o", "nroth"]"#),
        (r#""local" in subject.roles"#, r#"subject.org == "o""#),
        (
            "false",
            r#""payer" in subject.roles and "approver" in subject.roles"#,
        ),
        (
            "false",
            "subject.name == owner.name and subject.org == owner.org",
        ),
        ("false", r#"item.class == "public""#),
        ("env.date < 2020-01-01", "env.date < 2021-01-01"),
        ("subject.level > 1", "subject.level >= 2"),
    ];
    for (before, after) in cases {
        assert_eq!(gains(&when(before), &when(after)), [""; 0], "{after}");
    }
}

#[test]
fn dropping_any_kind_of_guard_widens() {
    let open = r#"access { permit get when subject.org == "vu" }"#;
    let cases = [
        (
            open.replace('}', r#"deny when "guest" in subject.roles }"#),
            r#"get: members of vu with the role "guest""#,
        ),
        (
            open.replace('}', "require subject.vetted }"),
            "get: members of vu",
        ),
        (open.replace("get", "list"), "get: members of vu"),
        (
            format!(r#"{open} serving {{ permit when subject.org == "o" }}"#),
            "get: members of vu",
        ),
        (
            format!("{open} view {{ hide element pay }}"),
            "element pay: members of vu",
        ),
    ];
    for (guarded, gain) in cases {
        assert_eq!(gains(&guarded, open), [gain], "{guarded}");
        assert_eq!(gains(open, &guarded), [""; 0], "{guarded}");
    }
    assert_eq!(
        gains(open, &open.replace("get", "get, put")),
        ["put: members of vu"]
    );
    assert_eq!(
        gains("", &open.replace("get", "list")),
        ["list: members of vu"]
    );
}

#[test]
fn new_attributes_can_open_an_item_under_the_same_policy() {
    let policy = when(r#"subject.org == "vu" and item.class == "public""#);
    let (closed, open) = (item("phi"), item("public"));
    assert_eq!(
        gains_on(&policy, &policy, [&closed, &open]),
        ["get: members of vu"]
    );
    assert_eq!(gains_on(&policy, &policy, [&open, &closed]), [""; 0]);
}

#[test]
fn xacml_is_compared_as_the_language_is() {
    let of_vu = xacml("string-equal", "vu", "org");
    assert_eq!(gains("", &of_vu), ["get: members of vu"]);
    assert_eq!(gains(&when(r#"subject.org == "vu""#), &of_vu), [""; 0]);
    let bob = xacml("string-equal", "bob@vu", SUBJECT_ID);
    assert_eq!(gains("", &bob), ["get: bob@vu"]);
    assert_eq!(gains(&of_vu, &bob), [""; 0]);
    let [doctors, staff] = ["doctor", "staff"].map(|it| xacml("string-equal", it, ROLE));
    assert_eq!(
        (gains(&doctors, &staff).len(), gains(&staff, &doctors).len()),
        (1, 0)
    );
    let [units, unit] =
        ["^(cardio|neuro)", "^cardio"].map(|it| xacml("string-regexp-match", it, "unit"));
    assert_eq!(
        (gains(&unit, &units).len(), gains(&units, &unit).len()),
        (1, 0)
    );
    let matching = xacml("string-regexp-match", "^(cardio|neuro).*$", "unit");
    assert_eq!(
        (
            gains("", &matching).len(),
            gains(&matching, &matching).len()
        ),
        (2, 0)
    );
}

#[test]
fn one_rule_among_hundreds_is_found_and_an_endless_search_says_so() {
    let rules = |count: usize| {
        let rule =
            |n| format!("permit get when \"r{n}\" in subject.roles and subject.site == \"s{n}\"\n");
        format!("access {{ {} }}", String::from_iter((0..count).map(rule)))
    };
    let found = gains(&rules(100), &rules(101));
    assert!(
        found.len() == 1 && found[0].ends_with(r#"site=s100 and the role "r100""#),
        "{found:?}"
    );
    assert_eq!(gains(&rules(101), &rules(100)), [""; 0]);
    let setting = setting();
    let mut all = PolicyChange::new(&guards(""), &guards(&rules(100)), &setting);
    assert!(all.widening([&item("phi"); 2]).is_partial);
}

#[test]
fn every_example_can_be_compared_with_every_other() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/examples");
    let files = std::fs::read_dir(folder).unwrap();
    let texts =
        Vec::from_iter(files.map(|it| std::fs::read_to_string(it.unwrap().path()).unwrap()));
    for (before, after) in texts.iter().flat_map(|a| texts.iter().map(move |b| (a, b))) {
        let found = gains(before, after);
        assert!(before != after || found.is_empty());
    }
}

#[test]
fn an_owner_is_shut_out_only_if_no_time_or_switch_lets_her_in() {
    let shuts = |before: &str, after: &str, item: Option<&Attributes>| {
        PolicyChange::new(&guards(before), &guards(after), &setting())
            .shuts_out_owner(item.map(|it| [it; 2]))
    };
    let phi = item("phi");
    let nurses = when(r#""nurse" in subject.roles"#);
    for closed in [
        &nurses,
        &xacml("string-equal", "vu", "org"),
        "access { permit get require subject.paid }",
        "access {}",
    ] {
        assert!(
            shuts("", closed, Some(&phi)) && shuts("", closed, None),
            "{closed}"
        );
        assert!(
            !shuts(closed, &format!("{closed}\n"), Some(&phi)),
            "it was said before: {closed}"
        );
    }
    let open = [
        r#""local" in subject.roles"#,
        "env.time in 01:00..02:00",
        "env.date > 2040-01-01",
        r#""incident" in env.roles"#,
        r#"item.class == "phi""#,
    ];
    for condition in open {
        assert!(
            !shuts("", &when(condition), Some(&phi)) && !shuts("", &when(condition), None),
            "{condition}"
        );
    }
    assert!(shuts("", &when(r#"item.class == "public""#), Some(&phi)));
}

#[test]
fn every_organisation_and_role_that_must_match_exactly_is_listed() {
    let mentions = Mentions::of(
        &load(
            r#"access { permit get when subject.org in ["a", "b"] and "r" in subject.roles require "s" in owner.roles
                        deny when "e" in env.roles or "i" in item.roles or item.org == "no" or subject.org like "no*" }
               placement { permit when host.org != "c" and host.name == "no" }
               view { hide element x unless "d" == subject.org }"#,
        )
        .unwrap(),
    );
    assert_eq!(Vec::from_iter(mentions.orgs), ["a", "b", "c", "d"]);
    assert_eq!(Vec::from_iter(mentions.roles), ["r", "s"]);
    assert_eq!(Vec::from_iter(mentions.item_roles), ["i"]);
    assert_eq!(Vec::from_iter(mentions.env_roles), ["e"]);
    let of_xacml = |function, value, id| Mentions::of(&load(&xacml(function, value, id)).unwrap());
    assert!(
        of_xacml("string-equal", "bob@uv", SUBJECT_ID)
            .orgs
            .contains("uv")
    );
    assert!(
        of_xacml("string-equal", "nurze", ROLE)
            .roles
            .contains("nurze")
    );
    assert_eq!(
        of_xacml("string-regexp-match", "v.*", "org"),
        Mentions::default()
    );
}

#[test]
fn a_slip_is_told_from_a_name_of_its_own() {
    let slips = [
        ("nurze", "nurse"),
        ("nrse", "nurse"),
        ("nurses", "nurse"),
        ("HR", "hr"),
        ("nusre", "nurse"),
        ("nurse ", "nurse"),
        ("data_steward", "data-steward"),
        ("datasteward", "data-steward"),
        ("adminstrater", "administrator"),
        ("medico", "médico"),
    ];
    let names = [
        ("nurse", "nurse"),
        ("auditor", "editor"),
        ("hr", "pr"),
        ("level1", "level2"),
        ("team-a", "team-b"),
        ("unclassified", "classified"),
        ("physicist", "physician"),
        ("tier1", "tier"),
    ];
    for (written, known) in slips {
        assert!(is_slip_for(written, known), "{written}");
    }
    for (written, known) in names {
        assert!(!is_slip_for(written, known), "{written}");
    }
}

#[test]
fn an_outline_has_each_block_as_it_was_written() {
    let access = "access first-applicable {\n  permit \"}\" get # }\n}";
    let text = format!(
        "mutable item.view = 1\n{access}\nterms \"t\" \"{{\" view {{ hide element access }}"
    );
    load(&text).unwrap();
    let outline = Outline::of(&text);
    assert_eq!(outline.block("access"), Some(access));
    assert_eq!(outline.block("view"), Some("view { hide element access }"));
    assert_eq!(outline.block("placement"), None);
    assert_eq!(
        outline.declarations(),
        ["mutable item.view = 1", "terms \"t\" \"{\""]
    );
}

fn conditions() -> impl Strategy<Value = String> {
    let tests = prop::sample::select(vec![
        r#"subject.org == "o""#,
        r#"subject.org in ["o", "vu"]"#,
        r#""doctor" in subject.roles"#,
        r#""staff" in subject.roles"#,
        r#""local" in subject.roles"#,
        "subject.level >= 2",
        "subject.level == 3",
        "has subject.level",
        r#"subject.land == "IT""#,
        r#"subject.land in ["IT", "NL"]"#,
    ]);
    tests
        .prop_map(String::from)
        .prop_recursive(3, 6, 2, |inner| {
            prop_oneof![
                inner.clone().prop_map(|it| format!("not ({it})")),
                (
                    inner.clone(),
                    prop::sample::select(vec!["and", "or"]),
                    inner
                )
                    .prop_map(|(a, joint, b)| format!("({a} {joint} {b})")),
            ]
        })
}

fn policies() -> impl Strategy<Value = String> {
    let algorithms = vec![
        "deny-overrides",
        "permit-overrides",
        "first-applicable",
        "only-one-applicable",
        "permit-unless-deny",
    ];
    let rule = prop_oneof![
        conditions().prop_map(|it| format!("permit get when {it}\n")),
        conditions().prop_map(|it| format!("deny get when {it}\n")),
        (conditions(), conditions())
            .prop_map(|(a, b)| format!("permit get when {a} require {b}\n")),
    ];
    (
        prop::sample::select(algorithms),
        prop::collection::vec(rule, 0..4),
    )
        .prop_map(|(algorithm, rules)| format!("access {algorithm} {{ {} }}", rules.concat()))
}

/// Every member of `org` that the generated policies can tell apart.
fn everyone_of(org: &str) -> Vec<Attributes> {
    let mut all = vec![member("m", org)];
    let choices: [(&str, Vec<Value>); 3] = [
        ("level", vec![1.into(), 2.into(), 3.into(), "high".into()]),
        ("land", vec!["IT".into(), "NL".into(), "XX".into()]),
        (
            "roles",
            vec!["doctor".into(), "staff".into(), "local".into()],
        ),
    ];
    for (name, values) in choices {
        for (mut member, value) in Vec::from_iter(
            all.iter()
                .flat_map(|it| values.iter().map(|value| (it.clone(), value.clone()))),
        ) {
            member.insert(name, value.clone());
            all.push(member.clone());
            if name == "roles" {
                member.insert_set(name, [value, "local".into()]);
                all.push(member);
            }
        }
    }
    let roles = load(NETWORK).unwrap().roles().clone();
    for member in &mut all {
        member.insert_set("roles", roles.held(member).into_iter().map(Value::from));
    }
    all
}

proptest! {
    #[test]
    fn the_search_agrees_with_trying_every_member(before in policies(), after in policies()) {
        let [old, new] = [&before, &after].map(|it| crate::policy(it));
        let mut found = gains(&before, &after);
        found.retain(|gain| gain.starts_with("get:"));
        let found = found.join(" ");
        for org in ["north", "o", "vu"] {
            let gains = everyone_of(org).iter().any(|member| {
                let request = Request::new(Action::Get, NOON).subject(member);
                let admits = |it: &Policy| it.permits(&request) && it.clauses(&request, NOON).is_empty();
                admits(&new) && !admits(&old)
            });
            let is_named = found.split([' ', ',', '(', ')']).any(|word| word == org);
            prop_assert_eq!(is_named, gains, "{}: {}", org, found);
        }
    }
}
