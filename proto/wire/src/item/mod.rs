//! An item whose signatures hold, and the questions that policies are asked about it.

mod document;
mod kept;

use std::sync::Arc;

use phera_policy::roles::Roles;
use phera_policy::{Action, Attributes, Block, Policy, Request};

use self::document::Document;
pub use self::kept::{Glance, KeptItem, Packer};
use crate::message::Ruling;
use crate::{
    Addition, BlobId, Checked, Datasets, Dossier, Edition, Error, ItemName, ItemRecord, Key, Label,
    Layers, MAX_VERSIONS, Manifest, Member, MemberName, ReplicationSpec, Requirements, Resources,
    Result, Rulebook, Rules, Seal, Signed, Term, Time, Trust, codec, rounded_size, with_roles,
};

/// The cap on an item's additions, so that they fit one page beside the largest record.
const MAX_ADDITION_BYTES: usize = 512 << 10;

/// One version of a verified item.
#[derive(Debug)]
pub struct Version {
    pub manifest: Manifest,
    pub edition: Edition,
    pub blob: BlobId,
    pub attributes: Attributes,
    /// The size that counts in a host's figures and limits. Others can read those, so for a document
    /// with views it is rounded.
    pub footprint: u64,
    /// The seal, and the supernode that signed it.
    pub(crate) seal: Option<(Key, Seal)>,
    /// The other datasets that its item has joined since. Their walls hold for this version too.
    pub(crate) joined: Datasets,
}

impl Version {
    fn draft(signed: &Signed<Manifest>, manifest: Manifest) -> Self {
        let edition = Edition {
            manifest: signed.clone(),
            seal: None,
        };
        Self {
            blob: manifest.blob(),
            attributes: manifest.attributes(),
            footprint: manifest.stored_size(),
            manifest,
            edition,
            seal: None,
            joined: Datasets::new(),
        }
    }

    fn is_within(&self, dataset: &String) -> bool {
        self.manifest.dataset.as_ref() == Some(dataset)
            || self
                .seal
                .as_ref()
                .is_some_and(|(_, seal)| seal.allied.contains(dataset))
    }

    /// The datasets that its item has joined since, and that its own manifest and seal do not name.
    pub fn joined_since(&self) -> &Datasets {
        &self.joined
    }

    /// What a reader's own conditions see of it, if that reader gets only a view.
    pub fn redacted_attributes(&self) -> Attributes {
        let size = rounded_size(self.manifest.size);
        Manifest {
            size,
            ..self.manifest.clone()
        }
        .attributes()
    }

    fn new(edition: &Edition, manifest: Manifest, trust: &Trust) -> Result<Self> {
        manifest.check()?;
        let seal = edition
            .seal
            .as_ref()
            .map(|sealed| trust.verify_seal(sealed, &manifest))
            .transpose()?;
        if seal.is_none() && (manifest.dataset.is_some() || manifest.writer.is_some()) {
            return Err(Error::denied(
                "a version in a dataset, or by another writer, needs a supernode's seal",
            ));
        }
        Ok(Self {
            edition: edition.clone(),
            seal,
            ..Self::draft(&edition.manifest, manifest)
        })
    }
}

/// An item whose record and additions have been verified.
#[derive(Debug)]
pub struct Item {
    name: ItemName,
    revision: u64,
    last_version: u64,
    signed_in: u64,
    replication: Option<ReplicationSpec>,
    shared: bool,
    /// The record's versions, and then those of `additions`.
    versions: Vec<Version>,
    additions: Vec<Addition>,
    access: Layers,
    /// Whether the schema's policy and the item's each have an `access` block. If neither has, the
    /// node's policy supplies it.
    access_authors: [bool; 2],
    placement: Layers,
    offline: Layers,
    document: Option<Box<Document>>,
    requirements: Requirements,
    owner: Arc<Member>,
    signed: Signed<ItemRecord>,
}

