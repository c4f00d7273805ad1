//! `bench views`: making a view beside `xmllint --schema`, and repeating one beside a plain get.

use std::fmt;
use std::process::{Command, Stdio};
use std::time::Instant;

use phera_wire::{Error, Result};
use serde::Serialize;

use super::gets::{peak_mib, scratch_file, timed_get};
use super::samples::median;
use crate::{Testnet, Topology, library};

const TOPOLOGY: &str = r#"
supernode = [{ name = "sn1", org = "a" }]
node = [{ name = "owner", org = "a" }, { name = "reader", org = "a" }]
"#;
const POLICY: &str = r#"
access { permit get }
view { namespace "urn:example:library"  hide type Person  hide path "//sold[price > 100]/title" }
"#;

#[derive(clap::Args, Debug)]
pub(crate) struct ViewsArgs {
    /// The documents' sizes, in MB
    #[arg(long, value_delimiter = ',', default_value = "5,20,40", value_parser = clap::value_parser!(u16).range(1..=60))]
    sizes: Vec<u16>,
    /// How often each is timed
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..=100))]
    rounds: u16,
}

#[derive(Debug, Serialize)]
pub(crate) struct ViewsReport {
    documents: Vec<Document>,
}

/// Each time is a median.
#[derive(Debug, Serialize)]
struct Document {
    bytes: usize,
    xmllint_ms: f64,
    /// A whole get from a host that has just started: compiling the schema is part of it.
    first_view_ms: f64,
    repeated_view_ms: f64,
    /// A plain get of an item that holds the same bytes as the view.
    plain_get_ms: f64,
    /// The peaks of the daemon and of the process that makes the view, added up.
    host_mib: f64,
}

pub(super) fn run(net: &Testnet, args: &ViewsArgs) -> Result<ViewsReport> {
    net.up(&Topology::parse(TOPOLOGY)?)?;
    let schema = scratch_file(net, "library.xsd", library::SCHEMA)?;
    let policy = scratch_file(net, "policy", POLICY)?;
    net.node("owner")
        .ok(["schema", "add", "library", &schema, "--policy", &policy])?;
    let documents = args
        .sizes
        .iter()
        .map(|size| measure(net, &schema, *size, args.rounds));
    Ok(ViewsReport {
        documents: documents.collect::<Result<_>>()?,
    })
}

fn measure(net: &Testnet, schema: &str, megabytes: u16, rounds: u16) -> Result<Document> {
    let (owner, reader, got) = (
        net.node("owner"),
        net.node("reader"),
        net.dir().join(".got"),
    );
    let books = usize::from(megabytes) * 1_000_000 / (library::catalogue(10_000).len() / 10_000);
    let text = library::catalogue(books);
    let file = scratch_file(net, "books", &text)?;
    owner.ok(["publish", &file, "--name", "books", "--schema", "library"])?;
    timed_get(&reader, "owner@a/books", &got)?;
    let open = scratch_file(net, "open", "access { permit get }")?;
    owner.ok([
        "publish",
        &got.to_string_lossy(),
        "--name",
        "plain",
        "--policy",
        &open,
    ])?;

    owner.ok(["stop"])?;
    let host = net.start("owner")?.pid;
    let worker_mib = peak_of_children(host, || timed_get(&reader, "owner@a/books", &got))?;
    let host_mib = worker_mib + peak_mib(host).unwrap_or_default();

    let mut times = [const { Vec::new() }; 4];
    for _ in 0..rounds {
        owner.ok(["stop"])?;
        net.start("owner")?;
        times[0].push(xmllint(schema, &file)?);
        for (times, item) in times[1..].iter_mut().zip(["books", "books", "plain"]) {
            times.push(timed_get(&reader, &format!("owner@a/{item}"), &got)?);
        }
    }
    let [xmllint_ms, first_view_ms, repeated_view_ms, plain_get_ms] = times.map(median);
    Ok(Document {
        bytes: text.len(),
        xmllint_ms,
        first_view_ms,
        repeated_view_ms,
        plain_get_ms,
        host_mib,
    })
}

/// The most memory that a child of `parent` is seen to have had during `work`. Watching is costly.
fn peak_of_children(parent: u32, work: impl FnOnce() -> Result<f64> + Send) -> Result<f64> {
    let is_child = |pid: &u32| {
        let status = std::fs::read_to_string(format!("/proc/{pid}/status"));
        status.is_ok_and(|status| status.contains(&format!("\nPPid:\t{parent}\n")))
    };
    std::thread::scope(|scope| {
        let (work, mut peak) = (scope.spawn(work), 0.0_f64);
        while !work.is_finished() {
            let processes = std::fs::read_dir("/proc").into_iter().flatten().flatten();
            let pids = processes.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
            peak = pids
                .filter(is_child)
                .filter_map(peak_mib)
                .fold(peak, f64::max);
        }
        let done = work.join().map_err(|_| Error::failed("the get panicked"))?;
        done.map(|_| peak)
    })
}

fn xmllint(schema: &str, file: &str) -> Result<f64> {
    let (mut command, start) = (Command::new("xmllint"), Instant::now());
    command
        .args(["--nonet", "--noout", "--schema", schema, file])
        .stderr(Stdio::null());
    match command.status() {
        Ok(status) if status.success() => Ok(start.elapsed().as_secs_f64() * 1e3),
        Ok(_) => Err(Error::failed("xmllint finds the document invalid")),
        Err(error) => Err(Error::failed(format_args!(
            "cannot run xmllint ({error}); install libxml2-utils"
        ))),
    }
}

impl fmt::Display for ViewsReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ratio = |time: f64, base: f64| format!("{time:.0} ms ({:.2} times)", time / base);
        let rows = self.documents.iter().map(|it| {
            [
                phera_net::terminal::size(it.bytes as u64).to_string(),
                format!("{:.0} ms", it.xmllint_ms),
                ratio(it.first_view_ms, it.xmllint_ms),
                format!("{:.0} ms", it.plain_get_ms),
                ratio(it.repeated_view_ms, it.plain_get_ms),
                format!("{:.0} MiB", it.host_mib),
            ]
        });
        let heading = [
            "DOCUMENT",
            "XMLLINT",
            "FIRST VIEW",
            "PLAIN GET",
            "REPEATED VIEW",
            "HOST",
        ];
        phera_net::terminal::table(f, heading, rows)
    }
}
