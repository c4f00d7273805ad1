//! The functions of XPath 1.0, but for `id`, which needs a DTD.

use std::borrow::Cow;
use std::collections::HashMap;
use std::ops::RangeInclusive;

use phera_policy::closest;
use phera_policy::view::XML_NAMESPACE;
use phera_wire::Result;

use super::axis::Axis;
use super::evaluate::{Context, Evaluator, Value};
use super::syntax::Expr;
use crate::view::xml::fault;
use crate::view::xml::tree::{NodeId, WrittenName};

/// By what a function takes.
#[derive(Clone, Copy)]
pub(super) enum Function {
    Constant(bool),
    Position,
    Last,
    /// The truth of its argument, or the opposite.
    Is(bool),
    Count,
    Sum,
    OfName(fn(&WrittenName) -> String),
    OfNumber(fn(f64) -> f64),
    OfTexts(for<'a> fn(&[Cow<'a, str>]) -> Value<'a>),
    Substring,
    Lang,
}

/// Each with how many arguments it takes. Where one may be left out, it is the context node.
const FUNCTIONS: [(&str, RangeInclusive<usize>, Function); 26] = {
    use Function::*;
    [
        ("true", 0..=0, Constant(true)),
        ("false", 0..=0, Constant(false)),
        ("position", 0..=0, Position),
        ("last", 0..=0, Last),
        ("boolean", 1..=1, Is(true)),
        ("not", 1..=1, Is(false)),
        ("count", 1..=1, Count),
        ("sum", 1..=1, Sum),
        ("name", 0..=1, OfName(qualified_name)),
        (
            "local-name",
            0..=1,
            OfName(|name| name.expanded.local.clone()),
        ),
        (
            "namespace-uri",
            0..=1,
            OfName(|name| name.expanded.namespace.clone()),
        ),
        ("number", 0..=1, OfNumber(|number| number)),
        ("floor", 1..=1, OfNumber(f64::floor)),
        ("ceiling", 1..=1, OfNumber(f64::ceil)),
        ("round", 1..=1, OfNumber(round)),
        (
            "string",
            0..=1,
            OfTexts(|texts| Value::Text(texts[0].clone())),
        ),
        ("string-length", 0..=1, OfTexts(length)),
        ("normalize-space", 0..=1, OfTexts(normalize_space)),
        ("concat", 2..=64, OfTexts(|texts| made(texts.concat()))),
        ("starts-with", 2..=2, OfTexts(starts_with)),
        ("contains", 2..=2, OfTexts(contains)),
        (
            "substring-before",
            2..=2,
            OfTexts(|texts| made(split(texts).0)),
        ),
        (
            "substring-after",
            2..=2,
            OfTexts(|texts| made(split(texts).1)),
        ),
        ("translate", 3..=3, OfTexts(translate)),
        ("substring", 2..=3, Substring),
        ("lang", 1..=1, Lang),
    ]
};

impl Function {
    /// Checks the arguments, so that evaluating can rely on them.
    pub(super) fn call(name: &str, mut arguments: Vec<Expr>) -> Result<Expr> {
        let Some((_, arity, function)) = FUNCTIONS.into_iter().find(|known| known.0 == name) else {
            let help = match closest(name, FUNCTIONS.map(|known| known.0)) {
                Some(meant) => format!("did you mean `{meant}`?"),
                None => "use those of XPath 1.0, but for `id`".to_owned(),
            };
            return Err(fault(format_args!("unknown function `{name}`; {help}")));
        };
        let takes_nodes = matches!(function, Self::Count | Self::Sum | Self::OfName(_));
        if !arity.contains(&arguments.len())
            || takes_nodes && !arguments.iter().all(Expr::gives_nodes)
        {
            return Err(fault(format_args!(
                "`{name}` does not take these arguments"
            )));
        }
        if arguments.is_empty() && arity.contains(&1) {
            arguments.push(Expr::Here);
        }
        Ok(Expr::Call(function, arguments))
    }
}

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

    /// Pays in advance for making as much again.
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

fn made<'a>(text: impl Into<String>) -> Value<'a> {
    Value::Text(text.into().into())
}

fn round(number: f64) -> f64 {
    (number + 0.5).floor()
}

fn qualified_name(name: &WrittenName) -> String {
    let colon = if name.prefix.is_empty() { "" } else { ":" };
    [&name.prefix, colon, &name.expanded.local].concat()
}

fn length<'a>(texts: &[Cow<'a, str>]) -> Value<'a> {
    Value::Number(texts[0].chars().count() as f64)
}

fn normalize_space<'a>(texts: &[Cow<'a, str>]) -> Value<'a> {
    let spaced = texts[0]
        .split_ascii_whitespace()
        .flat_map(|word| [" ", word]);
    made(spaced.skip(1).collect::<String>())
}

fn starts_with<'a>(texts: &[Cow<'a, str>]) -> Value<'a> {
    Value::Bool(texts[0].starts_with(&*texts[1]))
}

fn contains<'a>(texts: &[Cow<'a, str>]) -> Value<'a> {
    Value::Bool(texts[0].contains(&*texts[1]))
}

fn split<'t>(texts: &'t [Cow<str>]) -> (&'t str, &'t str) {
    texts[0].split_once(&*texts[1]).unwrap_or_default()
}

fn translate<'a>(texts: &[Cow<'a, str>]) -> Value<'a> {
    let (mut replacements, mut to) = (HashMap::new(), texts[2].chars());
    for from in texts[1].chars() {
        replacements.entry(from).or_insert(to.next());
    }
    let replaced = |own| replacements.get(&own).copied().unwrap_or(Some(own));
    made(texts[0].chars().filter_map(replaced).collect::<String>())
}
