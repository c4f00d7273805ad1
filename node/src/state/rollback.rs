//! The Freshness gate at a node: what it makes of its own records, once supernodes have shown that
//! its state went back. What they know stands, and what they cannot confirm is closed.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use phera_wire::{Item, ItemName, ItemRecord, Manifest, NodePolicy, PolicyText, Result, Schema};

use super::records::defaults_for;
use super::{Edit, Records, Row, SharedState, State};

const CLOSED: &str = "\
# Closed by a restore, since no supernode could say whether its policy had changed after the backup.
access { permit get when subject.name == owner.name and subject.org == owner.org }
placement { deny }
offline { deny }
# The policy in the backup:
";

/// What the supernodes in reach have said of the node's own items.
#[derive(Default)]
pub(crate) struct Recalled {
    known: HashSet<ItemName>,
    /// The newest records of the items that were also changed here, from an older one.
    forks: BTreeMap<ItemName, Arc<Item>>,
    /// The highest version of the node's policy that any of them has.
    pub(crate) policy_version: Option<u64>,
}

impl Recalled {
    /// Takes in one of the node's records. Returns whether it can be applied like any news.
    pub(crate) fn add(&mut self, state: &State, item: &Arc<Item>) -> bool {
        let name = item.name();
        self.known.insert(name.clone());
        let Some(own) = state.item(name) else {
            return true;
        };
        let is_unknown_here = match signed_alone(state, name) {
            Some(started_from) => item.revision() > started_from,
            None => item.revision() == own.revision(),
        };
        let is_fork = is_unknown_here && item.dossier().record != own.dossier().record;
        if is_fork
            && self
                .forks
                .get(name)
                .is_none_or(|it| it.revision() < item.revision())
        {
            self.forks.insert(name.clone(), item.clone());
        }
        !is_fork
    }

    /// Whether a supernode has a policy that is no older than the node's own.
    pub(crate) fn confirms_policy(&self, state: &State) -> bool {
        state.policy_set_alone().is_some()
            || self.policy_version >= Some(state.policy.claim.version)
    }

    /// Brings the node's records in line.
    pub(crate) fn settle(&self, shared: &SharedState, records: &Records) -> Result<()> {
        let is_confirmed = self.confirms_policy(&shared.read());
        if !is_confirmed {
            shared.edit(|state| self.infer_policy(state, records))?;
        }
        let schemas = self.newer_schemas(&shared.read());
        for schema in schemas {
            shared.edit(|state| records.with_schema(state, schema))?;
        }
        shared.edit(|state| {
            let own = state.holdings.rows().filter(|row| state.owns(&row.item));
            let rows = own.filter_map(|row| self.settled(state, shared, records, row).transpose());
            Ok(Edit {
                rows: rows.collect::<Result<_>>()?,
                ..Edit::default()
            })
        })?;
        records.refresh()
    }

    /// A record carries the node's policy if it follows that. So a record that disagrees with the
    /// policy here was signed under a later one, which it must not be signed out of.
    fn infer_policy(&self, state: &State, records: &Records) -> Result<Edit> {
        let disagrees = |row: &&Row| {
            let record = row.item.record();
            record.defaults != defaults_for(state, &state.policy, &record)
        };
        let later: Vec<_> = state.own_items().filter(disagrees).collect();
        let forked = self.forks.values().map(|it| it.record().defaults);
        let mut texts = later
            .iter()
            .map(|row| row.item.record().defaults)
            .chain(forked);
        let text =
            texts.find(|it| *it != PolicyText::default() && *it != state.policy.claim.policy);
        let mut edit = match text.clone() {
            Some(policy) => {
                let version = state.policy.claim.version + 1;
                records.with_policy(state, NodePolicy { version, policy })?
            }
            None => Edit::default(),
        };
        // The later policy has no block for these, and its text is not to be had.
        for row in later
            .iter()
            .filter(|row| Some(row.item.record().defaults) != text)
        {
            edit.rows.retain(|it| it.item.name() != row.item.name());
            edit.rows
                .push(records.revised(state, row.item.name(), close_record)?);
        }
        Ok(edit)
    }

    /// Each instance's record carries its schema's policy, so the recalled ones hold the newest.
    fn newer_schemas(&self, state: &State) -> Vec<Schema> {
        let recalled = self
            .known
            .iter()
            .filter(|name| signed_alone(state, name).is_none());
        let instances = recalled.filter_map(|name| state.own_item(name).ok());
        let schemas =
            instances.filter_map(|row| row.item.schema().and_then(|_| row.item.record().schema));
        let newer = schemas.filter(|it| state.schemas.get(&it.name) != Some(it));
        let by_name: BTreeMap<_, _> = newer.map(|it| (it.name.clone(), it)).collect();
        by_name.into_values().collect()
    }

    fn settled(
        &self,
        state: &State,
        shared: &SharedState,
        records: &Records,
        row: &Row,
    ) -> Result<Option<Row>> {
        let (name, own) = (row.item.name(), row.item.record());
        let mut record = match self.forks.get(name) {
            // What was added here alone was never acknowledged. What was withdrawn stays so.
            Some(theirs) => ItemRecord {
                revision: own.revision.max(theirs.revision()),
                last_version: own.last_version.max(theirs.last_version()),
                ..match shared.retracted(name)? {
                    retracted if own.versions.is_empty() && retracted.is_empty() => own,
                    retracted => without(theirs, &retracted),
                }
            },
            None if self.known.contains(name) || signed_alone(state, name) == Some(0) => {
                return Ok(None);
            }
            None if own.versions.is_empty() => return Ok(None),
            None => own,
        };
        if !record.versions.is_empty() {
            close_record(&mut record)?;
        }
        records
            .sign(state, &state.policy, record, &row.held)
            .map(Some)
    }
}

/// `remove --version` speaks of that version alone, even if the node knew of no other.
fn without(item: &Item, removed: &[Manifest]) -> ItemRecord {
    let kept = item
        .versions()
        .iter()
        .filter(|it| !removed.contains(&it.manifest));
    ItemRecord {
        versions: kept.map(|it| it.edition.clone()).collect(),
        ..item.record()
    }
}

fn signed_alone(state: &State, name: &ItemName) -> Option<u64> {
    state.out_of_touch.as_ref()?.started_from(name)
}

/// Gives an item a policy that permits only its owner, and keeps the old one in a comment.
pub(crate) fn close_record(record: &mut ItemRecord) -> Result<()> {
    if !record.policy.text.starts_with(CLOSED) {
        let quoted = record.policy.text.lines().map(|line| format!("# {line}\n"));
        record.policy = PolicyText {
            text: CLOSED.to_owned() + &quoted.collect::<String>(),
            ..PolicyText::default()
        };
    }
    Ok(())
}

/// The items that still have the policy that closed them.
pub(crate) fn closed_items(state: &State) -> impl Iterator<Item = &ItemName> {
    let own = state.own_items();
    own.filter(|row| row.item.record().policy.text.starts_with(CLOSED))
        .map(|row| row.item.name())
}
