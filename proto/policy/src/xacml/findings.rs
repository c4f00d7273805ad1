//! What loading has to tell an author: why a policy is refused, or where it strays from the standard.

use std::collections::BTreeSet;

use super::xml::Element;
use crate::diagnostic::{Problem, Span};

pub(super) const MAX_WARNINGS: usize = 100;

/// A problem in the file that is being read, or in one that it refers to.
#[derive(Clone)]
struct Finding {
    problem: Box<Problem>,
    /// Whether the message already tells which referenced file is at fault.
    is_quoted: bool,
}

impl Finding {
    fn new(problem: Problem) -> Self {
        Self {
            problem: Box::new(problem),
            is_quoted: false,
        }
    }

    /// Moves it from a referenced file to the reference that led there.
    fn move_to(&mut self, reference: Element, policy: Element) {
        if self.is_quoted {
            self.problem.span = reference.span();
        } else {
            let (id, problem) = (reference.text(), self.problem.clone());
            *self.problem = problem.quoted_at(reference.span(), id.trim(), policy.source());
            self.is_quoted = true;
        }
    }
}

/// Why a part of a policy does not load.
#[derive(Clone)]
pub(super) struct Refusal {
    finding: Finding,
    pub(super) is_type_error: bool,
}

impl Refusal {
    pub(super) fn type_error(problem: Problem) -> Self {
        Self {
            is_type_error: true,
            ..problem.into()
        }
    }

    pub(super) fn seen_from(mut self, reference: Element, policy: Element) -> Self {
        self.finding.move_to(reference, policy);
        self
    }

    pub(super) fn into_problem(self) -> Problem {
        *self.finding.problem
    }
}

impl From<Problem> for Refusal {
    fn from(problem: Problem) -> Self {
        Self {
            finding: Finding::new(problem),
            is_type_error: false,
        }
    }
}

/// Where a policy is accepted though the standard, and so 0.1.0, would refuse it. Every such
/// place must be noted here, since that makes the policy require a feature.
#[derive(Default)]
pub(super) struct Departures {
    findings: Vec<Finding>,
    messages: BTreeSet<String>,
}

impl Departures {
    /// A tool makes the same slip in every rule, so each is told only where it first occurs.
    pub(super) fn note(&mut self, at: Span, message: String, help: impl Into<String>) {
        if self.findings.len() < MAX_WARNINGS && self.messages.insert(message.clone()) {
            let problem = Problem::new(at, message).help(help);
            self.findings.push(Finding::new(problem));
        }
    }

    /// Notes that an element's attribute is taken to say `meant`.
    pub(super) fn note_misspelt(&mut self, element: Element, attribute: &str, meant: &str) {
        let written = element.attribute(attribute).unwrap_or_default();
        let message = format!("`{written}` is not standard, and is read as `{meant}`");
        let help = "write it as the standard does";
        self.note(element.span_of(attribute), message, help);
    }

    pub(super) fn count(&self) -> usize {
        self.findings.len()
    }

    /// Moves all but the first `kept` to the reference whose file they were found in.
    pub(super) fn move_to(&mut self, kept: usize, reference: Element, policy: Element) {
        for finding in &mut self.findings[kept..] {
            finding.move_to(reference, policy);
        }
    }

    pub(super) fn into_problems(self) -> impl Iterator<Item = Problem> {
        self.findings.into_iter().map(|finding| *finding.problem)
    }
}
