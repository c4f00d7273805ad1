//! `publish` and `put`.

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::mpsc;

use clap::Args;
use phera_wire::{Error, Label, Result};

use super::asking::{Unrepeated, confirm};
use super::client::{Client, daemon_too_old};
use super::input::{composed, optional_attrs, rate};
use super::policy::{self, Xacml};
use super::source::Input;
use crate::reports::{Findings, Published, WouldPublish};
use crate::service::control::Command;
use crate::service::files::{PublishPath, PutPath};
use crate::service::remote::FileCommand;
use crate::service::source::SourceFacts;
use crate::service::{PublishRequest, PutRequest};

#[derive(Args)]
struct InputArgs {
    /// A file or folder, or a pipe, or - for standard input
    path: PathBuf,
    /// Leave out of a folder what matches this, as a line of .pheraignore or .gitignore would
    #[arg(long, value_name = "GLOB")]
    exclude: Vec<String>,
    /// On a terminal, do not ask before opening an item further, or replacing it with something else
    #[arg(short, long)]
    yes: bool,
}

impl InputArgs {
    fn input(&self) -> Input {
        Input {
            given: self.path.clone(),
            exclude: self.exclude.clone(),
        }
    }

    /// Sends a new version. `by_path` is the same command for a daemon of the first release, if there
    /// is one.
    fn send(
        &self,
        client: &Client<'_>,
        transfer: impl FnOnce(SourceFacts) -> FileCommand,
        by_path: impl FnOnce(OsString) -> Option<Command>,
    ) -> Result<u8> {
        let (input, yes, (shown, asked)) = (self.input(), self.yes, mpsc::channel());
        let ask = move |findings: &Findings| match yes {
            true => Ok(()),
            false => confirm(findings).map(|warnings| drop(shown.send(warnings))),
        };
        let report = match input.send::<Published>(client, transfer, ask)? {
            Some(published) => published,
            None => {
                let (path, omissions) = input.for_first_release()?;
                let published: Published =
                    client.call(by_path(path).ok_or_else(daemon_too_old)?)?;
                published.completed(omissions, Vec::new())
            }
        };
        let shown = asked.try_recv().unwrap_or_default();
        client.0.show(&Unrepeated { report, shown })
    }
}

#[derive(Args)]
pub(super) struct PublishArgs {
    #[command(flatten)]
    input: InputArgs,
    /// The item's name, which may have slashes [default: the last part of PATH]
    #[arg(long)]
    name: Option<String>,
    /// An attribute for searches and policies; repeating a key gives a set [default: the last version's]
    #[arg(long = "attr", value_name = "K=V")]
    attrs: Vec<String>,
    /// Change only the attributes that --attr names, and keep the last version's others
    #[arg(long)]
    keep_attrs: bool,
    /// Its `access` and `placement` [default: the last version's, else this node's, else only you]
    #[arg(long, value_name = "FILE")]
    policy: Option<PathBuf>,
    /// The schema that it is validated against, and whose policy covers it [default: the last version's]
    #[arg(long, value_name = "S")]
    schema: Option<String>,
    /// The dataset that it belongs to, for the Chinese wall [default: the last version's]
    #[arg(long, value_name = "D")]
    dataset: Option<String>,
    /// Declare, on the record, that it holds nothing of your organisation's datasets
    #[arg(long, alias = "sanitized")]
    sanitised: bool,
    /// Let those who may list this folder find its files by name; its hosts' supernodes then see the names [default: as the last version]
    #[arg(long, conflicts_with = "no_index_files")]
    index_files: bool,
    /// Stop that, from this version on
    #[arg(long)]
    no_index_files: bool,
    /// List what would be published and what left out, and publish nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    xacml: Xacml,
}

#[derive(Args)]
pub(super) struct PutArgs {
    item: String,
    #[command(flatten)]
    input: InputArgs,
    /// Activate only this role, and those that it inherits [default: all that may be active together]
    #[arg(long = "role", value_name = "R")]
    roles: Vec<Label>,
    /// Write only if this is still the newest version [default: the one that you last got]
    #[arg(long, value_name = "N")]
    base: Option<u64>,
    /// Accept the terms of this name, with your signature; `terms ITEM` shows them
    #[arg(long, value_name = "TERMS")]
    accept: Vec<String>,
    /// The most to send a second, such as 2MB
    #[arg(long, value_name = "SIZE", value_parser = rate)]
    limit_rate: Option<u64>,
}

pub(super) fn publish(client: &Client<'_>, args: PublishArgs) -> Result<u8> {
    let input = args.input.input();
    let typed = std::path::absolute(&input.given).ok();
    let request = PublishRequest {
        named_after: typed
            .filter(|_| args.name.is_none())
            .map(|it| it.components().as_path().into()),
        name: args.name.or_else(|| input.name()).ok_or_else(|| {
            Error::bad_input(format_args!(
                "{} cannot serve as an item's name; give one with --name",
                input.given.display()
            ))
        })?,
        attrs: optional_attrs(&args.attrs)?,
        keep_attrs: args.keep_attrs,
        policy: policy::load_optional(args.policy.as_deref(), &args.xacml)?,
        schema: args.schema,
        dataset: args.dataset.as_deref().map(composed),
        sanitised: args.sanitised,
        base: None,
        index_files: (args.index_files || args.no_index_files).then_some(args.index_files),
    };
    if args.dry_run {
        let rehearsed = input.send::<WouldPublish>(
            client,
            |it| FileCommand::Rehearse(request, it),
            |_| Ok(()),
        )?;
        return client.0.show(&rehearsed.ok_or_else(daemon_too_old)?);
    }
    let transfer = |source| FileCommand::Publish(request.clone(), source);
    args.input.send(client, transfer, |path| {
        let request =
            Some(request.clone()).filter(|it| !it.keep_attrs && it.index_files.is_none())?;
        Some(Command::Publish(PublishPath { request, path }))
    })
}

pub(super) fn put(client: &Client<'_>, args: PutArgs) -> Result<u8> {
    let request = PutRequest {
        item: args.item,
        base: args.base,
        accept: args.accept.iter().map(|name| composed(name)).collect(),
        roles: args.roles,
        bytes_a_second: args.limit_rate,
    };
    let transfer = |source| FileCommand::Put(request.clone(), source);
    args.input.send(client, transfer, |path| {
        let request = request.clone();
        Some(Command::Put(PutPath { request, path }))
    })
}
