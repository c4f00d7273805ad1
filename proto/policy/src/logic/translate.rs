//! Restates "this policy permits" as formulas, with what is fixed folded in.

use std::sync::Arc;

use super::atom::Atom;
use super::paraphrase::paraphrase;
use super::{Actions, AtomId, Atoms, Fixed, Formula, Literal, Lookup, Pinned, Reads};
use crate::model::{Child, Combining, Duties, Effect, Expr, Group, Rule};
use crate::request::Action;

/// How many tests a translation may visit. Nested policy sets ask about each child several times,
/// so the work can grow exponentially with their depth; such a policy is left untranslated.
const FUEL: usize = 200_000;

/// In a list of steps the first that holds decides, and if none does the policy refuses.
#[derive(Debug)]
pub(crate) struct Step {
    pub(crate) when: Formula,
    pub(crate) permits: bool,
}

#[derive(Debug)]
pub(crate) struct Translation {
    pub(crate) steps: Vec<Step>,
    /// Whether the steps end in evaluating the whole policy, and only narrow down when to.
    pub(crate) is_opaque: bool,
}

/// What is asked about a ruling. The two questions for the two effects tell all six rulings apart.
#[derive(Clone, Copy)]
enum Question {
    Is(Effect),
    /// Whether it is that effect, or an Indeterminate that might have been.
    MightBe(Effect),
}

use Question::{Is, MightBe};

/// Holds one use of every atom that it meets, until it is dropped.
pub(crate) struct Translator<'a> {
    pub(crate) atoms: &'a mut Atoms,
    held: Vec<AtomId>,
    fixed: Fixed<'a>,
    fuel: usize,
    /// Whether to take costly tests as met. Only a whole evaluation may run them, under its meter.
    is_metered: bool,
}

impl<'a> Translator<'a> {
    pub(crate) fn new(atoms: &'a mut Atoms, fixed: Fixed<'a>) -> Self {
        Self {
            atoms,
            held: Vec::new(),
            fixed,
            fuel: FUEL,
            is_metered: false,
        }
    }

    pub(crate) fn translate(&mut self, root: &Arc<Group>) -> Translation {
        self.is_metered = root.traits.is_metered;
        if !self.is_metered
            && let Some(steps) = self.steps(root)
        {
            return Translation {
                steps,
                is_opaque: false,
            };
        }
        self.fuel = FUEL;
        let necessary = self.necessary_to_permit(root).unwrap_or(Formula::TRUE);
        let mut reads = Reads::default();
        root.for_each_input(&mut |input| self.fixed.note(input, &mut reads));
        let pinned = self.fixed.pin_for(root);
        let permits = self.evaluated(reads, pinned, true, |pinned| {
            Atom::Policy(Arc::clone(root), pinned)
        });
        Translation {
            steps: vec![Step {
                when: Formula::all([necessary, permits]),
                permits: true,
            }],
            is_opaque: true,
        }
    }

    /// `None`, here and below, means that there is no exact translation.
    fn steps(&mut self, root: &Group) -> Option<Vec<Step>> {
        without_duties(&root.duties)?;
        let children = &root.children;
        let refuse = |when| Step {
            when,
            permits: false,
        };
        let target = self.is(&root.target, true)?;
        let permit = |when| Step {
            when,
            permits: true,
        };

        let mut steps = Vec::new();
        match root.combining {
            Combining::FirstApplicable => {
                for child in children {
                    steps.push(permit(self.child(child, Is(Effect::Permit))?));
                    steps.push(refuse(self.stops_search(child)?));
                }
            }
            Combining::Unless(Effect::Deny) => {
                steps.push(refuse(self.any_child(children, Is(Effect::Deny))?));
                steps.push(permit(Formula::TRUE));
            }
            combining => {
                match combining {
                    Combining::Overrides(Effect::Deny)
                    | Combining::LegacyRuleOverrides(Effect::Deny) => {
                        steps.push(refuse(self.any_child(children, MightBe(Effect::Deny))?))
                    }
                    Combining::OnlyOneApplicable => {
                        steps.push(refuse(self.no_single_choice(children)?))
                    }
                    Combining::Overrides(Effect::Permit)
                    | Combining::LegacyRuleOverrides(Effect::Permit)
                    | Combining::LegacyPolicyOverrides(Effect::Permit)
                    | Combining::Unless(Effect::Permit) => {}
                    _ => return None,
                }
                steps.push(permit(self.any_child(children, Is(Effect::Permit))?));
            }
        }
        // Other steps go without the target: they matter only where a permit holds.
        for step in steps.iter_mut().filter(|step| step.permits) {
            self.burn(target.size())?;
            step.when = Formula::all([
                target.clone(),
                std::mem::replace(&mut step.when, Formula::TRUE),
            ]);
        }
        Some(steps)
    }

