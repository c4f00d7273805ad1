//! `bench audit`: what roles and auditing add to a small get, and the memory that reconciling takes.

use std::fmt;
use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::time::{Duration, Instant};

use phera_net::trail::Trail;
use phera_net::{Clock, Settings, read_key};
use phera_wire::audit::{Event, Kind};
use phera_wire::{Error, MemberName, NetworkId, Result};
use serde::Serialize;

use super::gets::{peak_mib, scratch_file, timed_get};
use super::samples::median;
use crate::{Testnet, Topology};

const ITEM: &str = "owner@a/x";
const ROLES: usize = 20;
const CARDS: u64 = 20;

#[derive(clap::Args, Debug)]
pub(crate) struct AuditArgs {
    /// How many gets are timed on each network
    #[arg(long, default_value_t = 2000, value_parser = clap::value_parser!(u32).range(1..))]
    gets: u32,
    /// How many events are reconciled, after a tenth as many
    #[arg(long, default_value_t = 1_000_000, value_parser = clap::value_parser!(u64).range(10..))]
    events: u64,
}

#[derive(Debug, Serialize)]
pub(crate) struct AuditReport {
    plain_get_ms: f64,
    audited_get_ms: f64,
    reconciliations: [Reconciliation; 2],
}

#[derive(Debug, Serialize)]
struct Reconciliation {
    events: u64,
    seconds: f64,
    daemon_mib: f64,
    command_mib: f64,
}

pub(super) fn run(audited: &Testnet, args: &AuditArgs) -> Result<AuditReport> {
    let plain = Testnet::temporary(&std::env::current_exe().map_err(Error::failed)?)?;
    start(&plain, "", "audit = false", r#"subject.org == "a""#)?;
    let condition =
        r#""r0" in subject.roles and "open" in item.roles and not ("incident" in env.roles)"#;
    start(audited, &network_policy(), "", condition)?;

    // The two take turns, so that a change in the machine's load falls on both.
    let mut times = [(&plain, Vec::new()), (audited, Vec::new())];
    for _ in 0..args.gets {
        audited.check_not_halted()?;
        for (net, times) in &mut times {
            times.push(timed_get(
                &net.node("reader"),
                ITEM,
                &net.dir().join(".got"),
            )?);
        }
        times.reverse();
    }
    times.sort_by_key(|(net, _)| net.dir() == audited.dir());
    let [plain_get_ms, audited_get_ms] = times.map(|(_, times)| median(times));

    for number in 0..CARDS {
        let (id, file) = (
            format!("c{number}"),
            audited.dir().join(format!(".c{number}")),
        );
        let operator = audited.supernode("sn1");
        operator.ok([
            "card",
            "create",
            &id,
            "--visitor",
            "-o",
            &file.to_string_lossy(),
        ])?;
        if number % 10 != 0 {
            operator.ok(["card", "lend", &id, "--to", "reader"])?;
        }
    }
    let first = args.events / 10;
    Ok(AuditReport {
        plain_get_ms,
        audited_get_ms,
        reconciliations: [
            reconcile(audited, first, first)?,
            reconcile(audited, args.events - first, args.events)?,
        ],
    })
}

/// A chain of roles whose top is assigned by a rule, with one of every other kind of declaration.
fn network_policy() -> String {
    let chain = (1..ROLES).map(|n| format!("role \"r{n}\" inherits \"r{}\"\n", n - 1));
    let rest = format!(
        r#"role "r{}" when subject.unit within "lab"
        separate static "r1", "auditor"    separate dynamic "r2", "reviewer"
        item role "open" when item.size < 1 MB    env role "incident" switch"#,
        ROLES - 1
    );
    chain.chain([rest]).collect()
}

fn start(net: &Testnet, policy: &str, settings: &str, condition: &str) -> Result<()> {
    net.up(&Topology::parse(&format!(
        r#"policy = '''{policy}'''
        settings = {{ {settings} }}
        supernode = [{{ name = "sn1", org = "a" }}]
        node = [{{ name = "owner", org = "a" }}, {{ name = "reader", org = "a", attrs = {{ unit = "lab/x" }} }}]"#
    ))?)?;
    let file = scratch_file(net, "x", [7; 4096])?;
    let access = scratch_file(
        net,
        "policy",
        format!("access {{ permit get when {condition} }}"),
    )?;
    let publish = ["publish", &file, "--name", "x", "--policy", &access];
    net.node("owner").ok(publish).map(drop)
}

/// Adds uses of cards to the supernode's trail, and reconciles all `total` of them in a fresh daemon.
fn reconcile(net: &Testnet, more: u64, total: u64) -> Result<Reconciliation> {
    let supernode = net.supernode("sn1");
    supernode.ok(["stop"])?;
    record_uses(net, more)?;
    let daemon = net.start("sn1")?.pid;

    let (start, mut command) = (Instant::now(), supernode.command());
    let command = command.args(["audit", "reconcile"]).stdout(Stdio::piped());
    let mut child = command.spawn().map_err(Error::failed)?;
    let (mut events, mut command_mib) = (0, 0.0);
    let lines = BufReader::new(
        child
            .stdout
            .take()
            .ok_or_else(|| Error::failed("no output"))?,
    )
    .lines();
    for line in lines.map_while(std::io::Result::ok) {
        if events % 1000 == 0 {
            command_mib = peak_mib(child.id()).unwrap_or(command_mib);
        }
        events += u64::from(line.starts_with("  "));
    }
    if !child.wait().map_err(Error::failed)?.success() || events != total {
        return Err(Error::failed(format_args!(
            "{events} of {total} events were reconciled"
        )));
    }
    Ok(Reconciliation {
        events,
        seconds: start.elapsed().as_secs_f64(),
        daemon_mib: peak_mib(daemon).unwrap_or_default(),
        command_mib,
    })
}

fn record_uses(net: &Testnet, count: u64) -> Result<()> {
    let (supernode, name): (_, MemberName) = (net.supernode("sn1"), "sn1@a".parse()?);
    let (home, item) = (supernode.home(), Some(ITEM.parse()?));
    let network = NetworkId::of(read_key(&home.path("root.key"))?.key());
    let trail = Trail::open(
        home,
        &Settings::default(),
        (&name, &home.identity()?),
        network,
    )?;
    let now = Clock::default().now();
    for number in 0..count {
        trail.record(&Event {
            card: Some(format!("c{}@a", number % CARDS).parse()?),
            item: item.clone(),
            ..Event::new(
                now + Duration::from_millis(number / 1000),
                &name,
                Kind::Transfer,
                "get",
            )
        });
        if number % 20_000 == 0 {
            net.check_not_halted()?;
            trail.sync()?;
        }
    }
    trail.sync()
}

impl fmt::Display for AuditReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (plain, audited) = (self.plain_get_ms, self.audited_get_ms);
        writeln!(f, "a get of 4 KiB, median       {plain:.2} ms")?;
        writeln!(
            f,
            "with roles and auditing      {audited:.2} ms ({:.3} times)",
            audited / plain
        )?;
        self.reconciliations.iter().try_for_each(|it| {
            writeln!(
                f,
                "reconciling {:>9} events  {:.1} s, {:.0} MiB in the daemon, {:.0} MiB in the command",
                it.events, it.seconds, it.daemon_mib, it.command_mib
            )
        })
    }
}
