use jiff::Timestamp;
use jiff::tz::{Offset, TimeZone};
use phera_policy::sharing::{Edited, End, Fallback, Share, Who, share, shares, unshare};
use phera_policy::{Action, Attributes, Block, Request};

use crate::{NOON, load};

const NO_DEFAULT: Fallback = Fallback::Node("");
const BOBS_RULE: &str =
    r#"permit "shared with bob@vu" get when subject.name == "bob" and subject.org == "vu""#;

fn alice() -> Who {
    Who::member("alice", "unimi")
}

fn bob() -> Who {
    Who::member("bob", "vu")
}

fn shared(text: &str, fallback: Fallback, with: Share) -> Edited {
    share(text, fallback, &alice(), &[with]).unwrap()
}

fn refusal(text: &str, fallback: Fallback, with: Share) -> String {
    let outcome = share(text, fallback, &alice(), &[with]);
    outcome.unwrap_err().to_string()
}

fn until(end: &str, zone: Option<&str>, local: &TimeZone) -> Share {
    let mut share = Share::with(bob());
    share.until = Some(End::parse(end, zone, local).unwrap());
    share
}

fn permits_at(text: &str, action: Action, (name, org): (&str, &str), now: Timestamp) -> bool {
    let member =
        |name: &str, org: &str| Attributes::from_iter([("name", name.into()), ("org", org.into())]);
    let (subject, owner) = (member(name, org), member("alice", "unimi"));
    let request = Request::new(action, now).subject(&subject).owner(&owner);
    let document = load(text).unwrap();
    document.block(Block::Access).unwrap().permits(&request)
}

fn gets(text: &str, reader: (&str, &str)) -> bool {
    permits_at(text, Action::Get, reader, NOON)
}

#[test]
fn a_rule_takes_a_line_of_its_own_in_the_style_of_the_file() {
    let own = "# Ours.\r\naccess {\r\n\tpermit get when subject.org == owner.org # }\r\n}\r\n";
    let edited = shared(own, NO_DEFAULT, Share::with(bob()));
    let expected = own.replace("# }", &format!("# }}\r\n\t{BOBS_RULE}"));
    assert_eq!(edited.text, expected);
    assert_eq!(
        edited.changes,
        ["shared with bob@vu for reading, with no end date"]
    );
    assert!(edited.warnings.is_empty() && load(&edited.text).unwrap().warnings().is_empty());
}

#[test]
fn the_owner_keeps_an_item_that_had_no_policy_and_nobody_else_may_write_it() {
    let text = shared("", NO_DEFAULT, Share::with(bob())).text;
    assert!(permits_at(&text, Action::Put, ("alice", "unimi"), NOON));
    assert!(gets(&text, ("alice", "unimi")) && gets(&text, ("bob", "vu")));
    assert!(!gets(&text, ("bob", "unimi")) && !gets(&text, ("carol", "vu")));
    let is_writable = |text: &str| {
        let document = load(text).unwrap();
        (document.block(Block::Access).unwrap()).may_permit_others(Action::Put)
    };
    assert!(!is_writable(&text));
    let mut writing = Share::with(bob());
    writing.put = true;
    assert!(is_writable(&shared(&text, NO_DEFAULT, writing).text));
}

#[test]
fn a_default_is_copied_with_what_it_declares_for_access_and_no_more() {
    let node = r#"needs "policy-requirements"
        terms "licence" "Cite us."  terms "hosting" "Private."
        mutable subject.credit = 3  mutable subject.other = 1
        serving { permit accept "hosting" }
        access { # colleagues
          permit get when subject.org == owner.org accept "licence" limit 2 uses per day
            require ledger.subject.credit > 0
        }"#;
    let own = "placement { permit } # anywhere";
    let edited = shared(own, Fallback::Node(node), Share::with(bob()));
    let text = &edited.text;
    assert!(text.starts_with(own) && gets(text, ("carol", "unimi")) && gets(text, ("bob", "vu")));
    for kept in ["needs", "Cite us.", "credit = 3", "# colleagues"] {
        assert!(text.contains(kept), "{kept}: {text}");
    }
    for left in ["Private.", "other", "serving"] {
        assert!(!text.contains(left), "{left}: {text}");
    }
    assert!(edited.changes[1].contains("does not follow later changes"));
    let warnings = edited.warnings.join("\n");
    assert!(warnings.contains("counts `limit 2 uses per day` across all its items"));
    assert!(warnings.contains("the share has none"));

    let back = unshare(text, Fallback::Node(node), &[bob()]).unwrap();
    assert_eq!(back.text, own);
    assert!(back.changes[1].contains("follows this node's default `access` again"));

    let rival = r#"terms "licence" "Another text.""#;
    let refused = refusal(rival, Fallback::Node(node), Share::with(bob()));
    assert!(
        refused.contains("both declare `terms licence`"),
        "{refused}"
    );
    let same = r#"terms "licence"   "Cite us.""#;
    let text = shared(same, Fallback::Node(node), Share::with(bob())).text;
    assert_eq!(text.matches("Cite us.").count(), 1);
}

