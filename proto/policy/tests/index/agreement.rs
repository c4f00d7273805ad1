//! Generated policies, requests and updates. Few names and values are used, so that they collide.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use jiff::SignedDuration;
use phera_policy::roles::Roles;
use phera_policy::strategy::{ByPolicy, NoGrouping, Strategy as Grouping};
use phera_policy::{
    Action, Attributes, Block, Decision, Document, Fixed, Index, IndexSize, Policy, Request, Value,
    Verdict,
};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use crate::{NOON, policy};

/// An index is asked under each of these in turn, and is never rebuilt.
static NETWORKS: LazyLock<[Option<Roles>; 4]> = LazyLock::new(|| {
    let roles = |text: &str| Document::parse(&text.into()).unwrap().roles().clone();
    let first = roles(
        r#"role "x" inherits "y"  role "x" when subject.b >= 1
           item role "x" when item.b < 2 or "y" in owner.roles  env role "x" switch"#,
    );
    let second = roles(
        r#"role "y" inherits "x" when has subject.a  item role "x" when owner.b == item.a
           env role "x" when env.time in 20:00..13:00"#,
    );
    [
        None,
        Some(first.with_thrown(["x"])),
        Some(first),
        Some(second),
    ]
});

fn test() -> impl Strategy<Value = String> {
    let attribute = || {
        select(
            &[
                "subject.a",
                "subject.a",
                "subject.b",
                "owner.a",
                "host.a",
                "host.free",
                "item.a",
            ][..],
        )
    };
    let literal = || {
        select(
            &[
                "0",
                "1",
                "1.0",
                "1.5",
                "2",
                r#""x""#,
                r#""y""#,
                r#""2026-03-04""#,
                "2026-03-04",
                "1 h",
                r#""1d""#,
                r#""9:00""#,
                r#""2026-03-04T01:00:00+01:00""#,
                r#""18446744073709551616""#,
            ][..],
        )
    };
    let comparison = || select(&["==", "==", "!=", "<", "<=", ">", ">="][..]);
    let set = select(
        &[
            "[]",
            "[0, 2]",
            "[1.0]",
            r#"["x", "y"]"#,
            r#"["x", 1]"#,
            "[true]",
            r#"["2026-03-04", "x"]"#,
        ][..],
    );
    let clock = select(
        &[
            "env.time in 20:00..13:00",
            r#"env.weekday == "wed""#,
            r#"env.time < "13:00""#,
            "env.now > 2026-03-05",
        ][..],
    );
    let role = select(
        &[
            r#""x" in subject.roles"#,
            r#""y" in owner.roles"#,
            r#""x" in host.roles"#,
            r#""x" in item.roles"#,
            r#""x" in env.roles"#,
            "has owner.roles",
            "subject.a in host.roles",
            "owner.roles == host.roles",
            "subject.a within owner.a",
        ][..],
    );
    prop_oneof![
        2 => role.prop_map(str::to_owned),
        6 => (attribute(), comparison(), literal()).prop_map(|(a, op, b)| format!("{a} {op} {b}")),
        1 => (literal(), comparison(), attribute()).prop_map(|(a, op, b)| format!("{a} {op} {b}")),
        2 => (attribute(), comparison(), attribute()).prop_map(|(a, op, b)| format!("{a} {op} {b}")),
        1 => (attribute(), set).prop_map(|(a, b)| format!("{a} in {b}")),
        2 => (prop_oneof![literal(), attribute()], attribute()).prop_map(|(a, b)| format!("{a} in {b}")),
        2 => (select(&["has ", "has ", "", "true == "][..]), attribute()).prop_map(|(op, a)| format!("{op}{a}")),
        1 => attribute().prop_map(|a| format!(r#"{a} like "x*""#)),
        1 => clock.prop_map(str::to_owned),
    ]
}

fn policy_text() -> impl Strategy<Value = String> {
    let condition = test().prop_recursive(3, 6, 3, |inner| {
        (
            select(&["", "not"][..]),
            select(&[" and ", " or "][..]),
            vec(inner, 1..4),
        )
            .prop_map(|(not, join, operands)| format!("{not} ({})", operands.join(join)))
    });
    let head = select(
        &[
            "permit get",
            "permit get",
            "permit list",
            "permit get, put",
            "deny",
            "deny get",
            "deny list",
        ][..],
    );
    let rule = (head, prop::option::weighted(0.9, condition)).prop_map(|(head, when)| {
        when.map_or(head.to_owned(), |when| format!("{head} when {when}"))
    });
    let algorithms = [
        "deny-overrides",
        "permit-overrides",
        "first-applicable",
        "only-one-applicable",
        "deny-unless-permit",
        "permit-unless-deny",
    ];
    (select(algorithms.to_vec()), vec(rule, 0..5))
        .prop_map(|(algorithm, rules)| format!("access {algorithm} {{\n{}\n}}", rules.join("\n")))
}

fn attributes() -> impl Strategy<Value = Attributes> {
    let number = select(vec![
        0.into(),
        1.into(),
        1.0.into(),
        1.5.into(),
        2.into(),
        (-0.0).into(),
    ]);
    let other = select(vec![
        "x".into(),
        "y".into(),
        "2026-03-04".into(),
        "60m".into(),
        "30d".into(),
        "1mo".into(),
        "10:00:00".into(),
        "2026-03".into(),
        "2026-03-04T01:00:00+01:00".into(),
        "18446744073709551616".into(),
        "-18446744073709551616".into(),
        18446744073709551616.0.into(),
        true.into(),
        false.into(),
        f64::NAN.into(),
        Value::Date(jiff::civil::date(2026, 3, 4)),
    ]);
    let single = prop_oneof![number, other];
    let value = prop_oneof![5 => single.clone(), 1 => vec(single, 0..3).prop_map(Value::from_iter)];
    let roles = vec(select(vec![Value::from("x"), "y".into()]), 0..2).prop_map(Value::from_iter);
    let values = vec(prop::option::weighted(0.85, value), 3);
    (values, prop::option::weighted(0.85, roles)).prop_map(|(values, roles)| {
        ["a", "b", "free", "roles"]
            .into_iter()
            .zip(values.into_iter().chain([roles]))
            .filter_map(|(name, value)| Some((name, value?)))
            .collect()
    })
}

/// A subject, an owner, a host and an item, and which of them count.
#[derive(Clone, Debug)]
struct Entities {
    all: [Attributes; 4],
    chosen: [bool; 4],
}

fn entities(chance: f64) -> impl Strategy<Value = Entities> {
    (
        prop::array::uniform4(attributes()),
        prop::array::uniform4(prop::bool::weighted(chance)),
    )
        .prop_map(|(all, chosen)| Entities { all, chosen })
}

impl Entities {
    fn apply<'a, T>(
        &'a self,
        start: T,
        setters: [fn(T, &'a Attributes) -> T; 4],
        chosen: [bool; 4],
    ) -> T {
        (0..4)
            .filter(|&at| chosen[at])
            .fold(start, |so_far, at| setters[at](so_far, &self.all[at]))
    }

    fn fixed(&self) -> Fixed<'_> {
        self.apply(
            Fixed::default(),
            [Fixed::subject, Fixed::owner, Fixed::host, Fixed::item],
            self.chosen,
        )
    }

    fn onto<'a>(&'a self, request: Request<'a>, chosen: [bool; 4]) -> Request<'a> {
        self.apply(
            request,
            [
                Request::subject,
                Request::owner,
                Request::host,
                Request::item,
            ],
            chosen,
        )
    }
}

#[derive(Clone, Debug)]
struct Question {
    action: Action,
    hours: i64,
    entities: Entities,
    network: usize,
    held: Option<Attributes>,
}

fn question() -> impl Strategy<Value = Question> {
    (
        select(&[Action::List, Action::Get, Action::Get, Action::Put][..]),
        0..30_i64,
        entities(0.7),
        0..NETWORKS.len(),
        prop::option::weighted(0.15, attributes()),
    )
        .prop_map(|(action, hours, entities, network, held)| Question {
            network,
            held,
            action,
            hours,
            entities,
        })
}

impl Question {
    fn request(&self, given: [bool; 4]) -> Request<'_> {
        let request = Request::new(self.action, NOON + SignedDuration::from_hours(self.hours));
        let request = NETWORKS[self.network].iter().fold(request, Request::roles);
        let request = self.held.iter().fold(request, Request::holding);
        self.entities.onto(request, given)
    }

    fn full(&self) -> Request<'_> {
        self.request([true; 4])
    }
}

