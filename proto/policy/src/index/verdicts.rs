//! One request's pass over the index.

use super::bits::Bits;
use super::checker::{Checker, Holds, Memo};
use super::column::Column;
use super::row::Row;
use super::table::RowId;
use super::{Index, PlanId};
use crate::logic::{Keys, Probe};
use crate::request::{Action, Request};

/// Visiting about this many plans costs as much as consulting one column, so with more of them left
/// it is quicker to consult the column than to find out whether it could be skipped.
const PLANS_PER_COLUMN: usize = 16;

/// What one policy says to a request that may leave entities open. Ordered from refusal to permit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Verdict {
    /// It does not permit, whatever the open entities are.
    Refuse,
    /// It may depend on an open entity, a host's figures, the roles of a fixed entity or roles that
    /// the subject left inactive: ask the policy, with a full request.
    Open,
    /// It permits, whatever the open entities are.
    Permit,
}

/// The answers of an [`Index`] to one request.
///
/// The look-ups are already done. Other expressions are evaluated only when a verdict that needs
/// them is asked for, so a costly policy slows only the requests that concern it.
#[derive(Debug)]
pub struct Verdicts<'a> {
    index: &'a Index,
    checker: Checker<'a>,
    /// The rows in which no look-up has failed.
    alive: Bits,
    /// The rows with a look-up on an open entity.
    open: Bits,
    by_plan: Memo<Verdict>,
    /// `Open` if the subject holds roles that are not active, since those may still refuse.
    at_best: Verdict,
}

impl<'a> Verdicts<'a> {
    pub(super) fn new(index: &'a Index, request: Request<'a>) -> Self {
        let alive = index.table.relevant_to(request.action).clone();
        let mut verdicts = Self {
            index,
            checker: Checker::new(&index.atoms, request),
            open: Bits::empty_like(&alive),
            alive,
            by_plan: Memo::new(index.plans.id_limit()),
            at_best: match request.with_all_roles() {
                Some(_) => Verdict::Open,
                None => Verdict::Permit,
            },
        };
        verdicts.consult_columns();
        verdicts
    }

    /// An id that has no policy is refused.
    pub fn of(&self, id: u32) -> Verdict {
        let verdict = |plan| self.by_plan.get_or(plan, || self.judge(plan));
        self.index
            .members
            .plan_of(id)
            .map_or(Verdict::Refuse, verdict)
            .min(self.at_best)
    }

    /// Every id that is permitted or open, once, in no particular order.
    pub fn candidates(&self) -> impl Iterator<Item = (u32, Verdict)> {
        let Index { table, members, .. } = self.index;
        // Most verdicts follow from the bits alone. Reading a plan's rows is what takes the time.
        let mut contested = None;
        let judged = self.hopeful_plans().map(move |(row, plan)| {
            let mut is_contested = || {
                contested
                    .get_or_insert_with(|| self.contested_plans())
                    .contains(plan)
            };
            let needs_judging = table.unfinished.contains(row)
                || self.open.contains(row)
                || table.overridable.contains(row) && is_contested();
            let verdict = if needs_judging {
                self.judge(plan)
            } else {
                Verdict::Permit
            };
            (plan, verdict.min(self.at_best))
        });
        judged
            .filter(|&(_, verdict)| verdict != Verdict::Refuse)
            .flat_map(|(plan, verdict)| members.of(plan).iter().map(move |&id| (id, verdict)))
    }

    /// The work done so far: one for each attribute looked up, and each other expression evaluated.
    pub fn checks(&self) -> usize {
        self.checker.checks.get()
    }

    /// Skips each column whose rows have all failed already. A refusing row matters only while its
    /// policy can still permit, so columns that have only refusing rows left go last.
    fn consult_columns(&mut self) {
        let table = &self.index.table;
        let mut scratch = Bits::empty_like(&self.alive);
        let mut only_refusing = Vec::new();
        for (probe, column) in table.columns() {
            if self.alive.meets_within(&column.rows, &table.permitting) {
                self.consult(probe, column, &mut scratch);
            } else if self.alive.meets(&column.rows) {
                only_refusing.push((probe, column));
            }
        }
        let affordable = only_refusing.len() * PLANS_PER_COLUMN;
        if affordable > 0
            && self
                .alive
                .common(&table.permitting)
                .nth(affordable)
                .is_none()
        {
            self.drop_hopeless_plans();
        }
        for (probe, column) in only_refusing {
            if self.alive.meets(&column.rows) {
                self.consult(probe, column, &mut scratch);
            }
        }
    }

