//! Catching up after a restore. A backup may hold a policy that has since been tightened, or an
//! item that has been removed, and neither may come back into force. So before it attaches, the
//! node asks every supernode for the newest of its own records, and closes each item that none of
//! them knows.

use std::collections::{BTreeMap, HashSet};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use phera_net::{Home, Overlay, within};
use phera_wire::message::Recall;
use phera_wire::{Error, ItemName, ItemRecord, Key, Notice, PolicyText, Result, Schema};

use super::notices::dial;
use crate::state::{Edit, NoticeApplier, Records, SharedState, State};

const REACH_TIMEOUT: Duration = Duration::from_secs(3);
const RECALL_TIMEOUT: Duration = Duration::from_secs(120);
const CLOSED: &str = "\
# Closed by a restore, since no supernode could say whether its policy had changed after the backup.
access { permit get when subject.name == owner.name and subject.org == owner.org }
placement { deny }
offline { deny }
# The policy in the backup:
";

pub(crate) struct Restoration {
    state: Arc<SharedState>,
    records: Arc<Records>,
    applier: Arc<NoticeApplier>,
    overlay: Overlay,
    marker: PathBuf,
}

impl Restoration {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        records: &Arc<Records>,
        applier: &Arc<NoticeApplier>,
        overlay: &Overlay,
        marker: PathBuf,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            records: records.clone(),
            applier: applier.clone(),
            overlay: overlay.clone(),
            marker,
        })
    }

    /// A file that exists from the restore until the node has announced its items afresh.
    pub(crate) fn marker(home: &Home) -> PathBuf {
        home.path("restored")
    }

    pub(super) fn is_unfinished(&self) -> bool {
        self.marker.exists()
    }

    pub(super) fn finish(&self) {
        let _none_there = std::fs::remove_file(&self.marker);
    }

    /// At the start of a restored node: it may sign nothing until [`Self::recall`] has succeeded.
    pub(crate) fn begin(&self) {
        if self.is_unfinished() {
            self.records.suspend();
        }
    }

    /// Learns the node's own newest records from the supernodes, if it was restored.
    pub(super) async fn recall(&self) -> Result<()> {
        if !self.is_unfinished() {
            return Ok(());
        }
        let supernodes: Vec<Key> = {
            let trust = &self.state.read().trust;
            let in_service = phera_net::operating::doctor::in_service(trust);
            in_service.map(|known| known.key()).collect()
        };
        let asking = |supernode| within(RECALL_TIMEOUT, self.recall_from(supernode));
        let mut known = Err(Error::unavailable("it knows no supernode"));
        for answer in join_all(supernodes.into_iter().map(asking)).await {
            known = match (known, answer) {
                (Ok(all), Ok(more)) => Ok(&all | &more),
                (known, answer) => known.or(answer),
            };
        }
        let known: HashSet<ItemName> = known?;
        self.records.resume();
        self.catch_schemas_up(&known)?;
        self.state.edit(|state| {
            let unknown = state.holdings.rows().map(|row| &row.item).filter(|item| {
                state.owns(item) && item.latest().is_some() && !known.contains(item.name())
            });
            let rows = unknown.map(|item| self.records.revised(state, item.name(), close_record));
            Ok(Edit {
                rows: rows.collect::<Result<_>>()?,
                ..Edit::default()
            })
        })?;
        self.records.refresh()
    }

    /// Brings its schemas' policies up to date. Each instance's record carries a copy of its
    /// schema's policy, so the records that were just recalled hold the newest.
    fn catch_schemas_up(&self, known: &HashSet<ItemName>) -> Result<()> {
        let newer: BTreeMap<_, _> = {
            let state = self.state.read();
            let recalled = known.iter().filter_map(|name| state.holdings.get(name));
            let instances = recalled.filter(|row| row.item.schema().is_some());
            let is_newer = |schema: &Schema| state.schemas.get(&schema.name) != Some(schema);
            let schemas = instances.filter_map(|row| row.item.record().schema);
            schemas
                .filter(is_newer)
                .map(|it| (it.name.clone(), it))
                .collect()
        };
        let mut newer = newer.into_values();
        newer.try_for_each(|schema| {
            self.state
                .edit(|state| self.records.with_schema(state, schema))
        })
    }

    /// Applies the records that one supernode has, and returns the items that it knows.
    async fn recall_from(&self, supernode: Key) -> Result<HashSet<ItemName>> {
        within(REACH_TIMEOUT, dial(&self.overlay, &self.state, supernode)).await?;
        let (mut known, mut after) = (HashSet::new(), None);
        loop {
            let page = self.overlay.call(supernode, Recall { after }).await?;
            after = None;
            for dossier in &page.records {
                let item = self.state.read().trust.verify_item(dossier)?;
                if !self.state.read().owns(&item) || !known.insert(item.name().clone()) {
                    return Err(Error::failed("the supernode sent a record out of turn"));
                }
                after = Some(item.name().clone());
            }
            self.applier
                .apply(&Vec::from_iter(page.records.into_iter().map(Notice::Item)));
            if after.is_none() {
                return self.state.adopt_policy(page.policy).map(|_| known);
            }
        }
    }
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
    let own = state.holdings.rows().filter(|row| state.owns(&row.item));
    own.filter(|row| row.item.record().policy.text.starts_with(CLOSED))
        .map(|row| row.item.name())
}
