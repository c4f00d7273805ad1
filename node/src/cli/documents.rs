//! `schema` and `preview`, which read their files here.

use std::fs::OpenOptions;
use std::io::Write;
use std::path::Path;

use phera_net::daemon::block_on;
use phera_net::{IoContext, control};
use phera_wire::{Error, Result};

use super::args::{PreviewArgs, SchemaCommand};
use super::client::Client;
use super::input::{composed, optional_attrs, source};
use super::policy;
use crate::reports::{Done, PolicyInForce, Previewed, Schemas};
use crate::service::control::Command;
use crate::service::files::{PreviewPath, read_schema};
use crate::service::{PreviewRequest, typical_reader};

pub(super) fn schema(client: &Client<'_>, command: SchemaCommand) -> Result<u8> {
    match command {
        SchemaCommand::Add {
            name,
            root,
            policy,
            xacml,
        } => client.show::<PolicyInForce>(Command::AddSchema {
            name,
            policy: policy::load_optional(policy.as_deref(), &xacml)?,
            bundle: read_schema(&root)?,
        }),
        SchemaCommand::Ls => client.show::<Schemas>(Command::Schemas),
        SchemaCommand::Remove { name } => client.show::<Done>(Command::RemoveSchema(name)),
    }
}

pub(super) fn preview(client: &Client<'_>, args: PreviewArgs) -> Result<u8> {
    let path = args.path.as_deref().map(source).transpose()?;
    let last_part = || Some(path.as_deref()?.file_name()?.to_string_lossy().into_owned());
    let request = PreviewRequest {
        item: args.item.or_else(last_part).unwrap_or_default(),
        reader: typical_reader(&args.reader)?,
        schema: args.schema.as_deref().map(composed),
        policy: policy::load_optional(args.policy.as_deref(), &args.xacml)?,
        attrs: optional_attrs(&args.attrs)?,
    };
    let path = path.map(Into::into);
    let command = Command::Preview(PreviewPath { request, path });
    let mut previewed: Previewed = block_on(control::call(&client.home()?, command))?;
    if let Some(output) = &args.output
        && let Some(view) = previewed.view.take()
    {
        save(output, &view)?;
        previewed.path = Some(output.display().to_string());
    }
    client.0.show(&previewed)
}

fn save(path: &Path, view: &str) -> Result<()> {
    let file = OpenOptions::new().write(true).create_new(true).open(path);
    let mut file = file.at("create", path).map_err(Error::bad_input)?;
    file.write_all(view.as_bytes()).at("write", path)
}
