//! Keeping the offline table fresh while there is a supernode to sign one.

use std::sync::Arc;
use std::time::Duration;

use phera_net::runtime::Retry;
use phera_wire::message::Tabulate;
use phera_wire::{OfflineTable, Result, TableKind};
use tokio::sync::Mutex;
use tokio::time::{sleep, timeout};

use crate::state::{Edit, SharedState, tables};
use crate::uplink::Uplink;

/// A change that the host hears of brings a new table at once. This bounds the delay for the rest.
const REFRESH_INTERVAL: Duration = Duration::from_secs(300);
/// Lets a burst of changes cost one table.
const DEBOUNCE: Duration = Duration::from_secs(1);
const RETRY_REFRESH: Retry = Retry::every(Duration::from_secs(1));

pub(crate) struct TableRefresher {
    state: Arc<SharedState>,
    uplink: Arc<Uplink>,
    kind: TableKind,
    /// Held from asking for a table to saving it, so that an older one never replaces a newer.
    refreshing: Mutex<()>,
}

impl TableRefresher {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        uplink: &Arc<Uplink>,
        kind: TableKind,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            uplink: uplink.clone(),
            kind,
            refreshing: Mutex::default(),
        })
    }

    pub(crate) async fn run(self: Arc<Self>) {
        let (mut changed, mut backoff) = (self.state.changes(), RETRY_REFRESH.start());
        loop {
            let life = match self.refresh().await {
                Ok(table) => table.expires.since(table.issued),
                Err(error) => {
                    tracing::debug!("cannot refresh the offline table: {error}");
                    backoff.wait().await;
                    continue;
                }
            };
            // A table with a short life is refreshed well before half of that is over.
            let _ = timeout(REFRESH_INTERVAL.min(life / 4), changed.changed()).await;
            sleep(DEBOUNCE.min(life / 8)).await;
            changed.mark_unchanged();
        }
    }

    pub(crate) async fn refresh(&self) -> Result<Arc<OfflineTable>> {
        let _one_at_a_time = self.refreshing.lock().await;
        self.uplink.announce(None).await?;
        let signed = self.uplink.request(Tabulate(self.kind)).await?;
        let table = self.state.read().read_table(&signed)?;
        let (contents, mut edit) = (table.contents.clone(), Edit::default());
        edit.batch.put(&tables::OFFLINE_TABLE, &(), &signed);
        edit.also = Some(Box::new(|state| state.table = Some(table)));
        (edit.may_stay_unsaved, edit.is_quiet) = (true, true);
        self.state.edit(|_| Ok(edit)).map(|()| contents)
    }
}
