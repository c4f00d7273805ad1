//! What is left of a policy when only part of a request is known.
//!
//! A [`Question`] is a request with some parts left open, such as the attributes of a member of
//! another organisation. Every test that reads only what is known is settled by the evaluator. The
//! rest make up a [`Condition`], which holds for just those ways of filling in the open parts that
//! the policy permits. It has words for people, and they depend on nothing that was left open.

mod clauses;
mod condition;
mod question;
mod ruling;
#[cfg(test)]
mod tests;
mod truth;
mod wording;

pub use self::condition::Condition;
pub use self::question::Question;
use self::ruling::Ruling;
use self::truth::Truth;
use crate::model::{Input, Scratch};
use crate::outcome::RuleRef;
use crate::policy::Policy;
use crate::request::Entity;
use crate::view::{Target, View};

/// What a policy asks before it permits.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Residual {
    /// Usage clauses are part of it.
    pub condition: Condition,
    /// The rules that would permit. There are none if the algorithm does so by itself.
    pub permits: Vec<RuleRef>,
    /// The `deny` rules that stand in the way, or may.
    pub denies: Vec<RuleRef>,
}

impl Policy {
    /// [`permits`](Self::permits) and [`clauses`](Self::clauses), as far as the question allows.
    pub fn residual(&self, question: &Question) -> Residual {
        let mut active = self.residual_as_given(question);
        if let Some(whole) = question.with_all_roles() {
            let held = self.residual_as_given(&whole);
            active.condition = Condition::all([active.condition, held.condition]);
            add_new(&mut active.denies, held.denies);
        }
        if active.condition.is_never() {
            active.permits.clear();
        }
        active
    }

    /// Whether its residual could differ from one item to another. It errs towards true.
    pub fn reads_item(&self) -> bool {
        let mut clauses = self.usage.iter().flat_map(|rule| &rule.clauses);
        let mut is_read = clauses.any(|it| clauses::may_read_attributes(&it.requirement));
        self.root.for_each_input(&mut |input| {
            is_read |= matches!(
                input,
                Input::Attribute(Entity::Item, _) | Input::AnyAttribute(Entity::Item)
            );
        });
        is_read
    }

    fn residual_as_given(&self, question: &Question) -> Residual {
        let mut asked = self.ruling(question).into_residual();
        match question.stronger() {
            Some(_) if asked.condition.is_always() => asked,
            Some(stronger) => {
                let mut implied = self.ruling(&stronger).into_residual();
                if !implied.condition.is_always() {
                    implied.condition = Condition::any([implied.condition, asked.condition]);
                    add_new(&mut implied.permits, asked.permits);
                    add_new(&mut implied.denies, asked.denies);
                }
                implied
            }
            None => {
                asked.condition = self.with_clauses_met(asked.condition, question);
                asked
            }
        }
    }

    fn ruling(&self, question: &Question) -> Ruling {
        if !self.root.traits.is_metered {
            return Ruling::of_group(&self.root, question);
        }
        Scratch::with(&question.request, |request, scratch| {
            let ruling = Ruling::of_group(&self.root, &question.about(*request));
            match scratch.is_exhausted() {
                true => Ruling::untold(),
                false => ruling,
            }
        })
    }
}

impl View {
    /// Each target that may be [`hidden`](Self::hidden), and the condition on which it is shown.
    pub fn residual(&self, question: &Question) -> Vec<(&Target, Condition)> {
        let whole = question.with_all_roles();
        let shown = self.rules().iter().map(|(target, hides)| {
            let questions = [question].into_iter().chain(&whole);
            let shown = questions.map(|question| Truth::of(hides, question).fails);
            (target, Condition::all(shown))
        });
        shown.filter(|(_, shown)| !shown.is_always()).collect()
    }
}

fn add_new(rules: &mut Vec<RuleRef>, mut more: Vec<RuleRef>) {
    more.retain(|rule| !rules.contains(rule));
    rules.extend(more);
}
