//! Trying the supernodes again when the user says so, perhaps at a new address.

use std::sync::Arc;

use phera_net::Overlay;
use phera_wire::{Error, Key, MemberName, Result};

use super::finder::SupernodeFinder;
use super::hints::AddressHints;
use super::link::Uplink;
use crate::state::SharedState;

pub(crate) struct Reconnector {
    state: Arc<SharedState>,
    uplink: Arc<Uplink>,
    finder: Arc<SupernodeFinder>,
    hints: Arc<AddressHints>,
    overlay: Overlay,
}

impl Reconnector {
    pub(crate) fn new(
        state: &Arc<SharedState>,
        uplink: &Arc<Uplink>,
        finder: &Arc<SupernodeFinder>,
        hints: &Arc<AddressHints>,
        overlay: &Overlay,
    ) -> Self {
        Self {
            state: state.clone(),
            uplink: uplink.clone(),
            finder: finder.clone(),
            hints: hints.clone(),
            overlay: overlay.clone(),
        }
    }

    /// Returns the supernode that has just answered a heartbeat.
    pub(crate) async fn reconnect(&self, address: Option<&str>) -> Result<MemberName> {
        if let Some(address) = address {
            self.learn(address).await?;
        }
        for known in self.finder.known_supernodes() {
            self.overlay.suspect(known.key);
        }
        self.uplink.confirm().await
    }

    /// Keeps the address, if one of the network's supernodes answers there.
    async fn learn(&self, address: &str) -> Result<()> {
        let key =
            self.overlay
                .member_at(address)
                .await
                .map_err(|error| match error.is_transient() {
                    true => Error::unavailable(format_args!(
                        "cannot reach {error}; check the address, and that its supernode is running"
                    )),
                    false => error,
                })?;
        // It may have joined since this node was last in touch. Its notices are signed, and tell.
        if !self.is_supernode(key) && self.overlay.connect(key, &[address.into()]).await.is_ok() {
            let _judged_below = self.finder.read_whole_log(key).await;
        }
        if !self.is_supernode(key) {
            return Err(Error::bad_input(format_args!(
                "what answers at {address} is not a supernode of this network; \
                 `phera-supernode status` shows the address of one that is"
            )));
        }
        self.hints.add(key, address)
    }

    fn is_supernode(&self, key: Key) -> bool {
        let trust = &self.state.read().trust;
        trust.known_supernode(key).is_some() && trust.dismissal(key).is_none()
    }
}
