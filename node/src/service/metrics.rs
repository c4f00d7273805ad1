//! The figures that a scrape reads. Each part counts what it does, and this gathers them.

use std::sync::Arc;

use phera_net::metrics::Exposition;

use super::get::GetService;
use crate::fetch::Traffic;
use crate::host::TransferServer;
use crate::state::{Capacity, SharedState};
use crate::uplink::Queries;

pub(crate) struct MetricsService {
    state: Arc<SharedState>,
    capacity: Arc<Capacity>,
    queries: Arc<Queries>,
    traffic: Arc<Traffic>,
    transfers: Arc<TransferServer>,
    gets: Arc<GetService>,
}

impl MetricsService {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        capacity: &Arc<Capacity>,
        queries: &Arc<Queries>,
        traffic: &Arc<Traffic>,
        transfers: &Arc<TransferServer>,
        gets: &Arc<GetService>,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            capacity: capacity.clone(),
            queries: queries.clone(),
            traffic: traffic.clone(),
            transfers: transfers.clone(),
            gets: gets.clone(),
        })
    }

    pub(crate) fn measure(&self, out: &mut Exposition) {
        self.queries.measure(out);
        self.transfers.measure(out);
        self.gets.measure(out);
        self.traffic.measure(out);

        let (room, state) = (self.capacity.resources(), self.state.read());
        let rows = || state.holdings.rows().filter(|row| !row.held.is_empty());
        let own = rows().filter(|row| state.owns(&row.item)).count();
        out.gauge("items", "Its own items", own);
        out.gauge("replicas", "Items that it hosts", rows().count() - own);
        let help = "Bytes that it stores for others";
        out.gauge("replica_bytes", help, room.used);
        out.gauge("free_bytes", "Room for more replicas", room.free);
        let damaged = state.damaged_versions().len();
        out.gauge("damaged_versions", "Own versions that it lacks", damaged);
        let expiry = state.me.expires.millis() / 1000;
        let help = "When its credential expires, unless renewed";
        out.gauge("credential_expiry_timestamp_seconds", help, expiry);
    }
}
