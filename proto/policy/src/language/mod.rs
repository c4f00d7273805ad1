//! The policy language. Text is split into tokens, parsed into a syntax tree, checked, and only
//! then lowered to the core form.

mod card_rules;
mod check;
mod check_clauses;
mod clause;
mod condition;
mod cursor;
mod declaration;
mod lexer;
mod lint;
mod literal;
mod lower;
mod lower_clauses;
mod outline;
mod parser;
mod quantity;
mod role;
pub mod sharing;
mod spelling;
mod syntax;
mod view;

use std::collections::{BTreeMap, BTreeSet};

pub use self::outline::Outline;
use self::syntax::FileSyntax;
use self::view::ViewSyntax;
use crate::block::Block;
use crate::diagnostic::{Problem, Warning};
use crate::model::Expr;
use crate::policy::Policy;
use crate::roles::Roles;
use crate::usage::{Variable, Walls};
use crate::view::View;

/// What a file in the policy language holds.
pub(crate) struct Loaded {
    pub(crate) policies: BTreeMap<Block, Policy>,
    pub(crate) walls: Walls,
    pub(crate) roles: Roles,
    pub(crate) view: Option<View>,
    pub(crate) mutables: Vec<Variable>,
    pub(crate) features: BTreeSet<String>,
}

pub(crate) fn load(text: &str) -> Result<Loaded, Problem> {
    let FileSyntax {
        blocks,
        declared,
        view,
        ..
    } = parser::parse_file(text)?;
    check::check_blocks(&blocks)?;
    check_clauses::check_clauses(&blocks)?;
    let mut policies = BTreeMap::new();
    for block in &blocks {
        let clauses = lower_clauses::lower_clauses(block, &declared)?;
        policies.insert(
            block.kind.node,
            Policy::with_clauses(lower::lower_block(block), clauses),
        );
    }
    Ok(Loaded {
        policies,
        walls: declared.walls,
        roles: declared.roles.finish()?,
        view: view.map(ViewSyntax::lower).transpose()?,
        mutables: declared.mutables,
        features: declared.features,
    })
}

pub(crate) fn load_filter(text: &str) -> Result<Expr, Problem> {
    let condition = condition::parse_filter(text)?;
    check::check_condition(&condition, check::Place::Search)?;
    Ok(lower::lower_condition(&condition))
}

/// Text that does not parse has an error instead, and so no warnings.
pub(crate) fn warnings(text: &str) -> Vec<Warning> {
    /// Locating one reads the text up to it, and nobody reads more than this.
    const MOST: usize = 100;
    let file = parser::parse_file(text).unwrap_or_default();
    let mut problems = lint::lint(&file);
    problems.extend(file.declared.roles.misspelt());
    problems.extend(file.declared.misspelt_datasets());
    problems.sort_by_key(|problem| problem.span.start);
    problems
        .into_iter()
        .take(MOST)
        .map(|problem| problem.into_warning(text))
        .collect()
}
