//! Residuals against the evaluator, on generated policies and members.

use jiff::{SignedDuration, Timestamp};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use super::condition::{FALSE, Shape, TRUE, UNKNOWN};
use super::{Condition, Question};
use crate::model::{Child, Combining, DutyExpr, Effect, Expr, Group, Variable};
use crate::roles::Roles;
use crate::usage::Demand;
use crate::{Action, Attributes, Block, Document, Policy, Request, Value};

/// Wednesday 4 March 2026, at noon.
const NOON: Timestamp = Timestamp::constant(1_772_625_600, 0);
const NETWORK: &str = r#"role "doctor" inherits "nurse"  role "partner" when subject.org == "vu"
    role "plain" when not has subject.level  item role "big" when item.size > 5
    env role "alarm" switch  env role "day" when env.time in 08:00..18:00"#;
const ALGORITHMS: [&str; 6] = [
    "deny-overrides",
    "permit-overrides",
    "first-applicable",
    "only-one-applicable",
    "deny-unless-permit",
    "permit-unless-deny",
];
const TESTS: [&str; 25] = [
    r#"subject.org == "vu""#,
    r#"subject.org == owner.org"#,
    r#"subject.name == "bob""#,
    r#"subject.name == owner.name"#,
    r#""nurse" in subject.roles"#,
    r#""doctor" in subject.roles"#,
    r#""partner" in subject.roles"#,
    r#""plain" in subject.roles"#,
    "subject.level >= 2",
    "subject.level >= item.size",
    "subject.level == item.missing",
    "has subject.level",
    "item.missing == 1",
    "item.size > 5",
    r#""big" in item.roles"#,
    r#""alarm" in env.roles"#,
    r#""day" in env.roles"#,
    r#""undeclared" in env.roles"#,
    "host.level == 1",
    "env.date <= 2026-03-04",
    "env.date <= 2026-03-03",
    "env.now > 2026-03-05",
    "env.date == 2026-03-05",
    "env.date != 2026-01-05",
    r#"env.weekday == "wed""#,
];

fn access(text: &str) -> Policy {
    let document = Document::parse(&text.into()).unwrap_or_else(|it| panic!("{text}: {it}"));
    document.block(Block::Access).unwrap().clone()
}

fn network() -> Roles {
    Document::parse(&NETWORK.into()).unwrap().roles().clone()
}

fn named(name: &str, org: &str) -> Attributes {
    Attributes::from_iter([("name", name.into()), ("org", org.into())])
}

/// `None` where only a note could tell.
fn holds(condition: &Condition, request: &Request) -> Option<bool> {
    let (parts, is_all) = match &condition.0 {
        Shape::Note(_) => return None,
        Shape::Test(it) => {
            let outcome = it.test.truth(request);
            let outcome = outcome.map_or(UNKNOWN, |truth| if truth { TRUE } else { FALSE });
            assert_ne!(outcome & it.possible, 0, "{condition}");
            return Some(outcome & it.accepted != 0);
        }
        Shape::All(parts) => (parts, true),
        Shape::Any(parts) => (parts, false),
    };
    let truths: Vec<_> = parts.iter().map(|it| holds(it, request)).collect();
    match truths.contains(&Some(!is_all)) {
        true => Some(!is_all),
        false => (!truths.contains(&None)).then_some(is_all),
    }
}

fn policy(with_clauses: bool) -> impl Strategy<Value = Policy> {
    let test = || select(&TESTS[..]).prop_map(str::to_owned);
    let condition = test().prop_recursive(2, 4, 2, |inner| {
        let shape = (select(&["", "not"][..]), select(&[" and ", " or "][..]));
        (shape, vec(inner, 1..3)).prop_map(|((not, join), it)| format!("{not} ({})", it.join(join)))
    });
    let clause = prop_oneof![
        6 => Just(String::new()),
        1 => test().prop_map(|it| format!("require {it}")),
        1 => Just("limit 1 uses per day by subject.level".to_owned()),
    ];
    let heads = [
        "permit get",
        "permit get, put",
        "permit list",
        "deny",
        "deny get",
    ];
    let rule = (select(heads.to_vec()), condition, clause).prop_map(move |(head, when, clause)| {
        let takes_clause = with_clauses && head.starts_with("permit get");
        format!(
            "{head} when {when} {}",
            if takes_clause { &clause } else { "" }
        )
    });
    (select(&ALGORITHMS[..]), vec(rule, 0..5)).prop_map(|(algorithm, rules)| {
        access(&format!("access {algorithm} {{ {} }}", rules.join("\n")))
    })
}

