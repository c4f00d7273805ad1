//! The command line of `phera-supernode`.

mod args;
mod audit;
mod backup;
mod cards;
mod doctor;
mod import;
mod members;
mod operating;
mod operator;
mod root;
mod root_key;
mod roster;
mod setup;

use std::ffi::OsString;
use std::process::ExitCode;
use std::sync::Arc;

use phera_net::daemon::{self, Started, block_on};
use phera_net::runtime::Tasks;
use phera_net::terminal;
use phera_net::web::Site;
use phera_net::{Home, Program, Settings, control};
use phera_wire::{Error, MemberName, Result};

use self::args::{Cli, PolicyCommand, Subcommands};
use self::operator::Operator;
use self::root::NetworkView;
use crate::daemon::Command;
use crate::reports::{LedgerReport, Members, Status, WallsReport};

/// `start_daemon` is what the `run` command starts.
pub(crate) fn main<S: Site>(
    args: Vec<OsString>,
    start_daemon: impl AsyncFnOnce(Home, Settings, Tasks) -> Result<(Arc<S>, Started)>,
) -> ExitCode {
    terminal::run_grouped_program(args, args::GROUPS, |cli| run(cli, start_daemon))
}

fn run<S: Site>(
    Cli {
        globals,
        root_key,
        command,
    }: Cli,
    start_daemon: impl AsyncFnOnce(Home, Settings, Tasks) -> Result<(Arc<S>, Started)>,
) -> Result<u8> {
    let home = &Home::new(Program::Supernode, globals.dir.as_deref())?;
    let root_key = root::key_path(home, root_key.as_deref());
    let operator = async || {
        Ok::<_, Error>(Operator {
            home,
            view: NetworkView::fetch(home).await?,
            root_key: root_key.clone(),
        })
    };
    match command {
        Subcommands::Init {
            network,
            org,
            name,
            reach,
        } => globals.show(&block_on(setup::init(
            home,
            network,
            MemberName { name, org },
            &reach,
            &root_key,
        ))?),
        Subcommands::Join { ticket, reach } => {
            globals.show(&block_on(setup::join(home, &ticket, &reach))?)
        }
        Subcommands::Run(args) => daemon::run_with_tasks(home, &globals, &args, start_daemon),
        Subcommands::Stop => globals.show(&daemon::stop(home)?),
        Subcommands::Operating(command) => command.run(home, &root_key, &globals),
        Subcommands::Manual(command) => command.run::<Cli>(&globals),
        Subcommands::Status => {
            globals.show(&block_on(control::call::<Status>(home, Command::Status))?)
        }
        Subcommands::Members => {
            globals.show(&block_on(control::call::<Members>(home, Command::Members))?)
        }
        Subcommands::Ledger => globals.show(&block_on(control::call::<LedgerReport>(
            home,
            Command::Ledger,
        ))?),
        Subcommands::Walls { matrix } => globals.show(&WallsReport {
            walls: block_on(control::call(home, Command::Walls))?,
            as_matrices: matrix,
        }),
        Subcommands::Invite(invite) => {
            globals.show(&block_on(async { operator().await?.invite(invite).await })?)
        }
        Subcommands::Amend(amend) => {
            globals.show(&block_on(async { operator().await?.amend(amend).await })?)
        }
        Subcommands::Import(import) => {
            globals.show(&block_on(async { operator().await?.import(import).await })?)
        }
        Subcommands::Card(args) => block_on(async { operator().await?.card(&globals, args).await }),
        Subcommands::Switch(args) => {
            block_on(async { operator().await?.switch(&globals, args).await })
        }
        Subcommands::Audit(args) => audit::run(home, &globals, args),
        Subcommands::Revoke { member } => globals.show(&block_on(async {
            operator().await?.revoke(&member).await
        })?),
        Subcommands::Retire { supernode } => globals.show(&block_on(async {
            operator().await?.retire(&supernode).await
        })?),
        Subcommands::Certify(certify) => globals.show(&block_on(async {
            operator().await?.certify(certify).await
        })?),
        Subcommands::Policy(PolicyCommand::Set { file }) => globals.show(&block_on(async {
            operator().await?.set_policy(&file).await
        })?),
    }
}
