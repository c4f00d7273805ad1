//! Which function runs each subcommand.

use std::ffi::OsString;
use std::process::ExitCode;
use std::sync::Arc;

use phera_net::daemon::{self, Started, block_on};
use phera_net::runtime::Tasks;
use phera_net::web::Site;
use phera_net::{Home, Settings, control, terminal, trail};
use phera_policy::usage::Change;
use phera_wire::Result;
use phera_wire::message::Search;

use super::acting::{acting_as, with_card};
use super::args::{
    AdjustArgs, AuditArgs, AuditCheck, Cli, GROUPS, PlaceArgs, SearchArgs, Subcommands,
};
use super::client::Client;
use super::input::composed;
use super::{access, cat, get, ls, policy, preview, publish, schemas, share};
use crate::reports::{
    Adjusted, Done, Explained, Found, OfflineStatus, Reconnected, Replicas, Scrubbed, ShownTerms,
    Status, Usage, Versions,
};
use crate::service::control::Command;
use crate::service::{admin, checked_search, replication_spec};

/// Runs the command in `args`. If that is `run`, it calls `start` for the daemon to serve.
pub(crate) fn main<S: Site>(
    args: Vec<OsString>,
    start: impl AsyncFnOnce(Home, Settings, Tasks) -> Result<(Arc<S>, Started)>,
) -> ExitCode {
    terminal::run_grouped_program(args, GROUPS, |cli| run(cli, start))
}

fn run<S: Site>(
    Cli {
        globals,
        progress,
        command,
    }: Cli,
    start: impl AsyncFnOnce(Home, Settings, Tasks) -> Result<(Arc<S>, Started)>,
) -> Result<u8> {
    let client = Client(&globals, progress);
    match command {
        Subcommands::Join {
            ticket,
            listen,
            advertise,
            proxy,
        } => globals.show(&block_on(admin::join(
            &client.home()?,
            &ticket,
            listen,
            advertise,
            proxy,
        ))?),
        Subcommands::Run(args) => daemon::run_with_tasks(&client.home()?, &globals, &args, start),
        Subcommands::Stop => globals.show(&daemon::stop(&client.home()?)?),
        Subcommands::Reconnect { address } => {
            client.show::<Reconnected>(Command::Reconnect(address))
        }
        Subcommands::Status { item: None } => client.show::<Status>(Command::Status),
        Subcommands::Status { item: Some(item) } => {
            client.show::<Replicas>(Command::ItemStatus(item))
        }
        Subcommands::Publish(args) => publish::publish(&client, args),
        Subcommands::Share(args) => share::share(&client, args),
        Subcommands::Unshare(args) => share::unshare(&client, args),
        Subcommands::Search(args) => client.show::<Found>(search(args)?),
        Subcommands::Get(args) => get::run(&client, args),
        Subcommands::Place(args) => client.show::<Replicas>(place(args)?),
        Subcommands::Operating(command) => command.run(&client.home()?, &globals),
        Subcommands::Manual(command) => command.run::<Cli>(&globals),
        Subcommands::Ls(args) => ls::run(&client, args),
        Subcommands::Cat(args) => cat::run(&client, args),
        Subcommands::Versions { item, acting } => {
            client.show::<Versions>(Command::Versions(item, acting_as(acting)?))
        }
        Subcommands::Remove { item, version } => {
            client.show::<Done>(Command::Remove { item, version })
        }
        Subcommands::Access(args) => access::run(&client, args),
        Subcommands::Explain {
            item,
            version,
            acting,
        } => client.show::<Explained>(Command::Explain {
            item,
            version,
            acting_as: acting_as(acting)?,
        }),
        Subcommands::Put(args) => publish::put(&client, args),
        Subcommands::Usage { card } => client.show::<Usage>(match with_card(card)? {
            Some(card) => Command::UsageAs(card),
            None => Command::Usage,
        }),
        Subcommands::Terms { item, acting } => {
            client.show::<ShownTerms>(Command::Terms(item, acting_as(acting)?))
        }
        Subcommands::Confirm { name, card } => client.show::<Done>(match with_card(card)? {
            Some(card) => Command::ConfirmAs(composed(&name), card),
            None => Command::Confirm(composed(&name)),
        }),
        Subcommands::Adjust(AdjustArgs { name, of, add, set }) => {
            let change = set.map_or(Change::Add(add.unwrap_or_default()), Change::Set);
            client.show::<Adjusted>(Command::Adjust { name, of, change })
        }
        Subcommands::Audit(args) => audit(&client, args),
        Subcommands::Offline => client.show::<OfflineStatus>(Command::Offline),
        Subcommands::Scrub => client.show::<Scrubbed>(Command::Scrub),
        Subcommands::Schema(command) => schemas::run(&client, command),
        Subcommands::Preview(args) => preview::run(&client, args),
        Subcommands::Policy(command) => policy::run(&client, command),
    }
}

fn audit(client: &Client<'_>, AuditArgs { check, selection }: AuditArgs) -> Result<u8> {
    let home = client.home()?;
    if let Some(AuditCheck::Verify) = check {
        return client
            .0
            .show(&trail::verify_command(&home, Command::VerifyTrail)?);
    }
    let filter = selection.filter(str::parse)?;
    selection.show(client.0, |cursor| {
        let (item, filter) = (selection.item.clone(), filter.clone());
        block_on(control::call(
            &home,
            Command::Trail {
                item,
                filter,
                cursor,
            },
        ))
    })
}

fn search(
    SearchArgs {
        words,
        filter,
        limit,
        after,
        acting,
    }: SearchArgs,
) -> Result<Command> {
    let search = Search {
        words,
        filter,
        after,
        limit,
    };
    Ok(Command::Search(checked_search(search)?, acting_as(acting)?))
}

fn place(args: PlaceArgs) -> Result<Command> {
    Ok(Command::Place {
        spec: replication_spec(args.replicas, args.spread.as_deref(), &args.audience)?,
        item: args.item,
        dry_run: args.dry_run,
    })
}
