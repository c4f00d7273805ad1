//! Finds attribute names that look misspelt. There is no schema to check them against, and a
//! misspelt attribute is merely missing, so a slip would otherwise go unnoticed.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::lint::built_in;
use super::syntax::{Operand, Test};
use crate::diagnostic::{Problem, Span};
use crate::model::Attribute;
use crate::suggest::misspelling_of;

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
        if built_in(*entity).iter().any(|(known, _)| *known == &**name) {
            return None;
        }
        let meant = built_in_like(attribute).or_else(|| slips.get(&**name).copied())?;
        Some(
            Problem::new(span, format!("`{entity}.{name}` looks misspelt"))
                .help(format!("did you mean `{meant}`?")),
        )
    };
    uses.iter().filter_map(misspelling).collect()
}

fn built_in_like(Attribute { entity, name }: &Attribute) -> Option<&'static str> {
    let mut known = built_in(*entity).iter().map(|&(known, _)| known);
    match SYNONYMS
        .iter()
        .find(|(other, _)| name.eq_ignore_ascii_case(other))
    {
        Some((_, usual)) => known.find(|known| known == usual),
        // `subject.orgs` may list a member's further organisations, but it has no one `role`.
        None => misspelling_of(name, known.filter(|known| !is_plural(name, known))),
    }
}

/// The better established name that `name` is one slip of the hand away from.
fn slip_for<'a>(name: &str, established: &[&'a str]) -> Option<&'a str> {
    // Short names differ by one letter on purpose.
    const SHORTEST: usize = 5;
    if CUSTOMARY.contains(&name) {
        return None;
    }
    let is_candidate = |other: &&str| {
        let is_long = name.chars().count().max(other.chars().count()) >= SHORTEST;
        // `item.project in subject.projects` is the usual way to write it.
        let is_pair = is_plural(name, other) || is_plural(other, name);
        name.eq_ignore_ascii_case(other) || is_long && !is_pair
    };
    let known = CUSTOMARY.into_iter().chain(established.iter().copied());
    misspelling_of(name, known.filter(is_candidate))
}

/// Also of one part of a name, as in `projects_led`, and in languages that change a last vowel.
fn is_plural(many: &str, one: &str) -> bool {
    let parts = |name| str::split(name, ['_', '-']);
    let mut differing = parts(many)
        .zip(parts(one))
        .filter(|(many, one)| many != one);
    differing.next().is_some_and(|(many, one)| {
        let stem = one
            .strip_suffix(['a', 'e', 'o'])
            .and_then(|it| many.strip_prefix(it));
        matches!(many.strip_prefix(one), Some("s" | "es" | "e" | "n" | "en"))
            || matches!(stem, Some("i" | "e"))
    })
}
