//! What `rekey` asks the supernode that has enrolled the new key about the old one.

use std::sync::Arc;

use phera_net::{CALL_TIMEOUT, NetworkSettings, Overlay, OverlayConfig, Role, Settings};
use phera_wire::message::{ExtendedCall, FollowUp, Holding, RecallFormer, Sequel, Whereabouts};
use phera_wire::{Error, Identity, Item, Key, Result, Signed, Succession, Ticket};

use crate::state::State;

pub(super) struct Sponsor {
    overlay: Overlay,
    key: Key,
}

impl Sponsor {
    pub(super) async fn reach(
        ticket: &Ticket,
        me: &Identity,
        (settings, network): (&Settings, &NetworkSettings),
    ) -> Result<Self> {
        let config = OverlayConfig {
            role: Role::Visitor,
            listen: Vec::new(),
            settings,
        };
        let (overlay, _events) = Overlay::start_with(me, config, network).await?;
        let key = ticket.sponsor;
        overlay.connect(key, &ticket.addresses).await?;
        Ok(Self { overlay, key })
    }

    /// Whether the old key has been used from a later state than this folder's, or from a stolen copy.
    pub(super) async fn has_seen_since(&self, old: &State) -> bool {
        let seen = self.ask(&Whereabouts::new(old.me.key)).await;
        let latest = seen.ok().flatten().and_then(|it| it.attachment);
        let latest =
            latest.and_then(|it| Some(it.verify(old.me.key, old.trust.network()).ok()?.serial));
        latest > old.attachment.as_ref().map(|it| it.serial)
    }

    /// The old key's placed items that this folder has never heard of.
    pub(super) async fn placed_since(
        &self,
        old: &State,
        succession: Signed<Succession>,
    ) -> Result<Vec<Arc<Item>>> {
        let (mut call, mut unknown) = (RecallFormer::new(succession, None), Vec::new());
        while let Some(page) = self.ask(&call).await?.filter(|it| !it.is_empty()) {
            for dossier in &page {
                let item = old.trust.verify_item(dossier)?;
                if !old.owns(&item) || call.after.as_ref() >= Some(item.name()) {
                    return Err(Error::failed("the supernode sent a record out of turn"));
                }
                call.after = Some(item.name().clone());
                unknown.extend(old.item(item.name()).is_none().then_some(item));
            }
        }
        Ok(unknown)
    }

    /// What the network has of an item that is placed, or may have been since this folder's state. It
    /// is only for warnings: the daemon asks again.
    pub(super) async fn follow_up(
        &self,
        old: &State,
        holding: &Holding,
        is_restored: bool,
    ) -> Option<Sequel> {
        let item = old.trust.verify_item(&holding.dossier).ok()?;
        let is_placed = item.replication_spec().is_some();
        if !is_placed && !is_restored {
            return None;
        }
        let sequel = self.ask(&FollowUp::new(item.dossier())).await.ok()?;
        sequel.filter(|it| is_placed || !it.dossiers.is_empty())
    }

    /// There is no answer from a supernode of the first release.
    async fn ask<C: ExtendedCall>(&self, call: &C) -> Result<Option<C::Reply>> {
        self.overlay
            .call_extended(CALL_TIMEOUT, self.key, call)
            .await
    }
}
