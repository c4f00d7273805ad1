//! Checks the operands of functions, and lowers each call to its simplest form.

use std::sync::Arc;

use super::expression::{Checked, EXPRESSIONS, Scope};
use super::identifiers::function_name;
use super::loader::Refusal;
use super::signatures::{self, Signature, Type};
use super::xml::Element;
use crate::datatype::DataType;
use crate::diagnostic::Problem;
use crate::model::{Expr, Function, Operation, Quantifier, Regexp, RegexpError, Standard};
use crate::suggest::closest;
use crate::value::Value;

/// Deciding recurses once for each.
const MAX_HIGHER_ORDER_OPERANDS: usize = 32;

/// Memory for all the regular expressions of a file.
const MAX_REGEXP_BYTES: usize = 64 << 20;

/// The functions that take a function, by the bags that they expect after it.
#[derive(Clone, Copy)]
enum HigherOrder {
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
struct Callee<'a> {
    name: &'a str,
    signature: &'static Signature,
    element: Element<'a>,
}

impl<'a> Scope<'_, 'a> {
    pub(super) fn apply(
        &mut self,
        apply: Element<'a>,
        depth: usize,
    ) -> Result<Checked<'a>, Refusal> {
        let (higher_order, callee, children) = read_apply(apply)?;
        let mut operands = Vec::with_capacity(children.len());
        for child in children {
            operands.push(self.expression(child, depth + 1)?);
        }
        match higher_order {
            Some(kind) => self.higher_order(apply, kind, &callee, operands),
            None => self.call(&callee, operands),
        }
    }

    /// A `Match` is `any-of` by another name.
    pub(super) fn match_any(
        &mut self,
        element: Element<'a>,
        operands: Vec<Checked<'a>>,
    ) -> Result<Checked<'a>, Refusal> {
        let callee = Callee::named_by(element, "MatchId")?;
        self.higher_order(
            element,
            HigherOrder::OneBag(Quantifier::Any),
            &callee,
            operands,
        )
    }

    fn call(
        &mut self,
        callee: &Callee<'a>,
        operands: Vec<Checked<'a>>,
    ) -> Result<Checked<'a>, Refusal> {
        callee.check(&operands, |of_type| of_type)?;
        let operation = self.operation(callee, &operands)?;
        let is_string_search = is_string_search(&operands);
        let (mut operands, height) = unchecked(operands);
        let literal = |operand: &Expr| match operand {
            Expr::Literal(value) => Some(value.clone()),
            _ => None,
        };
        let expr = match operation {
            Operation::And => Expr::all(operands),
            Operation::Or => Expr::any(operands),
            Operation::Not => Expr::Not(Box::new(operands.remove(0))),
            Operation::IsIn if is_string_search => Expr::Apply(Function::In, operands.into()),
            Operation::Bag => match operands.iter().map(literal).collect() {
                Some(bag) => Expr::Literal(bag),
                None => self.standard(Standard::Call(operation), operands),
            },
            _ => self.standard(Standard::Call(operation), operands),
        };
        Ok(Checked {
            expr,
            of_type: callee.signature.result,
            element: callee.element,
            height,
        })
    }

    fn higher_order(
        &mut self,
        element: Element<'a>,
        kind: HigherOrder,
        callee: &Callee<'a>,
        operands: Vec<Checked<'a>>,
    ) -> Result<Checked<'a>, Refusal> {
        callee.check(&operands, Type::member)?;
        let of_type = callee.result_under(kind)?;
        let operation = self.operation(callee, &operands)?;
        let standard = kind.applying(operation, &operands).map_err(|wanted| {
            let message = format!("`{}` must be followed by {wanted}", callee.name);
            Refusal::type_error(
                element
                    .problem(message)
                    .help("check the operands after `Function`"),
            )
        })?;
        let is_string_search = is_string_search(&operands);
        let (operands, height) = unchecked(operands);
        let expr = match standard {
            Standard::Quantify(Operation::Equal, quantifiers)
                if is_string_search && quantifiers[1] == Quantifier::Any =>
            {
                Expr::Apply(Function::In, operands.into())
            }
            _ => self.standard(standard, operands),
        };
        Ok(Checked {
            expr,
            of_type,
            element,
            height,
        })
    }

    pub(super) fn standard(&mut self, standard: Standard, operands: Vec<Expr>) -> Expr {
        self.loader.is_metered = true;
        Expr::Apply(Function::Standard(standard), operands.into())
    }

    /// Compiles a regular expression now if it is a literal, so that a faulty one does not load.
    fn operation(&mut self, callee: &Callee, operands: &[Checked]) -> Result<Operation, Problem> {
        let operation = &callee.signature.operation;
        let (Operation::RegexpMatch(_), [first, ..]) = (operation, operands) else {
            return Ok(operation.clone());
        };
        let Expr::Literal(Value::Text(pattern)) = &first.expr else {
            return Ok(operation.clone());
        };
        let loader = &mut *self.loader;
        if !loader.regexps.contains_key(pattern) {
            let regexp = Regexp::new(pattern).map_err(|error| {
                let help = match error {
                    RegexpError::Syntax(_) => {
                        r"write `\` before punctuation that stands for itself"
                    }
                    RegexpError::TooLarge => "use `+` or `*` in place of large counts",
                };
                let message = format!("cannot use this regular expression: {error}");
                first.element.problem(message).help(help)
            })?;
            loader.regexp_bytes += regexp.size();
            if loader.regexp_bytes > MAX_REGEXP_BYTES {
                let limit = MAX_REGEXP_BYTES >> 20;
                let message = format!("the regular expressions need over {limit} MiB in all");
                let help = r"use classes such as `[a-z0-9]` in place of `\w`, and smaller counts";
                return Err(first.element.problem(message).help(help));
            }
            loader.regexps.insert(pattern.clone(), Arc::new(regexp));
        }
        Ok(Operation::RegexpMatch(loader.regexps.get(pattern).cloned()))
    }
}

