//! Looking after the versions whose owners are not in a position to: those that are pinned, and the
//! replicas of a revoked key.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use phera_net::runtime::Retry;
use phera_net::terminal::{Done, list};
use phera_wire::message::FollowUp;
use phera_wire::{Error, Item, ItemName, Notice, Result, Succession, Version};
use tokio::time::timeout;

use crate::state::{Edit, NoticeApplier, Row, SharedState, State};
use crate::store::{Fate, Reason, Store, fate};
use crate::uplink::Uplink;

const ASK_AGAIN: Retry = Retry::doubling(Duration::from_millis(100), Duration::from_secs(60));

pub(crate) struct Custodian {
    state: Arc<SharedState>,
    applier: Arc<NoticeApplier>,
    store: Arc<Store>,
    uplink: Arc<Uplink>,
}

impl Custodian {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        applier: &Arc<NoticeApplier>,
        store: &Arc<Store>,
        uplink: &Arc<Uplink>,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            applier: applier.clone(),
            store: store.clone(),
            uplink: uplink.clone(),
        })
    }

    /// A host hears of changes only to what it serves, so it asks after what is pinned.
    pub(crate) async fn run(self: Arc<Self>) {
        let mut backoff = ASK_AGAIN.start();
        loop {
            let pinned =
                Vec::from_iter(self.state.read().pinned.rows().map(|row| row.item.clone()));
            for earlier in &pinned {
                if let Err(error) = self.follow_up(earlier).await {
                    tracing::debug!("cannot follow {} up: {error}", earlier.name());
                }
            }
            let wait = backoff.next_wait().filter(|_| !pinned.is_empty());
            let signal = self.state.signals().custody_changed.raised();
            if timeout(wait.unwrap_or(Duration::MAX), signal).await.is_ok() {
                backoff.reset();
            }
        }
    }

    async fn follow_up(&self, earlier: &Arc<Item>) -> Result<()> {
        let sequel = self
            .uplink
            .request_extended(&FollowUp::new(earlier.dossier()))
            .await?;
        let sequel = sequel.unwrap_or_default();
        let present = sequel.dossiers.into_iter().next().map(Notice::Item);
        self.applier.apply(present.as_slice());

        let mut redundant = Vec::new();
        self.state.edit(|state| {
            let mut rows = state.pinned.of(earlier.name());
            let pinned = rows.find(|row| Arc::ptr_eq(&row.item, earlier));
            let (Some(pinned), Some(present)) = (pinned, state.holdings.get(earlier.name())) else {
                return Ok(Edit::default());
            };
            let (owner, network) = (present.item.owner().key, state.trust.network());
            let is_heir = Succession::lineage(owner, &sequel.successions, network)
                .contains(&earlier.owner().key);
            if is_heir {
                return self.hand_over(state, pinned, present);
            }
            // The name's new bearer has these bytes, or says so. They are given to nobody, and wait
            // for `keep_partial` in case it is an impostor.
            let same = pinned
                .held_versions()
                .filter(|it| twin_in(&present.item, it).is_some());
            redundant.extend(same.map(|it| it.blob));
            let pinned =
                Vec::from_iter((!redundant.is_empty()).then(|| pinned.without(&redundant)));
            Ok(Edit {
                pinned,
                ..Edit::default()
            })
        })?;
        redundant
            .into_iter()
            .for_each(|blob| self.store.set_aside(blob));
        Ok(())
    }

    /// Serves again the pinned versions that the same member's present record names, and deletes
    /// those that it has removed.
    fn hand_over(&self, state: &State, pinned: &Row, present: &Row) -> Result<Edit> {
        let (mut edit, mut settled, mut held) = (Edit::default(), Vec::new(), present.held.clone());
        let reason = Reason::Superseded {
            by: &present.item,
            is_heir: true,
        };
        for version in pinned.held_versions() {
            let twin = twin_in(&present.item, version).map(|it| it.blob);
            if let Some(twin) = twin.filter(|it| *it != version.blob && !held.contains(it)) {
                self.store
                    .install_twin(&self.store.blobs(), version.blob, twin)?;
            }
            held.extend(twin);
            match fate(&pinned.item, version, reason) {
                // The record that it was pinned under is no news.
                _ if present.item.is(&pinned.item.dossier()) => continue,
                _ if twin == Some(version.blob) => {}

                _ if state.pinned.is_contested(version.blob) && present.item.latest().is_some() => {
                    continue;
                }
                Fate::Delete(deletion) => edit.deletions.push(deletion),
                Fate::Contest => {
                    edit.contested.push(version.blob);
                    continue;
                }
                Fate::Pin | Fate::Keep => continue,
            }
            settled.push(version.blob);
        }
        if !settled.is_empty() {
            edit.pinned.push(pinned.without(&settled));
            edit.rows.push(Row::new(present.item.clone(), &held));
        }
        Ok(edit)
    }

    /// Deletes what this host keeps of an item whose owner cannot remove it, even the last copy.
    /// Returns nothing if it keeps no such thing.
    pub(crate) fn clear(&self, name: &ItemName, version: Option<u64>) -> Result<Option<Done>> {
        let mut cleared = BTreeSet::new();
        self.state.edit(|state| {
            let mut edit = Edit::default();
            let mut clear = |row: &Row| {
                let is_meant = |it: &&Version| version.is_none_or(|n| n == it.manifest.version);
                let mut gone = Vec::new();
                for it in row.held_versions().filter(is_meant) {
                    if let Fate::Delete(deletion) = fate(&row.item, it, Reason::ClearedByUser) {
                        cleared.insert(it.manifest.version);
                        gone.push(it.blob);
                        edit.deletions.push(deletion);
                    }
                }
                (!gone.is_empty()).then(|| row.without(&gone))
            };
            let orphaned = state
                .holdings
                .get(name)
                .filter(|row| is_orphaned(state, row));
            let rows = Vec::from_iter(orphaned.and_then(&mut clear));
            let pinned = state.pinned.of(name).filter_map(&mut clear).collect();
            Ok::<_, Error>(Edit {
                rows,
                pinned,
                ..edit
            })
        })?;
        let done = || {
            Done::saying(format_args!(
                "deleted this node's copy of version {} of {name}",
                list(&cleared)
            ))
        };
        Ok((!cleared.is_empty()).then(done))
    }
}

fn is_orphaned(state: &State, row: &Row) -> bool {
    !state.owns(&row.item) && state.trust.check_not_revoked(row.item.owner()).is_err()
}

/// The version of `item` that has the same number and bytes as `other`.
fn twin_in<'a>(item: &'a Item, other: &Version) -> Option<&'a Version> {
    let bytes = |it: &Version| (it.manifest.hash, it.manifest.stored_size());
    item.version(other.manifest.version)
        .filter(|it| bytes(it) == bytes(other))
}
