use crate::{assert_refused, document, entity, roles, set};

#[test]
fn a_member_holds_what_is_given_assigned_and_inherited() {
    let network = roles(
        r#"role "engineer" inherits "staff", "badge"
           role "staff" inherits "person" when subject.org == "unimi"
           role "staff" when subject.grade >= 2 inherits "insured"
           role "medic" when subject.unit within "hospital/medicine"
           role "outsider" when not subject.country == "IT""#,
    );
    let held = |roles, texts| network.held(&entity(roles, texts));
    assert_eq!(
        held("engineer plain", &[]),
        set("engineer staff badge person insured plain")
    );
    assert_eq!(held("", &[("org", "unimi")]), set("staff person insured"));
    assert_eq!(held("", &[("unit", "hospital/medicine/icu")]), set("medic"));
    assert_eq!(held("", &[("unit", "hospital/medicines")]), set(""));
    assert_eq!(held("", &[("country", "NL")]), set("outsider"));
}

#[test]
fn names_are_compared_composed() {
    let network = roles("role \"caffe\u{300}\" inherits \"b\"");
    assert_eq!(
        network.with_inherited(["caffe\u{300}"]),
        set("caff\u{e8} b")
    );
}

fn chain(length: usize) -> String {
    let link = |n| format!("role \"r{n}\" inherits \"r{}\"\n", n + 1);
    (0..length).map(link).collect()
}

#[test]
fn a_chain_may_be_thousands_long() {
    assert_eq!(roles(&chain(16_000)).with_inherited(["r0"]).len(), 16_001);
    assert_refused(
        &(chain(16_000) + r#"role "r16000" inherits "r0""#),
        "(15990 more)",
    );
    assert_refused(&chain(17_000), "at most 16384 roles");
}

#[test]
fn a_cycle_is_named_and_a_diamond_is_not_one() {
    assert_refused(
        r#"role "x" inherits "a" role "a" inherits "b" role "b" inherits "c" role "c" inherits "a""#,
        r#"cycle: "a" inherits "b" inherits "c" inherits "a""#,
    );
    assert_refused(r#"role "a" inherits "a""#, r#"cycle: "a" inherits "a""#);
    let diamond =
        roles(r#"role "a" inherits "b", "c" role "b" inherits "d" role "c" inherits "d""#);
    assert_eq!(diamond.with_inherited(["a"]), set("a b c d"));
}

#[test]
fn a_separation_counts_its_roles_and_reads_back_as_written() {
    let network = roles(r#"separate static "a\"", "b"  separate dynamic 3 of "a", "b", "c", "d""#);
    let ([fixed], [active]) = (network.static_separations(), network.dynamic_separations()) else {
        panic!("one of each");
    };
    assert_eq!(fixed.to_string(), r#""a\"", "b""#);
    assert_eq!(active.to_string(), r#"3 of "a", "b", "c", "d""#);
    assert_eq!(active.clash(&set("a d x")), None);
    assert_eq!(active.clash(&set("a b d x")).unwrap(), ["a", "b", "d"]);
}

#[test]
fn a_role_that_breaks_a_separation_by_itself_is_refused() {
    let boss = r#"role "boss" inherits "lead", "b" role "lead" inherits "a" "#;
    assert_refused(
        &format!(r#"{boss} separate static "a", "b""#),
        r#"nobody could hold the role "boss": it amounts to "a" and "b""#,
    );
    assert_refused(
        &format!(r#"separate dynamic "lead", "a" {boss}"#),
        r#"nobody could activate the role "lead""#,
    );
    roles(&format!(r#"{boss} separate static 3 of "a", "b", "c""#));
}

#[test]
fn what_means_nothing_is_refused() {
    for (text, wording) in [
        (r#"separate static "a""#, "separates nothing"),
        (r#"separate static 1 of "a", "b""#, "separates nothing"),
        (r#"separate static 3 of "a", "b""#, "separates nothing"),
        (r#"separate static "a", "a""#, "from itself"),
        (r#"separate "a", "b""#, "`static` or `dynamic`"),
        (r#"role "a" inherit "b""#, "did you mean `inherits`?"),
        (r#"role "a" when owner.ok"#, "cannot read `owner`"),
        (r#"role "a" when env.time < 08:00"#, "cannot read `env`"),
        (r#"role "a" when "b" in subject.roles"#, "use `inherits`"),
        (
            r#"role "a" when subject.free > 1 GB"#,
            "reports this figure itself",
        ),
        (
            r#"role "a" when ledger.subject.n > 1"#,
            "cannot be read here",
        ),
        (r#"item role "a" when subject.ok"#, "cannot read `subject`"),
        (
            r#"item role "a" when "a" in item.roles"#,
            "cannot read `item.roles`",
        ),
        (
            r#"env role "a" when "a" in env.roles"#,
            "cannot read `env.roles`",
        ),
        (r#"env role "a" when item.ok"#, "cannot read `item`"),
        (r#"env role "a""#, "`when` or `switch`"),
        (r#"serving { permit role "a" }"#, "outside blocks"),
        (
            r#"serving { permit when item.roles == ["a"] }"#,
            "one role, by name",
        ),
        (
            r#"serving { permit when has env.roles }"#,
            "one role, by name",
        ),
        (
            r#"serving { permit when subject.unit within "" }"#,
            "names of units",
        ),
        (
            "offline { permit when subject.ok }",
            "cannot read `subject`",
        ),
        ("offline { permit get }", "take no actions"),
        ("offline { permit limit 1 at once }", "take no clauses"),
    ] {
        assert_refused(text, wording);
    }
}

#[test]
fn slips_are_warned_of() {
    let warnings = |text| -> Vec<_> {
        document(text)
            .warnings()
            .iter()
            .map(|w| w.render("test"))
            .collect()
    };
    for (text, wording) in [
        (
            r#"role "approver" separate static "payer", "aprover""#,
            r#"did you mean "approver"?"#,
        ),
        (
            r#"role "a" when subject.clearence > 1"#,
            "did you mean `clearance`?",
        ),
        (
            r#"serving { permit when "a" in item.role }"#,
            "did you mean `roles`?",
        ),
    ] {
        assert!(
            matches!(&warnings(text)[..], [one] if one.contains(wording)),
            "{text}"
        );
    }
    assert_eq!(
        warnings(r#"role "grade-2" inherits "grade-1", "staff""#),
        [""; 0]
    );
}

#[test]
fn every_network_declaration_is_noticed() {
    for text in [
        r#"dataset "a""#,
        r#"role "a""#,
        r#"separate dynamic "a", "b""#,
        r#"item role "a" when item.ok"#,
        r#"env role "a" switch"#,
        "cards {}",
    ] {
        assert!(document(text).has_network_declarations(), "{text}");
    }
    assert!(!document(r#"offline { permit when "a" in host.roles }"#).has_network_declarations());
}
