use phera_policy::Decision::{Deny, Indeterminate, NotApplicable, Permit};
use phera_policy::{Status, Value};

use crate::ask;
use crate::write::{always, expr, policy, policy_set, rule, target, with_rules};

const UNKNOWN: &str = "(string-is-in string:a @string:missing!)";

/// A policy that is indeterminate, and could only have had this effect.
fn doubtful(version: &str, effect: &str) -> String {
    policy(
        "d",
        &format!("{version}:deny-overrides"),
        &rule(effect, UNKNOWN),
    )
}

#[test]
fn old_and_new_algorithms_treat_errors_differently() {
    let (permit, deny) = (always("p", "Permit"), always("d", "Deny"));
    let (maybe_permit, old_maybe_permit) = (doubtful("3.0", "Permit"), doubtful("1.0", "Permit"));
    for (algorithm, first, second, expected) in [
        ("3.0:deny-overrides", &maybe_permit, &permit, Permit),
        (
            "3.0:deny-overrides",
            &old_maybe_permit,
            &permit,
            Indeterminate,
        ),
        ("1.0:deny-overrides", &maybe_permit, &permit, Deny),
        ("1.1:ordered-deny-overrides", &permit, &maybe_permit, Deny),
        ("3.0:permit-overrides", &maybe_permit, &deny, Indeterminate),
        ("1.0:permit-overrides", &maybe_permit, &deny, Deny),
        ("1.1:ordered-permit-overrides", &deny, &permit, Permit),
        (
            "1.0:permit-overrides",
            &maybe_permit,
            &maybe_permit,
            Indeterminate,
        ),
        (
            "1.0:first-applicable",
            &maybe_permit,
            &permit,
            Indeterminate,
        ),
        ("1.0:only-one-applicable", &permit, &permit, Indeterminate),
    ] {
        let set = policy_set("s", algorithm, &format!("{first}{second}"));
        assert_eq!(ask(&set, "{}").decision, expected, "{set}");
    }
}

fn section(word: &str, must_be_present: bool) -> String {
    let value = expr("string:a");
    format!(
        r#"<{word}s><{word}><{word}Match MatchId="string-equal">{value}
             <{word}AttributeDesignator AttributeId="missing" DataType="string" MustBePresent="{must_be_present}"/>
           </{word}Match></{word}></{word}s>"#
    )
}

#[test]
fn before_3_an_unknown_target_fails_even_if_no_rule_applies() {
    let never = rule("Permit", "boolean:false");
    let old = format!("<Target>{}</Target>{never}", section("Subject", true));
    let outcome = ask(&with_rules(&old), "{}");
    assert_eq!(
        (outcome.decision, outcome.status),
        (Indeterminate, Status::MissingAttribute)
    );
    let new = target("missing!", "a") + &never;
    assert_eq!(ask(&with_rules(&new), "{}").decision, NotApplicable);
}

#[test]
fn in_2_a_failed_section_outweighs_a_mismatch() {
    let sections = section("Subject", false) + &section("Resource", true);
    let text = with_rules(&format!("<Target>{sections}</Target>"));
    for (namespace, expected) in [
        ("2.0:policy:schema:cd:04", Indeterminate),
        ("1.0:policy", NotApplicable),
    ] {
        let root = format!(r#"<Policy xmlns="urn:oasis:names:tc:xacml:{namespace}" "#);
        assert_eq!(
            ask(&text.replace("<Policy ", &root), "{}").decision,
            expected
        );
    }
}

fn duty(kind: &str, due_on: &str, assigned: &str) -> String {
    format!(
        r#"<{kind}Expressions><{kind}Expression {kind}Id="log" {due_on}>
             <AttributeAssignmentExpression AttributeId="who">{}</AttributeAssignmentExpression>
           </{kind}Expression></{kind}Expressions>"#,
        expr(assigned)
    )
}

#[test]
fn an_obligation_voids_a_permit_and_advice_does_not() {
    let permit = rule("Permit", "boolean:true");
    let request = r#"{"subject": {"roles": ["a", "b"]}}"#;
    let with = |duty: String| ask(&with_rules(&(permit.clone() + &duty)), request);

    let obliged = with(duty("Obligation", r#"FulfillOn="Permit""#, "@string:roles"));
    assert_eq!((obliged.decision, obliged.permits()), (Permit, false));
    let expected = ["a", "b"].map(|role| ("who".to_owned(), Value::from(role)));
    assert_eq!(obliged.obligations[0].assignments, expected);

    let advised = with(duty(
        "Advice",
        r#"AppliesTo="Permit""#,
        "xpathExpression://a",
    ));
    assert!(advised.permits());
    assert_eq!(advised.advice[0].assignments[0].1.to_string(), "//a");

    assert!(with(duty("Obligation", r#"FulfillOn="Deny""#, UNKNOWN)).permits());
    let unworkable = with(duty("Advice", r#"AppliesTo="Permit""#, UNKNOWN));
    assert_eq!(unworkable.decision, Indeterminate);
}
