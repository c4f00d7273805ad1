//! Storing the bytes of a `put`, and having the ledger make them the item's next version.

use std::sync::Arc;
use std::time::Duration;

use phera_net::runtime::Retry;
use phera_net::{Receiver, unless_stalled};
use phera_wire::message::{Commit, GROUP_BYTES, Push, Upload};
use phera_wire::{Error, ErrorKind, Leg, Manifest, Result};

use super::enforce::Pass;
use super::resuming::Received;
use crate::catalog::{DocumentChecks, Inventory};
use crate::fetch::Traffic;
use crate::state::SharedState;
use crate::store::{Fault, Workspace, blocking};
use crate::uplink::Uplink;
use crate::views::LazyDocument;

/// A live writer sends something twice a second. One that is silent this long loses its lock.
const SILENCE: Duration = Duration::from_secs(8);
/// How long a writer may send keep-alives, and no bytes.
const STALL: Duration = Duration::from_secs(120);
/// Each attempt waits for the ledger by itself, so there is no pause between them.
const RECOMMIT: Retry = Retry::every(Duration::ZERO).attempts(4);

pub(crate) struct PutIntake {
    state: Arc<SharedState>,
    inventory: Arc<Inventory>,
    documents: Arc<DocumentChecks>,
    uplink: Arc<Uplink>,
    traffic: Arc<Traffic>,
}

impl PutIntake {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        inventory: &Arc<Inventory>,
        documents: &Arc<DocumentChecks>,
        uplink: &Arc<Uplink>,
        traffic: &Arc<Traffic>,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            inventory: inventory.clone(),
            documents: documents.clone(),
            uplink: uplink.clone(),
            traffic: traffic.clone(),
        })
    }

    /// Returns once the whole version is verified and synced in the workspace.
    pub(super) async fn receive(
        &self,
        receiver: &mut Receiver,
        manifest: &Manifest,
        received: &mut Received,
    ) -> Result<()> {
        let Received {
            workspace: into,
            groups: next,
            ..
        } = received;
        let blob = Arc::new(into.open_partial(manifest)?);
        while *next < blob.groups().end {
            let piece = async {
                loop {
                    if let Push::Piece { groups, encoded } =
                        unless_stalled(SILENCE, receiver.receive()).await?
                    {
                        return Ok((groups, encoded));
                    }
                }
            };
            let (groups, encoded) = unless_stalled(STALL, piece).await?;
            if groups.start != *next || groups.is_empty() || groups.end > blob.groups().end {
                return Err(Error::bad_input("the pieces must come in order"));
            }
            let end = groups.end;
            let (writing, bytes) = (blob.clone(), groups.len() as u64 * GROUP_BYTES);
            blocking(move || writing.write(groups, &encoded))
                .await?
                .map_err(|fault| match fault {
                    Fault::Corrupt => Error::bad_input("the bytes do not match the writer's hash"),
                    Fault::Disk(error) => error,
                })?;
            *next = end;
            self.traffic.count_received(bytes);
            self.traffic.receiving().acquire(bytes).await;
        }
        let item = self.state.read().item(&manifest.item);
        if let Some(item) = item {
            let document = LazyDocument::in_file(&blob.paths().data, manifest.layout);
            self.documents.check_put(&item, document).await?;
        }
        // From here on this may be the only copy of a version that the ledger has recorded.
        into.mark_as_only_copy();
        blocking(move || blob.sync()).await??;
        into.sync()
    }

    pub(super) async fn commit(
        &self,
        pass: &Pass,
        upload: &Upload,
        leg: Leg,
        manifest: &Manifest,
        workspace: &Workspace,
    ) -> Result<()> {
        let commit = Commit {
            manifest: upload.manifest.clone(),
            writer: pass.node().chain().clone(),
            leg,
        };
        let mut attempts = 0;
        let attempt = || {
            attempts += 1;
            self.uplink.request(commit.clone())
        };
        let dossier = match RECOMMIT
            .run(attempt, |it| it.kind == ErrorKind::Unavailable)
            .await
        {
            Ok(dossier) => dossier,
            // An attempt that went unanswered may have been recorded, so the bytes are kept.
            Err(error) if attempts > 1 => {
                return Err(error.context(
                    "the version may or may not have been written; `phera-node versions` tells",
                ));
            }
            Err(error) => {
                workspace.abandon();
                return Err(error);
            }
        };
        let item = self.state.read().trust.verify_item(&dossier)?;
        self.inventory.adopt(&item, manifest.blob(), workspace)?;
        self.uplink.announce(None).await.map(drop)
    }
}
