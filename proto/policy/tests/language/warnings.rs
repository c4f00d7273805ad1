use crate::load;

fn warnings(text: &str) -> Vec<String> {
    load(text)
        .unwrap()
        .warnings()
        .iter()
        .map(ToString::to_string)
        .collect()
}

#[track_caller]
fn assert_warned(text: &str, wording: &str) {
    let warnings = warnings(text);
    assert!(
        matches!(&warnings[..], [only] if only.contains(wording)),
        "{text}\n  gave: {warnings:?}"
    );
}

#[test]
fn a_condition_that_is_never_true_is_reported() {
    for condition in [
        "false",
        r#"subject.org == "a" and subject.org == "b""#,
        r#"subject.org in ["a", "b"] and (subject.org == "c" or subject.org == "d")"#,
        r#"subject.org == "a" and subject.org != "a""#,
        r#""a" in subject.roles and not "a" in subject.roles"#,
        r#"subject.level == 1 and subject.level == "1""#,
        "item.size > 1 GB and item.size < 1 MB",
        "subject.level == 5 and subject.level < 5",
        "subject.ok and subject.ok == false",
        "not has subject.level and subject.level > 1",
        "env.time >= 20:00 and env.time < 08:00",
        "env.time in 08:00..12:00 and env.time in 22:00..06:00",
        r#"item.name like "a*" and not item.name like "a*""#,
    ] {
        assert_warned(
            &format!("serving {{\n deny when {condition} }}"),
            "line 2, column 2: this rule can never apply",
        );
    }
}

#[test]
fn a_rule_that_others_always_overrule_is_reported() {
    let by_first = "line 2, column 1: this rule can never apply: rule 1 (line 1) covers";
    assert_warned(
        "serving first-applicable { permit\ndeny when subject.a }",
        by_first,
    );
    assert_warned(
        "serving first-applicable { deny when subject.n > 1\npermit when subject.n > 5 and subject.a }",
        by_first,
    );
    assert_warned("serving { deny\npermit when subject.a }", by_first);
    assert_warned(
        "serving permit-overrides { permit\ndeny when subject.a }",
        by_first,
    );
    assert_warned(
        "serving only-one-applicable { permit\npermit when subject.a }",
        by_first,
    );
    assert_warned(
        "access first-applicable { permit list, get, put\ndeny }",
        by_first,
    );
    assert_warned(
        "serving { permit  deny when subject.n < 3  deny when subject.n >= 3 }",
        "other rules cover",
    );
    assert_warned(
        "serving permit-unless-deny { permit when subject.a }",
        "restricts nothing",
    );
}

#[test]
fn misspelt_attributes_are_reported() {
    for (condition, meant) in [
        (r#"subject.ogr == "vu""#, "org"),
        (r#"owner.organisation == "vu""#, "org"),
        (r#""a" in subject.role"#, "roles"),
        ("host.fre > 1", "free"),
        ("item.Size > 1", "size"),
        ("subject.clearence > 1", "clearance"),
        ("subject.faculty == 1 or subject.facutly == 2", "faculty"),
        (
            "host.facutly == 1 or owner.faculty == 2 or subject.faculty == 3",
            "faculty",
        ),
    ] {
        assert_warned(
            &format!("serving {{ permit when {condition} }}"),
            &format!("looks misspelt; did you mean `{meant}`?"),
        );
    }
}

#[test]
fn built_in_attributes_of_another_type_are_reported() {
    for (condition, wording) in [
        (r#"subject.roles == "admin""#, "is a set"),
        (r#"subject.roles in ["a", "b"]"#, "is a set"),
        (r#"subject.org == ["a", "b"]"#, "is a single value"),
        (r#"item.size < "10 MB""#, "is a number"),
        ("subject.org == 42", "holds text"),
        (r#"subject.name in ["bob@vu"]"#, "has no `@organisation`"),
    ] {
        assert_warned(&format!("serving {{ deny when {condition} }}"), wording);
    }
}

#[test]
fn sound_policies_get_no_warnings() {
    for text in [
        r#"serving { permit when "a" in subject.roles and "b" in subject.roles }"#,
        r#"serving { permit when subject.roles == ["a"] or item.name == "a@b" }"#,
        "serving { permit when subject.n >= 3 and subject.n <= 3 }",
        "serving { permit when subject.level1 and subject.level2 and subject.groups == subject.age }",
        r#"serving { permit when env.time < 08:00 and env.time > 09:00 tz "Asia/Tokyo" }"#,
        "serving first-applicable { permit when subject.n > 5  deny when subject.n > 1  permit }",
        "serving permit-overrides { permit when subject.a  deny }",
        "serving permit-unless-deny { deny when subject.n < 3  deny when subject.n >= 3  permit }",
        "access { permit get, put  deny put }",
        "access { permit get when item.project in subject.projects }",
        "access { permit get when item.ward in subject.wards or subject.studies == item.study }",
        "access { permit get when item.progetto in subject.progetti }",
        "access { permit get when item.site == subject.site and owner.org in subject.orgs }",
        "access { permit get when item.session == 1 and host.fee < 2 and subject.county == 3 }",
        "access { permit get when subject.employer == item.employee and item.state == item.stage }",
        "access { permit get when subject.site_a and subject.site_b and item.min_age < item.max_age }",
        r#"role "editor" inherits "auditor"  role "team-a" inherits "team-b""#,
        r#"role "payer"  separate static "payer", "payee""#,
        r#"dataset "bank-a"  dataset "trial1"  conflict "bank-a" "bank-b" "trial2""#,
    ] {
        assert_eq!(warnings(text), [""; 0], "{text}");
    }
}
