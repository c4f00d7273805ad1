//! Breaks the steps of a policy into rows: conjunctions that the table can decide.

use std::collections::BTreeSet;

use crate::logic::{Actions, AtomId, Atoms, Formula, Literal, Step, contradictory};

// Every request pays for the columns and tests of every policy. Tests beyond these caps are
// evaluated instead, which only the requests that concern the policy pay for.
const MAX_COLUMNS_PER_POLICY: usize = 64;
const MAX_LOOKUPS_PER_ROW: usize = 16;

// Multiplying `or` out of `and` copies tests. A step may grow by this factor, and this allowance.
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
    pub(super) fn for_each_literal(&self, visit: &mut impl FnMut(Literal)) {
        self.lookups.iter().copied().for_each(&mut *visit);
        self.rest.for_each_literal(visit);
    }

    fn always_holds(&self) -> bool {
        self.actions == Actions::ALL && self.lookups.is_empty() && self.rest == Formula::TRUE
    }
}

pub(super) fn into_rows(steps: Vec<Step>, atoms: &Atoms) -> Box<[Row]> {
    let builder = RowBuilder::new(&steps, atoms);
    let mut rows = Vec::new();
    for Step { when, permits } in steps {
        let alternatives = builder.multiply_out(when).into_iter();
        rows.extend(alternatives.filter_map(|conjuncts| builder.row(permits, conjuncts)));
    }
    if let Some(last_reached) = rows.iter().position(Row::always_holds) {
        rows.truncate(last_reached + 1);
    }
    // Refusing is what happens anyway when no row holds.
    while rows.pop_if(|row| !row.permits).is_some() {}
    rows.into()
}

struct RowBuilder<'a> {
    atoms: &'a Atoms,
    /// The atoms that get a place in a column.
    looked_up: BTreeSet<AtomId>,
}

impl<'a> RowBuilder<'a> {
    fn new(steps: &[Step], atoms: &'a Atoms) -> Self {
        let (mut probes, mut looked_up) = (Vec::new(), BTreeSet::new());
        for step in steps {
            step.when.for_each_literal(&mut |Literal { atom, .. }| {
                let Some(lookup) = atoms.key(atom).as_lookup() else {
                    return;
                };
                if !probes.contains(&&lookup.probe) {
                    if probes.len() == MAX_COLUMNS_PER_POLICY {
                        return;
                    }
                    probes.push(&lookup.probe);
                }
                looked_up.insert(atom);
            });
        }
        Self { atoms, looked_up }
    }

    /// `None` if the conjuncts exclude each other.
    fn row(&self, permits: bool, conjuncts: Vec<Formula>) -> Option<Row> {
        let mut actions = Actions::ALL;
        let (mut lookups, mut rest) = (Vec::new(), Vec::new());
        for conjunct in conjuncts {
            match conjunct {
                Formula::Actions(only) => actions = only,
                Formula::Literal(literal)
                    if lookups.len() < MAX_LOOKUPS_PER_ROW
                        && self.looked_up.contains(&literal.atom) =>
                {
                    lookups.push(literal)
                }
                other => rest.push(other),
            }
        }
        let can_hold = actions != Actions::NONE && !contradictory(&lookups, self.atoms);
        can_hold.then(|| Row {
            permits,
            actions,
            lookups: lookups.into(),
            rest: Formula::all(rest),
        })
    }

    /// Alternatives, each a list of conjuncts, that together mean the same as the formula.
    fn multiply_out(&self, formula: Formula) -> Vec<Vec<Formula>> {
        let mut budget = ALLOWANCE + GROWTH * self.weight(&formula);
        let mut pending = vec![formula];
        let mut finished = Vec::new();
        while let Some(formula) = pending.pop() {
            let weight = self.weight(&formula);
            let mut conjuncts = formula.into_conjuncts();
            let affordable = conjuncts.iter().enumerate().find_map(|(at, conjunct)| {
                let Formula::Any(alternatives) = conjunct else {
                    return None;
                };
                let copied =
                    (alternatives.len() - 1).saturating_mul(weight - self.weight(conjunct));
                (copied <= budget && self.has_lookup(conjunct)).then_some((at, copied))
            });
            let Some((at, copied)) = affordable else {
                finished.push(conjuncts);
                continue;
            };
            budget -= copied;
            if let Formula::Any(alternatives) = conjuncts.remove(at) {
                let with_others =
                    |alternative| Formula::all(conjuncts.iter().cloned().chain([alternative]));
                pending.extend(alternatives.into_iter().map(with_others));
            }
        }
        finished
    }

    fn weight(&self, formula: &Formula) -> usize {
        let mut weight = 0;
        formula.for_each_literal(&mut |literal| weight += self.atoms[literal.atom].weight);
        weight
    }

    fn has_lookup(&self, formula: &Formula) -> bool {
        let mut found = false;
        formula.for_each_literal(&mut |literal| found |= self.looked_up.contains(&literal.atom));
        found
    }
}
