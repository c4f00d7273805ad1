//! The ruling of a rule or a group, as conditions on what is open. It follows `model::evaluation`
//! and `model::combining` step by step.

use super::Residual;
use super::condition::Condition;
use super::question::Question;
use super::truth::Truth;
use crate::model::{Child, Combining, Duties, Effect, Group, Rule};
use crate::outcome::RuleRef;

/// `only-one-applicable` compares each child that may apply with every other.
const MAX_RIVALS: usize = 32;

/// When a ruling is one effect.
#[derive(Clone)]
pub(super) struct Side {
    pub(super) is: Condition,
    /// It is that effect, or an Indeterminate that might have been.
    may_be: Condition,
    /// The rules that could bring it about, each with whether it is sure to apply.
    rules: Vec<(RuleRef, bool)>,
}

/// Where neither effect may be, it is not applicable.
#[derive(Clone)]
pub(super) struct Ruling {
    pub(super) permit: Side,
    deny: Side,
    /// When a permit would come with an obligation, and so let nothing through.
    obliged: Condition,
}

impl Side {
    const NEVER: Self = Self::new(Condition::NEVER, Condition::NEVER);

    const fn new(is: Condition, may_be: Condition) -> Self {
        let rules = Vec::new();
        Self { is, may_be, rules }
    }

    fn any<'a>(sides: impl Iterator<Item = &'a Self> + Clone) -> Self {
        Self {
            is: Condition::any(sides.clone().map(|it| it.is.clone())),
            may_be: Condition::any(sides.clone().map(|it| it.may_be.clone())),
            rules: sides.flat_map(|it| it.rules.iter().cloned()).collect(),
        }
    }

    /// It is the effect only where `is` holds too, and may be only where `may_be` does.
    fn narrowed(mut self, is: &Condition, may_be: &Condition) -> Self {
        if !is.is_always() {
            self.rules.iter_mut().for_each(|rule| rule.1 = false);
        }
        self.is = Condition::all([is.clone(), self.is]);
        self.may_be = Condition::all([may_be.clone(), self.may_be]);
        self.rules.retain(|_| !self.may_be.is_never());
        self
    }
}

impl Ruling {
    const NOT_APPLICABLE: Self = Self {
        permit: Side::NEVER,
        deny: Side::NEVER,
        obliged: Condition::NEVER,
    };

    pub(super) fn untold() -> Self {
        let side = Side::new(Condition::untold(), Condition::untold());
        Self::of_sides(Effect::Permit, side.clone(), side)
    }

    pub(super) fn of_child(child: &Child, question: &Question) -> Self {
        match child {
            Child::Rule(rule) => Self::of_rule(rule, question),
            Child::Group(group) => Self::of_group(group, question),
        }
    }

    pub(super) fn of_group(group: &Group, question: &Question) -> Self {
        let target = Truth::of(&group.target, question);
        if target.fails.is_always() {
            return Self::NOT_APPLICABLE;
        }
        let combined = Self::combining(group, question).with_duties(&group.duties, question);
        if target.holds.is_always() {
            return combined;
        }
        let ruling = combined.narrowed(&target.holds, &!&target.fails);
        match group.traits.fails_with_target {
            true => ruling.or_failing(&!&target.is_known()),
            false => ruling,
        }
    }

    pub(super) fn into_residual(self) -> Residual {
        let condition = Condition::all([self.permit.is, !&self.obliged]);
        let mut permits = self.permit.rules;
        let sure = permits.iter().position(|(_, is_sure)| *is_sure);
        if let Some(at) = sure {
            permits = vec![permits.swap_remove(at)];
        }
        let named = |rules: Vec<(RuleRef, bool)>, matters: bool| {
            Vec::from_iter(rules.into_iter().filter(|_| matters).map(|it| it.0))
        };
        Residual {
            permits: named(permits, !condition.is_never()),
            denies: named(self.deny.rules, !condition.is_always()),
            condition,
        }
    }

