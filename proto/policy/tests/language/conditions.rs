use phera_policy::{Action, Attributes, Filter, Request, Value};

use crate::{NOON, truth};

const SUBJECT: &str = r#"{"subject": {
    "org": "vu", "level": 2, "score": 0.5, "ok": true, "roles": ["a", "b"], "none": [],
    "tag": "x", "mixed": [1, "y"], "big": 9007199254740993, "since": "2026-03-01", "keep": "36h",
    "città": "Forli\u0300", "部署": "研究", "first-name": "Al", "a.b": 1, "3d": true, "file": "q3*.csv"
}}"#;

#[track_caller]
fn assert_all(expected: Option<bool>, conditions: &[&str]) {
    for condition in conditions {
        assert_eq!(truth(condition, SUBJECT), expected, "{condition}");
    }
}

#[test]
fn numbers_and_sizes_compare_exactly() {
    assert_all(
        Some(true),
        &[
            "subject.level == 2.0",
            "subject.level < 2.5",
            "-1 < subject.score",
            "-2.5 < -2",
            "subject.big > 9007199254740992.0",
            "1 KB == 1000",
            "1KiB == 1_024",
            "0.1 GB == 100 MB",
            "1.1 KiB in 1126..1127",
            "subject.level in 2..3",
            "not subject.level in 1..2",
        ],
    );
}

#[test]
fn sets_and_single_values_have_members() {
    assert_all(
        Some(true),
        &[
            r#""a" in subject.roles"#,
            r#""x" in subject.tag"#,
            r#"subject.org in ["vu", "x",]"#,
            r#""z" not in subject.mixed"#,
            r#"subject.roles == ["b", "a"]"#,
            "subject.level in [2.0]",
        ],
    );
    assert_all(
        Some(false),
        &[
            r#""a" in subject.none"#,
            "subject.org in []",
            r#""v" in subject.org"#,
        ],
    );
}

#[test]
fn missing_and_wrongly_typed_attributes_are_unknown() {
    assert_all(
        None,
        &[
            "subject.nope == 1",
            "subject.nope != 1",
            "not subject.nope == 1",
            "subject.org > 1",
            r#"subject.level != "2""#,
            r#"subject.roles == "a""#,
            r#"subject.roles in ["a"]"#,
            "subject.org in [1, 2]",
            r#"subject.level like "*""#,
            "subject.org",
            "host.org == owner.org",
            "subject.org < 2026-01-01",
            "true and subject.nope",
            "subject.nope or false",
            "subject.nope in []",
        ],
    );
    assert_all(
        Some(false),
        &["subject.nope and false", "has subject.nope", "has host.org"],
    );
    assert_all(
        Some(true),
        &[
            "subject.nope or true",
            "not has subject.nope",
            "has subject.none",
        ],
    );
}

#[test]
fn not_binds_tighter_than_and_which_binds_tighter_than_or() {
    assert_all(
        Some(true),
        &[
            "true or true and false",
            "not true or true",
            "not subject.level == 3",
        ],
    );
    assert_all(
        Some(false),
        &["(true or true) and false", "not false and false"],
    );
}

#[test]
fn names_and_text_may_be_in_any_script() {
    assert_all(
        Some(true),
        &[
            "subject.citta\u{300} == \"Forlì\"",
            r#"subject.città == "Forli\u{300}""#,
            r#"subject.部署 like "研*""#,
            r#"subject.first-name == "Al""#,
            r#"subject."a.b" == 1"#,
            "subject.3d",
        ],
    );
}

