//! `bench transfer`: `get` beside a bare stream and, if asked, beside scp and rsync.

mod bare;
mod delay;
pub(super) mod reading;
mod report;
mod ssh;

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use phera_net::IoContext;
use phera_wire::{Error, Result};

use self::delay::Delay;
use self::report::Others;
pub(crate) use self::report::TransferReport;
use self::ssh::Server;
use super::gets::{peak_mib, scratch_file, timed_get};
use super::samples::median;
use crate::{Testnet, Topology};

const TOPOLOGY: &str = r#"
settings = { capacity = "1 TB" }
supernode = [{ name = "sn1", org = "a" }]
node = [{ name = "owner", org = "a" }, { name = "reader", org = "a" }]
"#;
const MIB: usize = 1 << 20;
const SMALL_FILE_BYTES: usize = 4096;
const ROUND_TRIP: Duration = Duration::from_millis(50);

#[derive(clap::Args, Debug)]
pub(crate) struct TransferArgs {
    /// The large file's size. Three times as much must be free in the temporary folder
    #[arg(long, value_name = "MIB", default_value_t = 1024, value_parser = clap::value_parser!(u32).range(1..))]
    size: u32,
    /// How often each is timed
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u16).range(1..=100))]
    rounds: u16,
    /// Also time scp and rsync, a folder, and a link with 50 ms of round trip. Starts its own sshd on loopback
    #[arg(long)]
    ssh: bool,
    /// How many files of 4 KiB the folder has
    #[arg(long, default_value_t = 10_000, requires = "ssh")]
    files: u32,
    /// Also time this program, which is given the file and where to copy it, and prints the seconds that took
    #[arg(long, value_name = "PROGRAM")]
    beside: Option<PathBuf>,
}

/// One way to do the job. It returns the milliseconds that it took.
type Runner<'a> = &'a dyn Fn() -> Result<f64>;

