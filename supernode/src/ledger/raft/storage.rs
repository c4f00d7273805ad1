//! Writing to the ledger's database, for the log and the state machine.

use std::sync::Arc;
use std::time::Duration;

use openraft::{RaftTypeConfig, StorageError};
use phera_net::db::{Batch, Db};
use phera_net::runtime::Retry;

const REWRITE: Retry = Retry::every(Duration::from_secs(1));

pub(super) type Stored<C, T> = Result<T, StorageError<<C as RaftTypeConfig>::NodeId>>;

/// Raft stops for good at a storage error, so a full disk is waited out instead.
pub(super) async fn persist(db: &Arc<Db>, batch: Batch) {
    let (batch, mut backoff) = (Arc::new(batch), REWRITE.start());
    for attempt in 0.. {
        let (db, batch) = (db.clone(), batch.clone());
        match tokio::task::spawn_blocking(move || db.commit(&batch)).await {
            Ok(Ok(())) => return,
            Ok(Err(error)) if attempt == 0 => tracing::error!("the ledger waits: {error}"),
            _ => {}
        }
        backoff.wait().await;
    }
}
