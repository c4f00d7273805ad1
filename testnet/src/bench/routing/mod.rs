//! `bench routing`: the messages that a search takes in a simulated network, beside flooding it.
//!
//! The supernodes' decisions are the daemon's own code: attaching, indexing, checking a query,
//! answering it, and gathering the answers. The links, the timer and gossipsub are modelled.

mod graph;
mod journey;
mod world;

use std::fmt;

use fastrand::Rng;
use phera_net::terminal::table;
use phera_wire::{Error, Result};
use serde::Serialize;

use self::graph::PeerGraph;
use self::journey::{Links, Messages};
use self::world::{NOW, World};
use super::catalogue::{HITS, NODES_A_STUDY, Study, multiple_of};
use super::samples::Latency;

/// Gossipsub's default, which the overlay keeps.
const MESH_DEGREE: usize = 6;
/// About the fewest links that keep a random overlay in one piece.
const FLOOD_DEGREE: usize = 3;
/// The most supernodes in a network. Setting up is quadratic: each checks every other's
/// certificate.
const MAX_SUPERNODES: u32 = 1000;

#[derive(clap::Args, Debug)]
pub(crate) struct RoutingArgs {
    /// The sizes of network
    #[arg(long, default_value = "10000,100000", value_delimiter = ',', value_parser = multiple_of::<NODES_A_STUDY>)]
    nodes: Vec<u32>,
    /// How many nodes a supernode manages; each size is run with each of these
    #[arg(long, default_value = "1000,5000", value_delimiter = ',', value_parser = clap::value_parser!(u32).range(1..=10_000))]
    per_supernode: Vec<u32>,
    /// How many searches are made in each network
    #[arg(long, default_value_t = 100, value_parser = clap::value_parser!(u32).range(1..=100_000))]
    queries: u32,
    /// The percentage of gossip that is lost
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u8).range(..=100))]
    loss: u8,
    /// Fixes every key, link, delay and query
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

#[derive(Debug, Serialize)]
pub(crate) struct RoutingReport {
    seed: u64,
    queries: u32,
    networks: Vec<Network>,
}

#[derive(Debug, Serialize)]
struct Network {
    nodes: u32,
    per_supernode: u32,
    supernodes: u32,
    /// Over all the queries.
    messages: Messages,
    messages_a_query: f64,
    /// Flooding is charged for the query alone, and not for replies.
    flooding_a_query: f64,
    /// The share of the permitted files that were found.
    completeness: f64,
    #[serde(flatten)]
    latency: Latency,
}

pub(super) fn run(args: &RoutingArgs) -> Result<RoutingReport> {
    let shares = |nodes| args.per_supernode.iter().map(move |share| (nodes, *share));
    let shapes: Vec<(u32, u32)> = args.nodes.iter().copied().flat_map(shares).collect();
    if shapes
        .iter()
        .any(|(nodes, share)| nodes.div_ceil(*share) > MAX_SUPERNODES)
    {
        return Err(Error::bad_input(format_args!(
            "that makes more than {MAX_SUPERNODES} supernodes; raise --per-supernode"
        )));
    }
    let networks = shapes.into_iter().map(|shape| simulate(args, shape));
    Ok(RoutingReport {
        seed: args.seed,
        queries: args.queries,
        networks: networks.collect::<Result<_>>()?,
    })
}

fn simulate(args: &RoutingArgs, (nodes, per_supernode): (u32, u32)) -> Result<Network> {
    let (mut rng, supernodes) = (Rng::with_seed(args.seed), nodes.div_ceil(per_supernode));
    let world = World::new(nodes, supernodes, &mut rng)?;
    let unstructured = PeerGraph::random(nodes as usize, FLOOD_DEGREE, &mut rng);
    let mut links = Links {
        world: &world,
        mesh: &PeerGraph::random(supernodes as usize, MESH_DEGREE, &mut rng),
        loss: args.loss,
        rng: &mut rng,
        messages: Messages::default(),
    };
    let (mut flooding, mut hits, mut millis) = (0, 0, Vec::new());
    for _ in 0..args.queries {
        let (asker, study) = (links.rng.u32(..nodes), Study::any(nodes, 1, links.rng));
        let home = world.home_of(asker);
        let inquiry = world.nodes[asker as usize].inquiry(world.keys[home], study.search(), NOW);
        let (gathered, waited) = links.carry(&inquiry, home)?;
        hits += study.count_hits(asker, &gathered.answer)?;
        millis.push(waited.as_secs_f64() * 1e3);
        flooding += unstructured.flood(asker as usize);
    }
    let queries = f64::from(args.queries);
    Ok(Network {
        nodes,
        per_supernode,
        supernodes,
        messages: links.messages,
        messages_a_query: links.messages.total() as f64 / queries,
        flooding_a_query: flooding as f64 / queries,
        completeness: hits as f64 / HITS as f64 / queries,
        latency: Latency::of(millis),
    })
}

impl fmt::Display for RoutingReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "Messages a search, over {} with seed {}",
            self.queries, self.seed
        )?;
        let rows = self.networks.iter().map(|it| {
            [
                it.nodes.to_string(),
                it.supernodes.to_string(),
                format!("{:.0}", it.messages_a_query),
                format!("{:.0}", it.flooding_a_query),
                format!("{:.0}", it.flooding_a_query / it.messages_a_query),
                format!("{:.2}%", it.completeness * 100.0),
            ]
        });
        table(
            f,
            [
                "NODES",
                "SUPERNODES",
                "PHERA",
                "FLOODING",
                "TIMES FEWER",
                "FOUND",
            ],
            rows,
        )
    }
}
