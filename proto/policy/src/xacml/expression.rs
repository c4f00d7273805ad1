//! Literals, designators and variables, each with its type.

use std::collections::HashMap;
use std::sync::Arc;

use super::findings::Refusal;
use super::hl7;
use super::identifiers::declared_type;
use super::loader::Loader;
use super::mapping::{category_in, implied_category, live};
use super::signatures::Type;
use super::spelling::value_meant;
use super::xml::Element;
use crate::datatype::DataType;
use crate::diagnostic::Problem;
use crate::model::{AttributeName, Designator, Expr, Variable};
use crate::suggest::closest;
use crate::value::Value;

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
    pub(super) fn leaf(element: Element<'a>, expr: Expr, of_type: Type) -> Self {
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
            "Apply" | "Condition" => {
                // Converting an operand adds a level that is not written.
                let call = self.apply(element, depth)?;
                check_depth(element, depth + call.height)?;
                Ok(call)
            }
            "VariableReference" => self.variable(element, depth),
            "AttributeValue" | "AttributeAssignment" => self.literal(element),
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
        element.children(&[])?;
        self.check_designator(element)?;
        let (category, id) = (self.category(element)?, element.identifier("AttributeId")?);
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
        let data_type = declared_type(element, &mut self.loader.departures)?;
        let expr = Expr::Designator(Arc::new(Designator {
            name,
            issuer,
            data_type,
            must_be_present: self.must_be_present(element)?,
            live,
        }));
        Ok(Checked::leaf(element, expr, Type::Bag(data_type)))
    }

    fn check_designator(&mut self, designator: Element) -> Result<(), Problem> {
        const SELECTORS_OWN: &str = "ContextSelectorId";
        let mut allowed = vec![
            "AttributeId",
            "Category",
            "DataType",
            "Issuer",
            "MustBePresent",
            "SubjectCategory",
        ];
        if designator.attribute(SELECTORS_OWN) == Some("") {
            let message = format!("an empty `{SELECTORS_OWN}` on a designator is ignored");
            let at = designator.span_of(SELECTORS_OWN);
            self.loader.departures.note(at, message, "remove it");
            allowed.push(SELECTORS_OWN);
        }
        designator.check_attributes(&allowed)
    }

    fn category(&mut self, designator: Element) -> Result<Arc<str>, Problem> {
        let implied = implied_category(designator.name().trim_end_matches("AttributeDesignator"));
        let named = (designator.optional_identifier("SubjectCategory"))
            .or_else(|| designator.optional_identifier("Category"));
        if let Some(category) = named.or(implied.map(Arc::from)) {
            return Ok(category);
        }
        // To guess at any other id's would let a request slip past a deny.
        let id = designator.required("AttributeId")?;
        let Some(category) = category_in(id) else {
            return designator.identifier("Category");
        };
        let message = format!("`{id}` has no `Category`, and is sought in `{category}`");
        let help = "add Category=\"...\"";
        self.loader
            .departures
            .note(designator.span(), message, help);
        Ok(category.into())
    }

    fn must_be_present(&mut self, designator: Element) -> Result<bool, Problem> {
        const FLAG: &str = "MustBePresent";
        designator.flag(FLAG).or_else(|problem| {
            let meant = value_meant(DataType::Boolean, designator.required(FLAG)?);
            let (value, spelling) = meant.ok_or(problem)?;
            self.loader
                .departures
                .note_misspelt(designator, FLAG, &spelling);
            Ok(value == Value::Bool(true))
        })
    }

    fn literal(&mut self, element: Element<'a>) -> Result<Checked<'a>, Refusal> {
        let data_type = declared_type(element, &mut self.loader.departures)?;
        let value = match hl7::data_type(data_type.uri()) {
            Some(of_hl7) => hl7::value(of_hl7, element).ok_or_else(|| {
                let parts = of_hl7.example().replace('|', "` and `");
                let help = format!("put one element in it, with `{parts}`");
                element.problem("this is not a valid HL7 value").help(help)
            })?,
            None => self.value(element, data_type)?,
        };
        Ok(Checked::leaf(
            element,
            Expr::Literal(value),
            Type::One(data_type),
        ))
    }

    fn value(&mut self, literal: Element, data_type: DataType) -> Result<Value, Problem> {
        literal.children(&[])?;
        let text = literal.text();
        if let Some(value) = data_type.parse(&text) {
            return Ok(value);
        }
        let message = format!("`{}` is not a valid `{}`", text.trim(), data_type.name());
        let Some((value, spelling)) = value_meant(data_type, &text) else {
            let help = format!("write one like `{}`", data_type.example());
            return Err(literal.problem(message).help(help));
        };
        let message = format!("{message}, and is read as `{spelling}`");
        self.loader
            .departures
            .note(literal.span(), message, "write it so");
        Ok(value)
    }
}

fn definitions<'a>(children: &[Element<'a>]) -> impl Iterator<Item = Element<'a>> {
    let children = children.iter().copied();
    children.filter(|child| child.name() == "VariableDefinition")
}

fn check_depth(element: Element, depth: usize) -> Result<(), Problem> {
    if depth > MAX_DEPTH {
        let message = format!("expressions are nested more than {MAX_DEPTH} deep");
        let help = "give one `and` or `or` many operands instead of nesting them";
        return Err(element.problem(message).help(help));
    }
    Ok(())
}
