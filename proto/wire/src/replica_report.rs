//! Which host holds a placed item, for when the supernode that manages it cannot be asked.

use serde::{Deserialize, Serialize};

use crate::{Claim, ItemName, Key};

/// Signed by the host's supernode at the time. It is hearsay: it says whom a change concerns, and
/// decides no grant or placement.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ReplicaReport {
    pub host: Key,
    pub item: ItemName,
    pub is_held: bool,
    pub serial: u64,
}

impl Claim for ReplicaReport {
    const PURPOSE: &'static str = "replica report";
}

impl ReplicaReport {
    pub fn new(host: Key, item: ItemName, is_held: bool, serial: u64) -> Self {
        Self {
            host,
            item,
            is_held,
            serial,
        }
    }

    /// Supernodes that are cut off from each other can use one serial. The replica then counts as
    /// held, since naming a host in vain does less harm than leaving one out.
    pub fn replaces(&self, known: &Self) -> bool {
        (self.serial, self.is_held) > (known.serial, known.is_held)
    }
}
