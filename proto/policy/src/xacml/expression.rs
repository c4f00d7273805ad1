//! Literals, designators and variables, each with its type.

use std::collections::HashMap;
use std::sync::Arc;

use super::identifiers::declared_type;
use super::loader::{Loader, Refusal};
use super::mapping::{implied_category, live};
use super::signatures::Type;
use super::xml::Element;
use crate::diagnostic::Problem;
use crate::model::{AttributeName, Designator, Expr, Variable};
use crate::suggest::closest;

/// Of expressions, through variables too. Loading and deciding both recurse.
const MAX_DEPTH: usize = 200;

pub(super) const EXPRESSIONS: [&str; 8] = [
    "Apply",
    "AttributeValue",
    "AttributeDesignator",
    "VariableReference",
    "SubjectAttributeDesignator",
    "ResourceAttributeDesignator",
    "ActionAttributeDesignator",
    "EnvironmentAttributeDesignator",
];

/// An expression whose type is known.
#[derive(Clone)]
pub(super) struct Checked<'a> {
    pub(super) expr: Expr,
    pub(super) of_type: Type,
    pub(super) element: Element<'a>,
    /// The levels below this one.
    pub(super) height: usize,
}

impl<'a> Checked<'a> {
    fn leaf(element: Element<'a>, expr: Expr, of_type: Type) -> Self {
        Self {
            expr,
            of_type,
            element,
            height: 0,
        }
    }
}

enum Definition<'a> {
    Unread(Element<'a>),
    BeingRead,
    Read(Checked<'a>),
}

/// One policy, whose variables are its own.
pub(super) struct Scope<'l, 'a> {
    pub(super) loader: &'l mut Loader<'a>,
    variables: HashMap<&'a str, Definition<'a>>,
}

impl<'l, 'a> Scope<'l, 'a> {
    /// Takes the policy's children, since a variable may be used before it is defined.
    pub(super) fn new(
        loader: &'l mut Loader<'a>,
        children: &[Element<'a>],
    ) -> Result<Self, Problem> {
        let mut variables = HashMap::new();
        for definition in definitions(children) {
            let id = definition.required("VariableId")?;
            if variables
                .insert(id, Definition::Unread(definition))
                .is_some()
            {
                let message = format!("the variable `{id}` is defined twice");
                return Err(definition.problem(message).help("rename one"));
            }
        }
        Ok(Self { loader, variables })
    }

    /// Also those that nothing uses.
    pub(super) fn check_variables(&mut self, children: &[Element<'a>]) -> Result<(), Refusal> {
        definitions(children).try_for_each(|definition| self.variable(definition, 1).map(drop))
    }

    pub(super) fn condition(&mut self, element: Element<'a>) -> Result<Expr, Refusal> {
        let condition = self.expression(element, 1)?;
        if condition.of_type != Type::BOOLEAN {
            let message = format!(
                "a condition must be a boolean, but this is {}",
                condition.of_type
            );
            let help = "compare it with something";
            return Err(Refusal::type_error(element.problem(message).help(help)));
        }
        Ok(condition.expr)
    }

    pub(super) fn expression(
        &mut self,
        element: Element<'a>,
        depth: usize,
    ) -> Result<Checked<'a>, Refusal> {
        check_depth(element, depth)?;
        match element.name() {
            "Apply" | "Condition" => self.apply(element, depth),
            "VariableReference" => self.variable(element, depth),
            "AttributeValue" | "AttributeAssignment" => literal(element),
            _ => self.designator(element),
        }
    }

    fn variable(&mut self, reference: Element<'a>, depth: usize) -> Result<Checked<'a>, Refusal> {
        let id = reference.required("VariableId")?;
        let mut checked = match self.variables.get(id) {
            Some(Definition::Read(checked)) => checked.clone(),
            Some(&Definition::Unread(definition)) => {
                self.variables.insert(id, Definition::BeingRead);
                let mut checked =
                    self.expression(definition.only_child(&EXPRESSIONS)?, depth + 1)?;
                checked.expr = Expr::Variable(Variable::new(checked.expr));
                checked.height += 1;
                self.variables.insert(id, Definition::Read(checked.clone()));
                checked
            }
            Some(Definition::BeingRead) | None => return Err(self.unusable(reference, id)),
        };
        check_depth(reference, depth + checked.height)?;
        self.loader.is_metered = true;
        checked.element = reference;
        Ok(checked)
    }

    fn unusable(&self, reference: Element, id: &str) -> Refusal {
        let (fault, help) = match closest(id, self.variables.keys().copied()) {
            _ if self.variables.contains_key(id) => ("depends on itself", "break the cycle".into()),
            Some(meant) => ("is not defined", format!("did you mean `{meant}`?")),
            None => (
                "is not defined",
                "add a `VariableDefinition` to this policy".into(),
            ),
        };
        let message = format!("the variable `{id}` {fault}");
        reference.problem(message).help(help).into()
    }

    fn designator(&mut self, element: Element<'a>) -> Result<Checked<'a>, Refusal> {
        let implied = implied_category(element.name().trim_end_matches("AttributeDesignator"));
        element.children(&[])?;
        element.check_attributes(&[
            "AttributeId",
            "Category",
            "DataType",
            "Issuer",
            "MustBePresent",
            "SubjectCategory",
        ])?;
        let named = element.optional_identifier("SubjectCategory");
        let category = match (named, implied) {
            (Some(named), _) => named,
            (None, Some(implied)) if element.attribute("Category").is_none() => implied.into(),
            (None, _) => element.identifier("Category")?,
        };
        let id = element.identifier("AttributeId")?;
        let name = AttributeName { category, id };
        let issuer = element.optional_identifier("Issuer");
        let live = live(&name).filter(|_| issuer.is_none());
        if live.is_none() {
            let help = match issuer {
                Some(_) => "remove `Issuer`: the network's attributes have none",
                None => "check its category and id against the manual's page on XACML",
            };
            let message = format!("no request on the network has this `{}`", name.id);
            self.loader.warn(element.problem(message).help(help));
        }
        let data_type = declared_type(element)?;
        let expr = Expr::Designator(Arc::new(Designator {
            name,
            issuer,
            data_type,
            must_be_present: element.flag("MustBePresent")?,
            live,
        }));
        Ok(Checked::leaf(element, expr, Type::Bag(data_type)))
    }
}

fn definitions<'a>(children: &[Element<'a>]) -> impl Iterator<Item = Element<'a>> {
    let children = children.iter().copied();
    children.filter(|child| child.name() == "VariableDefinition")
}

fn literal(element: Element) -> Result<Checked, Refusal> {
    let data_type = declared_type(element)?;
    element.children(&[])?;
    let text = element.text();
    let value = data_type.parse(&text).ok_or_else(|| {
        let message = format!("`{}` is not a valid `{}`", text.trim(), data_type.name());
        let help = format!("write one like `{}`", data_type.example());
        element.problem(message).help(help)
    })?;
    Ok(Checked::leaf(
        element,
        Expr::Literal(value),
        Type::One(data_type),
    ))
}

fn check_depth(element: Element, depth: usize) -> Result<(), Problem> {
    if depth > MAX_DEPTH {
        let message = format!("expressions are nested more than {MAX_DEPTH} deep");
        let help = "give one `and` or `or` many operands instead of nesting them";
        return Err(element.problem(message).help(help));
    }
    Ok(())
}
