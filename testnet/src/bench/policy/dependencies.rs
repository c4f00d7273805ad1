//! Counts the checks that it takes to find the resources open to a request, when each resource
//! demands a set of rules and some rules make sense only under others.

use std::fmt;

use fastrand::Rng;
use phera_policy::{Attributes, Index, Policy, Value};
use serde::Serialize;

use super::graph::{AuthorizationGraph, Resource};
use super::race::filled;
use super::workload::{Question, REQUESTS, Relation, Rule, Test, compile};

const MB: i64 = 1_000_000;

/// How resources and rules are drawn.
#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "kebab-case")]
enum Generator {
    /// A resource demands a random rule, and a random chain of its parents up to a root.
    Hierarchy,
    /// The same resources and answers, but each rule is an attribute of its own. No look-up can
    /// then decide two rules, which leaves the gain from dependencies alone.
    Unmerged,
    /// A resource demands one to three random rules, so nothing depends on anything.
    Flat,
}

/// Rules, each with the numbers of those that it may stand under.
struct Hierarchy {
    rules: Vec<(Test, Vec<usize>)>,
    consortia: usize,
    organisations: usize,
}

impl Hierarchy {
    /// Consortia have organisations under them, any organisation has size limits under it, and
    /// any size limit has daily quotas under it.
    fn new(consortia: usize, organisations: usize, limits: i64, quotas: i64) -> Self {
        let mut rules = Vec::new();
        for number in 0..consortia {
            rules.push((
                Test::subject("consortia", Relation::Contains, number as i64),
                vec![],
            ));
        }
        for number in 0..organisations {
            rules.push((
                Test::subject("org", Relation::Is, number as i64),
                vec![number % consortia],
            ));
        }
        let first_limit = rules.len();
        for step in 1..=limits {
            rules.push((
                Test::size_at_most(1000 * MB * step / (limits + 1)),
                (consortia..first_limit).collect(),
            ));
        }
        let first_quota = rules.len();
        for step in 1..=quotas {
            let quota = Test::subject(
                "downloaded",
                Relation::AtMost,
                1000 * MB * step / (quotas + 1),
            );
            rules.push((quota, (first_limit..first_quota).collect()));
        }
        Self {
            rules,
            consortia,
            organisations,
        }
    }

    /// The most general rule first, as an author would write them.
    fn demands(&self, generator: Generator, random: &mut Rng) -> Vec<usize> {
        let mut demands = vec![random.usize(..self.rules.len())];
        match generator {
            Generator::Flat => {
                demands.extend((0..random.usize(..3)).map(|_| random.usize(..self.rules.len())))
            }
            Generator::Hierarchy | Generator::Unmerged => {
                while let Some(&parent) = random.choice(&self.rules[demands[demands.len() - 1]].1) {
                    demands.push(parent);
                }
            }
        }
        demands.sort_unstable();
        demands.dedup();
        demands
    }

    /// Three requests in four come from members, of their organisation's consortium.
    fn question(&self, random: &mut Rng) -> Question {
        let organisation = random.usize(..self.organisations);
        let (org, consortium) = match random.u8(..4) {
            0 => (-1, None),
            _ => (
                organisation as i64,
                Some(Value::from((organisation % self.consortia) as i64)),
            ),
        };
        let mut subject = Attributes::from_iter([
            ("org", org.into()),
            ("downloaded", random.i64(0..1000 * MB).into()),
        ]);
        subject.insert_set("consortia", consortium);
        Question {
            subject,
            item: Attributes::from_iter([("size", random.i64(0..1000 * MB).into())]),
        }
    }
}

/// Mean checks a request.
#[derive(Debug, Serialize)]
pub(crate) struct Checks {
    resources: u32,
    rules: usize,
    generator: Generator,
    brute_force: f64,
    graph: f64,
    index: f64,
}

/// 12 resources with 4 rules and 200 with 15, under each generator.
pub(crate) fn experiments() -> Vec<Checks> {
    let sizes = [
        (12, Hierarchy::new(1, 2, 1, 0)),
        (200, Hierarchy::new(2, 6, 4, 3)),
    ];
    let generators = [Generator::Hierarchy, Generator::Unmerged, Generator::Flat];
    sizes
        .iter()
        .flat_map(|(resources, hierarchy)| {
            generators.map(|generator| experiment(*resources, hierarchy, generator))
        })
        .collect()
}

