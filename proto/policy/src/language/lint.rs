//! Finds what loads but is probably a mistake.

use super::syntax::{BlockSyntax, Operand};
use crate::diagnostic::Problem;
use crate::request::Entity;
use crate::suggest::closest;

pub(super) fn lint(blocks: &[BlockSyntax]) -> Vec<Problem> {
    let tests = blocks
        .iter()
        .flat_map(|block| &block.rules)
        .flat_map(|rule| rule.tests());
    let mut problems = Vec::new();
    for operand in tests.flat_map(|test| test.operands()) {
        if let Operand::Attribute(attribute) = &operand.node
            && let Some(meant) =
                closest(&attribute.name, built_in(attribute.entity).iter().copied())
            && meant != &*attribute.name
        {
            let message = format!("`{}.{}` looks misspelt", attribute.entity, attribute.name);
            problems
                .push(Problem::new(operand.span, message).help(format!("did you mean `{meant}`?")));
        }
    }
    problems
}

fn built_in(entity: Entity) -> &'static [&'static str] {
    match entity {
        Entity::Subject | Entity::Owner => &["name", "org", "roles"],
        Entity::Host => &["name", "org", "roles", "free", "capacity", "used"],
        Entity::Item => &["name", "size", "version"],
        Entity::Env => &[],
    }
}
