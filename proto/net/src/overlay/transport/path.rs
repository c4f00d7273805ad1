//! Reaching a member at one address, a step at a time. Each step has a wait of its own, and a
//! failure names its step.

use std::fmt::{self, Display, Formatter};
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::FutureExt;
use futures::future::select_ok;
use phera_wire::Key;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use super::handshake::{Established, Handshake};
use super::line::LineMonitor;
use super::names::Names;
use super::socket::{self, Socket};
use super::{outer_tls, tunnel, websocket};
use crate::disk::Proxy;
use crate::disk::address::{Endpoint, Host};
use crate::overlay::distance::Distance;
use crate::runtime::no_answer;

/// Enough for the system to give up on two nameservers, twice each.
const LOOKUP_SECONDS: u32 = 30;
/// This much of a name's first lookup counts as progress, so that callers wait out a dead
/// nameserver. They do not wait for a machine that has none alive.
const AWAITED_LOOKUP_SECONDS: u32 = 6;
/// Enough to send the first packet three times.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const STEP_TIMEOUT: Duration = Duration::from_secs(8);
/// The proxy may have to look the name up, and connect.
const TUNNEL_TIMEOUT: Duration = Duration::from_secs(20);
/// The head start of each of a name's addresses over the next.
const STAGGER: Duration = Duration::from_millis(100);
const MAX_IPS: usize = 8;

/// The steps on the way to a member, in their order.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Step {
    Name,
    Route,
    Proxy,
    Tls,
    Identity,
    Clock,
}

impl Display for Step {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Name => "name",
            Self::Route => "route",
            Self::Proxy => "proxy",
            Self::Tls => "TLS",
            Self::Identity => "identity",
            Self::Clock => "clock",
        })
    }
}

#[derive(Clone, Debug)]
pub(crate) struct PathError {
    pub(crate) step: Step,
    pub(crate) cause: String,
}

impl PathError {
    /// The right key answered, and then did not behave as a member does.
    pub(crate) fn of_member(error: phera_wire::Error) -> Self {
        Step::Identity.failed(error)
    }
}

impl Step {
    pub(crate) fn failed(self, cause: impl Display) -> PathError {
        let cause = cause.to_string();
        PathError { step: self, cause }
    }
}

/// One attempt on one member. Several addresses may be tried in it at once.
pub(super) struct Attempt<'a> {
    pub(super) handshake: &'a Handshake,
    pub(super) names: &'a Names,
    /// Whose key must answer, if that is known.
    pub(super) peer: Option<Key>,
    pub(super) distance: Arc<Distance>,
    /// Told of each step, so that callers wait for an attempt that is getting somewhere.
    pub(super) steps: &'a watch::Sender<()>,
}

