//! Which function an `Apply` or a `Match` names, and whether its operands fit.

use super::expression::{Checked, EXPRESSIONS};
use super::findings::{Departures, Refusal};
use super::identifiers::{function_meant, function_name};
use super::operands::Parameter;
use super::signatures::{self, Signature, Type};
use super::xml::Element;
use crate::datatype::DataType;
use crate::diagnostic::Problem;
use crate::model::{Operation, Quantifier, Standard};
use crate::suggest::closest;

/// Deciding recurses once for each.
const MAX_HIGHER_ORDER_OPERANDS: usize = 32;

/// The functions that take a function, by the bags that they expect after it.
#[derive(Clone, Copy)]
pub(super) enum HigherOrder {
    /// One bag, among any number of single values.
    OneBag(Quantifier),
    /// Any mix of bags and single values.
    AnyOfAny,
    TwoBags(Quantifier, Quantifier),
    Map,
}

const HIGHER_ORDER: [(&str, HigherOrder); 7] = {
    use Quantifier::{All, Any};
    [
        ("any-of", HigherOrder::OneBag(Any)),
        ("all-of", HigherOrder::OneBag(All)),
        ("any-of-any", HigherOrder::AnyOfAny),
        ("all-of-any", HigherOrder::TwoBags(All, Any)),
        ("any-of-all", HigherOrder::TwoBags(Any, All)),
        ("all-of-all", HigherOrder::TwoBags(All, All)),
        ("map", HigherOrder::Map),
    ]
};

/// A first-order function, where a policy names it.
pub(super) struct Callee<'a> {
    pub(super) name: &'a str,
    pub(super) signature: &'static Signature,
    pub(super) element: Element<'a>,
}

/// Which higher-order function it is, if any; the function that is called; and the operands.
pub(super) fn read_apply<'a>(
    apply: Element<'a>,
    departures: &mut Departures,
) -> Result<(Option<HigherOrder>, Callee<'a>, Vec<Element<'a>>), Problem> {
    let name = function_in(apply, "FunctionId", departures)?;
    let Some(&(name, kind)) = HIGHER_ORDER.iter().find(|&&(known, _)| known == name) else {
        let callee = Callee::named_by(apply, "FunctionId", departures)?;
        return Ok((None, callee, apply.children(&EXPRESSIONS)?));
    };
    let mut children = apply.children(&[&EXPRESSIONS[..], &["Function"]].concat())?;
    if children
        .iter()
        .rposition(|child| child.name() == "Function")
        != Some(0)
    {
        let message = format!("`{name}` takes one `Function`, as its first operand");
        return Err(apply
            .problem(message)
            .help(r#"as in <Function FunctionId="..."/>"#));
    }
    let callee = Callee::named_by(children.remove(0), "FunctionId", departures)?;
    if children.len() > MAX_HIGHER_ORDER_OPERANDS {
        let message = format!("`{name}` has over {MAX_HIGHER_ORDER_OPERANDS} operands");
        return Err(apply.problem(message).help("split it into several"));
    }
    Ok((Some(kind), callee, children))
}

fn function_names() -> impl Iterator<Item = &'static str> {
    signatures::names().chain(HIGHER_ORDER.map(|(name, _)| name))
}

/// The short name of the function that an attribute means, whether or not there is such a one.
fn function_in<'a>(
    element: Element<'a>,
    attribute: &str,
    departures: &mut Departures,
) -> Result<&'a str, Problem> {
    let uri = element.required(attribute)?;
    let name = function_name(uri).unwrap_or(uri);
    if signatures::signature(name).is_some() || HIGHER_ORDER.iter().any(|(it, _)| *it == name) {
        return Ok(name);
    }
    let meant = function_meant(uri, function_names());
    let meant = meant.inspect(|meant| departures.note_misspelt(element, attribute, meant));
    Ok(meant.unwrap_or(name))
}

