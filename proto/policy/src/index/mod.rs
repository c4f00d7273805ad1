//! Decides one request against many policies by grouping their expressions.
//!
//! Each policy is specialised on its fixed entities and becomes a *plan*: an ordered list of
//! [`Row`]s, each a conjunction. Rows are bits in a [`Table`] with a column for each attribute. A
//! request looks its value up once in each column that still matters, which ends the rows that
//! fail, 64 at a time. What cannot be looked up is evaluated last, for the rows that are left.

mod binding;
mod bits;
mod checker;
mod column;
mod members;
mod row;
mod table;
mod thresholds;
mod verdicts;

use std::collections::HashMap;
use std::sync::Arc;

use binding::Binding;
use members::Members;
pub(crate) use members::slot;
use row::{Row, into_rows};
use table::{RowId, Table};
pub use verdicts::{Verdict, Verdicts};

use crate::interner::Interner;
use crate::logic::{Atoms, Fixed, Translator};
use crate::policy::Policy;
use crate::request::Request;

/// Bindings remembered for each plan. Forgetting one costs only a translation.
const BINDINGS_PER_PLAN: usize = 64;

type PlanId = u32;

/// Policies under small, dense ids, arranged so that a request costs little more than its answer.
#[derive(Debug, Default)]
pub struct Index {
    members: Members,
    plans: Interner<Box<[Row]>, Plan>,
    bindings: HashMap<Arc<Binding>, PlanId>,
    atoms: Atoms,
    table: Table,
}

/// The rows of one distinct policy, shared by all the ids whose policies come to those rows.
#[derive(Debug)]
struct Plan {
    row_ids: Box<[RowId]>,
    /// Oldest first.
    bindings: Vec<Arc<Binding>>,
}

/// How much an [`Index`] holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct IndexSize {
    /// Policies that still differ once their fixed entities are filled in.
    pub policies: usize,
    /// Distinct expressions.
    pub expressions: usize,
    /// Conjunctions that the policies were broken into.
    pub rows: usize,
    /// Attributes that are looked up.
    pub columns: usize,
}

impl Index {
    /// Replaces any policy under that id. Clones of one [`Policy`] are the quickest to insert.
    pub fn insert(&mut self, id: u32, policy: &Policy, fixed: Fixed<'_>) {
        // Acquired first, so that replacing a policy with an equal one rebuilds nothing.
        let plan = self.acquire_plan(policy, fixed);
        self.remove(id);
        self.members.insert(id, plan);
    }

    /// Frees whatever no other policy uses. An id that has no policy is left alone.
    pub fn remove(&mut self, id: u32) {
        if let Some(plan) = self.members.remove(id) {
            self.forget_bindings(plan, self.members.of(plan).len());
            self.release_plan(plan);
        }
    }

    /// Entities that are neither fixed for a policy nor given by the request are *open*.
    pub fn decide<'a>(&'a self, request: &Request<'a>) -> Verdicts<'a> {
        Verdicts::new(self, *request)
    }

    pub fn size(&self) -> IndexSize {
        IndexSize {
            policies: self.plans.len(),
            expressions: self.atoms.len(),
            rows: self.table.row_count(),
            columns: self.table.column_count(),
        }
    }

    fn acquire_plan(&mut self, policy: &Policy, fixed: Fixed) -> PlanId {
        let binding = Binding::new(policy, fixed);
        if let Some(&plan) = self.bindings.get(&binding) {
            self.plans.retain(plan);
            return plan;
        }
        let mut translator = Translator::new(&mut self.atoms, fixed);
        let translation = translator.translate(&policy.root);
        let atoms = &mut *translator.atoms;
        let plan = self
            .plans
            .acquire(into_rows(translation.steps, atoms), |rows, plan| {
                rows.iter().for_each(|row| {
                    row.for_each_literal(&mut |literal| atoms.retain(literal.atom))
                });
                let row_ids = self.table.insert(rows, plan, atoms);
                Plan {
                    row_ids,
                    bindings: Vec::new(),
                }
            });
        drop(translator);
        // An opaque plan depends on every fixed value, and only a metered binding records them all.
        if !translation.is_opaque || policy.root.traits.is_metered {
            self.remember(binding, plan);
        }
        plan
    }

    fn remember(&mut self, binding: Binding, plan: PlanId) {
        self.forget_bindings(plan, BINDINGS_PER_PLAN - 1);
        let binding = Arc::new(binding);
        self.plans[plan].bindings.push(Arc::clone(&binding));
        self.bindings.insert(binding, plan);
    }

    /// A binding keeps its policy in memory, so a plan never has more of them than members.
    fn forget_bindings(&mut self, plan: PlanId, keep: usize) {
        let remembered = &mut self.plans[plan].bindings;
        for oldest in remembered.drain(..remembered.len().saturating_sub(keep)) {
            self.bindings.remove(&oldest);
        }
    }

    fn release_plan(&mut self, plan: PlanId) {
        let Some((rows, plan)) = self.plans.release(plan) else {
            return;
        };
        for (row, &id) in rows.iter().zip(&plan.row_ids) {
            self.table.remove(id, row, &self.atoms);
            row.for_each_literal(&mut |literal| drop(self.atoms.release(literal.atom)));
        }
    }
}