    fn of_rule(rule: &Rule, question: &Question) -> Self {
        let target = Truth::of(&rule.target, question);
        if target.fails.is_always() {
            return Self::NOT_APPLICABLE;
        }
        let condition = Truth::of(&rule.condition, question);
        let is = Condition::all([target.holds.clone(), condition.holds]);
        let is_turned_down = Condition::all([target.holds, condition.fails]);
        let may_be = !&Condition::any([target.fails, is_turned_down]);
        // An unknown `permit` lets nobody in, but an unknown `deny` may keep them out.
        let has_say = !match rule.effect {
            Effect::Permit => is.is_never(),
            Effect::Deny => may_be.is_never(),
        };
        let rules = Vec::from_iter(has_say.then(|| (rule.origin.clone(), is.is_always())));
        Self::of_sides(rule.effect, Side { is, may_be, rules }, Side::NEVER)
            .with_duties(&rule.duties, question)
    }

    fn of_sides(effect: Effect, side: Side, opposite: Side) -> Self {
        let (permit, deny) = match effect {
            Effect::Permit => (side, opposite),
            Effect::Deny => (opposite, side),
        };
        let obliged = Condition::NEVER;
        Self {
            permit,
            deny,
            obliged,
        }
    }

    fn side(&self, effect: Effect) -> &Side {
        match effect {
            Effect::Permit => &self.permit,
            Effect::Deny => &self.deny,
        }
    }

    fn applies(&self) -> Condition {
        Condition::any([self.permit.may_be.clone(), self.deny.may_be.clone()])
    }

    fn narrowed(self, is: &Condition, may_be: &Condition) -> Self {
        Self {
            permit: self.permit.narrowed(is, may_be),
            deny: self.deny.narrowed(is, may_be),
            ..self
        }
    }

    /// Where `fault` holds, it is an Indeterminate that might have been either effect.
    fn or_failing(mut self, fault: &Condition) -> Self {
        for side in [&mut self.permit, &mut self.deny] {
            side.may_be = Condition::any([side.may_be.clone(), fault.clone()]);
        }
        self
    }

    fn is_indeterminate(&self) -> Condition {
        Condition::all([self.applies(), !&self.permit.is, !&self.deny.is])
    }

    /// A duty that cannot be worked out undoes the decision that it comes with.
    fn with_duties(mut self, duties: &Duties, question: &Question) -> Self {
        for duty in duties.obligations.iter().chain(&duties.advice) {
            let works =
                duty.assignments
                    .iter()
                    .map(|(_, value)| match question.leaves_open(value) {
                        true => Condition::untold(),
                        false => Condition::constant(value.value(&question.request).is_ok()),
                    });
            let side = match duty.effect {
                Effect::Permit => &mut self.permit,
                Effect::Deny => &mut self.deny,
            };
            side.is = Condition::all([side.is.clone()].into_iter().chain(works));
        }
        if (duties.obligations.iter()).any(|duty| duty.effect == Effect::Permit) {
            self.obliged = Condition::ALWAYS;
        }
        self
    }

    fn combining(group: &Group, question: &Question) -> Self {
        let children = group.children.iter().map(|it| Self::of_child(it, question));
        let children = children.filter(|it| !it.applies().is_never());
        let of_all = |children: Vec<Self>, combine: &dyn Fn(&[Self]) -> Self| {
            let binding = binding(group.combining, &children).zip(&children);
            let due = binding.map(|(binds, it)| Condition::all([binds, it.obliged.clone()]));
            Self {
                obliged: Condition::any(due),
                ..combine(&children)
            }
        };
        match group.combining {
            Combining::OnlyOneApplicable => Self::only_one(&group.children, question),
            Combining::FirstApplicable => Self::first_applicable(children),
            Combining::Unless(effect) => of_all(children.collect(), &|it| Self::unless(effect, it)),
            Combining::Overrides(winner) => {
                of_all(children.collect(), &|it| Self::overrides(winner, it))
            }
            Combining::LegacyRuleOverrides(winner) => {
                of_all(children.collect(), &|it| Self::overrides(winner, it)).doubting_either()
            }
            Combining::LegacyPolicyOverrides(winner) => {
                let children = children.map(|it| it.into_legacy_policy(winner));
                of_all(children.collect(), &|it| Self::overrides(winner, it)).doubting_either()
            }
        }
    }

    fn overrides(winner: Effect, children: &[Self]) -> Self {
        let wins = Side::any(children.iter().map(|it| it.side(winner)));
        let mut loses = Side::any(children.iter().map(|it| it.side(winner.opposite())));
        loses.is = Condition::all([loses.is, !&wins.may_be]);
        loses.may_be = Condition::all([loses.may_be, !&wins.is]);
        if winner == Effect::Permit {
            loses.rules.clear();
        }
        Self::of_sides(winner, wins, loses)
    }