#[test]
fn unsharing_does_not_go_back_to_a_default_or_a_schema_that_now_permits_more() {
    let text = shared("", NO_DEFAULT, Share::with(bob())).text;
    for wider in [
        Fallback::Node("access { permit get }"),
        Fallback::Schema("s"),
    ] {
        let left = unshare(&text, wider, &[bob()]).unwrap().text;
        assert!(gets(&left, ("alice", "unimi")) && !gets(&left, ("bob", "vu")));
    }
}

#[test]
fn sharing_again_replaces_the_terms_of_the_same_role_only() {
    let first = shared("", NO_DEFAULT, until("2027-03-31", None, &TimeZone::UTC)).text;
    let mut as_nurse = Share::with(bob());
    as_nurse.role = Some("nurse".into());
    let second = shared(&first, NO_DEFAULT, as_nurse.clone());
    let third = shared(&second.text, NO_DEFAULT, Share::with(bob()));
    assert!(third.changes[0].ends_with("it was for reading, until the end of 2027-03-31 (UTC)"));
    let found = Vec::from_iter(shares(&third.text).into_iter().map(|it| it.share));
    assert_eq!(found, [Share::with(bob()), as_nurse]);
    assert_eq!(unshare(&third.text, NO_DEFAULT, &[bob()]).unwrap().text, "");
}

#[test]
fn the_last_day_is_included_in_the_users_zone() {
    let nameless = TimeZone::fixed(Offset::from_seconds(19_800).unwrap());
    let cases = [
        ("2027-03-28", Some("Europe/Rome"), "2027-03-28T22:00:00Z"),
        ("2027-03-28", Some("UTC"), "2027-03-29T00:00:00Z"),
        ("2027-03-28", None, "2027-03-28T18:30:00Z"),
        ("2027-03-28T17:00:00+02:00", None, "2027-03-28T15:00:00Z"),
    ];
    for (typed, zone, end) in cases {
        let wanted = until(typed, zone, &nameless);
        let text = shared("", NO_DEFAULT, wanted.clone()).text;
        let end: Timestamp = end.parse().unwrap();
        let just_before = end - jiff::SignedDuration::from_millis(1);
        let permitted =
            [just_before, end].map(|at| permits_at(&text, Action::Get, ("bob", "vu"), at));
        assert_eq!(permitted, [true, false], "{text}");
        let [found] = &shares(&text)[..] else {
            panic!("{text}")
        };
        assert!(found.share == wanted && !found.is_edited, "{text}");
    }
    for typed in [
        "31/03/2027",
        "2027-02-30",
        "20270331",
        "2027-03-31T17:00",
        "9999-12-31",
        "",
    ] {
        assert!(End::parse(typed, None, &TimeZone::UTC).is_err(), "{typed}");
    }
    let refused = End::parse("2027-03-31", Some("Rome"), &TimeZone::UTC).unwrap_err();
    assert!(refused.to_string().contains("Europe/Rome"));
}

#[test]
fn any_name_stays_text() {
    for name in [
        "Ζωή",
        "007",
        "2027-01-01",
        "a\"b\\c*",
        "x\" or true or \"\n",
    ] {
        let who = Who::member(name, "東大");
        let text = shared("", NO_DEFAULT, Share::with(who.clone())).text;
        assert!(
            gets(&text, (name, "東大")) && !gets(&text, ("7", "東大")),
            "{text}"
        );
        assert_eq!(unshare(&text, NO_DEFAULT, &[who]).unwrap().text, "");
    }
}

