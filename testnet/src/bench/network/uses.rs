//! How long ordinary commands take on a bad line, and after a change of address.

use std::os::unix::fs::MetadataExt;

use phera_wire::{Error, Result};

use super::Timed;
use crate::bench::gets::scratch_file;
use crate::{Line, Running, Testnet, wait_for};

const TOPOLOGY: &str = r#"
supernode = [{ name = "sn1", org = "a" }]
node = [{ name = "near", org = "a", policy = "hosting { permit }" }]
"#;
const SATELLITE: Line = Line::new(256, 800).losing(2);
const BROADBAND: Line = Line::new(20_000, 40);
const OPEN: &str = "access { permit get, put } placement { permit }";
const METERED: &str = "access { permit get limit 10 MB per day by subject }";
const SMALL: usize = 100_000;

fn publish(net: &Testnet, owner: &str, name: &str, size: usize, policy: &str) -> Result<()> {
    let (file, policy) = (noise(net, size)?, scratch_file(net, "policy", policy)?);
    let args = ["publish", &file, "--name", name, "--policy", &policy];
    net.node(owner).ok(args).map(drop)
}

fn noise(net: &Testnet, size: usize) -> Result<String> {
    let mut content = vec![0; size];
    fastrand::fill(&mut content);
    scratch_file(net, "content", content)
}

fn start_get(net: &Testnet, reader: &str, item: &str) -> Result<Running> {
    let output = net.dir().join(format!(".{reader}.got"));
    net.node(reader)
        .spawn(["get", item, "--force", "-o", &output.to_string_lossy()])
}

fn get(net: &Testnet, reader: &str, item: &str) -> Result<serde_json::Value> {
    start_get(net, reader, item)?.finish()?.into_json()
}

/// Returns once the get has written a few pieces.
fn begin_get(net: &Testnet, reader: &str, item: &str) -> Result<Running> {
    let running = start_get(net, reader, item)?;
    let partial = net.node(reader).home().path("partial");
    wait_for("some bytes have arrived", || {
        let gets = std::fs::read_dir(&partial).into_iter().flatten().flatten();
        let mut files = gets.filter_map(|it| it.path().join("data").metadata().ok());
        Ok(files.any(|it| it.blocks() >= 256).then_some(()))
    })?;
    Ok(running)
}

fn join(net: &Testnet, name: &str) -> Result<()> {
    let invited = net.supernode("sn1").ok(["invite", name])?;
    net.node(name)
        .ok(["join", invited["ticket"].as_str().unwrap_or_default()])?;
    net.start(name).map(drop)
}

pub(super) fn on_a_slow_line(net: &Testnet) -> Result<Vec<Timed>> {
    let wan = super::start(net, TOPOLOGY, &["far"])?;
    publish(net, "near", "open", SMALL, OPEN)?;
    publish(net, "near", "metered", SMALL, METERED)?;
    publish(net, "near", "large", 20 << 20, OPEN)?;
    wan.set_line("far", SATELLITE)?;
    let far = net.node("far");
    let mut timings = vec![
        Timed::of("slow line: join and attach", || join(net, "far"))?,
        Timed::of("slow line: search", || far.ok(["search"]))?,
        Timed::of("slow line: get 100 KB", || get(net, "far", "near@a/open"))?,
        Timed::of("slow line: the same, metered", || {
            get(net, "far", "near@a/metered")
        })?,
        Timed::of("slow line: put 100 KB", || {
            far.ok(["put", "near@a/open", &noise(net, SMALL)?])
        })?,
        Timed::of("slow line: publish and place 100 KB", || {
            publish(net, "far", "own", SMALL, OPEN)?;
            far.ok(["place", "own", "--replicas", "1"])
        })?,
    ];
    let running = begin_get(net, "far", "near@a/large")?;
    timings.push(Timed::of("slow line: a withdrawn get ends", || {
        net.node("near").ok(["remove", "large"])?;
        match running.finish()?.code {
            4 => Ok(()),
            code => Err(Error::failed(format_args!("it ended with exit {code}"))),
        }
    })?);
    Ok(timings)
}

pub(super) fn after_a_move(net: &Testnet) -> Result<Vec<Timed>> {
    let wan = super::start(net, TOPOLOGY, &["laptop"])?;
    wan.set_line("laptop", BROADBAND)?;
    join(net, "laptop")?;
    publish(net, "near", "small", SMALL, OPEN)?;
    publish(net, "laptop", "small", SMALL, OPEN)?;
    publish(net, "near", "large", 5_000_000, OPEN)?;
    let moved_then = |reader, item| {
        get(net, reader, item)?;
        wan.renumber("laptop")?;
        get(net, reader, item)
    };
    let mut timings = vec![
        Timed::of("move: the next get by it", || {
            moved_then("laptop", "near@a/small")
        })?,
        Timed::of("move: the next get from it", || {
            moved_then("near", "laptop@a/small")
        })?,
    ];
    let running = begin_get(net, "laptop", "near@a/large")?;
    timings.push(Timed::of(
        "move: the rest of a running get of 5 MB",
        || {
            wan.renumber("laptop")?;
            running.finish()?.into_json()
        },
    )?);
    Ok(timings)
}
