//! The index gives the evaluator's answers for XACML too.

use phera_policy::strategy::Strategy as _;
use phera_policy::{Action, Attributes, Block, Fixed, Index, Request, Value};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};

use crate::write::{expr, permit_when, policy, policy_set, rule, target};
use crate::{NOON, load};

const ALGORITHMS: &[&str] = &[
    "1.0:deny-overrides",
    "1.0:permit-overrides",
    "3.0:deny-overrides",
    "3.0:permit-overrides",
    "3.0:deny-unless-permit",
    "3.0:permit-unless-deny",
    "1.0:first-applicable",
    "1.0:only-one-applicable",
];

const CONDITIONS: &[&str] = &[
    "boolean:true",
    "(string-is-in string:a @string:org)",
    "(not (string-is-in string:b @string:org!))",
    "(string-is-in string:1 @string:level!)",
    "(string-is-in string:ann@a @string:subject-id)",
    "(string-is-in string:ann@a/x @string:urn:phera:item:resource-id)",
    "(string-is-in string:a @string:urn:phera:owner:org)",
    "(not (any-of &integer-less-than integer:1 @integer:level))",
    "(integer-greater-than (integer-one-and-only @integer:level) integer:1)",
    "(not (integer-equal integer:1 (integer-one-and-only @integer:level)))",
    "(not (any-of &integer-equal integer:2 @integer:level))",
    "(all-of &integer-equal integer:2 @integer:level)",
    "(string-is-in (string-one-and-only @string:org) (string-bag string:b string:c))",
    "(string-equal (string-one-and-only @string:org) (string-one-and-only @string:urn:phera:owner:org))",
];

fn targets() -> impl Strategy<Value = String> {
    let old = |section: &str, id, value: &str| {
        let value = expr(value);
        format!(
            r#"<Target><{section}s><{section}><{section}Match MatchId="string-equal">{value}
                 <{section}AttributeDesignator AttributeId="{id}" DataType="string" MustBePresent="true"/>
               </{section}Match></{section}></{section}s></Target>"#
        )
    };
    select(vec![
        String::new(),
        String::new(),
        target("org", "a"),
        target("level!", "2"),
        old("Subject", "level", "string:1"),
        old("Action", "action-id", "string:get"),
    ])
}

fn policies() -> impl Strategy<Value = String> {
    let rules = (select(&["Permit", "Deny"]), select(CONDITIONS)).prop_map(|(e, c)| rule(e, c));
    let leaf = (select(ALGORITHMS), targets(), vec(rules, 1..3))
        .prop_map(|(algorithm, target, rules)| policy("p", algorithm, &(target + &rules.concat())));
    leaf.prop_recursive(2, 6, 3, |inner| {
        (select(ALGORITHMS), targets(), vec(inner, 1..3)).prop_map(
            |(algorithm, target, members)| {
                policy_set("s", algorithm, &(target + &members.concat()))
            },
        )
    })
}

fn members() -> Vec<Attributes> {
    let mut members = vec![Attributes::default()];
    for org in ["a", "b"] {
        for level in [
            None,
            Some(Value::from(1)),
            Some(2.into()),
            Some("high".into()),
        ] {
            let known = [("name", "ann".into()), ("org", org.into())].into_iter();
            members.push(known.chain(level.map(|level| ("level", level))).collect());
        }
    }
    members
}

#[test]
fn simple_comparisons_are_looked_up_and_only_the_matches_evaluated() {
    let mut index = Index::default();
    for id in 0..50 {
        let text = permit_when(&format!(
            "(and (string-equal (string-one-and-only @string:org) string:o{}) \
                  (integer-less-than integer:{id} (integer-one-and-only @integer:level)))",
            id % 10
        ));
        index.insert(
            id,
            load(&text).unwrap().block(Block::Access).unwrap(),
            Fixed::default(),
        );
    }
    let subject = Attributes::from_iter([("org", "o3".into()), ("level", 20.into())]);
    let verdicts = index.decide(&Request::new(Action::Get, NOON).subject(&subject));
    assert_eq!(
        Vec::from_iter(verdicts.candidates().map(|(id, _)| id)),
        [3, 13]
    );
    assert_eq!(verdicts.checks(), 4);
}

proptest! {
    #![proptest_config(Config { cases: 100, rng_seed: RngSeed::Fixed(3), failure_persistence: None, ..Config::default() })]

    #[test]
    fn the_index_agrees_with_the_evaluator(texts in vec(policies(), 8), owner in select(members())) {
        let item = Attributes::from_iter([("name", "x".into())]);
        let policy = |text: &String| load(text).unwrap().block(Block::Access).unwrap().clone();
        let policies: Vec<_> = (0..).zip(texts.iter().map(policy)).collect();
        let mut index = Index::default();
        for (id, policy) in &policies {
            index.insert(*id, policy, Fixed::default().owner(&owner).item(&item));
        }
        for subject in &members() {
            for action in Action::ALL {
                let request = Request::new(action, NOON).subject(subject);
                let whole = request.owner(&owner).item(&item);
                let expected = policies.iter().filter(|(_, policy)| policy.permits(&whole));
                let mut permitted = index.permitted(&request);
                permitted.sort();
                prop_assert_eq!(permitted, Vec::from_iter(expected.map(|(id, _)| *id)));
            }
        }
    }
}
