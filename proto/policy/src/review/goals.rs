//! Restates "a reader gains this right" as a formula over tests that can each be evaluated.

use std::collections::{BTreeSet, HashMap};

use super::check::{AFTER, BEFORE, GoalTest, Phase};
use super::clauses::condition_of;
use super::{Guards, Right, Setting};
use crate::logic::{AtomId, Atoms, Fixed, Formula, Literal, Step, Translator};
use crate::model::{Child, Combining, Effect, Expr};
use crate::policy::Policy;
use crate::request::{Action, Attributes};
use crate::roles::Roles;
use crate::value::Value;
use crate::view::Target;

pub(super) struct Goals {
    /// The atom of a literal is a position in this list.
    pub(super) tests: Vec<GoalTest>,
    /// For each right, what a reader who gains it must satisfy.
    pub(super) gains: Vec<(Right, Formula)>,
    /// Whether `access` permits a get after the change.
    pub(super) access_after: Formula,
    pub(super) has_same_access: bool,
    pub(super) is_unchanged: bool,
    /// Whether a condition was too large to take into account.
    pub(super) is_partial: bool,
}

impl Goals {
    pub(super) fn new(before: &Guards, after: &Guards, roles: &Roles) -> Self {
        let mut atoms = Atoms::default();
        let mut builder = Builder {
            translator: Translator::new(&mut atoms, Fixed::default()),
            roles,
            tests: Vec::new(),
            positions: HashMap::new(),
            is_partial: false,
        };
        let [old, new] =
            [(before, BEFORE), (after, AFTER)].map(|(it, phase)| builder.rights(it, phase));
        let gained = |new: &Formula, old: &Formula| Formula::all([new.clone(), !old.clone()]);
        let only_lists = Formula::all([gained(&new.list, &old.list), !new.get.clone()]);
        let mut gains = vec![
            (Right::To(Action::Get), gained(&new.get, &old.get)),
            (Right::To(Action::List), only_lists),
            (Right::To(Action::Put), gained(&new.put, &old.put)),
        ];
        let hidden: BTreeSet<_> = before.views.iter().flat_map(|it| it.targets()).collect();
        for target in hidden {
            let was_shown = builder.is_shown(before, target, BEFORE);
            let revealed = gained(&builder.is_shown(after, target, AFTER), &was_shown);
            let goal = Formula::all([revealed, old.get.clone(), new.get.clone()]);
            gains.push((Right::ToSee(target.clone()), goal));
        }
        let has_same_access = builder.are_same(&before.access, &after.access);
        let view_rules =
            |it: &Guards| Vec::from_iter(it.views.iter().flat_map(|it| it.rules().to_vec()));
        Self {
            is_unchanged: has_same_access
                && builder.are_same(before.serving.as_slice(), after.serving.as_slice())
                && view_rules(before) == view_rules(after),
            has_same_access,
            is_partial: builder.is_partial,
            access_after: new.access,
            tests: builder.tests,
            gains,
        }
    }

    pub(super) fn read_item(&self) -> bool {
        self.tests.iter().any(GoalTest::reads_item)
    }

    /// All that the goals can tell of an item.
    pub(super) fn class_of(
        &self,
        items: [&Attributes; 2],
        setting: &Setting,
    ) -> Vec<Option<Value>> {
        let tests = self.tests.iter().filter(|test| test.reads_item());
        tests
            .flat_map(|test| test.class_of(items[test.phase], setting))
            .collect()
    }
}

/// When each action is permitted.
struct Rights {
    /// A get, by `access` alone.
    access: Formula,
    get: Formula,
    list: Formula,
    put: Formula,
}

struct Builder<'a> {
    translator: Translator<'a>,
    roles: &'a Roles,
    tests: Vec<GoalTest>,
    positions: HashMap<(AtomId, Phase), AtomId>,
    is_partial: bool,
}

