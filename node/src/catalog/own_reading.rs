//! The Use gate for an owner who looks into its own store, and so needs no host.

use std::sync::Arc;

use phera_wire::message::ReadOwn;
use phera_wire::{Manifest, Result};

use super::DocumentChecks;
use crate::audit::AuditLog;
use crate::state::SharedState;
use crate::uplink::Uplink;
use crate::views::LazyDocument;

pub(crate) struct OwnReading {
    state: Arc<SharedState>,
    documents: Arc<DocumentChecks>,
    uplink: Arc<Uplink>,
    audit: Arc<AuditLog>,
}

impl OwnReading {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        documents: &Arc<DocumentChecks>,
        uplink: &Arc<Uplink>,
        audit: &Arc<AuditLog>,
    ) -> Self {
        Self {
            state: state.clone(),
            documents: documents.clone(),
            uplink: uplink.clone(),
            audit: audit.clone(),
        }
    }

    /// Opens one of the node's own versions to its user. The owner's own policy does not stand in
    /// its way, but a wall does: the version may hold what another member wrote.
    pub(crate) async fn open(&self, manifest: &Manifest, action: &str) -> Result<LazyDocument> {
        let opening = async {
            let document = self.documents.stored(manifest)?;
            if self.is_walled(manifest) {
                self.uplink.announce(None).await?;
                let read = ReadOwn::new(manifest.item.clone(), manifest.version);
                self.uplink
                    .require(&read, "check the wall for this")
                    .await?;
            }
            Ok(document)
        };
        let (item, detail) = (
            manifest.item.to_string(),
            format!("version {}", manifest.version),
        );
        self.audit
            .record_change(action, Some(&item), Some(detail), opening)
            .await
    }

    fn is_walled(&self, manifest: &Manifest) -> bool {
        let state = self.state.read();
        let item = state.item(&manifest.item);
        let version = item.as_ref().and_then(|it| it.version(manifest.version));
        version.is_none_or(|it| !state.trust.taint(it).is_clean())
    }
}