/// Which higher-order function it is, if any; the function that is called; and the operands.
fn read_apply(apply: Element) -> Result<(Option<HigherOrder>, Callee, Vec<Element>), Problem> {
    let name = function_name(apply.required("FunctionId")?);
    let Some(&(name, kind)) = HIGHER_ORDER.iter().find(|&&(known, _)| Some(known) == name) else {
        let callee = Callee::named_by(apply, "FunctionId")?;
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
    let callee = Callee::named_by(children.remove(0), "FunctionId")?;
    if children.len() > MAX_HIGHER_ORDER_OPERANDS {
        let message = format!("`{name}` has over {MAX_HIGHER_ORDER_OPERANDS} operands");
        return Err(apply.problem(message).help("split it into several"));
    }
    Ok((Some(kind), callee, children))
}

/// Looking for a given string in an attribute is the policy language's `in`, which is indexed.
fn is_string_search(operands: &[Checked]) -> bool {
    matches!(operands, [needle, bag] if matches!(
        (&needle.expr, &bag.expr),
        (Expr::Literal(Value::Text(_)), Expr::Designator(_))
    ))
}

/// The bare operands, and the height of a call on them.
fn unchecked(operands: Vec<Checked>) -> (Vec<Expr>, usize) {
    let height = operands.iter().map(|operand| operand.height + 1).max();
    let bare = operands.into_iter().map(|operand| operand.expr).collect();
    (bare, height.unwrap_or(0))
}

impl HigherOrder {
    /// The error says which operands were wanted.
    fn applying(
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
    fn named_by(element: Element<'a>, attribute: &str) -> Result<Self, Problem> {
        let uri = element.required(attribute)?;
        let name = function_name(uri).unwrap_or(uri);
        let signature = signatures::signature(name).ok_or_else(|| {
            let known = signatures::names().chain(HIGHER_ORDER.map(|(name, _)| name));
            let help = match closest(name, known) {
                _ if name.starts_with("xpath") => "XPath is not evaluated; use designators".into(),
                Some(meant) if meant == name => "name a function of single values here".into(),
                Some(meant) => format!("did you mean `{meant}`?"),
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

    /// `passed` gives the type that reaches the function from an operand of a type.
    fn check(&self, operands: &[Checked], passed: fn(Type) -> Type) -> Result<(), Refusal> {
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

    fn result_under(&self, kind: HigherOrder) -> Result<Type, Refusal> {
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