    fn consult(&mut self, probe: &Probe, column: &Column, scratch: &mut Bits) {
        if !column.reads.is_given_by(&self.checker.request) {
            return self.open.add(&column.rows);
        }
        self.checker.count_check();
        match probe.read(&self.checker.request) {
            Keys::Unsuitable => self.evaluate_rows(column),
            keys => column.sift(keys.known(), &mut self.alive, scratch),
        }
    }

    #[cold]
    fn evaluate_rows(&mut self, column: &Column) {
        for id in column.rows.iter() {
            let mut rows = self.rows_of(self.index.table.plan_of(id));
            let fails = |row: &Row| {
                row.lookups
                    .iter()
                    .any(|&literal| self.checker.literal(literal) == Holds::No)
            };
            if self.alive.contains(id) && rows.any(|(other, row)| other == id && fails(row)) {
                self.alive.remove(id);
            }
        }
    }

    fn drop_hopeless_plans(&mut self) {
        let mut hopeful = Bits::empty_like(&self.alive);
        for (_, plan) in self.hopeful_plans() {
            for &row in &self.index.plans[plan].row_ids {
                hopeful.insert(row);
            }
        }
        self.alive.intersect(&hopeful);
    }

    /// Each plan that has a permitting row left, after one such row.
    fn hopeful_plans(&self) -> impl Iterator<Item = (RowId, PlanId)> {
        let table = &self.index.table;
        let mut seen = Bits::with_room_for(self.index.plans.id_limit());
        let rows = self.alive.common(&table.permitting);
        rows.map(|row| (row, table.plan_of(row)))
            .filter(move |&(_, plan)| seen.insert(plan))
    }

    /// The plans that have a refusing row left.
    fn contested_plans(&self) -> Bits {
        let table = &self.index.table;
        let mut contested = Bits::with_room_for(self.index.plans.id_limit());
        for row in self.alive.outside(&table.permitting) {
            contested.insert(table.plan_of(row));
        }
        contested
    }

    fn rows_of(
        &self,
        plan: PlanId,
    ) -> impl DoubleEndedIterator<Item = (RowId, &'a Row)> + ExactSizeIterator + use<'a> {
        let plans = &self.index.plans;
        plans[plan].row_ids.iter().copied().zip(plans.key(plan))
    }

    fn judge(&self, plan: PlanId) -> Verdict {
        let request = &self.checker.request;
        match (self.judge_for(plan, request.action), request.stronger()) {
            (Verdict::Permit, _) => Verdict::Permit,
            (verdict, Some(stronger)) => verdict.max(self.judge_for(plan, stronger.action)),
            (verdict, None) => verdict,
        }
    }

    fn judge_for(&self, plan: PlanId, action: Action) -> Verdict {
        let is_live =
            |&(id, row): &(RowId, &Row)| self.alive.contains(id) && row.actions.contains(action);
        let Some(last_hope) = self
            .rows_of(plan)
            .rposition(|entry| entry.1.permits && is_live(&entry))
        else {
            return Verdict::Refuse;
        };
        let (mut might_permit, mut might_refuse) = (false, false);
        for (id, row) in self.rows_of(plan).take(last_hope + 1).filter(is_live) {
            let at_best = if self.open.contains(id) {
                Holds::Open
            } else {
                Holds::Yes
            };
            match (
                self.checker.formula(&row.rest, action).min(at_best),
                row.permits,
            ) {
                (Holds::No, _) => {}
                (Holds::Open, true) => might_permit = true,
                (Holds::Open, false) => might_refuse = true,
                (Holds::Yes, true) if might_refuse => return Verdict::Open,
                (Holds::Yes, true) => return Verdict::Permit,
                (Holds::Yes, false) => break,
            }
        }
        if might_permit {
            Verdict::Open
        } else {
            Verdict::Refuse
        }
    }
}
