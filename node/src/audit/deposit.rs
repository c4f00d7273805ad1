//! Handing the trail to the node's supernode, where owners can read it and this node cannot alter
//! it.

use std::fs;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use phera_net::trail::{Cursor, Trail, Verdict};
use phera_net::{Home, write_private};
use phera_wire::message::{Deposit, LastDeposit};
use phera_wire::{Error, Result, codec};
use tokio::sync::Mutex;

use crate::uplink::Uplink;

/// The pause between deposits, since each makes the supernode sync its disk.
const DEPOSIT_INTERVAL: Duration = Duration::from_secs(2);
const CURSOR_FILE: &str = "audit/deposited";

pub(crate) struct Depositor {
    trail: Arc<Trail>,
    uplink: Arc<Uplink>,
    /// How far the trail has been handed in.
    deposited: Mutex<Cursor>,
    cursor_file: PathBuf,
}

impl Depositor {
    /// Goes on from where the last run stopped.
    pub(crate) fn new(trail: &Arc<Trail>, uplink: &Arc<Uplink>, home: &Home) -> Arc<Self> {
        let cursor_file = home.path(CURSOR_FILE);
        let saved = fs::read(&cursor_file).unwrap_or_default();
        let deposited: Cursor = codec::decode(&saved).unwrap_or_default();
        trail.keep_from(deposited.position);
        Arc::new(Self {
            trail: trail.clone(),
            uplink: uplink.clone(),
            deposited: deposited.into(),
            cursor_file,
        })
    }

    pub(crate) async fn run(self: Arc<Self>) {
        let mut synced = self.trail.synced();
        synced.mark_changed();
        while synced.changed().await.is_ok() {
            if let Err(error) = self.deposit().await {
                tracing::debug!("cannot deposit the audit trail: {error}");
                synced.mark_changed();
            }
            tokio::time::sleep(DEPOSIT_INTERVAL).await;
        }
    }

    /// Returns once its supernode has every record so far.
    pub(crate) async fn deposit_all(&self) -> Result<()> {
        tokio::task::block_in_place(|| self.trail.sync())
            .map_err(|_| Error::unavailable("the host cannot write its disk"))?;
        self.deposit().await
    }

    async fn deposit(&self) -> Result<()> {
        let mut deposited = self.deposited.lock().await;
        loop {
            let (stretches, next) =
                tokio::task::block_in_place(|| self.trail.stretches(*deposited))?;
            if next == *deposited {
                return Ok(());
            }
            if !stretches.is_empty() {
                self.uplink.request(Deposit(stretches)).await?;
            }
            *deposited = next;
            let save = || write_private(&self.cursor_file, &codec::encode(&next));
            let _or_saved_with_the_next = tokio::task::block_in_place(save);
            self.trail.keep_from(next.position);
        }
    }

    /// Checks the trail on this disk, and compares it with what the supernode was last given.
    pub(crate) async fn verify(&self) -> Result<Verdict> {
        let _what_is_there_is_checked = tokio::task::block_in_place(|| self.trail.sync());
        let witnessed = self.uplink.request(LastDeposit).await;
        tokio::task::block_in_place(|| self.trail.verify(witnessed))
    }
}
