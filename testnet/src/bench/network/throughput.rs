//! A large get beside plain TCP, on one line after another.

use std::fmt;
use std::io::{self, Read};
use std::net::{TcpListener, TcpStream};
use std::time::Instant;

use phera_wire::{Error, Result};
use serde::Serialize;

use crate::bench::gets::{scratch_file, timed_get};
use crate::{Line, Testnet, Wan};

const TOPOLOGY: &str = r#"
supernode = [{ name = "sn1", org = "a" }]
node = [{ name = "owner", org = "a" }, { name = "reader", org = "a" }]
"#;
/// Kilobits a second, and the round trip in milliseconds.
const LINES: [(u32, u64); 6] = [
    (1_000, 300),
    (10_000, 20),
    (10_000, 300),
    (100_000, 20),
    (100_000, 100),
    (100_000, 300),
];

#[derive(Debug, Serialize)]
pub(super) struct Comparison {
    kilobits: u32,
    round_trip_ms: u64,
    bytes: u64,
    tcp_seconds: f64,
    /// The whole command: the query, a new connection, and the sync to disk.
    get_seconds: f64,
}

pub(super) fn run(net: &Testnet, seconds: u64) -> Result<Vec<Comparison>> {
    let wan = super::start(net, TOPOLOGY, &[])?;
    let policy = scratch_file(net, "policy", "access { permit get }")?;
    let compare = |(kilobits, round_trip_ms): (u32, u64)| {
        let bytes = u64::from(kilobits) * 125 * seconds;
        let mut content = vec![0; bytes as usize];
        fastrand::fill(&mut content);
        let file = scratch_file(net, "content", content)?;
        let name = format!("{kilobits}-{round_trip_ms}");
        net.node("owner")
            .ok(["publish", &file, "--name", &name, "--policy", &policy])?;
        net.stop("reader")?;
        wan.set_line("reader", Line::new(kilobits, round_trip_ms))?;
        net.start("reader")?;
        let (item, output) = (format!("owner@a/{name}"), net.dir().join(".got"));
        let get_seconds = timed_get(&net.node("reader"), &item, &output)? / 1e3;
        net.node("owner").ok(["remove", &name])?;
        Ok(Comparison {
            kilobits,
            round_trip_ms,
            bytes,
            tcp_seconds: plain_tcp(&wan, bytes).map_err(|error| error.context("plain TCP"))?,
            get_seconds,
        })
    };
    LINES.into_iter().map(compare).collect()
}

fn plain_tcp(wan: &Wan, bytes: u64) -> Result<f64> {
    let address = (wan.address("owner")?, 0);
    let listener = wan.inside("owner", || {
        TcpListener::bind(address).map_err(Error::failed)
    })?;
    let address = listener.local_addr().map_err(Error::failed)?;
    let sending = std::thread::spawn(move || {
        let mut zeros = io::BufReader::with_capacity(1 << 20, io::repeat(0).take(bytes));
        io::copy(&mut zeros, &mut listener.accept()?.0)
    });
    let began = Instant::now();
    let mut stream = wan.inside("reader", || {
        TcpStream::connect(address).map_err(Error::failed)
    })?;
    let received = io::copy(&mut stream, &mut io::sink()).map_err(Error::failed)?;
    let _its_failure_shows_as_missing_bytes = sending.join();
    match received == bytes {
        true => Ok(began.elapsed().as_secs_f64()),
        false => Err(Error::failed("it broke off")),
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{:.2} of plain TCP at {} Mbit/s and {} ms ({:.1} s against {:.1})",
            self.tcp_seconds / self.get_seconds,
            self.kilobits / 1000,
            self.round_trip_ms,
            self.get_seconds,
            self.tcp_seconds
        )
    }
}
