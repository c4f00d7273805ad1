//! Breaks the steps of a policy into rows: conjunctions that the table can decide.

use crate::logic::{Actions, Atoms, Formula, Literal, Step, contradictory};

/// Further look-ups in one row are evaluated instead, so that no row can slow every request.
const MAX_LOOKUPS: usize = 16;

/// Multiplying `or` out of `and` copies tests. A step may grow by this factor, and this allowance.
const GROWTH: usize = 8;
const ALLOWANCE: usize = 64;

/// One way for a policy to permit or to refuse. The first of a policy's rows that holds decides.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct Row {
    pub(super) permits: bool,
    pub(super) actions: Actions,
    pub(super) lookups: Box<[Literal]>,
    /// What must also hold, but cannot be looked up.
    pub(super) rest: Formula,
}

impl Row {
    /// `None` if the conjuncts exclude each other.
    fn new(permits: bool, conjuncts: Vec<Formula>, atoms: &Atoms) -> Option<Self> {
        let mut actions = Actions::ALL;
        let (mut lookups, mut rest) = (Vec::new(), Vec::new());
        for conjunct in conjuncts {
            match conjunct {
                Formula::Actions(only) => actions = only,
                Formula::Literal(literal)
                    if lookups.len() < MAX_LOOKUPS && is_lookup(literal, atoms) =>
                {
                    lookups.push(literal)
                }
                other => rest.push(other),
            }
        }
        let can_hold = actions != Actions::NONE && !contradictory(&lookups, atoms);
        can_hold.then(|| Self {
            permits,
            actions,
            lookups: lookups.into(),
            rest: Formula::all(rest),
        })
    }

    pub(super) fn for_each_literal(&self, visit: &mut impl FnMut(Literal)) {
        self.lookups.iter().copied().for_each(&mut *visit);
        self.rest.for_each_literal(visit);
    }

    fn always_holds(&self) -> bool {
        self.actions == Actions::ALL && self.lookups.is_empty() && self.rest == Formula::TRUE
    }
}

pub(super) fn into_rows(steps: Vec<Step>, atoms: &Atoms) -> Box<[Row]> {
    let mut rows: Vec<_> = steps
        .into_iter()
        .flat_map(|Step { when, permits }| {
            multiply_out(when, atoms)
                .into_iter()
                .filter_map(move |conjuncts| Row::new(permits, conjuncts, atoms))
        })
        .collect();
    if let Some(last_reached) = rows.iter().position(Row::always_holds) {
        rows.truncate(last_reached + 1);
    }
    // Refusing is what happens anyway when no row holds.
    while rows.pop_if(|row| !row.permits).is_some() {}
    rows.into()
}

/// Alternatives, each a list of conjuncts, that together mean the same as the formula.
fn multiply_out(formula: Formula, atoms: &Atoms) -> Vec<Vec<Formula>> {
    let mut budget = ALLOWANCE + GROWTH * formula.size();
    let mut pending = vec![formula];
    let mut finished = Vec::new();
    while let Some(formula) = pending.pop() {
        let size = formula.size();
        let mut conjuncts = formula.into_conjuncts();
        let affordable = conjuncts.iter().enumerate().find_map(|(at, conjunct)| {
            let Formula::Any(alternatives) = conjunct else {
                return None;
            };
            let copied = (alternatives.len() - 1) * (size - conjunct.size());
            (copied <= budget && has_lookup(conjunct, atoms)).then_some((at, copied))
        });
        match affordable {
            Some((at, copied)) => {
                budget -= copied;
                if let Formula::Any(alternatives) = conjuncts.remove(at) {
                    let with_others =
                        |alternative| Formula::all(conjuncts.iter().cloned().chain([alternative]));
                    pending.extend(alternatives.into_iter().map(with_others));
                }
            }
            None => finished.push(conjuncts),
        }
    }
    finished
}

fn is_lookup(literal: Literal, atoms: &Atoms) -> bool {
    atoms.key(literal.atom).as_lookup().is_some()
}

fn has_lookup(formula: &Formula, atoms: &Atoms) -> bool {
    let mut found = false;
    formula.for_each_literal(&mut |literal| found |= is_lookup(literal, atoms));
    found
}