#[test]
fn like_matches_the_whole_text_and_only_stars_are_special() {
    assert_all(
        Some(true),
        &[
            r#"subject.file like "*.csv""#,
            r#"subject.file like "q*\*.*""#,
            r#""" like "**""#,
        ],
    );
    assert_all(
        Some(false),
        &[
            r#"subject.file like "*.cs""#,
            r#"subject.org like "v.""#,
            r#"subject.org like "v?""#,
            r#"subject.org like "v\*""#,
            r#"subject.org like "vu*u""#,
            r#"subject.org like "V*""#,
        ],
    );
    // A matcher that backtracks would never finish this.
    let hopeless = format!(r#""{}" like "{}b*""#, "a".repeat(5000), "*a".repeat(500));
    assert_all(Some(false), &[&hopeless]);
}

#[test]
fn text_is_read_as_a_date_or_duration_when_it_meets_one() {
    assert_all(
        Some(true),
        &[
            "subject.since == 2026-03-01",
            "subject.since < env.now",
            "subject.keep == 1.5 days",
            "subject.since == 2026-03-01T01:00:00+01:00",
            "90 min > 1h",
            r#"env.time > "9:30""#,
            "env.now in 2026-03-04..2026-03-05",
        ],
    );
}

#[test]
fn time_ranges_are_half_open_and_wrap() {
    let at = |condition, time| {
        truth(
            condition,
            &format!(r#"{{"env": {{"now": "2026-03-04T{time}Z"}}}}"#),
        )
    };
    for (time, night) in [
        ("19:59:59.9", false),
        ("20:00:00", true),
        ("00:00:00", true),
        ("07:59:59", true),
        ("08:00:00", false),
    ] {
        assert_eq!(at("env.time in 20:00..08:00", time), Some(night), "{time}");
        assert_eq!(at("env.time in 8:00..20:00", time), Some(!night), "{time}");
        assert_eq!(at("env.time in 00:00..24:00", time), Some(true), "{time}");
    }
    assert_eq!(at("env.time in 20:00..24:00", "23:59:59.9"), Some(true));
    assert_eq!(at("env.time in 20:00..24:00", "00:00:00"), Some(false));
}

#[test]
fn zones_follow_daylight_saving_and_the_date_line() {
    let at = |condition, now| truth(condition, &format!(r#"{{"env": {{"now": "{now}"}}}}"#));
    let three = r#"env.time in 03:00..04:00 tz "Europe/Rome""#;
    assert_eq!(at(three, "2026-03-29T01:30:00Z"), Some(true));
    assert_eq!(at(three, "2026-03-28T01:30:00Z"), Some(false));
    let sunday_night = "2026-03-29T23:30:00Z";
    assert_eq!(at(r#"env.weekday == "sun""#, sunday_night), Some(true));
    assert_eq!(
        at(
            r#"env.weekday == "mon" tz "Asia/Tokyo" and env.time > 23:00"#,
            sunday_night
        ),
        Some(true)
    );
    assert_eq!(
        at(r#"env.date == 2026-03-30 tz "Asia/Tokyo""#, sunday_night),
        Some(true)
    );
}

#[test]
fn filters_read_the_item_by_default() {
    let item = Attributes::from_iter([("year", 2021.into()), ("kind", "csv".into())]);
    let request = Request::new(Action::List, NOON).item(&item);
    let matches = |text| Filter::parse(text).unwrap().matches(&request);
    assert!(matches(r#"year >= 2020 and "csv" in kind and has year"#));
    assert!(!matches("year < 2020"));
    assert!(!matches("not month == 3"));

    let refusal = |text| Filter::parse(text).unwrap_err().to_string();
    assert!(refusal("host.free > 1").contains("a search cannot read `host`"));
    assert!(refusal("kind == csv").contains(r#"write "csv" in double quotes"#));
    assert!(refusal("").contains("the text ends here"));
}

#[test]
fn only_required_plain_equalities_are_offered_for_look_up() {
    let required = |text| Filter::parse(text).unwrap().required_item_equalities();
    assert_eq!(
        required(
            r#"a == 1 and ("x" == item.b and c > 2) and d == 2026-01-01 and owner.e == 1 and not f == 1"#
        ),
        [
            ("a".to_owned(), Value::from(1)),
            ("b".to_owned(), Value::from("x"))
        ]
    );
    assert_eq!(required("a == 1 or b == 2"), []);
}