impl Attempt<'_> {
    pub(super) async fn reach(
        &self,
        endpoint: &Endpoint,
        proxy: Option<&Proxy>,
    ) -> Result<Established, PathError> {
        let line = LineMonitor::new(Instant::now());
        let mut socket = match proxy {
            Some(proxy) => self.tunnel(proxy, endpoint, &line).await?,
            None => self.connect(&endpoint.host, endpoint.port, &line).await?,
        };
        if let Some(websocket) = &endpoint.websocket {
            if websocket.has_tls {
                let host = endpoint.host.to_string();
                socket = self.step(Step::Tls, outer_tls::open(socket, &host)).await?;
            }
            let host = endpoint.host_header();
            let opening = websocket::open(socket, &host, &websocket.path);
            socket = self
                .step(Step::Identity, opening)
                .await?
                .map_err(|status| {
                    Step::Proxy.failed(format_args!(
                        "the web server there does not pass a WebSocket on (HTTP {status})"
                    ))
                })?;
        }
        let meeting = self.handshake.begin(socket, line);
        let established = self.step(Step::Identity, meeting).await.map_err(|error| {
            Step::Identity.failed(format_args!("no member answers there: {}", error.cause))
        })?;
        match self.peer.is_none_or(|peer| peer.peer_id() == established.0) {
            true => Ok(established),
            false => Err(Step::Identity.failed("another member answers there")),
        }
    }

    async fn step<T>(
        &self,
        step: Step,
        work: impl Future<Output = Result<T, impl Display>>,
    ) -> Result<T, PathError> {
        self.step_within(STEP_TIMEOUT, step, work).await
    }

    async fn step_within<T>(
        &self,
        patience: Duration,
        step: Step,
        work: impl Future<Output = Result<T, impl Display>>,
    ) -> Result<T, PathError> {
        let patience = self.distance.stretch(patience);
        let outcome = timeout(patience, work).await;
        let done = outcome
            .map_err(|_| step.failed(no_answer(patience)))?
            .map_err(|error| step.failed(error))?;
        self.steps.send_replace(());
        Ok(done)
    }

    async fn tunnel(
        &self,
        proxy: &Proxy,
        to: &Endpoint,
        line: &Arc<LineMonitor>,
    ) -> Result<Socket, PathError> {
        let failed = |what: String| Step::Proxy.failed(format_args!("the proxy {proxy} {what}"));
        let connected = self.connect(&proxy.host, proxy.port, line).await;
        let mut socket =
            connected.map_err(|it| failed(format!("is out of reach: {}", it.cause)))?;
        let (target, asked) = (to.authority(), Instant::now());
        let opening = timeout(TUNNEL_TIMEOUT, tunnel::open(&mut socket, proxy, &target)).await;
        let opened = opening.unwrap_or_else(|_| Err(format!("does not reach {target} in time")));
        opened.map_err(failed)?;
        self.distance.note_at_least(asked.elapsed());
        self.steps.send_replace(());
        Ok(socket)
    }

    async fn connect(
        &self,
        host: &Host,
        port: u16,
        line: &Arc<LineMonitor>,
    ) -> Result<Socket, PathError> {
        let connect = async |(turn, ip): (u32, IpAddr)| {
            if turn > 0 {
                sleep(STAGGER * turn).await;
            }
            let asked = Instant::now();
            let stream = TcpStream::connect(SocketAddr::new(ip, port)).await?;
            Ok::<_, std::io::Error>((stream, asked.elapsed()))
        };
        let ips = (0..).zip(self.ips_of(host).await?);
        let connecting = select_ok(ips.map(|ip| connect(ip).boxed())).map(|it| it.map(|it| it.0));
        let connecting = self.step_within(CONNECT_TIMEOUT, Step::Route, connecting);
        let (stream, round_trip) = connecting.await?;
        self.distance.note_at_least(round_trip);
        Ok(socket::tcp(libp2p::tcp::tokio::TcpStream(stream), line))
    }

    /// At least one.
    async fn ips_of(&self, host: &Host) -> Result<Vec<IpAddr>, PathError> {
        let (name, family) = match host {
            Host::Ip(ip) => return Ok(vec![*ip]),
            Host::Name(name, family) => (name, family),
        };
        let waiting = async {
            for second in 0..LOOKUP_SECONDS {
                if second < AWAITED_LOOKUP_SECONDS && self.names.is_new(name) {
                    self.steps.send_replace(());
                }
                sleep(Duration::from_secs(1)).await;
            }
        };
        let found = tokio::select! {
            found = self.names.look_up(name) => found,
            () = waiting => Err("no nameserver answers".into()),
        };
        let failed =
            |cause: &str| Step::Name.failed(format_args!("cannot look {name} up: {cause}"));
        let mut ips = found.map_err(|cause| failed(&cause))?;
        self.steps.send_replace(());
        ips.retain(|ip| family.includes(*ip));
        ips.truncate(MAX_IPS);
        match ips.is_empty() {
            true => Err(failed("it has no address of that kind")),
            false => Ok(ips),
        }
    }
}