type Model<'a> = BTreeMap<u32, (&'a str, &'a Policy, &'a Entities)>;

fn check(index: &Index, others: [&dyn Grouping; 2], model: &Model, question: &Question) {
    let full = index.decide(&question.full());
    let partial = index.decide(&question.request(question.entities.chosen));
    let mut permitted = Vec::new();
    for (&id, &(text, policy, fixed)) in model {
        let permits = policy.permits(&fixed.onto(question.full(), fixed.chosen));
        let expected = if permits {
            Verdict::Permit
        } else {
            Verdict::Refuse
        };
        let left_open = [
            (1, "owner.roles"),
            (1, "item.roles"),
            (2, "host.roles"),
            (2, "host.free"),
            (3, "item.roles"),
        ];
        let may_be_open = question.held.is_some()
            || left_open
                .iter()
                .any(|&(entity, name)| fixed.chosen[entity] && text.contains(name));
        let context = || format!("{text}\nfixed: {fixed:?}\n{question:?}");
        assert!(
            full.of(id) == expected || may_be_open && full.of(id) == Verdict::Open,
            "{}",
            context()
        );
        assert!(
            [expected, Verdict::Open].contains(&partial.of(id)),
            "{}",
            context()
        );
        permitted.extend(permits.then_some(id));
    }
    for verdicts in [full, partial] {
        let mut listed: Vec<_> = verdicts.candidates().collect();
        listed.sort_unstable();
        let asked = (0..IDS + 1)
            .map(|id| (id, verdicts.of(id)))
            .filter(|&(_, verdict)| verdict != Verdict::Refuse);
        assert_eq!(listed, asked.collect::<Vec<_>>());
        assert!(listed.iter().all(|(id, _)| model.contains_key(id)));
    }
    for strategy in others {
        let mut found = strategy.permitted(&question.full());
        found.sort_unstable();
        assert_eq!(found, permitted);
    }
}

