//! Applying notices: signed news of members, supernodes, the network's policy and items.

use std::collections::BTreeMap;
use std::sync::Arc;

use phera_net::db::Batch;
use phera_wire::{Dossier, Error, Item, ItemName, Notice, Result};

use super::holdings::Row;
use super::node::State;
use super::records::Records;
use super::shared::{Edit, SharedState};
use super::tables;

pub(crate) struct NoticeApplier {
    state: Arc<SharedState>,
    records: Arc<Records>,
}

impl NoticeApplier {
    pub(crate) fn new(state: &Arc<SharedState>, records: &Arc<Records>) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            records: records.clone(),
        })
    }

    /// Applies whichever notices are valid and new, and ignores the rest.
    pub(crate) fn apply(&self, notices: &[Notice]) {
        let mut batch = Batch::default();
        for notice in notices {
            if let Err(error) = self
                .state
                .learn(|state| learn_trust(state, notice, &mut batch))
            {
                tracing::warn!("ignored a notice: {error}");
            }
        }
        let (trust_changed, signals) = (!batch.is_empty(), self.state.signals());
        let dossiers = || {
            notices.iter().filter_map(|notice| match notice {
                Notice::Item(dossier) => Some(dossier),
                _ => None,
            })
        };
        let _cannot_fail = self.state.edit(|state| {
            let mut heard: BTreeMap<ItemName, Vec<Arc<Item>>> = BTreeMap::new();
            for item in dossiers().filter_map(|it| news_of_item(state, it).ok().flatten()) {
                heard.entry(item.name().clone()).or_default().push(item);
            }
            let rows = heard
                .into_values()
                .filter_map(|it| self.row_after(state, it));
            let rows: Vec<Row> = rows.collect();
            if rows.iter().any(|row| !row.item.bundles().is_empty()) {
                signals.schema_named.raise();
            }
            Ok(Edit {
                rows,
                batch,
                may_stay_unsaved: true,
                ..Edit::default()
            })
        });
        let me = self.state.read().me.key;
        if dossiers().any(|it| !it.additions.is_empty() || it.record.signer() == me) {
            signals.version_missing.raise();
        }
        if trust_changed {
            signals.seal_missing.raise();

            if let Err(error) = self.records.refresh() {
                tracing::error!(
                    "cannot bring this node's items up to date with its credential: {error}"
                );
            }
        }
    }

    /// The row that these records of one item lead to, if they change anything.
    fn row_after(&self, state: &State, mut heard: Vec<Arc<Item>>) -> Option<Row> {
        let known = state.holdings.get(heard.first()?.name());
        let mut newest = known.map_or(&heard[0], |row| &row.item).clone();
        for item in &heard {
            // A supernode can give this node's name to another key. That must not cost the node its
            // items.
            let merged = state.trust.merge(item, &newest);
            newest = merged
                .filter(|it| state.owns(it) == state.owns(&newest))
                .unwrap_or(newest);
        }
        let row = Row::new(newest, known.map_or(&[], |row| &row.held));
        heard.extend(known.map(|row| row.item.clone()));
        if state.owns(&row.item)
            && let Ok(Some(signed)) = self.records.with_overlooked_puts(state, &row, &heard)
        {
            return Some(signed);
        }
        known
            .is_none_or(|it| !Arc::ptr_eq(&it.item, &row.item))
            .then_some(row)
    }
}

/// Learns who is a member and what the network's policy is, and adds what is new to `batch`.
fn learn_trust(state: &mut State, notice: &Notice, batch: &mut Batch) -> Result<()> {
    match notice {
        Notice::Supernode(listing) => {
            if let Some((key, merged)) = state
                .trust
                .learn_listing(listing)?
                .and_then(|key| Some((key, state.trust.listing(key)?)))
            {
                batch.put(&tables::SUPERNODES, &key, &merged);
            }
        }
        Notice::Revocation(revocation) => {
            if let Some(news) = state.trust.learn_revocation(revocation)? {
                batch.put(&tables::REVOCATIONS, &news.subject(), revocation);
            }
        }
        Notice::Member(chain) => {
            let member = state.trust.verify_chain(chain)?;
            if member.key != state.me.key || member.name() != state.me.name() {
                return Err(Error::denied("it is another member's credential"));
            }
            if state.trust.prefers(&member, &state.me) {
                batch.put(&tables::CREDENTIAL_CHAIN, &(), chain);
                state.me = member;
            }
        }
        Notice::NetworkPolicy(signed) => {
            if let Some(version) = state.trust.learn_network_policy(signed)? {
                batch.put(&tables::NETWORK_POLICIES, &version, signed);
            }
        }
        Notice::Bulletin(bulletin) => {
            if let Some(topic) = state.trust.learn_bulletin(bulletin)? {
                batch.put(&tables::BULLETINS, &topic, bulletin);
            }
        }
        Notice::Attachment(_) | Notice::Item(_) | Notice::Schema(_) => {}
    }
    Ok(())
}

/// The item in a dossier, if it is one that is known here and the dossier is not. A node whose state
/// has gone back also learns of the items that it has published since.
fn news_of_item(state: &State, dossier: &Dossier) -> Result<Option<Arc<Item>>> {
    let is_news = match state.holdings.get(&dossier.record.peek()?.into_item()) {
        Some(row) => !row.item.is(dossier),
        None => dossier.record.signer() == state.me.key,
    };
    is_news
        .then(|| state.trust.verify_item(dossier))
        .transpose()
}
