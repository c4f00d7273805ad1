//! Renewing the node's credential before it expires.

use std::sync::Arc;
use std::time::Duration;

use phera_net::{Clock, Overlay};
use phera_wire::message::Renew;
use phera_wire::{Key, Notice};
use tokio::sync::Mutex;

use super::notices::ask_briefly;
use crate::state::{NoticeApplier, SharedState};

const RENEW_TIMEOUT: Duration = Duration::from_secs(5);
/// A credential is looked at sixteen times in its life, but within these bounds.
const SHORTEST_INTERVAL: Duration = Duration::from_millis(100);
const LONGEST_INTERVAL: Duration = Duration::from_secs(60);

pub(crate) struct CredentialRenewer {
    state: Arc<SharedState>,
    applier: Arc<NoticeApplier>,
    overlay: Overlay,
    clock: Clock,
    renewing: Mutex<()>,
}

impl CredentialRenewer {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        applier: &Arc<NoticeApplier>,
        overlay: &Overlay,
        clock: Clock,
    ) -> Arc<Self> {
        Arc::new(Self {
            state: state.clone(),
            applier: applier.clone(),
            overlay: overlay.clone(),
            clock,
            renewing: Mutex::default(),
        })
    }

    pub(crate) async fn run(self: Arc<Self>) {
        loop {
            let life = {
                let me = &self.state.read().me;
                me.expires.since(me.issued)
            };
            tokio::time::sleep((life / 16).clamp(SHORTEST_INTERVAL, LONGEST_INTERVAL)).await;
            self.renew_if_due().await;
        }
    }

    /// Once half of the credential's life is over, asks its issuer for a new one, and then any
    /// other supernode that may vouch for this node.
    pub(super) async fn renew_if_due(&self) {
        let _one_at_a_time = self.renewing.lock().await;
        let (name, vouchers) = {
            let (state, now) = (self.state.read(), self.clock.now());
            let (me, trust) = (&state.me, &state.trust);
            let is_young = now.since(me.issued) < me.expires.since(me.issued) / 2
                && !me.issued.is_far_after(now);
            if is_young && trust.dismissal(me.issuer().key()).is_none()
                || trust.check_not_revoked(me).is_err()
            {
                return;
            }
            let able = trust.supernodes().filter(|known| {
                trust.dismissal(known.key()).is_none()
                    && known.check_vouches_for(&me.profile).is_ok()
            });
            let mut vouchers: Vec<Key> = able.map(|known| known.key()).collect();
            vouchers
                .sort_by_key(|key| (!self.overlay.is_connected(*key), *key != me.issuer().key()));
            (me.name().clone(), vouchers)
        };
        for voucher in vouchers {
            let renewing = self.overlay.call(voucher, Renew { name: name.clone() });
            match ask_briefly(
                (&self.overlay, &self.state),
                voucher,
                RENEW_TIMEOUT,
                renewing,
            )
            .await
            {
                Ok(chain) => return self.applier.apply(&[Notice::Member(chain)]),
                Err(error) => tracing::debug!("{voucher} did not renew the credential: {error}"),
            }
        }
    }
}
