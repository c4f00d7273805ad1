//! Policies come from peers. Each test here would hang, or exhaust memory or stack, without a cap.

use phera_policy::{Block, Decision, Document, Fixed, Index, Status};

use crate::write::{always, permit_when, policy, policy_set, rule, variable, with_rules};
use crate::{ask, ask_block, assert_says, load, refusal, source};

fn nested(times: usize, innermost: String, wrap: impl Fn(&str) -> String) -> String {
    (0..times).fold(innermost, |inner, _| wrap(&inner))
}

/// `v0` is `first`, and each later variable is `step` with `$` for the one before.
fn chain(length: usize, first: &str, step: &str) -> String {
    let later = (1..=length).map(|n| {
        variable(
            &format!("v{n}"),
            &step.replace('$', &format!("$v{}", n - 1)),
        )
    });
    variable("v0", first) + &later.collect::<String>()
}

/// Files `s1` to `sN`, each of which refers to the one before, and a root that refers to the last.
fn referring(length: usize, fan_out: usize) -> Result<Document, String> {
    let set = |n: usize| {
        let reference = format!("<PolicySetIdReference>s{}</PolicySetIdReference>", n - 1);
        policy_set(
            &format!("s{n}"),
            "3.0:deny-overrides",
            &reference.repeat(fan_out),
        )
    };
    let mut files = vec![policy_set(
        "s0",
        "3.0:deny-overrides",
        &always("p", "Permit"),
    )];
    files.extend((1..=length).map(set));
    Document::parse(&source(&set(length + 1), &files)).map_err(|error| error.to_string())
}

#[test]
fn the_deepest_policy_fits_a_small_stack() {
    let pattern = nested(24, "a".into(), |inner| format!("(b|{inner}c)+"));
    let test =
        format!("(any-of-any &string-regexp-match (string-bag 'string:{pattern}') string:b)");
    let condition = nested(197, test, |inner| format!("(n-of integer:1 {inner})"));
    let text = nested(63, permit_when(&condition), |inner| {
        policy_set("s", "1.0:deny-overrides", inner)
    });
    let work = move || {
        assert!(ask(&text, "{}").permits());
        let document = load(&text).unwrap();
        Index::default().insert(0, document.block(Block::Access).unwrap(), Fixed::default());
    };
    let thread = std::thread::Builder::new().stack_size(3 << 19);
    thread.spawn(work).unwrap().join().unwrap();
}

#[test]
fn deeper_nesting_is_refused() {
    let condition = "(not ".repeat(20_000) + "boolean:1" + &")".repeat(20_000);
    assert_says(&refusal(&permit_when(&condition)), "more than 200 deep");
    let sets = nested(64, with_rules(""), |inner| {
        policy_set("s", "3.0:deny-overrides", inner)
    });
    assert_says(&refusal(&sets), "more than 64 deep");
    assert_says(
        &refusal(&with_rules(&chain(5000, "boolean:1", "$"))),
        "more than 200 deep",
    );
    assert_says(&referring(5000, 1).unwrap_err(), "more than 64 deep");
    let unread = "<Description>".repeat(100_000) + &"</Description>".repeat(100_000);
    assert!(load(&with_rules(&unread)).is_ok());
}

#[test]
fn variables_are_worked_out_once() {
    let body =
        chain(90, "(string-is-in string:vu @string:org)", "(and $ $)") + &rule("Permit", "$v90");
    let document = load(&with_rules(&body)).unwrap();
    let permits = |org| {
        ask_block(
            &document,
            Block::Access,
            &format!(r#"{{"subject": {{"org": "{org}"}}}}"#),
        )
        .permits()
    };
    assert_eq!([permits("vu"), permits("acme")], [true, false]);
    Index::default().insert(0, document.block(Block::Access).unwrap(), Fixed::default());
}

#[test]
fn references_may_fan_out_only_so_far() {
    assert!(ask_block(&referring(8, 2).unwrap(), Block::Access, "{}").permits());
    assert_says(&referring(50, 2).unwrap_err(), "over 16 MiB");
}

#[test]
fn too_much_work_voids_the_decision_whatever_the_algorithm() {
    let falsehoods = variable("f", &format!("(boolean-bag {})", "boolean:0 ".repeat(100)));
    let doubling = chain(60, "string:ab", "(string-concatenate $ $)");
    for body in [
        falsehoods + &rule("Deny", &format!("(any-of-any &or {})", "$f ".repeat(30))),
        doubling + &rule("Deny", "(string-contains string:c $v60)"),
    ] {
        let outcome = ask(&policy("p", "3.0:permit-unless-deny", &body), "{}");
        assert_eq!(
            (outcome.decision, outcome.status),
            (Decision::Indeterminate, Status::ProcessingError)
        );
    }
}

#[test]
fn xml_may_be_only_so_broad() {
    let many = |name: &str| {
        (0..50_000)
            .map(|n| format!(" {name}{n}='u'"))
            .collect::<String>()
    };
    assert_says(
        &refusal(&format!("<Policy{}/>", many("a"))),
        "over 256 attributes",
    );
    let prefixes: String = (0..50_000).map(|n| format!("<a xmlns:p{n}='u'>")).collect();
    assert_says(&refusal(&prefixes), "over 128 namespace prefixes");
}

#[test]
fn patterns_share_one_allowance() {
    let test = |n| {
        format!(
            r"(string-regexp-match string:{n}{} string:a)",
            "a{1000}".repeat(100)
        )
    };
    let rules: String = (0..100).map(|n| rule("Deny", &test(n))).collect();
    assert_says(&refusal(&with_rules(&rules)), "over 64 MiB in all");
}
