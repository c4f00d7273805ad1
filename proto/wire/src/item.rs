//! What an owner says about an item.

use std::sync::Arc;

use phera_policy::{Action, Attributes, Block, Policy, Request, Value};
use serde::{Deserialize, Serialize};

use crate::listing::{MAX_LISTING_BYTES, Stamp};
use crate::message::{Ruling, VersionSummary};
use crate::{
    Attrs, Claim, Digest, Error, ItemName, Key, Member, Passport, PolicyText, Resources, Result,
    Rules, Signed, Time, Verified,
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
}

impl Claim for Manifest {
    const PURPOSE: &'static str = "manifest";
    const MAX_BYTES: usize = 16 << 10;
}

impl Manifest {
    pub const RESERVED_ATTRS: &[&str] = &["name", "size", "version"];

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

    /// The bytes that a host stores and that `hash` covers.
    pub fn stored_size(&self) -> u64 {
        self.size.saturating_add(self.listing_bytes())
    }

    pub fn summary(&self) -> VersionSummary {
        VersionSummary {
            version: self.version,
            size: self.size,
            published: self.published,
        }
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
        attributes
    }
}

/// Names stored bytes. It covers the item's name, so claiming another item's hash names nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct BlobId(pub Digest);

/// The replicas that an owner wants the network to keep.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Wish {
    /// Copies besides the owner's.
    pub replicas: u32,
    /// A host attribute in which the replicas must all differ.
    pub spread: Option<String>,
    /// Typical readers, each of whom a host must be willing to serve.
    pub audience: Vec<Attrs>,
}

impl Wish {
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

/// The whole present state of an item. Each change is a new record with a higher revision.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ItemRecord {
    pub item: ItemName,
    pub revision: u64,
    /// The versions that are kept, oldest first. None is left once the item is removed.
    pub versions: Vec<Signed<Manifest>>,
    /// The highest version ever published, so that no number is used twice.
    pub last_version: u64,
    pub policy: PolicyText,
    /// The owner's node policy, if it gives a block that `policy` lacks.
    pub defaults: PolicyText,
    /// Set from the first `place` on. It makes every supernode keep the record.
    pub wish: Option<Wish>,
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
        }
    }
}

impl Claim for ItemRecord {
    const PURPOSE: &'static str = "item record";
    const MAX_BYTES: usize = 6 << 20;
}

/// A record with its owner's passport: enough for anyone who knows the root to check it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Dossier {
    pub record: Signed<ItemRecord>,
    pub owner: Passport,
}

/// One version of a verified item.
#[derive(Debug)]
pub struct Version {
    pub manifest: Manifest,
    pub signed: Signed<Manifest>,
    pub blob: BlobId,
    pub attributes: Attributes,
}

/// A verified dossier.
#[derive(Debug)]
pub struct Item {
    name: ItemName,
    revision: u64,
    wish: Option<Wish>,
    versions: Vec<Version>,
    access: Policy,
    placement: Policy,
    owner: Arc<Member>,
    signed: Signed<ItemRecord>,
}

impl Item {
    pub(crate) fn new(
        signed: Signed<ItemRecord>,
        record: &Verified<ItemRecord>,
        owner: Arc<Member>,
        [own, defaults]: [Rules; 2],
    ) -> Result<Self> {
        if record.item.owner() != owner.name() {
            let (item, signer) = (&record.item, owner.name());
            return Err(Error::denied(format_args!("{signer} does not own {item}")));
        }
        record.wish.iter().try_for_each(Wish::check)?;
        if record.versions.len() > MAX_VERSIONS {
            return Err(Error::bad_input(format_args!(
                "an item keeps {MAX_VERSIONS} versions at most"
            )));
        }
        let mut versions: Vec<Version> = Vec::with_capacity(record.versions.len());
        for signed in &record.versions {
            // The record's signature covers these bytes. The inner one is for readers.
            let manifest = signed.unverified()?;
            manifest.check()?;
            let previous = versions
                .last()
                .map_or(0, |version| version.manifest.version);
            if manifest.item != record.item
                || manifest.owner != owner.key
                || manifest.version <= previous
            {
                return Err(Error::bad_input(format_args!(
                    "the record of {} holds a manifest that does not belong there",
                    record.item
                )));
            }
            let (blob, attributes) = (manifest.blob(), manifest.attributes());
            versions.push(Version {
                manifest,
                signed: signed.clone(),
                blob,
                attributes,
            });
        }
        let block = |block| {
            own.written(block)
                .unwrap_or_else(|| defaults.get(block))
                .clone()
        };
        Ok(Self {
            name: record.item.clone(),
            revision: record.revision,
            wish: record.wish.clone(),
            versions,
            access: block(Block::Access),
            placement: block(Block::Placement),
            owner,
            signed,
        })
    }

    pub fn name(&self) -> &ItemName {
        &self.name
    }

    pub fn revision(&self) -> u64 {
        self.revision
    }

    pub fn owner(&self) -> &Member {
        &self.owner
    }

    pub fn wish(&self) -> Option<&Wish> {
        self.wish.as_ref()
    }

    /// How many replicas should exist now.
    pub fn wanted(&self) -> u32 {
        self.latest()
            .and(self.wish())
            .map_or(0, |wish| wish.replicas)
    }

    pub fn access(&self) -> &Policy {
        &self.access
    }

    pub fn placement(&self) -> &Policy {
        &self.placement
    }

    /// Oldest first.
    pub fn versions(&self) -> &[Version] {
        &self.versions
    }

    /// The newest version, unless the item is removed.
    pub fn latest(&self) -> Option<&Version> {
        self.versions.last()
    }

    pub fn version(&self, number: u64) -> Option<&Version> {
        self.versions
            .iter()
            .find(|version| version.manifest.version == number)
    }

    pub fn record(&self) -> ItemRecord {
        self.signed
            .unverified()
            .expect("it was decoded when it was verified")
    }

    pub fn dossier(&self) -> Dossier {
        Dossier {
            record: self.signed.clone(),
            owner: self.owner.passport().clone(),
        }
    }

    /// Whether this is the very record in `dossier`, which then needs no second verification.
    pub fn is(&self, dossier: &Dossier) -> bool {
        self.signed == dossier.record
    }

    /// The length of the encoded record.
    pub fn record_size(&self) -> usize {
        self.signed.size()
    }

    /// An owner may restore any of its versions. Another member may fetch only the newest, as a
    /// replica that the owner wishes for and that `placement` permits.
    pub fn may_be_copied_by(
        &self,
        member: &Member,
        figures: Resources,
        version: &Version,
        now: Time,
    ) -> Result<()> {
        if member.key == self.owner.key {
            return Ok(());
        }
        if self.wanted() == 0
            || self
                .latest()
                .is_none_or(|latest| latest.blob != version.blob)
        {
            return Err(Error::denied("its owner wants no replica of that version"));
        }
        let host = member.host_attributes(figures);
        let placing = self.request(Action::Place, version, &host, now);
        Ruling::refusal(Block::Placement, &self.placement, &placing)
            .map_or(Ok(()), |refusal| Err(Error::denied(refusal)))
    }

    /// The question that every block is asked about `version`. The owner is the subject of
    /// placing; a reader's request overrides that with [`Request::subject`].
    pub fn request<'a>(
        &'a self,
        action: Action,
        version: &'a Version,
        host: &'a Attributes,
        now: Time,
    ) -> Request<'a> {
        Request::new(action, now.timestamp())
            .subject(self.owner.attributes())
            .owner(self.owner.attributes())
            .item(&version.attributes)
            .host(host)
    }
}
