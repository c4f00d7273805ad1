use phera_policy::{Action, Decision, RequestFile};

use crate::{NOON, clauses, policy};

fn binding(text: &str, action: Action) -> Vec<String> {
    let found = clauses(text, action, NOON).into_iter();
    found.map(|clause| clause.text).collect()
}

#[test]
fn the_algorithm_chooses_the_rules_that_bind() {
    let rules = r#"permit "other" get when subject.org == "acme" limit 1 at once
                   permit "first" get limit 2 at once
                   permit "unknown" get when subject.missing limit 3 at once
                   permit "second" get limit 4 at once"#;
    let (first, both) = (
        &["limit 2 at once"][..],
        &["limit 2 at once", "limit 4 at once"][..],
    );
    for (algorithm, expected) in [
        ("deny-overrides", both),
        ("permit-unless-deny", both),
        ("permit-overrides", first),
        ("deny-unless-permit", first),
        ("first-applicable", first),
        ("only-one-applicable", &[]),
    ] {
        let text = format!("access {algorithm} {{ {rules} }}");
        assert_eq!(binding(&text, Action::Get), expected, "{algorithm}");
    }
    let lone =
        "access only-one-applicable { permit put limit 1 at once permit get limit 2 at once }";
    assert_eq!(binding(lone, Action::Get), first);
}

#[test]
fn nothing_binds_a_listing_or_a_refused_request() {
    assert!(binding("access { permit list, get while false }", Action::List).is_empty());
    assert!(binding("serving { permit while false }", Action::List).is_empty());
    assert!(binding("access { permit get while false deny }", Action::Get).is_empty());
}

#[test]
fn a_clause_names_its_rule_and_keeps_its_words() {
    let text = "access {\n permit \"r\" get while  subject.org  # why\n != \"a  #b\" and (false) }";
    let [clause] = &clauses(text, Action::Get, NOON)[..] else {
        panic!("not one clause")
    };
    assert_eq!(clause.rule, r#"rule "r" (line 2)"#);
    assert_eq!(clause.text, r#"while subject.org != "a  #b" and (false)"#);
}

#[test]
fn a_request_file_is_denied_by_a_broken_clause() {
    let policy = policy(
        r#"access { permit get
                    permit "cleared" get while subject.level >= 2 limit 1 GB per day by subject }"#,
    );
    let ask = |json: &str| {
        RequestFile::parse(json.as_bytes())
            .unwrap()
            .evaluate(&policy, NOON)
    };

    let cleared = ask(r#"{"subject": {"level": 2}}"#);
    assert_eq!(cleared.decision, Decision::Permit);
    assert_eq!(
        cleared.clauses,
        ["while subject.level >= 2", "limit 1 GB per day by subject"]
    );

    let uncleared = ask(r#"{"subject": {"level": 1}}"#);
    assert_eq!(uncleared.decision, Decision::Deny);
    assert_eq!(uncleared.rule.unwrap().name.as_deref(), Some("cleared"));
    assert!(ask(r#"{"action": "list"}"#).permits());
}

#[test]
fn clauses_leave_the_plain_decision_alone() {
    let with = policy("access { permit get while false }");
    assert!(with.has_clauses() && !policy("access { permit get }").has_clauses());
    assert!(with.permits(&phera_policy::Request::new(Action::Get, NOON)));
}

#[test]
fn a_policy_knows_which_actions_it_cannot_permit() {
    let target = |action: &str| {
        format!(
            r#"<Target><AnyOf><AllOf><Match MatchId="string-equal">
               <AttributeValue DataType="http://www.w3.org/2001/XMLSchema#string">{action}</AttributeValue>
               <AttributeDesignator Category="urn:oasis:names:tc:xacml:3.0:attribute-category:action"
                 AttributeId="urn:oasis:names:tc:xacml:1.0:action:action-id"
                 DataType="http://www.w3.org/2001/XMLSchema#string" MustBePresent="false"/>
               </Match></AllOf></AnyOf></Target>"#
        )
    };
    let xacml = |outer: &str, inner: &str| {
        format!(
            r#"<Policy PolicyId="p" RuleCombiningAlgId="urn:oasis:names:tc:xacml:3.0:rule-combining-algorithm:deny-overrides">
               {outer}<Rule RuleId="r" Effect="Permit">{inner}</Rule></Policy>"#
        )
    };
    for (text, expected) in [
        (
            "access { permit get when subject.ok deny put }".into(),
            [true, true, false],
        ),
        ("access { permit put }".into(), [false, false, true]),
        ("access deny-unless-permit { }".into(), [false; 3]),
        ("access permit-unless-deny { }".into(), [true; 3]),
        (xacml(&target("get"), ""), [true, true, false]),
        (xacml("", &target("put")), [false, false, true]),
        (xacml("", ""), [true; 3]),
    ] {
        let document = crate::document(&text);
        let access = document.block(phera_policy::Block::Access).unwrap();
        let may = [Action::List, Action::Get, Action::Put].map(|action| access.may_permit(action));
        assert_eq!(may, expected, "{text}");
    }
}
