//! A node's attachment to this supernode: choosing it, attaching, heartbeats, and reading notices.

use std::sync::Arc;

use phera_net::Overlay;
use phera_wire::message::{
    Attach, Attached, Cursor, Heartbeat, HeartbeatV2, LastSeen, Load, Page, Pulse, Remind,
};
use phera_wire::{Key, ReleaseInfo, Result};

use crate::peers::{Broadcaster, Freshness};
use crate::state::{SharedState, Signer, State};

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

    pub(crate) async fn on_whereabouts(&self, peer: Key, of: Key) -> LastSeen {
        self.freshness.caught_up().await;
        self.state.read().last_seen(peer, of)
    }

    pub(crate) fn on_remind(&self, node: Key, remind: &Remind) -> Result<()> {
        let is_news = self.state.update(|state, now| {
            let before = state.notices().head();
            state.take_reminder(node, remind, now);
            state.notices().head() != before
        });
        if is_news {
            self.broadcaster.tell_supernodes_in_background();
        }
        Ok(())
    }

    pub(crate) fn on_heartbeat_v2(&self, peer: Key, beat: &HeartbeatV2) -> Result<Pulse> {
        self.state.read().check_latest_session(peer, beat.serial)?;
        self.on_heartbeat(peer, &beat.heartbeat)
    }

    pub(crate) fn on_heartbeat(&self, peer: Key, beat: &Heartbeat) -> Result<Pulse> {
        let (pulse, has_moved_here) = self.state.update(|state, now| {
            let is_here = |state: &State| {
                state
                    .attachment(peer)
                    .is_some_and(|at| at.supernode == state.me())
            };
            let was_here = is_here(state);
            let pulse = state.heartbeat(peer, beat, now);
            (pulse, !was_here && is_here(state))
        });
        // Others count its replicas only once they know that it is attached here.
        if has_moved_here {
            self.broadcaster.tell_supernodes_in_background();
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
            state.updates(peer, cursor, self.overlay.batch_bytes(peer))
        })
    }

    pub(crate) fn on_disconnected(&self, peer: Key) {
        // It may have connected again already.
        if !self.overlay.is_connected(peer) {
            self.state.update(|state, now| state.disconnect(peer, now));
        }
    }
}
