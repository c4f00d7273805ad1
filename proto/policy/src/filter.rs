//! The condition of `search --where`.

use std::sync::Arc;

use crate::diagnostic::{LoadError, Problem, Span};
use crate::language;
use crate::model::{Comparison, Expr, Function};
use crate::number::COARSE;
use crate::request::{Entity, Request};
use crate::text::tidy;
use crate::value::Value;

/// A filter is run on every candidate item, so it gets far less room than a policy.
const MAX_FILTER_BYTES: usize = 16 << 10;

/// A condition on `item`, `owner` and `env`, in which a bare name is the item's attribute.
#[derive(Clone, Debug)]
pub struct Filter(Arc<Expr>);

impl Filter {
    pub fn parse(text: &str) -> Result<Filter, LoadError> {
        if text.len() > MAX_FILTER_BYTES {
            let message = format!("the condition is longer than {MAX_FILTER_BYTES} bytes");
            return Err(Problem::new(Span::default(), message)
                .help("split the search")
                .into_error(text));
        }
        let text = tidy(text);
        let condition =
            language::load_filter(&text).map_err(|problem| problem.into_error(&text))?;
        Ok(Self(Arc::new(condition)))
    }

    /// An unknown condition does not match.
    pub fn matches(&self, request: &Request) -> bool {
        self.0.truth(request) == Ok(true)
    }

    /// Attributes that every matching item has, each with its text, number or boolean.
    pub fn required_item_equalities(&self) -> Vec<(String, Value)> {
        let conjuncts = match &*self.0 {
            Expr::All(conjuncts) => conjuncts,
            single => std::slice::from_ref(single),
        };
        conjuncts.iter().filter_map(item_equality).collect()
    }
}

fn item_equality(condition: &Expr) -> Option<(String, Value)> {
    let Expr::Apply(Function::Compare(Comparison::Equal), operands) = condition else {
        return None;
    };
    let ([Expr::Attribute(attribute), Expr::Literal(value)]
    | [Expr::Literal(value), Expr::Attribute(attribute)]) = &**operands
    else {
        return None;
    };
    // A date or a duration equals many spellings of itself, so it cannot be looked up. A very
    // large number may be held as text or as a float.
    let is_plain = match value {
        Value::Text(_) => !value.is_number(),
        Value::Decimal(decimal) => decimal.abs() < COARSE,
        Value::Integer(_) | Value::Bool(_) => true,
        _ => false,
    };
    (attribute.entity == Entity::Item && is_plain)
        .then(|| (attribute.name.to_string(), value.clone()))
}