const IDS: u32 = 40;

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(2),
        failure_persistence: None,
        max_shrink_iters: 200,
        ..ProptestConfig::default()
    })]

    #[test]
    fn strategies_agree_with_the_evaluator_across_updates(
        texts in vec(policy_text(), 12),
        fixed in vec(entities(0.3), 4),
        rounds in vec((vec((0..IDS, prop::option::weighted(0.8, (0..12_usize, 0..4_usize))), 20), vec(question(), 4)), 3),
    ) {
        let policies: Vec<_> = texts.iter().map(|text| policy(text)).collect();
        let (mut index, mut plain, mut grouped) = (Index::default(), NoGrouping::default(), ByPolicy::default());
        let mut model = Model::new();
        for (updates, questions) in &rounds {
            for &(id, update) in updates {
                for strategy in [&mut index as &mut dyn Grouping, &mut plain, &mut grouped] {
                    match update {
                        Some((policy, entities)) => strategy.insert(id, &policies[policy], fixed[entities].fixed()),
                        None => strategy.remove(id),
                    }
                }
                match update {
                    Some((policy, entities)) => model.insert(id, (&texts[policy], &policies[policy], &fixed[entities])),
                    None => model.remove(&id),
                };
            }
            questions.iter().for_each(|question| check(&index, [&plain, &grouped], &model, question));
        }
        (0..IDS).for_each(|id| index.remove(id));
        prop_assert_eq!(index.size(), IndexSize::default());
    }

    #[test]
    fn a_rule_that_is_said_never_to_apply_never_decides(text in policy_text(), questions in vec(question(), 20)) {
        let document = Document::parse(&text.as_str().into()).unwrap();
        let mut warnings = document.warnings();
        warnings.retain(|warning| warning.to_string().contains("can never apply"));
        for question in &questions {
            let outcome = document.block(Block::Access).unwrap().evaluate(&question.full());
            if let (Decision::Permit | Decision::Deny, Some(rule)) = (outcome.decision, outcome.rule) {
                prop_assert!(warnings.iter().all(|warning| warning.line() != rule.line), "{}", text);
            }
        }
    }
}

/// Enough bounds to split, merge and empty the buckets that hold them.
#[test]
fn many_ranges_stay_exact_as_they_come_and_go() {
    let (mut index, mut plain) = (Index::default(), NoGrouping::default());
    for round in 0..4_u32 {
        for id in 0..700 {
            let (low, operator) = (
                id * 7919 % 500 * round,
                ["<", "<=", ">", ">="][id as usize % 4],
            );
            let policy = policy(&format!(
                "serving {{ permit when subject.n {operator} {low} and subject.n != {id} }}"
            ));
            for strategy in [&mut index as &mut dyn Grouping, &mut plain] {
                if round == 3 && low < 1000 {
                    strategy.remove(id)
                } else {
                    strategy.insert(id, &policy, Fixed::default())
                }
            }
        }
        for n in (-1..1600).step_by(37).chain([0]) {
            let subject = Attributes::from_iter([("n", n.into())]);
            let request = Request::new(Action::Get, NOON).subject(&subject);
            let mut found = index.permitted(&request);
            found.sort_unstable();
            assert_eq!(found, plain.permitted(&request), "round {round}, n = {n}");
        }
    }
}