/// What only XACML can say: groups within groups, targets, conditions, duties and the algorithms of
/// its earlier versions.
fn policy_set() -> impl Strategy<Value = Policy> {
    let mut algorithms = vec![Combining::FirstApplicable, Combining::OnlyOneApplicable];
    for effect in [Effect::Permit, Effect::Deny] {
        use Combining::{LegacyPolicyOverrides, LegacyRuleOverrides, Overrides, Unless};
        let kinds = [
            Overrides,
            Unless,
            LegacyRuleOverrides,
            LegacyPolicyOverrides,
        ];
        algorithms.extend(kinds.map(|kind| kind(effect)));
    }
    let test = || {
        let test = |text: &str| {
            let policy = access(&format!("access {{ deny when {text} }}"));
            policy.root.children[0].target().clone()
        };
        prop_oneof![Just(Expr::TRUE), select(&TESTS[..]).prop_map(test)]
    };
    let leaf = (policy(false), test()).prop_map(|(policy, condition)| {
        let mut group = (*policy.root).clone();
        if let Some(Child::Rule(rule)) = group.children.first_mut() {
            rule.condition = Expr::Variable(Variable::new(condition));
        }
        group
    });
    let tree = leaf.prop_recursive(2, 4, 2, move |inner| {
        let traits = (select(algorithms.clone()), test(), any::<bool>(), 0..12);
        (vec(inner, 1..3), traits, test()).prop_map(|(mut children, traits, assigned)| {
            let (combining, target, fails_with_target, duty) = traits;
            let first = &mut children[0];
            (first.target, first.traits.fails_with_target) = (target, fails_with_target);
            let due = |effect| DutyExpr {
                id: "duty".into(),
                effect,
                assignments: vec![("value".into(), assigned)],
            };
            match duty {
                0 => first.duties.obligations.push(due(Effect::Permit)),
                1 => first.duties.advice.push(due(Effect::Permit)),
                2 => first.duties.advice.push(due(Effect::Deny)),
                _ => {}
            }
            Group {
                target: Expr::TRUE,
                combining,
                children: children
                    .into_iter()
                    .map(|it| Child::Group(it.into()))
                    .collect(),
                duties: Default::default(),
                traits: Default::default(),
            }
        })
    });
    tree.prop_map(|mut root| {
        root.traits.is_metered = true;
        Policy::new(root)
    })
}

/// One way of filling in all that a question leaves open.
#[derive(Clone, Debug)]
struct World {
    level: Option<Value>,
    roles: Vec<&'static str>,
    host_level: Option<Value>,
    size: i64,
    hours_on: i64,
    is_alarmed: bool,
}

fn world() -> impl Strategy<Value = World> {
    let level = || select(vec![None, Some(1.into()), Some(7.into()), Some("x".into())]);
    let roles = vec(select(&["nurse", "doctor"][..]), 0..2);
    (
        level(),
        roles,
        level(),
        0..9_i64,
        select(&[0, 9, 24, 200][..]),
        any::<bool>(),
    )
        .prop_map(
            |(level, roles, host_level, size, hours_on, is_alarmed)| World {
                level,
                roles,
                host_level,
                size,
                hours_on,
                is_alarmed,
            },
        )
}

