//! Where other members can reach this node.

use std::sync::Arc;

use phera_net::{Overlay, Settings, address};
use phera_wire::Key;

pub(crate) struct OwnAddresses {
    overlay: Overlay,
    /// For `advertise`, `direct` and `relay`.
    settings: Settings,
}

impl OwnAddresses {
    pub(crate) fn new(overlay: &Overlay, settings: Settings) -> Arc<Self> {
        Arc::new(Self {
            overlay: overlay.clone(),
            settings,
        })
    }

    /// The `advertise` setting, or else where it listens.
    pub(crate) fn direct(&self) -> Vec<String> {
        self.overlay.addresses(&self.settings)
    }

    /// What it tells its supernode, which is at `relay_addresses`, to pass on to readers.
    pub(super) fn to_announce(&self, supernode: Key, relay_addresses: &[String]) -> Vec<String> {
        let mut addresses = match self.settings.direct {
            true => self.direct(),
            false => Vec::new(),
        };
        if addresses.iter().any(|it| address::is_loopback(it))
            && !address::is_local(relay_addresses)
        {
            addresses.clear();
        }
        if self.may_use_relay() {
            addresses.extend(address::through_relay(supernode, relay_addresses));
        }
        addresses
    }

    pub(super) fn may_use_relay(&self) -> bool {
        self.settings.relay
    }

    pub(super) fn needs_relay(&self) -> bool {
        !self.settings.direct
    }
}
