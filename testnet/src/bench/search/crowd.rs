//! One supernode daemon, and the many nodes that it manages. Each has a key, a credential and a
//! connection of its own, and they all live in this process.

use std::fmt::Write;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::{StreamExt, TryStreamExt, stream};
use phera_net::Clock;
use phera_wire::{Error, MemberName, Result};
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::task::JoinSet;
use tokio::time::{MissedTickBehavior, interval, sleep};
use tokio_util::sync::CancellationToken;

use crate::bench::catalogue;
use crate::bench::gets::scratch_file;
use crate::bench::reader::{Credentials, Endpoint, Reader};
use crate::{Testnet, Topology};

/// Each client asks as fast as it can, so the rate limit is raised. The limiter still runs.
const TOPOLOGY: &str = r#"
supernode = [{ name = "sn1", org = "bench" }]
settings = { max_requests_per_second = 1000000 }
"#;
const AT_ONCE: usize = 4;
/// The interval that a node's daemon uses.
pub(super) const HEARTBEAT: Duration = Duration::from_secs(2);
const BEATS_AT_ONCE: u32 = 32;

/// Lets heartbeats through between turns. Thousands of nodes' heartbeats would otherwise take much
/// of this process's time, slow the baseline most, and so flatter the supernode.
#[derive(Clone)]
pub(super) struct HeartbeatGate(Arc<Semaphore>);

impl HeartbeatGate {
    pub(super) fn new() -> Self {
        Self(Arc::new(Semaphore::new(BEATS_AT_ONCE as usize)))
    }

    /// Waits for the heartbeats that are due, and holds back later ones.
    pub(super) async fn close(&self) -> Result<SemaphorePermit<'_>> {
        self.0
            .acquire_many(BEATS_AT_ONCE)
            .await
            .map_err(Error::failed)
    }
}

pub(super) fn name(node: u32) -> Result<MemberName> {
    format!("n{node}@bench").parse()
}

/// A supernode that knows every node's entries.
pub(super) struct Populated {
    pub(super) supernode: Endpoint,
    pub(super) pid: u32,
    pub(super) credentials: Vec<Credentials>,
    pub(super) took: Duration,
}

/// Fills the supernode's index. Nodes enrol, announce and disconnect a few at a time, so that none
/// has to send heartbeats meanwhile.
pub(super) async fn populate(net: &Testnet, nodes: u32, entries: u32) -> Result<Populated> {
    let (start, member) = (Instant::now(), net.supernode("sn1"));
    let headings = catalogue::attributes(0).map(|(name, _)| name).join(",");
    let mut roster = format!("name,roles,{headings}\n");
    for node in 0..nodes {
        let values = catalogue::attributes(node).map(|(_, value)| value.to_string());
        let _ = writeln!(roster, "n{node},reader,{}", values.join(","));
    }
    let imported = member.ok(["import", &scratch_file(net, "roster", roster)?])?;
    let supernode = Endpoint::of(&member)?;
    let enrol = async |node: u32| {
        net.check_not_halted()?;
        let credentials =
            Credentials::redeem(&imported["members"][node as usize]["ticket"]).await?;
        let now = Clock::default().now();
        let announce = catalogue::announcement((node, &name(node)?), &credentials, entries, now)?;
        let reader = Reader::attached(credentials, &supernode).await?;
        match reader.connection.call(announce).await?.refused.pop() {
            Some((item, error)) => Err(error.context(item)),
            None => Ok(reader.credentials),
        }
    };
    let enrolling = stream::iter(0..nodes).map(enrol).buffered(AT_ONCE);
    let credentials = enrolling.try_collect().await?;
    let pid = member.home().pid().and_then(|pid| pid.try_into().ok());
    Ok(Populated {
        pid: pid.ok_or_else(|| Error::failed("the supernode has stopped"))?,
        supernode,
        credentials,
        took: start.elapsed(),
    })
}

pub(super) fn start_supernode(net: &Testnet) -> Result<()> {
    net.up(&Topology::parse(TOPOLOGY)?)
}

/// Every node, attached and sending heartbeats.
pub(super) struct Crowd {
    pub(super) nodes: Vec<Arc<Reader>>,
    beating: JoinSet<Result<u32>>,
    stop: CancellationToken,
}

impl Crowd {
    pub(super) async fn gather(
        net: &Testnet,
        populated: &Populated,
        gate: &HeartbeatGate,
    ) -> Result<Self> {
        let (mut nodes, mut beating) = (Vec::new(), JoinSet::new());
        let stop = CancellationToken::new();
        let attach = async |credentials: &Credentials| {
            net.check_not_halted()?;
            let reader = Reader::attached(credentials.clone(), &populated.supernode).await?;
            reader.catch_up().await.map(|()| Arc::new(reader))
        };
        let mut attaching = stream::iter(&populated.credentials)
            .map(attach)
            .buffered(8 * AT_ONCE);
        while let Some(reader) = attaching.try_next().await? {
            beating.spawn(beat(reader.clone(), gate.clone(), stop.clone()));
            nodes.push(reader);
        }
        Ok(Self {
            nodes,
            beating,
            stop,
        })
    }

    /// Stops the heartbeats. Returns how often the supernode timed a node out, as it does when it
    /// is short of processor time.
    pub(super) async fn disperse(self) -> Result<u32> {
        self.stop.cancel();
        self.beating.join_all().await.into_iter().sum()
    }
}

/// Sends heartbeats, and one more when stopped, so that every timeout is counted.
async fn beat(reader: Arc<Reader>, gate: HeartbeatGate, stop: CancellationToken) -> Result<u32> {
    let mut lapses = 0;
    stop.run_until_cancelled(sleep(HEARTBEAT.mul_f64(fastrand::f64())))
        .await;
    let mut ticks = interval(HEARTBEAT);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        let is_last = stop.run_until_cancelled(ticks.tick()).await.is_none();
        let _passing = gate.0.acquire().await;
        if reader.catch_up().await.is_err() {
            lapses += 1;
            reader.attach().await?;
            reader.catch_up().await?;
        }
        if is_last {
            return Ok(lapses);
        }
    }
}
