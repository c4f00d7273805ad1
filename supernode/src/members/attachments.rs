//! A node's attachment to this supernode: choosing it, attaching, heartbeats, and reading notices.

use std::sync::Arc;

use phera_net::Overlay;
use phera_wire::message::{Attach, Attached, Cursor, Heartbeat, Load, Page, Pulse};
use phera_wire::{Key, ReleaseInfo, Result};

use crate::peers::{Broadcaster, Freshness};
use crate::state::{SharedState, Signer};

pub(crate) struct Attachments {
    state: Arc<SharedState>,
    freshness: Arc<Freshness>,
    broadcaster: Arc<Broadcaster>,
    overlay: Overlay,
    signer: Signer,
}

impl Attachments {
    pub(crate) fn new(
        state: Arc<SharedState>,
        freshness: Arc<Freshness>,
        broadcaster: Arc<Broadcaster>,
        overlay: Overlay,
        signer: Signer,
    ) -> Self {
        Self {
            state,
            freshness,
            broadcaster,
            overlay,
            signer,
        }
    }

    /// Tells a node that is choosing a supernode how loaded this one is.
    pub(crate) fn on_probe(&self, peer: Key) -> Result<Load> {
        let state = self.state.read();
        state.trust().supernode(state.me(), self.state.now())?;
        Ok(Load {
            nodes: state.nodes().load(peer),
        })
    }

    pub(crate) async fn on_attach(
        &self,
        peer: Key,
        attach: &Attach,
        release: &Arc<ReleaseInfo>,
    ) -> Result<Attached> {
        self.freshness.caught_up().await;
        self.state.update(|state, now| {
            let attached = state.attach(peer, attach, release, now)?;
            state.report_release(peer, release, &self.signer, now);
            Ok(attached)
        })
    }

    pub(crate) fn on_heartbeat(&self, peer: Key, beat: &Heartbeat) -> Result<Pulse> {
        let (pulse, has_moved_here) = self.state.update(|state, now| {
            let before = state.notices().head();
            let pulse = state.heartbeat(peer, beat, now);
            (pulse, state.notices().head() != before)
        });
        // Others count its replicas only once they know that it is attached here.
        if has_moved_here {
            self.broadcaster.poke_peers_in_background();
        }
        pulse
    }

    pub(crate) fn on_updates(
        &self,
        peer: Key,
        cursor: Cursor,
        release: &Arc<ReleaseInfo>,
    ) -> Result<Page> {
        self.state.update(|state, now| {
            state.report_release(peer, release, &self.signer, now);
            state.updates(peer, cursor)
        })
    }

    pub(crate) fn on_disconnected(&self, peer: Key) {
        // It may have connected again already.
        if !self.overlay.is_connected(peer) {
            self.state.update(|state, now| state.disconnect(peer, now));
        }
    }
}
