//! Whether two keys are one member. A name can be given to a stranger, so sharing one proves
//! nothing.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::{Claim, Key, NetworkId, Signed};

/// Signed by a member's former key: `heir` is the same member.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Succession {
    pub heir: Key,
}

impl Claim for Succession {
    const PURPOSE: &'static str = "succession";
}

impl Succession {
    pub fn new(heir: Key) -> Self {
        Self { heir }
    }

    /// `key`, and every earlier key that has signed for it or for another of those.
    pub fn lineage(key: Key, successions: &[Signed<Self>], network: NetworkId) -> BTreeSet<Key> {
        let verified = |signed: &Signed<Self>| {
            let former = signed.signer();
            Some((former, signed.verify(former, network).ok()?.heir))
        };
        let links: Vec<_> = successions.iter().filter_map(verified).collect();
        let mut keys = BTreeSet::from([key]);
        let is_next = |keys: &BTreeSet<Key>, (former, heir): &(Key, Key)| {
            keys.contains(heir) && !keys.contains(former)
        };
        while let Some((former, _)) = links.iter().find(|it| is_next(&keys, it)) {
            keys.insert(*former);
        }
        keys
    }
}
