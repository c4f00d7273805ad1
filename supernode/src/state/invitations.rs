//! What a ticket admits its holder as.

use phera_wire::{Charter, Key, MemberName, Profile, Signed, Time};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum InviteTerms {
    Node(Profile),
    Supernode(Signed<Charter>),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Invitation {
    pub(crate) name: MemberName,
    pub(crate) terms: InviteTerms,
    pub(crate) expires: Time,
    pub(crate) used_by: Option<Key>,
}

impl Invitation {
    /// The node that the ticket would enrol, if it is for a node and can still be used.
    pub(crate) fn open_profile(&self, now: Time) -> Option<&Profile> {
        match &self.terms {
            InviteTerms::Node(profile) if self.used_by.is_none() && now < self.expires => {
                Some(profile)
            }
            _ => None,
        }
    }
}
