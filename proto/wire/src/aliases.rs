//! Names that a release made public and that plainer ones have replaced.

use std::sync::Arc;

use phera_policy::{Attributes, Request};

use crate::{
    Claim, CredentialChain, Item, Member, RedactedManifest, Redaction, ReplicationSpec, Result,
    Signed, Trust, Version, ViewReceipt,
};

#[deprecated(since = "0.2.0", note = "renamed `CredentialChain`")]
pub type Passport = CredentialChain;
#[deprecated(since = "0.2.0", note = "renamed `ReplicationSpec`")]
pub type Wish = ReplicationSpec;
#[deprecated(since = "0.2.0", note = "renamed `Redaction`")]
pub type Veil = Redaction;
#[deprecated(since = "0.2.0", note = "renamed `RedactedManifest`")]
pub type Outline = RedactedManifest;
#[deprecated(since = "0.2.0", note = "renamed `ViewReceipt`")]
pub type Rendition = ViewReceipt;

impl<T: Claim> Signed<T> {
    #[deprecated(since = "0.2.0", note = "use `verify`, `peek` or `already_checked`")]
    pub fn unverified(&self) -> Result<T> {
        self.decode()
    }
}

impl Member {
    #[deprecated(since = "0.2.0", note = "renamed `chain`")]
    pub fn passport(&self) -> &CredentialChain {
        self.chain()
    }
}

impl Trust {
    #[deprecated(since = "0.2.0", note = "renamed `verify_chain`")]
    pub fn verify_passport(&self, chain: &CredentialChain) -> Result<Arc<Member>> {
        self.verify_chain(chain)
    }
}

impl Item {
    #[deprecated(since = "0.2.0", note = "renamed `replication_spec`")]
    pub fn wish(&self) -> Option<&ReplicationSpec> {
        self.replication_spec()
    }

    #[deprecated(since = "0.2.0", note = "renamed `redaction`")]
    pub fn veil(&self, request: &Request<'_>) -> Option<Redaction> {
        self.redaction(request)
    }
}

impl Version {
    #[deprecated(since = "0.2.0", note = "renamed `redacted_attributes`")]
    pub fn outlined(&self) -> Attributes {
        self.redacted_attributes()
    }
}
