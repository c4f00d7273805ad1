//! `get`, `publish` and `put`: from their arguments to a request with an absolute path.

use std::path::{Path, PathBuf};

use phera_wire::{Error, Result};

use super::acting::acting_as;
use super::args::{GetArgs, PublishArgs, PutArgs};
use super::client::Client;
use super::input::{composed, optional_attrs, source};
use super::policy;
use crate::reports::{Got, Published};
use crate::service::control::Command;
use crate::service::files::{GetToPath, PublishPath, PutPath, read_schema};
use crate::service::{GetRequest, PublishRequest, PutRequest};

pub(super) fn get(client: &Client<'_>, args: GetArgs) -> Result<u8> {
    let output = output_path(&args)?;
    let request = GetRequest {
        item: args.item,
        version: args.version,
        inner: args.path.map(Into::into),
        accept: args.accept.iter().map(|name| composed(name)).collect(),
        bytes_a_second: args.limit_rate,
        acting_as: acting_as(args.acting)?,
        from: args.from,
        expect: args.expect_schema.as_deref().map(read_schema).transpose()?,
    };
    client.show::<Got>(Command::Get(GetToPath {
        request,
        output: output.components().as_path().into(),
        wants_folder: output.as_os_str().as_encoded_bytes().ends_with(b"/"),
        force: args.force,
    }))
}

fn output_path(args: &GetArgs) -> Result<PathBuf> {
    if args.output.as_deref() == Some(Path::new("-")) {
        return Err(Error::bad_input(
            "a get is delivered only once it is whole, so it cannot go to standard output; name a file",
        ));
    }
    let last_part = || {
        let inside = args.path.as_deref().and_then(Path::file_name);
        inside
            .or_else(|| Path::new(&args.item).file_name())
            .map(PathBuf::from)
    };
    let output = args.output.clone().or_else(last_part);
    let output = output.and_then(|path| std::path::absolute(path).ok());
    output.ok_or_else(|| Error::bad_input("say where to save it, with -o PATH"))
}

pub(super) fn publish(client: &Client<'_>, args: PublishArgs) -> Result<u8> {
    let (given, path) = (&args.path, source(&args.path)?);
    let last_part = || Some(given.file_name().or(path.file_name())?.to_str()?.to_owned());
    let name = args.name.or_else(last_part).ok_or_else(|| {
        Error::bad_input(format_args!(
            "{} cannot serve as an item's name; give one with --name",
            given.display()
        ))
    })?;
    let request = PublishRequest {
        name,
        attrs: optional_attrs(&args.attrs)?,
        policy: policy::load_optional(args.policy.as_deref(), &args.xacml)?,
        schema: args.schema,
        dataset: args.dataset.as_deref().map(composed),
        sanitised: args.sanitised,
        base: None,
    };
    let path = path.into();
    client.show::<Published>(Command::Publish(PublishPath { request, path }))
}

pub(super) fn put(client: &Client<'_>, args: PutArgs) -> Result<u8> {
    let request = PutRequest {
        item: args.item,
        base: args.base,
        accept: args.accept.iter().map(|name| composed(name)).collect(),
        roles: args.roles,
        bytes_a_second: args.limit_rate,
    };
    let path = source(&args.path)?.into();
    client.show::<Published>(Command::Put(PutPath { request, path }))
}
