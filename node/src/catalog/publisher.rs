//! Making staged bytes the next version of one of the node's own items.

use std::sync::Arc;

use phera_net::Clock;
use phera_net::db::Db;
use phera_wire::message::{Declare, Lock, Report};
use phera_wire::{
    Attrs, Edition, Error, ItemName, ItemRecord, Layout, Leg, Manifest, MemberName, PolicyText,
    Result, Schema, random_bytes,
};
use tokio::sync::{Mutex, MutexGuard};

use super::Sealer;
use super::classing::{carried_over, still_indexes_files};
use super::documents::check_same_schema;
use super::schemas::check_unchanged;
use crate::state::{Edit, Records, SharedState, Signer, tables};
use crate::store::{Deletion, StagedBlob, Store};
use crate::uplink::Uplink;

/// Where `attrs`, `index_files`, `policy` or `dataset` is absent, that of the earlier version is kept.
pub(crate) struct NewVersion<'a> {
    pub(crate) item: ItemName,
    pub(crate) bytes: &'a StagedBlob,
    pub(crate) layout: Layout,
    /// Of the content, without a folder's listing.
    pub(crate) size: u64,
    /// Whether it lacks files that could not be read.
    pub(crate) is_incomplete: bool,
    pub(crate) attrs: Option<Attrs>,
    /// Whether `attrs` change some of the earlier attributes, rather than replace them all.
    pub(crate) keep_attrs: bool,
    pub(crate) index_files: Option<bool>,
    pub(crate) policy: Option<PolicyText>,
    /// The schema that the bytes were checked against.
    pub(crate) schema: Option<Schema>,
    /// Whether the command named that schema, rather than keeping the item's.
    pub(crate) sets_schema: bool,
    pub(crate) dataset: Option<String>,
    pub(crate) sanitised: bool,
    /// The version that this one must follow.
    pub(crate) base: Option<u64>,
    /// Whether other members can write the item too.
    pub(crate) is_shared: bool,
}

pub(crate) struct AddedVersion {
    pub(crate) manifest: Manifest,
    /// The old versions that it pushed out.
    pub(crate) dropped: Vec<u64>,
    pub(crate) unreached: Vec<MemberName>,
}

pub(crate) struct Publisher {
    state: Arc<SharedState>,
    records: Arc<Records>,
    db: Arc<Db>,
    sealer: Arc<Sealer>,
    store: Arc<Store>,
    uplink: Arc<Uplink>,
    signer: Signer,
    clock: Clock,
    numbering: Mutex<()>,
}

