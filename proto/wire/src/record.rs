//! What an owner says about an item.

use std::collections::BTreeSet;

use phera_policy::{Attributes, Value};
use serde::{Deserialize, Serialize};

use crate::listing::{MAX_LISTING_BYTES, Stamp};
use crate::message::VersionSummary;
use crate::{
    Attrs, Claim, Cover, CredentialChain, Digest, Error, ErrorKind, ItemName, Key, MemberName,
    PolicyText, Result, Schema, Sealed, Signed, Time,
};

pub const MAX_VERSIONS: usize = 100;
pub const MAX_REPLICAS: u32 = 64;
/// 32 TiB, which keeps the number of a version's 16 KiB groups within 32 bits.
pub const MAX_SIZE: u64 = 1 << 45;
const MAX_AUDIENCE: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Layout {
    File {
        executable: bool,
        modified: Stamp,
    },
    /// A [listing](crate::listing) of this many bytes, then every file's bytes in its order.
    Folder {
        listing_bytes: u64,
    },
}

impl Layout {
    pub const PLAIN_FILE: Self = Self::File {
        executable: false,
        modified: Stamp {
            seconds: 0,
            nanos: 0,
        },
    };
}

/// One version's content. It holds no policy, so readers can be given it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Manifest {
    pub item: ItemName,
    /// The key that owned the item. Whoever is later given the owner's name inherits no bytes.
    pub owner: Key,
    pub version: u64,
    /// The BLAKE3 root of the stored bytes.
    pub hash: Digest,
    /// The bytes in the file, or in all of the folder's files.
    pub size: u64,
    pub layout: Layout,
    pub attrs: Attrs,
    pub published: Time,
    pub dataset: Option<String>,
    /// Who wrote it with `put`, if the owner did not.
    pub writer: Option<MemberName>,
}

impl Claim for Manifest {
    const PURPOSE: &'static str = "manifest";
    const MAX_BYTES: usize = 16 << 10;
}

impl Manifest {
    pub const RESERVED_ATTRS: &[&str] = &["name", "size", "version", "dataset", "roles"];

    pub fn check(&self) -> Result<()> {
        if self.size > MAX_SIZE || self.listing_bytes() > MAX_LISTING_BYTES {
            return Err(Error::bad_input(format_args!(
                "{} is too large: an item holds at most 32 TiB, and a folder's names at most \
                 256 MiB; split it",
                self.item
            )));
        }
        self.attrs.check(Self::RESERVED_ATTRS)
    }

    pub fn listing_bytes(&self) -> u64 {
        match self.layout {
            Layout::File { .. } => 0,
            Layout::Folder { listing_bytes } => listing_bytes,
        }
    }

    /// Whether it is a folder whose owner lets supernodes have the names of its files.
    pub fn indexes_files(&self) -> bool {
        matches!(self.layout, Layout::Folder { .. }) && self.attrs.indexes_files()
    }

    /// The bytes that a host stores and that `hash` covers.
    pub fn stored_size(&self) -> u64 {
        self.size.saturating_add(self.listing_bytes())
    }

    pub fn summary(&self) -> VersionSummary {
        VersionSummary {
            version: self.version,
            size: self.size,
            published: self.published,
            writer: self.writer.clone(),
        }
    }

    /// The conflict error for a writer that built on version `base`, when this version came first.
    pub fn supplants(&self, base: u64) -> Error {
        let (item, writer) = (
            &self.item,
            self.writer.as_ref().unwrap_or(self.item.owner()),
        );
        Error::new(
            ErrorKind::Conflict,
            format_args!(
                "{writer} has written version {} of {item} since version {base}, so nothing was written; get that \
             and merge your changes, or put again to replace it",
                self.version
            ),
        )
    }

    pub fn blob(&self) -> BlobId {
        let identity = (
            &self.item,
            self.owner,
            self.version,
            self.hash,
            self.stored_size(),
        );
        BlobId(Digest::of("phera/1/blob", &identity))
    }

    /// What policies see of it as `item`.
    pub fn attributes(&self) -> Attributes {
        let number = |n: u64| Value::from(i64::try_from(n).unwrap_or(i64::MAX));
        let mut attributes = self.attrs.to_attributes();
        attributes.insert("name", self.item.path().into());
        attributes.insert("size", number(self.size));
        attributes.insert("version", number(self.version));
        if let Some(dataset) = &self.dataset {
            attributes.insert("dataset", dataset.as_str().into());
        }
        attributes
    }
}

/// Names stored bytes. It covers the item's name, so knowing another item's hash does not reach that
/// item's bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct BlobId(pub Digest);

/// The replicas that an owner wants the network to keep.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ReplicationSpec {
    /// Copies besides the owner's.
    pub replicas: u32,
    /// A host attribute in which the replicas must all differ.
    pub spread: Option<String>,
    /// Typical readers, each of whom a host must be willing to serve.
    pub audience: Vec<Attrs>,
}

impl ReplicationSpec {
    pub fn check(&self) -> Result<()> {
        if self.replicas > MAX_REPLICAS || self.audience.len() > MAX_AUDIENCE {
            return Err(Error::bad_input(format_args!(
                "an item has at most {MAX_REPLICAS} replicas and {MAX_AUDIENCE} kinds of reader"
            )));
        }
        if self
            .spread
            .as_ref()
            .is_some_and(|name| name.is_empty() || name.len() > 256)
        {
            return Err(Error::bad_input(
                "--spread takes the name of a host attribute",
            ));
        }
        self.audience
            .iter()
            .try_for_each(|reader| reader.check(&[]))
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Edition {
    pub manifest: Signed<Manifest>,
    pub seal: Option<Sealed>,
}

/// A version that another member wrote, signed by that member and sealed by a supernode. It travels
/// beside the record until the owner signs a record that includes it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Addition {
    pub edition: Edition,
    pub writer: CredentialChain,
}

/// The whole present state of an item. Each change is a new record with a higher revision.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ItemRecord {
    pub item: ItemName,
    pub revision: u64,
    /// The versions that are kept, oldest first. None is left once the item is removed.
    pub versions: Vec<Edition>,
    /// The highest version ever published, so that no number is used twice.
    pub last_version: u64,
    pub policy: PolicyText,
    /// The owner's node policy, if it gives a block that `policy` lacks.
    pub defaults: PolicyText,
    /// Set once the item is placed or shared. It makes every supernode keep the record.
    pub wish: Option<ReplicationSpec>,
    /// Set once its policy has let others write. The ledger then numbers its versions.
    pub shared: bool,
    pub schema: Option<Schema>,
    /// The bundles of the output schemas that its policies require.
    pub outputs: BTreeSet<Digest>,
    /// Present if its policies have a `view`.
    pub cover: Option<Signed<Cover>>,
}

impl ItemRecord {
    /// The record of an item that has never been published.
    pub fn new(item: ItemName) -> Self {
        let (policy, defaults) = Default::default();
        Self {
            item,
            revision: 0,
            versions: Vec::new(),
            last_version: 0,
            policy,
            defaults,
            wish: None,
            shared: false,
            schema: None,
            outputs: BTreeSet::new(),
            cover: None,
        }
    }
}

impl Claim for ItemRecord {
    const PURPOSE: &'static str = "item record";
    const MAX_BYTES: usize = 6 << 20;
}

/// A record with its owner's credential chain: enough for anyone who knows the root to check it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Dossier {
    pub record: Signed<ItemRecord>,
    pub owner: CredentialChain,
    /// Oldest first.
    pub additions: Vec<Addition>,
}
