use phera_policy::{Document, Filter};

use crate::{DECLARED, document};

#[track_caller]
fn assert_refused(text: &str, wording: &str) {
    let error = Document::parse(&text.into()).expect_err(text).to_string();
    assert!(
        error.contains(wording),
        "{text}\n  gave: {error}\n  want: {wording}"
    );
}

#[test]
fn mistakes_in_clauses_are_explained() {
    for (clause, wording) in [
        ("limt 2 at once", "did you mean `limit`?"),
        ("limit 10 per day", "expected a unit, `uses` or `at once`"),
        ("limit 1 GB at once", "expected `per` or `stored`"),
        ("limit -1 GB per day", "not negative"),
        ("limit 0 at once", "no seat"),
        ("limit 1.5 uses per day", "not a whole number"),
        ("limit 1 GB per dya", "did you mean `day`?"),
        ("limit 1 GB per 0s", "at least 1s"),
        (r#"limit 1 GB per day tz "Rome""#, "Europe/Rome"),
        ("limit 1 GB per day by subjet", "did you mean `subject`?"),
        ("limit 1 GB per day evict oldest", "means nothing here"),
        ("limit 1 GB stored", "belongs to `hosting`"),
        ("limit 2 at once when true", "before its clauses"),
        (r#"accept "license""#, r#"did you mean "licence"?"#),
        (r#"keep "k" every 500 ms"#, "at least 1s"),
        ("when ledger.subject.credit > 0", "`require` or `while`"),
        ("while ledger.subject.credt > 0", "did you mean `credit`?"),
        (
            "while ledger.item.credit > 0",
            "add `mutable item.credit = 0`",
        ),
        (
            "while ledger.host.credit > 0",
            "use one of `subject`, `item`",
        ),
        ("while ledger.item.reads in 1..3", "can only be compared"),
        ("while has ledger.item.reads", "can only be compared"),
        (r#"while ledger.item.reads == "1""#, "not a number"),
        ("while env.time in 8..18", "use a time like"),
        (
            "update subject.credit -= 1 before",
            "only a mutable attribute",
        ),
        ("update ledger.item.reads += 1", "end it with `before`"),
        ("update ledger.item.reads -= -1 after", "negative"),
        ("update ledger.item.reads += 1 per 0 B", "at least 1 B"),
        (
            "update ledger.item.reads = ledger.item.reads after",
            "cannot be the amount",
        ),
        ("mutable item.x = 0", "outside blocks"),
    ] {
        assert_refused(
            &format!("{DECLARED} access {{ permit get {clause} }}"),
            wording,
        );
    }
}

#[test]
fn clauses_are_refused_where_nothing_enforces_them() {
    for (text, wording) in [
        (
            "access {\n deny while true }",
            "line 2, column 7: a `deny` takes no clauses",
        ),
        ("access { permit list while true }", "do not bind listing"),
        (
            "hosting { permit limit 2 at once }",
            "only limits on what is stored",
        ),
        (
            "hosting { permit limit 1 MB stored by subject }",
            "use `owner`, `item`",
        ),
        ("placement { permit while true }", "take no clauses"),
        ("sources { permit limit 1 MB stored }", "take no clauses"),
        ("serving { permit } limit 2 at once", "inside its block"),
    ] {
        assert_refused(text, wording);
    }
    let error = Filter::parse("ledger.item.reads > 0").unwrap_err();
    assert!(error.to_string().contains("`require` or `while`"));
}

#[test]
fn mistakes_in_declarations_are_explained() {
    for (text, wording) in [
        ("mutable item.a = 1 mutable item.a = 2", "already declared"),
        ("mutable item.a = 1 h", "not a whole number"),
        ("mutable item.a", "expected `=`"),
        (r#"terms "a" "b" terms "a" "c""#, "already declared"),
        (
            r#"dataset "a" dataset "a" owned by "b""#,
            "already declared",
        ),
        (r#"dataset "a" by "b""#, "owned by"),
        (r#"dataset """#, "cannot be a name"),
        (r#"datset "a""#, "did you mean `dataset`?"),
        (r#"conflict "a""#, "expected a name"),
        (
            r#"conflict "a" "b" "a""#,
            "column 18: \"a\" cannot conflict with itself",
        ),
    ] {
        assert_refused(text, wording);
    }
}

#[test]
fn clauses_and_declarations_are_capped() {
    let serving = |rules: String| format!("serving {{ {rules} }}");
    let names = |count, before: &str| (0..count).map(|n| format!("{before} \"{n}\" ")).collect();
    for (text, wording) in [
        (
            serving(format!("permit {}", "while true ".repeat(17))),
            "at most 16 clauses",
        ),
        (
            serving("permit while true ".repeat(257)),
            "at most 256 clauses",
        ),
        (
            serving(format!("permit while {}true", "true and ".repeat(500))),
            "at most 4096 bytes",
        ),
        (
            format!("terms \"a\" \"{}\"", "x".repeat(16_385)),
            "at most 16384 bytes",
        ),
        (names(4097, "dataset"), "at most 4096 datasets"),
        (
            format!("conflict {}", names(400, "")),
            "at most 65536 pairs",
        ),
    ] {
        assert_refused(&text, wording);
    }
}

#[test]
fn warnings_reach_into_clauses_and_conflicts() {
    for (text, wording) in [
        (
            "serving { permit while subject.clearence > 1 }",
            "`clearance`",
        ),
        (
            "serving { permit limit 1 at once by subject.organisation }",
            "`org`",
        ),
        ("serving { permit when item.dataset == 1 }", "holds text"),
        (
            r#"conflict "bnak-a" "oil" dataset "bank-a""#,
            r#"did you mean "bank-a"?"#,
        ),
    ] {
        let warnings = document(text).warnings();
        assert_eq!(warnings.len(), 1, "{text}");
        assert!(warnings[0].to_string().contains(wording), "{}", warnings[0]);
    }
    for text in [
        r#"conflict "bank-a" "bank-b""#,
        r#"conflict "bank-a" "bank-b" dataset "bank-a" dataset "bank-b""#,
        "serving permit-unless-deny { permit when subject.guest limit 1 at once }",
    ] {
        assert_eq!(document(text).warnings(), [], "{text}");
    }
}
