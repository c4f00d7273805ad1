//! The items that the reconciler last found short of replicas, for operators to see.

use std::fmt::{self, Display, Formatter};

use phera_net::terminal::{Report, list, table};
use phera_wire::message::Replication;
use phera_wire::{ItemName, MemberName};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Shortfall {
    item: ItemName,
    wanted: u32,
    /// Who holds it now, besides its owner.
    hosts: Vec<MemberName>,
    offline: Vec<MemberName>,
    reason: String,
}

impl Shortfall {
    /// Nothing, if the item has all the replicas that it should.
    pub(crate) fn of(item: &ItemName, found: Replication) -> Option<Self> {
        Some(Self {
            item: item.clone(),
            wanted: found.wanted,
            hosts: found.hosts,
            offline: found.offline,
            reason: found.short?,
        })
    }

    pub(crate) fn missing(&self) -> usize {
        (self.wanted as usize).saturating_sub(self.hosts.len())
    }
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Shortfalls {
    pub(crate) items: Vec<Shortfall>,
}

impl Display for Shortfalls {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if self.items.is_empty() {
            return f.write_str("No item that this supernode looks after is short of replicas.");
        }
        let rows = self.items.iter().map(|short| {
            let (item, wanted) = (short.item.to_string(), short.wanted.to_string());
            [item, wanted, list(&short.hosts), short.reason.clone()]
        });
        table(f, ["ITEM", "WANTED", "HELD AT", "SHORT BECAUSE"], rows)
    }
}

impl Report for Shortfalls {}
