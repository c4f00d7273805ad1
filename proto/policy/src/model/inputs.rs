//! What parts of a request an expression or a policy reads.
//!
//! The index is exact only if these lists are complete: it evaluates an expression once, ahead of
//! any request, when all that it reads is fixed.

use super::{Child, Duties, Expr, Group};
use crate::request::Entity;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Input<'a> {
    Action,
    Clock,
    Attribute(Entity, &'a str),
}

impl Expr {
    pub(crate) fn for_each_input<'a>(&'a self, visit: &mut dyn FnMut(Input<'a>)) {
        match self {
            Self::Literal(_) => {}
            Self::Attribute(attribute) | Self::Has(attribute) => {
                visit(Input::Attribute(attribute.entity, &attribute.name));
            }
            Self::Clock(_) => visit(Input::Clock),
            Self::Action(_) => visit(Input::Action),
            Self::Not(operand) => operand.for_each_input(visit),
            Self::All(operands) | Self::Any(operands) | Self::Apply(_, operands) => {
                operands
                    .iter()
                    .for_each(|operand| operand.for_each_input(visit));
            }
        }
    }

    /// Visits the operands of `not`, `and` and `or`, at any depth.
    pub(crate) fn for_each_test<'a>(&'a self, visit: &mut dyn FnMut(&'a Expr)) {
        match self {
            Self::Not(operand) => operand.for_each_test(visit),
            Self::All(operands) | Self::Any(operands) => operands
                .iter()
                .for_each(|operand| operand.for_each_test(visit)),
            test => visit(test),
        }
    }
}

impl Group {
    /// Visits every target, condition and assignment.
    pub(crate) fn for_each_expr<'a>(&'a self, visit: &mut dyn FnMut(&'a Expr)) {
        visit(&self.target);
        self.duties.for_each_expr(visit);
        for child in &self.children {
            match child {
                Child::Group(group) => group.for_each_expr(visit),
                Child::Rule(rule) => {
                    visit(&rule.target);
                    visit(&rule.condition);
                    rule.duties.for_each_expr(visit);
                }
            }
        }
    }

    pub(crate) fn for_each_input<'a>(&'a self, visit: &mut dyn FnMut(Input<'a>)) {
        self.for_each_expr(&mut |expr| expr.for_each_input(visit));
    }
}

impl Duties {
    fn for_each_expr<'a>(&'a self, visit: &mut dyn FnMut(&'a Expr)) {
        for duty in self.obligations.iter().chain(&self.advice) {
            duty.assignments.iter().for_each(|(_, expr)| visit(expr));
        }
    }
}