    /// Something that holds whenever the group permits, whatever its duties and algorithms.
    fn necessary_to_permit(&mut self, group: &Group) -> Option<Formula> {
        let target = self.is(&group.target, true)?;
        if group.combining == Combining::Unless(Effect::Deny) {
            return Some(target);
        }
        let children = group.children.iter().map(|child| match child {
            Child::Group(group) => self.necessary_to_permit(group),
            Child::Rule(rule) if rule.effect == Effect::Permit => self.applies(rule),
            Child::Rule(_) => Some(Formula::FALSE),
        });
        Some(Formula::all([
            target,
            Formula::any(children.collect::<Option<Vec<_>>>()?),
        ]))
    }

    fn child(&mut self, child: &Child, question: Question) -> Option<Formula> {
        self.burn(1)?;
        match (child, question) {
            (Child::Group(group), _) => self.group(group, question),
            (Child::Rule(rule), Is(effect) | MightBe(effect)) if effect != rule.effect => {
                Some(Formula::FALSE)
            }
            (Child::Rule(rule), Is(_)) => {
                without_duties(&rule.duties).and_then(|()| self.applies(rule))
            }
            (Child::Rule(rule), MightBe(_)) => self.might_apply(rule),
        }
    }

    fn any_child(&mut self, children: &[Child], question: Question) -> Option<Formula> {
        let answers = children.iter().map(|child| self.child(child, question));
        Some(Formula::any(answers.collect::<Option<Vec<_>>>()?))
    }

    pub(crate) fn applies(&mut self, rule: &Rule) -> Option<Formula> {
        Some(Formula::all([
            self.is(&rule.target, true)?,
            self.is(&rule.condition, true)?,
        ]))
    }

    /// Of a condition that stands by itself, and so has fuel of its own and no meter.
    pub(crate) fn is_true(&mut self, condition: &Expr) -> Option<Formula> {
        (self.fuel, self.is_metered) = (FUEL, false);
        self.is(condition, true)
    }

    /// Whether the rule applies or is unknown.
    pub(crate) fn might_apply(&mut self, rule: &Rule) -> Option<Formula> {
        let condition_fails = match self.is(&rule.condition, false)? {
            Formula::FALSE => Formula::FALSE,
            fails => Formula::all([self.is(&rule.target, true)?, fails]),
        };
        Some(!Formula::any([
            self.is(&rule.target, false)?,
            condition_fails,
        ]))
    }

    /// Whether the child's ruling is anything but NotApplicable.
    fn stops_search(&mut self, child: &Child) -> Option<Formula> {
        Some(Formula::any([
            self.child(child, MightBe(Effect::Permit))?,
            self.child(child, MightBe(Effect::Deny))?,
        ]))
    }

    fn group(&mut self, group: &Group, question: Question) -> Option<Formula> {
        without_duties(&group.duties)?;
        if group.traits.fails_with_target {
            return None;
        }
        let children = &group.children;
        let target = match question {
            Is(_) => self.is(&group.target, true)?,
            MightBe(_) => !self.is(&group.target, false)?,
        };
        let combined = match (group.combining, question) {
            (Combining::Overrides(winner), Is(effect) | MightBe(effect)) if effect == winner => {
                self.any_child(children, question)?
            }
            (Combining::Overrides(winner), Is(_)) => Formula::all([
                self.any_child(children, question)?,
                !self.any_child(children, MightBe(winner))?,
            ]),
            (Combining::Overrides(winner), MightBe(_)) => Formula::all([
                self.any_child(children, question)?,
                !self.any_child(children, Is(winner))?,
            ]),
            (Combining::Unless(exception), Is(effect) | MightBe(effect)) => {
                let excepted = self.any_child(children, Is(exception))?;
                if effect == exception {
                    excepted
                } else {
                    !excepted
                }
            }
            (Combining::LegacyRuleOverrides(_) | Combining::LegacyPolicyOverrides(_), _) => {
                return None;
            }
            (Combining::FirstApplicable, _) => self.first_applicable(children, question)?,
            (Combining::OnlyOneApplicable, Is(_)) => Formula::all([
                !self.no_single_choice(children)?,
                self.any_child(children, question)?,
            ]),
            (Combining::OnlyOneApplicable, MightBe(_)) => Formula::any([
                self.no_single_choice(children)?,
                self.any_child(children, question)?,
            ]),
        };
        Some(Formula::all([target, combined]))
    }