fn experiment(count: u32, hierarchy: &Hierarchy, generator: Generator) -> Checks {
    let mut random = Rng::with_seed(1);
    let mut questions: Vec<_> = (0..REQUESTS)
        .map(|_| hierarchy.question(&mut random))
        .collect();
    let resources: Vec<Resource> = (0..count)
        .map(|id| (id, hierarchy.demands(generator, &mut random)))
        .collect();
    let mut tests: Vec<_> = hierarchy
        .rules
        .iter()
        .map(|(test, _)| test.clone())
        .collect();
    let rules: Vec<_> = tests.iter().map(|test| all_of([test])).collect();
    if let Generator::Unmerged = generator {
        give_each_its_own_attribute(&mut tests, &rules, &mut questions);
    }
    let policies: Vec<_> = resources
        .iter()
        .map(|(_, demands)| all_of(demands.iter().map(|&rule| &tests[rule])))
        .collect();
    let (index, graph) = (
        filled::<Index>(&policies),
        AuthorizationGraph::new(resources.clone()),
    );

    let mut totals = [0; 3];
    for request in questions.iter().map(Question::request) {
        let check = |rule: usize| rules[rule].permits(&request);
        let verdicts = index.decide(&request);
        let by_index = (
            verdicts.candidates().map(|(id, _)| id).collect(),
            verdicts.checks(),
        );
        let mut answers = [
            brute_force(&resources, check),
            graph.decide(check),
            by_index,
        ];
        for (total, (granted, checks)) in totals.iter_mut().zip(&mut answers) {
            granted.sort_unstable();
            *total += *checks;
        }
        assert!(
            answers.iter().all(|(granted, _)| *granted == answers[0].0),
            "the methods disagree"
        );
    }
    let [brute_force, graph, index] = totals.map(|total| total as f64 / REQUESTS as f64);
    Checks {
        resources: count,
        rules: rules.len(),
        generator,
        brute_force,
        graph,
        index,
    }
}

fn all_of<'a>(tests: impl IntoIterator<Item = &'a Test>) -> Policy {
    compile(&[Rule::permit(Vec::from_iter(tests.into_iter().cloned()))])
}

fn give_each_its_own_attribute(tests: &mut [Test], rules: &[Policy], questions: &mut [Question]) {
    for (number, (test, rule)) in tests.iter_mut().zip(rules).enumerate() {
        *test = Test::subject(&format!("rule-{number}"), Relation::Is, true);
        for question in &mut *questions {
            let is_met = rule.permits(&question.request());
            question.subject.insert(&test.attribute, is_met.into());
        }
    }
}

/// Checks each resource's rules in turn, as far as the first that fails.
fn brute_force(resources: &[Resource], check: impl Fn(usize) -> bool) -> (Vec<u32>, usize) {
    let mut checks = 0;
    let granted = resources.iter().filter(|(_, demands)| {
        demands
            .iter()
            .inspect(|_| checks += 1)
            .all(|&rule| check(rule))
    });
    (granted.map(|&(id, _)| id).collect(), checks)
}

impl Checks {
    pub(crate) const HEADER: &str =
        "resources  rules  generator  brute force  graph  index  (checks a request)";
}

impl fmt::Display for Checks {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            resources,
            rules,
            brute_force,
            graph,
            index,
            ..
        } = self;
        let generator = format!("{:?}", self.generator).to_lowercase();
        write!(
            f,
            "{resources:>9}  {rules:>5}  {generator:<9}  {brute_force:>11.1}  {graph:>5.1}  {index:>5.1}"
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_index_checks_less_than_the_graph_and_the_graph_no_rule_twice() {
        for checks in experiments() {
            assert!(checks.graph <= checks.rules as f64, "{checks}");
            assert!(
                matches!(checks.generator, Generator::Unmerged) || checks.index < checks.graph,
                "{checks}"
            );
        }
    }
}
