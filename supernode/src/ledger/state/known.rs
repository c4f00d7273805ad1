//! What the leader knows from its notice log and its clock, beside the ledger's own rows.

use std::time::Duration;

use phera_wire::message::Whose;
use phera_wire::{Bulletin, Digest, ItemName, Key, Label, MemberName};

use super::rows::AttributeOf;

pub(in crate::ledger) trait Known {
    /// How long the leader has been running with no jump of its clock.
    fn steady_for(&self) -> Duration;

    /// The first key of whoever has this name now, if another person has had the name too.
    fn founder(&self, name: &MemberName) -> Option<Key>;

    fn last_version(&self, item: &ItemName) -> u64;

    /// What hosts have been told of an organisation's cards and credentials.
    fn bulletins(&self, org: &Label) -> Vec<Bulletin>;
}

/// Keys the rows that belong to a person, and that a later bearer of the name must not inherit.
/// Rows that restrict, such as walls and meters, are keyed by the name itself.
pub(super) struct Person {
    name: MemberName,
    founder: Option<Key>,
}

impl Person {
    pub(super) fn named(name: &MemberName, known: &dyn Known) -> Self {
        Self {
            name: name.clone(),
            founder: known.founder(name),
        }
    }

    pub(super) fn is_first_bearer(&self) -> bool {
        self.founder.is_none()
    }

    /// Stands for the name in a row's key. The rows of the first release have the name itself.
    pub(super) fn alias(&self) -> MemberName {
        let label = self
            .founder
            .map(|key| Digest::of("phera/1/person", &(&self.name, key)));
        let label = label.and_then(|digest| digest.to_string().parse().ok());
        MemberName {
            name: label.unwrap_or_else(|| self.name.name.clone()),
            org: self.name.org.clone(),
        }
    }

    /// For a later bearer of an author's name, the key of a row that says that its own rules have
    /// touched this attribute. No member has its name, so no statement lists it.
    pub(super) fn claim_to(&self, attribute: &AttributeOf) -> Option<AttributeOf> {
        self.founder.map(|_| AttributeOf {
            author: self.alias(),
            whose: Whose::Member(self.alias()),
            name: Digest::of("phera/1/attribute", attribute).to_string(),
        })
    }

    /// Stands for the digest of terms that this person accepts from `author`.
    pub(super) fn consent(&self, author: &Person, text: Digest) -> Digest {
        match (self.founder, author.founder) {
            (None, None) => text,
            founders => Digest::of("phera/1/consent", &(text, founders)),
        }
    }
}
