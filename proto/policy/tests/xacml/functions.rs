use phera_policy::{Status, Value};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::write::permit_when;
use crate::{ask, load, truth};

/// Each line is `T`, `F` or `?` for indeterminate, and a condition.
#[track_caller]
fn check(table: &str) {
    for line in table.lines().map(str::trim).filter(|line| !line.is_empty()) {
        let (expected, condition) = line.split_once(' ').unwrap();
        let expected = (expected != "?").then_some(expected == "T");
        let condition = condition.replace("ERROR", "(boolean-one-and-only (boolean-bag))");
        assert_eq!(truth(&condition, "{}"), expected, "{line}");
    }
}

#[test]
fn logic_is_unknown_only_when_an_error_matters() {
    check(
        "T (and)
         F (or)
         T (or ERROR boolean:1)
         ? (or ERROR boolean:0)
         F (and ERROR boolean:false)
         ? (not ERROR)
         T (n-of integer:0)
         T (n-of integer:2 boolean:1 ERROR boolean:1)
         F (n-of integer:2 boolean:0 ERROR boolean:0)
         ? (n-of integer:2 boolean:1 ERROR boolean:0)
         F (n-of integer:2 boolean:1 boolean:0)
         ? (n-of integer:2 boolean:1)
         ? (n-of integer:-1 boolean:1)",
    );
}

#[test]
fn arithmetic_is_exact_or_fails() {
    check(
        "T (integer-equal integer:+24 (integer-multiply integer:2 integer:3 integer:4))
         T (integer-equal integer:-3 (integer-divide integer:-7 integer:2))
         T (integer-equal integer:-1 (integer-mod integer:-7 integer:2))
         ? (integer-equal integer:0 (integer-mod integer:1 integer:0))
         ? (integer-equal integer:0 (integer-add integer:9223372036854775807 integer:1))
         ? (integer-equal integer:0 (integer-divide integer:-9223372036854775808 integer:-1))
         ? (integer-equal integer:0 (integer-abs integer:-9223372036854775808))
         T (integer-equal integer:-14 (double-to-integer double:-14.51))
         ? (integer-equal integer:0 (double-to-integer double:NaN))
         ? (integer-equal integer:0 (double-to-integer double:1e19))
         F (integer-less-than integer:2 integer:2)
         ? (double-equal double:INF (double-divide double:1 double:0))
         T (double-equal double:1.5 (double-abs double:-15E-1))
         T (double-equal double:2 (round double:2.5))
         T (double-equal double:-3 (floor double:-2.5))
         T (double-equal double:0 double:-0)
         T (double-equal double:NaN (double-add double:NaN double:1))
         F (double-less-than-or-equal double:NaN double:INF)",
    );
}

#[test]
fn times_compare_across_zones() {
    check(
        "T (time-equal time:13:00:00+01:00 time:12:00:00)
         T (time-equal time:24:00:00 time:00:00:00)
         T (time-less-than-or-equal time:08:00:00Z time:08:00:00.5)
         T (time-greater-than time:23:00:00-05:00 time:05:00:00Z)
         T (dateTime-equal dateTime:2026-03-01T00:30:00+01:00 dateTime:2026-02-28T23:30:00)
         T (dateTime-less-than dateTime:2026-03-01T10:00:00 dateTime:2026-03-01T10:00:01Z)
         T (date-less-than-or-equal date:2026-03-01+01:00 date:2026-03-01)
         F (date-equal date:2026-03-01+01:00 date:2026-03-01)
         T (time-in-range time:17:00:00 time:09:00:00 time:17:00:00)
         F (time-in-range time:17:00:01 time:09:00:00 time:17:00:00)
         T (time-in-range time:01:00:00 time:22:00:00 time:06:00:00)
         F (time-in-range time:12:00:00 time:22:00:00 time:06:00:00)
         T (time-in-range time:09:30:00+10:00 time:09:00:00 time:10:00:00)
         T (time-in-range time:23:30:00Z time:09:00:00+10:00 time:10:00:00+10:00)",
    );
}

#[test]
fn durations_follow_the_calendar() {
    check(
        "T (dayTimeDuration-equal dayTimeDuration:PT36H dayTimeDuration:P1DT12H)
         T (yearMonthDuration-equal yearMonthDuration:-P14M yearMonthDuration:-P1Y2M)
         F (yearMonthDuration-equal yearMonthDuration:-P14M yearMonthDuration:-P10M)
         T (date-equal date:2024-02-29 (date-add-yearMonthDuration date:2024-01-31 yearMonthDuration:P1M))
         T (date-equal date:2023-02-28 (date-subtract-yearMonthDuration date:2024-02-29 yearMonthDuration:P1Y))
         T (date-equal date:2025-12-15 (date-subtract-yearMonthDuration date:2026-01-15 yearMonthDuration:P1M))
         T (date-equal date:2024-12-15 (date-subtract-yearMonthDuration date:2026-01-15 yearMonthDuration:P13M))
         T (dateTime-equal dateTime:2026-01-01T00:00:00.5Z (dateTime-subtract-dayTimeDuration dateTime:2025-12-31T23:59:59Z dayTimeDuration:-PT1.5S))
         ? (date-equal date:2026-01-01 (date-add-yearMonthDuration date:2026-01-01 yearMonthDuration:P33000000Y))",
    );
}