impl HigherOrder {
    /// The error says which operands were wanted.
    pub(super) fn applying(
        self,
        operation: Operation,
        operands: &[Checked],
    ) -> Result<Standard, &'static str> {
        let is_bag = |&position: &usize| matches!(operands[position].of_type, Type::Bag(_));
        let bags: Vec<_> = (0..operands.len()).filter(is_bag).collect();
        let quantifiers = match (self, &bags[..]) {
            (Self::Map, &[position]) => return Ok(Standard::Map(operation, position)),
            (Self::OneBag(quantifier), [_]) => vec![quantifier; operands.len()],
            (Self::Map | Self::OneBag(_), _) => return Err("exactly one bag"),
            (Self::AnyOfAny, _) if operands.is_empty() => return Err("at least one operand"),
            (Self::AnyOfAny, _) => vec![Quantifier::Any; operands.len()],
            (Self::TwoBags(outer, inner), [_, _]) if operands.len() == 2 => vec![outer, inner],
            (Self::TwoBags(..), _) => return Err("two bags"),
        };
        Ok(Standard::Quantify(operation, quantifiers.into()))
    }
}

impl<'a> Callee<'a> {
    pub(super) fn named_by(
        element: Element<'a>,
        attribute: &str,
        departures: &mut Departures,
    ) -> Result<Self, Problem> {
        let uri = element.required(attribute)?;
        let name = function_in(element, attribute, departures)?;
        let signature = signatures::signature(name).ok_or_else(|| {
            let help = match closest(name, function_names()) {
                _ if name.starts_with("xpath") => "XPath is not evaluated; use designators".into(),
                Some(meant) if meant == name => "name a function of single values here".into(),
                Some(meant) => format!("did you mean `{meant}`?"),
                None if name.contains([':', '.']) => {
                    "an extension may mean anything; say it with the standard functions".into()
                }
                None => "use one of the standard functions".into(),
            };
            let message = format!("the function `{uri}` is not supported");
            element.problem_in(attribute, message).help(help)
        })?;
        Ok(Self {
            name,
            signature,
            element,
        })
    }

    pub(super) fn parameter(&self, position: usize) -> Parameter<'a> {
        Parameter {
            function: self.name,
            signature: self.signature,
            position,
        }
    }

    /// `passed` gives the type that reaches the function from an operand of a type.
    pub(super) fn check(
        &self,
        operands: &[Checked],
        passed: fn(Type) -> Type,
    ) -> Result<(), Refusal> {
        let Signature {
            parameters, rest, ..
        } = self.signature;
        let (name, wanted, given) = (self.name, parameters.len(), operands.len());
        if given < wanted || given > wanted && rest.is_none() {
            let or_more = if rest.is_some() { " or more" } else { "" };
            let plural = if wanted == 1 && rest.is_none() {
                ""
            } else {
                "s"
            };
            let message = format!("`{name}` takes {wanted}{or_more} operand{plural}, not {given}");
            let types: Vec<_> = parameters.iter().map(Type::to_string).collect();
            let help = format!("give it {}", types.join(", then "));
            return Err(Refusal::type_error(
                self.element.problem(message).help(help),
            ));
        }
        for (operand, &wanted) in operands
            .iter()
            .zip(parameters.iter().chain(rest.iter().cycle()))
        {
            let given = passed(operand.of_type);
            if given != wanted {
                let message = format!("`{name}` needs {wanted} here, but this is {given}");
                let problem = operand
                    .element
                    .problem(message)
                    .help(conversion(given, wanted));
                return Err(Refusal::type_error(problem));
            }
        }
        Ok(())
    }

    pub(super) fn result_under(&self, kind: HigherOrder) -> Result<Type, Refusal> {
        let wanted = match (kind, self.signature.result) {
            (HigherOrder::Map, Type::One(data_type)) => return Ok(Type::Bag(data_type)),
            (HigherOrder::Map, _) => "a single value",
            (_, Type::One(DataType::Boolean)) => return Ok(Type::BOOLEAN),
            _ => "a boolean",
        };
        let message = format!("`{}` gives {}", self.name, self.signature.result);
        let help = format!("name a function that gives {wanted}");
        Err(Refusal::type_error(
            self.element.problem(message).help(help),
        ))
    }
}

fn conversion(given: Type, wanted: Type) -> String {
    match (given, wanted) {
        (Type::Bag(given), Type::One(wanted)) if given == wanted => {
            format!("wrap it in `{}-one-and-only`", given.name())
        }
        (Type::One(given), Type::Bag(wanted)) if given == wanted => {
            format!("wrap it in `{}-bag`", given.name())
        }
        _ => "change its `DataType`, or use the function for that type".into(),
    }
}
