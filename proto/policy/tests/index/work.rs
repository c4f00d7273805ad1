//! What the index shares, and what it skips.

use phera_policy::Verdict::{Open, Permit, Refuse};
use phera_policy::{Action, Attributes, Block, Fixed, Index, Policy, Request, Value};

use crate::{NOON, policy};

fn index_of(rules: impl IntoIterator<Item = impl AsRef<str>>) -> Index {
    let mut index = Index::default();
    for (id, rules) in (0..).zip(rules) {
        index.insert(
            id,
            &policy(&format!("serving {{ {} }}", rules.as_ref())),
            Fixed::default(),
        );
    }
    index
}

/// How many policies permit, and how many checks it took to find them.
fn cost<const N: usize>(index: &Index, subject: [(&str, Value); N]) -> (usize, usize) {
    let subject = Attributes::from_iter(subject);
    let verdicts = index.decide(&Request::new(Action::Get, NOON).subject(&subject));
    (verdicts.candidates().count(), verdicts.checks())
}

#[test]
fn one_look_up_decides_all_the_tests_on_an_attribute() {
    let index = index_of((0..500).map(|n| {
        format!(r#"permit when subject.org in ["o{n}", "all"] and subject.level >= {n}"#)
    }));
    assert_eq!(
        cost(&index, [("org", "all".into()), ("level", 99.into())]),
        (100, 2)
    );
    assert_eq!(
        cost(&index, [("org", "none".into()), ("level", 99.into())]),
        (0, 1)
    );
}

#[test]
fn expressions_are_checked_only_under_those_that_they_depend_on() {
    let index = index_of([
        r#"permit when subject.quota < 5 and subject.lab == 1 and subject.org == "a" and subject.member"#,
        r#"permit when subject.member and subject.org == "a""#,
        r#"permit when subject.member and "guest" in subject.roles and subject.quota < 2"#,
        r#"permit when subject.member and subject.org == "b""#,
    ]);
    let member = || ("member", true.into());
    assert_eq!(cost(&index, [("member", false.into())]), (0, 1));
    // `lab` is under one organisation, and `quota` under either `lab` or `roles`.
    assert_eq!(cost(&index, [member(), ("org", "b".into())]), (1, 3));
    assert_eq!(
        cost(&index, [member(), ("org", "a".into()), ("lab", 2.into())]),
        (1, 4)
    );
    assert_eq!(
        cost(
            &index,
            [
                member(),
                ("org", "a".into()),
                ("lab", 1.into()),
                ("quota", 3.into())
            ]
        ),
        (2, 5)
    );
    assert_eq!(
        cost(
            &index,
            [member(), ("roles", "guest".into()), ("quota", 1.into())]
        ),
        (1, 4)
    );
}

#[test]
fn a_deny_is_checked_only_if_its_own_policy_would_permit() {
    let index = index_of([
        r#"permit when subject.org == "a" deny when subject.banned"#,
        r#"permit when subject.org == "b""#,
    ]);
    assert_eq!(cost(&index, [("org", "b".into())]), (1, 1));
    assert_eq!(cost(&index, [("org", "a".into())]), (0, 2));
}

#[test]
fn other_expressions_are_evaluated_once_and_only_for_the_candidates_left() {
    let index = index_of((0..100).map(|n| {
        format!(
            r#"permit when subject.name like "*{}" and subject.org == {} and subject.level < {n}"#,
            n % 20,
            n % 10
        )
    }));
    let subject = [
        ("name", "x3".into()),
        ("org", 3.into()),
        ("level", 0.into()),
    ];
    assert_eq!(cost(&index, subject.clone()), (5, 4));

    let subject = Attributes::from_iter(subject);
    let verdicts = index.decide(&Request::new(Action::Get, NOON).subject(&subject));
    assert_eq!(
        (verdicts.of(3), verdicts.of(4), verdicts.checks()),
        (Permit, Refuse, 3)
    );
}

#[test]
fn rows_whose_tests_exclude_each_other_are_never_stored() {
    let index = index_of([
        r#"permit when subject.org == "a" and subject.org == "b""#,
        "permit when subject.level > 3 and subject.level <= 3",
        "permit when not has subject.level and subject.level == 1",
    ]);
    assert_eq!((index.size().rows, index.size().expressions), (0, 0));
}

#[test]
fn items_share_a_policy_when_it_comes_to_the_same() {
    let access = policy("access { permit get when subject.org == owner.org and item.size < 500 }");
    let mut index = Index::default();
    for id in 0..1000 {
        let owner = Attributes::from_iter([
            ("org", i64::from(id % 3).into()),
            ("name", i64::from(id).into()),
        ]);
        let item = Attributes::from_iter([("size", i64::from(id).into())]);
        index.insert(id, &access, Fixed::default().owner(&owner).item(&item));
    }
    index.insert(
        1000,
        &policy("access { permit get when 0 == subject.org }"),
        Fixed::default(),
    );
    // One for each organisation, and one that refuses everybody.
    assert_eq!((index.size().policies, index.size().expressions), (4, 3));
    assert_eq!(cost(&index, [("org", 0.into())]), (168, 1));
}

#[test]
fn a_verdict_is_open_only_while_the_rest_does_not_settle_it() {
    let host = Attributes::from_iter([("org", "a".into()), ("free", 100.into())]);
    let mut index = Index::default();
    let rules = [
        "permit when subject.org == host.org and item.size < 5",
        "permit when subject.org == host.org or item.size < 5",
        "permit when host.free > 5   deny when subject.org != host.org",
    ];
    for (id, rules) in (0..).zip(rules) {
        index.insert(
            id,
            &policy(&format!("serving {{ {rules} }}")),
            Fixed::default().host(&host),
        );
    }
    index.insert(
        3,
        Policy::when_absent(Block::Serving),
        Fixed::default().host(&host),
    );
    let verdicts = |org: &str| {
        let subject = Attributes::from_iter([("org", org.into())]);
        let verdicts = index.decide(
            &Request::new(Action::List, NOON)
                .subject(&subject)
                .host(&host),
        );
        [0, 1, 2, 3, 4].map(|id| verdicts.of(id))
    };
    assert_eq!(verdicts("a"), [Open, Permit, Open, Permit, Refuse]);
    assert_eq!(verdicts("b"), [Refuse, Open, Refuse, Permit, Refuse]);
}

#[test]
fn a_condition_is_not_multiplied_out_without_limit() {
    let pairs: Vec<_> = (0..200)
        .map(|n| format!("(subject.a{n} == 1 or subject.b == 1)"))
        .collect();
    let index = index_of([format!("permit when {}", pairs.join(" and "))]);
    assert!(index.size().rows < 20);
    assert_eq!(cost(&index, [("b", 1.into())]).0, 1);
    assert_eq!(cost(&index, [("a0", 1.into())]).0, 0);
}

#[test]
fn a_large_set_is_not_copied_into_every_alternative() {
    let set = format!("{:?}", Vec::from_iter(0..1000));
    let alternatives: Vec<_> = (0..1000).map(|n| format!("subject.b == {n}")).collect();
    let index = index_of([format!(
        "permit when subject.a in {set} and ({})",
        alternatives.join(" or ")
    )]);
    assert_eq!(index.size().rows, 1);
    assert_eq!(cost(&index, [("a", 5.into()), ("b", 999.into())]).0, 1);
}

#[test]
fn one_policy_cannot_add_columns_without_limit() {
    let index = index_of([String::from_iter(
        (0..500).map(|n| format!("permit when subject.a{n} == 1 ")),
    )]);
    assert_eq!(index.size().columns, 64);
    assert_eq!(cost(&index, [("a499", 1.into())]).0, 1);
    assert_eq!(cost(&index, [("a499", 2.into())]).0, 0);
}