impl Item {
    pub(crate) fn verify(dossier: &Dossier, trust: &Trust) -> Result<Self> {
        let owner = trust.verify_chain(&dossier.owner)?;
        let record = dossier.record.verify(owner.key, trust.network())?;
        if record.item.owner() != owner.name() {
            return Err(Error::denied(format_args!(
                "{} does not own {}",
                owner.name(),
                record.item
            )));
        }
        record.wish.iter().try_for_each(ReplicationSpec::check)?;
        if record.versions.len() > MAX_VERSIONS {
            return Err(Error::bad_input(format_args!(
                "an item keeps {MAX_VERSIONS} versions at most"
            )));
        }
        let (own, defaults) = (trust.rules(&record.policy), trust.rules(&record.defaults));
        let of_schema = record
            .schema
            .as_ref()
            .map(|it| trust.rules(&it.policy))
            .unwrap_or_default();
        let block = |block| match (of_schema.written(block), own.written(block)) {
            (Some(outer), inner) => Layers::new(outer, inner),
            (None, only) => Layers::new(only.unwrap_or_else(|| defaults.get(block)), None),
        };
        let mut item = Self {
            name: record.item.clone(),
            revision: record.revision,
            last_version: 0,
            signed_in: 0,
            replication: record.wish.clone(),
            shared: record.shared && record.wish.is_some(),
            versions: Vec::with_capacity(record.versions.len()),
            additions: Vec::new(),
            access: block(Block::Access),
            access_authors: [&of_schema, &own].map(|it| it.written(Block::Access).is_some()),
            document: Document::of(&record, [&of_schema, &own])?,
            requirements: Requirements::all_of(
                [&of_schema, &own, &defaults].map(Rules::requirements),
            ),
            placement: block(Block::Placement),
            offline: block(Block::Offline),
            owner,
            signed: dossier.record.clone(),
        };
        for edition in &record.versions {
            // A manifest's own signature is for readers, who are not given the record.
            let manifest = edition.manifest.already_checked(Checked::WithOuterClaim)?;
            item.check_follows(&manifest)?;
            item.push(Version::new(edition, manifest, trust)?);
        }
        item.last_version = item.last_version.max(record.last_version);
        item.signed_in = item.last_version;
        for addition in dossier.additions.iter().take(MAX_VERSIONS) {
            // An addition that the record already includes, or that its policy forbids, is skipped.
            let _ = item.add(addition, trust);
        }
        Ok(item)
    }

    fn check_follows(&self, manifest: &Manifest) -> Result<()> {
        if manifest.item == self.name
            && manifest.owner == self.owner.key
            && manifest.version > self.last_version
        {
            return Ok(());
        }
        Err(Error::bad_input(format_args!(
            "version {} does not belong there in {}",
            manifest.version, self.name
        )))
    }

    fn push(&mut self, version: Version) {
        self.last_version = version.manifest.version;
        if let Some(dataset) = &version.manifest.dataset {
            let outside = self.versions.iter_mut().filter(|it| !it.is_within(dataset));
            outside.for_each(|earlier| earlier.joined.extend([dataset.clone()]));
        }
        self.versions.push(self.sized(version));
    }

    fn sized(&self, mut version: Version) -> Version {
        if self.has_views() {
            version.footprint = rounded_size(version.footprint);
        }
        version
    }

    /// A version of it that is still on its way, and so has no seal.
    pub fn draft(&self, signed: &Signed<Manifest>, manifest: Manifest) -> Version {
        self.sized(Version::draft(signed, manifest))
    }

    fn add(&mut self, addition: &Addition, trust: &Trust) -> Result<()> {
        let writer = trust.verify_chain(&addition.writer)?;
        let manifest = (*addition
            .edition
            .manifest
            .verify(writer.key, trust.network())?)
        .clone();
        // A later change of roles must not undo a put that was acknowledged.
        let is_permitted = |roles| self.check_writable(&roles, &writer, &manifest).is_ok();
        if !trust.recent_roles().any(is_permitted) {
            return Err(Error::denied("its writer was not permitted to put"));
        }
        if codec::encode(addition).len() > MAX_ADDITION_BYTES / 2 {
            return Err(Error::bad_input("the version's description is too large"));
        }
        self.push(Version::new(&addition.edition, manifest, trust)?);
        self.additions.push(addition.clone());
        Ok(())
    }

