//! `bench scale`: searches and gets among many real processes, at rest and as nodes come and go.

mod probe;

use std::fmt::{self, Write};
use std::time::Instant;

use fastrand::Rng;
use parking_lot::Mutex;
use phera_net::terminal::{note, table};
use phera_wire::{Error, Result};
use serde::Serialize;

use self::probe::{Census, Phase, Probe};
use super::gets::{peak_mib, scratch_file};
use crate::launch::{add_node, in_parallel};
use crate::{Member, Testnet, Topology};

const ITEM_BYTES: usize = 64 << 10;

#[derive(clap::Args, Debug)]
pub(crate) struct ScaleArgs {
    /// How many nodes run at a time, each a process with one item
    #[arg(long, default_value_t = 200, value_parser = clap::value_parser!(u32).range(6..=1000))]
    nodes: u32,
    /// How many supernodes they are spread over
    #[arg(long, default_value_t = 8, value_parser = clap::value_parser!(u32).range(1..=32))]
    supernodes: u32,
    /// How many nodes leave, each followed by a new one
    #[arg(long, default_value_t = 60, value_parser = clap::value_parser!(u32).range(..=10_000))]
    turnover: u32,
    /// The fewest searches, and gets, in each phase
    #[arg(long, default_value_t = 300, value_parser = clap::value_parser!(u32).range(1..))]
    requests: u32,
    /// Fixes the choices of who leaves and who asks, as far as real timing lets it
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

#[derive(Debug, Serialize)]
pub(crate) struct ScaleReport {
    nodes: u32,
    supernodes: u32,
    turnover: u32,
    turnover_s: f64,
    largest_node_mib: f64,
    largest_supernode_mib: f64,
    at_rest: Phase,
    in_turnover: Phase,
}

fn name(node: u32) -> String {
    format!("n{node}")
}

/// Only members of its owner's side may see an item.
fn side(node: u32) -> u32 {
    node % 3
}

fn item(node: u32, supernodes: u32) -> String {
    format!("n{node}@o{}/survey.bin", node % supernodes)
}

fn content(node: u32) -> Vec<u8> {
    let mut bytes = vec![0; ITEM_BYTES];
    Rng::with_seed(node.into()).fill(&mut bytes);
    bytes
}

/// Each supernode has an organisation of its own, and the first three vote.
fn topology(nodes: u32, supernodes: u32) -> Result<Topology> {
    let mut text = String::new();
    for at in 0..supernodes {
        let voter = at < 3 && supernodes >= 3;
        let _ = writeln!(
            text,
            "[[supernode]]\nname = 'sn{at}'\norg = 'o{at}'\nvoter = {voter}"
        );
    }
    for node in 0..nodes {
        let (name, org, side) = (name(node), node % supernodes, side(node));
        let _ = writeln!(
            text,
            "[[node]]\nname = '{name}'\norg = 'o{org}'\nattrs.side = {side}"
        );
    }
    Topology::parse(&text)
}

fn publish(net: &Testnet, node: u32) -> Result<()> {
    let policy = format!(
        "access {{ permit get when subject.side == {} }}",
        side(node)
    );
    let policy = scratch_file(net, &format!("policy{node}"), policy)?;
    let file = scratch_file(net, &format!("content{node}"), content(node))?;
    let publish = [
        "publish",
        &file,
        "--name",
        "survey.bin",
        "--policy",
        &policy,
    ];
    net.node(&name(node)).ok(publish).map(drop)
}

pub(super) fn run(net: &Testnet, args: &ScaleArgs) -> Result<ScaleReport> {
    note(format_args!(
        "starting {} processes",
        args.nodes + args.supernodes
    ));
    net.up(&topology(args.nodes, args.supernodes)?)?;
    let founders: Vec<_> = (0..args.nodes).collect();
    in_parallel(&founders, |node| publish(net, *node))?;
    let census = Mutex::new(Census {
        present: founders.into_iter().collect(),
        ..Census::default()
    });
    let mut rng = Rng::with_seed(args.seed);
    let mut probe = Probe {
        net,
        census: &census,
        supernodes: args.supernodes,
        rng: rng.fork(),
    };
    note("measuring");
    let at_rest = probe.run(args.requests, || false)?;
    let (in_turnover, turnover_s) = std::thread::scope(|scope| {
        let turning = scope.spawn(|| turn_over(net, args, &census, rng));
        let phase = probe.run(args.requests, || !turning.is_finished());
        let turned = turning
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        Ok::<_, Error>((phase?, turned?))
    })?;
    let largest = |members: Vec<Member>| {
        let peak = |member: &Member| peak_mib(member.home().pid()?.try_into().ok()?);
        members.iter().filter_map(peak).fold(0.0, f64::max)
    };
    let (supernodes, nodes) = net
        .members()
        .into_iter()
        .partition(|it| it.name.starts_with("sn"));
    Ok(ScaleReport {
        nodes: args.nodes,
        supernodes: args.supernodes,
        turnover: args.turnover,
        turnover_s,
        largest_node_mib: largest(nodes),
        largest_supernode_mib: largest(supernodes),
        at_rest,
        in_turnover,
    })
}

/// Nodes leave by turns with `stop` and with SIGKILL. Returns the seconds that it all took.
fn turn_over(net: &Testnet, args: &ScaleArgs, census: &Mutex<Census>, mut rng: Rng) -> Result<f64> {
    let everyone = topology(args.nodes + args.turnover, args.supernodes)?;
    let start = Instant::now();
    for (newcomer, spec) in (0..).zip(&everyone.nodes).skip(args.nodes as usize) {
        let leaver = rng.choice(census.lock().present.iter().copied());
        let leaver = leaver.ok_or_else(|| Error::failed("no node is left"))?;
        census.lock().present.remove(&leaver);
        match newcomer % 2 {
            0 => net.kill(&name(leaver))?,
            _ => drop(net.node(&name(leaver)).ok(["stop"])?),
        }
        census.lock().gone.insert(leaver);
        add_node(net, &everyone, spec)?;
        publish(net, newcomer)?;
        census.lock().present.insert(newcomer);
    }
    Ok(start.elapsed().as_secs_f64())
}

impl fmt::Display for ScaleReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "{} nodes on {} supernodes; {} left and as many joined, in {:.0} s",
            self.nodes, self.supernodes, self.turnover, self.turnover_s
        )?;
        let phases = [
            ("at rest", &self.at_rest),
            ("in turnover", &self.in_turnover),
        ];
        let rows = phases.map(
            |(
                name,
                Phase {
                    counts,
                    search,
                    get,
                },
            )| {
                [
                    name.into(),
                    format!("{:.0} / {:.0} ms", search.p50_ms, search.p99_ms),
                    format!("{} of {}", counts.incomplete, counts.searches),
                    format!("{} of {}", counts.found, counts.due),
                    counts.stale.to_string(),
                    format!("{:.0} / {:.0} ms", get.p50_ms, get.p99_ms),
                    format!("{} of {}", counts.failed_gets, counts.gets),
                ]
            },
        );
        let heading = [
            "PHASE",
            "SEARCH P50 / P99",
            "INCOMPLETE",
            "FOUND",
            "STALE",
            "GET P50 / P99",
            "FAILED",
        ];
        table(f, heading, rows)?;
        write!(
            f,
            "Peak memory: {:.0} MiB at a node, and {:.0} MiB at a supernode",
            self.largest_node_mib, self.largest_supernode_mib
        )
    }
}
