//! Where a new rule goes among the owner's, and what it does to them under each combining algorithm.

use super::rule::{Share, SharedRule};
use super::source::{Refusal, Source};
use super::who::Who;
use crate::language::lower::origin;
use crate::language::syntax::{BlockSyntax, RuleSyntax};
use crate::model::{Combining, Effect};
use crate::request::Action;

/// How many rules one message names.
const MOST_NAMED: usize = 5;

/// Whether everyone is permitted whom no `deny` stops, so that a `permit` would add nothing.
pub(super) fn is_open(block: &BlockSyntax) -> bool {
    block.combining == Combining::Unless(Effect::Deny)
}

/// How many of the block's rules come before a new one. It comes last, so that the owner's rules keep
/// deciding, and their clauses binding, wherever they did. The exception is a closing `deny` for
/// everyone else, after which no rule is read.
pub(super) fn position(block: &BlockSyntax) -> usize {
    block.rules.len() - usize::from(has_closing_deny(block))
}

pub(super) fn has_closing_deny(block: &BlockSyntax) -> bool {
    let denies_all = |last: &RuleSyntax| {
        last.effect.node == Effect::Deny && last.when.is_none() && covers(last, &[Action::Get])
    };
    block.combining == Combining::FirstApplicable && block.rules.last().is_some_and(denies_all)
}

/// Under `only-one-applicable`, whoever meets two permits is refused.
pub(super) fn check_no_overlap(
    block: &BlockSyntax,
    source: &Source,
    owner: &Who,
    shares: &[Share],
) -> Result<(), Refusal> {
    if block.combining != Combining::OnlyOneApplicable {
        return Ok(());
    }
    for (at, share) in shares.iter().enumerate() {
        let is_replaced = |rule: &RuleSyntax| {
            let ours = SharedRule::of(rule, source);
            ours.is_some_and(|it| it.share.rule_name() == share.rule_name())
        };
        let written = named(block, |rule| {
            may_apply(rule, Effect::Permit, share, owner) && !is_replaced(rule)
        });
        let beside = shares[..at].iter().find(|it| it.who.overlaps(&share.who));
        if let Some(rival) = written.or_else(|| Some(format!("the share with {}", beside?))) {
            return Err(Refusal::new(format_args!(
                "its `access` is `only-one-applicable`, and {rival} may already apply to {share}, whom a \
                 second rule would lock out; change that rule, or choose another combining algorithm"
            )));
        }
    }
    Ok(())
}

/// What the owner's rules might be expected to do to those who come in by `share`, and will not.
pub(super) fn warnings(block: &BlockSyntax, owner: &Who, share: &Share) -> Vec<String> {
    let permit_wins = matches!(
        block.combining,
        Combining::Overrides(Effect::Permit) | Combining::Unless(Effect::Permit)
    );
    let overridden = named(block, |rule| {
        permit_wins && may_apply(rule, Effect::Deny, share, owner)
    });
    let overridden = overridden.map(|rules| {
        format!(
            "under this policy's combining algorithm a permit wins over a deny, so {rules} does not stop \
             {share}; if it should, `unshare`, or use `deny-overrides`"
        )
    });
    let escaped = named(block, |rule| {
        !rule.clauses.is_empty() && share.who.meets(rule.when.as_ref(), owner) != Some(true)
    });
    let escaped = escaped.map(|rules| {
        format!(
            "the limits, terms and other clauses of {rules} bind only those who meet its own `when`; \
             the share has none"
        )
    });
    overridden.into_iter().chain(escaped).collect()
}

fn may_apply(rule: &RuleSyntax, effect: Effect, share: &Share, owner: &Who) -> bool {
    rule.effect.node == effect
        && covers(rule, share.actions())
        && share.who.meets(rule.when.as_ref(), owner) != Some(false)
}

fn covers(rule: &RuleSyntax, actions: &[Action]) -> bool {
    rule.actions.is_empty() || rule.actions.iter().any(|it| actions.contains(&it.node))
}

fn named(block: &BlockSyntax, is_wanted: impl Fn(&RuleSyntax) -> bool) -> Option<String> {
    let rules = block.rules.iter().zip(1..).filter(|it| is_wanted(it.0));
    let names = rules.map(|(rule, position)| origin(rule, position).to_string());
    let names = Vec::from_iter(names.take(MOST_NAMED));
    (!names.is_empty()).then(|| names.join(" or "))
}
