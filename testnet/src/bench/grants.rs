//! `bench grants`: how fast three voters grant metered uses, beside unmetered ones.

use std::fmt;
use std::time::{Duration, Instant};

use futures::future::try_join_all;
use phera_net::daemon::block_on;
use phera_wire::message::{HostChoice, Locate, Purpose, Stage};
use phera_wire::{Error, ItemName, Key, Leg, Result, random_bytes};
use serde::Serialize;

use super::gets::scratch_file;
use super::reader::Reader;
use crate::{Testnet, Topology};

const TOPOLOGY: &str = r#"
supernode = [{ name = "sn1", org = "a" }, { name = "sn2", org = "b", voter = true }, { name = "sn3", org = "c", voter = true }]
node = [{ name = "o1", org = "a", supernode = "sn1" }, { name = "o2", org = "b", supernode = "sn2" }, { name = "o3", org = "c", supernode = "sn3" }]
settings = { max_requests_per_second = 1000000 }
"#;
const OWNERS: [(&str, &str); 3] = [("o1", "a"), ("o2", "b"), ("o3", "c")];
const CONTENT: &[u8] = b"figures";
const ROUND: Duration = Duration::from_secs(2);

#[derive(clap::Args, Debug)]
pub(crate) struct GrantsArgs {
    /// How many readers ask at once
    #[arg(long, default_value_t = 48, value_parser = clap::value_parser!(u16).range(1..=256))]
    clients: u16,
    /// How many turns of two seconds each kind of grant gets
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..=100))]
    rounds: u16,
}

#[derive(Clone, Copy)]
enum GrantKind {
    Unmetered,
    /// As `get` asks: once to find the hosts, and once to open the use at one of them.
    Metered,
    /// The second of those requests alone.
    Opening,
}

#[derive(Debug, Serialize)]
pub(crate) struct GrantsReport {
    clients: u16,
    unmetered_per_s: f64,
    metered_per_s: f64,
    openings_per_s: f64,
}

pub(super) fn run(net: &Testnet, args: &GrantsArgs) -> Result<GrantsReport> {
    net.up(&Topology::parse(TOPOLOGY)?)?;
    let owners = OWNERS
        .into_iter()
        .map(|(name, org)| Owner::publish(net, name, org))
        .collect::<Result<Vec<_>>>()?;
    block_on(async {
        let mut readers = Vec::new();
        for number in 0..args.clients {
            readers.push(
                Reader::join(net, &format!("r{number}"), &format!("sn{}", number % 3 + 1)).await?,
            );
        }
        // The kinds take turns, so that a change in the machine's load falls on all of them.
        let mut totals = [GrantKind::Unmetered, GrantKind::Metered, GrantKind::Opening]
            .map(|kind| (kind, 0, Duration::ZERO));
        for _ in 0..args.rounds {
            for (kind, grants, spent) in &mut totals {
                net.check_not_halted()?;
                try_join_all(readers.iter().map(Reader::catch_up)).await?;
                let start = Instant::now();
                let counts = try_join_all(
                    readers
                        .iter()
                        .map(|reader| ask_until(start + ROUND, reader, &owners, *kind)),
                )
                .await?;
                *grants += counts.iter().sum::<u32>();
                *spent += start.elapsed();
            }
        }
        let [unmetered_per_s, metered_per_s, openings_per_s] =
            totals.map(|(_, grants, spent)| f64::from(grants) / spent.as_secs_f64());
        Ok(GrantsReport {
            clients: args.clients,
            unmetered_per_s,
            metered_per_s,
            openings_per_s,
        })
    })
}

struct Owner {
    key: Key,
    unmetered: ItemName,
    metered: ItemName,
}

impl Owner {
    fn publish(net: &Testnet, name: &str, org: &str) -> Result<Self> {
        let (node, content) = (net.node(name), scratch_file(net, "content", CONTENT)?);
        let publish = |item: &str, clause: &str| {
            let policy = scratch_file(
                net,
                "policy",
                format!("access {{ permit get {clause} }}").as_bytes(),
            )?;
            node.ok(["publish", &content, "--name", item, "--policy", &policy])?;
            format!("{name}@{org}/{item}").parse()
        };
        Ok(Self {
            key: node.home().identity()?.key(),
            unmetered: publish("unmetered", "")?,
            metered: publish("metered", "limit 1 GB per day by subject")?,
        })
    }
}

/// Counts the signed grants that one reader obtains, from each owner in turn.
async fn ask_until(
    end: Instant,
    reader: &Reader,
    owners: &[Owner],
    kind: GrantKind,
) -> Result<u32> {
    let mut grants = 0;
    for owner in owners.iter().cycle().take_while(|_| Instant::now() < end) {
        let looking = |item: &ItemName| Locate {
            item: item.clone(),
            version: None,
            purpose: Purpose::Get,
            hosts: HostChoice::Except(Vec::new()),
            stage: Stage::Looking,
        };
        let leg = Leg {
            usage: random_bytes(),
            id: random_bytes(),
            bytes: CONTENT.len() as u64,
        };
        let opening = Locate {
            hosts: HostChoice::Only(owner.key),
            stage: Stage::Opening {
                leg,
                acceptances: Vec::new(),
                rendition: None,
            },
            ..looking(&owner.metered)
        };
        let finding = match kind {
            GrantKind::Unmetered => reader.locate(looking(&owner.unmetered)).await?,
            GrantKind::Metered => {
                reader.locate(looking(&owner.metered)).await?;
                reader.locate(opening).await?
            }
            GrantKind::Opening => reader.locate(opening).await?,
        };
        if !finding.offers.iter().any(|offer| offer.grant.is_some()) {
            return Err(finding
                .refusal
                .unwrap_or_else(|| Error::failed("a request brought no grant")));
        }
        grants += 1;
    }
    Ok(grants)
}

impl fmt::Display for GrantsReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "Grants a second, with three voters and {} clients",
            self.clients
        )?;
        write!(
            f,
            "  unmetered                   {:>7.0}",
            self.unmetered_per_s
        )?;
        for (name, rate) in [
            ("metered, as `get` asks", self.metered_per_s),
            ("metered, the opening alone", self.openings_per_s),
        ] {
            write!(
                f,
                "\n  {name:<28}{rate:>7.0}  {:.2} of unmetered",
                rate / self.unmetered_per_s
            )?;
        }
        Ok(())
    }
}
