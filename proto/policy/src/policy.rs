//! One block of a document, ready to be asked.

use std::sync::{Arc, LazyLock};

use jiff::Timestamp;

use crate::block::Block;
use crate::document::{Document, Source};
use crate::model::{Evaluation, Group, Input, Scratch};
use crate::outcome::Outcome;
use crate::request::{Action, Request};
use crate::usage::RuleClauses;

/// What holds for a block that nobody wrote.
pub(crate) const WHEN_ABSENT: &str = r#"
access    { permit "only the owner" list, get, put when subject.name == owner.name and subject.org == owner.org }
placement { permit "the owner's organisation" when host.org == owner.org }
hosting   { permit "nothing for others" when owner.name == host.name and owner.org == host.org }
serving   { permit "whoever the owner permits" }
sources   { permit "any member" }
offline   { deny "the owner has not opted in" }
"#;

/// A policy in core form. Cheap to clone.
#[derive(Clone, Debug)]
pub struct Policy {
    pub(crate) root: Arc<Group>,
    /// Only for the rules that have clauses.
    pub(crate) usage: Arc<[RuleClauses]>,
}

impl Policy {
    pub(crate) fn new(root: Group) -> Self {
        Self::with_clauses(root, Vec::new())
    }

    pub(crate) fn with_clauses(root: Group, usage: Vec<RuleClauses>) -> Self {
        Self {
            root: Arc::new(root),
            usage: usage.into(),
        }
    }

    /// The policy in force when a document has no such block.
    pub fn when_absent(block: Block) -> &'static Policy {
        static DEFAULTS: LazyLock<Document> = LazyLock::new(|| {
            Document::parse(&Source::from(WHEN_ABSENT)).expect("the defaults are well formed")
        });
        DEFAULTS.block(block).expect("every block has a default")
    }

    /// Decides, and says why. Listing is permitted whenever getting is.
    pub fn evaluate(&self, request: &Request) -> Outcome {
        self.evaluation(request).into_outcome()
    }

    /// The same as `evaluate(request).permits()`, without building the explanation.
    pub fn permits(&self, request: &Request) -> bool {
        self.evaluation(request).permits()
    }

    /// Whether some request could be permitted this action. It looks only at the actions that rules
    /// and targets name, and so errs towards true.
    pub fn may_permit(&self, action: Action) -> bool {
        let asked = Request::new(action, Timestamp::UNIX_EPOCH);
        let mut requests = [asked].into_iter().chain(asked.stronger());
        requests.any(|request| Scratch::with(&request, |request, _| self.root.may_permit(request)))
    }

    /// The same for anyone but the owner. Only a rule that repeats the default for `access` is known
    /// to be for the owner alone.
    pub fn may_permit_others(&self, action: Action) -> bool {
        let defaults = &Self::when_absent(Block::Access).root.children;
        let mut rest = Group::clone(&self.root);
        (rest.children).retain(|rule| defaults.iter().all(|it| it.target() != rule.target()));
        Self::new(rest).may_permit(action)
    }

    /// Whether its decision on one request could differ from one time to another.
    pub fn reads_clock(&self) -> bool {
        let mut is_read = false;
        self.root
            .for_each_input(&mut |input| is_read |= input == Input::Clock);
        is_read
    }

    /// Evaluates with the active roles and with all that are held. If either refuses, that one counts.
    fn evaluation(&self, request: &Request) -> Evaluation<'_> {
        let active = self.evaluation_as_given(request);
        match request.with_all_roles() {
            Some(whole) if active.permits() => {
                let held = self.evaluation_as_given(&whole);
                if held.permits() { active } else { held }
            }
            _ => active,
        }
    }

    fn evaluation_as_given(&self, request: &Request) -> Evaluation<'_> {
        let asked = self.root.evaluate(request);
        match request.stronger() {
            Some(stronger) if !asked.permits() => {
                let implied = self.root.evaluate(&stronger);
                let is_better = implied.permits() || implied.is_permit() && !asked.is_permit();
                if is_better { implied } else { asked }
            }
            _ => asked,
        }
    }
}
