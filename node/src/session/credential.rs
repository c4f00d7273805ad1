//! Keeping the node's credential fresh.

use std::sync::Arc;
use std::time::Duration;

use phera_net::within;
use phera_wire::message::Renew;
use phera_wire::{Key, Notice};

use crate::daemon::Daemon;

const RENEW_TIMEOUT: Duration = Duration::from_secs(5);

impl Daemon {
    pub(crate) async fn keep_credential_fresh(self: Arc<Self>) {
        loop {
            let life = {
                let me = &self.state().me;
                me.expires.since(me.issued)
            };
            tokio::time::sleep(
                (life / 16).clamp(Duration::from_millis(100), Duration::from_secs(60)),
            )
            .await;
            self.renew_if_due().await;
        }
    }

    /// From half of its life on, asks its issuer, and then any other supernode that may vouch for it.
    pub(super) async fn renew_if_due(&self) {
        let _one_at_a_time = self.uplink.renewing.lock().await;
        let (name, vouchers) = {
            let (state, now) = (self.state(), self.now());
            let (me, trust) = (&state.me, &state.trust);
            let is_young = now.since(me.issued) < me.expires.since(me.issued) / 2;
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
            let renewing = async {
                self.reach(voucher).await?;
                self.overlay
                    .call(voucher, Renew { name: name.clone() })
                    .await
            };
            match within(RENEW_TIMEOUT, renewing).await {
                Ok(passport) => return self.take_in(&[Notice::Member(passport)]),
                Err(error) => tracing::debug!("{voucher} did not renew the credential: {error}"),
            }
        }
    }
}
