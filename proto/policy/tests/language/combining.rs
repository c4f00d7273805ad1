use phera_policy::Decision::{Deny, Indeterminate, NotApplicable, Permit};
use phera_policy::{Block, Policy};

use crate::{ask, policy};

/// `P` and `D` apply, `p` and `d` are unknown, and `-` does not apply.
fn block(algorithm: &str, rules: &str) -> Policy {
    let rules = rules.chars().map(|rule| match rule {
        'P' => "permit\n",
        'D' => "deny\n",
        'p' => "permit when subject.missing\n",
        'd' => "deny when subject.missing\n",
        _ => "deny when false\n",
    });
    policy(&format!(
        "serving {algorithm} {{\n{}}}",
        rules.collect::<String>()
    ))
}

#[test]
fn algorithms_mean_what_xacml_says() {
    let cases = [
        "", "-", "-P", "-D", "PD", "DP", "p", "d", "pP", "Pd", "pD", "dD", "PP",
    ];
    let table = [
        ("", "--PDDD??P?DDP"),
        ("deny-overrides", "--PDDD??P?DDP"),
        ("permit-overrides", "--PDPP??PP?DP"),
        ("first-applicable", "--PDPD???P??P"),
        ("only-one-applicable", "--PD?????????"),
        ("deny-unless-permit", "DDPDPPDDPPDDP"),
        ("permit-unless-deny", "PPPDDDPPPPDDP"),
    ];
    for (algorithm, expected) in table {
        let decide = |rules| match ask(&block(algorithm, rules), "{}").decision {
            Permit => 'P',
            Deny => 'D',
            NotApplicable => '-',
            Indeterminate => '?',
        };
        assert_eq!(
            String::from_iter(cases.map(decide)),
            expected,
            "{algorithm}"
        );
    }
}

#[test]
fn the_outcome_names_the_rule_that_decided() {
    let rule = |policy: Policy| ask(&policy, "{}").rule.map(|rule| rule.to_string());
    assert_eq!(rule(block("", "P-D")).unwrap(), "rule 3 (line 4)");
    assert_eq!(rule(block("", "pPd")).unwrap(), "rule 3 (line 4)");
    assert_eq!(
        rule(block("deny-unless-permit", "-D")).unwrap(),
        "rule 2 (line 3)"
    );
    assert_eq!(rule(block("", "--")), None);
    assert_eq!(
        rule(policy("serving { deny \"a\\u{1b}b\" }")).unwrap(),
        r#"rule "a\u{1b}b" (line 1)"#
    );
}

#[test]
fn whoever_may_get_may_list() {
    let decisions = |rules| {
        let policy = policy(&format!("access {{ {rules} }}"));
        ["list", "get", "put"]
            .map(|action| ask(&policy, &format!(r#"{{"action": "{action}"}}"#)).decision)
    };
    assert_eq!(decisions("permit get"), [Permit, Permit, NotApplicable]);
    assert_eq!(
        decisions("permit get deny list"),
        [Permit, Permit, NotApplicable]
    );
    assert_eq!(
        decisions("permit list, get deny get"),
        [Permit, Deny, NotApplicable]
    );
    assert_eq!(
        decisions("permit get deny get"),
        [NotApplicable, Deny, NotApplicable]
    );
    assert_eq!(
        decisions("permit put"),
        [NotApplicable, NotApplicable, Permit]
    );
    assert_eq!(decisions("permit list, get, put deny"), [Deny, Deny, Deny]);
}

#[test]
fn absent_blocks_have_the_documented_defaults() {
    let permitted = |other: &str| {
        let request = format!(
            r#"{{"owner": {{"name": "al", "org": "vu"}}, "subject": {other}, "host": {other}}}"#
        );
        Block::ALL.map(|block| ask(Policy::when_absent(block), &request).permits())
    };
    assert_eq!(
        permitted(r#"{"name": "al", "org": "vu"}"#),
        [true, true, true, true, true, false]
    );
    assert_eq!(
        permitted(r#"{"name": "bo", "org": "vu"}"#),
        [false, true, false, true, true, false]
    );
    assert_eq!(
        permitted(r#"{"name": "al", "org": "acme"}"#),
        [false, false, false, true, true, false]
    );
}
