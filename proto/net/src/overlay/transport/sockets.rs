//! The transport under the swarm: listeners of each kind, relayed circuits and punched holes. Other
//! dials are made by the dialler, and handed over here once they are whole.

use std::collections::HashMap;
use std::io;
use std::net::Ipv4Addr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use futures::future::BoxFuture;
use futures::{FutureExt, TryFutureExt};
use libp2p::core::transport::{DialOpts, ListenerId, TransportError, TransportEvent};
use libp2p::core::{Endpoint as Side, Transport};
use libp2p::{Multiaddr, relay, tcp};
use parking_lot::Mutex;
use tokio::time::timeout;

use super::handshake::{Established, Handshake};
use super::line::LineMonitor;
use super::outer_tls::Certificate;
use super::socket::{self, Socket};
use super::websocket;
use crate::disk::address::{Endpoint, Host, WebSocket};

/// For a whole handshake: six round trips of two seconds, and some loss.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(20);
const PUNCH_TIMEOUT: Duration = Duration::from_secs(8);

/// A connection for the swarm to take in place of its next dial.
pub(in crate::overlay) type Handover = Arc<Mutex<Option<Established>>>;

type Establishing = BoxFuture<'static, io::Result<Established>>;

pub(super) struct Sockets {
    pub(super) tcp: tcp::tokio::Transport,
    pub(super) relayed: relay::client::Transport,
    pub(super) handshake: Handshake,
    pub(super) handover: Handover,
    /// Present if any listener has TLS around its WebSocket.
    pub(super) certificate: Option<Arc<Certificate>>,
    pub(super) websockets: HashMap<ListenerId, WebSocket>,
    /// False if every connection must go through a proxy.
    pub(super) may_dial: bool,
}

impl Sockets {
    fn establish(
        &self,
        side: Side,
        open: impl FnOnce(Arc<LineMonitor>) -> BoxFuture<'static, io::Result<Socket>>,
    ) -> Establishing {
        let (handshake, line) = (self.handshake.clone(), LineMonitor::new(Instant::now()));
        let opening = open(line.clone());
        let upgrading = async move {
            match side {
                Side::Dialer => handshake.begin(opening.await?, line).await,
                Side::Listener => handshake.answer(opening.await?, line).await,
            }
        };
        async { timeout(HANDSHAKE_TIMEOUT, upgrading).await? }.boxed()
    }

    fn establish_circuit<F, E>(&self, side: Side, circuit: F) -> Establishing
    where
        F: Future<Output = Result<relay::client::Connection, E>> + Send + 'static,
        E: std::error::Error + Send + Sync + 'static,
    {
        self.establish(side, |line| {
            let observed = circuit.map_ok(move |circuit| socket::circuit(circuit, &line));
            observed.map_err(io::Error::other).boxed()
        })
    }

    fn accept(
        &self,
        listener: ListenerId,
        stream: impl Future<Output = io::Result<tcp::tokio::TcpStream>> + Send + 'static,
    ) -> Establishing {
        let has_tls = self.websockets.get(&listener).map(|it| it.has_tls);
        let certificate = self.certificate.clone().filter(|_| has_tls == Some(true));
        self.establish(Side::Listener, |line| {
            let accepting = async move {
                let mut socket = socket::tcp(stream.await?, &line);
                if let Some(certificate) = certificate {
                    socket = certificate.accept(socket).await?;
                }
                match has_tls {
                    Some(_) => websocket::accept(socket).await,
                    None => Ok(socket),
                }
            };
            accepting.boxed()
        })
    }

    /// An address of a listener's TCP socket, with what runs over it.
    fn complete(&self, listener: ListenerId, address: &mut Multiaddr) {
        if let Some(mut endpoint) = Endpoint::of(address) {
            endpoint.websocket = self.websockets.get(&listener).cloned();
            *address = endpoint.multiaddr();
        }
    }

    /// Whoever connects to a plain WebSocket is a reverse proxy. Its address is not the peer's, and
    /// must not be passed on as the peer's.
    fn hide_reverse_proxy(&self, listener: ListenerId, remote: &mut Multiaddr) {
        if self.websockets.get(&listener).is_some_and(|it| !it.has_tls) {
            *remote = Endpoint::tcp(Host::Ip(Ipv4Addr::UNSPECIFIED.into()), 0).multiaddr();
        }
    }
}

impl Transport for Sockets {
    type Output = Established;
    type Error = io::Error;
    type ListenerUpgrade = Establishing;
    type Dial = Establishing;

    fn listen_on(
        &mut self,
        id: ListenerId,
        address: Multiaddr,
    ) -> Result<(), TransportError<io::Error>> {
        let Some(mut endpoint) = Endpoint::of(&address) else {
            let listening = self.relayed.listen_on(id, address);
            return listening.map_err(|error| error.map(io::Error::other));
        };
        self.websockets
            .extend(endpoint.websocket.take().map(|it| (id, it)));
        self.tcp.listen_on(id, endpoint.multiaddr())
    }

    fn remove_listener(&mut self, id: ListenerId) -> bool {
        self.relayed.remove_listener(id) || self.tcp.remove_listener(id)
    }

    fn dial(
        &mut self,
        address: Multiaddr,
        options: DialOpts,
    ) -> Result<Establishing, TransportError<io::Error>> {
        if let Some(established) = self.handover.lock().take() {
            return Ok(std::future::ready(Ok(established)).boxed());
        }
        let address = match self.relayed.dial(address, options) {
            Ok(circuit) => return Ok(self.establish_circuit(options.role, circuit)),
            Err(TransportError::MultiaddrNotSupported(address)) if self.may_dial => address,
            Err(error) => return Err(error.map(io::Error::other)),
        };
        let connecting = self.tcp.dial(address, options)?;
        Ok(self.establish(options.role, |line| {
            let connecting = async move {
                let stream = timeout(PUNCH_TIMEOUT, connecting).await??;
                Ok(socket::tcp(stream, &line))
            };
            connecting.boxed()
        }))
    }

    fn poll(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<TransportEvent<Establishing, io::Error>> {
        if let Poll::Ready(event) = Pin::new(&mut self.relayed).poll(context) {
            let event = event.map_upgrade(|it| self.establish_circuit(Side::Listener, it));
            return Poll::Ready(event.map_err(io::Error::other));
        }
        let mut event = ready!(Pin::new(&mut self.tcp).poll(context));
        let id = match &mut event {
            TransportEvent::NewAddress {
                listener_id,
                listen_addr,
            }
            | TransportEvent::AddressExpired {
                listener_id,
                listen_addr,
            } => {
                self.complete(*listener_id, listen_addr);
                *listener_id
            }
            TransportEvent::Incoming {
                listener_id,
                send_back_addr,
                ..
            } => {
                self.hide_reverse_proxy(*listener_id, send_back_addr);
                *listener_id
            }
            TransportEvent::ListenerClosed { listener_id, .. }
            | TransportEvent::ListenerError { listener_id, .. } => *listener_id,
        };
        Poll::Ready(event.map_upgrade(|stream| self.accept(id, stream)))
    }
}