#[test]
fn strings_count_characters() {
    check(
        "T (string-equal 'string:a  b' (string-normalize-space 'string: \t a  b '))
         F (string-equal string:a 'string:a ')
         T (string-equal string:école (string-normalize-to-lower-case string:ÉCOLE))
         T (string-equal-ignore-case string:École string:éCOLE)
         T (string-equal string:é (string-concatenate string:e string:\u{301} string:))
         T (anyURI-equal anyURI:urn:a:b (uri-string-concatenate anyURI:urn:a string:: string:b))
         T (string-equal string:語 (string-substring string:日本語 integer:2 integer:-1))
         T (string-equal string: (string-substring string:ab integer:2 integer:2))
         ? (string-equal string: (string-substring string:ab integer:1 integer:3))
         ? (string-equal string: (string-substring string:ab integer:2 integer:1))
         T (string-equal string:a (anyURI-substring anyURI:urn:a:b integer:4 integer:5))
         F (string-starts-with string:abc string:ab)
         T (string-less-than string:Z string:a)",
    );
}

#[test]
fn every_type_converts_to_and_from_strings() {
    for (kind, written, canonical) in [
        ("boolean", "1", "true"),
        ("integer", "+007", "7"),
        ("double", "27.50", "2.75E1"),
        ("double", "1", "1.0E0"),
        ("double", "-INF", "-INF"),
        ("double", "NaN", "NaN"),
        ("time", "08:30:00.50+00:00", "08:30:00.5Z"),
        ("date", "2026-03-01", "2026-03-01"),
        ("dateTime", "2026-02-28T24:00:00Z", "2026-03-01T00:00:00Z"),
        ("dayTimeDuration", "PT36H", "P1DT12H"),
        ("yearMonthDuration", "P14M", "P1Y2M"),
        ("anyURI", "urn:a", "urn:a"),
        ("x500Name", "CN=Ann,O=Lab", "CN=Ann,O=Lab"),
        ("rfc822Name", "Ann@LAB.example", "Ann@LAB.example"),
        ("ipAddress", "[::1]:80", "[::1]:80"),
        ("dnsName", "*.lab.example", "*.lab.example"),
    ] {
        let round_trip = format!("(string-from-{kind} ({kind}-from-string string:{written}))");
        check(&format!("T (string-equal string:{canonical} {round_trip})"));
    }
    let malformed = permit_when("(boolean-from-string string:yes)");
    assert_eq!(ask(&malformed, "{}").status, Status::SyntaxError);
}

