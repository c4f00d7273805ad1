//! Signing with the node's key.

use phera_wire::{Claim, Identity, Key, NetworkId, Signed};

#[derive(Clone)]
pub(crate) struct Signer {
    identity: Identity,
    network: NetworkId,
}

impl Signer {
    pub(crate) fn new(identity: Identity, network: NetworkId) -> Self {
        Self { identity, network }
    }

    pub(crate) fn key(&self) -> Key {
        self.identity.key()
    }

    pub(crate) fn sign<T: Claim>(&self, claim: &T) -> Signed<T> {
        Signed::new(claim, &self.identity, self.network)
    }

    /// A signer for another key in the same network, such as a card's.
    pub(crate) fn with_key(&self, identity: Identity) -> Self {
        Self::new(identity, self.network)
    }
}
