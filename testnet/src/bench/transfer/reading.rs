//! `bench reading`: `ls` of a large folder beside the system's own, and `cat` beside `get`.

use std::fmt::{self, Display, Formatter};
use std::io::{self, Read};
use std::process::{Command, Stdio};
use std::time::Instant;

use phera_wire::{Error, Result};
use serde::Serialize;

use super::{MIB, TOPOLOGY, output_of, publish, take_turns, timed, write_folder, write_noise};
use crate::bench::gets::{peak_mib, timed_get};
use crate::{Testnet, Topology};

#[derive(clap::Args, Debug)]
pub(crate) struct ReadingArgs {
    /// The large file's size
    #[arg(long, value_name = "MIB", default_value_t = 1024, value_parser = clap::value_parser!(u32).range(1..))]
    size: u32,
    /// How many files of 4 KiB the folder has
    #[arg(long, default_value_t = 100_000)]
    files: u32,
    /// How often each is timed
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u16).range(1..=100))]
    rounds: u16,
}

/// The reader's node is restarted before each `ls` and each first byte, so it remembers no listing.
#[derive(Serialize)]
pub(crate) struct ReadingReport {
    ls_ms: f64,
    local_ls_ms: f64,
    /// Of one file in the folder.
    first_byte_ms: f64,
    cat_mib_s: f64,
    get_mib_s: f64,
    /// The node's peak, after only the large file has been read.
    reader_mib: Option<f64>,
}

pub(crate) fn run(net: &Testnet, args: &ReadingArgs) -> Result<ReadingReport> {
    net.up(&Topology::parse(TOPOLOGY)?)?;
    let [file, folder, copy] = [".large", ".folder", ".copy"].map(|it| net.dir().join(it));
    let mut random = fastrand::Rng::with_seed(0);
    write_noise(&file, args.size as usize * MIB, &mut random)?;
    write_folder(&folder, args.files)?;
    publish(net, &file, "large")?;
    publish(net, &folder, "folder")?;

    let reader = net.node("reader");
    let [cat, get] = take_turns(
        args.rounds,
        &copy,
        [
            &|| Ok(read(reader.command().args(["cat", "owner@a/large"]))?.1),
            &|| timed_get(&reader, "owner@a/large", &copy),
        ],
    )?;
    let reader_mib = (reader.home().pid()).and_then(|pid| peak_mib(pid.cast_unsigned()));
    let afresh = |arguments: &[&str]| {
        reader.ok(["stop"])?;
        net.start("reader")?;
        read(reader.command().args(arguments))
    };
    let [ls_ms, local_ls_ms, first_byte_ms] = take_turns(
        args.rounds,
        &copy,
        [
            &|| Ok(afresh(&["ls", "owner@a/folder", "-R", "--json"])?.1),
            &|| timed(|| output_of(Command::new("ls").arg("-lR").arg(&folder)).map(drop)),
            &|| Ok(afresh(&["cat", "owner@a/folder/0/0"])?.0),
        ],
    )?;
    Ok(ReadingReport {
        ls_ms,
        local_ls_ms,
        first_byte_ms,
        cat_mib_s: f64::from(args.size) / cat * 1e3,
        get_mib_s: f64::from(args.size) / get * 1e3,
        reader_mib,
    })
}

/// The milliseconds until a command's first byte, and until its end.
fn read(command: &mut Command) -> Result<(f64, f64)> {
    let start = Instant::now();
    let mut running = command
        .stdout(Stdio::piped())
        .spawn()
        .map_err(Error::failed)?;
    let mut output = running
        .stdout
        .take()
        .ok_or_else(|| Error::failed("it has no output"))?;
    let first = output.read_exact(&mut [0]).map(|()| start.elapsed());
    let rest = io::copy(&mut output, &mut io::sink());
    match (running.wait(), first, rest) {
        (Ok(status), Ok(first), Ok(_)) if status.success() => Ok((
            first.as_secs_f64() * 1e3,
            start.elapsed().as_secs_f64() * 1e3,
        )),
        _ => Err(Error::failed(format_args!("{command:?} failed"))),
    }
}

impl Display for ReadingReport {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (ls, cat) = (self.ls_ms, self.cat_mib_s);
        let (of_local, of_get) = (ls / self.local_ls_ms, cat / self.get_mib_s);
        writeln!(
            f,
            "ls -R: {ls:.0} ms, {of_local:.2} times `ls -lR` of the source"
        )?;
        writeln!(
            f,
            "first byte of a file in it: {:.0} ms",
            self.first_byte_ms
        )?;
        writeln!(f, "cat: {cat:.0} MiB/s, {of_get:.2} times `get`")?;
        (self.reader_mib.iter()).try_for_each(|mib| writeln!(f, "the reader's node: {mib:.0} MiB"))
    }
}
