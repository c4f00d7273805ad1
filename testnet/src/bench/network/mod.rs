//! `bench network`: real TCP over lines that are slow, far, lossy and moving. It needs root.

mod catching_up;
mod throughput;
mod uses;

use std::fmt;

use phera_wire::Result;
use serde::Serialize;

use crate::scenario::on_temporary_testnet;
use crate::{Testnet, Topology, Wan};

#[derive(clap::Args, Debug)]
pub(crate) struct NetworkArgs {
    /// Measure only these
    #[arg(long, value_name = "PART,...", value_delimiter = ',')]
    only: Vec<NetworkPart>,
    /// How long each large transfer should take at its line's full rate
    #[arg(long, value_name = "N", default_value_t = 60, value_parser = clap::value_parser!(u64).range(1..=600))]
    seconds: u64,
    /// How far behind the returning voter is
    #[arg(long, value_name = "N", default_value_t = 10_000, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    changes: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
enum NetworkPart {
    /// Each kind of use at 256 kbit/s, with a round trip of 800 ms and 2% loss
    Slow,
    /// A large get beside plain TCP on the same line
    Throughput,
    /// A commit and a voter's catching up, with voters 300 ms apart on 5 Mbit/s
    Ledger,
    /// Gets after a change of address
    Moves,
}

#[derive(Debug, Default, Serialize)]
pub(crate) struct NetworkReport {
    timings: Vec<Timed>,
    throughput: Vec<throughput::Comparison>,
}

#[derive(Debug, Serialize)]
struct Timed {
    what: &'static str,
    seconds: f64,
}

impl Timed {
    fn of<T>(what: &'static str, work: impl FnOnce() -> Result<T>) -> Result<Self> {
        let began = std::time::Instant::now();
        work().map_err(|error| error.context(what))?;
        let seconds = began.elapsed().as_secs_f64();
        Ok(Self { what, seconds })
    }
}

/// Returns nothing if it was interrupted.
pub(super) fn run(args: &NetworkArgs) -> Result<Option<NetworkReport>> {
    let mut report = NetworkReport::default();
    let all = [
        NetworkPart::Slow,
        NetworkPart::Throughput,
        NetworkPart::Ledger,
        NetworkPart::Moves,
    ];
    for part in all
        .into_iter()
        .filter(|it| args.only.is_empty() || args.only.contains(it))
    {
        let measured = on_temporary_testnet(|net| {
            match part {
                NetworkPart::Slow => report.timings.extend(uses::on_a_slow_line(net)?),
                NetworkPart::Throughput => report.throughput = throughput::run(net, args.seconds)?,
                NetworkPart::Ledger => report.timings.extend(catching_up::run(net, args.changes)?),
                NetworkPart::Moves => report.timings.extend(uses::after_a_move(net)?),
            }
            Ok(())
        })?;
        if measured.is_none() {
            return Ok(None);
        }
    }
    Ok(Some(report))
}

/// Starts a topology with each member on a machine of its own, and `spare` machines besides.
fn start(net: &Testnet, topology: &str, spare: &[&str]) -> Result<Wan> {
    let topology = Topology::parse(topology)?;
    let wan = Wan::new(
        topology
            .names()
            .map(|it| it.as_str())
            .chain(spare.iter().copied()),
    )?;
    net.on_wan(&wan);
    net.up(&topology).map(|()| wan)
}

impl fmt::Display for NetworkReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let timings = self.timings.iter();
        let timings = timings.map(|Timed { what, seconds }| format!("{seconds:6.1} s  {what}"));
        let lines = timings.chain(self.throughput.iter().map(ToString::to_string));
        f.write_str(&Vec::from_iter(lines).join("\n"))
    }
}
