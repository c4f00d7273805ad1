//! `preview`: what a given reader would get of a document.

use std::fs::OpenOptions;
use std::io::Write;
use std::path::{Path, PathBuf};

use clap::Args;
use phera_net::daemon::block_on;
use phera_net::{IoContext, control};
use phera_wire::{Error, Result};

use super::client::Client;
use super::input::{composed, optional_attrs, source};
use super::policy::{self, Xacml};
use crate::reports::Previewed;
use crate::service::control::Command;
use crate::service::files::PreviewPath;
use crate::service::{PreviewRequest, typical_reader};

#[derive(Args)]
pub(super) struct PreviewArgs {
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

pub(super) fn run(client: &Client<'_>, args: PreviewArgs) -> Result<u8> {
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
