//! The `schema` commands, which read their files here.

use std::path::PathBuf;

use clap::Subcommand;
use phera_wire::{Label, Result};

use super::client::Client;
use super::policy::{self, Xacml};
use crate::reports::{Done, PolicyInForce, Schemas};
use crate::service::control::Command;
use crate::service::files::read_schema;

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

pub(super) fn run(client: &Client<'_>, command: SchemaCommand) -> Result<u8> {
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
