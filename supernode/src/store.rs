//! The supernode's tables, in format 1.

use phera_net::db::{Db, Table};
use phera_wire::{
    BlobId, CredentialChain, Dossier, ItemName, Key, NodePolicy, Notice, Result, Signed, Time,
};
use serde::{Deserialize, Serialize};

use crate::audit::Deposited;
use crate::board::Slot;
use crate::registrar::Invitation;
use crate::state::State;

pub(crate) const ROOT: Table<(), Key> = Table::new("root key");
/// When it was last in touch with a majority of the voters.
pub(crate) const LAST_CONTACT: Table<(), Time> = Table::new("last contact");
pub(crate) const NOTICES: Table<Slot, Notice> = Table::new("notices");
/// By the public half of the ticket's secret.
pub(crate) const INVITATIONS: Table<Key, Invitation> = Table::new("invitations");
pub(crate) const NODES: Table<Key, StoredNode> = Table::new("nodes");
pub(crate) const NODE_POLICIES: Table<Key, Signed<NodePolicy>> = Table::new("node policies");
pub(crate) const ITEMS: Table<ItemName, Dossier> = Table::new("items");
pub(crate) const HOLDINGS: Table<(Key, ItemName), Vec<BlobId>> = Table::new("holdings");
/// How far each node's audit trail had come when it last deposited here.
pub(crate) const DEPOSITS: Table<Key, Deposited> = Table::new("deposits");

#[derive(Serialize, Deserialize)]
pub(crate) struct StoredNode {
    pub(crate) passport: CredentialChain,
    pub(crate) announced: u64,
}

/// Rebuilds the state, checking every signature again. All nodes start as absent.
pub(crate) fn load(db: &Db, me: Key, now: Time) -> Result<State> {
    let mut state = State::new(db.require(&ROOT)?, me);
    // Rows come in the order of `Slot`'s variants, so each notice follows those that it needs.
    db.scan(&NOTICES, |_, notice| state.restore_notice(&notice, now))?;
    db.scan(&INVITATIONS, |ticket, invitation| {
        state.invitations.insert(ticket, invitation);
        Ok(())
    })?;
    db.scan(&NODES, |_, stored| state.restore_node(&stored, now))?;
    db.scan(&NODE_POLICIES, |key, policy| {
        state.set_node_policy(state.nodes.require(key)?, &policy, now)
    })?;
    db.scan(&ITEMS, |_, dossier| state.restore_item(&dossier))?;
    db.scan(&HOLDINGS, |(key, item), held| {
        state.restore_holding(key, &item, held)
    })?;
    state.journal = Default::default();
    Ok(state)
}
