//! Answering a reader who asks for a view to be made. The reply is a signed receipt with the view's
//! hash, after which the reader fetches the view like any other bytes.

use std::sync::Arc;
use std::time::Duration;

use phera_net::Channel;
use phera_wire::message::Render;
use phera_wire::{Error, Key, ViewReceipt};
use tokio::time::timeout;

use super::enforce::Allowed;
use super::gate::Gate;
use super::slots::Slots;
use super::view_cache::ViewCache;
use crate::audit::AuditLog;
use crate::state::Signer;

const KEEP_ALIVE_INTERVAL: Duration = Duration::from_millis(500);

pub(crate) struct ViewServer {
    gate: Arc<Gate>,
    audit: Arc<AuditLog>,
    slots: Arc<Slots>,
    views: Arc<ViewCache>,
    signer: Signer,
}

impl ViewServer {
    pub(crate) fn new(
        gate: &Arc<Gate>,
        audit: &Arc<AuditLog>,
        slots: &Arc<Slots>,
        views: &Arc<ViewCache>,
        signer: &Signer,
    ) -> Arc<Self> {
        Arc::new(Self {
            gate: gate.clone(),
            audit: audit.clone(),
            slots: slots.clone(),
            views: views.clone(),
            signer: signer.clone(),
        })
    }

    pub(crate) async fn serve(&self, peer: Key, render: &Render, mut channel: Channel) {
        let opening = async {
            let grantor = self.gate.grantor().await?;
            let pass = self
                .gate
                .enforce(|it| it.admit_render(grantor, peer, render))?;
            let slot = self.slots.take(peer).await?;
            let Allowed {
                manifest,
                redaction,
                ..
            } = self.gate.enforce(|it| it.check(&pass))?;
            let redaction =
                redaction.ok_or_else(|| Error::stale("nothing is hidden any more; ask again"))?;
            Ok((slot, pass, manifest, redaction))
        };
        let (_slot, pass, manifest, redaction) = match opening.await {
            Ok(opened) => opened,
            Err(error) => return channel.finish::<()>(&Err(error)).await,
        };
        let mut is_heard = channel.send(&Ok::<_, Error>(())).await.is_ok();
        let mut making = std::pin::pin!(self.views.get(&manifest, &redaction));
        let made = loop {
            match timeout(KEEP_ALIVE_INTERVAL, &mut making).await {
                Ok(made) => break made,
                Err(_) if !is_heard => return,
                Err(_) => is_heard = channel.send(&Ok::<_, Error>(None::<()>)).await.is_ok(),
            }
        };
        let receipt = made.map(|view| {
            Some(self.signer.sign(&ViewReceipt {
                item: manifest.item.clone(),
                version: manifest.version,
                veil: redaction.digest(),
                reader: peer,
                hash: view.hash,
                size: view.size,
            }))
        });
        if let Err(error) = &receipt {
            pass.record_refusal(&self.audit, error);
        }
        channel.finish(&receipt).await;
    }
}
