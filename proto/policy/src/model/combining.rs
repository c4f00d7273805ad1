//! The combining algorithms of XACML 3.0, appendix C. Children are always taken in order.

use super::evaluation::{Doubt, Ruling};
use super::{Child, Effect, Evaluation, Fault};
use crate::request::Request;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Combining {
    /// `deny-overrides` and `permit-overrides`, by the effect that wins.
    Overrides(Effect),
    /// `deny-unless-permit` and `permit-unless-deny`, by the effect that comes after "unless".
    Unless(Effect),
    /// `Overrides` as XACML 1.x and 2.0 have it for rules: the same, but for a vaguer doubt.
    LegacyRuleOverrides(Effect),
    /// And for policies, where an error counts as a deny, or else yields to one.
    LegacyPolicyOverrides(Effect),
    FirstApplicable,
    OnlyOneApplicable,
}

impl Combining {
    pub(super) fn combine<'p>(self, children: &'p [Child], request: &Request) -> Evaluation<'p> {
        let mut evaluations = children.iter().map(|child| child.evaluate(request));
        match self {
            Self::Overrides(winner) => overrides(winner, evaluations),
            Self::LegacyRuleOverrides(winner) => {
                overrides(winner, evaluations).doubting(Doubt::Either)
            }
            Self::LegacyPolicyOverrides(winner) => legacy_policy_overrides(winner, evaluations),
            Self::Unless(exception) => unless(exception, evaluations),
            Self::FirstApplicable => evaluations
                .find(|child| child.ruling != Ruling::NotApplicable)
                .unwrap_or(Evaluation::NOT_APPLICABLE),
            Self::OnlyOneApplicable => only_one_applicable(children, request),
        }
    }
}

fn overrides<'p>(winner: Effect, children: impl Iterator<Item = Evaluation<'p>>) -> Evaluation<'p> {
    let mut lost: Option<Evaluation> = None;
    let (mut might_win, mut might_lose, mut might_do_either) = (None, None, None);
    for child in children {
        match child.ruling {
            Ruling::NotApplicable => {}
            Ruling::Decided(effect) if effect == winner => return child,
            Ruling::Decided(_) => match &mut lost {
                Some(earlier) => earlier.absorb(child),
                None => lost = Some(child),
            },
            Ruling::Indeterminate(doubt, fault) => {
                let first_of_its_kind = match doubt {
                    Doubt::Only(effect) if effect == winner => &mut might_win,
                    Doubt::Only(_) => &mut might_lose,
                    Doubt::Either => &mut might_do_either,
                };
                first_of_its_kind.get_or_insert((fault, child.rule));
            }
        }
    }
    let indeterminate =
        |doubt, (fault, rule)| Evaluation::new(Ruling::Indeterminate(doubt, fault), rule);
    match (might_do_either, might_win, lost, might_lose) {
        (Some(cause), ..) => indeterminate(Doubt::Either, cause),
        (None, Some(cause), None, None) => indeterminate(Doubt::Only(winner), cause),
        (None, Some(cause), ..) => indeterminate(Doubt::Either, cause),
        (None, None, Some(lost), _) => lost,
        (None, None, None, Some(cause)) => indeterminate(Doubt::Only(winner.opposite()), cause),
        (None, None, None, None) => Evaluation::NOT_APPLICABLE,
    }
}

fn legacy_policy_overrides<'p>(
    winner: Effect,
    children: impl Iterator<Item = Evaluation<'p>>,
) -> Evaluation<'p> {
    let children = children.map(|child| match (child.ruling, winner) {
        (Ruling::Indeterminate(..), Effect::Deny) => {
            Evaluation::new(Ruling::Decided(Effect::Deny), child.rule)
        }
        _ => child.doubting(Doubt::Only(Effect::Deny)),
    });
    overrides(winner, children).doubting(Doubt::Either)
}

fn unless<'p>(exception: Effect, children: impl Iterator<Item = Evaluation<'p>>) -> Evaluation<'p> {
    let mut usual = Evaluation::new(Ruling::Decided(exception.opposite()), None);
    for child in children {
        match child.ruling {
            Ruling::Decided(effect) if effect == exception => return child,
            Ruling::Decided(_) => usual.absorb(child),
            Ruling::NotApplicable | Ruling::Indeterminate(..) => {}
        }
    }
    usual
}

fn only_one_applicable<'p>(children: &'p [Child], request: &Request) -> Evaluation<'p> {
    let mut applicable = None;
    for child in children {
        let fault = match child.target().truth(request) {
            Ok(false) => continue,
            Ok(true) if applicable.is_none() => {
                applicable = Some(child);
                continue;
            }
            Ok(true) => Fault::Processing,
            Err(fault) => fault,
        };
        return Evaluation::new(Ruling::Indeterminate(Doubt::Either, fault), child.origin());
    }
    applicable.map_or(Evaluation::NOT_APPLICABLE, |child| child.evaluate(request))
}