impl Builder<'_> {
    fn rights(&mut self, guards: &Guards, phase: Phase) -> Rights {
        let [access, list, put] = self.permitted(&guards.access, phase);
        let [serves, shows, _] = self.permitted(guards.serving.as_slice(), phase);
        Rights {
            get: Formula::all([access.clone(), serves]),
            list: Formula::all([list, shows]),
            access,
            put,
        }
    }

    /// When all these policies permit a get, a listing and a put.
    fn permitted(&mut self, policies: &[Policy], phase: Phase) -> [Formula; 3] {
        let (mut gets, mut lists, mut puts) = (Vec::new(), Vec::new(), Vec::new());
        for policy in policies {
            let permits = self.permits(policy);
            let usable = Formula::all([permits.clone(), self.clauses_hold(policy)]);
            gets.push(self.adopt(&usable, Action::Get, phase));
            puts.push(self.adopt(&usable, Action::Put, phase));
            let listing = [Action::List, Action::Get].map(|it| self.adopt(&permits, it, phase));
            lists.push(Formula::any(listing));
        }
        [gets, lists, puts].map(Formula::all)
    }

    fn permits(&mut self, policy: &Policy) -> Formula {
        first_to_hold_permits(&self.translator.translate(&policy.root).steps)
    }

    fn are_same(&mut self, before: &[Policy], after: &[Policy]) -> bool {
        before.len() == after.len()
            && before.iter().zip(after).all(|(before, after)| {
                let clauses = |it: &Policy| {
                    let rules = it.usage.iter();
                    let texts = rules.flat_map(|rule| {
                        (rule.clauses.iter()).map(|it| (rule.origin.position, it.text.clone()))
                    });
                    Vec::from_iter(texts)
                };
                self.permits(before) == self.permits(after) && clauses(before) == clauses(after)
            })
    }

    /// Of a request that the policy permits. See [`Policy::clauses`] for which rules bind.
    fn clauses_hold(&mut self, policy: &Policy) -> Formula {
        let do_all_bind = matches!(
            policy.root.combining,
            Combining::Overrides(Effect::Deny) | Combining::Unless(Effect::Deny)
        );
        let mut holding = Vec::new();
        for clauses in policy.usage.iter() {
            let rules = policy.root.children.iter().take(clauses.origin.position);
            let mut permits = rules.rev().filter_map(|child| match child {
                Child::Rule(rule) if rule.effect == Effect::Permit => Some(rule.target.clone()),
                _ => None,
            });
            let (condition, Some(own)) = (condition_of(clauses), permits.next()) else {
                continue;
            };
            if condition != Expr::TRUE {
                let earlier = Expr::any(permits.take_while(|_| !do_all_bind));
                let ways = [self.holds(condition), !self.holds(own), self.holds(earlier)];
                holding.push(Formula::any(ways));
            }
        }
        Formula::all(holding)
    }

    fn is_shown(&mut self, guards: &Guards, target: &Target, phase: Phase) -> Formula {
        let rules = guards.views.iter().flat_map(|view| view.rules());
        let hiding = rules.filter(|(hidden, _)| hidden == target);
        let shown = self.holds(Expr::all(
            hiding.map(|(_, when)| Expr::Not(Box::new(when.clone()))),
        ));
        self.adopt(&shown, Action::Get, phase)
    }

    /// Whether a condition is true, and so not unknown.
    fn holds(&mut self, condition: Expr) -> Formula {
        self.translator.is_true(&condition).unwrap_or_else(|| {
            self.is_partial = true;
            Formula::FALSE
        })
    }

    /// The translator's formula for one action, over this builder's tests.
    fn adopt(&mut self, formula: &Formula, action: Action, phase: Phase) -> Formula {
        let (is_all, operands) = match formula {
            Formula::All(operands) => (true, operands),
            Formula::Any(operands) => (false, operands),
            Formula::Actions(actions) if actions.contains(action) => return Formula::TRUE,
            Formula::Actions(_) | Formula::Open => return Formula::FALSE,
            &Formula::Literal(literal) => {
                let atom = self.position(literal.atom, phase);
                return Formula::Literal(Literal { atom, ..literal });
            }
        };
        Formula::junction(
            is_all,
            operands.iter().map(|it| self.adopt(it, action, phase)),
        )
    }

    fn position(&mut self, atom: AtomId, phase: Phase) -> AtomId {
        if let Some(known) = self.positions.get(&(atom, phase)) {
            return *known;
        }
        let (position, test) = (self.tests.len() as AtomId, self.translator.atoms.key(atom));
        self.tests
            .push(GoalTest::new(test.clone(), phase, self.roles));
        self.positions.insert((atom, phase), position);
        position
    }
}

/// Halving keeps the formula shallow, however many rules there are.
fn first_to_hold_permits(steps: &[Step]) -> Formula {
    match steps {
        [step] if step.permits => step.when.clone(),
        [] | [_] => Formula::FALSE,
        _ => {
            let (earlier, later) = steps.split_at(steps.len() / 2);
            let refusals = earlier.iter().filter(|step| !step.permits);
            let unrefused = refusals.map(|step| !step.when.clone());
            let by_later = Formula::all(unrefused.chain([first_to_hold_permits(later)]));
            Formula::any([first_to_hold_permits(earlier), by_later])
        }
    }
}
