//! Large numbers stay exact, and text that spells a duration or an instant is ordered as one.

use std::cmp::Ordering::{self, Equal, Greater, Less};

use phera_policy::{
    Action, Attributes, Filter, Fixed, Index, Request, RequestFile, Value, Verdict, exact_number,
};

use crate::{NOON, ask, load, policy, truth};

/// How a policy orders two JSON values, each an attribute's.
fn order(left: &str, right: &str) -> Option<Ordering> {
    let request = format!(r#"{{"subject": {{"a": {left}}}, "item": {{"b": {right}}}}}"#);
    let holds = |operator| truth(&format!("subject.a {operator} item.b"), &request);
    Some(holds(">")?.cmp(&holds("<")?))
}

#[test]
fn two_attributes_are_ordered_by_what_they_spell() {
    for (left, right, expected) in [
        ("30d", "7d", Some(Greater)),
        ("1.5 days", "36h", Some(Equal)),
        ("P1D", "90m", Some(Greater)),
        ("1y", "30d", Some(Greater)),
        ("1y", "12 months", Some(Equal)),
        ("1mo", "30d", None),
        ("9:00", "10:00", Some(Less)),
        (
            "2027-01-01T01:00:00+05:00",
            "2027-01-01T00:00:00Z",
            Some(Less),
        ),
        ("2026-12-31T23:00:00-05:00", "2027-01-01", Some(Greater)),
        ("2027-01", "2027-01-02", Some(Less)),
        ("31/01/2020", "2027-01-01", None),
        ("pending", "2027-01-01", None),
        ("30d", "2027-01-01", None),
        ("99999999999999999999", "100000000000000000000", Some(Less)),
        (
            "-99999999999999999999",
            "-100000000000000000000",
            Some(Greater),
        ),
        ("b", "a10", Some(Greater)),
        ("9", "10", Some(Greater)),
    ] {
        let (left, right) = (format!("{left:?}"), format!("{right:?}"));
        assert_eq!(order(&left, &right), expected, "{left} {right}");
        assert_eq!(
            order(&right, &left),
            expected.map(Ordering::reverse),
            "{right} {left}"
        );
    }
}

#[test]
fn text_in_quotes_is_a_spelling_unless_it_is_a_bound_with_a_meaning() {
    let request = r#"{"item": {"keeps": "30d", "week": "7d", "ward": "1w",
        "here": "2027-01-01T01:00:00+01:00", "there": "2027-01-01T00:00:00Z"}}"#;
    for (condition, expected) in [
        (r#"item.keeps <= "7d""#, false),
        (r#"item.keeps < "m""#, true),
        ("item.week == item.ward", false),
        ("item.here == item.there", true),
        ("item.here != item.there", false),
        (r#"item.here == "2027-01-01T00:00:00Z""#, false),
    ] {
        assert_eq!(truth(condition, request), Some(expected), "{condition}");
    }
}

#[test]
fn large_numbers_compare_exactly_whatever_their_types() {
    for (left, right, expected) in [
        ("9007199254740993", "9007199254740992.0", Greater),
        ("9007199254740993.0", "9007199254740992", Greater),
        ("9223372036854775807", "9.223372036854776e18", Less),
        (r#""9223372036854775808""#, "9223372036854775807", Greater),
        (r#""100000000000000000001""#, "1e20", Greater),
        (r#""100000000000000000000""#, "1e20", Equal),
        (r#""-100000000000000000000""#, "-0.25", Less),
    ] {
        assert_eq!(order(left, right), Some(expected), "{left} {right}");
    }
    let request = r#"{"item": {"a": 9007199254740992, "b": "18446744073709551615"}}"#;
    for (condition, expected) in [
        ("item.a == 9007199254740993.0", false),
        ("item.b == 18446744073709551614.0", false),
        ("item.b == 18446744073709551615.0", true),
        ("item.b in 0..99999999999999999999.0", true),
    ] {
        assert_eq!(truth(condition, request), Some(expected), "{condition}");
    }
    let rounded = load("serving { permit when item.a == 9007199254740992.5 }").unwrap();
    assert!(
        rounded.warnings()[0]
            .to_string()
            .contains("loses its fraction")
    );
    let filter = Filter::parse(r#"id == "100000000000000000000""#).unwrap();
    assert_eq!(filter.required_item_equalities(), []);
}

#[test]
fn a_number_that_would_be_rounded_is_refused() {
    for numeral in [
        "18446744073709551615",
        "-9223372036854775809",
        "100000000000000000000",
        "18446744073709551615.0",
        "1.8446744073709551615e19",
        "9007199254740992.5",
        "1e999",
    ] {
        let request = format!(r#"{{"item": {{"id": [1, {numeral}]}}}}"#);
        let error = RequestFile::parse(request.as_bytes()).unwrap_err();
        assert!(
            error.to_string().contains("`id` cannot be kept exactly"),
            "{error}"
        );
    }
    assert_eq!(exact_number("6.022e23"), Ok(Value::Decimal(6.022e23)));
    assert_eq!(exact_number("-9223372036854775808"), Ok(i64::MIN.into()));
}

#[test]
fn a_request_means_the_same_however_it_was_edited() {
    let policy = policy(r#"access { permit put when "a//b,]" in item.tags }"#);
    for request in [
        "// Tried on Monday\n{\"action\": \"put\", /* é */ \"item\": {\"tags\": [\"a//b,]\",],},}",
        "```json\n{\"action\": \" PUT\",\u{a0}\"item\": {\"tags\": \"a//b,]\"}}\n```\n",
    ] {
        assert!(ask(&policy, request).permits(), "{request}");
    }
    let error = RequestFile::parse("/* é\n */ {,}".as_bytes()).unwrap_err();
    assert_eq!((error.line(), error.column()), (2, 6));
}

#[test]
fn text_that_the_policy_cannot_read_is_named() {
    let policy = policy(
        r#"serving { permit when item.n > 1 and env.date < item.until and item.org in ["vu", "x"] }"#,
    );
    let warnings = |item: &str| {
        let request = RequestFile::parse(format!(r#"{{"item": {item}}}"#).as_bytes());
        request.unwrap().warnings(&policy, NOON).join("\n")
    };
    assert!(
        warnings(r#"{"n": "3"}"#)
            .contains("`item.n` has the text \"3\", where the policy needs a number")
    );
    assert!(warnings(r#"{"until": "31/01/2099"}"#).contains("needs a date"));
    assert!(warnings(r#"{"org": "VU"}"#).contains("not equal to \"vu\""));
    assert_eq!(
        warnings(r#"{"n": 0, "until": "2020-01-31", "org": "uva"}"#),
        ""
    );
}

#[test]
fn a_bound_that_is_text_is_decided_by_the_index_as_by_the_evaluator() {
    let texts = [
        "30d",
        "7d",
        "1y",
        "9:00",
        "10:00:00",
        "2027-01",
        "2027-01-01",
        "2027-01-01T05:00:00+05:00",
        "x",
        "18446744073709551616",
    ];
    let values = texts.map(Value::from).into_iter().chain([5.into()]);
    let entities: Vec<_> = values
        .map(|it| Attributes::from_iter([("a", it)]))
        .collect();
    for operator in ["<", "<=", "==", "!="] {
        let policy = policy(&format!(
            "access {{ permit get when subject.a {operator} item.a }}"
        ));
        let mut index = Index::default();
        for (id, item) in (0..).zip(&entities) {
            index.insert(id, &policy, Fixed::default().item(item));
        }
        for subject in &entities {
            let request = Request::new(Action::Get, NOON).subject(subject);
            let verdicts = index.decide(&request);
            for (id, item) in (0..).zip(&entities) {
                let (indexed, plain) = (verdicts.of(id), policy.permits(&request.item(item)));
                assert_eq!(
                    indexed == Verdict::Permit,
                    plain,
                    "{subject:?} {operator} {item:?}"
                );
            }
        }
    }
}
