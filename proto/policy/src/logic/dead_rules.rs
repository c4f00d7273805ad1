//! Finds the rules of a policy that can never decide a request.

use super::{Actions, Atoms, Fixed, Formula, Literal, Translator, contradictory};
use crate::model::{Child, Combining, Effect, Group, Rule};

/// Satisfiability is hard, so the search gives up, and reports nothing, beyond these limits.
const FUEL: usize = 5_000_000;
const MAX_CHOICES: usize = 100;
const MAX_LITERALS: usize = 32;

#[derive(Debug)]
pub(crate) enum Cause<'a> {
    /// No request makes its condition true.
    Contradiction,
    /// Whenever it applies, this rule prevails.
    Overruled(&'a Rule),
    /// Whenever it applies, one of several other rules prevails.
    OverruledJointly,
}

impl Cause<'_> {
    /// What is wrong, and what to do about it.
    pub(crate) fn explain(&self, combining: Combining) -> (String, &'static str) {
        let (rival, overrules) = match self {
            Self::Contradiction => {
                let message = "this rule can never apply: its condition is never true";
                return (
                    message.to_owned(),
                    "look for tests that exclude each other, or an `and` that should be `or`",
                );
            }
            Self::Overruled(rule) => (rule.origin.to_string(), "covers"),
            Self::OverruledJointly => ("other rules".to_owned(), "cover"),
        };
        let help = match combining {
            Combining::FirstApplicable => "move it up, or remove it",
            Combining::OnlyOneApplicable => "make the rules exclude each other",
            _ => "narrow what overrides it, or choose another combining algorithm",
        };
        (
            format!("this rule can never apply: {rival} {overrules} all the same requests"),
            help,
        )
    }
}

/// Looks at the group's own rules, in requests for these actions. What it reports is certain.
pub(crate) fn dead_rules(group: &Group, actions: Actions) -> Vec<(&Rule, Cause<'_>)> {
    let mut atoms = Atoms::default();
    let mut translator = Translator::new(&mut atoms, Fixed::default());
    let rules = group.children.iter().filter_map(|child| match child {
        Child::Rule(rule) => Some(&**rule),
        Child::Group(_) => None,
    });
    let translate = |rule| {
        let applies = translator.applies(rule)?;
        // Under the `unless` algorithms an unknown rule is passed over; under the others it counts.
        let has_a_say = match group.combining {
            Combining::Unless(_) | Combining::Overrides(Effect::Permit) => applies.clone(),
            _ => translator.might_apply(rule)?,
        };
        Some(Translated {
            rule,
            applies,
            stays_out: !has_a_say,
        })
    };
    let rules: Vec<_> = rules.map_while(translate).collect();

    let mut search = Search {
        atoms: translator.atoms,
        actions,
        fuel: FUEL,
    };
    let mut causes: Vec<_> = rules
        .iter()
        .map(|rule| (!search.can_hold(vec![&rule.applies])).then_some(Cause::Contradiction))
        .collect();
    for (at, (rule, cause)) in rules.iter().zip(&mut causes).enumerate() {
        if cause.is_some() || search.fuel == 0 {
            continue;
        }
        let rivals = rules
            .iter()
            .enumerate()
            .filter(|&(other, rival)| match group.combining {
                Combining::FirstApplicable => other < at,
                Combining::OnlyOneApplicable => other != at,
                Combining::Overrides(winner)
                | Combining::LegacyRuleOverrides(winner)
                | Combining::LegacyPolicyOverrides(winner)
                | Combining::Unless(winner) => {
                    rival.rule.effect == winner && rule.rule.effect != winner
                }
            });
        *cause = search.overruling(rule, rivals.map(|(_, rival)| rival).collect());
    }
    rules
        .iter()
        .zip(causes)
        .filter_map(|(translated, cause)| Some((translated.rule, cause?)))
        .collect()
}

struct Translated<'a> {
    rule: &'a Rule,
    applies: Formula,
    /// Whether it leaves the decision to other rules.
    stays_out: Formula,
}

/// A backtracking search for a request that satisfies some formulas.
struct Search<'a> {
    atoms: &'a Atoms,
    actions: Actions,
    fuel: usize,
}

/// What has been assumed on one branch of the search.
#[derive(Clone)]
struct Branch<'f> {
    actions: Actions,
    literals: Vec<Literal>,
    /// Disjunctions from which nothing has been chosen yet.
    undecided: Vec<&'f [Formula]>,
    choices: usize,
}

impl Search<'_> {
    fn overruling<'a>(
        &mut self,
        rule: &Translated,
        rivals: Vec<&Translated<'a>>,
    ) -> Option<Cause<'a>> {
        if let Some(rival) = rivals
            .iter()
            .find(|rival| !self.can_hold(vec![&rival.stays_out, &rule.applies]))
        {
            return Some(Cause::Overruled(rival.rule));
        }
        let all = rivals
            .iter()
            .map(|rival| &rival.stays_out)
            .chain([&rule.applies]);
        (!self.can_hold(all.collect())).then_some(Cause::OverruledJointly)
    }

    /// True also when the search gives up.
    fn can_hold(&mut self, formulas: Vec<&Formula>) -> bool {
        self.explore(
            formulas,
            Branch {
                actions: self.actions,
                literals: Vec::new(),
                undecided: Vec::new(),
                choices: 0,
            },
        )
    }

    fn explore<'f>(&mut self, mut required: Vec<&'f Formula>, mut branch: Branch<'f>) -> bool {
        let mut work = 10 + branch.undecided.len();
        while let Some(formula) = required.pop().filter(|_| work < self.fuel) {
            work += 1;
            match formula {
                Formula::Actions(only) => {
                    branch.actions = Actions::such_that(|action| {
                        only.contains(action) && branch.actions.contains(action)
                    });
                }
                Formula::Literal(literal) if branch.literals.len() < MAX_LITERALS => {
                    branch.literals.push(*literal)
                }
                Formula::Literal(_) | Formula::Open => {}
                Formula::All(operands) => required.extend(operands),
                Formula::Any(alternatives) => branch.undecided.push(alternatives),
            }
        }
        let weigh = |literal: &Literal| self.atoms[literal.atom].weight;
        work += branch.literals.len() * branch.literals.iter().map(weigh).sum::<usize>();
        self.fuel = self.fuel.saturating_sub(work);
        if self.fuel == 0 || branch.choices == MAX_CHOICES {
            return true;
        }
        if branch.actions == Actions::NONE || contradictory(&branch.literals, self.atoms) {
            return false;
        }
        branch.choices += 1;
        let Some(alternatives) = branch.undecided.pop() else {
            return true;
        };
        alternatives
            .iter()
            .any(|alternative| self.explore(vec![alternative], branch.clone()))
    }
}
