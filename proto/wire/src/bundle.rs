//! An XML Schema with every file that it includes, imports or redefines.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use crate::{Claim, CredentialChain, Digest, Label, PolicyText, Signed};

/// Whoever loads it sees these files and no others.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Bundle {
    /// The key of the root schema in `files`.
    pub root: String,
    /// By relative path, with `/` between folders.
    pub files: BTreeMap<String, ByteBuf>,
}

impl Bundle {
    pub fn digest(&self) -> Digest {
        Digest::of("phera/1/schema", self)
    }
}

impl Claim for Bundle {
    const PURPOSE: &'static str = "schema";
    const MAX_BYTES: usize = 5 << 20;
}

/// A bundle under its owner's signature, as supernodes keep it for the hosts of its instances.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SchemaNotice {
    pub bundle: Signed<Bundle>,
    pub owner: CredentialChain,
}

/// The schema that an item is an instance of. Every instance's record repeats its policy, so a
/// change reaches each host as any change of the item does.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Schema {
    pub name: Label,
    pub bundle: Digest,
    pub policy: PolicyText,
}
