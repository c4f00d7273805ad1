//! Claims whose signatures have not been checked.
//!
//! A receiver often needs a claim's name before it can check it, to find the key that should have
//! signed it or the row that it would replace. This file lists all that may be read that early.

use crate::message::{Query, Question};
use crate::{
    Bulletin, Bundle, Card, Digest, Grant, ItemName, ItemRecord, Key, Manifest, MemberName,
    PolicyCache, PolicyText, QueryId, Result, Revocation, Time, Topic,
};

/// A claim that anyone could have written. It never yields the claim itself, so no function that
/// decides something can be given it:
///
/// ```compile_fail,E0308
/// use phera_wire::{Grant, Signed};
/// fn decide(_: &Grant) {}
/// fn serve(grant: Signed<Grant>) {
///     decide(&grant.peek().unwrap());
/// }
/// ```
pub struct Unchecked<T>(T);

/// Why a claim can be read without checking its signature now.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Checked {
    /// This member signed it.
    SignedHere,
    /// It was verified when it arrived, and has been in this member's memory or database since.
    OnArrival,
    /// It lies within a verified claim, whose signature covers its bytes.
    WithOuterClaim,
    /// It is in a ledger operation or row. The supernode that submitted it verified it, and the
    /// ledger takes supernodes at their word.
    BeforeTheLedger,
}

impl<T> Unchecked<T> {
    pub(crate) fn new(claim: T) -> Self {
        Self(claim)
    }
}

impl Unchecked<ItemRecord> {
    pub fn into_item(self) -> ItemName {
        self.0.item
    }

    /// For parsing ahead of verification.
    pub(crate) fn policies(&self) -> impl Iterator<Item = &PolicyText> {
        let of_schema = self.0.schema.iter().map(|schema| &schema.policy);
        [&self.0.policy, &self.0.defaults]
            .into_iter()
            .chain(of_schema)
    }
}

impl Unchecked<Manifest> {
    pub fn into_item(self) -> ItemName {
        self.0.item
    }
}

impl Unchecked<Grant> {
    /// For logs.
    pub fn query_id(&self) -> QueryId {
        QueryId::behind(&self.0)
    }
}

/// For the member who carries a grant to a host. The host verifies it, so a forged one gains nothing.
impl Unchecked<Grant> {
    /// For timing its renewal.
    pub fn life(&self) -> std::time::Duration {
        self.0.expires.since(self.0.issued)
    }

    /// For a put, the version number that the new manifest must have.
    pub fn version(&self) -> u64 {
        self.0.version
    }

    /// Whether the view that a host has made is the one that it was asked for.
    pub fn names_redaction(&self, redaction: Digest) -> bool {
        self.0.veil == Some(redaction)
    }
}

impl Unchecked<Bundle> {
    pub fn digest(&self) -> Digest {
        self.0.digest()
    }
}

impl Unchecked<Card> {
    pub fn into_name(self) -> MemberName {
        self.0.name
    }
}

impl Unchecked<Bulletin> {
    /// For finding a copy that has been verified already.
    pub fn topic(&self) -> Result<Topic> {
        self.0.news.topic()
    }

    /// For refusing one that is dated in the future.
    pub(crate) fn issued(&self) -> Time {
        self.0.issued
    }
}

impl Unchecked<Revocation> {
    /// For finding a copy that has been verified already.
    pub fn subject(&self) -> (Key, MemberName, u8) {
        self.0.subject()
    }
}

impl Unchecked<Query> {
    /// Parses its policies, which can take seconds, so that answering it is then quick.
    pub fn prepare_policies(&self, cache: &PolicyCache) {
        if let Some(own) = &self.0.sources {
            cache.rules(&own.policy);
        }
        if let Question::Survey(dossier) = &self.0.question {
            cache.prepare(dossier);
        }
    }
}
