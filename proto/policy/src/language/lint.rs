//! Finds what loads but is probably a mistake.

use super::lower::lower_block;
use super::spelling::misspellings;
use super::syntax::{BlockSyntax, FileSyntax, Operand, Predicate, Spanned, Test};
use super::view::ViewSyntax;
use crate::diagnostic::Problem;
use crate::logic::{Actions, dead_rules};
use crate::model::{Attribute, Combining, Effect};
use crate::number::COARSE;
use crate::request::{Action, Entity};
use crate::value::Value;

/// The types of the attributes that are built in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Type {
    Text,
    Number,
    Set,
}

pub(super) fn built_in(entity: Entity) -> &'static [(&'static str, Type)] {
    use Type::*;
    match entity {
        Entity::Subject | Entity::Owner => &[("name", Text), ("org", Text), ("roles", Set)],
        Entity::Host => &[
            ("name", Text),
            ("org", Text),
            ("roles", Set),
            ("free", Number),
            ("capacity", Number),
            ("used", Number),
        ],
        Entity::Item => &[
            ("name", Text),
            ("size", Number),
            ("version", Number),
            ("dataset", Text),
            ("roles", Set),
        ],
        Entity::Env => &[("roles", Set)],
    }
}

pub(super) fn lint(
    FileSyntax {
        blocks,
        declared,
        view,
        ..
    }: &FileSyntax,
) -> Vec<Problem> {
    let rules = blocks.iter().flat_map(|block| &block.rules);
    let tests: Vec<_> = rules
        .clone()
        .flat_map(|rule| rule.tests().into_iter().chain(rule.clause_tests()))
        .chain(declared.roles.tests())
        .chain(view.iter().flat_map(ViewSyntax::tests))
        .collect();
    let clauses = rules.flat_map(|rule| &rule.clauses);
    let mut problems = misspellings(&tests, clauses.flat_map(|clause| clause.attributes()));
    problems.extend(tests.iter().filter_map(|test| mistyped(test)));
    problems.extend(
        tests
            .iter()
            .flat_map(|test| test.operands())
            .filter_map(rounded),
    );
    problems.extend(blocks.iter().flat_map(rules_without_effect));
    problems
}

fn rules_without_effect(block: &BlockSyntax) -> Vec<Problem> {
    let nameable = Actions::such_that(|action| action != Action::Place);
    let mut problems = Vec::new();
    for (rule, cause) in dead_rules(&lower_block(block), nameable) {
        let (message, help) = cause.explain(block.combining);
        problems.push(
            Problem::new(block.rules[rule.origin.position - 1].effect.span, message).help(help),
        );
    }
    if block.combining == Combining::Unless(Effect::Deny) {
        let hopeful = block
            .rules
            .iter()
            .filter(|rule| rule.effect.node == Effect::Permit && rule.when.is_some())
            // There the condition chooses whom the clauses bind.
            .filter(|rule| rule.clauses.is_empty());
        problems.extend(hopeful.map(|rule| {
            Problem::new(rule.effect.span, "this condition restricts nothing: `permit-unless-deny` permits all that is not denied")
                .help("use `deny-overrides` to permit only what a rule names")
        }));
    }
    problems
}

/// A whole number of this size is never read as a float, so this one had a fraction.
fn rounded(operand: &Spanned<Operand>) -> Option<Problem> {
    let Operand::Literal(literal) = &operand.node else {
        return None;
    };
    let is_coarse = |value: &Value| matches!(value, Value::Decimal(it) if it.abs() >= COARSE);
    literal.members().iter().any(is_coarse).then(|| {
        Problem::new(operand.span, "a number this large loses its fraction")
            .help("write a whole number")
    })
}

/// A test of a built-in attribute against a literal that it can never be compared with, or equal.
fn mistyped(test: &Test) -> Option<Problem> {
    let (attribute, kind) = test.operands().find_map(typed_attribute)?;
    let (literal, span) = test.operands().find_map(|operand| match &operand.node {
        Operand::Literal(value) => Some((value, operand.span)),
        _ => None,
    })?;
    let Attribute { entity, name } = attribute;
    let members = literal.members();
    let none_is =
        |is_wanted: fn(&Value) -> bool| !members.is_empty() && !members.iter().any(is_wanted);
    let is_within = matches!(test.predicate, Predicate::Within(_));
    let is_searched = is_within
        || matches!(&test.predicate, Predicate::In(set) if typed_attribute(set).is_some());
    let is_set_equality = matches!(
        (&test.predicate, literal),
        (Predicate::Compare(..), Value::Set(_))
    );
    let is_qualified = |value: &Value| value.as_text().is_some_and(|text| text.contains('@'));

    let (fact, help) = match kind {
        Type::Set if !is_searched && !is_set_equality => {
            ("is a set", format!("write `\"...\" in {entity}.{name}`"))
        }
        Type::Text | Type::Number if is_set_equality => (
            "is a single value",
            "write `in` to test it against a set".to_owned(),
        ),
        Type::Number if none_is(Value::is_number) => (
            "is a number",
            "write the value without quotes, as in `10 MB`".to_owned(),
        ),
        Type::Text | Type::Set
            if none_is(|value| value.as_number().is_none() && value.as_bool().is_none()) =>
        {
            ("holds text", "put the value in double quotes".to_owned())
        }
        Type::Text
            if *entity != Entity::Item && &**name == "name" && members.iter().any(is_qualified) =>
        {
            (
                "has no `@organisation`",
                format!("test `{entity}.name` and `{entity}.org` separately"),
            )
        }
        _ => return None,
    };
    Some(
        Problem::new(
            span,
            format!("`{entity}.{name}` {fact}, so this can never match"),
        )
        .help(help),
    )
}

fn typed_attribute(operand: &Spanned<Operand>) -> Option<(&Attribute, Type)> {
    let Operand::Attribute(attribute) = &operand.node else {
        return None;
    };
    let &(_, kind) = built_in(attribute.entity)
        .iter()
        .find(|(name, _)| *name == &*attribute.name)?;
    Some((attribute, kind))
}
