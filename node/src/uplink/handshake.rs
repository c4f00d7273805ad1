//! Opening a session with one supernode, and making it ready for requests.

use std::sync::Arc;
use std::time::Duration;

use phera_net::runtime::Retry;
use phera_net::{CALL_TIMEOUT, Clock, Overlay};
use phera_wire::message::{Attach, AttachV2, Attached, AttachedV2};
use phera_wire::{Attachment, Error, Key, MemberName, NodePolicy, Result};

use super::addresses::OwnAddresses;
use super::hints::AddressHints;
use super::link::Uplink;
use super::reminders::Reminders;
use super::restore::Restoration;
use super::session::{Acknowledged, Session};
use crate::state::{Edit, Records, SharedState, Signer, tables};

const RELAY_TIMEOUT: Duration = Duration::from_secs(3);
/// A supernode that does not relay at all is asked less and less often.
const RESERVE_AGAIN: Retry = Retry::doubling(Duration::from_secs(2), Duration::from_secs(300));

pub(crate) struct Handshake {
    state: Arc<SharedState>,
    uplink: Arc<Uplink>,
    records: Arc<Records>,
    restoration: Arc<Restoration>,
    reminders: Reminders,
    addresses: Arc<OwnAddresses>,
    hints: Arc<AddressHints>,
    overlay: Overlay,
    signer: Signer,
    clock: Clock,
}

impl Handshake {
    pub(crate) fn new(
        (state, records): (&Arc<SharedState>, &Arc<Records>),
        uplink: &Arc<Uplink>,
        (restoration, reminders): (&Arc<Restoration>, Reminders),
        (addresses, hints): (&Arc<OwnAddresses>, &Arc<AddressHints>),
        overlay: &Overlay,
        signer: &Signer,
        clock: Clock,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            uplink: uplink.clone(),
            restoration: restoration.clone(),
            records: records.clone(),
            reminders,
            addresses: addresses.clone(),
            hints: hints.clone(),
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
        self.state.lose_touch();
        let is_beyond_memory = |announced| self.uplink.is_beyond_memory(announced);
        let checking = self.restoration.check_with(supernode, is_beyond_memory);
        let is_behind = checking.await?;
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
        // A supernode of the first release says only this much, and only now.
        if !is_behind && !self.restoration.is_unfinished() && is_beyond_memory(attached.announced) {
            self.restoration.went_back().await?;
        }
        let acknowledged = self.acknowledged_by(attached, is_behind)?;
        self.state.regain_touch();
        self.save(attachment.clone())?;
        let session = Arc::new(Session::new(
            attachment,
            name.clone(),
            release,
            acknowledged,
        ));
        self.uplink.set_session(Some(session.clone()));
        session.during(self.make_ready(&session)).await?;
        self.restoration.finish();
        self.hints
            .note_listed(supernode, &self.listed_addresses(&session));
        Ok(session)
    }

    /// Each session has a higher serial than any before it, which is how a copy of this node's
    /// state is told from the newest.
    fn attachment_to(&self, supernode: Key) -> Attachment {
        let earlier = self.state.read().attachment.as_ref().map(|it| it.serial);
        // It follows the clock too, since a supernode of the first release cannot say where it was.
        let serial = self.clock.now().serial_after(earlier.unwrap_or(0));
        Attachment { supernode, serial }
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

    /// Where announcing goes on from. A supernode that `is_behind` may have counted changes from
    /// before a restore of this node, whose numbers have been used again.
    fn acknowledged_by(&self, attached: Attached, is_behind: bool) -> Result<Acknowledged> {
        let policy_version = self.state.adopt_policy(attached.policy.clone())?;
        self.state.edit(|state| {
            // Its user set a policy on top of a state that had gone back, and that one must win.
            let own = &state.policy;
            if own.claim.version > policy_version
                || own.signed == attached.policy
                || attached.policy.is_none()
            {
                return Ok(Edit::default());
            }
            let version = policy_version.saturating_add(1);
            self.records.with_policy(
                state,
                NodePolicy {
                    version,
                    ..own.claim.clone()
                },
            )
        })?;
        let must_reset = attached.announced > self.state.read().holdings.last_change()
            || is_behind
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
        if let Err(error) = self.reminders.send(session).await {
            tracing::debug!("cannot remind {}: {error}", session.name);
        }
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

    /// Reserves again whenever the relay has dropped or refused the reservation.
    pub(super) async fn keep_reserved(&self, session: &Session) -> Result<()> {
        let mut backoff = RESERVE_AGAIN.start();
        while self.addresses.may_use_relay() && backoff.wait().await {
            match self.overlay.is_reserved().await {
                true => backoff.reset(),
                false => self.reserve_relay(session).await?,
            }
        }
        std::future::pending().await
    }

    fn listed_addresses(&self, session: &Session) -> Vec<String> {
        self.state
            .read()
            .trust
            .addresses(session.supernode)
            .to_vec()
    }

    async fn reserve_relay(&self, session: &Session) -> Result<()> {
        let (relay, addresses) = (session.supernode, self.listed_addresses(session));
        let reserving = self.overlay.reserve(relay, &addresses);
        match self
            .overlay
            .within(RELAY_TIMEOUT, &[relay], reserving)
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
