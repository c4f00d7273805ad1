//! Applying notices: signed news of members, supernodes, the network's policy and items.

use std::sync::Arc;

use phera_net::db::Batch;
use phera_wire::{Dossier, Error, Notice, Result};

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
            let mut rows: Vec<Row> = dossiers()
                .filter_map(|dossier| newer_row(state, dossier).ok().flatten())
                .collect();
            if rows.iter().any(|row| !row.item.bundles().is_empty()) {
                signals.schema_named.raise();
            }
            // Of two records of one item, the higher must be applied last.
            rows.sort_by_key(|row| (row.item.revision(), row.item.last_version()));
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
            signals.trust_changed.raise();
            if let Err(error) = self.records.refresh() {
                tracing::error!(
                    "cannot bring this node's items up to date with its credential: {error}"
                );
            }
        }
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

/// The row that a dossier leads to, if it is a newer record of an item that is known here.
fn newer_row(state: &State, dossier: &Dossier) -> Result<Option<Row>> {
    let known = state.holdings.get(&dossier.record.peek()?.into_item());
    // A node that was restored from a backup learns of the items that it has published since.
    if known.is_none() && dossier.record.signer() == state.me.key {
        return Ok(Some(Row::new(state.trust.verify_item(dossier)?, &[])));
    }
    let Some(row) = known.filter(|row| !row.item.is(dossier)) else {
        return Ok(None);
    };
    let item = state.trust.verify_item(dossier)?;
    // A supernode can give this node's name to another key. That must not cost the node its items.
    let merged = state
        .trust
        .merge(&item, &row.item)
        .filter(|item| state.owns(item) == state.owns(&row.item));
    Ok(merged.map(|item| Row::new(item, &row.held)))
}
