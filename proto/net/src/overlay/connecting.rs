//! Making sure of a connection to a peer: directly if that works, and else through its relay.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use futures::future::{BoxFuture, Shared, select_ok};
use libp2p::multiaddr::Protocol;
use parking_lot::Mutex;
use phera_wire::{Error, Key, Result};
use tokio::sync::watch;
use tokio::time::timeout;

use super::driver::Command;
use super::transport::{Dialler, PathError, Reached};
use super::{Overlay, address, progress};
use crate::disk::Proxy;
use crate::disk::address::{Endpoint, first_hop};

/// How long direct addresses are tried alone, before relayed ones join them.
const DIRECT_HEAD_START: Duration = Duration::from_secs(1);
const MOST_TRIED: usize = 32;

pub(super) struct Dials {
    dialler: Dialler,
    /// A dial goes on when its callers stop waiting, and later callers join it. So a slow one
    /// still ends in a connection.
    running: Mutex<HashMap<(Key, Vec<Endpoint>), Running>>,
    /// Tried besides the addresses that a caller gives.
    extra: Mutex<HashMap<Key, Vec<Endpoint>>>,
}

type Running = (Shared<BoxFuture<'static, Result<()>>>, watch::Receiver<()>);

impl Dials {
    pub(super) fn new(dialler: Dialler) -> Arc<Self> {
        Arc::new(Self {
            dialler,
            running: Mutex::default(),
            extra: Mutex::default(),
        })
    }
}

impl Overlay {
    /// Makes sure of a connection to the holder of `peer`, preferring a direct one. Each step of a
    /// dial has a wait of its own, so this always ends.
    pub async fn connect(&self, peer: Key, addresses: &[String]) -> Result<()> {
        if self.is_connected(peer) {
            return Ok(());
        }
        let addresses = &addresses[..addresses.len().min(MOST_TRIED)];
        // The first release gives out loopback along with the rest.
        let has_loopback = addresses.iter().any(|it| address::is_loopback(it));
        let skips_loopback = has_loopback && !address::is_local(addresses);
        let hops = addresses
            .iter()
            .filter_map(|text| first_hop(&text.parse().ok()?))
            .filter(|(endpoint, _)| !endpoint.is_wildcard())
            .filter(|(endpoint, _)| !(skips_loopback && endpoint.host.is_loopback()));
        let (mut direct, mut relay, mut at_relay) = (Vec::new(), None, Vec::new());
        for (endpoint, through) in hops {
            match through {
                None => direct.push(endpoint),
                Some(id) if *relay.get_or_insert(id) == id => at_relay.push(endpoint),
                Some(_) => {}
            }
        }
        let Some(relay) = relay.and_then(Key::from_peer_id) else {
            return self.dial(peer, direct).await;
        };
        let relayed = self.dial_through(peer, relay, at_relay).boxed();
        if direct.is_empty() {
            return relayed.await;
        }
        let mut direct = self.dial(peer, direct).boxed();
        match timeout(DIRECT_HEAD_START, &mut direct).await {
            Ok(Ok(())) => Ok(()),
            Ok(Err(error)) => relayed.await.map_err(|_| error),
            Err(_) => select_ok([direct, relayed]).await.map(drop),
        }
    }

    /// Has [`Self::connect`] try these addresses of `peer` too, in place of any set earlier.
    pub fn set_extra_addresses(&self, peer: Key, addresses: &[String]) {
        let endpoints = addresses.iter().filter_map(|text| Endpoint::parse(text));
        self.dials.extra.lock().insert(peer, endpoints.collect());
    }

    /// Connects at one address, to whichever member is there.
    pub(crate) async fn connect_at(
        &self,
        expected: Option<Key>,
        endpoint: Endpoint,
    ) -> Result<(Key, Option<Proxy>), PathError> {
        let (endpoints, steps) = ([endpoint], watch::Sender::new(()));
        let reaching = self.dials.dialler.reach(expected, &endpoints, &steps);
        let reached = reaching.await.map_err(|(_, error)| error)?;
        let through = reached.through.clone();
        let key = self.adopt(reached).await.map_err(PathError::of_member)?;
        Ok((key, through))
    }

    /// Which member answers at `address`. No connection is kept.
    pub async fn member_at(&self, address: &str) -> Result<Key> {
        address::dialable(address)?;
        let endpoints = Vec::from_iter(Endpoint::parse(address));
        let steps = watch::Sender::new(());
        let reached = self.dials.dialler.reach(None, &endpoints, &steps).await;
        key_of(&reached.map_err(explain)?)
    }

    async fn dial(&self, peer: Key, mut endpoints: Vec<Endpoint>) -> Result<()> {
        for extra in self.dials.extra.lock().get(&peer).into_iter().flatten() {
            endpoints.extend((!endpoints.contains(extra)).then(|| extra.clone()));
        }
        let (mut outcome, mut steps) = {
            let mut running = self.dials.running.lock();
            let entry = running.entry((peer, endpoints.clone()));
            entry
                .or_insert_with(|| self.begin_dial(peer, endpoints))
                .clone()
        };
        progress::note_peer(&self.distances.to(peer));
        steps.mark_unchanged();
        loop {
            tokio::select! {
                biased;
                Ok(()) = steps.changed() => progress::note_step(),
                outcome = &mut outcome => return outcome,
            }
        }
    }

    fn begin_dial(&self, peer: Key, endpoints: Vec<Endpoint>) -> Running {
        let (this, (steps, watched)) = (self.clone(), watch::channel(()));
        let task = tokio::spawn(async move {
            let outcome = match this
                .dials
                .dialler
                .reach(Some(peer), &endpoints, &steps)
                .await
            {
                Ok(reached) => this.adopt(reached).await.map(drop),
                Err(unreached) => Err(explain(unreached)),
            };
            this.dials.running.lock().remove(&(peer, endpoints));
            outcome
        });
        let outcome = task.map(|it| it.unwrap_or_else(|error| Err(Error::unavailable(error))));
        (outcome.boxed().shared(), watched)
    }

    async fn adopt(&self, reached: Reached) -> Result<Key> {
        let key = key_of(&reached)?;
        self.command(|done| Command::Adopt {
            address: reached.at.multiaddr(),
            connection: reached.connection,
            done,
        })
        .await
        .map(|()| key)
    }

    /// libp2p would try only one of the relay's addresses, and no proxy. So the relay is connected
    /// to first.
    async fn dial_through(&self, peer: Key, relay: Key, at_relay: Vec<Endpoint>) -> Result<()> {
        let circuit = at_relay
            .first()
            .map(Endpoint::multiaddr)
            .unwrap_or_else(libp2p::Multiaddr::empty);
        let circuit = circuit
            .with(Protocol::P2p(relay.peer_id()))
            .with(Protocol::P2pCircuit);
        if !self.is_connected(relay) {
            self.dial(relay, at_relay).await?;
        }
        let peer = peer.peer_id();
        self.command(|done| Command::DialCircuit {
            peer,
            circuit,
            done,
        })
        .await
    }
}

fn key_of(reached: &Reached) -> Result<Key> {
    Key::from_peer_id(reached.connection.0).ok_or_else(|| Error::failed("members use Ed25519 keys"))
}

fn explain((at, error): (Option<Endpoint>, PathError)) -> Error {
    match at {
        Some(at) => Error::unavailable(format_args!("{at}: {}", error.cause)),
        None => Error::unavailable(error.cause),
    }
}
