//! The policy language. Text is split into tokens, parsed into a syntax tree, checked, and only
//! then lowered to the core form.

mod check;
mod condition;
mod cursor;
mod lexer;
mod lint;
mod literal;
mod lower;
mod parser;
mod spelling;
mod syntax;

use std::collections::BTreeMap;

use crate::block::Block;
use crate::diagnostic::{Problem, Warning};
use crate::model::Expr;
use crate::policy::Policy;

pub(crate) fn load_policies(text: &str) -> Result<BTreeMap<Block, Policy>, Problem> {
    let blocks = parser::parse_blocks(text)?;
    check::check_blocks(&blocks)?;
    Ok(blocks
        .iter()
        .map(|block| (block.kind.node, Policy::new(lower::lower_block(block))))
        .collect())
}

pub(crate) fn load_filter(text: &str) -> Result<Expr, Problem> {
    let condition = condition::parse_filter(text)?;
    check::check_filter(&condition)?;
    Ok(lower::lower_condition(&condition))
}

/// Text that does not parse has an error instead, and so no warnings.
pub(crate) fn warnings(text: &str) -> Vec<Warning> {
    /// Locating one reads the text up to it, and nobody reads more than this.
    const MOST: usize = 100;
    let blocks = parser::parse_blocks(text).unwrap_or_default();
    let mut problems = lint::lint(&blocks);
    problems.sort_by_key(|problem| problem.span.start);
    problems
        .into_iter()
        .take(MOST)
        .map(|problem| problem.into_warning(text))
        .collect()
}
