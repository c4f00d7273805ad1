//! A supernode's signed permission for one member to do one thing at one host.

use serde::{Deserialize, Serialize};

use crate::{Acting, Claim, CredentialChain, Digest, Error, ItemName, Key, Leg, Result, Time};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum GrantAction {
    /// The subject reads the item from the host.
    Get,
    /// The host stores a replica for the subject, who is the owner.
    Place,
    /// The subject, chosen as a host or restoring its own item, copies it from the host.
    Copy,
    /// The subject writes the version to the host.
    Put,
    /// The host makes a view for the subject, and says what its hash and size are.
    Render,
}

/// The policies that a decision rested on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct PolicyVersions {
    pub item: u64,
    pub host: u64,
    pub subject: u64,
    /// See [`Trust::stamp_for`](crate::Trust::stamp_for).
    pub network: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Grant {
    pub id: [u8; 16],
    pub subject: Key,
    /// The roles and the card that the subject asked with.
    pub acting: Acting,
    /// Who has borrowed that card.
    pub borrower: Option<CredentialChain>,
    pub action: GrantAction,
    pub item: ItemName,
    pub version: u64,
    /// The digest of the redaction, if the subject gets a view in place of the original.
    pub veil: Option<Digest>,
    pub host: Key,
    pub policies: PolicyVersions,
    /// What the ledger recorded, if the use needs it.
    pub leg: Option<Leg>,
    /// When the transfer began: `issued`, unless this renews an earlier grant. A rule's `when` reads
    /// that time, and its `while` the present.
    pub began: Time,
    pub issued: Time,
    pub expires: Time,
}

impl Claim for Grant {
    const PURPOSE: &'static str = "grant";
}

impl Grant {
    /// Checks that the grant is being used by its subject, at its host, for its action.
    pub fn check_binding(&self, subject: Key, host: Key, action: GrantAction) -> Result<()> {
        let fault = if self.subject != subject {
            "was issued to another member"
        } else if self.host != host {
            "is for another host"
        } else if self.action != action {
            "is for another action"
        } else {
            return Ok(());
        };
        Err(Error::denied(format_args!(
            "the grant {fault}; ask for one of your own, for this use"
        )))
    }

    /// Checks the grant's life, against the time on its issuer's clock.
    pub fn check_current(&self, now: Time) -> Result<()> {
        if self.issued > now {
            now.check_clock(self.issued, "the grant")?;
        }
        if now >= self.expires {
            return Err(Error::stale(format_args!(
                "the grant expired at {}, and it is now {now}; ask for a new one",
                self.expires
            )));
        }
        Ok(())
    }
}
