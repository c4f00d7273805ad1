//! `schema` and `preview`, which read their files here.

use std::fs::OpenOptions;
use std::io::Write;
use std::path::{Path, PathBuf};

use clap::{Args, Subcommand};
use phera_net::daemon::block_on;
use phera_net::{IoContext, control};
use phera_wire::{Error, Label, Result};

use super::args::Xacml;
use super::{Client, composed, policy};
use crate::commands::Command;
use crate::documents;
use crate::reports::{Done, Previewed, Schemas};
use crate::view;

#[derive(Subcommand)]
pub(super) enum SchemaCommand {
    /// Register an XML Schema, with all the local files that it includes, imports and redefines
    #[command(
        after_help = "Example: phera-node schema add invoice invoice.xsd --policy invoice.policy"
    )]
    Add {
        name: Label,
        #[arg(value_name = "ROOT.xsd")]
        root: PathBuf,
        /// The `access` and `view` of all its instances
        #[arg(long, value_name = "FILE")]
        policy: Option<PathBuf>,
        #[command(flatten)]
        xacml: Xacml,
    },
    /// List this node's schemas
    #[command(alias = "list", after_help = "Example: phera-node schema ls")]
    Ls,
    /// Forget a schema that nothing uses
    #[command(after_help = "Example: phera-node schema remove invoice")]
    Remove { name: String },
}

#[derive(Args)]
pub(super) struct Preview {
    /// A file that is not yet published
    #[arg(required_unless_present = "item")]
    path: Option<PathBuf>,
    /// One of your items: the one to preview, or the one that PATH would be a version of
    #[arg(long, alias = "name")]
    item: Option<String>,
    /// The reader, such as org=vu,role=auditor; what this leaves out is unknown, and so hides
    #[arg(long = "as", value_name = "K=V,...")]
    reader: String,
    /// The schema that it is an instance of [default: the item's]
    #[arg(long, value_name = "S")]
    schema: Option<String>,
    /// Its own policy [default: the item's]
    #[arg(long, value_name = "FILE")]
    policy: Option<PathBuf>,
    /// An attribute of the item [default: the item's]
    #[arg(long = "attr", value_name = "K=V")]
    attrs: Vec<String>,
    /// Save the view to this new file [default: show it]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    xacml: Xacml,
}

pub(super) fn schema(client: &Client<'_>, command: SchemaCommand) -> Result<u8> {
    match command {
        SchemaCommand::Add {
            name,
            root,
            policy,
            xacml,
        } => client.show::<Done>(Command::AddSchema {
            name,
            policy: policy::load_optional(policy.as_deref(), &xacml)?,
            bundle: view::gather(&root)?,
        }),
        SchemaCommand::Ls => client.show::<Schemas>(Command::Schemas),
        SchemaCommand::Remove { name } => client.show::<Done>(Command::RemoveSchema(name)),
    }
}

pub(super) fn preview(client: &Client<'_>, args: Preview) -> Result<u8> {
    let path = args.path.as_deref().map(super::source).transpose()?;
    let last_part = || Some(path.as_deref()?.file_name()?.to_string_lossy().into_owned());
    let command = Command::Preview(documents::Preview {
        item: args.item.or_else(last_part).unwrap_or_default(),
        reader: super::typical_reader(&args.reader)?,
        schema: args.schema.as_deref().map(composed),
        policy: policy::load_optional(args.policy.as_deref(), &args.xacml)?,
        attrs: super::optional_attrs(&args.attrs)?,
        path: path.map(Into::into),
    });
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
