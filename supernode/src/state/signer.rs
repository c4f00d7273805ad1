//! The supernode's key, for the parts that sign something.

use phera_wire::{Claim, Identity, NetworkId, Signed};

#[derive(Clone)]
pub(crate) struct Signer {
    identity: Identity,
    network: NetworkId,
}

impl Signer {
    pub(crate) fn new(identity: Identity, network: NetworkId) -> Self {
        Self { identity, network }
    }

    pub(crate) fn sign<T: Claim>(&self, claim: &T) -> Signed<T> {
        Signed::new(claim, &self.identity, self.network)
    }
}
