//! Obligations and advice.

use super::expression::{EXPRESSIONS, Scope};
use super::findings::Refusal;
use super::identifiers::{data_type, effect};
use super::xml::{Element, at_most_one};
use crate::model::{Duties, DutyExpr, Expr};
use crate::value::Value;

pub(super) const DUTY_LISTS: [&str; 3] =
    ["Obligations", "ObligationExpressions", "AdviceExpressions"];

impl<'a> Scope<'_, 'a> {
    /// Those among the children of a rule, a policy or a policy set.
    pub(super) fn duties(&mut self, children: &[Element<'a>]) -> Result<Duties, Refusal> {
        let mut duties = Duties::default();
        if let Some(list) = at_most_one(children, &["Obligations", "ObligationExpressions"])? {
            for duty in list.children(&["ObligationExpression", "Obligation"])? {
                let duty = self.duty(duty, "ObligationId", "FulfillOn")?;
                duties.obligations.push(duty);
            }
        }
        if let Some(list) = at_most_one(children, &["AdviceExpressions"])? {
            for duty in list.children(&["AdviceExpression"])? {
                duties
                    .advice
                    .push(self.duty(duty, "AdviceId", "AppliesTo")?);
            }
        }
        Ok(duties)
    }

    fn duty(&mut self, duty: Element<'a>, id: &str, due_on: &str) -> Result<DutyExpr, Refusal> {
        self.loader.is_metered = true;
        let mut assignments = Vec::new();
        for part in duty.children(&["AttributeAssignmentExpression", "AttributeAssignment"])? {
            assignments.push((
                part.required("AttributeId")?.to_owned(),
                self.assigned(part)?,
            ));
        }
        Ok(DutyExpr {
            id: duty.required(id)?.to_owned(),
            effect: effect(duty, due_on)?,
            assignments,
        })
    }

    fn assigned(&mut self, assignment: Element<'a>) -> Result<Expr, Refusal> {
        // Before 3.0 an assignment is itself a literal.
        let element = if assignment.name() == "AttributeAssignment" && !assignment.has_elements() {
            assignment
        } else {
            assignment.only_child(&EXPRESSIONS)?
        };
        // A literal is only handed on, so it may be of any type.
        if matches!(element.name(), "AttributeAssignment" | "AttributeValue")
            && let Some(uri) = element.attribute("DataType")
            && data_type(uri).is_none()
            && let Some(foreign) = Value::from_xacml(uri, &element.text())
        {
            return Ok(Expr::Literal(foreign));
        }
        Ok(self.expression(element, 1)?.expr)
    }
}
