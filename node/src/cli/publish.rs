//! `publish` and `put`.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::Args;
use phera_wire::{Error, Label, Result};

use super::client::{Client, daemon_too_old};
use super::input::{composed, optional_attrs, rate};
use super::policy::{self, Xacml};
use super::source::Input;
use crate::reports::{Published, WouldPublish};
use crate::service::control::Command;
use crate::service::files::{PublishPath, PutPath};
use crate::service::remote::Transfer;
use crate::service::{PublishRequest, PutRequest};

#[derive(Args)]
struct InputArgs {
    /// A file or folder, or a pipe, or - for standard input
    path: PathBuf,
    /// Leave out of a folder what matches this, as a line of .pheraignore or .gitignore would
    #[arg(long, value_name = "GLOB")]
    exclude: Vec<String>,
    /// On a terminal, do not ask about what looks like a slip
    #[arg(short, long)]
    yes: bool,
}

impl InputArgs {
    fn into_parts(self) -> (Input, impl FnMut(&[String]) -> Result<()> + Send) {
        let Self { path, exclude, yes } = self;
        let confirm = move |_concerns: &[String]| {
            let _ = yes;
            Ok(())
        };
        (
            Input {
                given: path,
                exclude,
            },
            confirm,
        )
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
    let (input, confirm) = args.input.into_parts();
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
    };
    if args.dry_run {
        let rehearsed =
            input.send::<WouldPublish>(client, |it| Transfer::Rehearse(request, it), confirm)?;
        return client.0.show(&rehearsed.ok_or_else(daemon_too_old)?);
    }
    match input.send::<Published>(client, |it| Transfer::Publish(request.clone(), it), confirm)? {
        Some(published) => client.0.show(&published),
        None if request.keep_attrs => Err(daemon_too_old()),
        None => at_first_release(client, &input, |path| {
            Command::Publish(PublishPath { request, path })
        }),
    }
}

pub(super) fn put(client: &Client<'_>, args: PutArgs) -> Result<u8> {
    let (input, confirm) = args.input.into_parts();
    let request = PutRequest {
        item: args.item,
        base: args.base,
        accept: args.accept.iter().map(|name| composed(name)).collect(),
        roles: args.roles,
        bytes_a_second: args.limit_rate,
    };
    match input.send::<Published>(client, |it| Transfer::Put(request.clone(), it), confirm)? {
        Some(written) => client.0.show(&written),
        None => at_first_release(client, &input, |path| {
            Command::Put(PutPath { request, path })
        }),
    }
}

fn at_first_release(
    client: &Client<'_>,
    input: &Input,
    command: impl FnOnce(OsString) -> Command,
) -> Result<u8> {
    let (path, omissions) = input.for_first_release()?;
    let published: Published = client.call(command(path))?;
    client.0.show(&published.completed(omissions, Vec::new()))
}