impl Publisher {
    pub(crate) fn new(
        (state, db): (&Arc<SharedState>, &Arc<Db>),
        records: &Arc<Records>,
        sealer: &Arc<Sealer>,
        store: &Arc<Store>,
        uplink: &Arc<Uplink>,
        signer: &Signer,
        clock: Clock,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            records: records.clone(),
            store: store.clone(),
            db: db.clone(),
            sealer: sealer.clone(),
            uplink: uplink.clone(),
            signer: signer.clone(),
            clock,
            numbering: Mutex::default(),
        })
    }

    /// Returns once the version is stored and announced.
    pub(crate) async fn add(&self, new: NewVersion<'_>) -> Result<AddedVersion> {
        // The owner of a shared item takes the ledger's write lock as any writer does, and holds
        // it until the others can see its version.
        let lock = new.is_shared.then(|| Leg {
            usage: random_bytes(),
            id: random_bytes(),
            bytes: 0,
        });
        let owner = new.item.owner().clone();
        let adding = async {
            let (manifest, dropped) = self.number_and_save(new, lock).await?;
            if manifest.dataset.is_some() && self.sealer.seal(&manifest.item).await.is_err() {
                self.state.signals().seal_missing.raise();
            }
            let unreached = self.uplink.announce(Some(&manifest.item)).await?;
            Ok(AddedVersion {
                manifest,
                dropped,
                unreached,
            })
        };
        let added = adding.await;
        if let Some(leg) = lock
            && !added.as_ref().is_err_and(Error::is_transient)
        {
            let _or_it_lapses = self.uplink.request(Report::giving_up(owner, leg)).await;
        }
        added
    }

    /// To be held from choosing a version's number to recording it.
    pub(super) async fn lock_numbering(&self) -> MutexGuard<'_, ()> {
        self.numbering.lock().await
    }

    async fn number_and_save(
        &self,
        new: NewVersion<'_>,
        lock: Option<Leg>,
    ) -> Result<(Manifest, Vec<u64>)> {
        let _numbering = self.lock_numbering().await;
        // A node that is attaching may be about to learn that it has given the next number out.
        if self.uplink.trouble().is_none() {
            let _or_it_is_settled_later = self.uplink.session().await;
        }
        if self.db.get(&tables::INHERITED, &new.item)?.is_some() {
            return Err(Error::unavailable(format_args!(
                "{} is still to be taken over from this node's former key; `phera-node doctor` says why",
                new.item
            )));
        }
        let mut last_used = 0;
        if let Some(leg) = lock {
            last_used = self
                .uplink
                .request(Lock {
                    item: new.item.clone(),
                    leg,
                })
                .await?;
            // Announcing also catches up, which brings in every put that came before the lock.
            self.uplink.announce(None).await?;
        }
        let manifest = self.manifest(&new, last_used)?;
        let mut edition = Edition {
            manifest: self.signer.sign(&manifest),
            seal: None,
        };
        let has_walls = self.state.read().trust.has_walls();
        if lock.is_some() || has_walls || manifest.dataset.is_some() || new.sanitised {
            let declare = Declare {
                manifest: edition.manifest.clone(),
                sanitised: new.sanitised,
                leg: lock,
            };
            edition.seal = Some(self.uplink.request(declare).await?);
        }
        let saved = self.save(new, &manifest, edition);
        let dropped = saved.inspect_err(|_| {
            self.store
                .delete(Deletion::of_unacknowledged(manifest.blob()))
        })?;
        Ok((manifest, dropped))
    }

    /// `last_used` is the highest version number that the ledger has given out.
    fn manifest(&self, new: &NewVersion<'_>, last_used: u64) -> Result<Manifest> {
        let item = self.state.read().item(&new.item);
        let earlier = item
            .as_ref()
            .and_then(|item| Some(&item.latest()?.manifest));
        if let Some((base, latest)) = new.base.zip(earlier)
            && latest.version != base
            && latest.writer.is_some()
        {
            return Err(latest.supplants(base));
        }
        let last_known = item.as_ref().map_or(0, |item| item.last_version());
        if let Some(item) = item.as_ref().filter(|_| new.size == 0) {
            Records::check_room_for_empty(item)?;
        }
        let given = (new.attrs.as_ref(), new.keep_attrs);
        let (attrs, dataset) = self.classing(&new.item, given, new.policy.is_some())?;
        let attrs = attrs.indexing_files(self.indexes_files(&new.item, new.index_files)?);
        attrs.check(Manifest::RESERVED_ATTRS)?;
        Ok(Manifest {
            item: new.item.clone(),
            owner: self.signer.key(),
            version: last_known.max(last_used).saturating_add(1),
            hash: new.bytes.hash,
            size: new.size,
            layout: new.layout,
            attrs,
            published: self.clock.now(),
            dataset: new.dataset.clone().or(dataset),
            writer: None,
        })
    }

    /// Whether the item's next version would have its file names searched.
    pub(crate) fn indexes_files(&self, name: &ItemName, asked: Option<bool>) -> Result<bool> {
        let (retracted, item) = (self.state.retracted(name)?, self.state.read().item(name));
        Ok(asked.unwrap_or_else(|| item.is_some_and(|it| still_indexes_files(&it, &retracted))))
    }

    /// The attributes and dataset that the item's next version would have. `attrs` are those that its
    /// command gives, with whether it keeps the others.
    pub(crate) fn classing(
        &self,
        name: &ItemName,
        (attrs, keep_others): (Option<&Attrs>, bool),
        has_policy: bool,
    ) -> Result<(Attrs, Option<String>)> {
        let retracted = self.state.retracted(name)?;
        let state = self.state.read();
        let Some(item) = state.item(name) else {
            return Ok((attrs.cloned().unwrap_or_default(), None));
        };
        let is_forgotten =
            retracted.is_empty() && item.latest().is_none() && state.own_record(name).is_ok();
        if is_forgotten && !has_policy {
            return Err(Error::bad_input(format_args!(
                "{name} kept its policy when its last version went, but this node has since lost its \
                 attributes and dataset; give them again, with --policy"
            )));
        }
        let (mut all, dataset) = carried_over(&item, &retracted, attrs.filter(|_| !keep_others))?;
        if let Some(changed) = attrs.filter(|_| keep_others) {
            all.0.extend(changed.0.clone());
            all.check(Manifest::RESERVED_ATTRS)?;
        }
        Ok((all, dataset))
    }

    /// Installs the bytes and signs the new record. Returns the versions that it drops.
    fn save(&self, new: NewVersion<'_>, manifest: &Manifest, edition: Edition) -> Result<Vec<u64>> {
        let mut dropped = Vec::new();
        self.state.edit(|state| {
            let row = state.holdings.get(&new.item);
            let mut record = row.map_or_else(
                || ItemRecord::new(new.item.clone()),
                |row| row.item.record(),
            );
            record.last_version = manifest.version;
            record.schema = record.schema.map(|it| state.schema_as_now(it));
            record.policy = new.policy.unwrap_or(record.policy);
            if let Some(checked) = new.schema.as_ref().filter(|_| new.sets_schema) {
                check_keeps_schema(&record, checked)?;
                record.schema = Some(check_unchanged(state, checked)?.clone());
            }
            check_same_schema(&record, new.schema.as_ref())?;
            record.versions.push(edition);
            // However many versions lack some files, the last that had them all stays.
            let before = || Some(row?.item.latest()?.manifest.version);
            let spared = new
                .is_incomplete
                .then(|| self.state.last_complete(&new.item).or_else(before))
                .flatten();
            dropped = self.records.trim(&mut record, spared);
            let mut held = row.map(|row| row.held.clone()).unwrap_or_default();
            held.push(manifest.blob());
            let row = self.records.sign(state, &state.policy, record, &held)?;
            self.store.install(&new.bytes.workspace, manifest.blob())?;
            let mut edit = Edit::of(row);
            match spared {
                Some(version) => edit.batch.put(&tables::LAST_COMPLETE, &new.item, &version),
                None => edit.batch.delete(&tables::LAST_COMPLETE, &new.item),
            };
            edit.batch.delete(&tables::RETRACTED, &new.item);
            edit.batch.delete(&tables::LEFT_BEHIND, &new.item);
            Ok(edit)
        })?;
        Ok(dropped)
    }
}

/// An item's schema hides parts of all its versions. Changing schema could expose the older ones.
fn check_keeps_schema(record: &ItemRecord, wanted: &Schema) -> Result<()> {
    match &record.schema {
        Some(kept) if kept.name != wanted.name && !record.versions.is_empty() => {
            Err(Error::bad_input(format_args!(
                "{} is an instance of the schema {}; publish this under another --name, or remove the item first",
                record.item, kept.name
            )))
        }
        _ => Ok(()),
    }
}
