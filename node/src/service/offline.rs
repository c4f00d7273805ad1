//! `offline`: the table from which this host serves with no supernode in reach.

use std::sync::Arc;

use phera_net::Clock;
use phera_wire::{Error, Result};

use crate::host::TableRefresher;
use crate::reports::OfflineStatus;
use crate::state::{OwnTable, SharedState};
use crate::uplink::{OwnAddresses, Uplink};

pub(crate) struct OfflineService {
    state: Arc<SharedState>,
    uplink: Arc<Uplink>,
    addresses: Arc<OwnAddresses>,
    /// Absent unless the node is set up to serve offline.
    refresher: Option<Arc<TableRefresher>>,
    clock: Clock,
}

impl OfflineService {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        uplink: &Arc<Uplink>,
        addresses: &Arc<OwnAddresses>,
        refresher: Option<Arc<TableRefresher>>,
        clock: Clock,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            uplink: uplink.clone(),
            addresses: addresses.clone(),
            refresher,
            clock,
        })
    }

    /// Brings the table up to date if a supernode is in reach, and describes it.
    pub(crate) async fn status(&self) -> Result<OfflineStatus> {
        let refresher = self.refresher.as_ref().ok_or_else(|| {
            Error::bad_input(
                "this node does not serve offline; add `offline_table = \"cards\"` to its \
                 settings.toml, and start it again",
            )
        })?;
        let failure = match self.uplink.is_cut_off() {
            true => None,
            false => refresher.refresh().await.err(),
        };
        let table = self.state.read().table.clone();
        let Some(OwnTable { contents, .. }) = table else {
            return Err(failure.unwrap_or_else(|| {
                Error::unavailable("this node has no table yet, and no supernode in reach")
            }));
        };
        let (key, addresses) = (self.state.read().me.key, self.addresses.direct());
        let addresses = addresses
            .iter()
            .map(|address| format!("{address}/p2p/{key}"));
        let is_serving = self.uplink.is_cut_off() && self.clock.now() < contents.expires;
        Ok(OfflineStatus::new(
            &contents,
            is_serving,
            addresses.collect(),
            failure,
        ))
    }
}
