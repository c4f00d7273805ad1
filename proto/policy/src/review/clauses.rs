//! What `require` and `while` ask of a request, apart from the ledger.

use crate::model::Expr;
use crate::usage::{Proviso, Requirement, RuleClauses};

/// True where some state of the ledger would meet a rule's conditions.
pub(super) fn condition_of(rule: &RuleClauses) -> Expr {
    Expr::all(rule.clauses.iter().map(|clause| match &clause.requirement {
        Requirement::Condition { proviso, .. } => without_ledger(proviso),
        _ => Expr::TRUE,
    }))
}

fn without_ledger(proviso: &Proviso) -> Expr {
    match proviso {
        Proviso::Plain(condition) => condition.clone(),
        Proviso::Compare(..) => Expr::TRUE,
        Proviso::All(operands) => Expr::all(operands.iter().map(without_ledger)),
        Proviso::Any(operands) => Expr::any(operands.iter().map(without_ledger)),
    }
}
