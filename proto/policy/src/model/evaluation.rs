//! The plain evaluator, which defines what a policy means (XACML 3.0, sections 7.11 to 7.18).

use super::tree::DutyExpr;
use super::{Child, Duties, Effect, Fault, Group, Rule, Scratch};
use crate::outcome::{Decision, Duty, Outcome, RuleRef, Status};
use crate::request::Request;

/// A decision, with XACML's extended Indeterminate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ruling {
    Decided(Effect),
    NotApplicable,
    Indeterminate(Doubt, Fault),
}

/// What an indeterminate ruling might have been, had everything been known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Doubt {
    Only(Effect),
    Either,
}

/// A ruling on its way up the tree.
#[derive(Debug)]
pub(crate) struct Evaluation<'p> {
    pub(crate) ruling: Ruling,
    pub(crate) rule: Option<&'p RuleRef>,
    /// Boxed, because it is nearly always absent and evaluations are moved a great deal.
    attached: Option<Box<Attached>>,
}

#[derive(Debug, Default)]
struct Attached {
    obligations: Vec<Duty>,
    advice: Vec<Duty>,
}

impl<'p> Evaluation<'p> {
    pub(super) const NOT_APPLICABLE: Self = Self::new(Ruling::NotApplicable, None);

    pub(super) const fn new(ruling: Ruling, rule: Option<&'p RuleRef>) -> Self {
        Self {
            ruling,
            rule,
            attached: None,
        }
    }

    pub(crate) fn is_permit(&self) -> bool {
        self.ruling == Ruling::Decided(Effect::Permit)
    }

    /// See [`Outcome::permits`].
    pub(crate) fn permits(&self) -> bool {
        self.is_permit()
            && self
                .attached
                .as_ref()
                .is_none_or(|attached| attached.obligations.is_empty())
    }

    pub(crate) fn into_outcome(self) -> Outcome {
        let decision = match self.ruling {
            Ruling::Decided(Effect::Permit) => Decision::Permit,
            Ruling::Decided(Effect::Deny) => Decision::Deny,
            Ruling::NotApplicable => Decision::NotApplicable,
            Ruling::Indeterminate(..) => Decision::Indeterminate,
        };
        let status = match self.ruling {
            Ruling::Indeterminate(_, Fault::MissingAttribute) => Status::MissingAttribute,
            Ruling::Indeterminate(_, Fault::Processing) => Status::ProcessingError,
            Ruling::Indeterminate(_, Fault::Syntax) => Status::SyntaxError,
            Ruling::Decided(_) | Ruling::NotApplicable => Status::Ok,
        };
        let Attached {
            obligations,
            advice,
        } = self.attached.map(|attached| *attached).unwrap_or_default();
        Outcome {
            decision,
            status,
            rule: self.rule.cloned(),
            obligations,
            advice,
            clauses: Vec::new(),
        }
    }

    /// Takes in a later sibling that ruled the same way.
    pub(super) fn absorb(&mut self, sibling: Self) {
        self.rule = self.rule.or(sibling.rule);
        if let Some(attached) = sibling.attached {
            self.attach(*attached);
        }
    }

    fn attach(&mut self, more: Attached) {
        let attached = self.attached.get_or_insert_default();
        attached.obligations.extend(more.obligations);
        attached.advice.extend(more.advice);
    }

    /// Turns a decision into an Indeterminate that might have been that decision.
    fn doubted(self, fault: Fault) -> Self {
        match self.ruling {
            Ruling::Decided(effect) => {
                Self::new(Ruling::Indeterminate(Doubt::Only(effect), fault), self.rule)
            }
            Ruling::NotApplicable | Ruling::Indeterminate(..) => self,
        }
    }

    /// Changes what an indeterminate ruling might have been.
    pub(super) fn doubting(mut self, doubt: Doubt) -> Self {
        if let Ruling::Indeterminate(_, fault) = self.ruling {
            self.ruling = Ruling::Indeterminate(doubt, fault);
        }
        self
    }

    const fn failed(fault: Fault) -> Self {
        Self::new(Ruling::Indeterminate(Doubt::Either, fault), None)
    }

    /// Adds the duties that come with the decision. One that cannot be worked out undoes it.
    fn with_duties(mut self, duties: &Duties, request: &Request) -> Self {
        let Ruling::Decided(effect) = self.ruling else {
            return self;
        };
        if duties.obligations.is_empty() && duties.advice.is_empty() {
            return self;
        }
        let due = |duties: &[DutyExpr]| -> Result<Vec<Duty>, Fault> {
            duties
                .iter()
                .filter(|duty| duty.effect == effect)
                .map(|duty| duty.evaluate(request))
                .collect()
        };
        match (due(&duties.obligations), due(&duties.advice)) {
            (Ok(obligations), Ok(advice)) => self.attach(Attached {
                obligations,
                advice,
            }),
            (Err(fault), _) | (_, Err(fault)) => return self.doubted(fault),
        }
        self
    }
}

impl Group {
    pub(crate) fn evaluate(&self, request: &Request) -> Evaluation<'_> {
        if !self.traits.is_metered {
            return self.evaluate_in_place(request);
        }
        Scratch::with(request, |request, scratch| {
            let evaluation = self.evaluate_in_place(request);
            if scratch.is_exhausted() {
                return Evaluation::failed(Fault::Processing);
            }
            evaluation
        })
    }

    fn evaluate_in_place(&self, request: &Request) -> Evaluation<'_> {
        let combined = || self.combining.combine(&self.children, request);
        match self.target.truth(request) {
            Ok(true) => combined().with_duties(&self.duties, request),
            Ok(false) => Evaluation::NOT_APPLICABLE,
            Err(fault) if self.traits.fails_with_target => Evaluation::failed(fault),
            Err(fault) => combined().doubted(fault),
        }
    }
}

impl Rule {
    fn evaluate(&self, request: &Request) -> Evaluation<'_> {
        let applies = match self.target.truth(request) {
            Ok(true) => self.condition.truth(request),
            otherwise => otherwise,
        };
        let decided = || Evaluation::new(Ruling::Decided(self.effect), Some(&self.origin));
        match applies {
            Ok(true) => decided().with_duties(&self.duties, request),
            Ok(false) => Evaluation::NOT_APPLICABLE,
            Err(fault) => decided().doubted(fault),
        }
    }
}

impl Child {
    pub(crate) fn evaluate(&self, request: &Request) -> Evaluation<'_> {
        match self {
            Self::Rule(rule) => rule.evaluate(request),
            Self::Group(group) => group.evaluate(request),
        }
    }

    pub(super) fn origin(&self) -> Option<&RuleRef> {
        match self {
            Self::Rule(rule) => Some(&rule.origin),
            Self::Group(_) => None,
        }
    }
}

impl DutyExpr {
    fn evaluate(&self, request: &Request) -> Result<Duty, Fault> {
        let mut assignments = Vec::new();
        for (name, expr) in &self.assignments {
            let value = expr.value(request)?;
            Scratch::with(request, |_, scratch| {
                scratch.spend_on(&value)?;
                scratch.spend(name.len().saturating_mul(value.members().len()))
            })?;
            assignments.extend(
                value
                    .members()
                    .iter()
                    .map(|member| (name.clone(), member.clone())),
            );
        }
        Ok(Duty {
            id: self.id.clone(),
            assignments,
        })
    }
}
