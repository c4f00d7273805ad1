//! Finds the clauses that bind a request.

use jiff::Timestamp;

use super::{Clause, Counter, Demand, Requirement};
use crate::model::{Child, Combining, Effect};
use crate::outcome::{Decision, Outcome, RuleRef};
use crate::policy::Policy;
use crate::request::{Action, Request};

/// The clauses of one `permit`. They are kept beside the rules, where the index never sees them.
#[derive(Debug)]
pub(crate) struct RuleClauses {
    pub(crate) origin: RuleRef,
    pub(crate) clauses: Vec<WrittenClause>,
}

#[derive(Debug)]
pub(crate) struct WrittenClause {
    pub(crate) text: String,
    pub(crate) requirement: Requirement,
}

impl Policy {
    pub fn has_clauses(&self) -> bool {
        !self.usage.is_empty()
    }

    /// The clauses that bind a request, in the order of the source. None bind a listing, or a
    /// request that is not permitted. Of limits that share a counter, only the tightest is given.
    /// After them come any others that would bind the subject with all the roles that it holds.
    ///
    /// `request` carries the time at which the use began, which selects the rules and is what
    /// `require` reads. `while` conditions and periods read `now`.
    pub fn clauses(&self, request: &Request, now: Timestamp) -> Vec<Clause> {
        let Some(whole) = request.with_all_roles() else {
            return self.clauses_as_given(request, now);
        };
        if !self.has_clauses() || !self.permits(request) {
            return Vec::new();
        }
        let mut clauses = self.clauses_as_given(request, now);
        let mut more = self.clauses_as_given(&whole, now);
        more.retain(|clause| clauses.iter().all(|known| known.demand != clause.demand));
        for clause in more {
            add_once(&mut clauses, clause);
        }
        clauses
    }

    fn clauses_as_given(&self, request: &Request, now: Timestamp) -> Vec<Clause> {
        let mut clauses: Vec<Clause> = Vec::new();
        for rule in self.binding_rules(request) {
            for written in &rule.clauses {
                if let Some(demand) = written.requirement.demand(request, now) {
                    let clause = Clause {
                        rule: rule.origin.to_string(),
                        text: written.text.clone(),
                        demand,
                    };
                    add_once(&mut clauses, clause);
                }
            }
        }
        clauses
    }

    /// Decides as far as is possible without a ledger.
    pub(crate) fn evaluate_with_clauses(&self, request: &Request) -> Outcome {
        let mut outcome = self.evaluate(request);
        for rule in self.binding_rules(request) {
            for written in &rule.clauses {
                let demand = written.requirement.demand(request, request.now);
                if matches!(demand, Some(Demand::Broken { .. })) && outcome.permits() {
                    outcome.decision = Decision::Deny;
                    outcome.rule = Some(rule.origin.clone());
                }
                outcome.clauses.push(written.text.clone());
            }
        }
        outcome
    }

    /// The rules that XACML 3.0 would take obligations from (section 7.18).
    fn binding_rules(&self, request: &Request) -> Vec<&RuleClauses> {
        if !self.has_clauses() || request.action == Action::List {
            return Vec::new();
        }
        let evaluation = self.root.evaluate(request);
        if !evaluation.permits() {
            return Vec::new();
        }
        let binds = |rule: &&RuleClauses| match self.root.combining {
            Combining::Overrides(Effect::Deny) | Combining::Unless(Effect::Deny) => {
                let child = self.root.children.get(rule.origin.position - 1);
                child.is_some_and(|child: &Child| child.evaluate(request).is_permit())
            }
            _ => evaluation.rule == Some(&rule.origin),
        };
        self.usage.iter().filter(binds).collect()
    }
}

/// Two limits on one counter would charge a use twice.
fn add_once(clauses: &mut Vec<Clause>, clause: Clause) {
    if let Some((counter, slack)) = limit(&clause) {
        for earlier in clauses.iter_mut() {
            if let Some((_, earlier_slack)) = limit(earlier).filter(|(other, _)| *other == counter)
            {
                if slack < earlier_slack {
                    *earlier = clause;
                }
                return;
            }
        }
    }
    clauses.push(clause);
}

/// A limit's counter, and a key that sorts the tightest first.
fn limit(clause: &Clause) -> Option<(&Counter, (u64, bool))> {
    match &clause.demand {
        Demand::Quota { counter, most, .. } | Demand::Stored { counter, most } => {
            Some((counter, (*most, false)))
        }
        Demand::Seats {
            counter,
            most,
            evict_oldest,
        } => Some((counter, (*most, *evict_oldest))),
        _ => None,
    }
}
