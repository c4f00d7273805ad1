//! Refuses clauses, and mutable attributes, in places where they cannot be enforced.

use super::quantity::MAX_NAME_BYTES;
use super::syntax::{BlockSyntax, ClauseKind, ClauseSyntax, Operand, Predicate, RuleSyntax, Test};
use crate::block::Block;
use crate::diagnostic::Problem;
use crate::model::Effect;
use crate::request::{Action, Entity};
use crate::usage::Measure;

/// In one file. Under `deny-overrides` they may all bind one use.
const MAX_CLAUSES: usize = 256;

pub(super) fn check_clauses(blocks: &[BlockSyntax]) -> Result<(), Problem> {
    let mut count = 0;
    for block in blocks {
        for rule in &block.rules {
            for clause in &rule.clauses {
                count += 1;
                if count > MAX_CLAUSES {
                    let message = format!("a policy may have at most {MAX_CLAUSES} clauses");
                    return Err(Problem::new(clause.span, message)
                        .help("merge rules, and count their uses apart with `by`"));
                }
                check_rule(rule, clause)?;
                check_block(block.kind.node, clause)?;
            }
        }
    }
    Ok(())
}

fn check_rule(rule: &RuleSyntax, clause: &ClauseSyntax) -> Result<(), Problem> {
    let only_lists = !rule.actions.is_empty()
        && rule
            .actions
            .iter()
            .all(|action| action.node == Action::List);
    if rule.effect.node == Effect::Deny {
        Err(Problem::new(clause.span, "a `deny` takes no clauses")
            .help("put it on the `permit` that it should restrict"))
    } else if only_lists {
        Err(Problem::new(clause.span, "clauses do not bind listing")
            .help("put it on a rule that permits `get` or `put`"))
    } else if rule
        .name
        .as_ref()
        .is_some_and(|name| name.len() > MAX_NAME_BYTES)
    {
        Err(Problem::new(
            rule.effect.span,
            "this name is too long for a rule with clauses",
        )
        .help(format!("use at most {MAX_NAME_BYTES} bytes")))
    } else {
        Ok(())
    }
}

fn check_block(block: Block, clause: &ClauseSyntax) -> Result<(), Problem> {
    let stored_by = match &clause.kind {
        ClauseKind::Limit {
            measure: Measure::Stored,
            by,
            ..
        } => Some(by),
        _ => None,
    };
    let refuse = |message: &str, help| Err(Problem::new(clause.span, message).help(help));
    match (block, stored_by) {
        (Block::Access | Block::Serving, None) => Ok(()),
        (Block::Access | Block::Serving, Some(_)) => refuse(
            "a limit on what is stored belongs to `hosting`",
            "to limit transfers, write `limit 1 GB per day`",
        ),
        (Block::Hosting, None) => refuse(
            "`hosting` takes only limits on what is stored",
            "write `limit 500 MB stored by owner`, or move this to `serving`",
        ),
        (Block::Hosting, Some(keys)) => {
            let mut keys = keys.iter();
            match keys.find(|key| !matches!(key.node.entity(), Entity::Owner | Entity::Item)) {
                Some(key) => Err(Problem::new(
                    key.span,
                    "what is stored cannot be counted by this",
                )
                .help("use `owner`, `item` or an attribute of theirs")),
                None => Ok(()),
            }
        }
        (Block::Placement | Block::Sources | Block::Offline, _) => refuse(
            &format!("rules in `{block}` take no clauses"),
            "put conditions in `when`; clauses belong to `access`, `serving` and `hosting`",
        ),
    }
}

/// For `when` and for searches, which are decided without the ledger.
pub(super) fn refuse_mutables(test: &Test) -> Result<(), Problem> {
    match test.mutable() {
        Some(operand) => Err(
            Problem::new(operand.span, "a mutable attribute cannot be read here")
                .help("test it in a `require` or `while` clause of a `permit`"),
        ),
        None => Ok(()),
    }
}

pub(super) fn check_mutables_are_compared(test: &Test) -> Result<(), Problem> {
    let Some(mutable) = test.mutable() else {
        return Ok(());
    };
    if !matches!(test.predicate, Predicate::Compare(..)) {
        return Err(
            Problem::new(mutable.span, "a mutable attribute can only be compared")
                .help("use `==`, `!=`, `<`, `<=`, `>` or `>=`"),
        );
    }
    let misfit = test.operands().find(|operand| match &operand.node {
        Operand::Literal(value) => !value.is_number(),
        Operand::Env(_) => true,
        Operand::Attribute(_) | Operand::Ledger(_) => false,
    });
    match misfit {
        Some(other) => Err(Problem::new(
            other.span,
            "a mutable attribute is a whole number, and this is not a number",
        )
        .help("compare it with a number, a size or an attribute")),
        None => Ok(()),
    }
}
