//! The command line of `phera-testnet`.

use std::ffi::OsString;
use std::fmt::{self, Display, Formatter};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use phera_net::operating::manual::Manual;
use phera_net::terminal::{self, CommandGroup, Globals, Report, count, table};
use phera_net::{Home, IoContext, Program};
use phera_wire::{Error, Result};
use serde::Serialize;

use crate::scenario::{self, Scenario};
use crate::testnet::TOPOLOGY_FILE;
use crate::{Member, Release, Testnet, Topology, bench, launch};

#[rustfmt::skip]
const GROUPS: &[CommandGroup] = &[
    ("Watch it work", &["demo", "scenario"]),
    ("Try it yourself", &["up", "node", "supernode", "status", "kill", "start", "upgrade", "down"]),
    ("Test and measure", &["chaos", "bench"]),
];

/// Local phera networks of real processes, on loopback
#[derive(Parser)]
#[command(name = "phera-testnet", bin_name = "phera-testnet", version)]
#[command(after_help = "Example: phera-testnet demo")]
struct Cli {
    #[command(flatten)]
    globals: Globals,
    #[command(subcommand)]
    command: Subcommands,
}

#[derive(Subcommand)]
enum Subcommands {
    /// Start a network, show the main job on it, and stop it
    #[command(after_help = "Example: phera-testnet demo --file report.pdf")]
    Demo {
        /// The file to share [default: phera's README]
        #[arg(long, value_name = "PATH")]
        file: Option<PathBuf>,
        /// Run about half of the members on the phera-node and phera-supernode in this folder
        #[arg(long, value_name = "DIR")]
        released: Option<PathBuf>,
    },
    /// Play one story on a network of its own, checking each step
    #[command(after_help = "Example: phera-testnet scenario repair")]
    Scenario { name: Scenario },
    /// Start a testnet, or start again the one in DIR; return when all are ready
    #[command(after_help = "Example: phera-testnet up topology.toml --dir net")]
    Up {
        /// Who is in it [default: the demo's network]
        #[arg(value_name = "TOPOLOGY.toml")]
        topology: Option<PathBuf>,
        /// Run every member on the phera-node and phera-supernode in this folder, until `upgrade`
        #[arg(long, value_name = "DIR")]
        released: Option<PathBuf>,
    },
    /// List the members, and whether each is running
    #[command(after_help = "Example: phera-testnet status --dir net")]
    Status,
    /// Stop every member; their folders stay
    #[command(after_help = "Example: phera-testnet down --dir net")]
    Down,
    /// End a member's daemon with SIGKILL
    #[command(after_help = "Example: phera-testnet kill alice --dir net")]
    Kill { name: String },
    /// Start a member's daemon
    #[command(after_help = "Example: phera-testnet start alice --dir net")]
    Start { name: String },
    /// Stop a member that `up --released` started, and start it on this release
    #[command(after_help = "Example: phera-testnet upgrade alice --dir net")]
    Upgrade { name: String },
    /// Run phera-node as a member
    #[command(after_help = "Example: phera-testnet node alice publish q3.csv --dir net")]
    Node(Wrapped),
    /// Run phera-supernode as a member
    #[command(after_help = "Example: phera-testnet supernode sn1 members --dir net")]
    Supernode(Wrapped),
    /// Run a seeded workload under faults, and check the promises against its history
    #[command(after_help = "Example: phera-testnet chaos --seed 7 --keep history.jsonl")]
    Chaos(crate::chaos::Chaos),
    /// Measure something beside its baselines
    #[command(subcommand, after_help = "Example: phera-testnet bench policy")]
    Bench(bench::Bench),
    #[command(flatten)]
    Manual(Manual),
}

#[derive(clap::Args)]
struct Wrapped {
    name: String,
    #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
    args: Vec<OsString>,
}

/// Runs `phera-testnet` with these arguments, or the daemon that the first of them names.
pub fn main(args: Vec<OsString>) -> ExitCode {
    match args
        .first()
        .and_then(|program| Path::new(program).file_name()?.to_str())
    {
        Some("phera-node") => return phera_node::main(args),
        Some("phera-supernode") => return phera_supernode::main(args),
        _ => {}
    }
    let mut wrapped = None;
    let code =
        terminal::run_grouped_program(with_dir_first(args), GROUPS, |cli| run(cli, &mut wrapped));
    wrapped.map_or(code, main)
}

/// `--dir` is the testnet's wherever it stands, even among a wrapped command's arguments.
fn with_dir_first(mut args: Vec<OsString>) -> Vec<OsString> {
    let options = args.iter().take_while(|arg| *arg != "--");
    if let Some(at) = options
        .skip(1)
        .position(|arg| arg == "--dir" || arg.as_bytes().starts_with(b"--dir="))
    {
        let length = if args[at + 1] == "--dir" { 2 } else { 1 };
        if let Some(through_dir) = args.get_mut(1..at + 1 + length) {
            through_dir.rotate_right(length);
        }
    }
    args
}

