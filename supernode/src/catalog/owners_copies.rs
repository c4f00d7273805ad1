//! Telling a host which versions an item's owner has itself, so that the host never deletes a last
//! copy.

use std::sync::Arc;

use phera_wire::message::OwnersCopies;
use phera_wire::{BlobId, Error, ItemName, Key, Result};

use crate::peers::Peers;
use crate::state::{SharedState, State};

pub(crate) struct CopyFinder {
    state: Arc<SharedState>,
    peers: Arc<Peers>,
}

impl CopyFinder {
    pub(crate) fn new(state: Arc<SharedState>, peers: Arc<Peers>) -> Self {
        Self { state, peers }
    }

    /// Asks the owner's supernode, for a host of the item.
    pub(crate) async fn for_host(
        &self,
        host: Key,
        ask: &OwnersCopies,
    ) -> Result<Option<Vec<BlobId>>> {
        let manager = {
            let state = self.state.read();
            let item = state
                .notices()
                .item(&ask.item)
                .filter(|_| state.holds(host, &ask.item));
            let owner = item
                .ok_or_else(|| Error::not_found("this node holds no such item"))?
                .owner()
                .key;
            match state
                .attachment(owner)
                .filter(|at| at.supernode != state.me())
            {
                Some(elsewhere) => elsewhere.supernode,
                None => return held_by_owner(&state, &ask.item).map(Some),
            }
        };
        let link = self.peers.links().get(manager).ok_or_else(out_of_reach)?;
        let answer = link.while_up(self.peers.call_extended(&link, ask)).await;
        answer.map(Option::flatten)
    }

    pub(crate) fn for_supernode(&self, ask: &OwnersCopies) -> Result<Option<Vec<BlobId>>> {
        held_by_owner(&self.state.read(), &ask.item).map(Some)
    }
}

fn held_by_owner(state: &State, name: &ItemName) -> Result<Vec<BlobId>> {
    let item = state.notices().item(name).ok_or_else(out_of_reach)?;
    let owner = state
        .nodes()
        .id(item.owner().key)
        .ok_or_else(out_of_reach)?;
    let mut holders = state
        .content()
        .get(name)
        .into_iter()
        .flat_map(|it| &it.holders);
    let holder = holders
        .find(|it| it.node == owner)
        .ok_or_else(out_of_reach)?;
    let held = item.versions().iter().filter(|version| holder.has(version));
    Ok(held.map(|version| version.blob).collect())
}

fn out_of_reach() -> Error {
    Error::unavailable("no supernode in reach manages the item's owner")
}