    fn unless(exception: Effect, children: &[Self]) -> Self {
        let mut excepted = Side::any(children.iter().map(|it| it.side(exception)));
        excepted.may_be = excepted.is.clone();
        excepted.rules.retain(|_| !excepted.is.is_never());
        let mut usual = Side::new(!&excepted.is, !&excepted.is);
        if exception == Effect::Deny {
            let permits = children.iter().flat_map(|it| &it.permit.rules);
            usual.rules.extend(permits.filter(|it| it.1).cloned());
        }
        Self::of_sides(exception, excepted, usual)
    }

    fn doubting_either(self) -> Self {
        let fault = self.is_indeterminate();
        self.or_failing(&fault)
    }

    /// An error counts as a deny if those win, and otherwise as what might have been one.
    fn into_legacy_policy(mut self, winner: Effect) -> Self {
        self.deny.may_be = Condition::all([self.applies(), !&self.permit.is]);
        self.permit.may_be = self.permit.is.clone();
        if winner == Effect::Deny {
            self.deny.is = self.deny.may_be.clone();
        }
        self
    }

    fn first_applicable(children: impl Iterator<Item = Self>) -> Self {
        let mut reached = Vec::new();
        for child in children {
            let is_last = child.applies().is_always();
            reached.push(child);
            if is_last {
                break;
            }
        }
        let after_last = Self::NOT_APPLICABLE;
        reached.into_iter().rfold(after_last, |mut rest, child| {
            if rest.permit.is.is_never() {
                rest.deny.rules.retain(|_| child.permit.is.is_never());
            }
            let passes = !&child.applies();
            let mut either = Self::one_of(&[child, rest.narrowed(&passes, &passes)]);
            // The last `permit` is reached by whoever no earlier rule applies to.
            let is_sure = either.permit.is.is_always();
            if let Some(last) = either.permit.rules.last_mut() {
                last.1 |= is_sure;
            }
            either
        })
    }

    fn only_one(children: &[Child], question: &Question) -> Self {
        let targets = children
            .iter()
            .map(|it| (it, Truth::of(it.target(), question)));
        let rivals: Vec<_> = targets.filter(|(_, it)| !it.fails.is_always()).collect();
        if rivals.len() > MAX_RIVALS {
            return Self::untold();
        }
        let mut lawful = vec![Condition::all(rivals.iter().map(|it| it.1.fails.clone()))];
        let (mut chosen, mut denies) = (Vec::new(), Vec::new());
        for (at, (child, _)) in rivals.iter().enumerate() {
            let alone = rivals.iter().enumerate().map(|(other, (_, target))| {
                if other == at {
                    &target.holds
                } else {
                    &target.fails
                }
                .clone()
            });
            let (alone, ruling) = (Condition::all(alone), Self::of_child(child, question));
            denies.extend(ruling.deny.rules.iter().cloned());
            chosen.push(ruling.narrowed(&alone, &alone));
            lawful.push(alone);
        }
        let mut ruling = Self::one_of(&chosen).or_failing(&!&Condition::any(lawful));
        ruling.deny.rules = denies;
        ruling
    }

    /// Of rulings that never apply together.
    fn one_of(rulings: &[Self]) -> Self {
        let obliged = |it: &Self| Condition::all([it.obliged.clone(), it.permit.is.clone()]);
        Self {
            permit: Side::any(rulings.iter().map(|it| &it.permit)),
            deny: Side::any(rulings.iter().map(|it| &it.deny)),
            obliged: Condition::any(rulings.iter().map(obliged)),
        }
    }
}

/// For each child, when its obligations and clauses bind a request that its group permits.
pub(super) fn binding(
    combining: Combining,
    children: &[Ruling],
) -> impl Iterator<Item = Condition> {
    use Combining::{LegacyPolicyOverrides, LegacyRuleOverrides, Overrides, Unless};
    let all_bind = matches!(
        combining,
        Overrides(Effect::Deny)
            | Unless(Effect::Deny)
            | LegacyRuleOverrides(Effect::Deny)
            | LegacyPolicyOverrides(Effect::Deny)
    );
    let mut none_earlier = Condition::ALWAYS;
    children.iter().map(move |child| {
        let binds = Condition::all([child.permit.is.clone(), none_earlier.clone()]);
        if !all_bind {
            none_earlier = Condition::all([none_earlier.clone(), !&child.permit.is]);
        }
        binds
    })
}