pub(super) fn run(net: &Testnet, args: &TransferArgs) -> Result<TransferReport> {
    net.up(&Topology::parse(TOPOLOGY)?)?;
    let memory = |name| {
        let pid = net.node(name).home().pid();
        pid.and_then(|pid| peak_mib(pid.cast_unsigned()))
    };
    let idle_node_mib = memory("reader");
    let (file, copy) = (net.dir().join(".large"), net.dir().join(".copy"));
    write_noise(
        &file,
        args.size as usize * MIB,
        &mut fastrand::Rng::with_seed(0),
    )?;
    publish(net, &file, "large")?;

    let get = |item: &str| timed_get(&net.node("reader"), &format!("owner@a/{item}"), &copy);
    let ssh = args.ssh.then(|| Server::start(&net.dir().join(".ssh")));
    let ssh = ssh.transpose()?;
    let or_skip = |time: Option<Result<f64>>| time.unwrap_or(Ok(0.0));
    let scp = |cipher| or_skip(ssh.as_ref().map(|it| it.scp(it.port, cipher, &file, &copy)));
    let [got, bare, plain, gcm, beside] = take_turns(
        args.rounds,
        &copy,
        [
            &|| get("large"),
            &|| bare::stream(args.size),
            &|| scp(None),
            &|| scp(Some("aes128-gcm@openssh.com")),
            &|| or_skip(args.beside.as_ref().map(|it| other(it, &file, &copy))),
        ],
    )?;
    let rate = |ms: f64| f64::from(args.size) / ms * 1e3;
    let mut report = TransferReport {
        size_mib: args.size,
        get_mib_s: rate(got),
        bare_stream_mib_s: rate(bare),
        beside_mib_s: args.beside.is_some().then(|| rate(beside)),
        idle_node_mib,
        host_mib: memory("owner"),
        reader_mib: memory("reader"),
        others: None,
    };
    let Some(ssh) = &ssh else { return Ok(report) };

    let folder = net.dir().join(".folder");
    write_folder(&folder, args.files)?;
    publish(net, &folder, "folder")?;
    let runners: [Runner<'_>; 2] = [&|| get("folder"), &|| ssh.rsync(&folder, &copy)];
    let [folder_get_ms, folder_rsync_ms] = take_turns(args.rounds, &copy, runners)?;

    let (_far_owner, far_ssh) = (move_away(net, "owner")?, Delay::to(ssh.port, ROUND_TRIP)?);
    let far_scp = || ssh.scp(far_ssh.port, None, &file, &copy);
    let [far_get, far_scp] = take_turns(args.rounds, &copy, [&|| get("large"), &far_scp])?;
    report.others = Some(Others {
        scp_mib_s: rate(plain),
        scp_gcm_mib_s: rate(gcm),
        files: args.files,
        folder_get_ms,
        folder_rsync_ms,
        far_get_mib_s: rate(far_get),
        far_scp_mib_s: rate(far_scp),
    });
    Ok(report)
}

/// Each runner's median. Each starts with no copy, and with nothing waiting to be written.
fn take_turns<const N: usize>(rounds: u16, copy: &Path, all: [Runner<'_>; N]) -> Result<[f64; N]> {
    let mut times = [const { Vec::new() }; N];
    for _ in 0..rounds {
        for (times, runner) in times.iter_mut().zip(all) {
            let _if_there_is_one = fs::remove_file(copy).or_else(|_| fs::remove_dir_all(copy));
            rustix::fs::sync();
            times.push(runner()?);
        }
    }
    Ok(times.map(median))
}

fn publish(net: &Testnet, path: &Path, name: &str) -> Result<()> {
    let policy = scratch_file(net, "policy", "access { permit get }")?;
    let path = path.to_string_lossy();
    let publish = ["publish", &path, "--name", name, "--policy", &policy];
    net.node("owner").ok(publish).map(drop)
}

/// Restarts a node so that readers reach it only through a delay.
fn move_away(net: &Testnet, name: &str) -> Result<Delay> {
    let (node, port) = (net.node(name), delay::free_port()?);
    let delay = Delay::to(port, ROUND_TRIP)?;
    node.ok(["stop"])?;
    let path = node.home().path("settings.toml");
    let text = fs::read_to_string(&path).at("read", &path)?;
    let mut settings: toml::Table = text.parse().map_err(Error::failed)?;
    for (setting, port) in [("listen", port), ("advertise", delay.port)] {
        let address = format!("/ip4/127.0.0.1/tcp/{port}");
        settings.insert(setting.into(), vec![address].into());
    }
    fs::write(&path, settings.to_string()).at("write", &path)?;
    net.start(name).map(|_| delay)
}

fn other(program: &Path, file: &Path, copy: &Path) -> Result<f64> {
    let printed = output_of(Command::new(program).args([file, copy]))?;
    let seconds: f64 = printed
        .trim()
        .parse()
        .map_err(|_| Error::failed(format_args!("{} printed no seconds", program.display())))?;
    Ok(seconds * 1e3)
}

fn output_of(command: &mut Command) -> Result<String> {
    let program = PathBuf::from(command.get_program());
    let output = command.output().at("run", &program)?;
    match output.status.success() {
        true => Ok(String::from_utf8_lossy(&output.stdout).into_owned()),
        false => Err(
            Error::failed(String::from_utf8_lossy(&output.stderr).trim())
                .context(program.display()),
        ),
    }
}

fn timed(work: impl FnOnce() -> Result<()>) -> Result<f64> {
    let start = Instant::now();
    work().map(|()| start.elapsed().as_secs_f64() * 1e3)
}

fn write_noise(path: &Path, bytes: usize, random: &mut fastrand::Rng) -> Result<()> {
    let (mut file, mut block) = (
        File::create(path).at("create", path)?,
        vec![0; bytes.min(MIB)],
    );
    (0..bytes / block.len()).try_for_each(|_| {
        random.fill(&mut block);
        file.write_all(&block).at("write", path)
    })
}

fn write_folder(folder: &Path, files: u32) -> Result<()> {
    let mut random = fastrand::Rng::with_seed(1);
    for n in 0..files.max(1) {
        let within = folder.join((n / 100).to_string());
        fs::create_dir_all(&within).at("create", &within)?;
        write_noise(&within.join(n.to_string()), SMALL_FILE_BYTES, &mut random)?;
    }
    Ok(())
}
