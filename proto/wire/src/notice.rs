//! Signed news that every supernode keeps and passes on. A notice proves itself, so it does not
//! matter who carries it.

use serde::{Deserialize, Serialize};

use crate::{
    Addresses, BulletinNotice, Certificate, Claim, CredentialChain, Dossier, Key, MemberName,
    NetworkPolicy, SchemaNotice, Signed,
};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Notice {
    Supernode(Listing),
    Revocation(RevocationNotice),
    NetworkPolicy(Signed<NetworkPolicy>),
    /// A node's newest credential.
    Member(CredentialChain),
    Attachment(Signed<Attachment>),
    /// The newest record of an item that has been placed.
    Item(Dossier),
    Bulletin(BulletinNotice),
    Schema(SchemaNotice),
}

/// A supernode, and where to find it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Listing {
    pub certificate: Certificate,
    pub addresses: Signed<Addresses>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Extent {
    /// A node's key, for good.
    Node,
    /// A node's credentials with a lower serial, whose profile has since changed.
    CredentialsBefore(u64),
    /// A supernode, and with it every credential that it issued. Only the root may say this.
    Supernode,
    /// A supernode that leaves in good standing: its credentials stay valid. Only the root may.
    Retirement,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Revocation {
    pub name: MemberName,
    pub key: Key,
    pub extent: Extent,
}

impl Revocation {
    /// What it is about. Of two revocations on one subject, only the later is kept.
    pub fn subject(&self) -> (Key, MemberName, u8) {
        let extent = match self.extent {
            Extent::Node => 0,
            Extent::CredentialsBefore(_) => 1,
            Extent::Supernode => 2,
            Extent::Retirement => 3,
        };
        (self.key, self.name.clone(), extent)
    }
}

impl Claim for Revocation {
    const PURPOSE: &'static str = "revocation";
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RevocationNotice {
    pub revocation: Signed<Revocation>,
    /// The signer's certificate, unless the root signed.
    pub issuer: Option<Certificate>,
}

/// Signed by a node: the supernode that manages it now. Its earlier ones then forget it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Attachment {
    pub supernode: Key,
    pub serial: u64,
}

impl Claim for Attachment {
    const PURPOSE: &'static str = "attachment";
}