    /// Whether the owner's policy lets `writer` make this the next version. A writer changes the
    /// bytes, and nothing else that a policy reads.
    pub fn check_writable(
        &self,
        roles: &Roles,
        writer: &Member,
        manifest: &Manifest,
    ) -> Result<()> {
        self.check_follows(manifest)?;
        let latest = self
            .latest()
            .filter(|_| self.shared)
            .ok_or_else(|| Error::denied("only its owner may write it"))?;
        let is_alike = (&manifest.attrs, &manifest.dataset)
            == (&latest.manifest.attrs, &latest.manifest.dataset);
        if !is_alike
            || manifest.writer.as_ref() != Some(writer.name())
            || writer.impersonates(&self.owner)
        {
            return Err(Error::denied(
                "a put must name its writer, and keep the item's attributes and dataset",
            ));
        }
        if self.versions.len() == MAX_VERSIONS
            || codec::encode(&self.additions).len() > MAX_ADDITION_BYTES / 2
        {
            return Err(Error::unavailable(
                "it has as many versions as it can keep until its owner is next online",
            ));
        }
        let attributes = manifest.attributes();
        let writing = self.request(
            roles,
            Action::Put,
            latest,
            self.owner.attributes(),
            manifest.published,
        );
        let writer = with_roles(writer.attributes(), roles.held(writer.attributes()));
        let writing = writing.subject(&writer).item(&attributes);
        let refusal = self.put_refusal(&writing, &latest.attributes);
        refusal.map_or(Ok(()), |refusal| Err(Error::denied(refusal)))
    }

