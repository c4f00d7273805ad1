use crate::{ask, load, policy};

#[track_caller]
fn assert_refused(text: &str, wording: &str) {
    let error = load(text).expect_err(text).to_string();
    assert!(
        error.contains(wording),
        "{text}\n  gave: {error}\n  want: {wording}"
    );
}

#[test]
fn an_error_shows_the_place_and_a_fix() {
    let error = load("access {\n  permit \"研究\" get when subjet.org == \"vu\"\n}").unwrap_err();
    assert_eq!((error.line(), error.column()), (2, 24));
    let report = [
        "a.policy:2:24: unknown entity `subjet`",
        " 2 |   permit \"研究\" get when subjet.org == \"vu\"",
        "   |                          ^^^^^^",
        "   = help: did you mean `subject`?",
    ];
    assert_eq!(error.render("a.policy"), report.join("\n"));
}

#[test]
fn mistakes_in_blocks_and_rules_are_explained() {
    for (text, wording) in [
        ("acess {}", "did you mean `access`?"),
        ("access deny-override {}", "did you mean `deny-overrides`?"),
        ("access { permt get }", "did you mean `permit`?"),
        ("access { permit gte }", "did you mean `get`?"),
        ("access { permit get wen true }", "did you mean `when`?"),
        ("access { permit get put }", "put commas between actions"),
        (
            "access { permit read }",
            "the actions are `list`, `get` and `put`",
        ),
        ("access { permit when true }", "must name its actions"),
        ("hosting { permit get }", "take no actions"),
        (
            "serving { permit }\nserving { deny }",
            "line 2, column 1: there is already a block `serving`",
        ),
        ("serving { permit\n\n", "line 1, column 17: expected `}`"),
        (
            "serving { permit sources { permit }",
            "close the `serving` block",
        ),
        ("permit get", "rules go inside a block"),
        ("serving { permit; }", "rules need no separator"),
        (
            "serving { permit # note\u{2028}deny\n}",
            "ordinary line break",
        ),
    ] {
        assert_refused(text, wording);
    }
}

#[test]
fn mistakes_in_conditions_are_explained() {
    for (condition, wording) in [
        ("subject.a = 1", "write `==`"),
        ("subject.a && subject.b", "write `and`"),
        ("subject.a == 1 AND subject.b", "did you mean `and`?"),
        ("subject.a == “vu”", "straight double quotes"),
        ("subject.a == vu", r#"write "vu" in double quotes"#),
        ("subject.a == True", "did you mean `true`"),
        ("subject.a == \"vu", "no closing quote"),
        (r#"subject.a == "a\d""#, "unknown escape"),
        ("subject.a < 1 < 2", "expected `and`, `or`"),
        ("(subject.a", "close the bracket"),
        ("subject.a in [1 2]", "put commas"),
        ("item.size < 10 gb", "did you mean `GB`?"),
        ("item.size < 10 furlongs", "unknown unit `furlongs`"),
        ("item.size < 99999 PB", "too large"),
        ("item.day < 2026-02-30", "not a valid date"),
        ("item.day < 01/02/2026", "year, month and day"),
        ("env.now < 2026-02-03T10:00:00", "the offset"),
        ("env.time < 25:00", "not a valid time"),
        ("env.time in 08:00..08:00", "no time or the whole day"),
        ("env.time in 8..18", "use a time like"),
        ("subject.a in 3..1", "range is empty"),
        ("env.tiem < 08:00", "did you mean `time`?"),
        (
            r#"env.weekday in ["sat", "Sunday"]"#,
            r#"did you mean "sun"?"#,
        ),
        (r#"env.weekday < "fri""#, "weekdays have no order"),
        (
            r#"env.time < 08:00 tz "Rome""#,
            r#"did you mean "Europe/Rome"?"#,
        ),
        (
            r#"env.time < 08:00 tz "Europe/Amsterdm""#,
            r#"did you mean "Europe/Amsterdam"?"#,
        ),
        (
            r#"subject.a == 1 tz "UTC""#,
            "a time zone means nothing here",
        ),
        ("42", "not a condition"),
        ("[1] == [1]", "make one side an attribute"),
    ] {
        assert_refused(&format!("serving {{ permit when {condition} }}"), wording);
    }
}

#[test]
fn reports_are_short_and_free_of_control_characters() {
    let text = format!(
        "serving {{ permit \"\u{1b}[2J\u{202e}\" \"\u{7}{}\" }}",
        "x".repeat(100_000)
    );
    let error = load(&text).unwrap_err();
    for report in [error.render("a\u{1b}"), error.to_string()] {
        assert!(report.len() < 1000);
        assert!(
            !report.contains(['\u{1b}', '\u{7}', '\u{202e}']),
            "{report:?}"
        );
    }
}

#[test]
fn size_depth_and_rule_count_are_capped() {
    assert_refused(
        &format!("serving {{ permit when {}", "(".repeat(100_000)),
        "nested more than 64",
    );
    assert_refused(
        &format!("serving {{ permit when {}", "not ".repeat(100_000)),
        "nested more than 64",
    );
    assert_refused(
        &format!("serving {{ {} }}", "deny ".repeat(10_001)),
        "at most 10000 rules",
    );
    assert_refused(&" ".repeat(20 << 20), "the limit is");
}

#[test]
fn the_deepest_and_longest_conditions_fit_a_small_stack() {
    let deep = format!("{}true{}", "(false or true and ".repeat(64), ")".repeat(64));
    let long = "subject.a == 1 or ".repeat(20_000) + "true";
    let decide = move || {
        [deep, long]
            .map(|when| ask(&policy(&format!("serving {{ permit when {when} }}")), "{}").permits())
    };
    let thread = std::thread::Builder::new()
        .stack_size(512 << 10)
        .spawn(decide)
        .unwrap();
    assert_eq!(thread.join().unwrap(), [true, true]);
}
