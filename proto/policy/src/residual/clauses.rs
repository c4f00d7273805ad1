//! Usage clauses as conditions.

use super::condition::Condition;
use super::question::Question;
use super::ruling::{Ruling, binding};
use super::truth::Truth;
use crate::policy::Policy;
use crate::text::printable;
use crate::usage::{Demand, Key, Proviso, Requirement, WrittenClause};

impl Policy {
    /// Adds the clauses that bind to the condition on which the rules permit.
    pub(super) fn with_clauses_met(&self, permitted: Condition, question: &Question) -> Condition {
        if !self.has_clauses() || permitted.is_never() {
            return permitted;
        }
        let children = self.root.children.iter();
        let rulings: Vec<_> = children.map(|it| Ruling::of_child(it, question)).collect();
        let binding: Vec<_> = binding(self.root.combining, &rulings).collect();
        let mut all = vec![permitted.clone()];
        for rule in self.usage.iter() {
            let binds = &binding[rule.origin.position - 1];
            if Condition::all([permitted.clone(), binds.clone()]).is_never() {
                continue;
            }
            // A clause that binds only some is clearer with its rule's name than with a second copy
            // of that rule's condition.
            let scope = match permitted.implies(binds) {
                true => String::new(),
                false => format!(" where {} applies", rule.origin),
            };
            for clause in &rule.clauses {
                let note = Condition::note(wording(clause) + &scope);
                let met = when_met(&clause.requirement, &note, question);
                all.push(match met == note {
                    true => met,
                    false => Condition::any([!binds, met]),
                });
            }
        }
        Condition::all(all)
    }
}

pub(super) fn may_read_attributes(requirement: &Requirement) -> bool {
    match requirement {
        Requirement::Accept { .. } | Requirement::Keep { .. } => false,
        Requirement::Limit { by, .. } => by.iter().any(|key| matches!(key, Key::Attribute(_))),
        Requirement::Condition { .. } | Requirement::Update { .. } => true,
    }
}

fn wording(clause: &WrittenClause) -> String {
    let text = printable(&clause.text);
    match &clause.requirement {
        Requirement::Accept { name, .. } => {
            format!("they accept the terms \"{}\"", printable(name))
        }
        Requirement::Limit { .. } => format!("they stay within `{text}`"),
        Requirement::Update { .. } => format!("they take on `{text}`"),
        Requirement::Condition { .. } | Requirement::Keep { .. } => format!("they meet `{text}`"),
    }
}

/// `note` stands for whatever only the ledger can tell.
fn when_met(requirement: &Requirement, note: &Condition, question: &Question) -> Condition {
    if let Requirement::Condition { proviso, .. } = requirement {
        return when_true(proviso, note, question);
    }
    let demand = requirement.demand(&question.request, question.request.now);
    match demand {
        Some(Demand::Broken { .. }) if !question.has_open_member() => Condition::NEVER,
        _ => note.clone(),
    }
}

fn when_true(proviso: &Proviso, note: &Condition, question: &Question) -> Condition {
    let each = |part| when_true(part, note, question);
    match proviso {
        Proviso::Plain(test) => Truth::of(test, question).holds,
        Proviso::Compare(..) => note.clone(),
        Proviso::All(parts) => Condition::all(parts.iter().map(each)),
        Proviso::Any(parts) => Condition::any(parts.iter().map(each)),
    }
}
