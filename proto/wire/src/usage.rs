//! Usage clauses as they bind one use, and what a reader signs to accept terms.

use std::fmt::Display;

use phera_policy::roles::Roles;
use phera_policy::usage::{Clause, Demand};
use phera_policy::{Action, Attributes, Block, Policy, Request};
use serde::{Deserialize, Serialize};

use crate::{Claim, Digest, Error, Item, ItemName, MemberName, Time, Version};

/// Whose rules these are. Counts and mutable attributes are kept apart by it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Rulebook {
    pub author: MemberName,
    /// The item, if this is an item's own policy. A node's policy counts across items.
    pub item: Option<ItemName>,
    pub block: String,
}

/// One clause that binds a use.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Term {
    pub rulebook: Rulebook,
    pub clause: Clause,
}

impl Term {
    /// The clauses of `policy` that bind `request`, which carries the time at which the use began.
    pub fn all_of(
        policy: &Policy,
        rulebook: impl Fn() -> Rulebook,
        request: &Request<'_>,
        now: Time,
    ) -> Vec<Self> {
        let clauses = policy.clauses(request, now.timestamp());
        clauses
            .into_iter()
            .map(|clause| Self {
                rulebook: rulebook(),
                clause,
            })
            .collect()
    }

    pub fn refusal(&self, why: impl Display) -> Error {
        let Rulebook { author, block, .. } = &self.rulebook;
        Error::denied(format_args!(
            "{why} ({block}: {} of {author})",
            self.clause.rule
        ))
    }

    /// The same, where only the rule's author can help. `request` is what to ask of it.
    pub fn refusal_asking(&self, why: impl Display, request: &str) -> Error {
        let (refusal, author) = (self.refusal(why), &self.rulebook.author);
        Error::denied(format_args!("{refusal}; ask {author} {request}"))
    }

    /// The refusal for a condition or an amount. It names the kind of clause, and does not quote it.
    pub fn unmet(&self) -> Error {
        let kind = self
            .clause
            .text
            .split_whitespace()
            .next()
            .unwrap_or_default();
        self.refusal_asking(
            format_args!("a `{kind}` clause does not hold"),
            "what it requires",
        )
    }

    /// The refusal for the first term that is broken regardless of the ledger. Once the use has
    /// begun, only ongoing terms count.
    pub fn first_broken(terms: &[Self], has_begun: bool) -> Option<Error> {
        let is_broken = |term: &&Self| matches!(term.clause.demand, Demand::Broken { ongoing } if ongoing || !has_begun);
        terms.iter().find(is_broken).map(Self::unmet)
    }

    pub fn needs_ledger(&self) -> bool {
        !matches!(
            self.clause.demand,
            Demand::Broken { .. } | Demand::Stored { .. }
        )
    }
}

/// The clauses of a get that also bind a look at a folder's names. A listing meets the same conditions,
/// and spends nothing.
pub fn listing_terms(mut terms: Vec<Term>) -> Vec<Term> {
    terms.retain(|term| match term.clause.demand {
        Demand::Broken { .. } | Demand::Guard { .. } => true,
        Demand::Accept { .. } | Demand::Keep { .. } => true,
        Demand::Quota { .. } | Demand::Seats { .. } => false,
        Demand::Stored { .. } | Demand::Update { .. } => false,
    });
    terms
}

const CAN_GO_ON: &str = "; the interrupted use can go on afterwards";

/// A refusal of one leg, which does not end its use.
pub fn resumable_refusal(refusal: Error) -> Error {
    Error::new(refusal.kind, refusal.message + CAN_GO_ON)
}

pub fn is_resumable_refusal(error: &Error) -> bool {
    error.message.contains(CAN_GO_ON)
}

/// Signed by a reader: it accepts exactly this text.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Acceptance {
    pub author: MemberName,
    pub name: String,
    pub text: Digest,
    pub time: Time,
}

impl Acceptance {
    pub fn digest(text: &str) -> Digest {
        Digest::of("phera/1/terms", text)
    }
}

impl Claim for Acceptance {
    const PURPOSE: &'static str = "acceptance";
}

/// One stretch of a use, at one host. A use that breaks off and resumes has several, and counts once.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Leg {
    pub usage: [u8; 16],
    pub id: [u8; 16],
    /// The most bytes that it may move.
    pub bytes: u64,
}

impl Leg {
    /// Derives the use's id from the id that the member chose and from `what` the use is for. A
    /// transfer can then never be charged to the record of a different, cheaper use.
    pub fn bound_to(self, what: &impl Serialize) -> Self {
        let digest = Digest::of("phera/1/usage", &(self.usage, what));
        Self {
            usage: std::array::from_fn(|at| digest.0[at]),
            ..self
        }
    }
}

/// A host's `limit ... stored` clauses. A host alone knows what it stores, so they need no ledger.
pub struct StorageLimits<'a> {
    pub roles: &'a Roles,
    pub hosting: &'a Policy,
    pub host: &'a Attributes,
    pub now: Time,
}

impl StorageLimits<'_> {
    pub fn clauses(&self, item: &Item, version: &Version) -> Vec<Clause> {
        self.hosting.clauses(
            &item.request(self.roles, Action::Place, version, self.host, self.now),
            self.now.timestamp(),
        )
    }

    /// Why `version` may not be stored beside `others`, if it may not.
    pub fn refusal<'i>(
        &self,
        (item, version): (&Item, &Version),
        others: impl Iterator<Item = (&'i Item, &'i Version)> + Clone,
    ) -> Option<String> {
        self.clauses(item, version).iter().find_map(|clause| {
            let (block, rule) = (Block::Hosting, &clause.rule);
            let Demand::Stored { counter, most } = &clause.demand else {
                return Some(format!("{block}: a clause of {rule} cannot be decided"));
            };
            let counts = |clause: &Clause| matches!(&clause.demand, Demand::Stored { counter: same, .. } if same == counter);
            let counted = others.clone().filter(|(item, version)| self.clauses(item, version).iter().any(counts));
            let used = counted.fold(0, |sum: u64, (_, version)| sum.saturating_add(version.footprint));
            let needed = version.footprint;
            (used.saturating_add(needed) > *most).then(|| {
                format!("{block}: {rule} has `{}`; {used} bytes are stored, and this takes {needed}", clause.text)
            })
        })
    }
}
