//! Publishing again, under the node's new key, the items that `rekey` set aside. They keep their
//! names, version numbers, attributes, policies and replication specs.

use std::fs;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use phera_net::db::Db;
use phera_net::runtime::Retry;
use phera_wire::message::{Declare, FollowUp, Holding, Reseal};
use phera_wire::{
    BlobId, Checked, Datasets, Edition, Error, Item, ItemName, ItemRecord, MAX_VERSIONS, Manifest,
    Result, Seal, Succession, Version,
};

use super::estate::{Estate, describe_version};
use super::publisher::Publisher;
use crate::state::tables::{INHERITED, LEFT_BEHIND, SUCCESSIONS};
use crate::state::{Edit, Records, SharedState, Signer, close_record};
use crate::store::Store;
use crate::uplink::Uplink;

const REPUBLISH: Retry = Retry::every(Duration::from_secs(5));

pub(crate) struct Inheritance {
    state: Arc<SharedState>,
    db: Arc<Db>,
    records: Arc<Records>,
    store: Arc<Store>,
    publisher: Arc<Publisher>,
    uplink: Arc<Uplink>,
    signer: Signer,
    trouble: Mutex<Option<Error>>,
}

impl Inheritance {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        db: &Arc<Db>,
        records: &Arc<Records>,
        store: &Arc<Store>,
        publisher: &Arc<Publisher>,
        uplink: &Arc<Uplink>,
        signer: &Signer,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            db: db.clone(),
            records: records.clone(),
            store: store.clone(),
            publisher: publisher.clone(),
            uplink: uplink.clone(),
            signer: signer.clone(),
            trouble: Mutex::default(),
        })
    }

    /// Where the former key's bytes wait.
    pub(crate) fn folder(store: &Store) -> PathBuf {
        store.root().join("inherited")
    }

    /// Exists if the items come from a backup that the former key never brought up to date.
    pub(crate) fn unrecalled_marker(store: &Store) -> PathBuf {
        Self::folder(store).join("unrecalled")
    }

    /// Why an item of the former key is not yet under the present one.
    pub(crate) fn trouble(&self) -> Option<Error> {
        self.trouble.lock().clone()
    }

    /// The versions that hosts keep for the former key, and will not hand to this one.
    pub(crate) fn left_behind(&self) -> Vec<String> {
        let mut described = Vec::new();
        let _what_can_be_read = self.db.scan(&LEFT_BEHIND, |item, versions| {
            described.extend(versions.iter().map(|it| describe_version(&item, it)));
            Ok(())
        });
        described
    }

    pub(crate) async fn keep_trying(self: Arc<Self>) {
        let mut backoff = REPUBLISH.start();
        while !self.attempt().await && backoff.wait().await {}
    }

    /// Publishes what it can, and says whether nothing is left.
    pub(crate) async fn attempt(&self) -> bool {
        if !Self::folder(&self.store).exists() {
            return true;
        }
        let mut waiting = Vec::new();
        let read = self.db.scan(&INHERITED, |name, holding| {
            waiting.push((name, holding));
            Ok(())
        });
        let mut trouble = read.err();
        for (name, holding) in waiting {
            if let Err(error) = self.inherit_item(&name, &holding).await {
                let affects_all = error.is_transient();
                trouble = Some(error.context(format_args!("{name} is not yet under the new key")));
                if affects_all {
                    break;
                }
            }
        }
        if self.uplink.supernode().is_some() {
            let _or_once_attached = self.uplink.announce(None).await;
        }
        let is_done = trouble.is_none();
        if is_done {
            let _none_there = fs::remove_file(Self::unrecalled_marker(&self.store));
            Store::clear_twins(&Self::folder(&self.store));
        }
        *self.trouble.lock() = trouble;
        is_done
    }

    async fn inherit_item(&self, name: &ItemName, holding: &Holding) -> Result<()> {
        let _numbering = self.publisher.lock_numbering().await;
        if self.state.read().own_item(name).is_ok() {
            if !holding.held.is_empty() {
                return Err(Error::failed(
                    "another item has been published under that name, and must be removed first",
                ));
            }
            let mut edit = Edit::default();
            edit.batch.delete(&INHERITED, name);
            return self.state.edit(|_| Ok(edit));
        }
        let is_unrecalled = Self::unrecalled_marker(&self.store).exists();
        let (estate, can_fetch) = self.estate(holding, is_unrecalled).await?;
        let old = estate.model();
        let (mut versions, mut moves, mut last_version) = (
            Vec::new(),
            Vec::new(),
            estate.later().unwrap_or(old).last_version(),
        );
        for version in estate.versions() {
            last_version = last_version.max(version.manifest.version);
            if can_fetch || estate.is_on_disk(version) {
                let (edition, blob) = self.reissue(version).await?;
                versions.push(edition);
                moves.extend(estate.is_on_disk(version).then_some((version.blob, blob)));
            }
        }
        versions.drain(..versions.len().saturating_sub(MAX_VERSIONS));
        self.state.edit(|state| {
            let mut edit = Edit::default();
            edit.batch.delete(&INHERITED, name);
            let left = estate.not_on_disk();
            if !can_fetch && !left.is_empty() && old.replication_spec().is_some() {
                edit.batch.put(&LEFT_BEHIND, name, &left);
            }
            let removed = state.holdings.get(name).map(|row| row.item.revision());
            let mut record = ItemRecord {
                versions,
                last_version,
                // Its schema's policy may have changed while it waited.
                schema: old.record().schema.map(|it| state.schema_as_now(it)),
                revision: old.revision().max(removed.unwrap_or(0)),
                ..old.record()
            };
            if (is_unrecalled || estate.later().is_some()) && !record.versions.is_empty() {
                close_record(&mut record)?;
            }
            let held: Vec<_> = moves.iter().map(|(_, new)| *new).collect();
            let row = self.records.sign(state, &state.policy, record, &held)?;
            check_walls_kept(&estate, &row.item)?;
            for (old, new) in moves {
                self.store
                    .install_twin(&Self::folder(&self.store), old, new)?;
            }
            edit.rows.push(row);
            Ok(edit)
        })?;
        self.state.signals().version_missing.raise();
        Ok(())
    }

    /// What the former key left, and whether hosts will hand this one the versions that it lacks.
    async fn estate(&self, holding: &Holding, is_unrecalled: bool) -> Result<(Estate, bool)> {
        let old = self.state.read().trust.verify_item(&holding.dossier)?;
        let call = FollowUp::new(old.dossier());
        let sequel = match old.replication_spec().is_some() || is_unrecalled {
            true => self.uplink.request_extended(&call).await?,
            false => None,
        };
        let mut successions = Vec::new();
        self.db.scan(&SUCCESSIONS, |_, signed| {
            successions.push(signed);
            Ok(())
        })?;
        let trust = &self.state.read().trust;
        let lineage = Succession::lineage(self.signer.key(), &successions, trust.network());
        let estate = Estate::new(trust, holding, sequel.as_ref())?;
        let has_hosts = sequel.is_some() && estate.model().replication_spec().is_some();
        Ok((estate, has_hosts && lineage.contains(&old.owner().key)))
    }

    /// Signs a version under the new key, with its seal carried over if it had one.
    async fn reissue(&self, old: &Version) -> Result<(Edition, BlobId)> {
        let mut manifest = Manifest {
            owner: self.signer.key(),
            ..old.manifest.clone()
        };
        let mut seal = None;
        if self.state.read().trust.seal(old).is_some() {
            let reseal = Reseal::new(old.edition.clone(), Datasets::new());
            seal = self.uplink.request_extended(&reseal).await?;
        }
        // Failing that it is sealed as if it were written now, by the owner.
        if let Some(Seal { sanitised, .. }) = seal_of(old)?.filter(|_| seal.is_none()) {
            manifest.writer = None;
            let declare = Declare {
                manifest: self.signer.sign(&manifest),
                sanitised,
                leg: None,
            };
            seal = Some(self.uplink.request(declare).await?);
        }
        let (blob, manifest) = (manifest.blob(), self.signer.sign(&manifest));
        Ok((Edition { manifest, seal }, blob))
    }
}

/// Each new seal must name every dataset that the old one did, or a change of key would get round a
/// wall.
fn check_walls_kept(old: &Estate, new: &Item) -> Result<()> {
    for earlier in old.versions() {
        let number = earlier.manifest.version;
        let Some((before, version)) = seal_of(earlier)?.zip(new.version(number)) else {
            continue;
        };
        if !seal_of(version)?.is_some_and(|after| before.allied.is_subset(&after.allied)) {
            return Err(Error::denied(format_args!(
                "version {number} holds information from behind a wall that this member is not inside"
            )));
        }
    }
    Ok(())
}

/// Verifying an item verifies the seals of its versions.
fn seal_of(version: &Version) -> Result<Option<Seal>> {
    let sealed = version.edition.seal.as_ref();
    sealed
        .map(|it| it.seal.already_checked(Checked::OnArrival))
        .transpose()
}
