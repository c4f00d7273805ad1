//! Lowers a checked syntax tree to the core form. Nothing can fail here.

use super::syntax::{BlockSyntax, Condition, Operand, Predicate, RuleSyntax, Spanned, Test};
use crate::model::{
    Attribute, Child, Clock, Comparison, Duties, Expr, Function, Group, Rule, Zone, meaning,
};
use crate::outcome::RuleRef;
use crate::request::Entity;
use crate::value::Value;

pub(super) fn lower_block(block: &BlockSyntax) -> Group {
    let rules = block
        .rules
        .iter()
        .zip(1..)
        .map(|(rule, position)| lower_rule(rule, position));
    Group {
        target: Expr::TRUE,
        combining: block.combining,
        children: rules.map(|rule| Child::Rule(Box::new(rule))).collect(),
        duties: Duties::default(),
        traits: Default::default(),
    }
}

fn lower_rule(rule: &RuleSyntax, position: usize) -> Rule {
    let actions = rule.actions.iter().map(|action| Expr::Action(action.node));
    let actions = (!rule.actions.is_empty()).then(|| Expr::any(actions));
    Rule {
        effect: rule.effect.node,
        // `only-one-applicable` looks at targets alone, and must count `when` too.
        target: Expr::all(
            actions
                .into_iter()
                .chain(rule.when.as_ref().map(lower_condition)),
        ),
        condition: Expr::TRUE,
        duties: Duties::default(),
        origin: origin(rule, position),
    }
}

pub(super) fn origin(rule: &RuleSyntax, position: usize) -> RuleRef {
    RuleRef {
        name: rule.name.clone(),
        position,
        line: rule.line,
    }
}

pub(super) fn lower_condition(condition: &Condition) -> Expr {
    match condition {
        Condition::Test(test) => lower_test(test),
        Condition::Not(operand) => Expr::Not(Box::new(lower_condition(operand))),
        Condition::And(operands) => Expr::all(operands.iter().map(lower_condition)),
        Condition::Or(operands) => Expr::any(operands.iter().map(lower_condition)),
    }
}

pub(super) fn lower_operand(test: &Test, operand: &Spanned<Operand>) -> Expr {
    match &operand.node {
        Operand::Literal(value) => Expr::Literal(value.clone()),
        Operand::Attribute(attribute) => Expr::Attribute(attribute.clone()),
        &Operand::Env(reading) => {
            let zone = test
                .zone
                .as_ref()
                .map_or(Zone::UTC, |zone| zone.node.clone());
            Expr::Clock(Clock { reading, zone })
        }
        // No request holds it, so outside a guard it is unknown.
        Operand::Ledger(mutable) => Expr::Attribute(Attribute {
            entity: Entity::Env,
            name: mutable.name.clone(),
        }),
    }
}

pub(super) fn lower_test(test: &Test) -> Expr {
    if let Some(role) = test.named_role() {
        return Expr::Role(role);
    }
    let lower = |operand: &Spanned<Operand>| lower_operand(test, operand);
    let against =
        |function, other| Expr::Apply(function, [lower(&test.operand), lower(other)].into());
    match &test.predicate {
        Predicate::IsTrue => lower(&test.operand),
        Predicate::Has => match &test.operand.node {
            Operand::Attribute(attribute) => Expr::Has(attribute.clone()),
            Operand::Env(_) | Operand::Literal(_) | Operand::Ledger(_) => Expr::TRUE,
        },
        Predicate::Compare(how, other) => against(comparing(*how, &test.operand, other), other),
        Predicate::In(set) => against(Function::In, set),
        Predicate::Like(pattern) => Expr::Apply(
            Function::Like(pattern.clone()),
            [lower(&test.operand)].into(),
        ),
        Predicate::Within(whole) => against(Function::Within, whole),
        Predicate::InRange(start, end) => {
            let bounds = [
                against(comparing(Comparison::AtLeast, &test.operand, start), start),
                against(comparing(Comparison::Less, &test.operand, end), end),
            ];
            if wraps_past_midnight(&start.node, &end.node) {
                Expr::any(bounds)
            } else {
                Expr::all(bounds)
            }
        }
    }
}

/// A literal says how the other side is read. One in quotes asks for that very spelling, unless it
/// is a bound that spells a date, a duration or the like.
fn comparing(how: Comparison, left: &Spanned<Operand>, right: &Spanned<Operand>) -> Function {
    let leaves_it_open = |operand: &Spanned<Operand>| match &operand.node {
        Operand::Attribute(_) => true,
        Operand::Literal(value) => how.needs_order() && meaning::has_meaning(value),
        Operand::Env(_) | Operand::Ledger(_) => false,
    };
    match leaves_it_open(left) && leaves_it_open(right) {
        true => Function::CompareMeanings(how),
        false => Function::Compare(how),
    }
}

fn wraps_past_midnight(start: &Operand, end: &Operand) -> bool {
    matches!((start, end), (Operand::Literal(Value::Time(start)), Operand::Literal(Value::Time(end))) if end <= start)
}
