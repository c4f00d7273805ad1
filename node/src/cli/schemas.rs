//! The `schema` commands, which read their files here.

use std::path::PathBuf;

use clap::Subcommand;
use phera_net::control;
use phera_net::daemon::block_on;
use phera_wire::{Label, Result};

use super::asking::Unrepeated;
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
        /// An XML catalog with local copies of what it imports by URL; read before those in
        /// XML_CATALOG_FILES, or /etc/xml/catalog
        #[arg(long, value_name = "FILE")]
        catalog: Vec<PathBuf>,
        /// The `access` and `view` of all its instances
        #[arg(long, value_name = "FILE")]
        policy: Option<PathBuf>,
        /// Do not ask before a new policy opens existing instances; only a terminal is ever asked
        #[arg(short, long)]
        yes: bool,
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
            catalog,
            policy,
            yes,
            xacml,
        } => {
            let policy = policy::load_optional(policy.as_deref(), &xacml)?;
            let gathered = read_schema(&root, &catalog)?;
            let asked = policy.as_ref().filter(|_| !yes);
            let shown = asked.map_or(Ok(Vec::new()), |it| {
                policy::confirm_for_schema(client, &name, it)
            })?;
            let adding = Command::AddSchema {
                name,
                bundle: gathered.bundle,
                policy,
            };
            let mut report: PolicyInForce = block_on(control::call(&client.home()?, adding))?;
            report.findings.warnings.extend(gathered.warnings);
            client.0.show(&Unrepeated { report, shown })
        }
        SchemaCommand::Ls => client.show::<Schemas>(Command::Schemas),
        SchemaCommand::Remove { name } => client.show::<Done>(Command::RemoveSchema(name)),
    }
}
