//! The one way to an [`Enforcer`], so that every decision sees the same state, clock and settings.

use std::sync::Arc;

use phera_net::{CALL_TIMEOUT, Clock, within};
use phera_wire::{Error, Key, Result};
use tokio::sync::watch;

use super::enforce::{Enforcer, outdated};
use crate::state::{Capacity, SharedState};
use crate::uplink::{Grantor, Uplink};

pub(crate) struct Gate {
    state: Arc<SharedState>,
    capacity: Arc<Capacity>,
    uplink: Arc<Uplink>,
    clock: Clock,
    recheck: bool,
    may_serve_offline: bool,
}

impl Gate {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        capacity: &Arc<Capacity>,
        uplink: &Arc<Uplink>,
        clock: Clock,
        recheck: bool,
        may_serve_offline: bool,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            capacity: capacity.clone(),
            uplink: uplink.clone(),
            clock,
            recheck,
            may_serve_offline,
        })
    }

    pub(super) fn enforce<T>(&self, decide: impl FnOnce(&Enforcer<'_>) -> T) -> T {
        // Both read the state, so they come before it is locked here.
        let (resources, serves_offline) = (self.capacity.resources(), self.serves_offline());
        decide(&Enforcer {
            state: &self.state.read(),
            recheck: self.recheck,
            serves_offline,
            resources,
            now: self.clock.now(),
        })
    }

    /// The supernode whose grants count. This waits until the node has caught up with it, so that a
    /// host never serves on old news. That can take longer than any peer waits.
    pub(super) async fn grantor(&self) -> Result<Grantor> {
        Ok(within(2 * CALL_TIMEOUT, self.uplink.session())
            .await?
            .grantor())
    }

    /// Ticks whenever a decision could have changed.
    pub(super) fn changes(&self) -> watch::Receiver<()> {
        self.state.changes()
    }

    /// Whether a refusal came only after the present policies were found to permit the use.
    pub(super) fn is_still_permitted(&self, refusal: &Error) -> bool {
        self.recheck && *refusal == outdated()
    }

    pub(crate) fn own_key(&self) -> Key {
        self.state.read().me.key
    }

    pub(crate) fn serves_offline(&self) -> bool {
        self.may_serve_offline && self.uplink.is_cut_off()
    }
}
