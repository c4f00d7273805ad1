//! Lowers each call of a function to its simplest form.

use std::sync::Arc;

use super::callee::{Callee, HigherOrder, read_apply};
use super::expression::{Checked, Scope};
use super::findings::Refusal;
use super::signatures::Type;
use super::xml::Element;
use crate::diagnostic::Problem;
use crate::model::{Expr, Function, Operation, Quantifier, Regexp, RegexpError, Standard};
use crate::value::Value;

/// Memory for all the regular expressions of a file.
const MAX_REGEXP_BYTES: usize = 64 << 20;

impl<'a> Scope<'_, 'a> {
    pub(super) fn apply(
        &mut self,
        apply: Element<'a>,
        depth: usize,
    ) -> Result<Checked<'a>, Refusal> {
        let (higher_order, callee, children) = read_apply(apply, &mut self.loader.departures)?;
        let operands = self.operands(&callee, &children, depth + 1)?;
        match higher_order {
            Some(kind) => self.higher_order(apply, kind, &callee, operands),
            None => self.call(&callee, operands),
        }
    }

    /// A `Match` is `any-of` by another name.
    pub(super) fn match_any(
        &mut self,
        element: Element<'a>,
        children: &[Element<'a>],
    ) -> Result<Checked<'a>, Refusal> {
        let callee = Callee::named_by(element, "MatchId", &mut self.loader.departures)?;
        let operands = self.operands(&callee, children, 1)?;
        self.higher_order(
            element,
            HigherOrder::OneBag(Quantifier::Any),
            &callee,
            operands,
        )
    }

    fn operands(
        &mut self,
        callee: &Callee<'a>,
        children: &[Element<'a>],
        depth: usize,
    ) -> Result<Vec<Checked<'a>>, Refusal> {
        let mut operands = Vec::with_capacity(children.len());
        for (position, &child) in children.iter().enumerate() {
            let parameter = callee.parameter(position);
            let mut operand = match self.retyped(child, parameter) {
                Some(literal) => literal,
                None => self.expression(child, depth)?,
            };
            self.convert(&mut operand, parameter);
            operands.push(operand);
        }
        Ok(operands)
    }

    fn call(
        &mut self,
        callee: &Callee<'a>,
        mut operands: Vec<Checked<'a>>,
    ) -> Result<Checked<'a>, Refusal> {
        for (position, operand) in operands.iter_mut().enumerate() {
            self.bag_up(operand, callee.parameter(position));
        }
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
