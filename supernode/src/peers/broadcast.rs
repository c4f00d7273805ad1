//! Getting new notices to the other supernodes and to this one's nodes. A poke asks its receiver to
//! fetch them, and the reply means that they are in force there.

use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use phera_net::runtime::Tasks;
use phera_net::{CALL_TIMEOUT, Overlay, within};
use phera_wire::message::Poke;
use phera_wire::{Addresses, Checked, Key, Listing, MemberName, Notice, Result};
use tokio::time::{sleep, timeout};

use super::links::Link;
use super::sync::Peers;
use crate::state::{SharedState, Signer};

/// A node that takes longer fetches its notices at its next heartbeat, or is detached.
const NODE_POKE_TIMEOUT: Duration = Duration::from_secs(3);
/// Long enough for a supernode to fetch the notices and to wait on its own slowest node.
const PEER_POKE_TIMEOUT: Duration = Duration::from_secs(10);
/// The longest that a change stays unsaved when no caller waits for it.
const FLUSH_INTERVAL: Duration = Duration::from_secs(2);
/// Lets a burst of notices share one write to the disk.
const FLUSH_PAUSE: Duration = Duration::from_millis(100);

pub(crate) struct Broadcaster {
    state: Arc<SharedState>,
    peers: Arc<Peers>,
    overlay: Overlay,
    signer: Signer,
    tasks: Tasks,
}

impl Broadcaster {
    pub(crate) fn new(
        state: Arc<SharedState>,
        peers: Arc<Peers>,
        overlay: Overlay,
        signer: Signer,
        tasks: Tasks,
    ) -> Self {
        Self {
            state,
            peers,
            overlay,
            signer,
            tasks,
        }
    }

    /// Saves a change and spreads it. Others are told even if it cannot be saved here.
    pub(crate) async fn save_and_spread(&self) -> Result<Vec<MemberName>> {
        let saved = self.state.save();
        let unreached = self.spread().await;
        saved.map(|()| unreached)
    }

    /// Waits until the notice log is in force everywhere, and returns the members that it missed.
    pub(crate) async fn spread(&self) -> Vec<MemberName> {
        let (mut supernodes, nodes) = tokio::join!(self.poke_peers(), self.poke_nodes());
        supernodes.extend(nodes);
        supernodes
    }

    /// Another supernode has notices for this one.
    pub(crate) async fn on_poke(&self, link: &Link) -> Result<()> {
        self.peers.meet(link, CALL_TIMEOUT).await?;
        self.poke_nodes().await;
        self.state.save()
    }

    /// Has every other supernode fetch the notices, and returns those that did not.
    pub(crate) async fn poke_peers(&self) -> Vec<MemberName> {
        let links = self.peers.links().all();
        let pokes = links
            .iter()
            .map(|link| link.while_up(within(PEER_POKE_TIMEOUT, self.peers.call(link, Poke))));
        let outcomes = join_all(pokes).await;
        links
            .iter()
            .zip(outcomes)
            .filter(|(_, outcome)| outcome.is_err())
            .map(|(link, _)| link.name.clone())
            .collect()
    }

    pub(crate) fn poke_peers_in_background(self: &Arc<Self>) {
        let this = self.clone();
        self.tasks.spawn(
            "poke supernodes",
            async move { drop(this.poke_peers().await) },
        );
    }

    /// Has each live node with unread notices fetch them, and returns those that did not.
    async fn poke_nodes(&self) -> Vec<MemberName> {
        let behind: Vec<_> = {
            let state = self.state.read();
            let behind = state
                .nodes()
                .live()
                .filter(|node| node.unread_until.is_some());
            behind.map(|node| node.member.clone()).collect()
        };
        // A revoked node is poked too, so that it learns why it is cut off.
        let expelled = self.state.update(|state, _| state.take_expelled());
        let poke = |node: Key| self.overlay.call_within(NODE_POKE_TIMEOUT, node, Poke);
        let (_, outcomes) = tokio::join!(
            join_all(expelled.into_iter().map(poke)),
            join_all(behind.iter().map(|member| poke(member.key)))
        );
        let missed = behind
            .iter()
            .zip(outcomes)
            .filter(|(_, outcome)| outcome.is_err());
        missed.map(|(member, _)| member.name().clone()).collect()
    }

    /// Saves and passes on the changes that no caller is waiting for. `addresses` says where this
    /// supernode listens now.
    pub(crate) async fn keep_flushing(self: Arc<Self>, addresses: impl Fn() -> Vec<String>) {
        let mut was_saved = true;
        loop {
            let _ = timeout(FLUSH_INTERVAL, self.state.notice_added()).await;
            let this = self.clone();
            self.tasks
                .spawn("poke nodes", async move { drop(this.poke_nodes().await) });
            let saved = self
                .state
                .save()
                .and_then(|()| self.publish_addresses(addresses()));
            if let (Err(error), true) = (&saved, was_saved) {
                tracing::error!("{error}");
            }
            was_saved = saved.is_ok();
            sleep(FLUSH_PAUSE).await;
        }
    }

    /// Tells the network where this supernode listens, if that has changed.
    pub(crate) fn publish_addresses(&self, addresses: Vec<String>) -> Result<()> {
        self.state.update(|state, now| {
            let listed = state.trust().addresses(state.me());
            let is_same = addresses.len() == listed.len()
                && addresses.iter().all(|address| listed.contains(address));
            let Some(listing) = state
                .trust()
                .listing(state.me())
                .filter(|_| !is_same && !addresses.is_empty())
            else {
                return Ok(());
            };
            let serial = listing
                .addresses
                .already_checked(Checked::OnArrival)?
                .serial
                + 1;
            let addresses = self.signer.sign(&Addresses { serial, addresses });
            state.learn(
                &Notice::Supernode(Listing {
                    addresses,
                    ..listing
                }),
                now,
            )
        })
    }
}
