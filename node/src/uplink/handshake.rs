//! Opening a session with one supernode, and making it ready for requests.

use std::sync::Arc;
use std::time::Duration;

use phera_net::{CALL_TIMEOUT, Clock, Overlay, within};
use phera_wire::message::{Attach, AttachV2, Attached, AttachedV2};
use phera_wire::{Attachment, Error, Key, MemberName, Result};

use super::addresses::OwnAddresses;
use super::link::Uplink;
use super::restore::Restoration;
use super::session::{Acknowledged, Session};
use crate::state::{Edit, SharedState, Signer, tables};

const RELAY_TIMEOUT: Duration = Duration::from_secs(3);

pub(crate) struct Handshake {
    state: Arc<SharedState>,
    uplink: Arc<Uplink>,
    restoration: Arc<Restoration>,
    addresses: Arc<OwnAddresses>,
    overlay: Overlay,
    signer: Signer,
    clock: Clock,
}

impl Handshake {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        uplink: &Arc<Uplink>,
        restoration: &Arc<Restoration>,
        addresses: &Arc<OwnAddresses>,
        overlay: &Overlay,
        signer: &Signer,
        clock: Clock,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            uplink: uplink.clone(),
            restoration: restoration.clone(),
            addresses: addresses.clone(),
            overlay: overlay.clone(),
            signer: signer.clone(),
            clock,
        })
    }

    /// What must succeed before any supernode is attached to.
    pub(super) async fn prepare(&self) -> Result<()> {
        self.restoration.recall().await
    }

    /// The supernode refuses if it already has more nodes than `load_limit`.
    pub(super) async fn attach(
        &self,
        supernode: Key,
        name: &MemberName,
        load_limit: Option<u32>,
    ) -> Result<Arc<Session>> {
        let attachment = self.attachment_to(supernode);
        let attach = Attach {
            passport: self.state.read().me.chain().clone(),
            attachment: self.signer.sign(&attachment),
            load_limit,
            time: self.clock.now(),
        };
        let attaching =
            self.overlay
                .call_or_earlier(CALL_TIMEOUT, supernode, AttachV2::new(attach));
        let AttachedV2 {
            attached, release, ..
        } = attaching.await?;
        self.save(attachment)?;
        let acknowledged = self.acknowledged_by(attached)?;
        let session = Arc::new(Session::new(supernode, name.clone(), release, acknowledged));
        self.uplink.set_session(Some(session.clone()));
        session.during(self.make_ready(&session)).await?;
        self.restoration.finish();
        Ok(session)
    }

    fn attachment_to(&self, supernode: Key) -> Attachment {
        match self.state.read().attachment.clone() {
            Some(earlier) if earlier.supernode == supernode => earlier,
            earlier => {
                // The serial follows the clock, so it still rises after a restore from a backup.
                let next = earlier.map_or(0, |earlier| earlier.serial + 1);
                let serial = next.max(self.clock.now().millis().unsigned_abs());
                Attachment { supernode, serial }
            }
        }
    }

    fn save(&self, attachment: Attachment) -> Result<()> {
        let mut edit = Edit {
            may_stay_unsaved: true,
            ..Edit::default()
        };
        edit.batch.put(&tables::ATTACHMENT, &(), &attachment);
        edit.also = Some(Box::new(|state| state.attachment = Some(attachment)));
        self.state.edit(|_| Ok(edit))
    }

    /// Where announcing goes on from.
    fn acknowledged_by(&self, attached: Attached) -> Result<Acknowledged> {
        let policy_version = self.state.adopt_policy(attached.policy)?;
        let must_reset = attached.announced > self.state.read().holdings.last_change()
            || self.restoration.is_unfinished();
        let changes = if must_reset { 0 } else { attached.announced };
        Ok(Acknowledged {
            changes,
            policy_version,
            must_reset,
            unreached: Vec::new(),
        })
    }

    async fn make_ready(&self, session: &Session) -> Result<()> {
        self.uplink.catch_up(session).await?;
        // Its own notices may have shown that it is revoked.
        let now = self.clock.now();
        self.state
            .read()
            .trust
            .supernode(session.supernode, now)
            .map_err(Error::unavailable)?;
        if self.addresses.may_use_relay() {
            self.reserve_relay(session).await?;
        }
        self.uplink.announce_in(session).await?;
        self.uplink.heartbeat(session).await.map(drop)
    }

    async fn reserve_relay(&self, session: &Session) -> Result<()> {
        let relay = self
            .state
            .read()
            .trust
            .addresses(session.supernode)
            .to_vec();
        match within(
            RELAY_TIMEOUT,
            self.overlay.reserve(session.supernode, &relay),
        )
        .await
        {
            Err(error) if !self.addresses.needs_relay() => {
                tracing::debug!("{} does not relay for this node: {error}", session.name);
                Ok(())
            }
            reserved => reserved,
        }
    }
}
