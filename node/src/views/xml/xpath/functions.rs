//! The functions of XPath 1.0, but for `id`, which needs a DTD.

use std::borrow::Cow;
use std::collections::HashMap;
use std::ops::RangeInclusive;

use super::value::Value;
use crate::views::xml::tree::WrittenName;

/// Functions are grouped by what they take, so that each group is evaluated in one way.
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

/// Each function, with how many arguments it takes. An argument that is left out is the context
/// node.
pub(super) const FUNCTIONS: [(&str, RangeInclusive<usize>, Function); 26] = {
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

pub(super) fn made<'a>(text: impl Into<String>) -> Value<'a> {
    Value::Text(text.into().into())
}

pub(super) fn round(number: f64) -> f64 {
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
