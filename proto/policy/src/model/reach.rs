//! Which actions a policy could ever permit, judged by its targets alone.

use super::{Child, Combining, Effect, Expr, Group, Input};
use crate::request::Request;

impl Group {
    /// Only the action of `request` is read. Errs towards true.
    pub(crate) fn may_permit(&self, request: &Request) -> bool {
        let child_may = |child: &Child| match child {
            Child::Rule(rule) => rule.effect == Effect::Permit && may_hold(&rule.target, request),
            Child::Group(group) => group.may_permit(request),
        };
        may_hold(&self.target, request)
            && (self.combining == Combining::Unless(Effect::Deny)
                || self.children.iter().any(child_may))
    }
}

fn may_hold(target: &Expr, request: &Request) -> bool {
    match target {
        Expr::All(operands) => operands.iter().all(|operand| may_hold(operand, request)),
        Expr::Any(operands) => operands.iter().any(|operand| may_hold(operand, request)),
        test => {
            let (mut reads_action, mut reads_more) = (false, false);
            test.for_each_input(&mut |input| match input {
                Input::Action => reads_action = true,
                _ => reads_more = true,
            });
            !reads_action || reads_more || test.truth(request) != Ok(false)
        }
    }
}