/// The arguments of a `node` or `supernode` command are left in `wrapped` for `main` to run, since
/// that program prints its own results and errors.
fn run(Cli { globals, command }: Cli, wrapped: &mut Option<Vec<OsString>>) -> Result<u8> {
    let testnet = || Testnet::at(Home::new(Program::Testnet, globals.dir.as_deref())?.dir());
    let release = |folder: Option<PathBuf>| folder.as_deref().map(Release::in_folder).transpose();
    let mut wrap = |member: Member, args: Vec<OsString>| {
        let json = (globals.json && !args.contains(&"--json".into())).then(|| "--json".into());
        if member.release.is_some() {
            let error = member.command().args(json).args(args).exec();
            return Err(error).at("run", &member.executable);
        }
        let own = [
            member.home.program().name().into(),
            "--dir".into(),
            member.dir().into(),
        ];
        *wrapped = Some(own.into_iter().chain(json).chain(args).collect());
        Ok(0)
    };
    match command {
        Subcommands::Demo { file, released } => {
            let released = release(released)?;
            scenario::tell(&globals, |story| {
                scenario::demo(story, file.as_deref(), released.as_ref())
            })
        }
        Subcommands::Scenario { name } => scenario::tell(&globals, |story| name.play(story)),
        Subcommands::Up { topology, released } => {
            globals.show(&up(&testnet()?, topology.as_deref(), release(released)?)?)
        }
        Subcommands::Status => globals.show(&status(&testnet()?)?),
        Subcommands::Down => {
            let stopped = testnet()?.down()?;
            globals.show(&Done {
                done: format!("stopped {}", count(stopped, "daemon")),
            })
        }
        Subcommands::Kill { name } => {
            testnet()?.kill(&name)?;
            globals.show(&Done {
                done: format!("killed {name}"),
            })
        }
        Subcommands::Start { name } if testnet()?.member(&name)?.home.is_running() => {
            globals.show(&Done {
                done: format!("{name} is already running"),
            })
        }
        Subcommands::Start { name } => globals.show(&testnet()?.start(&name)?),
        Subcommands::Upgrade { name } => globals.show(&testnet()?.upgrade(&name)?),
        Subcommands::Node(Wrapped { name, args }) => {
            wrap(testnet()?.node(short_name(&name)?), args)
        }
        Subcommands::Supernode(Wrapped { name, args }) => {
            wrap(testnet()?.supernode(short_name(&name)?), args)
        }
        Subcommands::Chaos(chaos) => chaos.run(&globals),
        Subcommands::Bench(bench) => bench.run(&globals),
        Subcommands::Manual(command) => command.run::<Cli>(&globals),
    }
}

fn short_name(name: &str) -> Result<&str> {
    let short = name.split_once('@').map_or(name, |(short, _)| short);
    short.parse::<phera_wire::Label>().map(|_| short)
}

fn up(testnet: &Testnet, file: Option<&Path>, release: Option<Release>) -> Result<Members> {
    let topology = file.map(Topology::read).transpose()?;
    let record = testnet.dir().join(TOPOLOGY_FILE);
    if !record.exists() {
        let topology = topology.unwrap_or_default();
        launch::check_folders_are_free(testnet, &topology)?;
        for name in topology.names() {
            testnet.set_release(name.as_str(), release.as_ref())?;
        }
        testnet.up(&topology)?;
    } else if release.is_some() {
        return Err(Error::bad_input(format_args!(
            "{} holds a testnet already, whose members keep their releases; leave out --released, or choose an empty folder with --dir",
            testnet.dir().display()
        )));
    } else if topology.is_none() || topology == Some(Topology::read(&record)?) {
        launch::restart(testnet)?;
    } else {
        return Err(Error::bad_input(format_args!(
            "{} holds a testnet with another topology; choose an empty folder with --dir",
            testnet.dir().display()
        )));
    }
    status(testnet)
}

fn status(testnet: &Testnet) -> Result<Members> {
    let row = |member: Member| {
        let status = member
            .home
            .is_running()
            .then(|| member.status_within_a_moment())
            .flatten()
            .unwrap_or_default();
        Row {
            member: fs_line(&member.home.path("member")),
            kind: if member.home.program() == Program::Node {
                "node"
            } else {
                "supernode"
            },
            release: member.version().ok(),
            running: member.home.is_running(),
            pid: member.home.pid(),
            supernode: status["supernode"].as_str().map(str::to_owned),
            web: status["web"].as_str().map(str::to_owned),
            dir: member.dir().to_string_lossy().into_owned(),
            name: member.name,
        }
    };
    let members: Vec<_> = testnet.members().into_iter().map(row).collect();
    if members.is_empty() {
        return Err(Error::not_found(format_args!(
            "there is no testnet in {}; `phera-testnet up` starts one",
            testnet.dir().display()
        )));
    }
    Ok(Members { members })
}

fn fs_line(path: &Path) -> String {
    std::fs::read_to_string(path)
        .unwrap_or_default()
        .trim()
        .to_owned()
}

#[derive(Serialize)]
struct Members {
    members: Vec<Row>,
}

#[derive(Serialize)]
struct Row {
    name: String,
    member: String,
    kind: &'static str,
    release: Option<String>,
    running: bool,
    pid: Option<i32>,
    supernode: Option<String>,
    web: Option<String>,
    dir: String,
}

impl Display for Members {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let rows = self.members.iter().map(|row| {
            let process = row.pid.map_or("stopped".into(), |pid| pid.to_string());
            [
                row.member.clone(),
                row.kind.into(),
                row.release.clone().unwrap_or_default(),
                process,
                row.supernode.clone().unwrap_or_default(),
                row.web.clone().unwrap_or_default(),
            ]
        });
        table(
            f,
            [
                "MEMBER",
                "KIND",
                "RELEASE",
                "PROCESS",
                "ATTACHED TO",
                "PAGE",
            ],
            rows,
        )
    }
}

impl Report for Members {}

#[derive(Serialize)]
struct Done {
    done: String,
}

impl Display for Done {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(&self.done)
    }
}

impl Report for Done {}
