//! A backtracking search for readers who satisfy a goal. It starts from a reader with no traits, and
//! adds only those that a failing test would notice.

use std::collections::HashSet;

use super::Setting;
use super::check::GoalTest;
use super::reader::{Reader, Trait, UNNAMED};
use super::samples::Samples;
use crate::logic::{Formula, Literal};
use crate::request::Attributes;
use crate::value::Value;

/// Choices on one branch. The search recurses for each.
const MAX_DEPTH: usize = 100;
/// Kinds of reader for one goal in one organisation. Nobody reads a longer list.
const MAX_FOUND: usize = 16;
const COST_OF_A_READER: usize = 20;

/// Satisfiability is hard, so a comparison may evaluate only so many tests.
pub(super) struct Fuel(usize);

impl Default for Fuel {
    fn default() -> Self {
        Self(10_000_000)
    }
}

/// How a formula stands with one reader.
#[derive(Clone, Copy)]
enum Standing<'f> {
    Holds,
    /// This literal or disjunction fails, and further traits might mend it.
    Fails(&'f Formula),
    Hopeless,
}

pub(super) struct ReaderSearch<'a> {
    tests: &'a [GoalTest],
    samples: &'a Samples,
    items: [&'a Attributes; 2],
    setting: &'a Setting,
    fuel: &'a mut Fuel,
    /// The goal, and then the alternatives that this branch has chosen.
    required: Vec<&'a Formula>,
    /// The disjunctions that those were chosen from.
    decided: Vec<&'a Formula>,
    /// Traits whose readers an earlier branch has covered.
    covered: HashSet<Trait>,
    found: Vec<Vec<Trait>>,
    is_partial: bool,
}

impl<'a> ReaderSearch<'a> {
    pub(super) fn new(
        tests: &'a [GoalTest],
        samples: &'a Samples,
        items: [&'a Attributes; 2],
        setting: &'a Setting,
        fuel: &'a mut Fuel,
    ) -> Self {
        Self {
            tests,
            samples,
            items,
            setting,
            fuel,
            required: Vec::new(),
            decided: Vec::new(),
            covered: HashSet::new(),
            found: Vec::new(),
            is_partial: false,
        }
    }

    /// The traits of each kind of reader that satisfies the goal, and whether it gave up early.
    pub(super) fn run(mut self, goal: &'a Formula, start: &Reader) -> (Vec<Vec<Trait>>, bool) {
        self.required.push(goal);
        self.explore(start);
        (self.found, self.is_partial)
    }

    /// Says whether this reader, perhaps with further traits, is of a kind that has been found.
    fn explore(&mut self, reader: &Reader) -> bool {
        let has_all = |some: &[Trait], of: &[Trait]| of.iter().all(|it| some.contains(it));
        if self.found.iter().any(|it| has_all(&reader.traits, it)) {
            return true;
        }
        if self.fuel.0 == 0
            || self.found.len() == MAX_FOUND
            || self.required.len() + reader.traits.len() > MAX_DEPTH
        {
            self.is_partial = true;
            return false;
        }
        // The latest choice comes first, so that it is met before another is made.
        let required = Vec::from_iter(self.required.iter().rev().copied());
        match self.standing_of_all(required, reader) {
            Standing::Holds => {
                self.found.retain(|it| !has_all(it, &reader.traits));
                self.found.push(reader.traits.clone());
                true
            }
            Standing::Fails(Formula::Literal(literal)) => self.mend(*literal, reader),
            Standing::Fails(choice @ Formula::Any(alternatives)) => {
                let mut is_found = false;
                self.decided.push(choice);
                for alternative in alternatives {
                    self.required.push(alternative);
                    is_found |= self.explore(reader);
                    self.required.pop();
                }
                self.decided.pop();
                is_found
            }
            Standing::Fails(_) | Standing::Hopeless => false,
        }
    }

    fn mend(&mut self, literal: Literal, reader: &Reader) -> bool {
        let (mut tried, mut is_found) = (Vec::new(), false);
        for choices in self.moves(literal, reader) {
            for choice in choices {
                if self.is_partial || self.covered.contains(&choice) {
                    continue;
                }
                self.burn(COST_OF_A_READER);
                let next = reader.with(&choice, self.setting);
                let succeeds = next.is_some_and(|next| self.explore(&next));
                let is_enough = succeeds && is_an_example(&choice);
                is_found |= succeeds;
                self.covered.insert(choice.clone());
                tried.push(choice);
                if is_enough {
                    break;
                }
            }
        }
        for choice in &tried {
            self.covered.remove(choice);
        }
        is_found
    }

    fn moves(&mut self, literal: Literal, reader: &Reader) -> Vec<Vec<Trait>> {
        let position = literal.atom as usize;
        let test = (position, &self.tests[position]);
        let moves = self.samples.moves(test, literal.truth, reader);
        self.burn(moves.iter().map(Vec::len).sum::<usize>() / 4);
        moves
    }

    fn standing(&mut self, formula: &'a Formula, reader: &Reader) -> Standing<'a> {
        match formula {
            Formula::Literal(literal) => {
                let test = &self.tests[literal.atom as usize];
                self.burn(test.weight);
                let request = reader.request(self.items[test.phase], self.setting);
                if literal.accepts(test.atom.truth(&request)) {
                    Standing::Holds
                } else if self.moves(*literal, reader).is_empty() {
                    Standing::Hopeless
                } else {
                    Standing::Fails(formula)
                }
            }
            Formula::All(operands) => self.standing_of_all(operands, reader),
            Formula::Any(operands) => {
                let mut standing = Standing::Hopeless;
                for operand in operands {
                    match self.standing(operand, reader) {
                        Standing::Holds => return Standing::Holds,
                        Standing::Fails(_) => standing = Standing::Fails(formula),
                        Standing::Hopeless => {}
                    }
                }
                standing
            }
            constant if *constant == Formula::TRUE => Standing::Holds,
            _ => Standing::Hopeless,
        }
    }

    fn standing_of_all(
        &mut self,
        operands: impl IntoIterator<Item = &'a Formula>,
        reader: &Reader,
    ) -> Standing<'a> {
        let mut failing: Option<&Formula> = None;
        for operand in operands {
            match self.standing(operand, reader) {
                Standing::Hopeless => return Standing::Hopeless,
                Standing::Fails(part) if failing.is_none_or(|it| self.goes_before(part, it)) => {
                    failing = Some(part)
                }
                Standing::Fails(_) | Standing::Holds => {}
            }
        }
        failing.map_or(Standing::Holds, Standing::Fails)
    }

    /// A policy that can only be evaluated whole is mended last, since the rest may point the way.
    fn goes_before(&self, part: &Formula, other: &Formula) -> bool {
        matches!(other, Formula::Literal(it) if self.tests[it.atom as usize].is_whole_policy())
            && !self.decided.iter().any(|it| std::ptr::eq(*it, part))
    }

    fn burn(&mut self, fuel: usize) {
        self.fuel.0 = self.fuel.0.saturating_sub(fuel);
    }
}

/// Whether it stands for many values, so that the others need not be listed.
fn is_an_example(choice: &Trait) -> bool {
    match choice {
        Trait::Has(_, Value::Text(text)) => &**text == UNNAMED,
        Trait::Has(_, Value::Bool(_)) | Trait::Switch(_) => false,
        Trait::Has(..) | Trait::At(_) => true,
    }
}
