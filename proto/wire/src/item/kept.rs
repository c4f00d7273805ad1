//! Verified items in little memory. A whole [`Item`] takes kilobytes, and a supernode has millions.

use std::borrow::Cow;
use std::num::NonZeroUsize;
use std::sync::{Arc, Weak};

use lru::LruCache;
use phera_policy::Attributes;
use serde::{Deserialize, Serialize};

use super::{Item, Version};
use crate::{
    Attrs, Checked, Digest, ItemName, ItemRecord, Layers, Layout, Manifest, Member, PolicyText,
    Requirements, Signed, Time, codec,
};

/// Larger records are not packed: unpacking copies the record, which would slow every request.
const MAX_PACKED_RECORD: usize = 4 << 10;
/// How many templates are cached for sharing. An evicted one is merely built and stored again.
const TEMPLATES_CACHED: NonZeroUsize = NonZeroUsize::new(16_384).unwrap();

/// A verified item, packed if it can be.
#[derive(Debug)]
pub struct KeptItem(Form);

#[derive(Debug)]
enum Form {
    Whole(Arc<Item>),
    Packed(Packed),
}

#[derive(Debug)]
struct Packed {
    template: Arc<Template>,
    /// The item's path, and then its encoded [`Particulars`].
    bytes: Box<[u8]>,
    path_length: usize,
}

/// What the items of one owner under one policy share.
#[derive(Debug)]
struct Template {
    owner: Arc<Member>,
    policy: PolicyText,
    defaults: PolicyText,
    access: Layers,
    access_authors: [bool; 2],
    placement: Layers,
    offline: Layers,
    requirements: Requirements,
}

#[derive(Serialize, Deserialize)]
struct Particulars {
    #[serde(with = "serde_bytes")]
    signature: [u8; 64],
    revision: u64,
    last_version: u64,
    versions: Vec<PackedVersion>,
}

#[derive(Serialize, Deserialize)]
struct PackedVersion {
    #[serde(with = "serde_bytes")]
    signature: [u8; 64],
    version: u64,
    #[serde(with = "serde_bytes")]
    hash: [u8; 32],
    size: u64,
    layout: Layout,
    attrs: Attrs,
    published: Time,
}

impl KeptItem {
    /// Costs a few microseconds if it is packed, and checks no signature again.
    pub fn item(&self) -> Arc<Item> {
        match &self.0 {
            Form::Whole(item) => item.clone(),
            Form::Packed(packed) => Arc::new(packed.unpack()),
        }
    }

    /// The item, if it has a replication spec. No such item is packed.
    pub fn placed(&self) -> Option<&Item> {
        match &self.0 {
            Form::Whole(item) if item.replication.is_some() => Some(item),
            _ => None,
        }
    }

    pub fn owner(&self) -> &Member {
        match &self.0 {
            Form::Whole(item) => &item.owner,
            Form::Packed(packed) => &packed.template.owner,
        }
    }

    pub fn requirements(&self) -> &Requirements {
        match &self.0 {
            Form::Whole(item) => &item.requirements,
            Form::Packed(packed) => &packed.template.requirements,
        }
    }

    pub fn path(&self) -> &str {
        match &self.0 {
            Form::Whole(item) => item.name.path(),
            Form::Packed(packed) => packed.path(),
        }
    }

    /// What a search needs of the item, or `None` once it is removed.
    pub fn glance(&self) -> Option<Glance<'_>> {
        match &self.0 {
            Form::Whole(item) => item.latest().map(|latest| Glance {
                manifest: Cow::Borrowed(&latest.manifest),
                attributes: Cow::Borrowed(&latest.attributes),
                access: &item.access,
                document: item.has_views().then_some(&**item),
            }),
            Form::Packed(packed) => {
                let manifest = packed.manifest(packed.name(), packed.particulars().versions.pop()?);
                Some(Glance {
                    attributes: Cow::Owned(manifest.attributes()),
                    manifest: Cow::Owned(manifest),
                    access: &packed.template.access,
                    document: None,
                })
            }
        }
    }
}

/// What a search reads of an item and its newest version, which costs far less than unpacking it.
#[derive(Debug)]
pub struct Glance<'a> {
    pub manifest: Cow<'a, Manifest>,
    pub attributes: Cow<'a, Attributes>,
    pub access: &'a Layers,
    /// The item, if it has views.
    pub document: Option<&'a Item>,
}

impl Packed {
    fn path(&self) -> &str {
        str::from_utf8(&self.bytes[..self.path_length]).expect("it was copied from text")
    }

