//! Finds statements that exclude each other.

use super::lookup::Kind;
use super::{Atoms, Literal, Lookup, Probe, Wanted};
use crate::model::Expr;
use crate::value::Value;

/// Whether no request can satisfy all of these. A contradiction may be missed, but one that is
/// reported is real. Takes quadratic time.
pub(crate) fn contradictory(literals: &[Literal], atoms: &Atoms) -> bool {
    if literals.len() < 2 {
        return false;
    }
    let leave_no_truth = |one: &Literal| {
        let same_atom = || literals.iter().filter(|other| other.atom == one.atom);
        ![Some(true), Some(false), None]
            .iter()
            .any(|&truth| same_atom().all(|other| other.accepts(truth)))
    };
    let lookups: Vec<_> = literals
        .iter()
        .filter_map(|&literal| Some((literal, atoms.key(literal.atom).as_lookup()?)))
        .collect();
    // A statement that rules out "unknown" says that its probe finds a value of its kind.
    let mut found = lookups
        .iter()
        .filter(|(literal, _)| !literal.or_unknown)
        .map(|(_, lookup)| &lookup.probe);
    literals.iter().any(leave_no_truth)
        || found.any(|probe| is_ruled_out(probe, &lookups) || leave_no_value(probe, &lookups))
}

/// Whether another statement says that the attribute is missing, or of another type.
fn is_ruled_out(probe: &Probe, lookups: &[(Literal, &Lookup)]) -> bool {
    // Text can also be read as a date, a time or a duration, but never as one of these.
    let is_rigid = |probe: &Probe| matches!(probe.kind, Kind::Bool | Kind::Number);
    lookups.iter().any(
        |(
            literal,
            Lookup {
                probe: other,
                wanted,
                ..
            },
        )| match (&probe.input, &other.input) {
            (Expr::Attribute(read), Expr::Has(tested)) => {
                read == tested && wanted.includes(&Value::Bool(true)) != literal.truth
            }
            (input, other_input) => {
                let are_single = !probe.of_members && !other.of_members;
                // A long number is text too, but is never among the keys of a look-up.
                let may_be_long = (probe.kind, other.kind) == (Kind::Number, Kind::Text)
                    && !(literal.truth && matches!(wanted, Wanted::OneOf(_)));
                are_single
                    && !may_be_long
                    && !literal.or_unknown
                    && is_rigid(probe)
                    && probe.kind != other.kind
                    && input == other_input
            }
        },
    )
}

/// Whether the statements about a probe that finds a single value leave nothing for it to be.
fn leave_no_value(probe: &Probe, lookups: &[(Literal, &Lookup)]) -> bool {
    if probe.of_members || probe.is_spelt {
        return false;
    }
    let on_probe = lookups.iter().filter(|(_, lookup)| lookup.probe == *probe);
    let demands: Vec<_> = on_probe
        .map(|(literal, lookup)| (literal.truth, &lookup.wanted))
        .collect();
    // Should the value be a date, texts that differ could both be equal to it.
    if demands.len() < 2
        || demands
            .iter()
            .any(|(_, wanted)| wanted.has_ambiguous_text())
    {
        return false;
    }
    let is_allowed = |key: &Value| {
        demands
            .iter()
            .all(|(truth, wanted)| wanted.includes(key) == *truth)
    };
    let cuts = |side: bool| {
        demands
            .iter()
            .filter_map(move |&(truth, wanted)| match wanted {
                Wanted::Above(cut) if truth == side => Some(cut),
                _ => None,
            })
    };
    if let Some((_, Wanted::OneOf(keys))) = demands
        .iter()
        .find(|demand| matches!(demand, (true, Wanted::OneOf(_))))
    {
        !keys.iter().any(is_allowed)
    } else if probe.kind == Kind::Bool {
        ![true, false].map(Value::Bool).iter().any(is_allowed)
    } else {
        cuts(true).any(|lower| cuts(false).any(|upper| lower.order(upper).is_ge()))
    }
}
