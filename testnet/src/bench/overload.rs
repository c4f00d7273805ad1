//! `bench overload`: what one flooding member costs the others, and the daemons' memory.

use std::cell::RefCell;
use std::fmt;
use std::time::{Duration, Instant};

use futures::future::join_all;
use phera_net::daemon::block_on;
use phera_wire::message::{Fetch, HostChoice, Locate, Purpose, Question, Search, Stage};
use phera_wire::{Error, Result};
use serde::Serialize;

use super::gets::{peak_mib, scratch_file, timed_get};
use super::reader::{Connection, Endpoint, Reader};
use super::samples::median;
use crate::{Testnet, Topology};

const TOPOLOGY: &str = r#"
supernode = [{ name = "sn1", org = "a" }]
node = [{ name = "host", org = "a" }, { name = "bob", org = "readers" }]
settings = { grant_life = "1h" }
"#;
const ITEM: &str = "host@a/figures";
/// Requests in flight at each daemon: twice what a connection is allowed.
const AT_ONCE: usize = 512;

#[derive(clap::Args, Debug)]
pub(crate) struct OverloadArgs {
    /// How long each half of the flood lasts
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u64).range(1..=300))]
    seconds: u64,
}

#[derive(Serialize)]
pub(crate) struct OverloadReport {
    quiet: Period,
    first_half: Period,
    second_half: Period,
}

/// The other member's gets during one period, and the daemons' peak memory up to its end.
#[derive(Default, Serialize)]
struct Period {
    gets: usize,
    failed_gets: usize,
    median_get_ms: f64,
    flood: Flood,
    supernode_peak_mib: f64,
    host_peak_mib: f64,
}

/// What became of the flooder's requests.
#[derive(Default, Serialize)]
struct Flood {
    served: usize,
    told_to_slow_down: usize,
    /// A connection with more streams than yamux allows is closed, and its node must attach again.
    cut_off: usize,
}

pub(super) fn run(net: &Testnet, args: &OverloadArgs) -> Result<OverloadReport> {
    net.up(&Topology::parse(TOPOLOGY)?)?;
    let content = scratch_file(net, "content", vec![7; 100_000])?;
    let policy = scratch_file(net, "policy", "access { permit get }")?;
    let publish = ["publish", &content, "--name=figures", "--policy", &policy];
    net.node("host").ok(publish)?;
    let length = Duration::from_secs(args.seconds);
    let quiet = watch(net, Instant::now() + length.min(Duration::from_secs(2)))?;

    std::thread::scope(|scope| {
        block_on(async {
            let flooder = Flooder::join(net).await?;
            let half = async || -> Result<Period> {
                let end = Instant::now() + length;
                let watcher = scope.spawn(move || watch(net, end));
                let flood = flooder.flood(net, end).await;
                let watched = watcher.join();
                Ok(Period {
                    flood,
                    ..watched.unwrap_or_else(|panic| std::panic::resume_unwind(panic))?
                })
            };
            Ok(OverloadReport {
                quiet,
                first_half: half().await?,
                second_half: half().await?,
            })
        })
    })
}

/// Times one get after another.
fn watch(net: &Testnet, end: Instant) -> Result<Period> {
    let (bob, output) = (net.node("bob"), net.dir().join(".got"));
    let (mut times, mut failed_gets) = (Vec::new(), 0);
    while Instant::now() < end {
        net.check_not_halted()?;
        match timed_get(&bob, ITEM, &output) {
            Ok(millis) => times.push(millis),
            Err(_) => failed_gets += 1,
        }
    }
    let peak = |name| {
        let pid = net.member(name).ok()?.home.pid()?;
        peak_mib(pid.try_into().ok()?)
    };
    Ok(Period {
        gets: times.len(),
        failed_gets,
        median_get_ms: median(times),
        supernode_peak_mib: peak("sn1").unwrap_or_default(),
        host_peak_mib: peak("host").unwrap_or_default(),
        ..Period::default()
    })
}

struct Flooder {
    reader: Reader,
    host: Connection,
    fetch: Fetch,
}

impl Flooder {
    async fn join(net: &Testnet) -> Result<Self> {
        let reader = Reader::join(net, "eve", "sn1").await?;
        reader.catch_up().await?;
        let locate = Locate {
            item: ITEM.parse()?,
            version: None,
            purpose: Purpose::Get,
            hosts: HostChoice::Except(Vec::new()),
            stage: Stage::Looking,
        };
        let offers = reader.locate(locate).await?.offers;
        let grant = offers.into_iter().find_map(|offer| offer.grant);
        let fetch = Fetch {
            grant: grant.ok_or_else(|| Error::failed("a request brought no grant"))?,
            passport: reader.credentials.chain.clone(),
            as_host: None,
        };
        let host = Connection::open(
            &reader.credentials.identity,
            &Endpoint::of(&net.node("host"))?,
        )
        .await?;
        Ok(Self {
            reader,
            host,
            fetch,
        })
    }

    async fn flood(&self, net: &Testnet, end: Instant) -> Flood {
        let flood = RefCell::new(Flood::default());
        // Signed once, so that the flood is not held back by its own cost.
        let search = self.reader.inquiry(Question::Search(Search::default()));
        let ask_until_the_end = async |of_host: bool| {
            while Instant::now() < end && net.check_not_halted().is_ok() {
                let refusal = match of_host {
                    true => self.host.call(self.fetch.clone()).await.err(),
                    false => self.reader.connection.call(search.clone()).await.err(),
                };
                let mut flood = flood.borrow_mut();
                match refusal {
                    None => flood.served += 1,
                    Some(it) if it.message.contains("slow down") => flood.told_to_slow_down += 1,
                    Some(_) => flood.cut_off += 1,
                }
            }
        };
        let stay_attached = async {
            while Instant::now() < end && net.check_not_halted().is_ok() {
                let _may_be_refused_too = self.reader.catch_up().await;
                tokio::time::sleep(Duration::from_millis(500)).await;
            }
        };
        let askers = join_all((0..2 * AT_ONCE).map(|at| ask_until_the_end(at % 2 == 0)));
        tokio::join!(askers, stay_attached);
        flood.into_inner()
    }
}

impl fmt::Display for OverloadReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let periods = [
            ("quiet", &self.quiet),
            ("flood, first half", &self.first_half),
            ("flood, second half", &self.second_half),
        ];
        let rows = periods.map(|(name, it)| {
            [
                name.to_owned(),
                it.flood.served.to_string(),
                it.flood.told_to_slow_down.to_string(),
                it.flood.cut_off.to_string(),
                format!("{} of {}", it.gets, it.gets + it.failed_gets),
                format!("{:.1} ms", it.median_get_ms),
                format!("{:.0} MiB", it.supernode_peak_mib),
                format!("{:.0} MiB", it.host_peak_mib),
            ]
        });
        let headings = [
            "PERIOD",
            "FLOOD SERVED",
            "TOLD TO SLOW DOWN",
            "CUT OFF",
            "OTHERS' GETS DONE",
            "MEDIAN GET",
            "SUPERNODE PEAK",
            "HOST PEAK",
        ];
        phera_net::terminal::table(f, headings, rows)
    }
}
