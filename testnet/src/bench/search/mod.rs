//! `bench search`: searches and grants at a full supernode and at one a tenth of its size, beside
//! empty requests on the same stack.

mod bare;
mod crowd;
mod round;

use std::fmt;
use std::time::{Duration, Instant};

use futures::future::try_join_all;
use phera_net::daemon::block_on;
use phera_net::terminal::{note, table};
use phera_wire::{Error, Identity, Result};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use serde::Serialize;

use self::bare::Bare;
use self::crowd::{Crowd, HEARTBEAT, HeartbeatGate, Populated};
use self::round::{RequestKind, Round, Samples, processor_time};
use super::catalogue::{HITS, NODES_A_STUDY, multiple_of};
use super::gets::peak_mib;
use super::reader::Connection;
use super::samples::Latency;
use crate::Testnet;

const FULL: usize = 0;
const TENTH: usize = 1;
const TURNS: [(RequestKind, usize); 7] = [
    (RequestKind::Empty, FULL),
    (RequestKind::EmptyAndVerifying, FULL),
    (RequestKind::Search, FULL),
    (RequestKind::Search, TENTH),
    (RequestKind::EmptyAndSigning, FULL),
    (RequestKind::Grant, FULL),
    (RequestKind::Grant, TENTH),
];

#[derive(clap::Args, Debug)]
pub(crate) struct SearchArgs {
    /// How many nodes the larger supernode manages, each with policies of its own
    #[arg(long, default_value_t = 5000, value_parser = multiple_of::<{ 10 * NODES_A_STUDY }>)]
    nodes: u32,
    /// How many entries each node has
    #[arg(long, default_value_t = 200, value_parser = clap::value_parser!(u32).range(1..=1000))]
    entries: u32,
    /// How many of the nodes ask at once
    #[arg(long, default_value_t = 32, value_parser = clap::value_parser!(u32).range(1..=128))]
    clients: u32,
    /// How many turns each kind of request gets
    #[arg(long, default_value_t = 8, value_parser = clap::value_parser!(u32).range(1..=1000))]
    rounds: u32,
    /// How long a turn lasts
    #[arg(long, default_value_t = 1000, value_parser = clap::value_parser!(u64).range(1..=2000))]
    turn_ms: u64,
}

#[derive(Debug, Serialize)]
pub(crate) struct SearchReport {
    clients: u32,
    hits: usize,
    supernodes: Vec<Supernode>,
    requests: Vec<Measured>,
}

#[derive(Debug, Serialize)]
struct Supernode {
    nodes: u32,
    entries: u32,
    stocking_s: f64,
    peak_mib: f64,
    /// The share of a core that it uses for heartbeats and housekeeping.
    idle_load: f64,
    lapses: u32,
}

#[derive(Debug, Serialize)]
struct Measured {
    kind: RequestKind,
    /// Absent for the bare stack.
    nodes: Option<u32>,
    count: usize,
    short: u32,
    per_s: f64,
    #[serde(flatten)]
    latency: Latency,
    /// The server's processor time for each.
    processor_us: f64,
}

/// A supernode under test, with its nodes.
struct Testbed {
    nodes: u32,
    entries: u32,
    populated: Populated,
    crowd: Crowd,
}

pub(super) fn run(full: &Testnet, args: &SearchArgs) -> Result<SearchReport> {
    allow_connections(args.nodes)?;
    let tenth = Testnet::temporary(&std::env::current_exe().map_err(Error::failed)?)?;
    let nets = [(full, args.nodes), (&tenth, args.nodes / 10)];
    let mut populations = Vec::new();
    for (net, nodes) in nets {
        note(format_args!(
            "stocking a supernode with {nodes} nodes' entries"
        ));
        crowd::start_supernode(net)?;
        populations.push(block_on(crowd::populate(net, nodes, args.entries))?);
    }
    let bare = Bare::start(populations[FULL].credentials[0].network)?;
    block_on(async {
        let (mut testbeds, gate) = (Vec::new(), HeartbeatGate::new());
        for ((_, nodes), populated) in nets.into_iter().zip(populations) {
            testbeds.push(Testbed {
                nodes,
                entries: args.entries,
                crowd: Crowd::gather(full, &populated, &gate).await?,
                populated,
            });
        }
        let open = async |_| Connection::open(&Identity::generate(), &bare.endpoint).await;
        let connections = try_join_all((0..args.clients).map(open)).await?;
        note("measuring");
        measure(full, args, testbeds, &connections, &gate).await
    })
}

fn allow_connections(nodes: u32) -> Result<()> {
    let (files, needed) = (
        getrlimit(Resource::Nofile),
        u64::from(nodes) * 11 / 10 + 500,
    );
    if nodes > 10_000 || files.maximum.is_some_and(|most| most < needed) {
        return Err(Error::bad_input(format_args!(
            "a supernode manages 10000 nodes at most, and these need {needed} open files; lower \
             --nodes, or raise `ulimit -Hn`"
        )));
    }
    let raised = Rlimit {
        current: files.maximum,
        ..files
    };
    setrlimit(Resource::Nofile, raised).map_err(Error::failed)
}