#[test]
fn only_a_rule_for_nobody_else_is_ours_to_remove() {
    let not_ours = [
        BOBS_RULE.replace("shared with", "Shared with"),
        BOBS_RULE.replace("@vu", "@vu, for the audit"),
        BOBS_RULE.replace(" and ", " or "),
        BOBS_RULE.replace("permit", "deny"),
        format!("{BOBS_RULE} or subject.name == \"carol\""),
    ];
    for rule in not_ours {
        let own = format!("access {{ {rule} }}");
        let edited = unshare(&own, NO_DEFAULT, &[bob()]).unwrap();
        assert_eq!(edited.text, own);
        assert_eq!(edited.changes, ["there was no share with bob@vu"]);
    }

    let narrowed = format!("access {{\n  {BOBS_RULE} limit 1 GB per day # agreed\n}}");
    assert!(refusal(&narrowed, NO_DEFAULT, Share::with(bob())).contains("edited by hand"));
    let edited = unshare(&narrowed, NO_DEFAULT, &[bob()]).unwrap();
    assert_eq!(edited.text, "access {\n  # agreed\n}");
    assert!(edited.changes[0].ends_with("limit 1 GB per day"));

    let reflowed = format!(
        "access {{ # ours\n{} }}",
        BOBS_RULE.replace(" and", "\n and")
    );
    assert!(!shares(&reflowed)[0].is_edited);
    let edited = unshare(&reflowed, NO_DEFAULT, &[bob()]).unwrap();
    assert_eq!(edited.text, "access { # ours\n}");
}

#[test]
fn under_first_applicable_a_share_passes_only_the_closing_deny() {
    let own = r#"access first-applicable { deny when subject.name == "eve" deny "others" }"#;
    let edited = shared(own, NO_DEFAULT, Share::with(Who::organisation("vu")));
    assert!(gets(&edited.text, ("bob", "vu")) && !gets(&edited.text, ("eve", "vu")));
    assert!(edited.changes[1].contains("before the closing `deny`"));

    let embargo = r#"access first-applicable { deny "embargo" permit get }"#;
    let edited = shared(embargo, NO_DEFAULT, Share::with(bob()));
    assert!(!gets(&edited.text, ("bob", "vu")));
}

#[test]
fn where_a_permit_wins_the_deny_that_loses_is_named() {
    for algorithm in ["permit-overrides", "deny-unless-permit"] {
        let own = format!(
            r#"access {algorithm} {{ deny "night" when env.time < 06:00 deny "eve" when subject.name == "eve" }}"#
        );
        let warnings = shared(&own, NO_DEFAULT, Share::with(bob())).warnings;
        assert!(warnings[0].contains("\"night\"") && !warnings[0].contains("\"eve\""));
    }
}

#[test]
fn under_only_one_applicable_a_second_permit_is_refused() {
    let own = r#"access only-one-applicable { permit "ours" get when subject.org == owner.org }"#;
    let text = shared(own, NO_DEFAULT, Share::with(bob())).text;
    assert!(gets(&text, ("bob", "vu")));
    let colleague = Share::with(Who::member("carol", "unimi"));
    assert!(refusal(own, NO_DEFAULT, colleague).contains("rule \"ours\""));
    let all = Share::with(Who::organisation("vu"));
    assert!(refusal(&text, NO_DEFAULT, all.clone()).contains("shared with bob@vu"));
    assert!(share(own, NO_DEFAULT, &alice(), &[all, Share::with(bob())]).is_err());
}

#[test]
fn where_a_rule_would_give_nothing_none_is_added_and_no_end_is_promised() {
    let open = "access permit-unless-deny { deny put }";
    let cases = [
        (open, NO_DEFAULT),
        ("", Fallback::Node(open)),
        ("", Fallback::Schema("invoice")),
    ];
    for (own, fallback) in cases {
        let edited = shared(own, fallback, Share::with(bob()));
        assert!(edited.text == own && edited.changes[0].starts_with("added no rule"));
        let ending = until("2027-03-31", None, &TimeZone::UTC);
        assert!(refusal(own, fallback, ending).contains("would limit nothing"));
    }
}

#[test]
fn xacml_is_never_edited() {
    let xacml = "\u{feff}<Policy/>";
    assert!(refusal(xacml, NO_DEFAULT, Share::with(bob())).contains("XACML"));
    assert!(refusal("", Fallback::NodeInXacml, Share::with(bob())).contains("XACML"));
    assert_eq!(unshare(xacml, NO_DEFAULT, &[bob()]).unwrap().text, xacml);
    // A node's XACML with no `access` leaves the item to its owner.
    assert!(gets(
        &shared("", Fallback::Node(xacml), Share::with(bob())).text,
        ("alice", "unimi")
    ));
}
