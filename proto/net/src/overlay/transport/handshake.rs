//! Turning a socket of any kind into a connection to the holder of a key.

use std::collections::HashMap;
use std::io;
use std::sync::{Arc, Weak};
use std::time::Instant;

use libp2p::PeerId;
use libp2p::core::muxing::StreamMuxerBox;
use libp2p::core::upgrade::{InboundConnectionUpgrade, OutboundConnectionUpgrade, UpgradeInfo};
use libp2p::yamux;
use multistream_select::{Version, dialer_select_proto, listener_select_proto};
use parking_lot::Mutex;
use phera_wire::{Identity, Key, Result};

use super::line::LineMonitor;
use super::muxer::Muxer;
use super::socket::{Gate, Socket};
use crate::overlay::distance::Distances;
use crate::overlay::tls::Tls;

pub(in crate::overlay) type Established = (PeerId, StreamMuxerBox);

#[derive(Clone)]
pub(in crate::overlay) struct Handshake {
    tls: Tls,
    distances: Distances,
    lines: Arc<Mutex<OpenLines>>,
}

#[derive(Default)]
struct OpenLines {
    by_peer: HashMap<Key, Vec<Weak<LineMonitor>>>,
    /// How many peers had a line when the closed ones were last cleared out.
    in_use: usize,
}

impl Handshake {
    pub(in crate::overlay) fn new(identity: &Identity, distances: Distances) -> Result<Self> {
        Ok(Self {
            tls: Tls::new(identity)?,
            distances,
            lines: Arc::default(),
        })
    }

    pub(super) async fn begin(
        &self,
        socket: Socket,
        line: Arc<LineMonitor>,
    ) -> io::Result<Established> {
        let (tls, muxing) = (self.tls.clone(), yamux::Config::default());
        // Sending the first flight along with its protocol's name saves a round trip.
        let (name, socket) =
            dialer_select_proto(socket, tls.protocol_info(), Version::V1Lazy).await?;
        let (peer, buffered) = tls.upgrade_outbound(socket, name).await?;
        let (socket, asked) = (gated(buffered, &line), Instant::now());
        let (name, socket) =
            dialer_select_proto(socket, muxing.protocol_info(), Version::V1).await?;
        let muxer = muxing.upgrade_outbound(Box::new(socket) as Socket, name);
        self.finish(peer, muxer.await?, line, asked)
    }

    pub(super) async fn answer(
        &self,
        socket: Socket,
        line: Arc<LineMonitor>,
    ) -> io::Result<Established> {
        let (tls, muxing) = (self.tls.clone(), yamux::Config::default());
        let (name, socket) = listener_select_proto(socket, tls.protocol_info()).await?;
        let asked = Instant::now();
        let (peer, buffered) = tls.upgrade_inbound(socket, name).await?;
        let socket = gated(buffered, &line);
        let (name, socket) = listener_select_proto(socket, muxing.protocol_info()).await?;
        let muxer = muxing.upgrade_inbound(Box::new(socket) as Socket, name);
        self.finish(peer, muxer.await?, line, asked)
    }

    /// One round trip has passed since `asked`.
    fn finish(
        &self,
        peer: PeerId,
        muxer: yamux::Muxer<Socket>,
        line: Arc<LineMonitor>,
        asked: Instant,
    ) -> io::Result<Established> {
        let key = Key::from_peer_id(peer).ok_or(io::ErrorKind::InvalidData)?;
        let distance = self.distances.to(key);
        distance.note_round_trip(asked.elapsed());
        line.lead_to(distance);

        let OpenLines { by_peer, in_use } = &mut *self.lines.lock();
        if by_peer.len() > 2 * *in_use + 64 {
            by_peer.retain(|_, lines| lines.iter().any(|line| line.strong_count() > 0));
            *in_use = by_peer.len();
        }
        // A peer that connects again has often lost its earlier connections, unknown to this end.
        let earlier = by_peer.entry(key).or_default();
        earlier.retain(|line| line.upgrade().inspect(|line| line.suspect()).is_some());
        earlier.push(Arc::downgrade(&line));
        Ok((peer, StreamMuxerBox::new(Muxer::new(muxer, line))))
    }

    /// Probes the connections to `peer`, or to everyone, and so drops those that are dead.
    pub(in crate::overlay) fn suspect(&self, peer: Option<Key>) {
        let OpenLines { by_peer, .. } = &*self.lines.lock();
        let suspect = |lines: &Vec<Weak<LineMonitor>>| {
            let open = lines.iter().filter_map(Weak::upgrade);
            open.for_each(|line| line.suspect());
        };
        match peer {
            Some(peer) => by_peer.get(&peer).into_iter().for_each(suspect),
            None => by_peer.values().for_each(suspect),
        }
    }
}

fn gated<T>(buffered: T, line: &Arc<LineMonitor>) -> Gate<T> {
    let line = line.clone();
    Gate { buffered, line }
}
