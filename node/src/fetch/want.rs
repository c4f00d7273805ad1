//! What a node asks the network for.

use phera_net::address;
use phera_wire::message::{HostChoice, Part, Purpose, Stage};
use phera_wire::{Error, ItemName, Key, Result, UseId};
use serde::{Deserialize, Serialize};

use crate::uplink::ActingAs;

#[derive(Clone, Debug)]
pub(crate) struct Want {
    pub(crate) item: ItemName,
    /// The newest, if absent.
    pub(crate) version: Option<u64>,
    pub(crate) purpose: Purpose,
    pub(crate) stage: Stage,
    /// The names of the terms that the user accepts.
    pub(crate) accept: Vec<String>,
    pub(crate) acting_as: ActingAs,
    /// The one host to ask, in place of the supernodes.
    pub(crate) offline_host: Option<OfflineHost>,
    /// Present if less than all of it is wanted.
    pub(crate) part: Option<Part>,
    pub(crate) use_id: UseId,
}

impl Want {
    pub(crate) fn new(item: ItemName, version: Option<u64>, purpose: Purpose) -> Self {
        Self {
            item,
            version,
            purpose,
            stage: Stage::Looking,
            accept: Vec::new(),
            acting_as: ActingAs::default(),
            offline_host: None,
            part: None,
            use_id: UseId::random(),
        }
    }
}

pub(crate) fn any_host() -> HostChoice {
    HostChoice::Except(Vec::new())
}

/// For a query that is to be decided, and lead to no grant.
pub(crate) fn no_host() -> HostChoice {
    HostChoice::Only(Key::default())
}

/// A host that serves with no supernode in reach, and that a reader therefore goes to directly.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct OfflineHost {
    pub(super) key: Key,
    pub(super) addresses: Vec<String>,
}

impl OfflineHost {
    /// This node itself, which needs no address.
    pub(crate) fn local(key: Key) -> Self {
        Self {
            key,
            addresses: Vec::new(),
        }
    }
}

impl std::str::FromStr for OfflineHost {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let parts = text.trim().rsplit_once("/p2p/");
        let parts = parts.and_then(|(address, key)| Some((address, key.parse().ok()?)));
        let (address, key) = parts.ok_or_else(|| {
            Error::bad_input("write the address that `phera-node offline` prints at the host")
        })?;
        address::dialable(address)?;
        Ok(Self {
            key,
            addresses: vec![address.into()],
        })
    }
}