    /// Halving, here and in `several`, keeps the formula shallow and its size near-linear.
    fn first_applicable(&mut self, children: &[Child], question: Question) -> Option<Formula> {
        if children.len() < 2 {
            return self.any_child(children, question);
        }
        let (earlier, later) = children.split_at(children.len() / 2);
        let stopped = earlier
            .iter()
            .map(|child| self.stops_search(child))
            .collect::<Option<Vec<_>>>()?;
        let by_later = Formula::all([
            !Formula::any(stopped),
            self.first_applicable(later, question)?,
        ]);
        Some(Formula::any([
            self.first_applicable(earlier, question)?,
            by_later,
        ]))
    }

    /// Whether `only-one-applicable` gives up: a target is unknown, or several are true.
    fn no_single_choice(&mut self, children: &[Child]) -> Option<Formula> {
        let mut applicable = Vec::new();
        let mut causes = Vec::new();
        for child in children {
            let (is_true, is_false) = (
                self.is(child.target(), true)?,
                self.is(child.target(), false)?,
            );
            causes.push(!Formula::any([is_true.clone(), is_false]));
            applicable.push(is_true);
        }
        causes.push(self.several(&applicable)?);
        Some(Formula::any(causes))
    }

    fn several(&mut self, formulas: &[Formula]) -> Option<Formula> {
        if formulas.len() < 2 {
            return Some(Formula::FALSE);
        }
        self.burn(formulas.iter().map(Formula::size).sum())?;
        let (earlier, later) = formulas.split_at(formulas.len() / 2);
        let one_of_each =
            Formula::all([Formula::any(earlier.to_vec()), Formula::any(later.to_vec())]);
        Some(Formula::any([
            self.several(earlier)?,
            self.several(later)?,
            one_of_each,
        ]))
    }

    /// Whether a condition has exactly this truth, and so is not unknown.
    fn is(&mut self, condition: &Expr, truth: bool) -> Option<Formula> {
        let (is_all, operands) = match condition {
            Expr::Not(operand) => return self.is(operand, !truth),
            Expr::All(operands) => (truth, operands),
            Expr::Any(operands) => (!truth, operands),
            test if self.is_metered => {
                self.burn(1)?;
                return Some(
                    paraphrase(test).map_or(Formula::TRUE, |plain| self.test_is(&plain, truth)),
                );
            }
            test => return self.burn(1).map(|()| self.test_is(test, truth)),
        };
        let operands = operands.iter().map(|operand| self.is(operand, truth));
        Some(Formula::junction(
            is_all,
            operands.collect::<Option<Vec<_>>>()?,
        ))
    }

    fn test_is(&mut self, test: &Expr, truth: bool) -> Formula {
        let reads = self.fixed.reads(test);
        if reads.is_settled() {
            return Formula::Actions(Actions::such_that(|action| {
                self.fixed.truth(test, action) == Some(truth)
            }));
        }
        if let Some((lookup, is_negated)) = Lookup::recognise(test, &self.fixed) {
            return self.literal(Atom::Lookup(lookup), reads, truth != is_negated);
        }
        if reads.open {
            return Formula::Open;
        }
        let mut pinned = Pinned::default();
        test.for_each_input(&mut |input| self.fixed.pin(input, &mut pinned));
        self.evaluated(reads, pinned, truth, |pinned| {
            Atom::Opaque(test.clone(), pinned)
        })
    }

    /// An atom has one truth in a request, but listing also asks about getting. So whatever reads
    /// the action becomes one atom for each.
    fn evaluated(
        &mut self,
        reads: Reads,
        mut pinned: Pinned,
        truth: bool,
        atom: impl Fn(Pinned) -> Atom,
    ) -> Formula {
        if reads.open {
            return Formula::Open;
        }
        if !reads.action {
            return self.literal(atom(pinned), reads, truth);
        }
        Formula::any(Action::ALL.map(|action| {
            pinned.action = Some(action);
            let is_asked = Formula::Actions(Actions::such_that(|asked| asked == action));
            Formula::all([is_asked, self.literal(atom(pinned.clone()), reads, truth)])
        }))
    }

    fn literal(&mut self, atom: Atom, reads: Reads, truth: bool) -> Formula {
        let atom = self.atoms.acquire(atom, |atom, _| atom.profile(reads));
        self.held.push(atom);
        Formula::Literal(Literal {
            atom,
            truth,
            or_unknown: false,
        })
    }

    fn burn(&mut self, fuel: usize) -> Option<()> {
        self.fuel = self.fuel.checked_sub(fuel)?;
        Some(())
    }
}

impl Drop for Translator<'_> {
    fn drop(&mut self) {
        for &atom in &self.held {
            self.atoms.release(atom);
        }
    }
}

/// An obligation voids a permit, and any duty that cannot be worked out undoes a decision.
fn without_duties(duties: &Duties) -> Option<()> {
    (duties.obligations.is_empty() && duties.advice.is_empty()).then_some(())
}
