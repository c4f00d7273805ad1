//! Which blocks belong in which policy. One that would have no effect is refused, never ignored.

use phera_policy::Document;
use phera_wire::{Error, PolicyText, Result};

use crate::state::ITEM_BLOCKS;

pub(crate) fn check_node_policy(policy: &PolicyText) -> Result<()> {
    let document = policy.parse()?;
    if document.block_was_assumed() {
        return Err(Error::bad_input(
            "this XACML policy does not say which block it stands for; name the block too",
        ));
    }
    if document.view().is_some() {
        return Err(Error::bad_input(
            "a `view` belongs in a schema's policy or an item's; add --schema NAME or --item ITEM",
        ));
    }
    check_not_the_networks(&document)
}

pub(crate) fn check_item_policy(policy: &PolicyText) -> Result<()> {
    let document = policy.parse()?;
    check_not_the_networks(&document)?;
    match document.blocks().find(|block| !ITEM_BLOCKS.contains(block)) {
        None => Ok(()),
        Some(block) => Err(Error::bad_input(format_args!(
            "an item's policy holds `access`, `placement`, `offline` and `view` only; `{block}` belongs in the node's \
             own policy, which `phera-node policy set FILE` sets"
        ))),
    }
}

pub(super) fn parse_schema_policy(policy: &PolicyText) -> Result<Document> {
    let document = policy.parse()?;
    check_not_the_networks(&document)?;
    if let Some(block) = document.blocks().find(|block| !ITEM_BLOCKS.contains(block)) {
        return Err(Error::bad_input(format_args!(
            "`{block}` belongs in the node's own policy, and not in a schema's"
        )));
    }
    Ok(document)
}

fn check_not_the_networks(document: &Document) -> Result<()> {
    match document.has_network_declarations() {
        false => Ok(()),
        true => Err(Error::bad_input(
            "datasets, conflicts, roles and card rules belong in the network's policy, which `phera-supernode policy set` sets",
        )),
    }
}
