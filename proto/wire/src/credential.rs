//! What a supernode says about a node.

use std::collections::BTreeSet;
use std::ops::Deref;

use phera_policy::{Attributes, Value};
use serde::{Deserialize, Serialize};

use crate::{
    Attrs, Certificate, Claim, Error, Key, Label, MemberName, Result, Signed, Supernode, Time,
    Verified,
};

const MAX_ROLES: usize = 128;

/// All that a policy may read about a member, apart from its [`Resources`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Profile {
    pub name: MemberName,
    pub attrs: Attrs,
    pub roles: BTreeSet<Label>,
}

impl Profile {
    pub const RESERVED_ATTRS: &[&str] = &["name", "org", "roles", "free", "capacity", "used"];

    pub fn check(&self) -> Result<()> {
        if self.roles.len() > MAX_ROLES {
            return Err(Error::bad_input(format_args!(
                "a member has at most {MAX_ROLES} roles"
            )));
        }
        self.attrs.check(Self::RESERVED_ATTRS)
    }

    pub fn to_attributes(&self) -> Attributes {
        let mut attributes = self.attrs.to_attributes();
        attributes.insert("name", self.name.name.as_str().into());
        attributes.insert("org", self.name.org.as_str().into());
        attributes.insert_set("roles", self.roles.iter().map(|role| role.as_str().into()));
        attributes
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Credential {
    pub key: Key,
    pub profile: Profile,
    /// Rises when the profile changes, and not on mere renewal.
    pub serial: u64,
    pub issued: Time,
    pub expires: Time,
}

impl Claim for Credential {
    const PURPOSE: &'static str = "credential";
}

/// A credential with its issuer's certificate: enough for anyone who knows the root to check it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CredentialChain {
    pub credential: Signed<Credential>,
    pub issuer: Certificate,
}

/// A verified credential chain.
#[derive(Debug)]
pub struct Member {
    credential: Verified<Credential>,
    issuer: Supernode,
    chain: CredentialChain,
    attributes: Attributes,
}

impl Member {
    pub(crate) fn new(
        credential: Verified<Credential>,
        issuer: Supernode,
        chain: CredentialChain,
    ) -> Self {
        Self {
            attributes: credential.profile.to_attributes(),
            credential,
            issuer,
            chain,
        }
    }

    pub fn name(&self) -> &MemberName {
        &self.profile.name
    }

    pub fn issuer(&self) -> &Supernode {
        &self.issuer
    }

    pub fn chain(&self) -> &CredentialChain {
        &self.chain
    }

    pub fn check_holder(&self, holder: Key) -> Result<()> {
        match self.key == holder {
            true => Ok(()),
            false => Err(Error::denied(format_args!(
                "the credential of {} belongs to another key",
                self.name()
            ))),
        }
    }

    /// What policies see of it as `subject` or `owner`.
    pub fn attributes(&self) -> &Attributes {
        &self.attributes
    }

    /// What policies see of it as `host`.
    pub fn host_attributes(&self, resources: Resources) -> Attributes {
        let Resources {
            free,
            capacity,
            used,
        } = resources;
        let mut attributes = self.attributes.clone();
        for (name, bytes) in [("free", free), ("capacity", capacity), ("used", used)] {
            attributes.insert(name, Value::from(i64::try_from(bytes).unwrap_or(i64::MAX)));
        }
        attributes
    }

    /// Whether this member bears the name of `other` with a different key. Policies read names, so
    /// a supernode could otherwise make a second "owner" of someone's items.
    pub fn impersonates(&self, other: &Member) -> bool {
        self.key != other.key && self.name() == other.name()
    }

    pub fn is_newer_than(&self, other: &Member) -> bool {
        (self.serial, self.issued) > (other.serial, other.issued)
    }
}

impl Deref for Member {
    type Target = Credential;

    fn deref(&self) -> &Credential {
        &self.credential
    }
}

/// A host's room for others' data, in bytes: the only facts that a member asserts about itself.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Resources {
    pub free: u64,
    pub capacity: u64,
    pub used: u64,
}

impl Resources {
    /// A host with no room left takes nothing, not even an empty file.
    pub fn has_room_for(self, bytes: u64) -> bool {
        self.free >= bytes.max(1)
    }

    /// The figures as they would be without a replica of `bytes`. A host that holds the replica is
    /// judged by these, or a rule on `host.free` could evict the replica for the space that it takes.
    #[must_use]
    pub fn without(self, bytes: u64) -> Self {
        Self {
            free: self.free.saturating_add(bytes),
            used: self.used.saturating_sub(bytes),
            ..self
        }
    }
}