/// The kinds take turns, so that a change in the machine's load falls on all of them.
async fn measure(
    net: &Testnet,
    args: &SearchArgs,
    testbeds: Vec<Testbed>,
    connections: &[Connection],
    gate: &HeartbeatGate,
) -> Result<SearchReport> {
    let (length, mut rng) = (
        Duration::from_millis(args.turn_ms),
        fastrand::Rng::with_seed(1),
    );
    let mut all_samples = TURNS.map(|_| Samples::default());
    let used = || [FULL, TENTH].map(|at| processor_time(testbeds[at].populated.pid).as_secs_f64());
    let (before, start) = (used(), Instant::now());
    tokio::time::sleep(HEARTBEAT.min(length * args.rounds) * 2).await;
    let (after, idle_s) = (used(), start.elapsed().as_secs_f64());
    let idle_loads = [FULL, TENTH].map(|at| (after[at] - before[at]) / idle_s);
    for _ in 0..args.rounds {
        for ((kind, at), samples) in TURNS.into_iter().zip(&mut all_samples) {
            net.check_not_halted()?;
            let round = Round {
                kind,
                testbed: &testbeds[at],
                connections,
                gate,
                length,
            };
            round.play(&mut rng, samples).await?;
        }
    }
    let requests = TURNS
        .into_iter()
        .zip(all_samples)
        .map(|((kind, at), samples)| {
            let is_real = matches!(kind, RequestKind::Search | RequestKind::Grant);
            let (count, wall) = (samples.millis.len(), samples.wall.as_secs_f64());
            Measured {
                kind,
                nodes: is_real.then_some(testbeds[at].nodes),
                count,
                short: samples.short,
                per_s: count as f64 / wall,
                latency: Latency::of(samples.millis),
                processor_us: samples.processor.as_secs_f64() * 1e6 / count as f64,
            }
        });
    let requests = requests.collect();
    let mut supernodes = Vec::new();
    for (testbed, idle_load) in testbeds.into_iter().zip(idle_loads) {
        let peak_mib = peak_mib(testbed.populated.pid);
        supernodes.push(Supernode {
            nodes: testbed.nodes,
            entries: testbed.nodes * testbed.entries,
            stocking_s: testbed.populated.took.as_secs_f64(),
            peak_mib: peak_mib.ok_or_else(|| Error::failed("the supernode has stopped"))?,
            idle_load,
            lapses: testbed.crowd.disperse().await?,
        });
    }
    Ok(SearchReport {
        clients: args.clients,
        hits: HITS,
        supernodes,
        requests,
    })
}

impl fmt::Display for SearchReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let supernodes = self.supernodes.iter().map(|it| {
            [
                it.nodes.to_string(),
                it.entries.to_string(),
                format!("{:.0} s", it.stocking_s),
                format!("{:.0} MiB", it.peak_mib),
                format!("{:.2}", it.idle_load),
                it.lapses.to_string(),
            ]
        });
        let heading = [
            "NODES",
            "ENTRIES",
            "STOCKING",
            "PEAK MEMORY",
            "CORES WHEN IDLE",
            "LAPSES",
        ];
        table(f, heading, supernodes)?;
        writeln!(
            f,
            "\nWith {} clients, and {} hits a search",
            self.clients, self.hits
        )?;
        let requests = self.requests.iter().map(|it| {
            let name = match it.kind {
                RequestKind::Empty => "empty",
                RequestKind::EmptyAndSigning => "empty, and signing",
                RequestKind::EmptyAndVerifying => "empty, and verifying",
                RequestKind::Search => "search",
                RequestKind::Grant => "grant",
            };
            [
                name.into(),
                it.nodes.map(|nodes| nodes.to_string()).unwrap_or_default(),
                format!("{:.0}", it.per_s),
                format!("{:.1} ms", it.latency.p50_ms),
                format!("{:.1} ms", it.latency.p99_ms),
                format!("{:.0} µs", it.processor_us),
                it.short.to_string(),
            ]
        });
        let heading = [
            "REQUEST",
            "NODES",
            "A SECOND",
            "P50",
            "P99",
            "PROCESSOR",
            "SHORT",
        ];
        table(f, heading, requests)?;
        if let [empty, _, search, small, signing, grant, _] = &self.requests[..] {
            write!(
                f,
                "\nSearches come at {:.2} of the rate of empty requests, and grants at {:.2} of \
                 those with signing.\nTen times the size takes {:.2} times as long to search.",
                search.per_s / empty.per_s,
                grant.per_s / signing.per_s,
                small.per_s / search.per_s
            )?;
        }
        Ok(())
    }
}
