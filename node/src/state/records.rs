//! Signing the records of the node's own items. Every change to an item is a new signed record.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use phera_policy::{Action, Block};
use phera_wire::{
    BlobId, Checked, Cover, Dossier, Edition, Error, Item, ItemName, ItemRecord, MAX_VERSIONS,
    NodePolicy, PolicyText, Result, Schema,
};

use super::holdings::Row;
use super::node::{OwnPolicy, State};
use super::shared::{Edit, SharedState};
use super::signer::Signer;
use super::{retention, tables};

/// The blocks that an owner writes for its items.
pub(crate) const ITEM_BLOCKS: [Block; 3] = [Block::Access, Block::Placement, Block::Offline];

pub(crate) struct Records {
    state: Arc<SharedState>,
    signer: Signer,
    keep_versions: usize,
    is_suspended: AtomicBool,
}

impl Records {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        signer: &Signer,
        keep_versions: usize,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            signer: signer.clone(),
            keep_versions,
            is_suspended: AtomicBool::new(false),
        })
    }

    /// Refuses to sign until [`Self::resume`]. A node whose state has gone back must first
    /// learn its newest records, or one that it signed could outrank a later, tighter one.
    pub(crate) fn suspend(&self) {
        self.is_suspended.store(true, Ordering::Relaxed);
    }

    pub(crate) fn resume(&self) {
        self.is_suspended.store(false, Ordering::Relaxed);
    }

    pub(crate) fn check_may_sign(&self) -> Result<()> {
        match self.is_suspended.load(Ordering::Relaxed) {
            false => Ok(()),
            true => Err(Error::unavailable(
                "this node was restored or rolled back, and can change nothing until it has caught up with a supernode",
            )),
        }
    }

    /// Signs `record` as the item's next revision, with the node's present credential and defaults.
    pub(crate) fn sign(
        &self,
        state: &State,
        policy: &OwnPolicy,
        mut record: ItemRecord,
        held: &[BlobId],
    ) -> Result<Row> {
        self.check_may_sign()?;
        let signed_over = Some(record.revision);
        record.revision += 1;
        record.defaults = defaults_for(state, policy, &record);
        // The first release would refuse only the blocks that come from defaults which it cannot read.
        let inherited = state.trust.rules(&record.defaults);
        record.policy = record.policy.needing(inherited.requirements());
        let of_schema = record
            .schema
            .as_ref()
            .map(|it| state.trust.rules(&it.policy))
            .unwrap_or_default();
        let [own, defaults] =
            [&record.policy, &record.defaults].map(|text| state.trust.rules(text));
        let mut access: Vec<_> = [&of_schema, &own]
            .iter()
            .filter_map(|it| it.written(Block::Access))
            .collect();
        access.extend(
            defaults
                .written(Block::Access)
                .filter(|_| access.is_empty()),
        );
        if !access.is_empty() && access.iter().all(|it| it.may_permit_others(Action::Put)) {
            record.shared = true;
            record.wish.get_or_insert_default();
        }
        let views: Vec<_> = of_schema.view().into_iter().chain(own.view()).collect();
        let required = views.iter().flat_map(|view| view.required_schemas());
        let earlier = std::mem::take(&mut record.outputs);
        for name in required {
            match state.schema(name) {
                Ok(schema) => record.outputs.extend([schema.bundle]),
                // After a restore, a record may know of a schema that the node does not.
                Err(_) if !earlier.is_empty() => record.outputs.extend(&earlier),
                Err(error) => return Err(error),
            }
        }
        let cover = Cover {
            item: record.item.clone(),
        };
        record.cover = (!views.is_empty()).then(|| self.signer.sign(&cover));
        // The owner signs the versions that others put, so a reader need check only one signature.
        for edition in record
            .versions
            .iter_mut()
            .filter(|edition| edition.manifest.signer() != state.me.key)
        {
            edition.manifest = self
                .signer
                .sign(&edition.manifest.already_checked(Checked::OnArrival)?);
        }
        let record = self.signer.sign(&record);
        let item = state.trust.verify_item(&Dossier {
            record,
            owner: state.me.chain().clone(),
            additions: Vec::new(),
        })?;
        Ok(Row {
            signed_over,
            ..Row::new(item, held)
        })
    }

    /// What one of the node's items would be after `change`. Nothing is saved.
    pub(crate) fn revised(
        &self,
        state: &State,
        name: &ItemName,
        change: impl FnOnce(&mut ItemRecord) -> Result<()>,
    ) -> Result<Row> {
        let row = state.own_item(name)?;
        let mut record = row.item.record();
        change(&mut record)?;
        self.sign(state, &state.policy, record, &row.held)
    }

    /// New records for the items whose record holds an earlier credential or node policy.
    pub(crate) fn outdated(&self, state: &State, policy: &OwnPolicy) -> Result<Vec<Row>> {
        let own = state.own_items();
        let is_unrevoked = state.trust.check_not_revoked(&state.me).is_ok();
        own.filter_map(|row| {
            let (owner, record) = (row.item.owner(), row.item.record());
            let is_outdated = (owner.serial, &owner.profile)
                != (state.me.serial, &state.me.profile)
                || is_unrevoked && state.trust.check_not_revoked(owner).is_err()
                || record.defaults != defaults_for(state, policy, &record);
            is_outdated.then(|| self.sign(state, policy, record, &row.held))
        })
        .collect()
    }

    /// Drops the versions beyond `keep_versions`, but not the `spared` one, and returns their numbers.
    pub(crate) fn trim(&self, record: &mut ItemRecord, spared: Option<u64>) -> Vec<u64> {
        let manifest = |it: &Edition| it.manifest.already_checked(Checked::OnArrival).ok();
        let versions = record.versions.iter().map(manifest);
        let versions = versions.map(|it| it.map_or((0, 0), |it| (it.version, it.size)));
        let surplus = self.surplus(versions, spared);
        let dropped = surplus
            .into_iter()
            .rev()
            .map(|at| record.versions.remove(at));
        let mut numbers = Vec::from_iter(dropped.filter_map(|it| Some(manifest(&it)?.version)));
        numbers.reverse();
        numbers
    }

    /// The positions of those to drop, among `versions` that are given by number and size.
    fn surplus(
        &self,
        versions: impl Iterator<Item = (u64, u64)>,
        spared: Option<u64>,
    ) -> Vec<usize> {
        let (numbers, sizes): (Vec<_>, Vec<_>) = versions.unzip();
        let spared = numbers.iter().position(|it| Some(*it) == spared);
        retention::surplus(&sizes, self.keep_versions, spared)
    }

    /// Refuses an empty version where not even one more can be kept.
    pub(crate) fn check_room_for_empty(item: &Item) -> Result<()> {
        let with_data = item.versions().iter().filter(|it| it.manifest.size > 0);
        match with_data.count() < MAX_VERSIONS {
            true => Ok(()),
            false => Err(Error::bad_input(format_args!(
                "this version is empty, and would push out the oldest of {MAX_VERSIONS}; remove one first"
            ))),
        }
    }

    /// Adds the versions that others have put to the record of one of its own items, and lets the
    /// oldest make way for them. Both wait until it holds the newest.
    pub(crate) fn sign_in(&self, name: &ItemName) -> Result<()> {
        let spared = self.state.last_complete(name);
        let is_due = |item: &Item| {
            let versions = item
                .versions()
                .iter()
                .map(|it| (it.manifest.version, it.manifest.size));
            !item.additions().is_empty() || !self.surplus(versions, spared).is_empty()
        };
        self.state.edit(|state| match state.own_item(name) {
            Ok(row)
                if is_due(&row.item) && row.item.latest().is_some_and(|latest| row.has(latest)) =>
            {
                let trim = |record: &mut ItemRecord| {
                    self.trim(record, spared);
                    Ok(())
                };
                self.revised(state, name, trim).map(Edit::of)
            }
            _ => Ok(Edit::default()),
        })
    }

    /// The Acceptance gate at an owner. Signs in the puts that were acknowledged under the `earlier`
    /// records of an item, whatever its present one says of their writers.
    pub(super) fn with_overlooked_puts(
        &self,
        state: &State,
        present: &Row,
        earlier: &[Arc<Item>],
    ) -> Result<Option<Row>> {
        let overlooked = earlier
            .iter()
            .flat_map(|it| it.puts_overlooked_by(&present.item));
        let versions = overlooked.chain(present.item.versions());
        let versions: BTreeMap<_, _> = versions
            .map(|it| (it.manifest.version, &it.edition))
            .collect();
        if versions.len() == present.item.versions().len() {
            return Ok(None);
        }
        let mut record = present.item.record();
        record.last_version = versions.keys().copied().fold(record.last_version, u64::max);
        let surplus = versions.len().saturating_sub(MAX_VERSIONS);
        record.versions = versions.into_values().skip(surplus).cloned().collect();
        self.sign(state, &state.policy, record, &present.held)
            .map(Some)
    }

    /// The edit that puts a node policy in force, and signs anew the records that follow it.
    pub(crate) fn with_policy(&self, state: &State, policy: NodePolicy) -> Result<Edit> {
        self.check_may_sign()?;
        let (signed, mut edit) = (self.signer.sign(&policy), Edit::default());
        edit.batch.put(&tables::POLICY, &(), &signed);
        let policy = state.read_policy(signed)?;
        edit.rows = self.outdated(state, &policy)?;
        edit.also = Some(Box::new(|state| state.policy = policy));
        Ok(edit)
    }

    /// Signs anew every record that is [outdated](Self::outdated).
    pub(crate) fn refresh(&self) -> Result<()> {
        if self.check_may_sign().is_err() {
            return Ok(());
        }
        self.state.edit(|state| {
            Ok(Edit {
                rows: self.outdated(state, &state.policy)?,
                ..Edit::default()
            })
        })
    }

    /// The edit that saves a schema and signs every instance's record anew.
    pub(crate) fn with_schema(&self, state: &State, schema: Schema) -> Result<Edit> {
        let revise = |row: &Row| {
            let mut record = row.item.record();
            let is_same = record.schema.replace(schema.clone()).as_ref() == Some(&schema);
            (!is_same).then(|| self.sign(state, &state.policy, record, &row.held))
        };
        let mut edit = Edit {
            rows: state
                .instances(&schema.name)
                // After a restore, an item may have other files under the same schema name.
                .filter(|row| row.item.schema_bundle() == Some(schema.bundle))
                .filter_map(revise)
                .collect::<Result<_>>()?,
            ..Edit::default()
        };
        edit.batch.put(&tables::SCHEMAS, &schema.name, &schema);
        edit.also = Some(Box::new(|state| {
            drop(state.schemas.insert(schema.name.clone(), schema))
        }));
        Ok(edit)
    }
}

/// The node's policy, if the item needs a block from it. Hosts can read a record, so the policy is
/// left out otherwise.
pub(super) fn defaults_for(state: &State, policy: &OwnPolicy, record: &ItemRecord) -> PolicyText {
    let own = state.trust.rules(&record.policy);
    let of_schema = record
        .schema
        .as_ref()
        .map(|it| state.trust.rules(&it.policy))
        .unwrap_or_default();
    let is_needed = |block| {
        own.written(block).or(of_schema.written(block)).is_none()
            && policy.rules.written(block).is_some()
    };
    match !record.versions.is_empty() && ITEM_BLOCKS.into_iter().any(is_needed) {
        true => policy.claim.policy.clone(),
        false => PolicyText::default(),
    }
}
