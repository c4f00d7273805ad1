//! Text in a request that the policy cannot read as its author meant it.
//!
//! It is not converted, since a member who held that text would be refused just the same.

use std::collections::BTreeSet;

use crate::model::{Attribute, Comparison, Expr, Function, meaning};
use crate::policy::Policy;
use crate::request::Request;
use crate::suggest::loosely;
use crate::value::Value;

pub(super) fn misfits(policy: &Policy, request: &Request) -> Vec<String> {
    let mut found = BTreeSet::new();
    policy.root.for_each_expr(&mut |expr| {
        expr.for_each_test(&mut |test| found.extend(misfits_in(test, request)));
    });
    found.into_iter().collect()
}

fn misfits_in(test: &Expr, request: &Request) -> Vec<String> {
    let Expr::Apply(function, operands) = test else {
        return Vec::new();
    };
    let is_equality = match function {
        Function::Compare(how) | Function::CompareMeanings(how) => !how.needs_order(),
        Function::In => true,
        _ => return Vec::new(),
    };
    let [left, right] = &**operands else {
        return Vec::new();
    };
    let misfit = |(side, other): (&Expr, &Expr)| {
        let Expr::Attribute(attribute @ Attribute { entity, name }) = side else {
            return None;
        };
        let (held, wanted) = (attribute.read(request)?, other.value(request).ok()?);
        let pairs = held.members().iter();
        let mut pairs = pairs.flat_map(|held| wanted.members().iter().map(move |it| (held, it)));
        let (held, fact) = match test.truth(request) {
            Err(_) => pairs.find_map(|(held, wanted)| Some((held, unreadable(held, wanted)?)))?,
            Ok(_) if !is_equality || pairs.clone().any(|(held, wanted)| held == wanted) => {
                return None;
            }
            Ok(_) => pairs.find_map(|(held, wanted)| Some((held, near_miss(held, wanted)?)))?,
        };
        Some(format!("`{entity}.{name}` has the text \"{held}\", {fact}"))
    };
    let sides = [(left, right), (right, left)];
    sides.into_iter().filter_map(misfit).collect()
}

fn unreadable(held: &Value, wanted: &Value) -> Option<String> {
    held.as_text()?;
    if meaning::holds(Comparison::Less, held, wanted).is_some() {
        return None;
    }
    let (what, example) = match wanted {
        Value::Bool(_) => ("a boolean", "true or false, without quotes"),
        _ if wanted.is_number() => ("a number", "3 or 0.5, without quotes"),
        _ if wanted.to_instant().is_some() => ("a date", "2027-01-31 or 2027-01-31T09:00:00Z"),
        _ if wanted.to_time().is_some() => ("a time", "09:00"),
        _ if wanted.to_duration().is_some() => ("a duration", "30d or 12h"),
        _ => return None,
    };
    Some(format!(
        "where the policy needs {what}; write it like {example}"
    ))
}

fn near_miss(held: &Value, wanted: &Value) -> Option<String> {
    (loosely(held.as_text()?) == loosely(wanted.as_text()?))
        .then(|| format!("which is not equal to \"{wanted}\"; text must match exactly"))
}
