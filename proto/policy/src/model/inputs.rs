//! What parts of a request an expression or a policy reads.
//!
//! The index is exact only if these lists are complete: it evaluates an expression once, ahead of
//! any request, when all that it reads is fixed.

use std::collections::HashSet;

use super::{Attribute, Child, Designator, Duties, Expr, Group, Live, Variable};
use crate::request::Entity;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Input<'a> {
    Action,
    Clock,
    Attribute(Entity, &'a str),
    /// The network's roles, which may change between requests.
    Roles,
    /// Whichever attributes the network's roles read.
    AnyAttribute(Entity),
}

fn visit_roles_of<'a>(entity: Entity, visit: &mut dyn FnMut(Input<'a>)) {
    visit(Input::Roles);
    match entity {
        Entity::Env => visit(Input::Clock),
        Entity::Item => {
            visit(Input::AnyAttribute(Entity::Item));
            visit(Input::AnyAttribute(Entity::Owner));
        }
        member => visit(Input::AnyAttribute(member)),
    }
}

impl Attribute {
    fn for_each_input<'a>(&'a self, visit: &mut dyn FnMut(Input<'a>)) {
        if self.is_network_roles() {
            visit_roles_of(self.entity, visit);
        } else {
            visit(Input::Attribute(self.entity, &self.name));
        }
    }
}

/// Most expressions have no variables, and so never need the set.
type SeenVariables<'a> = Option<HashSet<&'a Variable>>;

impl Expr {
    pub(crate) fn for_each_input<'a>(&'a self, visit: &mut dyn FnMut(Input<'a>)) {
        self.visit_inputs(&mut None, visit);
    }

    fn visit_inputs<'a>(&'a self, seen: &mut SeenVariables<'a>, visit: &mut dyn FnMut(Input<'a>)) {
        match self {
            Self::Literal(_) => {}
            Self::Attribute(attribute) | Self::Has(attribute) => attribute.for_each_input(visit),
            Self::Role(role) => visit_roles_of(role.entity, visit),
            Self::Clock(_) => visit(Input::Clock),
            Self::Action(_) => visit(Input::Action),
            Self::Designator(designator) => designator.for_each_input(visit),
            Self::Variable(variable) => {
                if seen.get_or_insert_default().insert(variable) {
                    variable.definition().visit_inputs(seen, visit);
                }
            }
            Self::Not(operand) => operand.visit_inputs(seen, visit),
            Self::All(operands) | Self::Any(operands) | Self::Apply(_, operands) => {
                operands
                    .iter()
                    .for_each(|operand| operand.visit_inputs(seen, visit));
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
        let mut seen = None;
        self.for_each_expr(&mut |expr| expr.visit_inputs(&mut seen, visit));
    }
}

impl Designator {
    fn for_each_input<'a>(&'a self, visit: &mut dyn FnMut(Input<'a>)) {
        let mut read = |entity, names: &[&'a str]| {
            names
                .iter()
                .for_each(|name| visit(Input::Attribute(entity, name)));
        };
        match &self.live {
            None => {}
            Some(Live::Attribute(attribute)) => attribute.for_each_input(visit),
            Some(Live::MemberId(member)) => read(*member, &["name", "org", &self.name.id]),
            Some(Live::ItemId) => {
                read(Entity::Item, &["name", &self.name.id]);
                read(Entity::Owner, &["name", "org"]);
            }
            Some(Live::Action) => visit(Input::Action),
            Some(Live::Clock(_)) => visit(Input::Clock),
        }
    }
}

impl Duties {
    fn for_each_expr<'a>(&'a self, visit: &mut dyn FnMut(&'a Expr)) {
        for duty in self.obligations.iter().chain(&self.advice) {
            duty.assignments.iter().for_each(|(_, expr)| visit(expr));
        }
    }
}
