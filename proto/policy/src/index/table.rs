//! The rows of all policies, set against the columns that they test.

use std::collections::BTreeSet;

use super::PlanId;
use super::bits::Bits;
use super::column::{Column, Rank};
use super::row::Row;
use crate::interner::Interner;
use crate::logic::{Atoms, Formula, Literal, Probe, Wanted};
use crate::request::Action;

pub(super) type RowId = u32;

#[derive(Debug, Default)]
pub(super) struct Table {
    plan_of: Vec<PlanId>,
    vacant: Vec<RowId>,
    /// For each action, the rows that apply to it.
    relevant: [Bits; Action::ALL.len()],
    pub(super) permitting: Bits,
    /// The rows with tests that cannot be looked up.
    pub(super) unfinished: Bits,
    /// The permitting rows that come after a refusing row of their plan.
    pub(super) overridable: Bits,
    columns: Interner<Probe, Column>,
    order: BTreeSet<(Rank, u32)>,
}

impl Table {
    pub(super) fn insert(&mut self, rows: &[Row], plan: PlanId, atoms: &Atoms) -> Box<[RowId]> {
        let mut follows_refusal = false;
        let insert = |row: &Row| {
            let id = self.vacant.pop().unwrap_or_else(|| {
                self.plan_of.push(plan);
                RowId::try_from(self.plan_of.len() - 1)
                    .expect("memory runs out long before numbers do")
            });
            self.plan_of[id as usize] = plan;
            self.overridable.assign(id, row.permits && follows_refusal);
            follows_refusal |= !row.permits;
            self.fill(id, row, atoms);
            id
        };
        rows.iter().map(insert).collect()
    }

    fn fill(&mut self, id: RowId, row: &Row, atoms: &Atoms) {
        self.permitting.assign(id, row.permits);
        self.unfinished.assign(id, row.rest != Formula::TRUE);
        for action in Action::ALL {
            let is_implied = action == Action::List && row.actions.contains(Action::Get);
            self.relevant[action as usize].assign(id, row.actions.contains(action) || is_implied);
        }
        for (probe, tests) in tests_by_probe(row, atoms) {
            let column = self.columns.acquire(probe.clone(), |_, _| {
                Column::new(atoms[tests[0].0.atom].reads)
            });
            self.update(column, |column| column.insert(id, &tests));
        }
    }

    pub(super) fn remove(&mut self, id: RowId, row: &Row, atoms: &Atoms) {
        self.vacant.push(id);
        self.relevant.iter_mut().for_each(|rows| rows.remove(id));
        for (probe, tests) in tests_by_probe(row, atoms) {
            let column = self
                .columns
                .find(probe)
                .expect("a column lasts as long as its rows");
            self.update(column, |column| column.remove(id, &tests));
            if let Some((_, unused)) = self.columns.release(column) {
                self.order.remove(&(unused.rank(), column));
            }
        }
    }

    fn update(&mut self, id: u32, change: impl FnOnce(&mut Column)) {
        let column = &mut self.columns[id];
        self.order.remove(&(column.rank(), id));
        change(column);
        self.order.insert((column.rank(), id));
    }

    pub(super) fn relevant_to(&self, action: Action) -> &Bits {
        &self.relevant[action as usize]
    }

    pub(super) fn plan_of(&self, row: RowId) -> PlanId {
        self.plan_of[row as usize]
    }

    /// Those that others depend on come first.
    pub(super) fn columns(&self) -> impl Iterator<Item = (&Probe, &Column)> {
        self.order
            .iter()
            .map(|&(_, id)| (self.columns.key(id), &self.columns[id]))
    }

    pub(super) fn row_count(&self) -> usize {
        self.plan_of.len() - self.vacant.len()
    }

    pub(super) fn column_count(&self) -> usize {
        self.columns.len()
    }
}

fn tests_by_probe<'a>(row: &Row, atoms: &'a Atoms) -> Vec<(&'a Probe, Vec<(Literal, &'a Wanted)>)> {
    let mut groups: Vec<(&Probe, Vec<_>)> = Vec::new();
    for &literal in &row.lookups {
        let lookup = atoms
            .key(literal.atom)
            .as_lookup()
            .expect("rows keep other atoms apart");
        let test = (literal, &lookup.wanted);
        match groups.iter_mut().find(|(probe, _)| **probe == lookup.probe) {
            Some((_, tests)) => tests.push(test),
            None => groups.push((&lookup.probe, vec![test])),
        }
    }
    groups
}
