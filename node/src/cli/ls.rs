//! `ls`: what this node holds, or what is inside an item.

use std::io::{self, Read};

use clap::Args;
use phera_wire::{Error, Result};

use super::client::{Client, daemon_too_old};
use super::reading::ReadingArgs;
use crate::reports::{Held, Listed};
use crate::service::control::Command;
use crate::service::remote::FileCommand;

#[derive(Args)]
pub(super) struct LsArgs {
    /// A folder item, or a path inside one [default: the items that this node has published or hosts]
    #[arg(value_name = "ITEM[/PATH]")]
    item: Option<String>,
    /// List what is in its folders too
    #[arg(short = 'R', long, requires = "item")]
    recursive: bool,
    #[command(flatten)]
    reading: ReadingArgs,
}

pub(super) fn run(client: &Client<'_>, args: LsArgs) -> Result<u8> {
    let Some(item) = args.item else {
        return client.show::<Held>(Command::List);
    };
    let list = FileCommand::List {
        request: args.reading.request(item)?,
        is_recursive: args.recursive,
    };
    let (done, helper) = client.transfer::<(), _>(list, |channel| -> io::Result<_> {
        let mut json = Vec::new();
        channel.stream().read_to_end(&mut json)?;
        Ok(json)
    })?;
    done?.ok_or_else(daemon_too_old)?;
    let json = helper
        .join()
        .map_err(|_| Error::failed("reading ended early"))?;
    let listed = serde_json::from_slice::<Listed>(&json.map_err(Error::failed)?);
    client.0.show(&listed.map_err(Error::failed)?)
}
