//! Lowers checked clauses to their core form, and looks up what they name.

use std::collections::BTreeSet;

use super::declaration::Declarations;
use super::lower::{lower_operand, lower_test, origin};
use super::syntax::{
    BlockSyntax, ClauseKind, Condition, Operand, Predicate, RuleSyntax, Spanned, Test,
};
use crate::block::Block;
use crate::diagnostic::Problem;
use crate::model::Expr;
use crate::usage::{
    Key, Measure, Proviso, Requirement, RuleClauses, Side, Unit, WrittenClause, fingerprint,
};

pub(super) fn lower_clauses(
    block: &BlockSyntax,
    declared: &Declarations,
) -> Result<Vec<RuleClauses>, Problem> {
    let mut lowered = Vec::new();
    for (rule, position) in block.rules.iter().zip(1..) {
        if rule.clauses.is_empty() {
            continue;
        }
        let rule_id = rule_id(block.kind.node, rule);
        let clauses = rule.clauses.iter().map(|clause| {
            Ok(WrittenClause {
                text: clause.text.clone(),
                requirement: requirement(&clause.kind, &rule_id, declared)?,
            })
        });
        lowered.push(RuleClauses {
            origin: origin(rule, position),
            clauses: clauses.collect::<Result<_, Problem>>()?,
        });
    }
    Ok(lowered)
}

/// Leaves out the rule's place and layout, so that editing a file around it keeps its counts.
fn rule_id(block: Block, rule: &RuleSyntax) -> String {
    if let Some(name) = &rule.name {
        return fingerprint([block.name(), "named", name]);
    }
    let actions: BTreeSet<_> = rule
        .actions
        .iter()
        .map(|action| action.node.name())
        .collect();
    let parts = [block.name()].into_iter().chain(actions);
    fingerprint(parts.chain([&*rule.when_fingerprint]))
}

fn counter_id(rule_id: &str, measure: &Measure, by: &[Key]) -> String {
    let kind = match measure {
        Measure::Quota(Unit::Bytes, period) => format!("bytes per {}", period.spelling()),
        Measure::Quota(Unit::Uses, period) => format!("uses per {}", period.spelling()),
        Measure::Seats { .. } => "at once".to_owned(),
        Measure::Stored => "stored".to_owned(),
    };
    fingerprint(
        [rule_id.to_owned(), kind]
            .into_iter()
            .chain(by.iter().map(Key::spelling)),
    )
}

fn requirement(
    clause: &ClauseKind,
    rule_id: &str,
    declared: &Declarations,
) -> Result<Requirement, Problem> {
    Ok(match clause {
        ClauseKind::Condition { condition, ongoing } => Requirement::Condition {
            proviso: proviso(condition, false, declared)?,
            ongoing: *ongoing,
        },
        ClauseKind::Limit { most, measure, by } => {
            let by: Vec<_> = by.iter().map(|key| key.node.clone()).collect();
            Requirement::Limit {
                id: counter_id(rule_id, measure, &by),
                by,
                most: *most,
                measure: measure.clone(),
            }
        }
        ClauseKind::Accept(terms) => Requirement::Accept {
            name: terms.node.clone(),
            text: declared.text_of(terms)?,
        },
        ClauseKind::Keep { name, every_millis } => Requirement::Keep {
            name: name.clone(),
            every_millis: *every_millis,
        },
        ClauseKind::Update {
            target,
            operator,
            amount,
            moment,
        } => Requirement::Update {
            variable: declared.variable(&target.node, target.span)?,
            operator: *operator,
            amount: amount.node.clone(),
            moment: *moment,
        },
    })
}

fn proviso(
    condition: &Condition,
    negated: bool,
    declared: &Declarations,
) -> Result<Proviso, Problem> {
    let (operands, is_all) = match condition {
        Condition::Test(test) => return test_proviso(test, negated, declared),
        Condition::Not(operand) => return proviso(operand, !negated, declared),
        Condition::And(operands) => (operands, !negated),
        Condition::Or(operands) => (operands, negated),
    };
    let operands = operands
        .iter()
        .map(|operand| proviso(operand, negated, declared));
    let join = if is_all { Proviso::All } else { Proviso::Any };
    operands.collect::<Result<_, _>>().map(join)
}

fn test_proviso(test: &Test, negated: bool, declared: &Declarations) -> Result<Proviso, Problem> {
    let side = |operand: &Spanned<Operand>| match &operand.node {
        Operand::Ledger(mutable) => declared.variable(mutable, operand.span).map(Side::Ledger),
        _ => Ok(Side::Plain(lower_operand(test, operand))),
    };
    Ok(match &test.predicate {
        Predicate::Compare(comparison, other) if test.mutable().is_some() => {
            let comparison = if negated {
                comparison.opposite()
            } else {
                *comparison
            };
            Proviso::Compare(side(&test.operand)?, comparison, side(other)?)
        }
        _ if negated => Proviso::Plain(Expr::Not(Box::new(lower_test(test)))),
        _ => Proviso::Plain(lower_test(test)),
    })
}
