use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{Config, RngSeed};

use crate::write::{permit_when, policy, rule, target, variable, with_rules};
use crate::{ask_block, assert_says, load, refusal};

#[test]
fn what_is_unsupported_is_named_where_it_stands() {
    let selector =
        "<Rule RuleId='r' Effect='Deny'><Condition>\n  <AttributeSelector/></Condition></Rule>";
    assert_eq!(
        refusal(&with_rules(selector)),
        "line 2, column 3: `AttributeSelector` is not supported; \
         XPath is not evaluated; use an attribute designator"
    );
    let vendors = permit_when("(and)").replace("function:and", "urn:acme:function:and");
    for (text, wording) in [
        (
            permit_when("(xpath-node-count)"),
            "`function:xpath-node-count` is not supported; XPath",
        ),
        (
            permit_when("(access-permitted)"),
            "`function:access-permitted` is not supported",
        ),
        (vendors, "`urn:acme:function:and` is not supported"),
        (
            permit_when("xpathExpression:/a"),
            "data type `xpathExpression` is not supported",
        ),
        (
            with_rules("<PolicyIssuer/>"),
            "`PolicyIssuer` is not supported",
        ),
        (
            policy("p", "3.0:deny-override", ""),
            "did you mean `deny-overrides`?",
        ),
    ] {
        assert_says(&refusal(&text), wording);
    }
}

#[test]
fn types_are_checked_at_load() {
    for (condition, wording) in [
        ("integer:1", "must be a boolean, but this is one `integer`"),
        ("@boolean:a", "this is a bag of `boolean`"),
        (
            "(string-equal string:a @string:a)",
            "wrap it in `string-one-and-only`",
        ),
        (
            "(integer-equal integer:1 double:1)",
            "needs one `integer` here, but this is one `double`",
        ),
        ("(not)", "`not` takes 1 operand, not 0"),
        ("(not boolean:1 boolean:1)", "not 2"),
        ("(and boolean:1 string:a)", "needs one `boolean`"),
        ("(string-equals)", "did you mean `string-equal`?"),
        ("(any-of string:a @string:a)", "takes one `Function`"),
        (
            "(any-of &string-equal string:a string:b)",
            "exactly one bag",
        ),
        ("(all-of-all &string-equal string:a @string:b)", "two bags"),
        ("(any-of &integer-abs @integer:a)", "gives a boolean"),
        ("(any-of &string-is-in string:a @string:a)", "needs a bag"),
        ("(map &string-bag @string:a)", "gives a single value"),
        (
            "date:01/02/2026",
            "not a valid `date`; write one like `2026-03-01`",
        ),
    ] {
        assert_says(&refusal(&permit_when(condition)), wording);
    }
}

#[test]
fn a_slip_that_would_change_the_meaning_is_refused() {
    let permit = rule("Permit", "boolean:true");
    for (body, wording) in [
        (
            permit.replace("Condition", "Conditon"),
            "did you mean `Condition`?",
        ),
        (
            permit.replace("Permit", "permit"),
            "write `Permit` or `Deny`",
        ),
        (rule("Permit", ""), "`Condition` is empty"),
        (rule("Permit", "boolean:1 boolean:0"), "a single expression"),
        (target("a", "b").repeat(2), "more than one `Target`"),
        (
            "<Target><AnyOf><AllOf/></AnyOf></Target>".into(),
            "`AllOf` is empty",
        ),
        (
            target("a", "b").replace("MustBePresent", "MustBePresnt"),
            "did you mean `MustBePresent`?",
        ),
        (
            permit.replace("<Rule", "<Rule xmlns='urn:other'"),
            "not XACML",
        ),
        (
            rule("Permit", "$adult") + &variable("adults", "boolean:1"),
            "did you mean `adults`?",
        ),
        (
            variable("a", "$b") + &variable("b", "(not $a)"),
            "`a` depends on itself",
        ),
        (variable("a", "boolean:1").repeat(2), "defined twice"),
    ] {
        assert_says(&refusal(&with_rules(&body)), wording);
    }
    assert_says(&refusal("<Request/>"), "not an XACML policy");
    assert_says(
        &refusal("<Policy>\n<é></Policy>"),
        "line 2, column 4: malformed XML",
    );
}

#[test]
fn no_entity_is_ever_expanded() {
    for declarations in [
        r#"<!ENTITY a SYSTEM "secret.txt">"#,
        r#"<!ENTITY b "x"><!ENTITY a "&b;&b;">"#,
    ] {
        let text = format!("\n<!DOCTYPE Policy [{declarations}]>{}", with_rules("&a;"));
        assert_says(&refusal(&text), "line 2, column 1: a DOCTYPE");
    }
}

proptest! {
    #![proptest_config(Config { cases: 1000, rng_seed: RngSeed::Fixed(3), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_damaged_file_loads_or_is_refused_at_a_real_line(
        at: Index,
        length in 0..40usize,
        patch in r#"[<>/="'&;: \né!-]{0,3}"#,
    ) {
        let mut text = include_str!("../../../../docs/examples/xacml-hosting.xml").to_owned();
        let start = 1 + at.index(text.len() - 1);
        text.replace_range(start..text.len().min(start + length), &patch);
        match load(&text) {
            Ok(document) => document.blocks().for_each(|block| drop(ask_block(&document, block, "{}"))),
            Err(error) => prop_assert!(error.line() <= text.split('\n').count()),
        }
    }
}