/// Asks about `bob` with one part or another left open, and compares the answer with the evaluator's.
fn check(policy: &Policy, org: &str, opened: u8, world: &World) {
    let (owner, roles) = (named("alice", "unimi"), network());
    let thrown = roles.with_thrown(world.is_alarmed.then_some("alarm"));
    let (mut bob, mut host) = (named("bob", org), named("h", "kth"));
    bob.insert_set("roles", world.roles.iter().map(|it| (*it).into()));
    for (member, level) in [(&mut bob, &world.level), (&mut host, &world.host_level)] {
        level
            .iter()
            .for_each(|it| member.insert("level", it.clone()));
    }
    bob.insert_set("roles", roles.held(&bob).into_iter().map(Value::from));
    let sized = |size: i64| Attributes::from_iter([("size", size.into())]);
    let (item, other_item) = (sized(world.size), sized(4));
    let (by_name, by_org) = (
        named("bob", org),
        Attributes::from_iter([("org", org.into())]),
    );

    for action in [Action::List, Action::Get, Action::Put] {
        let then = NOON + SignedDuration::from_hours(world.hours_on);
        let at = |now| {
            Request::new(action, now)
                .owner(&owner)
                .host(&host)
                .item(&item)
                .subject(&bob)
        };
        let (asked, real) = (at(NOON).roles(&roles), at(then).roles(&thrown));
        let question = match opened {
            0 => Question::new(asked),
            1 => Question::new(asked.host(&owner).item(&other_item))
                .any_host()
                .any_size(),
            2 => Question::new(asked.subject(&by_org))
                .any_such_subject()
                .other_than("alice"),
            _ => Question::new(asked.subject(&by_name)).any_such_subject(),
        };
        let residual = policy.residual(&question);
        let clauses = policy.clauses(&real, then);
        let is_broken = clauses
            .iter()
            .any(|it| matches!(it.demand, Demand::Broken { .. }));
        let is_permitted = policy.permits(&real) && !is_broken;
        let said = format!("{action}: {}", residual.condition);
        match holds(&residual.condition, &real) {
            Some(truth) => {
                assert_eq!(truth, is_permitted, "{said}");
                assert!(!truth || clauses.is_empty(), "{said} leaves a clause out");
            }
            None => {
                let is_vague = said.contains("further conditions");
                assert!(is_vague || policy.permits(&real), "{said}");
            }
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1500,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_condition_holds_just_where_the_evaluator_permits(
        policy in prop_oneof![policy(true), policy_set()],
        org in select(&["vu", "unimi"][..]),
        opened in 0..5_u8,
        worlds in vec(world(), 4),
    ) {
        worlds.iter().for_each(|world| check(&policy, org, opened, world));
    }
}

/// The condition for a get by `bob@vu`, then the rules that would permit it, and those in its way.
fn for_bob(text: &str) -> String {
    let (bob, owner, roles) = (named("bob", "vu"), named("alice", "unimi"), network());
    let item = Attributes::from_iter([("level", 3.into())]);
    let request = Request::new(Action::Get, NOON).roles(&roles).item(&item);
    let question = Question::new(request.subject(&bob).owner(&owner)).any_such_subject();
    let residual = access(text).residual(&question);
    let [permits, denies] = [residual.permits, residual.denies]
        .map(|rules| Vec::from_iter(rules.iter().map(|it| it.position)));
    format!("{} {permits:?} {denies:?}", residual.condition)
}

#[test]
fn what_is_left_is_said_in_plain_words() {
    let cases = [
        (
            r#"subject.org == "vu" and "nurse" in subject.roles"#,
            "they hold the role nurse",
        ),
        (
            r#""partner" in subject.roles and env.date > 2026-01-01"#,
            "always",
        ),
        (
            "item.level <= subject.clearance",
            "their clearance is at least 3",
        ),
        (
            r#"env.date <= 2026-03-04 tz "Europe/Rome""#,
            "the date in Europe/Rome is no later than 2026-03-04",
        ),
        (
            r#""day" in env.roles or "alarm" in env.roles"#,
            "(the time in UTC is no earlier than 08:00 and the time in UTC is before 18:00) or the switch alarm is on",
        ),
        (
            "true limit 2 uses per day",
            "they stay within `limit 2 uses per day`",
        ),
    ];
    for (when, said) in cases {
        let found = for_bob(&format!("access {{ permit get when {when} }}"));
        assert_eq!(found, format!("{said} [1] []"));
    }
}

#[test]
fn the_rules_that_decide_are_named() {
    let rules = r#"permit get when "nurse" in subject.roles  deny when subject.country == "XX"
        permit get when subject.org == "vu"  permit get when env.date < 2026-03-04"#;
    let under = |algorithm| for_bob(&format!("access {algorithm} {{ {rules} }}"));
    assert_eq!(
        under("deny-overrides"),
        r#"their country is not "XX" [3] [2]"#
    );
    assert_eq!(under("permit-overrides"), "always [3] []");
    assert_eq!(
        under("first-applicable"),
        r#"they hold the role nurse or their country is not "XX" [1, 3] [2]"#
    );
    assert_eq!(
        under("permit-unless-deny"),
        r#"their country is not "XX" (or that is unknown) [3] [2]"#
    );
    assert_eq!(for_bob("access { permit get  deny }"), "never [] [2]");
}
