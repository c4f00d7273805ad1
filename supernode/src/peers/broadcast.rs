//! Getting new notices to the other supernodes and to this one's nodes. A poke asks its receiver to
//! fetch them, and the reply means that they are in force there.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use phera_net::runtime::Tasks;
use phera_net::{CALL_TIMEOUT, Overlay};
use phera_wire::message::{Concern, Poke};
use phera_wire::{Addresses, Checked, Key, Listing, MemberName, Notice, Result};
use tokio::time::{sleep, timeout};

use super::links::Link;
use super::sync::Peers;
use crate::state::{Node, SharedState, Signer, State};

/// A node that takes longer fetches its notices at its next heartbeat, or is detached.
const NODE_POKE_TIMEOUT: Duration = Duration::from_secs(3);
/// Long enough for a supernode to fetch the notices and to wait on its own slowest node.
const PEER_POKE_TIMEOUT: Duration = Duration::from_secs(18);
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
        let unreached = self.spread(&Concern::Everyone).await;
        saved.map(|()| unreached)
    }

    /// Waits until the notice log is in force everywhere. Returns the supernodes, and the nodes
    /// concerned, that have not acknowledged it.
    pub(crate) async fn spread(&self, concern: &Concern) -> Vec<MemberName> {
        let (mut unreached, nodes) =
            tokio::join!(self.poke_peers(concern), self.reach_nodes(concern));
        unreached.extend(nodes);
        let (state, now) = (self.state.read(), self.state.now());
        let has_left = |at| at != state.me() && state.trust().supernode(at, now).is_err();
        unreached.extend(state.concerned_at(concern, has_left).cloned());
        unreached.sort();
        unreached.dedup();
        unreached
    }

    /// Another supernode has notices for this one.
    pub(crate) async fn on_poke(&self, link: &Link, concern: &Concern) -> Result<Vec<MemberName>> {
        self.peers.meet(link, CALL_TIMEOUT).await?;
        let unreached = self.reach_nodes(concern).await;
        self.state.save().map(|()| unreached)
    }

    /// Has every other supernode fetch the notices, and waits for no node.
    pub(crate) async fn tell_supernodes(&self) {
        self.poke_peers(&Concern::HoldersOf(Vec::new())).await;
    }

    pub(crate) fn tell_supernodes_in_background(self: &Arc<Self>) {
        let this = self.clone();
        self.tasks.spawn(
            "poke supernodes",
            async move { this.tell_supernodes().await },
        );
    }

    async fn poke_peers(&self, concern: &Concern) -> Vec<MemberName> {
        let poke = async |link: Arc<Link>| {
            let (peer, poking) = ([link.key], self.peers.poke(&link, concern));
            let poking = self.overlay.within(PEER_POKE_TIMEOUT, &peer, poking);
            link.while_up(poking).await.unwrap_or_else(|_| {
                let state = self.state.read();
                let nodes = state.concerned_at(concern, |at| at == link.key);
                nodes.chain([&link.name]).cloned().collect()
            })
        };
        join_all(self.peers.links().all().into_iter().map(poke))
            .await
            .concat()
    }

    /// Has the concerned nodes here fetch their notices, and returns those that have not.
    async fn reach_nodes(&self, concern: &Concern) -> Vec<MemberName> {
        let due = self.state.read().due(concern);
        // An answer counts even if the log does not show it, as when the node had to read it afresh.
        let answered = self.poke_nodes(|state| state.unacknowledged(&due)).await;
        let state = self.state.read();
        let missed = state.unacknowledged(&due).into_iter();
        let missed = missed
            .filter(|node| !answered.contains(&node.key()))
            .map(|node| node.member.name());
        missed.chain(state.forgotten(concern)).cloned().collect()
    }

    /// Returns those that answer, and so have read all their notices.
    async fn poke_nodes(&self, behind: impl FnOnce(&State) -> Vec<&Node>) -> HashSet<Key> {
        // A revoked node is poked too, so that it learns why it is cut off.
        let mut keys = self.state.update(|state, _| state.take_expelled());
        {
            let state = self.state.read();
            let attached = behind(&state).into_iter().filter(|node| node.is_attached());
            keys.extend(attached.map(Node::key));
        }
        let poke = async |node: Key| {
            let poking = self.overlay.call_within(NODE_POKE_TIMEOUT, node, Poke);
            let answer = self
                .overlay
                .within(NODE_POKE_TIMEOUT, &[node], poking)
                .await;
            answer.ok().map(|()| node)
        };
        join_all(keys.into_iter().map(poke))
            .await
            .into_iter()
            .flatten()
            .collect()
    }

    /// Saves and passes on the changes that no caller is waiting for. `addresses` says where this
    /// supernode listens now.
    pub(crate) async fn keep_flushing(self: Arc<Self>, addresses: impl Fn() -> Vec<String>) {
        let mut was_saved = true;
        loop {
            let _ = timeout(FLUSH_INTERVAL, self.state.notice_added()).await;
            let this = self.clone();
            self.tasks.spawn("poke nodes", async move {
                this.poke_nodes(with_unread_notices).await;
            });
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
            let earlier = listing.addresses.already_checked(Checked::OnArrival)?;
            let serial = now.serial_after(earlier.serial);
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

fn with_unread_notices(state: &State) -> Vec<&Node> {
    let live = state.nodes().live();
    live.filter(|node| node.unread_until.is_some()).collect()
}
