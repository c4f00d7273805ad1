//! Evaluates what cannot be looked up, each atom at most once.

use std::cell::{Cell, OnceCell};

use crate::logic::{AtomId, Atoms, Formula, Literal};
use crate::request::{Action, Request};

/// Ordered so that `and` is the minimum and `or` the maximum.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Holds {
    No,
    /// It depends on something that the request does not give.
    Open,
    Yes,
}

impl From<bool> for Holds {
    fn from(holds: bool) -> Self {
        if holds { Self::Yes } else { Self::No }
    }
}

/// Answers by number, each worked out when first asked for. Takes no memory until then.
#[derive(Debug)]
pub(super) struct Memo<T: Copy> {
    id_limit: usize,
    answers: OnceCell<Vec<Cell<Option<T>>>>,
}

impl<T: Copy> Memo<T> {
    pub(super) fn new(id_limit: usize) -> Self {
        Self {
            id_limit,
            answers: OnceCell::new(),
        }
    }

    pub(super) fn get_or(&self, id: u32, work_out: impl FnOnce() -> T) -> T {
        let cell = &self
            .answers
            .get_or_init(|| vec![Cell::new(None); self.id_limit])[id as usize];
        let answer = cell.get().unwrap_or_else(work_out);
        cell.set(Some(answer));
        answer
    }
}

#[derive(Debug)]
pub(super) struct Checker<'a> {
    atoms: &'a Atoms,
    pub(super) request: Request<'a>,
    truths: Memo<Option<bool>>,
    /// Atoms evaluated and columns consulted.
    pub(super) checks: Cell<usize>,
}

impl<'a> Checker<'a> {
    pub(super) fn new(atoms: &'a Atoms, request: Request<'a>) -> Self {
        Self {
            atoms,
            request,
            truths: Memo::new(atoms.id_limit()),
            checks: Cell::new(0),
        }
    }

    pub(super) fn count_check(&self) {
        self.checks.update(|checks| checks + 1);
    }

    pub(super) fn formula(&self, formula: &Formula, action: Action) -> Holds {
        match formula {
            Formula::Actions(actions) => actions.contains(action).into(),
            Formula::Open => Holds::Open,
            Formula::Literal(literal) => self.literal(*literal),
            Formula::All(operands) => self.junction(operands, action, Holds::Yes),
            Formula::Any(operands) => self.junction(operands, action, Holds::No),
        }
    }

    pub(super) fn literal(&self, literal: Literal) -> Holds {
        if self.atoms[literal.atom].reads.is_given_by(&self.request) {
            literal.accepts(self.truth(literal.atom)).into()
        } else {
            Holds::Open
        }
    }

    fn junction(&self, operands: &[Formula], action: Action, neutral: Holds) -> Holds {
        let mut so_far = neutral;
        for operand in operands {
            match self.formula(operand, action) {
                Holds::Open => so_far = Holds::Open,
                holds if holds != neutral => return holds,
                _ => {}
            }
        }
        so_far
    }

    fn truth(&self, atom: AtomId) -> Option<bool> {
        self.truths.get_or(atom, || {
            self.count_check();
            self.atoms.key(atom).truth(&self.request)
        })
    }
}
