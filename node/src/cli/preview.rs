//! `preview`: what a given reader would get of a document.

use std::fs::OpenOptions;
use std::io::Write;
use std::path::{Path, PathBuf};

use clap::Args;
use phera_net::IoContext;
use phera_wire::{Error, Result};

use super::client::Client;
use super::input::{composed, optional_attrs};
use super::policy::{self, Xacml};
use super::source::Input;
use crate::reports::Previewed;
use crate::service::control::Command;
use crate::service::files::PreviewPath;
use crate::service::remote::FileCommand;
use crate::service::{PreviewReader, PreviewRequest};

#[derive(Args)]
pub(super) struct PreviewArgs {
    /// A file that is not yet published
    #[arg(required_unless_present = "item")]
    path: Option<PathBuf>,
    /// One of your items: the one to preview, or the one that PATH would be a version of
    #[arg(long, alias = "name")]
    item: Option<String>,
    /// A member of your organisation, or a reader such as org=vu,role=auditor, of whom all else is unknown
    #[arg(long = "as", value_name = "MEMBER|K=V,...")]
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
    let input = args.path.map(|given| Input {
        given,
        exclude: Vec::new(),
    });
    let request = PreviewRequest {
        item: args
            .item
            .or_else(|| input.as_ref()?.name())
            .unwrap_or_else(|| "input".into()),
        reader: PreviewReader::parse(&args.reader)?,
        schema: args.schema.as_deref().map(composed),
        policy: policy::load_optional(args.policy.as_deref(), &args.xacml)?,
        attrs: optional_attrs(&args.attrs)?,
    };
    let mut previewed = preview(client, request, input.as_ref())?;
    if let Some(output) = &args.output
        && let Some(view) = previewed.view.take()
    {
        save(output, &view)?;
        previewed.path = Some(output.display().to_string());
    }
    client.0.show(&previewed)
}

fn preview(
    client: &Client<'_>,
    request: PreviewRequest,
    input: Option<&Input>,
) -> Result<Previewed> {
    let mut path = None;
    if let Some(input) = input {
        let transfer = |source| FileCommand::Preview(request.clone(), source);
        match input.send(client, transfer, |_| Ok(()))? {
            Some(previewed) => return Ok(previewed),
            None => path = Some(input.for_first_release()?.0),
        }
    }
    client.call(Command::Preview(PreviewPath { request, path }))
}

fn save(path: &Path, view: &str) -> Result<()> {
    let file = OpenOptions::new().write(true).create_new(true).open(path);
    let mut file = file.at("create", path).map_err(Error::bad_input)?;
    file.write_all(view.as_bytes()).at("write", path)
}