    /// Why a put is refused, if it is. `earlier` has the attributes of the version that it would
    /// follow. A writer that sees only a view of that version is refused, since it would destroy the
    /// hidden parts.
    pub fn put_refusal(&self, writing: &Request<'_>, earlier: &Attributes) -> Option<Ruling> {
        Ruling::refusal(Block::Access, self.access.deciding(writing), writing).or_else(|| {
            self.redaction(&writing.item(earlier))
                .map(|_| Ruling::of_view())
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

    pub fn replication_spec(&self) -> Option<&ReplicationSpec> {
        self.replication.as_ref()
    }

    /// How many replicas should exist now.
    pub fn wanted(&self) -> u32 {
        self.latest()
            .and(self.replication_spec())
            .map_or(0, |spec| spec.replicas)
    }

    /// What a member must be able to do before it may host or grant this item.
    pub fn requirements(&self) -> &Requirements {
        &self.requirements
    }

    /// Whether this member can enforce the item's policies.
    pub fn check_enforceable(&self) -> Result<()> {
        self.requirements.check_readable()
    }

    pub fn access(&self) -> &Layers {
        &self.access
    }

    pub fn placement(&self) -> &Layers {
        &self.placement
    }

    /// Which hosts may serve it with no supernode in reach.
    pub fn offline(&self) -> &Layers {
        &self.offline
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

    /// The highest version number that has been used.
    pub fn last_version(&self) -> u64 {
        self.last_version
    }

    /// The highest version number that the owner's own record covers.
    pub fn signed_in(&self) -> u64 {
        self.signed_in
    }

    pub fn is_shared(&self) -> bool {
        self.shared
    }

    /// The versions by other writers that the owner has not yet signed in.
    pub fn additions(&self) -> &[Addition] {
        &self.additions
    }

    /// The versions of `additions`.
    pub fn unsigned_versions(&self) -> &[Version] {
        &self.versions[self.versions.len() - self.additions.len()..]
    }

    /// Whether this record was signed in ignorance of the version with that number. The owner has
    /// then not removed it. Removing the whole item removes every put, known or not.
    pub fn overlooks(&self, version: u64) -> bool {
        self.latest().is_some() && version > self.signed_in && self.version(version).is_none()
    }

    /// The puts here that `later`, a record of the same owner, would drop without knowing of them.
    pub fn puts_overlooked_by<'a>(&'a self, later: &'a Item) -> impl Iterator<Item = &'a Version> {
        let is_later = later.owner.key == self.owner.key && later.revision >= self.revision;
        let puts = self.unsigned_versions().iter();
        puts.filter(move |put| is_later && later.overlooks(put.manifest.version))
    }

    /// The record with its additions taken in, for the owner to change and sign.
    pub fn record(&self) -> ItemRecord {
        let mut record = self
            .signed
            .already_checked(Checked::OnArrival)
            .expect("it was decoded when it was verified");
        record.versions.extend(
            self.additions
                .iter()
                .map(|addition| addition.edition.clone()),
        );
        ItemRecord {
            last_version: self.last_version,
            ..record
        }
    }

    pub fn dossier(&self) -> Dossier {
        Dossier {
            record: self.signed.clone(),
            owner: self.owner.chain().clone(),
            additions: self.additions.clone(),
        }
    }

    /// Whether this is just what `dossier` says, which then needs no second verification.
    pub fn is(&self, dossier: &Dossier) -> bool {
        self.signed == dossier.record
            && self.additions == dossier.additions
            && *self.owner().chain() == dossier.owner
    }

    /// The clauses of `access` that bind `request`. A schema's count across all its instances.
    pub fn access_terms(&self, request: &Request<'_>, now: Time) -> Vec<Term> {
        let [by_schema, by_item] = self.access_authors;
        let terms = |policy, schema: Option<&Label>| {
            let rulebook = || Rulebook {
                author: self.name.owner().clone(),
                item: (schema.is_none() && by_item).then(|| self.name.clone()),
                block: match schema {
                    Some(schema) => format!("{} of the schema {schema}", Block::Access),
                    None => Block::Access.to_string(),
                },
            };
            Term::all_of(policy, rulebook, request, now)
        };
        let mut all = terms(self.access.outer(), self.schema().filter(|_| by_schema));
        all.extend(
            self.access
                .inner()
                .into_iter()
                .flat_map(|inner| terms(inner, None)),
        );
        all
    }

    /// The clauses that bind a get: the owner's, and those of the host's `serving`.
    pub fn get_terms(
        &self,
        (host, serving): (&MemberName, &Policy),
        request: &Request<'_>,
        now: Time,
    ) -> Vec<Term> {
        let rulebook = || Rulebook {
            author: host.clone(),
            item: None,
            block: Block::Serving.to_string(),
        };
        [
            self.access_terms(request, now),
            Term::all_of(serving, rulebook, request, now),
        ]
        .concat()
    }

    /// The length of the encoded record.
    pub fn record_size(&self) -> usize {
        self.signed.size()
    }

    /// An owner may restore any of its versions. Another member may fetch only the newest, as a
    /// replica that the replication spec asks for and that `placement` permits.
    pub fn may_be_copied_by(
        &self,
        roles: &Roles,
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
        let placing = self.request(roles, Action::Place, version, &host, now);
        Ruling::refusal(
            Block::Placement,
            self.placement.deciding(&placing),
            &placing,
        )
        .map_or(Ok(()), |refusal| Err(Error::denied(refusal)))
    }

    /// The question that every block is asked about `version`. The owner is the subject of
    /// placing; a reader's request overrides that with [`Subject::asks`](crate::Subject::asks).
    pub fn request<'a>(
        &'a self,
        roles: &'a Roles,
        action: Action,
        version: &'a Version,
        host: &'a Attributes,
        now: Time,
    ) -> Request<'a> {
        Request::new(action, now.timestamp())
            .roles(roles)
            .subject(self.owner.attributes())
            .owner(self.owner.attributes())
            .item(&version.attributes)
            .host(host)
    }
}
