//! Evaluates calls of functions.

use std::borrow::Cow;

use phera_policy::view::XML_NAMESPACE;
use phera_wire::Result;

use super::axis::Axis;
use super::evaluate::{Context, Evaluator};
use super::functions::{Function, made, round};
use super::syntax::Expr;
use super::value::Value;
use crate::views::xml::tree::NodeId;

impl<'a> Evaluator<'a> {
    pub(super) fn call(
        &mut self,
        function: Function,
        arguments: &'a [Expr],
        at: Context,
    ) -> Result<Value<'a>> {
        Ok(match function {
            Function::Constant(truth) => Value::Bool(truth),
            Function::Position => Value::Number(at.position as f64),
            Function::Last => Value::Number(at.size as f64),
            Function::Is(truth) => Value::Bool(self.value(&arguments[0], at)?.is_true() == truth),
            Function::Count => Value::Number(self.nodes(&arguments[0], at)?.len() as f64),
            Function::Sum => {
                let mut sum = 0.0;
                for node in self.nodes(&arguments[0], at)? {
                    let text = self.text_of(node)?;
                    sum += self.number(&Value::Text(text))?;
                }
                Value::Number(sum)
            }
            Function::OfName(part) => {
                let first = self.nodes(&arguments[0], at)?.into_iter().next();
                let name = first.map(|id| part(self.tree.name(id))).unwrap_or_default();
                self.budget.spend(name.len() / 8)?;
                made(name)
            }
            Function::OfNumber(apply) => Value::Number(apply(self.number_at(&arguments[0], at)?)),
            Function::OfTexts(apply) => {
                let texts = arguments.iter().map(|argument| self.text_at(argument, at));
                apply(&texts.collect::<Result<Vec<_>>>()?)
            }
            Function::Substring => self.substring(arguments, at)?,
            Function::Lang => {
                let wanted = self.text_at(&arguments[0], at)?.to_ascii_lowercase();
                let own = self.language_of(at.node)?;
                let rest = own.as_deref().and_then(|own| own.strip_prefix(&wanted));
                Value::Bool(rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('-')))
            }
        })
    }

    /// An argument as text. It charges the budget for a result of the same length.
    fn text_at(&mut self, expr: &'a Expr, at: Context) -> Result<Cow<'a, str>> {
        let value = self.value(expr, at)?;
        let text = self.text(value)?;
        self.budget.spend(text.len()).map(|()| text)
    }

    fn number_at(&mut self, expr: &'a Expr, at: Context) -> Result<f64> {
        let value = self.value(expr, at)?;
        self.number(&value)
    }

    fn substring(&mut self, arguments: &'a [Expr], at: Context) -> Result<Value<'a>> {
        let text = self.text_at(&arguments[0], at)?;
        let start = round(self.number_at(&arguments[1], at)?);
        let end = match arguments.get(2) {
            Some(length) => start + round(self.number_at(length, at)?),
            None => f64::INFINITY,
        };
        let numbered = text.chars().zip(1_u32..);
        let within = numbered.filter(|&(_, position)| (start..end).contains(&position.into()));
        Ok(made(
            within.map(|(character, _)| character).collect::<String>(),
        ))
    }

    fn language_of(&mut self, node: NodeId) -> Result<Option<String>> {
        let tree = self.tree;
        let (mut found, mut work) = (None, 0);
        Axis::AncestorOrSelf.walk(tree, node, |element| {
            work += Axis::Attribute.walk(tree, element, |id| {
                let name = tree.name(id);
                found = (name.local == "lang" && name.namespace == XML_NAMESPACE)
                    .then(|| tree.value(id));
                found.is_none()
            });
            found.is_none()
        });
        self.budget.spend(work + found.map_or(0, str::len))?;
        Ok(found.map(str::to_ascii_lowercase))
    }
}