    fn name(&self) -> ItemName {
        ItemName::known_valid(self.template.owner.name().clone(), self.path())
    }

    fn particulars(&self) -> Particulars {
        codec::decode(&self.bytes[self.path_length..]).expect("they were encoded here")
    }

    fn manifest(&self, item: ItemName, packed: PackedVersion) -> Manifest {
        Manifest {
            item,
            owner: self.template.owner.key,
            version: packed.version,
            hash: Digest(packed.hash),
            size: packed.size,
            layout: packed.layout,
            attrs: packed.attrs,
            published: packed.published,
            dataset: None,
            writer: None,
        }
    }

    fn unpack(&self) -> Item {
        let (template, name, particulars) = (&*self.template, self.name(), self.particulars());
        let version = |packed: PackedVersion| {
            let signature = packed.signature;
            let manifest = self.manifest(name.clone(), packed);
            let signed = Signed::reassemble(&manifest, template.owner.key, signature);
            Version::draft(&signed, manifest)
        };
        let versions: Vec<_> = particulars.versions.into_iter().map(version).collect();
        let record = ItemRecord {
            revision: particulars.revision,
            versions: versions.iter().map(|it| it.edition.clone()).collect(),
            last_version: particulars.last_version,
            policy: template.policy.clone(),
            defaults: template.defaults.clone(),
            ..ItemRecord::new(name.clone())
        };
        let newest = versions.last().map_or(0, |it| it.manifest.version);
        let last_version = record.last_version.max(newest);
        Item {
            name,
            revision: record.revision,
            last_version,
            signed_in: last_version,
            replication: None,
            shared: false,
            versions,
            additions: Vec::new(),
            access: template.access.clone(),
            access_authors: template.access_authors,
            placement: template.placement.clone(),
            offline: template.offline.clone(),
            document: None,
            requirements: template.requirements.clone(),
            owner: template.owner.clone(),
            signed: Signed::reassemble(&record, template.owner.key, particulars.signature),
        }
    }
}

/// Packs items, so that those with one owner and policy share a single copy of both.
#[derive(Debug)]
pub struct Packer(LruCache<Digest, Weak<Template>>);

impl Default for Packer {
    fn default() -> Self {
        let mut templates = LruCache::unbounded();
        templates.resize(TEMPLATES_CACHED);
        Self(templates)
    }
}

impl Packer {
    pub fn keep(&mut self, item: &Arc<Item>) -> KeptItem {
        let packed = self.pack(item);
        KeptItem(packed.map_or_else(|| Form::Whole(item.clone()), Form::Packed))
    }

    fn pack(&mut self, item: &Item) -> Option<Packed> {
        // A placed item is in the notice log, whole, so packing it would only add a copy.
        let is_plain =
            item.replication.is_none() && item.document.is_none() && item.additions.is_empty();
        if !is_plain || item.record_size() > MAX_PACKED_RECORD {
            return None;
        }
        let record = item.signed.already_checked(Checked::OnArrival).ok()?;
        let versions = item.versions.iter().map(|it| PackedVersion {
            signature: it.edition.manifest.signature(),
            version: it.manifest.version,
            hash: it.manifest.hash.0,
            size: it.manifest.size,
            layout: it.manifest.layout,
            attrs: it.manifest.attrs.clone(),
            published: it.manifest.published,
        });
        let particulars = codec::encode(&Particulars {
            signature: item.signed.signature(),
            revision: record.revision,
            last_version: record.last_version,
            versions: versions.collect(),
        });
        let path = item.name.path();
        let packed = Packed {
            template: self.template(item, record),
            bytes: [path.as_bytes(), &particulars].concat().into(),
            path_length: path.len(),
        };
        // An item stays whole if packing would lose anything, such as a seal or an unusual encoding.
        (packed.unpack().signed == item.signed).then_some(packed)
    }

    fn template(&mut self, item: &Item, record: ItemRecord) -> Arc<Template> {
        let shared = (item.owner.chain(), &record.policy, &record.defaults);
        let digest = Digest::of("mould", &shared);
        if let Some(known) = self.0.get(&digest).and_then(Weak::upgrade) {
            return known;
        }
        let template = Arc::new(Template {
            owner: item.owner.clone(),
            policy: record.policy,
            defaults: record.defaults,
            access: item.access.clone(),
            access_authors: item.access_authors,
            placement: item.placement.clone(),
            offline: item.offline.clone(),
            requirements: item.requirements.clone(),
        });
        self.0.put(digest, Arc::downgrade(&template));
        template
    }
}
