//! Finds attribute names that look misspelt. There is no schema to check them against, and a
//! misspelt attribute is merely missing, so a slip would otherwise go unnoticed.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::lint::built_in;
use super::syntax::{Operand, Test};
use crate::diagnostic::{Problem, Span};
use crate::model::Attribute;
use crate::suggest::closest;

/// Names that members and items are often given.
const CUSTOMARY: [&str; 10] = [
    "category",
    "certified",
    "classification",
    "clearance",
    "country",
    "department",
    "group",
    "project",
    "region",
    "sector",
];

/// Other words for a built-in attribute.
const SYNONYMS: [(&str, &str); 4] = [
    ("organisation", "org"),
    ("organization", "org"),
    ("username", "name"),
    ("filename", "name"),
];

/// Every name is compared with every other, so only this many are.
const MAX_NAMES: usize = 500;

pub(super) fn misspellings<'a>(
    tests: &[&'a Test],
    outside_tests: impl Iterator<Item = (&'a Attribute, Span)>,
) -> Vec<Problem> {
    let uses: Vec<(&Attribute, Span)> = tests
        .iter()
        .flat_map(|test| test.operands())
        .filter_map(|operand| match &operand.node {
            Operand::Attribute(attribute) => Some((attribute, operand.span)),
            _ => None,
        })
        .chain(outside_tests)
        .collect();

    // Of two names that are nearly the same, the more used, or else the earlier, is taken as right.
    let mut standing = BTreeMap::new();
    for (attribute, span) in &uses {
        standing
            .entry(&*attribute.name)
            .or_insert((Reverse(0), span.start))
            .0
            .0 += 1;
    }
    let mut names: Vec<_> = standing.keys().copied().collect();
    names.sort_by_key(|name| standing[name]);
    names.truncate(MAX_NAMES);
    let slips: BTreeMap<_, _> = (0..names.len())
        .filter_map(|at| Some((names[at], slip_for(names[at], &names[..at])?)))
        .collect();

    let misspelling = |&(attribute, span): &(&Attribute, Span)| {
        let Attribute { entity, name } = attribute;
        let meant = built_in_like(attribute)
            .or_else(|| slips.get(&**name).copied())
            .filter(|meant| *meant != &**name)?;
        Some(
            Problem::new(span, format!("`{entity}.{name}` looks misspelt"))
                .help(format!("did you mean `{meant}`?")),
        )
    };
    uses.iter().filter_map(misspelling).collect()
}

fn built_in_like(Attribute { entity, name }: &Attribute) -> Option<&'static str> {
    let known = built_in(*entity).iter().map(|&(known, _)| known);
    let synonym = SYNONYMS
        .iter()
        .find(|(other, _)| name.eq_ignore_ascii_case(other));
    closest(synonym.map_or(name, |(_, usual)| usual), known)
}

/// The better established name that `name` is one slip of the hand away from.
fn slip_for<'a>(name: &str, established: &[&'a str]) -> Option<&'a str> {
    // Short names differ by one letter on purpose, and so do `level1` and `level2`.
    const LENGTHS: std::ops::RangeInclusive<usize> = 5..=64;
    let letters = |name: &str| name.replace(|c: char| c.is_numeric(), "");
    let is_slip = |other: &&str| {
        let is_close = || strsim::osa_distance(name, other) == 1 && letters(name) != letters(other);
        name.eq_ignore_ascii_case(other)
            || LENGTHS.contains(&name.chars().count().max(other.chars().count())) && is_close()
    };
    if CUSTOMARY.contains(&name) {
        return None;
    }
    let customary = CUSTOMARY
        .into_iter()
        .filter(|usual| name.strip_suffix('s') != Some(usual));
    customary.chain(established.iter().copied()).find(is_slip)
}