#[test]
fn only_well_formed_values_are_read() {
    for (kind, valid, invalid) in [
        ("integer", "-0 12", "1.0 1e3 9223372036854775808"),
        ("double", ".5 5. 1e-3 INF", "inf nan 1,5 0x1"),
        (
            "time",
            "00:00:00-14:00",
            "8:00:00 08:00 25:00:00 08:00:00+15:00",
        ),
        ("date", "2024-02-29 -0044-03-15Z", "2026-02-29 2026-3-1"),
        ("dayTimeDuration", "-P1D PT0.5S", "P1M P PT"),
        ("yearMonthDuration", "P0M", "P1D"),
        ("hexBinary", "0fB8", "0FB 0G"),
        ("base64Binary", "D7g=", "D7g"),
        ("rfc822Name", "a@b \"a@b\"@c", "a @b a@ a@b@c"),
        ("x500Name", r"cn=a\,b cn=a+o=b", r#"a cn=a, =a cn="a cn=a\"#),
        (
            "ipAddress",
            "192.0.2.1/255.255.255.0:80- [::1]/[ffff::]:-9 192.0.2.1:",
            "192.0.2 ::1 192.0.2.1:99999 192.0.2.1/[::] [::1]80",
        ),
        (
            "dnsName",
            "a.example. *.example:1-2",
            "a..b a.*.b -a.example a:b a:-",
        ),
    ] {
        for text in valid.split(' ') {
            assert!(Value::from_xacml(kind, text).is_some(), "{kind} {text}");
        }
        for text in invalid.split(' ') {
            assert_eq!(Value::from_xacml(kind, text), None, "{kind} {text}");
        }
    }
}

#[test]
fn names_compare_by_their_own_rules() {
    check(
        r#"T (rfc822Name-equal rfc822Name:Ann@LAB.example rfc822Name:Ann@lab.example)
         F (rfc822Name-equal rfc822Name:Ann@lab.example rfc822Name:ann@lab.example)
         T (rfc822Name-match string:Ann@lab.example rfc822Name:Ann@LAB.example)
         F (rfc822Name-match string:lab.example rfc822Name:ann@east.lab.example)
         T (rfc822Name-match string:.LAB.example rfc822Name:ann@east.lab.example)
         F (rfc822Name-match string:.lab.example rfc822Name:ann@biolab.example)
         T (x500Name-equal 'x500Name:CN=Ann  Lee + UID=7; O=Lab' 'x500Name:uid=7+2.5.4.3=ann lee,o=lab')
         T (x500Name-equal x500Name:o="a,b" x500Name:o=a\2Cb)
         F (x500Name-equal x500Name:cn=a,o=b x500Name:o=b,cn=a)
         T (x500Name-match x500Name:o=b,c=it x500Name:cn=a,o=b,c=it)
         F (x500Name-match x500Name:cn=a,o=b x500Name:cn=a,o=b,c=it)
         F (x500Name-match x500Name:o=b x500Name:cn=a\,o=b)
         T (hexBinary-equal hexBinary:0fb8 hexBinary:0FB8)
         T (base64Binary-equal 'base64Binary:D7 g=' base64Binary:D7g=)
         T (ipAddress-regexp-match string:^192\.0\. (ipAddress-one-and-only (ipAddress-bag ipAddress:192.0.2.1)))
         T (dnsName-regexp-match string:\.example$ dnsName:a.example)
         T (x500Name-regexp-match string:O=Lab x500Name:CN=Ann,O=Lab)
         T (rfc822Name-regexp-match string:@lab rfc822Name:ann@lab)
         F (anyURI-regexp-match string:^http anyURI:urn:http)
         T (regexp-uri-match string:^urn anyURI:urn:a)
         T (regexp-string-match string:b string:abc)"#,
    );
}

#[test]
fn sets_hold_each_meaning_once() {
    check(
        "T (integer-equal integer:3 (integer-bag-size (integer-bag integer:1 integer:1 integer:2)))
         T (integer-equal integer:1 (time-bag-size (time-union (time-bag time:12:00:00Z) (time-bag) (time-bag time:13:00:00+01:00))))
         T (integer-equal integer:1 (date-bag-size (date-intersection (date-bag date:2026-01-01 date:2026-01-01Z) (date-bag date:2026-01-01))))
         T (integer-subset (integer-bag integer:1 integer:1) (integer-bag integer:1 integer:2))
         F (integer-subset (integer-bag integer:1 integer:2) (integer-bag integer:1))
         F (integer-set-equals (integer-bag integer:1) (integer-bag integer:1 integer:2))
         F (string-at-least-one-member-of (string-bag) (string-bag string:a))
         ? (boolean-one-and-only (boolean-bag boolean:1 boolean:1))",
    );
}

#[test]
fn higher_order_functions_quantify_in_order() {
    check(
        "T (all-of &integer-greater-than integer:5 (integer-bag integer:1 integer:4))
         F (all-of &integer-greater-than (integer-bag integer:6 integer:4) integer:5)
         T (all-of &string-equal string:a @string:missing)
         F (any-of &string-equal string:a @string:missing)
         T (any-of &time-in-range (time-bag time:01:00:00 time:10:00:00) time:09:00:00 time:11:00:00)
         T (any-of-any &and (boolean-bag boolean:0 boolean:1) boolean:1 (boolean-bag boolean:1))
         T (any-of-any &string-regexp-match (string-bag 'string:(' string:^b) (string-bag string:a string:b))
         T (all-of-any &integer-equal (integer-bag integer:1 integer:2) (integer-bag integer:2 integer:1 integer:3))
         F (any-of-all &integer-equal (integer-bag integer:1 integer:2) (integer-bag integer:2 integer:1))
         T (any-of-all &integer-greater-than (integer-bag integer:3 integer:5) (integer-bag integer:1 integer:4))
         F (all-of-all &integer-greater-than (integer-bag integer:3 integer:5) (integer-bag integer:1 integer:4))
         T (all-of-all &integer-greater-than (integer-bag integer:6 integer:5) (integer-bag integer:1 integer:4))
         T (string-is-in string:b (map &string-normalize-to-lower-case (string-bag string:A string:B)))
         T (integer-is-in integer:7 (map &integer-subtract integer:10 (integer-bag integer:1 integer:3)))
         ? (integer-is-in integer:1 (map &integer-divide integer:1 (integer-bag integer:1 integer:0)))",
    );
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(3), failure_persistence: None, ..Config::default() })]

    #[test]
    fn far_off_dates_never_panic(
        date in "-?[1-9][0-9]{3,19}-(01|02|12)-(01|28|31)",
        zone in "(Z|[+-]14:00)?",
        count in "[0-9]{1,21}",
        verb in "add|subtract",
    ) {
        let moment = format!("dateTime:{date}T23:59:59.999{zone}");
        for (kind, unit) in [("yearMonthDuration", "Y"), ("dayTimeDuration", "D")] {
            let shifted = format!("(dateTime-{verb}-{kind} {moment} {kind}:P{count}{unit})");
            let (earlier, later) = if verb == "add" { (&moment, &shifted) } else { (&shifted, &moment) };
            let condition = format!("(dateTime-less-than-or-equal {earlier} {later})");
            if load(&permit_when(&condition)).is_ok() {
                prop_assert_ne!(truth(&condition, "{}"), Some(false));
            }
        }
    }
}
